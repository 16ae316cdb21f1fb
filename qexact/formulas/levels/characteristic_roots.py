"""Where the roots of a stable QBD's characteristic polynomial lie, at all stable values.

No root can cross the unit circle, so in a convex region one point shows where they lie. Otherwise
the number in the disc is proved for all irreducible factors but one, which has the rest. See
"Levels that repeat" in docs/theory.md.
"""

from collections.abc import Mapping
from typing import NamedTuple

from flint import acb, fmpq, fmpq_poly

from qexact.formulas.levels.algebraic_functions import Coefficients, at_point, fraction_in, terms_in
from qexact.formulas.levels.value_region import ValueRegion
from qexact.formulas.named_roots import complex_roots
from qexact.methods import GaveUp
from qexact.numbers.scalars import ONE, Scalar, horner, rational
from qexact.prover.algebra import irreducible_factors


class Factor(NamedTuple):
    """An irreducible polynomial, of whose roots `inside` lie in the closed unit disc."""

    polynomial: Coefficients
    inside: int

    @property
    def outside(self) -> int:
        return len(self.polynomial) - 1 - self.inside


def roots_at(polynomial: Coefficients, point: Mapping[str, Scalar]) -> list[acb]:
    """Balls for the roots at one point, each as often as it counts."""
    return complex_roots(fmpq_poly([rational(at_point(x, point)) for x in polynomial]))


def _shows_all_inside(polynomial: Coefficients, region: ValueRegion) -> bool:
    """Whether all roots lie in the open unit disc throughout, by the test of Schur and Cohn."""
    while len(polynomial) > 1:
        low, high = polynomial[0], polynomial[-1]
        if not region.shows_positive(high * high - low * low):
            return False
        polynomial = [high * a - low * b for a, b in zip(polynomial, polynomial[::-1])][1:]
    return True


def _shows_count(polynomial: Coefficients, inside: int, region: ValueRegion) -> bool:
    """Whether this many roots are proved to lie in the disc throughout.

    A quadratic has exactly one there if its signs at −1 and 1 differ.
    """
    degree = len(polynomial) - 1
    if inside in (0, degree):
        return _shows_all_inside(polynomial if inside else polynomial[::-1], region)
    ends = horner(polynomial, ONE) * horner(polynomial, -ONE)
    return degree == 2 and region.shows_positive(-ends)


def _is_on_circle(polynomial: Coefficients) -> bool:
    numbers = [x for x in polynomial if isinstance(x, fmpq)]
    return len(numbers) == len(polynomial) and bool(fmpq_poly(numbers).numer().is_cyclotomic())


def _factors(name: str, value: Scalar) -> list[tuple[Coefficients, int]]:
    """The irreducible factors that have the variable, each with its power, the shortest first."""
    found = [(fraction_in(name, x)[0], times) for x, times in irreducible_factors(value)]
    found.sort(key=lambda pair: (len(pair[0]), sum(map(terms_in, pair[0]))))
    return [(factor, times) for factor, times in found if len(factor) > 1]


def placed_factors(name: str, determinant: Scalar, region: ValueRegion) -> list[Factor]:
    """The factors of a function that has as many roots as poles in the closed unit disc."""
    point, factors = region.point(), _factors(name, determinant)
    found, unproved = list[Factor](), 0
    for polynomial, _ in factors:
        if _is_on_circle(polynomial):
            found.append(Factor(polynomial, len(polynomial) - 1))
            continue
        inside = len([root for root in roots_at(polynomial, point) if abs(root) < 1])
        found.append(Factor(polynomial, inside))
        # The total fixes one count, so the last needs no proof if all the others have one.
        if not region.is_convex and (unproved or len(found) < len(factors)):
            unproved += not _shows_count(polynomial, inside, region)
    excess = sum(x.inside * times for x, (_, times) in zip(found, factors))
    if unproved > 1 or excess:
        raise GaveUp("it was not shown which roots of its characteristic polynomial lie inside")
    return found
