"""Rational functions, where the library beneath them needs care."""

import math

from qexact.numbers.rational_functions import RationalFunction, factorisation


def test_factors_whose_coefficients_differ_by_much():
    """python-flint 0.9.0 overflows when it sorts these."""
    a, b = map(RationalFunction.variable, "ab")
    value = -6 * (10**12 * a - b) * (b + a) * (3 * a + b) ** 2
    constant, factors = factorisation(value.numerator)
    parts = [RationalFunction(value.names, factor) ** power for factor, power in factors]
    assert len(parts) == 3 and math.prod(parts) * constant == value
    assert value.to_sympy().subs({name.to_sympy(): 1 for name in value.names}) == -192 * (
        10**12 - 1
    )
