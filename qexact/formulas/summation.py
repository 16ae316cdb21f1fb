"""Sums over all states of a model, as nested sums with limits in its sizes.

The states are cut into pieces on which only linear bounds hold. Coordinates that no bound or factor
ties together are summed apart, and the rest are eliminated one by one, as by Fourier and Motzkin.
Where an inner sum then has no closed form, the states are grouped by their total instead.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice, product
from typing import NamedTuple

import sympy
from sympy import Add, Max, Min, Mul, S

from qexact import limits
from qexact.expressions.tree import Node, Operator
from qexact.formulas.branches import comparisons
from qexact.formulas.facts import Facts
from qexact.formulas.products import TERMS_WRITTEN_OUT, only_if
from qexact.formulas.series import Summer
from qexact.formulas.substitution import Condition, Expression, line, rounded_up
from qexact.formulas.translation import Translation
from qexact.methods import GaveUp
from qexact.prover import trees

_OPPOSITES: dict[Operator, Operator] = {
    "<": ">=",
    "<=": ">",
    ">": "<=",
    ">=": "<",
    "==": "!=",
    "!=": "==",
}


class Piece(NamedTuple):
    """The points at which `others` holds and each of the integers `bounds` is at least 0."""

    bounds: frozenset[Expression]
    others: Condition = sympy.true

    def __and__(self, other: "Piece") -> "Piece":
        return Piece(self.bounds | other.bounds, self.others & other.others)


def conjunctions(condition: Node, truth: bool = True) -> Iterator[list[Node]]:
    """Lists of comparisons, of which just one holds wherever the condition has that truth."""
    kind, operands = condition.operator, condition.operands
    if kind == "not":
        yield from conjunctions(operands[0], not truth)
    elif kind in ("and", "or") and truth == (kind == "and"):
        yield from _combined(conjunctions(x, truth) for x in operands)
    elif kind in ("and", "or"):
        for k, deciding in enumerate(operands):
            earlier = (conjunctions(x, not truth) for x in operands[:k])
            yield from _combined([*earlier, conjunctions(deciding, truth)])
    elif kind == "whole":
        yield [condition if truth else Node("not", condition)]
    else:
        kind = kind if truth else _OPPOSITES[kind]
        kinds: list[Operator] = ["<", ">"] if kind == "!=" else [kind]
        yield from ([Node(x, *operands)] for x in kinds)


def _combined(choices: Iterable[Iterable[list[Node]]]) -> Iterator[list[Node]]:
    found = list(islice(product(*choices), limits.TERMS.most + 1))
    limits.TERMS.check(len(found))
    return ([x for part in parts for x in part] for parts in found)


def terms(tree: Node) -> Iterator[tuple[list[Node], Node]]:
    """Values whose sum is the tree, each with the comparisons under which it counts."""
    kind, operands = tree.operator, tree.operands
    if kind == "if":
        for truth, branch in ((True, operands[1]), (False, operands[2])):
            for inner, value in terms(branch):
                yield from (([*outer, *inner], value) for outer in conjunctions(operands[0], truth))
    elif kind == "+":
        yield from (term for operand in operands for term in terms(operand))
    elif kind in ("*", "negative") and any(x.operator == "if" for x in tree.parts()):
        for parts in product(*map(terms, operands)):
            yield [x for where, _ in parts for x in where], Node(kind, *(x for _, x in parts))
    elif trees.small_integer(tree) != 0:
        yield [], tree


def _sorted(values: Iterable[Expression]) -> list[Expression]:
    return sorted(values, key=sympy.default_sort_key)


class Summation:
    """Sums over pieces of one model's states. `summer` closes the sum over each coordinate."""

    def __init__(self, translation: Translation, summer: Summer) -> None:
        self.translated, self.summer, region = translation, summer, translation.region
        self.coordinates = translation.coordinates
        self.facts = Facts(translation.conditions(region.model.assume, region.given))
        self.known: dict[tuple[Piece, Expression], Expression] = {}

    def piece(self, conditions: Iterable[Node]) -> Piece:
        """The piece on which all the comparisons hold."""
        bounds, others = set(), sympy.true
        for comparison in conditions:
            if comparison.operator in _OPPOSITES:
                a, b = map(self.translated, comparison.operands)
                gap = sympy.expand(b - a if "<" in comparison.operator else a - b)
                if self._is_linear(gap := gap.as_content_primitive()[1]):
                    is_strict = "=" not in comparison.operator
                    bounds |= {gap, -gap} if comparison.operator == "==" else {gap - int(is_strict)}
                    continue
            others &= self.translated(comparison)
        return Piece(frozenset(bounds), others)

    def _is_linear(self, gap: Expression) -> bool:
        lines = (line(gap, x) for x in self.coordinates)
        parts = sympy.preorder_traversal(gap)
        is_plain = all(x.is_Atom or isinstance(x, Add | Mul | sympy.Pow | Min | Max) for x in parts)
        return bool(is_plain and gap.is_integer and all(x and x[0].is_Integer for x in lines))

    def follows(self, bound: Expression, given: Iterable[Expression]) -> bool:
        """Whether the bound is shown to be at least 0 where the given ones are."""
        if bound.is_nonnegative or bound in (given := list(given)):
            return True
        facts = self._facts(given)
        return facts.are_contradictory if bound.is_negative else facts.shows(bound >= 0)

    def _facts(self, bounds: Iterable[Expression]) -> Facts:
        return self.facts.given(*(x >= 0 for x in bounds))

    def needed(
        self, bounds: Iterable[Expression], given: Iterable[Expression] = ()
    ) -> list[Expression]:
        """The bounds, less those that follow from the others and the given ones."""
        kept = _sorted(set(bounds))
        for bound in kept[::-1]:
            if self.follows(bound, [*given, *(others := [x for x in kept if x != bound])]):
                kept = others
        return kept

    def matters(self, bound: Expression, term: Expression, piece: Piece) -> bool:
        """Whether the bound may keep out a point of the piece at which the term is not zero."""
        x = next((x for x in self.coordinates if abs(bound.coeff(x)) == 1), None)
        if x is None or not term.is_polynomial(x) or not self.follows(bound + 1, piece.bounds):
            return True
        return bool(sympy.expand(term.subs(x, x - (bound + 1) / bound.coeff(x))) != 0)

    def apart(
        self, piece: Piece, term: Expression
    ) -> Iterator[tuple[list[Expression], Piece, Expression]]:
        """The coordinates that must be summed together, with their bounds and their factors."""
        factors = (
            Mul.make_args(term) if piece.others is sympy.true else [only_if(piece.others, term)]
        )
        groups = [{x} for x in self.coordinates]
        for part in (*piece.bounds, *factors):
            tied = [group for group in groups if group & part.free_symbols]
            groups = [x for x in groups if x not in tied] + ([set().union(*tied)] if tied else [])
        for group in [set(), *sorted(groups, key=lambda x: min(map(self.coordinates.index, x)))]:

            def belongs(part: Expression) -> bool:
                used = part.free_symbols.intersection(self.coordinates)
                return bool(used & group) if group else not used  # noqa: B023

            own = Piece(frozenset(filter(belongs, piece.bounds)))
            yield [x for x in self.coordinates if x in group], own, Mul(*filter(belongs, factors))

    def over(self, piece: Piece, term: Expression) -> Expression:
        """The sum of the term over the piece."""
        if term == 0 or self.follows(S.NegativeOne, piece.bounds):
            return S.Zero
        found, sizes = S.One, []
        for names, own, factor in self.apart(piece, term):
            if not names:
                found, sizes = found * factor, self.needed(own.bounds)
            else:
                found *= self.together(names, own, factor)
        return only_if(sympy.And(*map(at_least_zero, sizes)), found)

    def together(self, names: list[Expression], piece: Piece, term: Expression) -> Expression:
        """The sum over one group of coordinates, which is worked out only once."""
        key = Piece(piece.bounds | set(names)), term
        if key not in self.known:
            self.known[key] = self._nested(names, self.needed(piece.bounds), term)
        return self.known[key]

    def _nested(
        self, names: list[Expression], bounds: list[Expression], term: Expression
    ) -> Expression:
        """The sum over these coordinates. One that cannot be negative is also at least 0."""
        if not names:
            return only_if(sympy.And(*map(at_least_zero, self.needed(bounds))), term)
        for x, bound in product(names[::-1], bounds):
            if abs(bound.coeff(x)) == 1 and self.follows(-bound, bounds):
                return self._fixed(names, bounds, term, x, x - bound / bound.coeff(x))
        for x in (x for x in names[::-1] if x.is_nonnegative):
            few = range(TERMS_WRITTEN_OUT if len(names) > 1 and self.summer.closes else 1)
            if self.follows(few[-1] - x, bounds):
                return Add(*(self._fixed(names, bounds, term, x, S(k)) for k in few))
        if len(names) > 1 and self.summer.closes:
            with suppress(GaveUp):
                return self._eliminated(names, bounds, term)
            return self._by_total(names, bounds, term)
        return self._eliminated(names, bounds, term)

    def _by_total(
        self, names: list[Expression], bounds: list[Expression], term: Expression
    ) -> Expression:
        """The sum over the total of the coordinates, and within that over its parts."""
        *parts, last = names
        if not all(x.is_nonnegative for x in names) or self.translated.total in names:
            raise GaveUp("an inner sum has no closed form that holds at all values")
        rest = {last: self.translated.total - Add(*parts)}
        bounds = [sympy.expand(bound.xreplace(rest)) for bound in (*bounds, last)]
        return self._nested(
            [self.translated.total, *parts], self.needed(bounds), term.xreplace(rest)
        )

    def _eliminated(
        self, names: list[Expression], bounds: list[Expression], term: Expression
    ) -> Expression:
        """The sum with one coordinate innermost, the last of those that have the least slopes."""
        slopes = {x: [bound.coeff(x) for bound in bounds] for x in names}
        x = min(names[::-1], key=lambda x: max([1, *map(abs, slopes[x])]))
        outer, rest = [y for y in names if y != x], [b for b in bounds if not b.has(x)]
        edges = [(a, sympy.expand(x - b / a)) for a, b in zip(slopes[x], bounds) if a]
        lows, highs = ([e for a, e in edges if a * side > 0] for side in (1, -1))
        lows += [S.Zero] if x.is_nonnegative else []
        if not lows:
            raise GaveUp(f"no linear bound keeps {x} from below")
        for low, high in product(lows, highs):
            room = sympy.expand(high - low)
            # Where the sizes may make it just empty, a sum is still 0 by every convention.
            is_simple = room.is_integer and not room.has(*self.coordinates, *names)
            if not (is_simple and self.follows(room + 1, rest)):
                rest.append(room.as_content_primitive()[1])
        low = Max(*(rounded_up(-e) for e in self._least([-e for e in lows], rest)))
        high = _floor_of_least(self._least(highs, rest)) if highs else sympy.oo
        inner = self.summer(term, x, low, high, self._facts(rest), frozenset(outer))
        special = (y for y in comparisons(inner) if not y.has(*outer))
        if (
            outer
            and self.summer.closes
            and (inner.has(sympy.Sum) or any(y.is_Equality for y in special))
        ):
            raise GaveUp("an inner sum has no closed form that holds at all values")
        return self._nested(outer, self.needed(rest), inner)

    def _fixed(
        self,
        names: list[Expression],
        bounds: list[Expression],
        term: Expression,
        x: Expression,
        value: Expression,
    ) -> Expression:
        """The sum over the other coordinates, where x has this value."""
        value = sympy.expand(value)
        own = [x] if x.is_nonnegative else []
        rest = [sympy.expand(bound.xreplace({x: value})) for bound in (*own, *bounds)]
        if self.follows(S.NegativeOne, rest):
            return S.Zero
        return self._nested([y for y in names if y != x], self.needed(rest), term.subs(x, value))

    def _least(self, values: list[Expression], given: list[Expression]) -> list[Expression]:
        """The values, less those that are never the only least."""
        kept = _sorted(set(values))
        for value in kept[::-1]:
            if any(self.follows(value - other, given) for other in kept if other != value):
                kept.remove(value)
        return kept


def _floor_of_least(values: list[Expression]) -> Expression:
    return Min(*(x if x.is_integer else sympy.floor(sympy.together(x)) for x in values))


def at_least_zero(bound: Expression) -> Condition:
    """The condition that the bound is at least 0, written with no negative term."""
    taken = Add(*(x for x in Add.make_args(bound) if x.could_extract_minus_sign()))
    return sympy.Le(-taken, bound - taken)
