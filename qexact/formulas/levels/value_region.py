"""The values at which a model is stable, and the signs that Z3 proves for all of them."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress

import z3
from flint import fmpq

from qexact.errors import QexactError
from qexact.expressions.evaluation import RELATIONS, evaluate
from qexact.expressions.tree import Node
from qexact.methods import GaveUp
from qexact.numbers.rational_functions import RationalFunction, all_names, factorisation
from qexact.numbers.scalars import Scalar, sign, simplest
from qexact.prover.obligations import check

_EFFORT = 3_000_000  # of Z3 on one question, in its own units, which no clock affects


def _is_linear(value: Scalar) -> bool:
    """Whether the value has the sign of a linear function, at all positive values."""
    if not isinstance(value := simplest(value), RationalFunction):
        return True
    factors = factorisation(value.numerator * value.denominator)[1]
    signed = [(x, k) for x, k in factors if RationalFunction(value.names, x).sign() is None]
    return sum(x.total_degree() * k for x, k in signed) <= 1


class ValueRegion:
    """The positive values of the symbols at which some conditions hold.

    It `is_convex` if each of those is a linear inequality or equation.
    """

    def __init__(self, positive: Sequence[Scalar], assumed: Node, values: Mapping[str, Scalar]):
        self._values = values
        self._symbols = {str(x): z3.Real(str(x)) for x in all_names([*positive, *values.values()])}
        self._known = [self._signed(x) > 0 for x in positive]
        self.is_convex = all(map(_is_linear, positive))
        for part in assumed.conjuncts():
            with suppress(QexactError, KeyError, ZeroDivisionError):  # less is known, then
                self._known.append(self._condition(part))

    def _signed(self, value: Scalar) -> z3.ArithRef:
        """A polynomial with the sign of the value, without factors that are plainly positive."""
        if not isinstance(value := simplest(value), RationalFunction):
            return z3.RealVal(sign(value))
        content, factors = factorisation(value.numerator * value.denominator)
        found = z3.RealVal(1 if content > 0 else -1)
        for factor, power in factors:
            if RationalFunction(value.names, factor).sign() != 1:
                symbols = [self._symbols.setdefault(x, z3.Real(str(x))) for x in value.names]
                terms = (
                    math.prod((x for x, n in zip(symbols, powers) for _ in range(n)), start=int(c))
                    for powers, c in factor.terms()
                )
                found *= math.prod([z3.Sum(*terms)] * (2 - power % 2))
        return found

    def _condition(self, tree: Node) -> z3.BoolRef:
        if tree.operator in RELATIONS:
            difference = evaluate(tree.children[0] - tree.children[1], self._values)
            self.is_convex &= tree.operator != "!=" and _is_linear(difference)
            return RELATIONS[tree.operator](self._signed(difference), 0)
        self.is_convex = False
        join = {"and": z3.And, "or": z3.Or, "not": z3.Not}[tree.operator]
        return join(*map(self._condition, tree.children))

    def _solver(self, *more: z3.BoolRef) -> z3.Solver:
        solver = z3.SolverFor("QF_NRA")
        solver.set("rlimit", _EFFORT)
        solver.add(*self._known, *more, *(x > 0 for x in self._symbols.values()))
        return solver

    def shows_positive(self, value: Scalar, or_zero: bool = False) -> bool:
        """Whether the value is proved to be positive throughout, or else never to be negative."""
        if (side := sign(value)) is not None:
            return side == 1 or (or_zero and side == 0)
        fails = self._signed(value) < 0 if or_zero else self._signed(value) <= 0
        return bool(check(self._solver(fails)) == z3.unsat)

    def sign(self, value: Scalar) -> int | None:
        """1 or −1, if the value is proved to have that sign throughout."""
        return next((side for side in (1, -1) if self.shows_positive(side * value)), None)

    def point(self) -> dict[str, Scalar]:
        """Values that lie in it or very near, and that have no simple relation to each other."""
        if check(solver := self._solver()) != z3.sat:
            raise GaveUp("no values were found at which it is stable")
        point: dict[str, Scalar] = {}
        for k, (name, symbol) in enumerate(self._symbols.items()):
            x = solver.model().eval(symbol, True)
            x = x.approx(30) if z3.is_algebraic_value(x) else x
            nudge = 1 + fmpq(3**k + 7, 2**k * 10**15)
            point[name] = fmpq(x.numerator_as_long(), x.denominator_as_long()) * nudge
        return point
