"""The stationary weights of a model whose levels repeat, from their generating functions.

Let P(z) hold, for each phase, the sum of the weight at level t times z^t. Let K(z) hold the rates
between the phases, each times z to its step in level. The balance equations say P(z)·K(z) = b(z),
where b is linear in the weights below level 0. Those are fixed by their own balance, and by the
need that P has no pole in the closed unit disc. See "Levels that repeat" in docs/theory.md.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations, takewhile
from typing import NamedTuple, cast

from flint import acb, acb_mat, ctx

from qexact.chains.space import Observable
from qexact.formulas.deadline import check_time
from qexact.formulas.levels.algebraic_functions import (
    Coefficients,
    Root,
    at_point,
    divided,
    fraction_in,
    replaced,
    terms_in,
)
from qexact.formulas.levels.characteristic_roots import Factor, placed_factors, roots_at
from qexact.formulas.levels.value_region import ValueRegion
from qexact.methods import Citation, GaveUp, cite
from qexact.models.build.levels import LevelLayout, Levels
from qexact.models.build.walk import moved
from qexact.models.description import State
from qexact.models.qbd.censored_chain import CensoredChain
from qexact.models.qbd.piecewise_observables import BinomialSeries, Piecewise, Rays, piecewise
from qexact.numbers.rational_functions import RationalFunction
from qexact.numbers.scalars import (
    ONE,
    ZERO,
    Scalar,
    horner,
    product,
    simplest,
    without_denominators,
)
from qexact.solvers.qbd.block_matrices import dot, echelon
from qexact.solvers.qbd.first_passage import THEORY

Vector = list[Scalar]
Moves = dict[State, dict[State, Scalar]]  # from each point, the rate to each other

Z_NAME = "z'"  # no parameter can have this name
_Z: Scalar = RationalFunction.variable(Z_NAME)
_BITS = 1_000


class NamedRoots(NamedTuple):
    """Symbols for all the roots of an irreducible polynomial in the open unit disc."""

    names: list[str]
    polynomial: Coefficients


class GeometricTail(NamedTuple):
    """From t = `first` on, the state start + t·step has the probability Σ c·r^t·C(t + k, k).

    The sum is over the triples (c, r, k) in `terms`.
    """

    start: State
    step: State
    first: int
    terms: list[tuple[Scalar, Scalar, int]]


def _finest(levels: Levels) -> tuple[LevelLayout, Moves]:
    """The narrowest levels that repeat, which a jump may skip, and the moves of their phases."""
    blocks, wide = levels.blocks, levels.layout
    moves = {
        phase: {
            moved(levels.phases[j], wide.direction, step): rate
            for step, rows in ((1, blocks.up), (0, blocks.within), (-1, blocks.down))
            for j, rate in rows[i].items()
        }
        for i, phase in enumerate(levels.phases)
    }
    units = wide.width // max(wide.unit)
    for period in (x for x in range(1, units) if not units % x):
        layout = replace(wide, period=period, reach=1)
        own = {x: row for x, row in moves.items() if not layout.level(x)}
        shifted = {
            moved(x, layout.direction, t): {
                moved(y, layout.direction, t): q for y, q in row.items()
            }
            for x, row in own.items()
            for t in range(units // period)
        }
        if shifted == moves:
            return layout, own
    return wide, moves


def _restricted(basis: list[Vector], equations: Iterable[Vector]) -> list[Vector]:
    """A basis of those combinations of the vectors whose coefficients solve the equations."""
    equations = list(equations)
    count = len(equations)
    rows = [[*(x[k] for x in equations), *vector] for k, vector in enumerate(basis)]
    for k in range(count):
        if failing := [row for row in rows if row[k]]:
            check_time()
            pivot = min(failing, key=lambda row: terms_in(row[k]))
            rows = [
                _minus_multiple(row, row[k] / pivot[k], pivot) for row in rows if row is not pivot
            ]
    return [row[count:] for row in rows]


def _minus_multiple(row: Vector, factor: Scalar, other: Vector) -> Vector:
    return [simplest(a - factor * b) if b else a for a, b in zip(row, other)] if factor else row


def _identity(size: int) -> list[Vector]:
    return [[ONE if i == j else ZERO for j in range(size)] for i in range(size)]


def _determinant(rows: list[Vector]) -> Scalar:
    """By Bareiss's elimination. No pivot of K(z) is identically 0."""
    last = ONE
    while len(rows) > 1:
        check_time()
        (pivot, *top), *others = rows
        rows = [[(pivot * x - row[0] * y) / last for x, y in zip(row[1:], top)] for row in others]
        last = pivot
    return rows[0][0]


def _in_z(polynomial: Scalar) -> Coefficients:
    top, (bottom,) = fraction_in(Z_NAME, polynomial)
    return [x / bottom for x in top]


def _taylor(function: Scalar, count: int) -> Coefficients:
    """The first coefficients of a function's series about z = 0."""
    top, (first, *others) = fraction_in(Z_NAME, function)
    found: Coefficients = []
    for k in range(count):
        check_time()
        found.append(((top[k] if k < len(top) else ZERO) - dot(others, found[::-1])) / first)
    return found


class _Poles:
    """One phase's generating function in each vector of a basis, over one denominator."""

    def __init__(self, functions: Sequence[Scalar]) -> None:
        *self.numerators, self.denominator = without_denominators([*functions, ONE])

    def order(self, factor: Factor) -> int:
        """The power of the factor in the denominator."""
        rest, found = _in_z(self.denominator), 0
        while not any((division := divided(rest, factor.polynomial))[1]):
            rest, found = division[0], found + 1
        return found

    def equations(self, divisor: Scalar, multiplier: Scalar = ONE) -> list[Vector]:
        """Equations for a combination whose numerator, times the multiplier, has this divisor."""
        rests = (divided(_in_z(x * multiplier), _in_z(divisor))[1] for x in self.numerators)
        return [list(row) for row in zip(*rests) if any(row)]


class GeneratingFunctions:
    """The stationary law in the rates and in `roots`, throughout a region where it is stable.

    The chain must have one closed class. The law is the combination of a few vectors, each of
    which has the weights below level 0, and then the generating function of each phase.
    """

    def __init__(self, chain: CensoredChain, region: ValueRegion) -> None:
        cite(Citation("generating functions", THEORY))
        self.chain, self._region = chain, region
        self._layout, self._moves = _finest(chain.levels)
        self._boundary = [x for x in chain.recurrent if self._layout.level(x) < 0]
        self._phases = {phase: k for k, phase in enumerate(self._moves)}
        self.roots: list[NamedRoots] = []
        kernel = [self._transformed(row, x) for x, row in self._moves.items()]
        factors = placed_factors(Z_NAME, _determinant(kernel), region)
        inner, self._outer = (
            [x for x in factors if not x.outside],
            [x for x in factors if x.outside],
        )
        self._basis = self._without_poles(self._balanced(kernel), inner)
        mixed = [x for x in factors if x.inside and x.outside]
        if rational := self._without_poles(self._basis, mixed):
            self._basis, self._coefficients = rational, [ONE]
        else:
            self._coefficients = self._coefficients_at_roots(mixed)
        self._total = dot(self._coefficients, list(map(self._total_of, self._basis)))

    def _transformed(self, row: dict[State, Scalar], source: State | None = None) -> Vector:
        """For each phase, the sum over its states of the entry times z^level.

        If the row holds the moves of `source`, their total is subtracted there, as on the diagonal
        of a generator.
        """
        layout, found = self._layout, [ZERO for _ in self._phases]
        for state, value in row.items():
            found[self._phases[layout.phase(state)]] += value * _Z ** layout.level(state)
        if source is not None:
            found[self._phases[source]] -= sum(row.values(), ZERO)
        return found

    def _balanced(self, kernel: list[Vector]) -> list[Vector]:
        """A basis of the solutions of the balance equations, whether they have poles or not."""
        level, rates, size = self._layout.level, self.chain.levels.rates, len(self._boundary)
        gains = defaultdict[State, Vector](lambda: [ZERO] * size)  # from the states below level 0
        for k, state in enumerate(self._boundary):
            for end, rate in rates[state].items():
                gains[end][k] += rate
                gains[state][k] -= rate
        entered = {y for x in self.chain.recurrent if level(x) >= 0 for y in rates[x]}
        # The flows of these states make up b(z). Each of the others must balance on its own.
        joined_to_levels = [x for x in gains if level(x) >= 0 or x in entered]
        basis = _restricted(_identity(size), (gains[x] for x in gains if x not in joined_to_levels))
        sides = [
            self._transformed({x: -dot(gains[x], vector) for x in joined_to_levels})
            for vector in basis
        ]
        solved = echelon(list(map(list, zip(*kernel, *sides))), len(kernel))
        functions = list(zip(*solved))[len(kernel) :]
        return [[*vector, *own] for vector, own in zip(basis, functions)]

    def _poles(self, basis: list[Vector], phase: int) -> _Poles:
        return _Poles([vector[len(self._boundary) + phase] for vector in basis])

    def _without_poles(self, basis: list[Vector], factors: Sequence[Factor]) -> list[Vector]:
        """A basis of the solutions that have no pole at any root of these factors."""
        for phase in self._phases.values():
            for factor in factors:
                if order := (poles := self._poles(basis, phase)).order(factor):
                    basis = _restricted(
                        basis, poles.equations(horner(factor.polynomial, _Z) ** order)
                    )
        return basis

    def _named(self, polynomial: Coefficients, count: int) -> Vector:
        """Symbols for the roots that a polynomial has in the disc."""
        if not (known := next((x for x in self.roots if x.polynomial == polynomial), None)):
            names = [f"root'{len(self.roots)}.{k}" for k in range(count)]
            self.roots.append(known := NamedRoots(names, polynomial))
        return list(map(RationalFunction.variable, known.names))

    def _ratios(self, factor: Factor) -> Vector:
        """The reciprocals of a factor's roots outside the disc, by which the weights fall."""
        if len(line := factor.polynomial) == 2:
            return [-line[1] / line[0]]
        return self._named(factor.polynomial[::-1], factor.outside)

    def _equations_at_roots(self, factor: Factor) -> Iterator[Vector]:
        """Name the roots of a factor, and say that P has no pole at those in the disc.

        A single root outside is named by its reciprocal σ. Then 1 − σ·z clears that pole alone.
        """
        if factor.outside == 1:
            divisor, multiplier = horner(factor.polynomial, _Z), 1 - self._ratios(factor)[0] * _Z
        else:
            symbols = self._named(factor.polynomial, factor.inside)
            divisor, multiplier = product(_Z - x for x in symbols), ONE
        for phase in self._phases.values():
            order = (poles := self._poles(self._basis, phase)).order(factor)
            yield from poles.equations(divisor**order, multiplier**order)

    def _coefficients_at_roots(self, factors: Sequence[Factor]) -> Vector:
        """The combination of the basis that has no pole in the disc.

        The roots stay free symbols, in which more equations look independent than are. So the
        equations are chosen at one point, where balls show their rank. They must be independent
        for every choice of roots, since others may lie in the disc elsewhere in the region.
        """
        equations = [row for factor in factors for row in self._equations_at_roots(factor)]
        equations.sort(key=lambda row: sum(map(terms_in, row)))
        chosen: list[Vector] = []
        with ctx.workprec(_BITS):
            points = list(self._with_any_roots(self._region.point()))
            matrices: list[list[list[acb]]] = [[] for _ in points]
            for equation in takewhile(lambda _: len(chosen) < len(self._basis) - 1, equations):
                longer = ([*rows, _at(equation, point)] for rows, point in zip(matrices, points))
                if len(kept := list(takewhile(_are_independent, longer))) == len(points):
                    matrices = kept
                    chosen.append(equation)
        found = _restricted(_identity(len(self._basis)), chosen)
        if len(found) != 1:
            raise GaveUp("the roots of its characteristic polynomial do not fix the weights")
        return without_denominators(found[0])

    def _with_any_roots(self, point: dict[str, Scalar]) -> Iterator[dict[str, Scalar]]:
        """The point with each choice of roots, in the disc or not, for their symbols."""
        names = [name for x in self.roots for name in x.names]
        choices = (combinations(roots_at(f, point), len(own)) for own, f in self.roots)
        for chosen in itertools.product(*choices):
            check_time()
            yield point | dict(zip(names, cast(Iterable[Scalar], itertools.chain(*chosen))))

    def _total_of(self, vector: Vector) -> Scalar:
        return sum((replaced(x, Z_NAME, ONE) for x in vector), ZERO)

    def _weights(self, vector: Vector, states: Sequence[State]) -> Vector:
        layout, found = self._layout, dict(zip(self._boundary, vector))
        count = max(map(layout.level, states), default=-1) + 1
        for phase, function in zip(self._phases, vector[len(found) :]):
            points = (moved(phase, layout.direction, t) for t in range(count))
            found |= zip(points, _taylor(function, count))
        return [found.get(state, ZERO) for state in states]

    def _series(self, function: Scalar, series: BinomialSeries, period: int) -> Coefficients:
        """For k = 0, 1, ..., the sum over s of C(s, k)·base^s times the weight s periods up."""
        rest = (function - horner(_taylor(function, series.level), _Z)) / _Z**series.level
        if period > 1:  # the terms whose power of z is a multiple of the period
            stride = RationalFunction.variable("stride'")
            rest = Root(Z_NAME, [-stride, *[ZERO] * (period - 1), ONE]).coordinates(rest)[0]
            rest = replaced(rest, "stride'", _Z)
        return _taylor(replaced(rest, Z_NAME, series.base * (1 + _Z)), series.terms)

    def _sum(self, vector: Vector, observable: Piecewise) -> Scalar:
        values = {state: x for state, x in observable.values.items() if x}
        total = dot(self._weights(vector, list(values)), list(values.values()))
        for series in observable.series:
            for phase, coefficients in series.coefficients.items():
                function = vector[len(self._boundary) + phase]
                total += dot(self._series(function, series, observable.period), coefficients)
        return total

    def _rays(self) -> Rays:
        wide, layout = self.chain.rays, self._layout
        narrow = self.chain.levels.layout.width // layout.width  # levels in a wide one
        phases = dict.fromkeys(map(layout.phase, wide.starts.values()))

        def below(level: int) -> list[State]:
            return [x for x in wide.below(level // narrow + 1) if layout.level(x) < level]

        starts = {self._phases[x]: x for x in phases}
        return Rays(wide.names, layout.direction, starts, wide.first * narrow, below)

    def _normalised(self, values: Iterable[Scalar]) -> Scalar:
        return simplest(dot(self._coefficients, list(values)) / self._total)

    def mean(self, observable: Observable) -> Scalar:
        """The stationary mean of a function of the state."""
        pieces = piecewise(self._rays(), observable)
        for base in (series.base for series in pieces.series):
            if not self._region.shows_positive(1 - base * base, or_zero=True):
                raise GaveUp(f"{observable.name}: a power in it needs a base of at most 1")
        return self._normalised(self._sum(vector, pieces) for vector in self._basis)

    def probabilities(self, states: Sequence[State]) -> Vector:
        """The stationary probability of each state."""
        weights = (self._weights(vector, states) for vector in self._basis)
        return list(map(self._normalised, zip(*weights)))

    def tails(self) -> Iterator[GeometricTail]:
        """The probabilities in each phase from some level on, by partial fractions."""
        for phase, start in self._rays().starts.items():
            poles, terms = self._poles(self._basis, phase), []
            for factor in self._outer:
                for ratio in self._ratios(factor) if (order := poles.order(factor)) else ():
                    parts = (
                        _principal_part(x / poles.denominator, factor, ratio, order)
                        for x in poles.numerators
                    )
                    terms += [(self._normalised(x), ratio, k) for k, x in enumerate(zip(*parts))]
            degrees = (len(_in_z(x)) - len(_in_z(poles.denominator)) for x in poles.numerators)
            yield GeometricTail(start, self._layout.direction, max(*degrees, -1) + 1, terms)


def _principal_part(function: Scalar, factor: Factor, ratio: Scalar, order: int) -> Coefficients:
    """The coefficients of 1/(1 − ratio·z)^(k + 1), at a root of the factor in the denominator."""
    near, polynomial = (1 - _Z) / ratio, horner(factor.polynomial, _Z)
    # The factor is 0 at the root, though that does not show while the root is a free symbol.
    slope = horner(_in_z(replaced(polynomial, Z_NAME, near))[1:], _Z)
    return _taylor(replaced(function * polynomial**order, Z_NAME, near) / slope**order, order)[::-1]


def _at(equation: Vector, point: dict[str, Scalar]) -> list[acb]:
    check_time()
    return [acb(cast(acb, at_point(x, point))) for x in equation]


def _are_independent(rows: list[list[acb]]) -> bool:
    """Whether the rows are shown to be linearly independent, by their Gram determinant."""
    matrix = acb_mat(rows)
    return not (matrix * matrix.conjugate().transpose()).det().contains(0)
