"""Formulas for levels that repeat, against books and against the certified solve."""

import pickle
from fractions import Fraction

import pytest
import sympy
import z3
from flint import fmpq

import qexact
from qexact import Model
from qexact.display import symbol_names
from qexact.errors import InputError, UndecidedError, UnstableError
from qexact.expressions.tree import Node
from qexact.formulas.levels import characteristic_roots
from qexact.formulas.levels.generating_functions import GeneratingFunctions
from qexact.formulas.levels.value_region import ValueRegion
from qexact.formulas.spot_checks import Mismatch
from qexact.numbers.rational_functions import RationalFunction
from tests.models import repeating
from tests.models.repeating import erlang_arrivals, keys
from tests.support import compile_latex

a, mu, theta = sympy.symbols("a mu theta", positive=True)
E2_M_2 = {
    "positive": ["a", "mu"],
    "queue": {"arrival": {"stages": 2, "mean": "1 / a"}, "service": "mu", "servers": 2},
    "measures": {"L": "mean_in_system"},
}


def formula(model, what="L", *state, **values):
    return qexact.formula(what, *state, model=Model(model, values))


@pytest.mark.parametrize(
    ("model", "book"),
    [
        (repeating.VACATIONS, a / (mu - a) + a / theta),
        (erlang_arrivals(2), 2 * a / (mu - 4 * a + sympy.sqrt(mu**2 + 8 * a * mu))),
    ],
)
def test_a_formula_is_the_books(model, book):
    found = formula(model)
    assert found.expression == book and found.conditions == [a < mu]


@pytest.mark.parametrize(
    "model",
    [repeating.WORKING_VACATIONS, repeating.BULK_SERVICE, repeating.MODULATED_SERVICE, E2_M_2],
    ids=["one root inside", "a bulk service", "a cubic", "[queue]"],
)
def test_a_formula_gives_the_certified_digits_near_the_edge(model):
    found = formula(model)
    limit = 2 if model in (repeating.BULK_SERVICE, E2_M_2) else 1
    known = {"a": limit - Fraction(1, 1000), "mu": 1, "nu": Fraction(3, 2), "theta": 3, "r": 2}
    values = {name: known[name] for name in found.symbols}
    certified = Model(model, values).measures(digits=30)["L"]
    assert abs(sympy.N(found(values), 40) / sympy.Rational(str(certified)) - 1) < 1e-28
    with pytest.raises(InputError, match="holds only where"):
        found(values | {"a": 9})


def test_a_named_root_in_every_form(tmp_path):
    found, values = formula(erlang_arrivals(3)), {"a": 1, "mu": 2}
    assert "σ = the root with |z| < 1 of" in str(found) and str(found).startswith(
        "L = a/(μ·(1 - σ))"
    )
    model, pasted = Model(erlang_arrivals(3), values), {}
    exec(found.to_python(), pasted)
    assert pasted["L"](**values) == pytest.approx(float(model.measures()["L"]), 1e-13)
    slope = float(model.derivatives("mu")["mu"]["L"])
    assert float(found.diff("mu")(values)) == pytest.approx(slope, 1e-13)
    assert pickle.loads(pickle.dumps(found))(values) == found(values)
    compile_latex(rf"\[{found.to_latex()}\]", tmp_path)


def test_with_all_values_a_formula_is_a_number():
    assert formula(erlang_arrivals(2), a=1, mu=2).expression == (1 + sympy.sqrt(5)) / 4
    assert formula(repeating.VACATIONS, "P", 0, 0, a=1, mu=2, theta=1).expression == sympy.S(1) / 4
    with pytest.raises(UnstableError):
        formula(repeating.VACATIONS, a="mu")


def test_solve_gives_a_rational_mean_where_g_has_a_higher_rank():
    """That of M/E2/2 is rational, though moves down lead to different phases."""
    queue = {"arrival": "a", "service": {"stages": 2, "mean": "1 / mu"}, "servers": 2}
    model = Model({"positive": ["a", "mu"], "queue": queue})
    wait = model.measures(only=["mean_wait"])["mean_wait"]
    assert wait.subs({a: 3, mu: 2}) == model.at(a=3, mu=2).measures()["mean_wait"]
    with pytest.raises(UndecidedError, match="formula gives them"):
        Model(erlang_arrivals(2)).measures()


def test_roots_are_placed_for_all_values_and_not_at_one():
    x = RationalFunction.variable("x")
    everywhere, below_one = (ValueRegion(known, Node("and"), {}) for known in ([], [1 - x]))
    for polynomial in ([-x, fmpq(1)], [x, fmpq(0), fmpq(0), fmpq(1)]):
        inside = len(polynomial) - 1
        assert characteristic_roots._shows_count(polynomial, inside, below_one)
        assert not characteristic_roots._shows_count(polynomial, inside, everywhere)
        assert not characteristic_roots._shows_count(polynomial, 0, below_one)


def line(*moves, measure="mean(n)", **more):
    rows = [{"change": {"n": step}, "rate": rate} for step, rate in moves]
    keys = {"coordinates": ["n"], "positive": ["a", "mu"], "move": rows}
    return keys | {"measures": {"L": measure}} | more


def assert_certified(found, model, values, what="L"):
    certified = sympy.Rational(str(Model(model, values).measures(digits=30, exact=False)[what]))
    assert abs(sympy.N(found(values), 40) / certified - 1) < 1e-28
    pasted = {}
    exec(found.to_python(), pasted)
    assert pasted[what](**values) == pytest.approx(float(certified), 1e-9)


def test_several_roots_of_one_equation_in_every_form(tmp_path):
    """Pairs arrive and threes are served. The two roots in the disc are complex."""
    model, values = line((2, "a"), (-3, "mu")), {"a": 1, "mu": 2}
    found = formula(model)
    assert "σ₁, σ₂ = the 2 roots with |z| < 1 of μ - z³·(a + μ - a·z²)" in str(found)
    assert_certified(found, model, values)
    assert float(found(values)) == pytest.approx(float(Model(model, values).measures()["L"]))
    slope = found.diff("mu")
    assert float(slope(values)) == pytest.approx(
        float(Model(model, values).derivatives("mu")["mu"]["L"]), 1e-13
    )
    assert str(slope).count("roots") == 1
    assert pickle.loads(pickle.dumps(found))(values) == found(values)
    compile_latex(rf"\[{found.to_latex()}\] \[{slope.to_latex()}\]", tmp_path)


def test_three_phases_of_modulation():
    moves = ({"n": 1}, "a * (k + 1)"), ({"k": "(k + 1) % 3 - k"}, "1"), ({"n": -1}, "9")
    model = keys("a", "k <= 2", *moves)
    assert_certified(formula(model), model, {"a": Fraction(449, 100)})


def test_one_root_serves_for_many_phases():
    wait = formula(erlang_arrivals(9))
    assert str(wait).startswith("L = a/(μ·(1 - σ))") and "(9·a + μ - μ·z)⁹" in str(wait)
    assert_certified(wait, erlang_arrivals(9), {"a": 2, "mu": 3})


def test_a_bulk_service_has_the_root_of_one_level():
    """Books have the root of μ·z^(b + 1) − (a + μ)·z + a, and not its b-th power."""
    found = formula(line((1, "a"), (-8, "mu")))
    assert str(found).startswith("L = 5/2 + 1/(1 - σ)") and "a - z·(a + μ - μ·z⁸)" in str(found)


@pytest.mark.parametrize(
    "measure",
    [
        "variance(n)",
        "probability(n % 3 == 1)",
        "mean(max(n - 5, 0))",
        "mean((1/2)**n)",
        "mean(n | n > 2)",
    ],
)
@pytest.mark.parametrize("steps", [(1, -3), (2, -4)], ids=["every state", "even states"])
def test_any_function_of_the_level(measure, steps):
    model = line(*zip(steps, ("a", "mu")), measure=measure)
    assert_certified(formula(model), model, {"a": 3, "mu": 2})


def test_a_generating_function_needs_its_variable_bounded():
    model = line((1, "a"), (-2, "mu"), measure="mean(z**n)", positive=["a", "mu", "z"])
    with pytest.raises(UndecidedError, match="a base of at most 1"):
        formula(model)
    model["assume"] = "z <= 1"
    assert_certified(formula(model), model, {"a": 3, "mu": 2, "z": Fraction(1, 3)})
    assert sympy.N(formula(model)(a=3, mu=2, z=1), 30) == pytest.approx(1, 1e-25)


def test_a_pasted_function_does_not_hide_what_finds_its_root():
    model, pasted = line((1, "a"), (-3, "mu")) | {"measures": {"len": "mean(n)"}}, {}
    exec(formula(model, "len").to_python(), pasted)
    assert pasted["len_"](a=1, mu=2) == pytest.approx(
        float(Model(model, a=1, mu=2).measures()["len"])
    )


def test_a_value_is_rational_where_the_roots_cancel():
    """Stock is sold with each service, and demand is lost while there is none."""
    moves = (
        ({"n": 1}, "a if k > 0 else 0"),
        ({"n": -1, "k": -1}, "mu"),
        ({"k": 3}, "theta if k == 0 else 0"),
    )
    assert formula(keys("a mu theta", "k <= 3", *moves)).expression == a / (mu - a)


def test_no_denominator_vanishes_where_the_model_is_stable():
    """With the root's conjugate below the line, this would divide by zero at ν = 5/2."""
    found = formula(repeating.WORKING_VACATIONS)
    assert found.conditions == [a < mu]
    for nu in (Fraction(5, 2), Fraction(1, 2), 2):
        values = {"a": 1, "mu": 3, "nu": nu, "theta": Fraction(1, 3)}
        assert_certified(found, repeating.WORKING_VACATIONS, values)


def test_the_mean_wait_of_two_classes_is_pollaczek_and_khinchines():
    service = {"shares": ["p", "1 - p"], "rates": ["mu1", "mu2"]}
    queue = {"arrival": "a", "service": service, "servers": 1}
    model = {"positive": ["a", "mu1", "mu2", "p"], "assume": "p < 1", "queue": queue}
    assert str(formula(model, "mean_wait")).splitlines() == [
        "mean_wait = a·(p/μ₁² + (1 - p)/μ₂²)/(1 - ρ)",
        "where",
        "  ρ = a·(p/μ₁ + (1 - p)/μ₂)",
        "provided p < 1, ρ < 1",
    ]


def test_a_slightly_wrong_formula_is_never_shown(monkeypatch):
    right = GeneratingFunctions.mean
    monkeypatch.setattr(GeneratingFunctions, "mean", lambda *x: right(*x) + fmpq(1, 10**17))
    with pytest.raises(Mismatch):
        formula(erlang_arrivals(2))


def test_the_law_of_a_bulk_service_is_geometric():
    assert str(formula(repeating.BULK_SERVICE, "P")).splitlines()[:3] == [
        "P(n) = σ^n·(1 - σ)",
        "where",
        "  σ = (√(4·a·μ + μ²) - μ)/(2·μ)",
    ]


ERLANG_SETUP = keys(  # both stages give the ratio a/(a + θ), which is so a double pole
    "a mu theta",
    "k <= 2",
    ({"n": 1}, "a"),
    ({"k": 1}, "theta", "n > 0"),
    ({"n": -1}, "mu", "k == 2 and n > 1"),
    ({"n": -1, "k": -2}, "mu", "n == 1"),
)


@pytest.mark.parametrize(
    "model",
    [repeating.WORKING_VACATIONS, ERLANG_SETUP, line((2, "a"), (-3, "mu")), erlang_arrivals(3)],
    ids=["a square root", "a double pole", "complex roots", "a cubic"],
)
def test_the_law_of_any_state_has_the_certified_digits(model):
    found = formula(model, "P")
    known = {"a": Fraction(9, 10), "mu": 1, "nu": Fraction(1, 2), "theta": 3}
    values = {name: known[name] for name in model["positive"]}
    law, pasted = Model(model, values).distribution(digits=25, exact=False), {}
    exec(found.to_python(), pasted)
    for state in [*sorted(law)[:7], max(law)]:
        at = values | dict(zip(model["coordinates"], state))
        assert abs(sympy.N(found(at), 30) / sympy.Rational(str(law[state])) - 1) < 1e-23
        assert pasted["P"](**at) == pytest.approx(float(law[state]), 1e-9)


def test_a_state_that_is_never_reached_has_no_probability():
    found = formula(ERLANG_SETUP, "P")
    assert found(a=1, mu=2, theta=3, n=0, k=1) == 0
    with pytest.raises(InputError, match="holds only where"):
        found(a=1, mu=2, theta=1, n=1, k=2)  # the two ratios are equal


@pytest.mark.parametrize("name", ["rho", "sigma", "z"])
def test_no_letter_is_a_symbol_that_a_value_brings(name):
    model = line((1, "a"), (-3, "mu"), measure="mean(n) + a / (3 * mu)")
    expected = float(Model(model, a=2, mu=1).measures()["L"])
    for found in (formula(model, mu=name), formula(model).subs(mu=name)):
        assert float(found({"a": 2, name: 1})) == pytest.approx(expected, 1e-13)
        letters = [x.split()[0] for x in str(found).splitlines() if x.startswith("  ")]
        assert symbol_names.as_text(name) not in letters and f"|{name}|" not in str(found)


def test_a_divisor_that_cancels_is_a_condition():
    found = formula(line((1, "a"), (-2, "mu"), measure="mean(n) * (a - 1) / (a - 1)"))
    with pytest.raises(InputError, match="holds only where"):
        found(a=1, mu=1)


def test_only_linear_conditions_make_a_region_convex():
    x, y = map(RationalFunction.variable, "xy")
    assert ValueRegion([(y - 2 * x) / (x + y), x * y], Node("and"), {}).is_convex
    for positive in ((1 - x) * (1 - y), (1 - x) ** 2, 1 - x * y):
        assert not ValueRegion([positive], Node("and"), {}).is_convex
    differ = Node("!=", Node("name", "x"), Node("name", "y"))
    assert not ValueRegion([], differ, {"x": x, "y": y}).is_convex


def test_an_interrupt_in_z3_is_no_verdict_on_a_sign(monkeypatch):
    margin = RationalFunction.variable("mu") - RationalFunction.variable("lambda")
    region = ValueRegion([margin], Node("and"), {})
    monkeypatch.setattr(z3.Solver, "check", lambda _: z3.unknown)
    monkeypatch.setattr(z3.Solver, "reason_unknown", lambda _: "interrupted from keyboard")
    with pytest.raises(KeyboardInterrupt):
        region.sign(margin)
    with pytest.raises(KeyboardInterrupt):
        region.point()
