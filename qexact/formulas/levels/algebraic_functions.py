"""Rational functions of the rates and of a root of a polynomial in them.

Such a value can be written in many ways, since the polynomial is 0 at the root.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from qexact.formulas.deadline import check_time
from qexact.numbers.rational_functions import Polynomial, RationalFunction
from qexact.numbers.scalars import ONE, ZERO, Scalar, horner, names_in, product, simplest
from qexact.prover.algebra import substituted
from qexact.solvers.qbd.block_matrices import echelon

Coefficients = list[Scalar]  # of a polynomial, from the constant up
_TERMS_WORTH_INVERTING = 600


def terms_in(value: Scalar) -> int:
    """The number of terms above and below the line."""
    return value.terms if isinstance(value, RationalFunction) else int(bool(value))


def fraction_in(name: str, value: Scalar) -> tuple[Coefficients, Coefficients]:
    """The numerator and the denominator of a rational function, as polynomials in one symbol."""
    if not isinstance(value, RationalFunction) or name not in value.names:
        return [value], [ONE]
    k, ring = value.names.index(name), value.numerator.context()
    found = []
    for part in (value.numerator, value.denominator):
        terms: list[dict[tuple[int, ...], int]] = [{} for _ in range(max(part.degrees()[k], 0) + 1)]
        for powers, c in part.terms():
            terms[powers[k]][(*powers[:k], 0, *powers[k + 1 :])] = int(c)
        found.append([simplest(RationalFunction(value.names, ring.from_dict(x))) for x in terms])
    return found[0], found[1]


def replaced(value: Scalar, name: str, other: Scalar) -> Scalar:
    """As `substituted`, unless the time for the formula has run out."""
    check_time()
    return substituted(value, name, other)


def at_point(value: Scalar, point: Mapping[str, Scalar]) -> Scalar:
    """The rational function at a rational or a ball for each of its symbols."""
    if not isinstance(value, RationalFunction):
        return value
    values = [point.get(name, ONE) for name in value.names]

    def at(polynomial: Polynomial) -> Scalar:
        terms = (c * product(map(pow, values, powers)) for powers, c in polynomial.terms())
        return sum(terms, ZERO)

    return at(value.numerator) / at(value.denominator)


def divided(polynomial: Coefficients, divisor: Coefficients) -> tuple[Coefficients, Coefficients]:
    """The quotient, and the remainder with as many coefficients as the divisor's degree."""
    degree = len(divisor) - 1
    quotient, rest = list[Scalar](), [*polynomial, *[ZERO] * (degree - len(polynomial))]
    while len(rest) > degree:
        check_time()
        quotient.insert(0, share := rest.pop() / divisor[-1])
        if share and degree:
            rest[-degree:] = [a - share * b for a, b in zip(rest[-degree:], divisor)]
    return quotient, rest


class Root(NamedTuple):
    """The symbol `name` for a root of an irreducible polynomial."""

    name: str
    polynomial: Coefficients

    @property
    def symbol(self) -> Scalar:
        return RationalFunction.variable(self.name)

    def _remainders(self, value: Scalar) -> list[Coefficients]:
        return [divided(part, self.polynomial)[1] for part in fraction_in(self.name, value)]

    def coordinates(self, value: Scalar) -> Coefficients:
        """The polynomial of least degree in the root that equals the value."""
        top, bottom = self._remainders(value)
        if not any(bottom[1:]):
            return [x / bottom[0] for x in top]
        multiples = [divided([ZERO] * k + bottom, self.polynomial)[1] for k in range(len(top))]
        return [row[-1] for row in echelon(list(map(list, zip(*multiples, top))), len(top))]

    def without(self, value: Scalar) -> Scalar | None:
        """The value in the other symbols, if it is the same at every root of the polynomial."""
        top, bottom = self._remainders(value)
        ratio = next(a / b for a, b in zip(top, bottom) if b)
        return None if any(a - ratio * b for a, b in zip(top, bottom)) else simplest(ratio)

    def quotients(self, value: Scalar) -> Iterator[Scalar]:
        """Quotients of polynomials in the root that equal the value, each of low total degree.

        These are the steps of Euclid's algorithm, as in Padé approximation.
        """
        top, bottom = (horner(x, self.symbol) for x in self._remainders(value))
        yield (lowered := simplest(top / bottom))
        if terms_in(lowered) > _TERMS_WORTH_INVERTING:
            return
        last, rest = self.polynomial, self.coordinates(lowered)
        earlier, below = ZERO, ONE
        while any(rest):
            yield simplest(horner(rest, self.symbol) / below)
            while not rest[-1]:
                rest.pop()
            (quotient, rest), last = divided(last, rest), rest
            earlier, below = below, earlier - horner(quotient, self.symbol) * below

    def eliminations(self, value: Scalar) -> Iterator[Scalar]:
        """The value without one rate, for each in which the root's equation is linear."""
        equation = horner(self.polynomial, self.symbol)
        for name in (x for x in names_in(value) if x != self.name):
            if len(line := fraction_in(name, equation)[0]) == 2:
                yield replaced(value, name, -line[0] / line[1])
