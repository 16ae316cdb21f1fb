"""Sums by totals, at generic values and left open, against books and the direct solve."""

from fractions import Fraction as F

import pytest
import sympy

from qexact import Model, explain, formula, prove
from qexact.formulas import differentiation, queue_sums, result
from qexact.formulas.spot_checks import Estimate, Mismatch, check
from tests.formulas.lines import line, pasted
from tests.support import ROOT, compile_latex

EXAMPLES = ROOT / "examples"
pytestmark = pytest.mark.usefixtures("proved_here")


def two_classes(service, measure):
    return {
        "coordinates": ["i", "j"],
        "integers": ["N"],
        "positive": ["a1", "a2", "b1", "b2"],
        "states": "i + j <= N",
        "up": {"i": "a1", "j": "a2"},
        "down": {x: service.format(x=x, b=b) for x, b in (("i", "b1"), ("j", "b2"))},
        "measures": {"y": measure},
    }


def assert_right(found, model, name, values):
    expected = Model(model, values).measures(exact=True)[name]
    assert found(values) == expected == pasted(found)(**values)


def test_two_classes_of_calls_meet_erlangs_formula():
    found = formula("y", model=two_classes("{x} * {b}", "probability(i + j == N)"))
    assert str(found).splitlines()[:3] == ["y = ρ^N/(G·N!)", "where", "  G = (Σ[n=0..N] ρ^n/n!)"]
    assert found(a1=1, a2=3, b1=2, b2=2, N=3) == F(4, 19)


def test_a_shared_processor_is_geometric_in_its_total():
    keys = two_classes("{x} * {b} / (i + j)", "mean(i)")
    found = formula("y", model=keys)
    assert not found.expression.has(sympy.Sum)
    for a2 in (1, 2):  # the second makes the load 1
        assert_right(found, keys, "y", {"a1": 1, "a2": a2, "b1": 3, "b2": 3, "N": 4})


@pytest.mark.parametrize("name", ["throughput", "at_processor", "cycle_time"])
def test_a_closed_network_is_closed_where_its_loads_differ(name, tmp_path):
    path = EXAMPLES / "closed_network.toml"
    found = formula(name, model=path, values={x: x for x in ("N", "mu1", "mu2", "mu3", "p")})
    assert "ρ₂^(N + 2)/((1 - ρ₂)·(ρ₃ - ρ₂))" in str(found)
    assert ("G(N - 1)" in str(found)) == (name != "at_processor")
    for mu2, mu3 in ((5, 7), (1, 7), (5, 5), (1, 1)):  # all but the first are special values
        for size in (1, 4):
            values = {"N": size, "mu1": 2, "mu2": mu2, "mu3": mu3, "p": F(1, 2)}
            assert_right(found, path, name, values)
    compile_latex(rf"\[{found.to_latex()}\]", tmp_path)


def test_the_throughput_at_any_rates_is_a_ratio_of_constants():
    found = formula("throughput", model=EXAMPLES / "migration.toml")
    assert str(found).startswith("throughput = G(N - 1)/G(N)")
    assert found(N=4, f=lambda n: 3, g=lambda n: 3, h=lambda n: 3) == 3 * F(4, 4 + 2)


def test_three_speeds_are_closed_away_from_their_special_values():
    down = "b if n <= J else c if n <= K else e"
    keys = line("a", down, "mean(n)", "n <= N", "J K N", "a b c e", assume="J < K < N")
    found = formula("y", model=keys)
    generic = found.subs(a=1, b=2, c=3, e=4).expression
    assert not generic.has(sympy.Sum)
    for c in (1, 3):
        assert_right(found, keys, "y", {"a": 1, "b": 2, "c": c, "e": 4, "J": 2, "K": 4, "N": 7})


def test_sums_that_stay_open_have_a_letter_for_the_weight():
    found = formula("availability", model=EXAMPLES / "machine_repair.toml")
    assert str(found).splitlines()[:3] == [
        "availability = 1 - (Σ[n=0..M] n·w(n))/(G·M)",
        "where",
        "  G = (Σ[n=0..M] w(n))",
    ]
    for repairers in (2, 9):
        values = {"M": 5, "R": repairers, "a": 1, "mu": 3}
        assert_right(found, EXAMPLES / "machine_repair.toml", "availability", values)


def test_a_law_has_only_its_own_cases():
    keys = line("a", "b * min(n, c)", "mean(n)", "n <= N", "c N", assume="c <= N")
    lines = str(formula("P", model=keys)).splitlines()
    assert lines[:3] == [
        "P(n) = c^(c - n)·ρ^n/(G·c!)  if c ≤ n",
        "P(n) = ρ^n/(G·n!)  otherwise",
        "where",
    ]


def test_weights_have_no_branch_that_divides_by_zero(tmp_path):
    """PRISM divides by the number of enabled commands, which is 0 only outside the states."""
    path = tmp_path / "walk.prism"
    path.write_text(
        "dtmc const int N; const double p; const double q; module m x : [0..N] init 0;"
        "[] x<N -> p:(x'=x+1) + 1-p:(x'=x); [] x>0 -> q:(x'=x-1) + 1-q:(x'=x); endmodule"
    )
    law = prove(path).law
    assert not law.expression.has(sympy.zoo, sympy.nan)
    assert [law(x=x, N=3, p=F(1, 2), q=F(1, 4)) for x in range(4)] == [1, 4, 8, 8]


@pytest.mark.parametrize("what", ["mean_in_queue_by_class", "d"])
def test_lists_and_state_delays_are_checked(what, monkeypatch):
    with explain() as used:
        formula(what)
    assert "check at exact points" in [x.name for x in used]
    forms = queue_sums.ClosedForms
    averages, delay = forms.averages, forms.delay
    monkeypatch.setattr(forms, "delay", lambda *x: delay(*x) + 1)
    monkeypatch.setattr(forms, "averages", lambda x: averages(x) | {"mean_in_queue2": x.load})
    with pytest.raises(Mismatch):
        formula(what)


def test_a_wrong_derivative_is_never_shown(monkeypatch):
    found = formula("y", model=line("a", "b", "mean(n)", "n <= N", "N"))

    def wrong(*arguments):
        slope, conditions = differentiation.derivative(*arguments)
        return slope * sympy.Rational(1_000_001, 1_000_000), conditions

    monkeypatch.setattr(result, "derivative", wrong)
    with pytest.raises(Mismatch):
        found.diff("a")


def test_an_open_series_is_checked_to_ten_digits():
    n = sympy.Symbol("n", integer=True)
    series = sympy.Sum(sympy.Rational(2, 3) ** n, (n, 0, sympy.oo))
    with explain() as used:
        check([series], [], lambda _: Estimate(sympy.S(3)))
    assert used
    with pytest.raises(Mismatch):
        check([series], [], lambda _: Estimate(3 + sympy.S(10) ** -9))


def test_a_closed_network_has_a_derivative_at_equal_loads():
    path, values = EXAMPLES / "closed_network.toml", {"mu1": 2, "mu2": 1, "mu3": 1, "p": F(1, 2)}
    found = formula("throughput", model=path, values={x: x for x in ("N", *values)})
    expected = Model(path, values, N=3).derivatives("mu2")["mu2"]["throughput"]
    assert found.diff("mu2")(values, N=3) == expected == found.subs(N=3).diff("mu2")(values)
