"""A law over infinitely many states, whose likeliest ones stand for it in a table or picture."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from decimal import ROUND_CEILING, Context
from functools import cached_property
from heapq import heappop, heappush, heappushpop

from flint import arb, ctx

from qexact.chains.law import Law

MOST_LISTED = 1_000
LEFT_UNLISTED = 1e-6
UNUSED_BITS = 36  # of the working precision, which has 48 more than the digits need
_BITS = 80

State = tuple[int, ...]


def likeliest(chances: Sequence[arb]) -> tuple[list[int], arb]:
    """The places of the chances to list, greatest first, and what those chances leave of 1."""
    listed, left = [], arb(1)
    for k in sorted(range(len(chances)), key=lambda k: -float(chances[k]))[:MOST_LISTED]:
        if left < LEFT_UNLISTED or not chances[k] > 0:
            break
        listed.append(k)
        left -= chances[k]
    return listed, left


def climbed(law: Law, start: State, neighbours: Callable[[State], Iterable[State]]) -> list[State]:
    """The states around the one peak of a law, by a best-first search from `start`."""
    seen, left = {start}, arb(1)
    frontier: list[tuple[arb, State]] = [(-law.rough_probabilities([start])[0].mid(), start)]
    best: list[tuple[arb, State]] = []
    while frontier and not left < LEFT_UNLISTED:
        key, state = heappop(frontier)
        if len(best) < MOST_LISTED:
            heappush(best, (-key, state))
        elif heappushpop(best, (-key, state))[1] == state:
            break
        left += key
        new = [x for x in dict.fromkeys(neighbours(state)) if x not in seen]
        seen.update(new)
        for chance, other in zip(law.rough_probabilities(new) if new else (), new):
            heappush(frontier, (-chance.mid(), other))
    return [state for _, state in best]


def note_of_the_rest(count: int, left: arb) -> str:
    """What to say of the states that are not listed, whose probability is at most `left`."""
    bound = Context(2, ROUND_CEILING).create_decimal(
        (left.abs_upper() * 1.001).str(9, radius=False)
    )
    rest = f"the others together have a probability of at most {bound:g}"
    return f"These are the {count:,} likeliest of infinitely many states; {rest}."


class InfiniteLaw(Law):
    """A law that lists its likeliest states, and then notes how much is left."""

    @abstractmethod
    def candidates(self) -> Iterable[State]:
        """Up to a few times `MOST_LISTED` states, among which the likeliest are."""

    @cached_property
    def _likeliest(self) -> tuple[list[State], arb]:
        with ctx.workprec(_BITS):
            states = list(self.candidates())
            listed, left = likeliest(self.rough_probabilities(states))
        return sorted(states[k] for k in listed), left

    def listing_notes(self) -> list[str]:
        states, left = self._likeliest
        return [note_of_the_rest(len(states), left)]

    def listing(self) -> Sequence[Hashable]:
        return self._likeliest[0]
