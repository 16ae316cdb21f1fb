"""A formula against the direct solve, at exact points, before anyone sees it.

There is a point in each of its cases where one is found. Where both sides are fractions they must
be equal, and otherwise they must agree to the solve's certified digits. This guards against faults
in the derivation, and is no part of its proof.
"""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from itertools import product, takewhile
from random import Random
from typing import NamedTuple, TypeVar

import sympy

from qexact import limits
from qexact.errors import Notice, QexactError
from qexact.expressions.tree import Node
from qexact.formulas.branches import solved
from qexact.formulas.facts import Facts
from qexact.formulas.substitution import Condition, Expression, evaluated
from qexact.methods import Citation, cite, explain
from qexact.numbers.values import Certified, Value

Argument = TypeVar("Argument", Expression, Node)
Point = dict[str, Fraction]
SPOT_CHECK = Citation("check at exact points", "qexact's own; see docs/proving.md, The check")
PLACES = 20
_POINTS_IN_ALL = 2
_DRAWS = 60
_MOST_TERMS = 2_000  # of a series, or of nested ones together
_STEP = Fraction(1, 10**15)
_MOST_DIGITS = 500


class Mismatch(QexactError):
    """An internal error: a formula that was derived is not the model's."""


class Estimate(NamedTuple):
    """A value, and how far from it the true one may be thought to lie."""

    value: Expression
    error: Expression = sympy.S.Zero

    @staticmethod
    def of(value: Value) -> "Estimate":
        """A fraction, or a number whose `PLACES` digits are certified."""
        found = sympy.S(Fraction(value))
        return Estimate(found, abs(found) / 10 ** (PLACES - 1) * int(isinstance(value, Certified)))


Solve = Callable[[Point], Estimate | None]


def check(
    forms: Sequence[Expression],
    conditions: Sequence[Condition | str],
    solve: Solve,
    symbols: Sequence[Expression] = (),
) -> None:
    """Compare each form of one value with `solve`, at points where the conditions hold.

    `solve` takes a value for each symbol of the forms and of `symbols`, and gives None if it
    cannot answer there.
    """
    for point in () if _is_vast(forms[0]) else _points(forms[0], conditions, symbols):
        with explain(), warnings.catch_warnings():  # nothing of this solve is shown
            warnings.simplefilter("ignore", Notice)
            expected = solve(point)
        if expected is None or not (found := _values(forms, point)):
            continue
        if not all(_agree(x, expected) for x in found):
            at = ", ".join(f"{name} = {value}" for name, value in point.items()) or "its values"
            raise Mismatch(
                f"internal error: the formula is not shown, since at {at} it does not give "
                f"{sympy.N(expected.value)} as the direct solve does; please report this model"
            )
        cite(SPOT_CHECK)


def _is_vast(value: Expression) -> bool:
    """Whether it has too high a power or too many terms to be worked out quickly."""

    def largest(part: Expression) -> int:
        return max((abs(int(n)) for n in part.atoms(sympy.Integer)), default=1)

    def terms(call: Expression) -> int:
        inner = max(map(terms, call.function.atoms(sympy.Sum, sympy.Product)), default=1)
        return inner * math.prod(map(largest, call.limits))

    counts = [largest(x.exp) for x in value.atoms(sympy.Pow)]
    counts += map(terms, value.atoms(sympy.Sum, sympy.Product))
    return max(counts, default=0) > limits.SIZE_IN_FORMULA.most


def _agree(found: Estimate, expected: Estimate) -> bool:
    gap, error = found.value - expected.value, found.error + expected.error
    if not gap.is_Rational:
        gap = sympy.N(found.value, 2 * PLACES) - sympy.N(expected.value, 2 * PLACES)
        error += (1 + abs(expected.value)) / 10 ** (PLACES + 5)
    return bool(gap.is_finite and abs(gap) <= error)


def any_function(n: Argument) -> Argument:
    """What stands for each of a model's arbitrary functions."""
    return (n * n + 3) / 2


def _in_symbols(value: Expression, point: Point) -> dict[Expression, Expression]:
    return {x: sympy.S(point[x.name]) for x in value.free_symbols}


def _values(forms: Sequence[Expression], point: Point) -> list[Estimate]:
    """The value of each form, but for those with series that do not soon converge."""
    found = (_summed(form, _in_symbols(form, point)) for form in dict.fromkeys(forms))
    return [x for x in found if x is not None]


def _summed(form: Expression, values: Mapping[Expression, Expression]) -> Estimate | None:
    """The form's value. Its series are cut ever later, until that changes no digit in 12."""
    if not form.has(sympy.oo):
        return Estimate(_at(form, values))
    ranges = (call.atoms(sympy.Tuple) for call in form.atoms(sympy.Sum))
    depth = max((sum(x.has(sympy.oo) for x in own) for own in ranges), default=1)
    last = sympy.nan
    for cut in takewhile(lambda n: n**depth <= _MOST_TERMS, (10, 20, 40, 80, 160)):
        value = _at(form, {**values, sympy.oo: sympy.S(cut)})
        change, last = abs(sympy.N(value - last)), value
        if change.is_finite and change <= abs(sympy.N(value)) / 10**12:
            return Estimate(value, 100 * change)
    return None


def _at(value: Expression, values: Mapping[Expression, Expression]) -> Expression:
    value = evaluated(value, values)
    return value.replace(
        lambda x: isinstance(x, sympy.core.function.AppliedUndef), lambda x: any_function(*x.args)
    )


def _points(
    value: Expression, provisos: Sequence[Condition | str], symbols: Sequence[Expression]
) -> Iterator[Point]:
    """Points of the domain: one or more in each case, at light load if there is one."""
    conditions = [x for x in provisos if not isinstance(x, str) and not x.has(sympy.oo)]
    known = sympy.Tuple(value, *conditions, *symbols).free_symbols
    named = {x.name: x for x in sorted(known, key=sympy.default_sort_key)}
    same = {x: named[x.name] for x in known}
    random, earlier = Random(0), list[Condition]()
    branches = [x.cond for x in value.args] if value.is_Piecewise else [sympy.true]
    light = [
        5 * x.lts < x.gts
        for x in conditions
        if isinstance(x, sympy.Lt | sympy.Gt) and x.lts.is_positive and not x.lts.is_integer
    ]
    for branch in branches:
        own = [x.xreplace(same) for x in (*conditions, *earlier, *sympy.And.make_args(branch))]
        for _ in range(max(_POINTS_IN_ALL // len(branches), 1) if named else 1):
            for wanted in ([*own, *(x.xreplace(same) for x in light)], own):
                if (point := _drawn(list(named.values()), wanted, random)) is not None:
                    yield {x.name: Fraction(int(y.p), int(y.q)) for x, y in point.items()}
                    break
        earlier.append(~branch)


def _drawn(
    symbols: list[Expression], conditions: list[Condition], random: Random
) -> dict[Expression, Expression] | None:
    """A point that meets the conditions. One symbol of a failing condition is drawn at a time."""

    def draw(x: Expression) -> Expression:
        if x.is_integer:
            return sympy.S(random.randint(1 if x.is_positive else 0, 4))
        return sympy.Rational(random.randint(1, 12), random.choice([1, 5, 7, 13, 29]))

    def fails(condition: Condition) -> bool:
        try:
            return _at(condition, point) is not sympy.true
        except (TypeError, ValueError):  # SymPy will not compare with 1/0
            return True

    point = {x: draw(x) for x in symbols}
    for _ in range(_DRAWS + 10 * len(symbols)):
        if (failing := next(filter(fails, conditions), None)) is None:
            return point
        if not failing.free_symbols:
            break
        x = random.choice(sorted(failing.free_symbols, key=str))
        point[x] = draw(x)
        if failing.is_Equality and not x.is_integer and not failing.has(sympy.Sum):
            rest = failing.xreplace({y: value for y, value in point.items() if y != x})
            root = solved(rest, Facts()).get(x, sympy.nan) if rest.is_Equality else sympy.nan
            point[x] = root if root.is_Rational and root > 0 else point[x]
    return None


def difference_quotient(value: Expression, rates: Sequence[Expression]) -> Solve:
    """The derivative of a value by each rate in turn, from its exact values very near a point."""

    def solve(point: Point) -> Estimate | None:
        total = sympy.S.Zero
        for sides in product((1, -1), repeat=len(rates)):
            near = dict(point)
            for rate, side in zip(rates, sides):
                near[rate.name] += side * _STEP
            total += math.prod(sides) * _at(value, _in_symbols(value, near))
        slope = sympy.N(total / sympy.S(2 * _STEP) ** len(rates), PLACES, maxn=_MOST_DIGITS)
        return Estimate(slope, (1 + abs(slope)) * sympy.S(_STEP)) if slope.is_finite else None

    return solve
