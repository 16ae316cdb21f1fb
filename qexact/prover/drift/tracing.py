"""An expression near one state, as a rational function with the conditions under which it is one.

A tree is evaluated in symbols. Each comparison is decided as it falls at the given state, and is
recorded. So at every whole point that meets the record, the tree is defined and has that value.
"""

# mypy: warn-return-any=false
# (Arithmetic on rational functions is typed as Any, since it mixes with dual numbers.)

from collections.abc import Collection, Mapping, Sequence
from functools import reduce
from operator import add, mul
from typing import NoReturn, cast

from flint import arb, fmpq

from qexact.expressions.evaluation import RELATIONS, evaluate, integer
from qexact.expressions.tree import Node
from qexact.methods import GaveUp
from qexact.numbers.rational_functions import Polynomial, RationalFunction, factorisation
from qexact.numbers.scalars import in_one_ring
from qexact.prover.drift.conditions import Condition

Scope = Mapping[str, RationalFunction]
_HIGHEST_POWER = 30
_LARGEST_EXPONENT = 100_000
_SMALL_POWER = arb(2) ** -12


def _refuse_power() -> NoReturn:
    raise GaveUp("a coordinate with no bound stands in an exponent or a factorial")


def value_at(polynomial: Polynomial, point: Sequence[fmpq]) -> fmpq:
    if all(x.q == 1 for x in point):
        return fmpq(polynomial(*(x.p for x in point)))
    total = fmpq(0)
    for powers, coefficient in polynomial.terms():
        total += reduce(mul, (x ** int(n) for x, n in zip(point, powers) if n), fmpq(coefficient))
    return total


class Ring:
    """The variables: the coordinates, the parameters that vary a little, and then the powers.

    A power stands for β^x, for a number β < 1 and a coordinate x that is `endless`. `bases` has the
    place of x and the β of each power that was met so far.
    """

    def __init__(
        self, least: Sequence[int], endless: Collection[int], varied: int, powers: int
    ) -> None:
        self.least, self.endless, self.first_power = least, endless, len(least) + varied
        symbols = [RationalFunction.variable(f"x{k:03}") for k in range(self.first_power + powers)]
        self.variables = cast(list[RationalFunction], in_one_ring(symbols))
        self.zero: RationalFunction = self.variables[0] * 0
        self.bases: list[tuple[int, fmpq]] = []


class Trace:
    """The conditions on the coordinates that are met at `point`.

    A condition on other variables is kept apart in `steady`, as a polynomial that is positive here.
    `ranges` has what is known of the powers.
    """

    def __init__(self, ring: Ring, point: Sequence[fmpq]) -> None:
        self.ring, self.zero, self.size = ring, ring.zero, len(ring.least)
        self.point = [*point, *[fmpq(0)] * (len(ring.variables) - len(point))]
        self.conditions: dict[str, Condition] = {}
        self.steady: list[Polynomial] = []
        self.ranges: dict[int, Condition] = {}

    def record(self, condition: Condition) -> None:
        if not condition.polynomial.is_constant():
            self.conditions.setdefault(condition.smt, condition)

    def _varies(self, polynomial: Polynomial) -> bool:
        return any(degree > 0 for degree in polynomial.degrees()[self.size :])

    def _sign_of_factor(self, factor: Polynomial) -> int:
        value = value_at(factor, self.point)
        side = (value > 0) - (value < 0)
        if any(factor == self.ring.variables[k].numerator for k in self.ranges):
            return 1
        if self._varies(factor):
            self.steady.append(factor * side)
        else:
            self.record(
                Condition.not_negative(factor * side - 1) if side else Condition(factor, "=")
            )
        return side

    def sign(self, value: RationalFunction) -> int:
        """The sign of the value. That of its denominator is on record since it was formed."""
        constant, factors = factorisation(value.numerator)
        side = (constant > 0) - (constant < 0)
        for factor, power in factors:
            side = side and side * self._sign_of_factor(factor) ** int(power)
        return int(side if value_at(value.denominator, self.point) > 0 else -side)

    def _is_not_negative(self, value: RationalFunction) -> bool:
        """For a linear value this makes two cases where its sign would make three."""
        top = value.numerator
        if top.total_degree() != 1 or not value.denominator.is_constant() or self._varies(top):
            return self.sign(value) >= 0
        holds = value_at(top, self.point) >= 0
        self.record(Condition.not_negative(top if holds else -top - 1))
        return holds

    def holds(self, tree: Node, scope: Scope) -> bool:
        """The truth of a condition here. Each comparison that it needs is recorded."""
        return tree.holds(lambda comparison: self._comparison_holds(comparison, scope))

    def _comparison_holds(self, tree: Node, scope: Scope) -> bool:
        kind, operands = tree.operator, tree.operands
        difference = self.value(operands[0], scope) - self.value(operands[1], scope)
        if kind in ("==", "!="):
            return bool(RELATIONS[kind](self.sign(difference), 0))
        is_weak = self._is_not_negative(difference if kind in (">=", "<") else -difference)
        return is_weak == (kind in (">=", "<="))

    def value(self, tree: Node, scope: Scope) -> RationalFunction:
        kind, operands = tree.operator, tree.operands
        if kind == "name":
            return scope[operands[0]]
        if kind == "number" and isinstance(operands[0], fmpq):
            return self.zero + operands[0]
        if kind == "if":
            return self.value(operands[1 if self.holds(operands[0], scope) else 2], scope)
        if kind in ("number", "function"):
            raise GaveUp("it needs numbers in place of symbols and functions")
        if kind == "product":
            term, index, *ends = operands
            first, last = (integer(self.fixed(self.value(x, scope)), "an end") for x in ends)
            terms = ({**scope, index: self.zero + m} for m in range(first, last + 1))
            return reduce(mul, (self.value(term, inner) for inner in terms), self.zero + 1)
        return self._applied(tree, [self.value(x, scope) for x in operands])

    def _applied(self, tree: Node, parts: list[RationalFunction]) -> RationalFunction:
        kind, first = tree.operator, parts[0]
        if kind in ("+", "*"):
            return reduce(add if kind == "+" else mul, parts)
        if kind in ("min", "max"):
            side = 1 if kind == "max" else -1
            return reduce(lambda a, b: a if self._is_not_negative((a - b) * side) else b, parts)
        if kind == "negative":
            return -first
        if kind == "reciprocal":
            return self._inverse(first)
        if kind == "floor":
            return self.floor(first)
        if kind == "mod":
            return first - parts[1] * self.floor(first * self._inverse(parts[1]))
        counts = parts if kind == "factorial" else parts[1:]
        if any(x.numerator.degrees()[k] > 0 for x in counts for k in self.ring.endless):
            return self._power(*parts) if kind == "**" else _refuse_power()
        if kind in ("**", "binomial"):
            count = self.fixed(parts[1])
            if count.q == 1 and kind == "**" and abs(count) <= _HIGHEST_POWER:
                return (first if count >= 0 else self._inverse(first)) ** abs(int(count.p))
            if count.q == 1 and kind == "binomial" and 0 <= count <= _HIGHEST_POWER:
                terms = ((first - m) / (m + 1) for m in range(int(count.p)))
                return reduce(mul, terms, self.zero + 1)
        numbers = (Node.of(self.fixed(x)) for x in parts)
        return self.value(Node("number", evaluate(Node(kind, *numbers), {})), {})

    def _power(self, base: RationalFunction, exponent: RationalFunction) -> RationalFunction:
        """b^(a·x + c), by the variable for β^x. Of that, only a bound is known on each cell."""
        ring, number = self.ring, base.constant()
        k = next(k for k in ring.endless if exponent.numerator.degrees()[k] > 0)
        slope = (
            self.zero + RationalFunction(base.names, exponent.numerator.derivative(k))
        ).constant()
        if not (number and number > 0 and slope and exponent.denominator.is_one()):
            _refuse_power()
        rest = (exponent - ring.variables[k] * slope).constant()
        if rest is None or max(abs(rest), abs(slope), abs(self.point[k])) > _LARGEST_EXPONENT:
            _refuse_power()
        factor, ratio = number ** int(rest.p), number ** int(slope.p)
        if ratio == 1:
            return self.zero + factor
        if (key := (k, beta := min(ratio, 1 / ratio))) not in ring.bases:
            ring.bases.append(key)
        if (place := ring.first_power + ring.bases.index(key)) >= len(ring.variables):
            _refuse_power()
        far = max(
            int((_SMALL_POWER.log() / arb(beta).log()).upper().ceil().fmpq()), ring.least[k] + 1
        )
        is_far = self._is_not_negative(ring.variables[k] - far)
        # At its least value x is a number in its own cell, so here it is above that.
        most = _SMALL_POWER.fmpq() if is_far else beta ** (ring.least[k] + 1)
        self.point[place] = beta ** int(self.point[k].p)
        self.ranges[place] = Condition((most - ring.variables[place]).numerator, ">=")
        return ring.variables[place] ** (1 if ratio < 1 else -1) * factor

    def _inverse(self, value: RationalFunction) -> RationalFunction:
        if not self.sign(value):
            raise ZeroDivisionError
        return value**-1

    def fixed(self, value: RationalFunction) -> fmpq:
        """The number that the value is here, on the condition that it stays so."""
        number = value_at(value.numerator, self.point) / value_at(value.denominator, self.point)
        self.sign(value - number)
        return number

    def floor(self, value: RationalFunction) -> RationalFunction:
        top, bottom = value.numerator, value.denominator
        if not bottom.is_constant() or self._varies(top):
            whole = (value_at(top, self.point) / value_at(bottom, self.point)).floor()
            self._is_not_negative(value - whole)
            self._is_not_negative(value - whole - 1)
            return self.zero + whole
        modulus = int(bottom.leading_coefficient())
        remainder = int(value_at(top, self.point).p % modulus)
        if modulus > 1:
            self.record(Condition(top - remainder, "mod", modulus))
        return value - fmpq(remainder, modulus)
