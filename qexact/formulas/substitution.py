"""A SymPy expression at given values, with its finite sums and products written out.

SymPy's own `doit` searches for closed forms, and building each inner sum anew would be slow.
"""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import count
from typing import TypeAlias

import sympy

from qexact.errors import QexactError
from qexact.expressions import reading
from qexact.formulas.deadline import check_time
from qexact.numbers.scalars import Scalar
from qexact.numbers.values import published

Expression: TypeAlias = sympy.Expr
Condition: TypeAlias = sympy.logic.boolalg.Boolean  # or a symbol, whose name says it in words
Definition = tuple[Expression, Expression]  # a left side, and what it equals
Values = Mapping[Expression, Expression]
_OPERATIONS_WORTH_FACTORING = 1000


class SumLetter(sympy.Symbol):  # type: ignore[misc]
    """A letter for a sum, such as G. A factor reads best with this letter's term positive."""


def to_sympy(value: Scalar) -> Expression:
    """An exact scalar in SymPy."""
    return sympy.S(published(value))


def evaluated(expression: Expression, values: Values) -> Expression:
    """The expression with these values in place of its symbols."""
    symbols_of = cache(lambda part: tuple(part.free_symbols))
    known: dict[tuple[Expression | None, ...], Expression] = {}

    def at(part: Expression, values: Values) -> Expression:
        if not part.args:
            return values.get(part, part)
        if isinstance(part, sympy.Sum | sympy.Product | sympy.Lambda):
            if (key := (part, *map(values.get, symbols_of(part)))) not in known:
                is_range = not isinstance(part, sympy.Lambda)
                known[key] = over(part, part.limits, values) if is_range else renamed(part, values)
            return known[key]
        if isinstance(part, sympy.Piecewise):  # a branch that is not taken may be undefined
            branches = []
            for branch, condition in part.args:
                if (truth := at(condition, values)) is not sympy.false:
                    branches.append((at(branch, values), truth))
                if truth is sympy.true:
                    break
            return sympy.Piecewise(*branches)
        parts = [at(x, values) for x in part.args]
        if part.is_Mul and any(
            y == 0 and isinstance(x, sympy.Heaviside) for x, y in zip(part.args, parts)
        ):
            return sympy.S.Zero
        if isinstance(part, sympy.Min | sympy.Max) and all(x.is_Rational for x in parts):
            return min(parts) if isinstance(part, sympy.Min) else max(parts)
        return part if all(a is b for a, b in zip(parts, part.args)) else part.func(*parts)

    def renamed(function: Expression, values: Values) -> Expression:
        """The function, with a variable that differs from all the symbols that are put in."""
        (old,) = function.variables
        taken = {y.name for x in function.free_symbols for y in values.get(x, x).free_symbols}
        names = (f"{old.name}{k or ''}" for k in count())
        new = sympy.Symbol(next(x for x in names if x not in taken), positive=True)
        return sympy.Lambda(new, at(function.expr, {**values, old: new}))

    def over(call: Expression, limits: Sequence[sympy.Tuple], values: Values) -> Expression:
        check_time()
        if not limits:
            return at(call.function, values)
        *inner, (index, *ends) = limits
        low, high = (at(end, values) for end in ends)
        if not (low.is_Integer and high.is_Integer):
            return call.func(over(call, inner, {**values, index: index}), (index, low, high))
        parts = (over(call, inner, {**values, index: sympy.S(k)}) for k in range(low, high + 1))
        return (sympy.Add if isinstance(call, sympy.Sum) else sympy.Mul)(*parts)

    return at(expression, values)


def in_lowest_terms(value: Expression) -> Expression:
    """The value factored, if it is a rational function and is not very long."""
    if sympy.count_ops(value) > _OPERATIONS_WORTH_FACTORING:
        return value
    try:
        return to_sympy(reading.scalar(value))
    except QexactError:
        return value


def line(value: Expression, x: Expression) -> tuple[Expression, Expression] | None:
    """The slope and the value at 0, if the value is linear in x."""
    if not value.is_polynomial(x) or (slope := value.diff(x)).has(x):
        return None
    return slope, value.xreplace({x: sympy.S.Zero})


def rounded_up(quotient: Expression) -> Expression:
    """The ceiling of a whole number over a positive integer, written with a floor."""
    top, bottom = sympy.fraction(sympy.together(quotient))
    return (
        quotient
        if quotient.is_integer
        else sympy.floor(sympy.together((top + bottom - 1) / bottom))
    )
