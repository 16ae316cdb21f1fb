"""A quick search, in floating point, for values that satisfy some conditions.

Most questions about a formula's signs have the answer "not always", which a few hundred fixed
points find far sooner than Z3 does. A mistake here can only keep a true claim from being shown,
or choose a form that is less tidy.
"""

import math
import zlib
from collections.abc import Iterable
from functools import lru_cache, reduce

import numpy as np
import sympy
from numpy.typing import NDArray

from qexact.expressions.evaluation import RELATIONS
from qexact.formulas.named_roots import DiscRoot
from qexact.formulas.substitution import Condition, Expression
from qexact.numbers.columns import Array

_POINTS = 600
_MARGIN = 1e-8
_FACTORIALS = np.array([math.factorial(n) for n in range(100)] + [math.nan], float)
_OPERATIONS = {
    sympy.Add: np.add,
    sympy.Mul: np.multiply,
    sympy.Pow: np.power,
    sympy.Min: np.minimum,
    sympy.Max: np.maximum,
}


def _witnesses(conditions: Iterable[Condition]) -> NDArray[np.bool_]:
    with np.errstate(all="ignore"):
        return reduce(np.logical_and, map(_holds, conditions), np.ones(_POINTS, bool))


def has_witness(conditions: Iterable[Condition]) -> bool:
    """Whether all the conditions clearly hold at one of the points."""
    return bool(_witnesses(conditions).any())


def sampled_signs(value: Expression, conditions: Iterable[Condition]) -> list[int]:
    """The signs that the value clearly has at the points where the conditions hold."""
    inside = _witnesses(conditions)
    sides = ((1, sympy.Gt), (-1, sympy.Lt))
    return [k for k, side in sides if (inside & _witnesses([side(value, 0, evaluate=False)])).any()]


@lru_cache(maxsize=5000)
def _holds(condition: Condition) -> NDArray[np.bool_]:
    if condition.is_Relational:
        a, b = map(_values, condition.args)
        is_exact = all(x.is_integer for x in condition.args)
        is_clear = np.abs(a - b) > _MARGIN * (1 + np.abs(a) + np.abs(b))
        holds: NDArray[np.bool_] = RELATIONS[condition.rel_op](a, b)
        return np.where(np.isfinite(a - b) if is_exact else is_clear, holds, False)
    if isinstance(condition, sympy.And | sympy.Or):
        joined = np.logical_and if isinstance(condition, sympy.And) else np.logical_or
        return reduce(joined, map(_holds, condition.args))
    normal = condition.to_nnf(simplify=False) if condition.args else condition
    return _holds(normal) if normal != condition else np.full(_POINTS, condition is sympy.true)


@lru_cache(maxsize=5000)
def _values(value: Expression) -> Array:
    """The value at each point. A part that cannot be worked out is drawn like a symbol."""
    if value.is_Rational:
        return np.full(_POINTS, float(value))
    if value.func in _OPERATIONS:
        return reduce(_OPERATIONS[value.func], map(_values, value.args))
    if isinstance(value, sympy.floor):
        return np.floor(_values(value.args[0]) + _MARGIN)
    if isinstance(value, sympy.factorial):
        n = _values(value.args[0])
        return np.asarray(_FACTORIALS[np.where((n >= 0) & (n < 100), n, 100).astype(int)])
    if isinstance(value, DiscRoot):
        rows = np.array(list(map(_values, value.coefficients))).T
        return np.array([_root(row, int(value.args[0])) for row in rows])
    random = np.random.default_rng(
        zlib.crc32(str(value.name if value.is_Symbol else value.func).encode())
    )
    if value.is_integer:
        least = 1 if value.is_positive else 0 if value.is_nonnegative else -2
        return least + random.geometric(0.3, _POINTS) - 1.0
    signs = 1 if value.is_nonnegative else random.choice([-1, 1, 1], _POINTS)
    return signs * np.exp(random.normal(-0.5, 1.5, _POINTS))


def _root(coefficients: Array, k: int) -> float:
    """The polynomial's k-th least root in size, if that is real."""
    roots = sorted(np.roots(coefficients), key=abs) if np.isfinite(coefficients).all() else []
    return float(roots[k - 1].real) if len(roots) >= k and not roots[k - 1].imag else math.nan
