"""A law under which the coordinates are independent, as in a Jackson network of any size.

A mean is split into sums and products of means over single coordinates. A condition on a sum of
coordinates is a finite convolution. Whatever else joins some of them is asked of their joint chain.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, reduce
from itertools import islice
from typing import cast

from flint import fmpq

from qexact.chains.infinite_law import MOST_LISTED, InfiniteLaw
from qexact.chains.law import Law, stability_notes
from qexact.chains.space import Observable
from qexact.errors import UnstableError
from qexact.expressions.evaluation import evaluate
from qexact.expressions.tree import Node, as_choice, indicator
from qexact.expressions.writing import text
from qexact.methods import GaveUp
from qexact.models.description import Description, State
from qexact.models.instance import Instance
from qexact.numbers.arithmetic import Arithmetic
from qexact.numbers.scalars import ONE, ZERO, Scalar, product, sign
from qexact.prover import trees
from qexact.prover.algebra import Algebra
from qexact.prover.marginals import restricted_to
from qexact.prover.summability import summable
from qexact.solvers.linear.costs import Cost

Term = list[Node]  # its factors
_MOST_TERMS = 20_000
_LONGEST_CONVOLUTION = 2_000
_NEGATED = Node.of(-1)


def _times(a: list[Term], b: list[Term]) -> list[Term]:
    if len(a) * len(b) > _MOST_TERMS:
        raise GaveUp(f"a measure has over {_MOST_TERMS:,} terms")
    return [x + y for x in a for y in b]


def _complement(terms: list[Term]) -> list[Term]:
    return [[], *([_NEGATED, *term] for term in terms)]


def _indicator_terms(condition: Node) -> list[Term]:
    kind, parts = condition.operator, condition.children
    if len(set(condition.names())) < 2 or kind not in ("and", "or", "not"):
        return [[indicator(condition)]]
    if kind == "and":
        return reduce(_times, map(_indicator_terms, parts))
    if kind == "not":
        return _complement(_indicator_terms(parts[0]))
    return _complement(reduce(_times, (_indicator_terms(Node("not", x)) for x in parts)))


def separated(tree: Node) -> list[Term]:
    """The tree as a sum of products, with as few coordinates in each factor as its form allows."""
    kind, parts = tree.operator, tree.children
    if len(set(tree.names())) < 2:
        return [[tree]]
    if kind == "+":
        return [term for part in parts for term in separated(part)]
    if kind in ("*", "negative"):
        return reduce(_times, map(separated, parts), [[] if kind == "*" else [_NEGATED]])
    if kind == "**" and (count := trees.small_integer(parts[1]) or 0) > 0:
        return reduce(_times, [separated(parts[0])] * count)
    if kind == "**" and _is_power_of_a_sum(*parts):
        powers = (Node("**", parts[0], x) for x in parts[1].children)
        return reduce(_times, map(separated, powers))
    if kind in ("min", "max") and len(parts) == 2:
        return separated(as_choice(tree))
    # A part that may be undefined must stay behind the condition that guards it.
    if kind == "if" and not any(map(_may_be_undefined, tree.parts())):
        test = _indicator_terms(parts[0])
        branches = zip((test, _complement(test)), parts[1:])
        made = (_times(x, separated(y)) for x, y in branches if trees.small_integer(y) != 0)
        return [term for terms in made for term in terms]
    return [[tree]]


def _is_power_of_a_sum(base: Node, exponent: Node) -> bool:
    """Whether this is z**(i + j), for a number z that is not 0 and whole terms i and j."""
    is_sum = exponent.operator == "+" and exponent.is_whole(set(exponent.names()))
    return is_sum and base.operator == "number" and sign(base.operands[0]) in (-1, 1)


def _may_be_undefined(node: Node) -> bool:
    if node.operator == "**":
        return (trees.small_integer(node.operands[1]) or 0) <= 0
    return node.operator in ("reciprocal", "mod", "factorial", "binomial", "product")


def _groups(term: Term) -> dict[frozenset[str], Term]:
    """The factors, gathered so that no two groups share a coordinate."""
    found: dict[frozenset[str], Term] = {}
    for factor in term:
        names = frozenset(factor.names())
        joined = [x for x in found if x & names or x == names]
        found[names.union(*joined)] = [factor, *(y for x in joined for y in found.pop(x))]
    return found


class ProductLaw(InfiniteLaw):
    """`chains` has the birth-death chain of each coordinate. `solved` gives a chain its ways."""

    def __init__(
        self, chains: Mapping[str, Description], solved: Callable[[Description], Instance]
    ) -> None:
        self.chains, self.solved, self.names = chains, solved, list(chains)
        self._joint = cache(self._joint_chain)
        self.laws = list(map(self._marginal, self.names))
        self.symbolic = any(law.symbolic for law in self.laws)

    def _marginal(self, name: str) -> Law:
        try:
            return self._joint(frozenset([name])).law
        except UnstableError:
            cause = f"the weights of its proved law have no finite sum over {name}"
            raise UnstableError(f"the model is unstable: {cause}") from None

    def _joint_chain(self, names: frozenset[str]) -> Instance:
        own = [self.chains[x] for x in self.names if x in names]
        model = replace(
            own[0],
            states=trees.all_of(x.states for x in own),
            moves=tuple(move for x in own for move in x.moves),
            start={name: first for x in own for name, first in x.start.items()},
            least={name: least for x in own for name, least in x.least.items()},
        )
        return self.solved(restricted_to(model, [x.coordinates[0] for x in own]))

    def mean(self, observable: Observable, arithmetic: Arithmetic) -> Scalar:
        known: dict[str, Scalar] = {}

        def of(names: frozenset[str], factors: Term) -> Scalar:
            tree = trees.product(sorted(factors, key=Node.key))
            if not names:
                return cast(Scalar, evaluate(tree, {}))
            if (key := tree.key()) not in known:
                part = Observable(observable.name, tree)
                found = self._convolved(factors, of, arithmetic) if len(names) > 1 else None
                if found is None:
                    found = self._joint(names).answer(lambda law: law.mean(part, arithmetic))
                known[key] = found
            return known[key]

        terms = (_groups(term).items() for term in separated(observable.tree))
        return arithmetic(sum((product(of(*x) for x in groups) for groups in terms), ZERO))

    def _convolved(
        self, factors: Term, of: Callable[[frozenset[str], Term], Scalar], arithmetic: Arithmetic
    ) -> Scalar | None:
        """The mean of a product in which one factor compares a sum of coordinates with a number."""
        joining, *others = sorted(factors, key=lambda x: -len(set(x.names())))
        if any(len(set(x.names())) > 1 for x in others) or not (line := self._line(joining)):
            return None
        slopes, values = line
        *near, far = values
        sums: list[Scalar] = [ONE]
        for name, slope in slopes.items():
            own = trees.product(x for x in others if name in x.names())
            states = [(n,) for n in range(math.ceil(len(near) / slope))]
            chances = self.laws[self.names.index(name)].probabilities(states, arithmetic)
            terms = [
                p if p == 0 else p * evaluate(own, {name: fmpq(n)}) for n, p in enumerate(chances)
            ]
            earlier, sums = sums, [ZERO] * len(near)
            for total, x in enumerate(earlier):
                for place, y in zip(range(total, len(near), slope), terms):
                    sums[place] += x * y
        rest = product(of(*x) for x in _groups(others).items()) * far if far else ZERO
        return sum((x * (value - far) for x, value in zip(sums, near) if value != far), rest)

    def _line(self, factor: Node) -> tuple[dict[str, int], list[int]] | None:
        """The whole slopes of a sum S, and an indicator at S = 0, 1, … until it is constant."""
        if factor.operator != "if" or factor.children[1:] != [trees.ONE, trees.ZERO]:
            return None
        test, names = factor.operands[0], sorted(set(factor.names()))
        is_rational = all(isinstance(x, fmpq) for x in test.numbers())
        if not is_rational or any(self.chains[x].least for x in names):
            return None
        difference = test.operands[0] - test.operands[1]
        slopes = Algebra().slopes(difference, names) or {}
        if len(slopes) < len(names) or len({a > 0 for a in slopes.values()}) > 1:
            return None
        unit = fmpq(
            1 if slopes[names[0]] > 0 else -1, math.lcm(*(int(a.q) for a in slopes.values()))
        )
        first = evaluate(difference, dict.fromkeys(names, fmpq(0)))
        if (length := max(int((-first / unit).floor()), 0) + 2) > _LONGEST_CONVOLUTION:
            return None
        sides = (Node.of(first + unit * total) for total in range(length))
        values = [int(evaluate(Node(test.operator, x, trees.ZERO), {})) for x in sides]
        return {name: int((a / unit).p) for name, a in slopes.items()}, values

    def probabilities(self, states: Sequence[Hashable], arithmetic: Arithmetic) -> Sequence[Scalar]:
        found = [ONE] * len(states)
        for law, column in zip(self.laws, zip(*cast(Sequence[State], states))):
            values = sorted(set(column))
            chances = dict(zip(values, law.probabilities([(n,) for n in values], arithmetic)))
            pairs = zip(found, map(chances.__getitem__, column))
            found = [ZERO if a == 0 or b == 0 else a * b for a, b in pairs]
        return found

    def is_unreached(self, state: Hashable) -> bool:
        return any(law.is_unreached((n,)) for law, n in zip(self.laws, cast(State, state)))

    def candidates(self) -> Iterable[State]:
        if self.symbolic:
            raise GaveUp("it needs numbers to tell which of its states are the likeliest")
        ranked = []
        for law in self.laws:
            # A state that is too unlikely for one line's own listing may still be among these.
            listed = [n for (n,) in cast(Sequence[State], law.listing())]
            states: list[State] = [
                (n,) for n in range(listed[0] - len(listed), listed[-1] + 2 * len(listed))
            ]
            chances = map(float, law.rough_probabilities(states))
            ranked.append(sorted(zip(chances, states), reverse=True))
        return islice(_by_product(ranked), MOST_LISTED)

    def notes(self) -> list[str]:
        found = map(summable, self.chains.values()) if self.symbolic else ()
        return stability_notes(dict.fromkeys(text(x) for x in found if x is not trees.TRUE))

    def cost(self, answers: int) -> Cost:
        return Cost.total(law.cost(answers) for law in self.laws)


def _by_product(ranked: list[list[tuple[float, State]]]) -> Iterator[State]:
    """The combinations of one entry from each falling list, the greatest product first."""
    heap = [(0.0, (0,) * len(ranked))]
    seen = set[State]()
    while heap:
        places = heapq.heappop(heap)[1]
        yield tuple(entries[k][1][0] for entries, k in zip(ranked, places))
        for j in (j for j, k in enumerate(places) if k + 1 < len(ranked[j])):
            if (other := (*places[:j], places[j] + 1, *places[j + 1 :])) not in seen:
                seen.add(other)
                heapq.heappush(heap, (-math.prod(x[k][0] for x, k in zip(ranked, other)), other))
