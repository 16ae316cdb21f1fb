"""Roots that have no short form in radicals, as SymPy functions of their polynomial."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import chain, count
from typing import cast

import sympy
from flint import acb, ctx, fmpq, fmpq_poly

from qexact.formulas.substitution import Definition, Expression

_SPARE_BITS = 64


class DiscRoot(sympy.Function):  # type: ignore[misc]
    """DiscRoot(k, Lambda(z, f)) is the k-th root of the polynomial f with |z| < 1.

    Roots are counted from 1, by their real and then their imaginary parts. With numbers for the
    coefficients, a polynomial's only such root is written out if a square root suffices.
    """

    @classmethod
    def eval(cls, k: Expression, function: sympy.Lambda) -> Expression | None:
        if (polynomial := _in_numbers(function)) is None or len(_in_disc(polynomial, 0)) != 1:
            return None
        factors = (x for x, _ in polynomial.factor_list()[1] if x.degree() <= 2 and _in_disc(x, 0))
        return next((root for x in factors for root in x.real_roots() if abs(root) < 1), None)

    def _eval_is_real(self) -> bool | None:
        if (polynomial := _in_numbers(self.args[1])) is None:
            return None
        return len(_in_disc(polynomial, 0)) == 1 or None

    @property
    def is_number(self) -> bool:
        return not self.free_symbols

    @property
    def coefficients(self) -> list[Expression]:
        """Those of its polynomial without any factor z − 1, from the highest power down."""
        return list(_polynomial(self.args[1]).all_coeffs())

    def _eval_evalf(self, precision: int) -> Expression | None:
        if (polynomial := _in_numbers(self.args[1])) is None:
            return None
        root, digits = _in_disc(polynomial, precision)[self.args[0] - 1], precision // 3 + 5
        parts = (
            sympy.Float(x.mid().str(digits, radius=False), digits) for x in (root.real, root.imag)
        )
        return next(parts) + sympy.I * next(parts)

    def _eval_derivative(self, x: Expression) -> Expression:
        """The derivative, from the polynomial's equation."""
        (z,), polynomial = self.args[1].args
        return (-polynomial.diff(x) / polynomial.diff(z)).xreplace({z: self})


class RealPart(sympy.Function):  # type: ignore[misc]
    """A real value that is written with complex roots. SymPy's `re` would multiply it out."""

    is_real = True

    @classmethod
    def eval(cls, value: Expression) -> Expression | None:
        if value.is_Piecewise:
            return sympy.Piecewise(*((cls(x), condition) for x, condition in value.args))
        return value if all(root.is_real for root in value.atoms(DiscRoot)) else None

    def _eval_evalf(self, precision: int) -> Expression | None:
        digits = precision // 3 + 5
        return None if self.free_symbols else sympy.re(self.args[0].evalf(digits))

    def _eval_derivative(self, x: Expression) -> Expression:
        return RealPart(self.args[0].diff(x))


def root_names(number: int, is_free: Callable[[str], bool]) -> list[str]:
    """σ for one root and σ₁, σ₂, ... for several, or another letter if one of those is taken."""
    stems = chain(("sigma", "xi", "zeta"), ("root" + "x" * k for k in count()))
    choices = ([f"{x}{k + 1 if number > 1 else ''}" for k in range(number)] for x in stems)
    return next(names for names in choices if all(map(is_free, names)))


def with_letters_for_roots(
    lines: Sequence[Definition],
    definitions: Sequence[Definition],
    is_free: Callable[[str], bool],
) -> tuple[list[Definition], list[Definition]]:
    """The lines with a letter for each root, and one definition for all roots of a polynomial."""
    found = {root for _, value in lines for root in value.atoms(DiscRoot)}
    roots = sorted(found, key=lambda root: sympy.default_sort_key(root.args[::-1]))
    letters = dict(zip(roots, map(sympy.Symbol, root_names(len(roots), is_free))))
    lines = [(left, value.xreplace(letters)) for left, value in lines]
    letters |= {value: x for x, value in definitions if isinstance(value, DiscRoot)}
    grouped = [pair for pair in definitions if pair[1] not in letters]
    for polynomial in dict.fromkeys(root.args[1] for root in letters):
        own = sorted((x for x in letters if x.args[1] == polynomial), key=lambda x: x.args[0])
        names = [letters[root] for root in own]
        grouped.append((sympy.Tuple(*names) if names[1:] else names[0], own[-1]))
    return lines, grouped


def _polynomial(function: sympy.Lambda) -> sympy.Poly:
    polynomial = sympy.Poly(function.expr, *function.variables, field=True)
    while polynomial and not polynomial.eval(1):
        polynomial = polynomial.quo(sympy.Poly([1, -1], *function.variables))
    return polynomial


@lru_cache(maxsize=256)  # a formula has each root many times
def _in_numbers(function: sympy.Lambda) -> sympy.Poly | None:
    """The polynomial, if its coefficients are rational numbers."""
    if function.free_symbols or not function.expr.is_polynomial():
        return None
    return polynomial if (polynomial := _polynomial(function)).domain.is_QQ else None


@lru_cache(maxsize=256)
def _in_disc(polynomial: sympy.Poly, bits: int) -> list[acb]:
    """The roots in the open unit disc, each to that many bits."""
    numbers = fmpq_poly([fmpq(int(x.p), int(x.q)) for x in polynomial.all_coeffs()[::-1]])
    with ctx.workprec(bits + _SPARE_BITS + 2 * numbers.numer().height_bits()):
        inside = [root for root in complex_roots(numbers) if abs(root) < 1]
    return sorted(inside, key=lambda root: (float(root.real), float(root.imag)))


def complex_roots(polynomial: fmpq_poly) -> list[acb]:
    """Balls for the roots, each as often as it counts."""
    roots = cast(list[tuple[acb, int]], polynomial.complex_roots())
    return [root for root, times in roots for _ in range(times)]
