"""`transient` and `passage` as users ask them, against closed forms and plain elimination."""

import math
import pickle
from fractions import Fraction as F

import mpmath
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from qexact import (
    Certified,
    Chain,
    FCFSQueue,
    HypergeometricQueue,
    InputError,
    LimitError,
    Model,
    Notice,
    Rational,
    limits,
)
from tests.support import ROOT, chains, until_absorbed

TWO = Chain({("a", "b"): 2, ("b", "a"): 3})
QUEUE = HypergeometricQueue([6, 6], [15, 3], 3, 7)


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(120):
        yield


def agrees(value, truth):
    """Whether it is the truth, rounded to the digits that it has."""
    digits = len(value.as_tuple().digits)
    return isinstance(value, Certified) and value == Certified(mpmath.nstr(truth, digits))


def births(rate="1", deaths=None, most=None):
    moves = [{"change": {"n": 1}, "rate": rate}]
    moves += [{"change": {"n": -1}, "rate": deaths}] if deaths else []
    bound = {"states": f"n <= {most}"} if most else {}
    return Model({"coordinates": ["n"], "move": moves, "measures": {"mean": "mean(n)"}, **bound})


def ruin(size, p):
    steps = {(k, k + d): x for k in range(1, size) for d, x in ((1, p), (-1, 1 - p))}
    return Chain(steps | {(0, 0): 1, (size, size): 1}, time="discrete")


@pytest.mark.parametrize("digits", [1, 15, 100])
def test_two_states(digits):
    times = ["1e-40", "0.3", 7, "1e12"]
    laws, means = (TWO.transient(times, "a", average=x, digits=digits) for x in (False, True))
    for time, law, mean in zip(map(mpmath.mpf, times), laws, means):
        gone = -mpmath.expm1(-5 * time)
        assert agrees(law.states["b"], gone * 2 / 5)
        with mpmath.workdps(200):
            assert agrees(mean.states["b"], (1 + mpmath.expm1(-5 * time) / 5 / time) * 2 / 5)


def test_what_the_shape_decides_is_exact():
    chain = Chain({("a", "b"): 1, ("b", "c"): 1, ("d", "a"): 1})
    first, later = chain.transient([0, 2], "a")
    assert dict(first.states) == {"a": 1, "b": 0, "c": 0, "d": 0}
    assert later.states["d"] == 0 and isinstance(later.states["d"], Rational)
    assert isinstance(chain.transient(5, "c", average=True)[0].states["c"], Rational)
    assert chain.transient(0, {"a": "1/3", "b": "2/3"}, average=True)[0].states["b"] == F(2, 3)


def test_a_stationary_start_stays_so_exactly():
    chain = Chain({("a", "b"): 1, ("b", "a"): 7})
    assert chain.transient(3, chain.stationary(), digits=2)[0].states["b"] == F(1, 8)


def test_a_mean_that_cancels_by_symmetry_is_zero_and_one_that_nearly_does_is_not():
    given = {"coordinates": ["i", "j"], "positive": ["a"], "states": "i <= 1 and j <= 1"}
    given |= {"up": {"i": "a", "j": "1"}, "down": {"i": "0", "j": "0"}}
    model = Model(given | {"measures": {"gap": "mean(i - j)"}})
    assert model.at(a=1).transient(2)[0].measures["gap"] == 0
    gap = model.at(a=1 + F(1, 10**70)).transient(2)[0].measures["gap"]
    assert agrees(gap, 2 * mpmath.exp(-2) / 10**70)


def test_tiny_chances_have_all_their_digits():
    (law,) = births(most=300).transient("1/2", states=True)
    for n in (0, 60, 180, 299):  # down to 1e-702
        assert agrees(law.states[n,], mpmath.exp(-0.5) * mpmath.mpf(0.5) ** n / math.factorial(n))
    found = births().passage("n == 200", at="1e-3").within[F(1, 1000)]
    assert agrees(found, mpmath.gammainc(200, 0, mpmath.mpf("1e-3"), regularized=True))
    left = Chain({("a", "b"): 1, ("b", "c"): 1}).transient("1e9", "a")[0].states
    assert agrees(left["a"], mpmath.exp(-(10**9))) and agrees(
        left["b"], 10**9 * mpmath.exp(-(10**9))
    )


def test_infinitely_many_servers():
    model = births("5", "n / 2", most=150)
    times = ["0.1", 3]
    for time, found in zip(map(mpmath.mpf, times), model.transient(times, states=True, digits=30)):
        load = 10 * -mpmath.expm1(-time / 2)
        assert agrees(found.measures["mean"], load)
        assert agrees(found.states[40,], mpmath.exp(-load) * load**40 / math.factorial(40))


def test_erlangs_distribution_on_a_model_with_no_bound():
    shares = ["1e-60", "0.5", "0.999999999999999999999999"]
    found = births("3").passage("n >= 5", at=[0, 2], quantiles=[0, 1, *shares], transform=True)
    assert (found.probability, found.mean, found.variance) == (1, F(5, 3), F(5, 9))
    assert sympy.cancel(found.transform - (3 / (3 + found.variable)) ** 5) == 0
    assert found.within[0] == 0 and found.quantiles[0] == 0 and found.quantiles[1] is None

    def within(time):
        return mpmath.gammainc(5, 0, 3 * time, regularized=True)

    assert agrees(found.within[2], within(2))
    for share in shares:
        time = mpmath.mpf(found.quantiles[F(share)])
        half = mpmath.mpf(10) ** (mpmath.floor(mpmath.log10(time)) - 14) / 2
        assert within(time - half) < mpmath.mpf(share) < within(time + half)


def test_gamblers_ruin_in_numbers_and_symbols():
    fair = ruin(10, F(1, 2))
    won = fair.passage(10, 3, at=[6, 7], quantiles=["1/128", "0.3", "0.4"], states=True)
    assert (won.probability, won.mean, won.variance) == (F(3, 10), None, None)
    assert won.mean_if_reached == F(10**2 - 3**2, 3)
    assert won.within == {6: 0, 7: F(1, 128)} and list(won.quantiles.values()) == [7, None, None]
    assert won.states == {k: (F(k, 10), 0 if k == 10 else None) for k in range(11)}
    over = fair.passage({0, 10}, 3, states=True, reward={3: 1})
    assert (over.mean, over.variance) == (21, F(21 * (9 + 49 - 2), 3))
    assert over.reward == F(2 * 3 * 7, 10) and over.states[5] == (1, 25)
    p = sympy.Symbol("p", positive=True)
    found = ruin(4, p).passage(4, 1, at=3, transform=True)
    odds = (1 - p) / p
    assert sympy.cancel(found.probability - (1 - odds) / (1 - odds**4)) == 0
    assert found.within[3] == p**3
    series = sympy.series(found.transform, found.variable, 0, 6).removeO()
    assert sympy.expand(series.coeff(found.variable, 5) - 2 * p**4 * (1 - p)) == 0
    assert sympy.expand(ruin(4, p).transient(2, 2)[0].states[2] - 2 * p * (1 - p)) == 0


def test_steps_that_end_for_certain():
    chain = Chain({(0, 1): "1/2", (0, 2): "1/2", (1, 2): 1, (2, 2): 1})
    found = chain.passage(2, 0, at=[1, 2], quantiles=["1/2", "0.51", 1], exact=False)
    assert list(map(str, found.within.values())) == ["0.500000000000000", "1.00000000000000"]
    assert list(found.quantiles.values()) == [1, 2, 2]
    assert str(Chain([[0, 1], [0, 1]]).passage(1, 0, exact=False).variance) == "0"
    assert chain.transient(2, 0, average=True)[0].states == {0: F(1, 2), 1: F(1, 4), 2: F(1, 4)}


def test_many_steps_are_certified_where_fractions_are_too_long():
    chain = Chain([["0.999999999", "1e-9"], ["2e-9", "0.999999998"]])
    with pytest.warns(Notice, match="certified decimals"):
        (law,) = chain.transient(10**9, 0)
    assert agrees(law.states[1], (1 - (1 - mpmath.mpf("3e-9")) ** 10**9) / 3)
    steps = chain.passage(1, 0, quantiles="1/2").quantiles[F(1, 2)]
    assert steps == int(mpmath.ceil(mpmath.log(0.5) / mpmath.log(1 - mpmath.mpf("1e-9"))))


@given(chains(irreducible=False), st.data())
def test_moments_against_plain_elimination(moves, data):
    states = sorted({x for move in moves for x in move})
    start, end = (data.draw(st.sampled_from(states)) for _ in range(2))
    able = {end}
    for _ in states:
        able |= {a for a, b in moves if b in able}
    inside = sorted(able - {end})
    chance = until_absorbed(moves, inside, lambda a: moves.get((a, end), 0)) | {end: 1}
    timed = until_absorbed(moves, inside, chance.get) | {end: 0}
    square = until_absorbed(moves, inside, lambda a: 2 * timed[a]) | {end: 0}
    found = Chain(moves, time="continuous").passage(end, start, states=True)
    assert found.probability == chance.get(start, 0)
    assert found.mean_if_reached == (timed[start] / chance[start] if start in able else None)
    is_sure = chance.get(start) == 1
    assert found.variance == (square[start] - timed[start] ** 2 if is_sure else None)
    assert found.states == {
        x: (chance.get(x, 0), timed[x] if chance.get(x) == 1 else None) for x in states
    }


@pytest.mark.parametrize("kind", [HypergeometricQueue, FCFSQueue])
def test_a_queue_against_the_matrix_exponential_and_its_steady_state(kind):
    queue = kind([2, 1], [3, "1/2"], 1, 3, reneging=1)
    rates, states = queue.chain().rates(), queue.chain().states
    generator = mpmath.zeros(len(states))
    for (a, b), rate in rates.items():
        generator[states.index(a), states.index(b)] += mpmath.mpf(rate)
        generator[states.index(a), states.index(a)] -= mpmath.mpf(rate)
    law = mpmath.expm(generator * 0.75)[3, :]
    soon, late = queue.transient(["3/4", "1e30"], states[3], states=True, digits=40)
    assert all(agrees(soon.states[x], p) for x, p in zip(states, law))
    assert agrees(soon.measures["mean_in_system"], mpmath.fdot(law, map(sum, states)))
    assert late.measures == queue.measures(only=list(late.measures), exact=False, digits=40)


def test_a_line_with_no_bound_has_a_passage_and_a_law_at_a_time():
    endless = FCFSQueue([1], [2], 1, "inf")
    assert endless.passage("n >= 3").mean == 1 + 3 + 7
    for kind in (FCFSQueue, HypergeometricQueue):
        found, far = (
            kind((6, 4), (15, 3), 3, room).transient(1, only=["mean_in_queue_by_class"])[0]
            for room in ("inf", 70)
        )
        assert found.measures == far.measures


def test_a_models_own_measures_and_any_start():
    model = Model(
        {
            "coordinates": ["n"],
            "positive": ["mu", "cost"],
            "move": [{"change": {"n": -1}, "rate": "n * mu", "name": "death"}],
            "measures": {
                "left": "mean(n)",
                "spread": "mean((n - left)**2)",
                "per_death": "mean(5 - n) / flow(death)",
                "per_gap": "1 / mean(5 - n)",
            },
        }
    )
    first, found = model.at(mu=1).transient([0, 1], start=5)
    p = mpmath.exp(-1)
    assert dict(first.measures) == {"left": 5, "spread": 0, "per_death": 0, "per_gap": None}
    assert agrees(found.measures["spread"], 5 * p * (1 - p))
    assert agrees(found.measures["per_death"], (1 - p) / p)
    mixed = model.at(mu=1).transient(1, start={2: "1/2", (4,): "1/2"}, only="left")
    assert agrees(mixed[0].measures["left"], 3 * p)
    gone = model.passage("n == 0", 2, reward="cost * n")
    assert (str(gone.mean), str(gone.reward)) == ("3/(2*mu)", "2*cost/mu")
    with pytest.raises(InputError, match="needs a number for cost, mu"):
        model.transient(1, start=2)


def test_a_model_made_of_a_function():
    model = Model.from_function(
        lambda word: [(word + "x", 2)] if len(word) < 3 else [], "", {"length": len}
    )
    assert model.passage(lambda word: len(word) == 2, reward=len).reward == F(1, 2)
    assert model.passage("xxx", start="x").mean == 1
    assert agrees(model.transient(1, "xx")[0].measures["length"], 3 - mpmath.exp(-2))


def test_a_stiff_chain_of_hundreds_of_states():
    """Two coordinates that do not affect each other, one 10^12 times slower."""
    moves = [({"i": 1}, "1"), ({"i": -1}, "2"), ({"j": 1}, "1e-12"), ({"j": -1}, "3e-12")]
    model = Model(
        {
            "coordinates": ["i", "j"],
            "states": "i <= 59 and j <= 1",
            "move": [{"change": change, "rate": rate} for change, rate in moves],
            "measures": {"both": "probability(i == 59 and j == 1)"},
        }
    )
    slow = -mpmath.expm1(-2) / 4
    assert agrees(model.transient("5e11")[0].measures["both"], slow / (2**60 - 1))


def grid(size, slow):
    moves = [
        ({"i": 1}, "1"),
        ({"i": -1}, "4 * i"),
        ({"j": 1}, slow),
        ({"j": -1}, f"4 * j * {slow}"),
    ]
    return Model(
        {
            "coordinates": ["i", "j"],
            "states": f"i <= {size} and j <= {size}",
            "move": [{"change": change, "rate": rate} for change, rate in moves],
            "measures": {"mean": "mean(i + j)", "rare": "probability(i == 30)"},
        }
    )


def test_a_large_chain_at_a_huge_time_is_answered_once_it_has_mixed():
    model = grid(59, "1")
    soon, late = model.transient([1, "1e15"])
    assert agrees(soon.measures["mean"], -mpmath.expm1(-4) / 2)
    assert agrees(late.measures["rare"], mpmath.exp(-0.25) / 4**30 / math.factorial(30))
    (mean,) = model.transient("1e9", average=True, only="mean")
    assert agrees(mean.measures["mean"], (1 - mpmath.mpf("0.25e-9")) / 2)


def test_a_rare_passage_of_a_large_chain_is_that_of_its_one_coordinate():
    asked = {"at": "1e9", "quantiles": "0.9", "exact": False}
    large = grid(59, "1").passage("i == 9 and j < 1000", **asked)
    small = births("1", "4 * n").passage("n == 9", **asked)
    assert large.mean == small.mean > 10**9
    assert (large.within, large.quantiles) == (small.within, small.quantiles)


@pytest.mark.parametrize("leak", ["1e-9", "1/1000"])
def test_a_large_chain_that_leaks_is_answered_once_its_shape_has_settled(leak):
    """It dies at one rate in every state, so the living have the law that they would have had."""
    moves = [({x: d}, rate) for x in "ij" for d, rate in ((1, "1"), (-1, f"4 * {x}"))]
    moves.append(({"i": "-i", "j": "-j", "dead": 1}, leak))
    model = Model(
        {
            "coordinates": ["i", "j", "dead"],
            "states": "i <= 39 and j <= 39 and dead <= 1",
            "move": [{"change": x, "rate": rate, "when": "dead == 0"} for x, rate in moves],
            "measures": {"mean": "mean(i + j)"},
        }
    )
    alive = mpmath.exp(-mpmath.mpf(F(leak).numerator) / F(leak).denominator * 10**9)
    assert agrees(model.transient("1e9")[0].measures["mean"], alive / 2)


def test_a_large_chain_that_does_not_mix_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "WORK", limits.WORK._replace(most=12))
    with pytest.raises(LimitError, match="does not mix soon enough"):
        grid(99, "1e-9").transient("1e12")


def test_results_pickle():
    found = QUEUE.transient([1], states=True), QUEUE.passage("n == N", at=1, states=True)
    assert list(map(str, pickle.loads(pickle.dumps(found)))) == list(map(str, found))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: TWO.transient(-1, "a"), "at: '-1' is negative"),
        (lambda: TWO.transient([], "a"), "at least one time"),
        (lambda: TWO.transient("inf", "a"), "not a finite number"),
        (lambda: TWO.transient(1, "c"), "start: there is no state 'c'"),
        (lambda: TWO.transient(1, {"a": "0.5"}), "sum to 1/2, not 1"),
        (lambda: TWO.transient(1, [2, -1]), "start: '-1' is negative"),
        (lambda: TWO.transient(1, [1]), "a probability for each of the 2"),
        (lambda: TWO.passage(["b", "z"], "a"), "to: there is no state 'z'"),
        (lambda: TWO.passage("b", "a", quantiles=2), "above 1"),
        (lambda: ruin(3, F(1, 2)).transient("2.5", 1), "counts steps, and '2.5' is not whole"),
        (lambda: Chain({(0, 1): "a"}, time="continuous").passage(1, 0, at=1), "number for a"),
        (lambda: QUEUE.transient(1, (5, 5)), "start: .* more than the capacity"),
        (lambda: QUEUE.transient(1, only="mean_wait"), "no mean over states"),
        (lambda: QUEUE.passage("n"), "until: needs a condition"),
        (lambda: QUEUE.passage("m == 3"), "until: the name 'm' is not declared"),
        (lambda: Model(ROOT / "examples/engset.toml").passage("mean(1) > 0"), "belong in"),
    ],
)
def test_bad_input_names_its_cause(ask, message):
    with pytest.raises(InputError, match=message):
        ask()
