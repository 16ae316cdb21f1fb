"""Rational functions over the integers: quotients of FLINT polynomials, in lowest terms."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import cmp_to_key, lru_cache
from typing import TYPE_CHECKING, Any

from flint import fmpq, fmpq_mpoly_ctx, fmpz, fmpz_mpoly, fmpz_mpoly_ctx

from qexact import limits
from qexact.errors import InputError
from qexact.numbers.duals import Dual

if TYPE_CHECKING:
    from sympy import Expr, Symbol

Polynomial = fmpz_mpoly
_DEGREE_WORTH_FACTORING = 100


class Name(str):
    """A variable's name, and the SymPy symbol behind it if a user passed one."""

    symbol: Symbol | None = None

    def to_sympy(self) -> Symbol:
        import sympy

        return sympy.Symbol(str(self), positive=True) if self.symbol is None else self.symbol


def _ring(variables: int) -> fmpz_mpoly_ctx:
    return fmpz_mpoly_ctx.get(("x", variables))


def times(a: Polynomial, b: Polynomial) -> Polynomial:
    """The product of two polynomials. Raises LimitError beforehand if it would be too large."""
    limits.TERM_PRODUCTS.check(len(a) * len(b), "give numbers for some of the symbols")
    if min(len(a), len(b)) > 1 and len(a) * len(b) > limits.TERMS.most:
        degree_bound = math.prod(int(i + j + 1) for i, j in zip(a.degrees(), b.degrees()))
        if degree_bound > 100 * limits.TERMS.most:  # so sparse that few terms will merge
            limits.TERMS.check(len(a) * len(b) // 20, "give numbers for some of the symbols")
    return a * b


def factorisation(polynomial: Polynomial) -> tuple[fmpz, list[tuple[Polynomial, int]]]:
    """A polynomial's constant factor, and its irreducible factors with their powers."""
    try:
        return polynomial.factor()
    except OverflowError:  # python-flint 0.9.0 sorts the factors by a difference that must be small
        ring = polynomial.context()
        rationals = fmpq_mpoly_ctx.get(ring.names())
        constant, factors = rationals.from_dict(polynomial.to_dict()).factor()
        whole = [({x: c.p for x, c in factor.terms()}, power) for factor, power in factors]
        return constant.p, [(ring.from_dict(terms), power) for terms, power in whole]


class RationalFunction:
    """A quotient of coprime polynomials in positive symbols. It mixes with int and fmpq."""

    __slots__ = ("denominator", "names", "numerator")

    def __init__(
        self,
        names: tuple[Name, ...],
        numerator: Polynomial,
        denominator: Polynomial | fmpz | int = 1,
    ) -> None:
        """The numerator and denominator must be coprime already."""
        if not isinstance(denominator, fmpz_mpoly):
            denominator = numerator.context().constant(denominator)
        if denominator.leading_coefficient() < 0:
            numerator, denominator = -numerator, -denominator
        self.names, self.numerator, self.denominator = names, numerator, denominator

    @staticmethod
    def variable(text: str, symbol: Symbol | None = None) -> RationalFunction:
        name = Name(text)
        name.symbol = symbol
        return RationalFunction((name,), _ring(1).gen(0))

    def over(self, names: tuple[Name, ...]) -> RationalFunction:
        """The same function, in a ring with more variables."""
        places: dict[str | int, str | int] = dict(enumerate(map(names.index, self.names)))
        ring = _ring(len(names))
        parts = (
            part.project_to_context(ring, places) for part in (self.numerator, self.denominator)
        )
        return RationalFunction(names, *parts)

    def _with(self, other: Any) -> tuple[RationalFunction, RationalFunction]:
        """This function and the other operand, as functions in one ring."""
        if not isinstance(other, RationalFunction):
            constant = self.numerator.context().constant(other.numerator)
            return self, RationalFunction(self.names, constant, other.denominator)
        if self.names is other.names:
            return self, other
        names = all_names((self, other))
        return self.over(names), other.over(names)

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Dual):
            return NotImplemented
        a, b = self._with(other)
        shared = a.denominator.gcd(b.denominator)
        only_a, only_b = a.denominator / shared, b.denominator / shared
        numerator = times(a.numerator, only_b) + times(b.numerator, only_a)
        common = numerator.gcd(shared)
        return RationalFunction(a.names, numerator / common, times(only_a, b.denominator / common))

    def __mul__(self, other: Any) -> Any:
        if isinstance(other, Dual):
            return NotImplemented
        a, b = self._with(other)
        g, h = a.numerator.gcd(b.denominator), b.numerator.gcd(a.denominator)
        numerator = times(a.numerator / g, b.numerator / h)
        return RationalFunction(a.names, numerator, times(a.denominator / h, b.denominator / g))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> RationalFunction:
        return RationalFunction(self.names, -self.numerator, self.denominator)

    def __sub__(self, other: Any) -> Any:
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> Any:
        return (-self).__add__(other)

    def __pow__(self, exponent: int) -> RationalFunction:
        top, bottom = self.numerator, self.denominator
        if exponent < 0:
            if not self:
                raise ZeroDivisionError
            top, bottom = bottom, top
        return RationalFunction(self.names, top ** abs(exponent), bottom ** abs(exponent))

    def __truediv__(self, other: Any) -> Any:
        if isinstance(other, Dual):
            return NotImplemented
        a, b = self._with(other)
        return a * b**-1

    def __rtruediv__(self, other: Any) -> Any:
        return (self**-1).__mul__(other)

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, RationalFunction | fmpq | fmpz | int):
            return NotImplemented
        a, b = self._with(other)
        return bool(a.numerator == b.numerator and a.denominator == b.denominator)

    def __hash__(self) -> int:
        """Equal functions have the same hash, whichever ring they are in."""
        constant = self.constant()
        if constant is not None:
            return hash(constant)
        return hash(tuple(sorted(map(abs, self.numerator.coeffs()))))

    def __reduce__(self) -> tuple[object, ...]:
        return _from_terms, (self.names, self.numerator.to_dict(), self.denominator.to_dict())

    def constant(self) -> fmpq | None:
        """The value of the function if it depends on no symbol, and otherwise None."""
        if self.numerator.is_constant() and self.denominator.is_constant():
            return fmpq(
                self.numerator.leading_coefficient(), self.denominator.leading_coefficient()
            )
        return None

    @property
    def terms(self) -> int:
        return len(self.numerator) + len(self.denominator)

    def sides(self) -> tuple[RationalFunction, RationalFunction]:
        """The polynomials a and b with positive coefficients for which the numerator is b − a."""
        ring, terms = self.numerator.context(), list(self.numerator.terms())
        a, b = (ring.from_dict({x: k * c for x, c in terms if k * c > 0}) for k in (-1, 1))
        return RationalFunction(self.names, a), RationalFunction(self.names, b)

    def sign(self) -> int | None:
        """The sign at all positive values of the symbols, or None if the coefficients show none."""
        top, bottom = ({c > 0 for c in p.coeffs()} for p in (self.numerator, self.denominator))
        if len(top) > 1 or len(bottom) > 1:
            return None
        return 0 if not top else 1 if top == bottom else -1

    def factors(self) -> list[RationalFunction]:
        """The irreducible factors of the numerator and of the denominator."""
        parts = (self.numerator, self.denominator)
        return [
            RationalFunction(self.names, factor)
            for part in parts
            for factor, _ in factorisation(part)[1]
        ]

    def to_sympy(self) -> Expr:
        """The factored SymPy expression."""
        import sympy

        limits.TERMS.check(self.terms)
        symbols = tuple(name.to_sympy() for name in self.names)
        (top, above), (bottom, below) = (
            _factored(RationalFunction(self.names, part), symbols)
            for part in (self.numerator, self.denominator)
        )
        scale, product = sympy.Rational(top, bottom), above / below
        differences = (
            factor
            for factor in sympy.Mul.make_args(product)
            if factor.is_Add and any(term.could_extract_minus_sign() for term in factor.args)
        )
        if scale < 0 and (difference := next(differences, None)) is not None:
            scale, product = -scale, product / difference * (-difference)
        if product.is_Add and abs(scale) != 1:  # SymPy would multiply it out
            return sympy.Mul(scale, product, evaluate=False)
        return scale * product

    def __repr__(self) -> str:
        def written(polynomial: Polynomial) -> str:
            return re.sub(r"x(\d+)", lambda x: self.names[int(x[1])], str(polynomial)).replace(
                "^", "**"
            )

        top, bottom = written(self.numerator), written(self.denominator)
        return top if bottom == "1" else f"({top})/({bottom})"


@lru_cache(maxsize=8)  # the probabilities of one law mostly share a denominator
def _factored(polynomial: RationalFunction, symbols: tuple[Symbol, ...]) -> tuple[int, Expr]:
    """A polynomial's constant factor, and the product of its other factors in SymPy."""
    from sympy import Mul

    p = polynomial.numerator
    constant, factors = (
        factorisation(p) if p.total_degree() <= _DEGREE_WORTH_FACTORING else p.factor_squarefree()
    )
    product = []
    for factor, power in factors:
        if factor[(0,) * len(symbols)] < 0:  # 1 − p reads better than p − 1
            factor, constant = -factor, constant * (-1) ** power
        product.append(_written(factor, symbols) ** int(power))
    return int(constant), Mul(*product)


def _written(polynomial: Polynomial, symbols: tuple[Symbol, ...]) -> Expr:
    """The polynomial in SymPy, with its terms sorted here, as SymPy's own sorting is slow."""
    from sympy import Add, Basic, Integer, Mul

    as_sympy_sorts = cmp_to_key(Basic.compare)
    terms = [(int(c), [x for x in enumerate(powers) if x[1]]) for powers, c in polynomial.terms()]
    powers = {(k, n): symbols[k] ** int(n) for k, n in {x for _, used in terms for x in used}}
    ordered = sorted(powers, key=lambda x: as_sympy_sorts(powers[x]))
    rank, factors = {x: r for r, x in enumerate(ordered)}, [powers[x] for x in ordered]
    nearly_sorted = sorted(
        (len(used) + (c != 1), c, sorted(rank[x] for x in used)) for c, used in terms if used
    )
    products = (
        Mul(*([] if c == 1 else [Integer(c)]), *(factors[r] for r in ranks), evaluate=False)
        for _, c, ranks in nearly_sorted
    )
    constant = (Integer(c) for c, used in terms if not used)
    return Add(*constant, *sorted(products, key=as_sympy_sorts), evaluate=False)


def _from_terms(names: tuple[Name, ...], *parts: dict[tuple[int, ...], int]) -> RationalFunction:
    return RationalFunction(names, *map(_ring(len(names)).from_dict, parts))


def all_names(values: Iterable[object]) -> tuple[Name, ...]:
    """The variables of all the values, in order."""
    found: dict[str, Name] = {}
    for value in values:
        for name in getattr(value, "names", ()):
            known = found.setdefault(name, name)
            if known.symbol is None:
                found[name] = name
            elif name.symbol is not None and name.symbol != known.symbol:
                raise InputError(f"two different SymPy symbols are both named {name}")
    limits.SYMBOLS.check(len(found))
    return tuple(sorted(found.values()))
