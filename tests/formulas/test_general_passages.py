"""Passages and absorption at a general size, against books and against plain Fractions."""

from fractions import Fraction as F

import pytest
import sympy

from qexact import InputError, Model, formula
from qexact.formulas import absorption
from qexact.formulas.spot_checks import Mismatch
from qexact.formulas.substitution import evaluated
from tests.support import ROOT, compile_latex, until_absorbed

GAMBLER = ROOT / "examples" / "gamblers_ruin.toml"


def line(up, down, **keys):
    names = {"coordinates": ["n"], "integers": ["N", "i"], "positive": ["a", "b"]}
    return names | {"up": {"n": up}, "down": {"n": down}} | keys


def at(value, **numbers):
    value = sympy.S(value)
    return evaluated(value, {x: sympy.S(numbers[x.name]) for x in value.free_symbols})


def plainly(up, down, inside, start):
    """The mean and the variance of the time to leave these states."""
    moves = {(n, n + step): rate(n) for n in inside for step, rate in ((1, up), (-1, down))}
    means = until_absorbed(moves, inside, lambda _: 1)
    squares = until_absorbed(moves, inside, lambda n: 2 * means[n])
    return means[start], squares[start] - means[start] ** 2


A, B = F(2, 3), F(7, 5)
PASSAGES = {
    "disks": (
        line("(N - n) * a", "b", states="n <= N"),
        ("n == i", None),
        (lambda n: (6 - n) * A, lambda n: B * (n > 0), range(3), 0),
    ),
    "an epidemic": (
        line("a * n * (N - n) / N", "n * b", states="n <= N"),
        (0, "i"),
        (lambda n: A * n * (6 - n) / 6, lambda n: n * B, range(1, 7), 3),
    ),
    "coupons": (
        line("(N - n) * a", "0", states="n <= N"),
        ("N - n <= 0", "i - 1"),
        (lambda n: (6 - n) * A, lambda n: 0, range(2, 6), 2),
    ),
    "below zero": (
        line("a", "a", states="-N <= n <= i"),
        (["-N", "i"], None),
        (lambda n: A, lambda n: A, range(-5, 3), 0),
    ),
}


@pytest.mark.parametrize("name", PASSAGES)
def test_the_moments_are_those_of_the_chain(name):
    keys, question, plain = PASSAGES[name]
    found = Model(keys).passage(*question)
    assert found.probability == 1
    moments = tuple(at(x, N=6, i=3, a=A, b=B) for x in (found.mean, found.variance))
    assert moments == plainly(*plain)
    assert all(at(x, N=6, i=3, a=A, b=B) for x in found.conditions)


def test_a_target_that_may_be_out_of_reach_is_a_condition():
    found = Model(line("a", "a", states="n <= N")).passage("n == 3")
    assert [bool(at(*found.conditions, N=size)) for size in (2, 3)] == [False, True]


def test_a_busy_period_and_an_escape():
    busy = Model(line("a", "b")).passage("n == 0", 1, reward="n")
    assert list(map(str, busy.conditions)) == ["a < b"]
    expected = (1 / (B - A), (A + B) / (B - A) ** 3, B / (B - A) ** 2)
    assert tuple(at(x, a=A, b=B) for x in (busy.mean, busy.variance, busy.reward)) == expected
    extinction = Model(line("a * n", "b * n")).passage("n == 0", 1)
    assert sympy.expand(at(extinction.mean, a=1, b=2) - sympy.log(2)) == 0
    escape = Model(line("3", "2")).passage("n == 0", "i")
    assert at(escape.probability, i=2) == F(4, 9)
    assert escape.mean is None and at(escape.mean_if_reached, i=2) == 2


def test_the_gambler():
    win = formula("win", model=GAMBLER)
    assert win(p=F(2, 5), i=2, N=7) == (1 - F(3, 2) ** 2) / (1 - F(3, 2) ** 7)
    assert win(p=F(1, 2), i=2, N=7) == F(2, 7)
    with pytest.raises(InputError):
        win(p=F(2, 5), i=8, N=7)
    won = Model(GAMBLER, p=F(1, 2)).passage("x == N")
    assert won.mean is None and at(won.mean_if_reached, i=2, N=7) == F(49 - 4, 3)


def test_a_share_that_is_not_assumed_becomes_a_condition():
    keys = line("a if n > 0 else 0", "1 - a if n < N else 0", states="n <= N", start={"n": 1})
    lost = formula("lost", model=keys | {"measures": {"lost": "1 - mean(n) / N"}})
    assert lost(a=F(1, 3), N=3) == F(6, 7)
    with pytest.raises(InputError):
        lost(a=2, N=3)


def test_a_wrong_formula_is_never_shown(monkeypatch):
    monkeypatch.setattr(absorption.Absorption, "mean", lambda _: sympy.S(7))
    with pytest.raises(Mismatch):
        Model(line("a", "a", states="n <= N")).passage("n == N")


@pytest.mark.parametrize(
    ("keys", "asked", "cause"),
    [
        (line("a", "b", states="n <= N"), {"at": 1}, "only the probability and the moments"),
        (line("a", "b", states="n <= N"), {"start": "N + 1"}, "the start is no state"),
        (line("a", "b", states="n <= N"), {"start": "n"}, "may use the integers"),
        (line("a", "b if n != 2 else 0", states="n <= N", assume="N > 4"), {}, "both ways"),
        (line("a", "b", states="n <= N", move=[{"change": {"n": 2}, "rate": 1}]), {}, "steps"),
    ],
)
def test_what_has_no_formula_says_why(keys, asked, cause):
    with pytest.raises(InputError, match=cause):
        Model(keys).passage("n == N", **asked)


def test_a_state_may_be_given_in_the_integers(run):
    tandem = ROOT / "examples" / "tandem_blocking.toml"
    means = {
        run("passage --format json --model", tandem, "--to", "0,0", "--start", *words).out
        for words in (["2", "1"], ["N", "N-1"], ["(N, 2*(N - 1) - 1)"], ["max(N, 1),1"])
    }
    assert len(means) == 1 and "18841/3564" in means.pop()


def test_a_passage_is_printed_as_formulas_with_their_letters(tmp_path):
    found = Model(GAMBLER).passage("x == N")
    assert str(found).splitlines()[1:3] == [
        "probability = (1 - ρ^i)/(1 - ρ^N)  if ρ ≠ 1",
        "probability = i/N  if ρ = 1",
    ]
    assert "mean_if_reached = (N - i)·(N + i)/3  if ρ = 1" in str(found)
    assert str(found).endswith("ρ = (1 - p)/p\nprovided p < 1, i < N")
    assert r"\Pr[\tau< \infty] &=" in found.to_latex() and "i < N" in found.to_latex()
    compile_latex(rf"\[{found.to_latex()}\]", tmp_path)


def test_morans_mean_time_is_a_single_sum():
    rate = "n * (N - n) / (N * (a * n + N - n))"
    found = Model(line(f"a * {rate}", rate, states="n <= N")).passage("n == 0 or n == N", 1)
    assert all(len(x.expr.atoms(sympy.Sum)) == 1 for x in found.mean.args)
    down = lambda n: F(n * (6 - n), 6) / (A * n + 6 - n)  # noqa: E731
    moments = tuple(at(x, N=6, a=A) for x in (found.mean, found.variance))
    assert moments == plainly(lambda n: A * down(n), down, range(1, 6), 1)


def test_a_rate_with_cases_stays_within_its_sums():
    """SymPy would lift such cases out of a nested sum, and so part them from their index."""
    keys = line("a", "b * n if n > 1 else a", states="n <= N", assume="N > 2")
    found = Model(keys).passage("n == 0 or n == N", 1)
    moments = tuple(at(x, N=6, a=A, b=B) for x in (found.mean, found.variance))
    assert moments == plainly(lambda n: A, lambda n: B * n if n > 1 else A, range(1, 6), 1)


def test_an_unbounded_passage_is_checked_to_certified_digits(monkeypatch):
    right = absorption.Absorption.mean
    monkeypatch.setattr(absorption.Absorption, "mean", lambda x: right(x) + sympy.S(10) ** -16)
    with pytest.raises(Mismatch):
        Model(line("a", "b")).passage("n == 0", 1)


def test_the_chances_of_a_step_are_a_condition_of_a_passage():
    keys = line("a if n > 0 else 0", "b if n < N else 0", states="n <= N", time="discrete")
    conditions = Model(keys).passage("n == 0 or n == N", 1).conditions
    assert [all(at(x, a=p, b=p, N=3, i=1) for x in conditions) for p in (F(1, 2), 1)] == [
        True,
        False,
    ]
    with pytest.raises(InputError, match="sum to more than 1"):
        Model(keys, a=1, b=1).passage("n == 0 or n == N", 1)


@pytest.mark.parametrize(
    ("measure", "undefined"),
    [("probability(n == N) / (a - b)", {"b": 2, "i": 1}), ("mean(n | n < N)", {"b": 1, "i": 3})],
)
def test_an_absorbed_measure_keeps_its_divisors(measure, undefined):
    keys = line("a if n > 0 else 0", "b if n < N else 0", states="n <= N", start={"n": "i"})
    keys["measures"] = {"y": measure}
    found, values = formula("y", model=keys), {"a": 2, "b": 1, "N": 3, "i": 2}
    assert not found.expression.has(sympy.zoo)
    assert found(values) == Model(keys, values).measures()["y"]
    with pytest.raises(InputError, match="holds only where"):
        found(values | undefined)


@pytest.mark.filterwarnings("error")
def test_a_start_beyond_the_target_is_no_case_of_its_own():
    found = Model(line("a", "b")).passage("n >= N", "i")
    assert list(map(str, found.conditions)) == ["i <= N"]
