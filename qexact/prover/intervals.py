"""The interval in which a birth-death chain moves until it is stopped, at every size.

The chain is stopped where a target holds, or where no move is made. The ends of the interval are
guessed from the lines that the model compares, and Z3 proves that the chain moves both ways all
over the interval and is stopped nowhere in it.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from qexact.expressions.tree import COMPARISONS, Node
from qexact.methods import GaveUp
from qexact.models.description import Description
from qexact.prover import trees
from qexact.prover.algebra import Algebra
from qexact.prover.guesses import where_not_zero
from qexact.prover.obligations import Oracle
from qexact.prover.regions import Region
from qexact.prover.trees import all_of, any_of, compared, implies

UP, DOWN = 1, -1


class End(NamedTuple):
    """The outermost state of an interval on one side, or None if there is none.

    From an exit, the next step outwards leads to a state where the chain is stopped. From any
    other end, no step outwards is made.
    """

    state: Node | None
    is_exit: bool


class Interval(NamedTuple):
    """Where the chain moves, at the values of the parameters that meet the `conditions`.

    The start lies in the interval or just beyond an exit. With `is_one_way`, every step is towards
    the one exit.
    """

    below: End
    above: End
    is_one_way: bool
    conditions: list[Node]


class BirthDeath:
    """A model with one coordinate and steps of one, which is stopped where `until` holds."""

    def __init__(self, model: Description, until: Node = trees.FALSE) -> None:
        if len(model.coordinates) != 1:
            raise GaveUp("it has more than one coordinate")
        self.model, self.until, self.region = model, until, Region(model, Algebra())
        if self.region.varying or not set(self.region.changes) <= {(UP,), (DOWN,)}:
            raise GaveUp("it has steps of more than one")
        self.name = model.coordinates[0]
        self.start = self.region.algebra.plain(self.region.start[self.name])
        self._oracle = Oracle(model, all_of([self.region.holds, self.region.starts]))
        self.x = trees.name(self.name)
        moves = any_of(self.region.is_made((side,)) for side in (UP, DOWN))
        self.is_stopped = any_of([until, Node("not", moves)])

    def at(self, tree: Node, state: Node) -> Node:
        """The tree, read at this state."""
        return tree.substituted({self.name: state})

    def shows(self, claim: Node, given: list[Node]) -> bool:
        """Whether a claim is proved from these conditions, where the start is a state."""
        return self._oracle.shows(claim, given)

    def intervals(self) -> list[Interval]:
        """Each interval that is found, but for those that hold only where another does too."""
        if self.shows(trees.FALSE, []):
            raise GaveUp("the start is no state")
        if self.shows(Node("not", self.is_stopped), []):
            raise GaveUp("no state is in the target, and none is absorbing")
        pairs = list(product(self._ends(DOWN), self._ends(UP)))
        for needs_signs in (False, True):
            found = [x for pair in pairs if (x := self._interval(*pair, needs_signs))]
            for interval in list(found):
                others = (all_of(x.conditions) for x in found if x is not interval)
                if any(self.shows(x, interval.conditions) for x in others):
                    found.remove(interval)
            if found := [x for x in found if not self._is_empty(x)]:
                return found
        raise GaveUp("the chain was not shown to move both ways over one interval")

    def _is_empty(self, interval: Interval) -> bool:
        inside = self._inside(interval.below, interval.above)
        return self.shows(Node("not", inside), interval.conditions)

    def _places(self) -> Iterator[Node]:
        """The states at and beside each line that a condition or a rate has."""
        algebra, conditions = self.region.algebra, all_of([self.region.holds, self.until])
        edges = [
            x.children[0] - x.children[1] for x in conditions.parts() if x.operator in COMPARISONS
        ]
        edges += [x for move in self.model.moves for x in self.region.edges(move)]
        edges += [x for x in conditions.parts() if x.operator == "+"]
        for edge in (y for x in edges for y in _branches(x)):
            if slope := (algebra.slopes(edge, [self.name]) or {}).get(self.name):
                root = algebra.plain(self.x - edge / Node.of(slope))
                if not trees.uses(root, self.model.positive):
                    root = root if trees.is_whole(root, self.model) else Node("floor", root)
                    yield from (algebra.plain(root + step) for step in (0, 1, -1))

    def _ends(self, side: int) -> list[End]:
        """The ends on this side that are true to their kind, whatever lies between them."""
        holds, found = self.region.holds, []
        for state in {x.key(): x for x in (*self._places(), self.start)}.values():
            beyond = state + side
            if self._is_so(self.at(self.is_stopped, beyond), self.at(holds, beyond)):
                found.append(End(state, True))
            is_shut = Node("not", self.at(self.region.is_made((side,)), state))
            if self._is_so(is_shut, self.at(holds, state)):
                found.append(End(state, False))
        return [*found, End(None, False)] if side == UP else found

    def _is_so(self, claim: Node, given: Node) -> bool:
        return self.shows(claim, [given]) and not self.shows(trees.FALSE, [given])

    def _inside(self, below: End, above: End) -> Node:
        pairs = ((below.state, self.x), (self.x, above.state))
        return all_of(compared(low, "<=", high) for low, high in pairs if low and high)

    def _interval(self, below: End, above: End, needs_signs: bool) -> Interval | None:
        """The interval between these ends, if it is proved. `needs_signs` adds conditions such as
        p < 1, by which its rates are positive at the ends."""
        if not below.is_exit and not above.is_exit:
            return None
        ends, conditions = {DOWN: below, UP: above}, []
        for side, (state, is_exit) in ends.items():
            if state is not None:
                last = state + side if is_exit else state
                conditions += [compared((last - self.start) * side, ">=")]
                conditions += self.at(self.region.holds, last).conjuncts()
        if below.state is not None and above.state is not None:
            conditions.append(compared(below.state, "<=", above.state + 1))
        if self.shows(trees.FALSE, conditions):
            return None
        is_at_start = any(end == End(self.start, False) for end in ends.values())
        for is_one_way in (False, True)[: 1 + is_at_start]:
            sides = [side for side, end in ends.items() if end.is_exit or not is_one_way]
            given = conditions + (self._signs(ends, sides) if needs_signs else [])
            claim = implies(self._inside(below, above), self._moves_freely(ends, sides))
            if self._is_so_everywhere(claim, given):
                return Interval(below, above, is_one_way, self._needed(given))
        return None

    def _is_so_everywhere(self, claim: Node, given: list[Node]) -> bool:
        """Whether the claim holds at every point, whether or not that is a state."""
        whole = implies(all_of([self.region.starts, *given]), claim)
        anywhere = whole.substituted({self.name: trees.name(f"{self.name}'")})
        return self.region.shows(anywhere) and not self.shows(trees.FALSE, given)

    def _moves_freely(self, ends: dict[int, End], sides: list[int]) -> Node:
        """That the point is a state with sound rates, and steps to just these sides."""
        claims = [self.region.holds, trees.defined(self.until, self.model), Node("not", self.until)]
        claims += [obligation.claim for obligation in self.region.is_a_chain]
        for side, (state, is_exit) in ends.items():
            is_made = self.region.is_made((side,))
            if side not in sides:
                claims.append(Node("not", is_made))
            elif state is None or is_exit:
                claims.append(is_made)
            else:
                claims.append(any_of([compared(self.x, "==", state), is_made]))
        return all_of(claims)

    def _signs(self, ends: dict[int, End], sides: list[int]) -> list[Node]:
        """That each factor of a rate is positive at the outermost states where it is used."""
        found = []
        for side, (end_side, (state, is_exit)) in product(sides, ends.items()):
            if state is None:
                continue
            last = state if is_exit or side != end_side else state - side
            for move in self.region.moves.get((side,), []):
                parts = trees.factors(where_not_zero(move.rate))
                found += [compared(self.at(factor, last), ">") for factor, _ in parts]
        return found

    def _needed(self, conditions: list[Node]) -> list[Node]:
        kept = list(conditions)
        for condition in conditions[::-1]:
            if self.shows(condition, others := [x for x in kept if x is not condition]):
                kept = others
        return kept


def _branches(tree: Node) -> Iterator[Node]:
    """The sum or difference with each operand of a min or a max in it in that one's place."""
    if tree.operator in ("min", "max"):
        yield from (y for x in tree.children for y in _branches(x))
    elif tree.operator in ("+", "negative"):
        yield from (Node(tree.operator, *x) for x in product(*map(_branches, tree.children)))
    else:
        yield tree
