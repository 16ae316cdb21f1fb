"""Expression trees as rational functions, so that FLINT can cancel and factor them.

A part that is not rational, such as min(n, C) or f(n + 1), is an atom: a variable of its own,
which it shares with every part of the same form. Wherever a tree is defined, the denominator of
its function in lowest terms is not zero, and the two have the same value.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress

from flint import fmpq, fmpz

from qexact.errors import InputError
from qexact.expressions import reading
from qexact.expressions.evaluation import evaluate
from qexact.expressions.tree import Node, Operator
from qexact.numbers import scalars
from qexact.numbers.rational_functions import Polynomial, RationalFunction, factorisation
from qexact.numbers.scalars import ONE, ZERO, Scalar, names_in, simplest
from qexact.prover import trees

_HIGHEST_POWER = 100
_MOST_TERMS = 5000  # a power that would have more is an atom
_LARGEST_WORKED_OUT = 64
_WORKED_OUT = ("min", "max", "floor", "factorial", "binomial")


def irreducible_factors(value: Scalar) -> Iterator[tuple[Scalar, int]]:
    """The irreducible factors of a value, each with its power, but not its constant factor."""
    if isinstance(value, RationalFunction):
        for part, side in ((value.numerator, 1), (value.denominator, -1)):
            for factor, power in factorisation(part)[1]:
                yield RationalFunction(value.names, factor), side * int(power)


def substituted(value: Scalar, name: str, other: Scalar) -> Scalar:
    """The value with `other` in place of one variable."""
    if not isinstance(value, RationalFunction) or name not in names_in(value):
        return value
    x = value.numerator.context().gen(value.names.index(name))

    def composed(polynomial: Polynomial) -> Scalar:
        found, power = ZERO, ONE
        while not polynomial.is_zero():
            polynomial, coefficient = divmod(polynomial, x)
            found, power = found + RationalFunction(value.names, coefficient) * power, power * other
        return found

    return simplest(composed(value.numerator) / composed(value.denominator))


def _is_small_number(tree: Node) -> bool:
    return tree.operator == "number" and abs(tree.operands[0]) <= _LARGEST_WORKED_OUT


class Algebra:
    """It turns trees into rational functions and back. `atoms` has the tree of each atom."""

    def __init__(self) -> None:
        self.atoms: dict[str, Node] = {}
        self._names: dict[str, str] = {}
        self._values: dict[Node, Scalar] = {}

    def value(self, tree: Node) -> Scalar:
        """The tree as a rational function of its names and atoms, in lowest terms."""
        if tree not in self._values:
            try:
                self._values[tree] = simplest(self._value(tree))
            except ZeroDivisionError:  # it is defined nowhere, so any value will do
                self._values[tree] = ZERO
        return self._values[tree]

    def _value(self, tree: Node) -> Scalar:
        kind, operands = tree.operator, tree.operands
        if kind in ("number", "name"):
            return operands[0] if kind == "number" else RationalFunction.variable(operands[0])
        if kind in ("+", "*"):
            values = map(self.value, operands)
            return sum(values, ZERO) if kind == "+" else scalars.product(values)
        if kind in ("negative", "reciprocal"):
            return -self.value(operands[0]) if kind == "negative" else 1 / self.value(operands[0])
        if kind == "mod":
            return self.value(trees.remainder(*operands))
        if kind == "**" and (count := self.integer(operands[1])) is not None:
            terms = getattr(base := self.value(operands[0]), "terms", 2) - 1
            if abs(count) < _HIGHEST_POWER and math.comb(abs(count) + terms, terms) < _MOST_TERMS:
                return reading.power(base, fmpq(count))
        atom = tree.rebuilt(self.plain)
        if kind == "if" and not any(True for _ in atom.operands[0].names()):
            with suppress(InputError):
                return self.value(operands[1 if evaluate(atom.operands[0], {}) else 2])
        if kind in _WORKED_OUT and all(map(_is_small_number, atom.operands)):
            with suppress(InputError):
                return evaluate(atom, {})  # type: ignore[no-any-return]
        name = self._names.setdefault(atom.key(), f"#{len(self._names):04}")
        self.atoms[name] = atom
        return RationalFunction.variable(name)

    def integer(self, tree: Node) -> int | None:
        """The tree's value, if that is always the same whole number."""
        value = self.value(tree)
        return int(value.p) if isinstance(value, fmpq) and value.q == 1 else None

    def tree(self, value: Scalar, atoms: Mapping[str, Node] | None = None) -> Node:
        """The tree of a value, with its numerator and denominator multiplied out."""
        if not isinstance(value := simplest(value), RationalFunction):
            return Node("number", value)
        variables = [(atoms or self.atoms).get(x) or trees.name(str(x)) for x in value.names]

        def joined(operator: Operator, parts: list[Node]) -> Node:
            return parts[0] if len(parts) == 1 else Node(operator, *parts)

        def term(powers: Sequence[int], coefficient: fmpz) -> Node:
            parts = [trees.raised(x, int(n)) for x, n in zip(variables, powers) if n]
            return joined(
                "*", parts if parts and coefficient == 1 else [Node.of(fmpq(coefficient)), *parts]
            )

        top, bottom = (
            joined("+", [term(*x) for x in p.terms()]) for p in (value.numerator, value.denominator)
        )
        return top if value.denominator.is_one() else top / bottom

    def factored(self, value: Scalar) -> Node:
        """The tree of a value, as a product of irreducible factors."""
        parts = list(irreducible_factors(value))
        constant = value / scalars.product(factor**power for factor, power in parts)
        return Node("*", self.tree(constant), *(trees.raised(self.tree(f), n) for f, n in parts))

    def plain(self, tree: Node) -> Node:
        """The tree in a form that is the same for all that are equal as rational functions."""
        return tree.rebuilt(self.plain) if tree.is_condition else self.tree(self.value(tree))

    def uses(self, value: Scalar, names: Sequence[str]) -> bool:
        """Whether the value depends on any of these names, perhaps through an atom."""
        return any(trees.uses(self.atoms.get(x) or trees.name(x), names) for x in names_in(value))

    def slopes(self, tree: Node, names: Sequence[str]) -> dict[str, fmpq] | None:
        """The tree's coefficient of each name, if it is linear in them with numbers as slopes."""
        value, found = self.value(tree), {}
        for x in (x for x in names if x in names_in(value)):
            slope = self.value(tree.substituted({x: trees.name(x) + 1}) - tree)
            if not isinstance(slope, fmpq):
                return None
            found[x], value = slope, value - RationalFunction.variable(x) * slope
        return None if self.uses(value, names) else found
