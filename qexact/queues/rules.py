"""The states and rates of the two queues, listed level by level, with no search."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from operator import add
from typing import Any, ClassVar

from qexact import limits
from qexact.chains.space import StateSpace
from qexact.display.table import label
from qexact.errors import InputError
from qexact.models.description import State, shifted
from qexact.numbers.arithmetic import BALLS, Arithmetic
from qexact.numbers.scalars import Scalar, shares
from qexact.progress import track
from qexact.queues import descriptions
from qexact.queues.parameters import Parameters, read_state
from qexact.solvers.graph import Rates
from qexact.solvers.linear.costs import FEW_STATES, Shape, refinement_bytes
from qexact.solvers.linear.linear_methods import Hints
from qexact.solvers.linear.sensitivity import Sensitivity
from qexact.solvers.linear.solver import Solver

Moves = Iterator[tuple[State, Scalar]]


def departure_rate(
    count: Any, n: Any, servers: Any, service: Any, reneging: Any, maximum: Callable[..., Any] = max
) -> Any:
    """In the paper's chain, the rate at which a class falls when `count` of the n are of it.

    Each customer is in service with probability C / max(n, C), and otherwise in line. The
    arguments may be numbers or any kind of expression, so chains, formulas and proofs all
    take the rate from here.
    """
    crowd = maximum(n, servers)
    return (service * servers + reneging * (crowd - servers)) * count / crowd


class Rules:
    """A chain whose states are listed level by level, a level being those with one n."""

    in_line_coordinates: ClassVar[int]  # how many coordinates a state has beyond one a class

    def __init__(self, queue: Parameters) -> None:
        self.queue = queue

    def file(self, reneges: bool) -> descriptions.Keys:
        """The queue in the keys of a model file."""
        raise NotImplementedError

    def coordinates(self) -> list[str]:
        """The names that a state's numbers have in that file."""
        raise NotImplementedError

    def reneging(self, reneges: bool) -> tuple[Scalar, ...]:
        """The rates of reneging that can differ from each other."""
        return self.queue.reneging if reneges else ()

    @staticmethod
    def reneging_rates(classes: int) -> int:
        """How many different rates of reneging that many classes can have."""
        return classes

    def state(self, given: tuple[object, ...]) -> State:
        """The state that a user means by its counts, or by one tuple of them."""
        return read_state(given, self.queue.classes, self.queue.capacity)

    def with_counts(self, state: State) -> State:
        """The number of each class in the system, where the state has the product form."""
        return state

    def has_product_form(self, of_states: bool = False) -> bool:
        """With room to wait, whether its measures follow from a product form, or even its law."""
        raise NotImplementedError

    def level(self, n: int) -> Iterator[State]:
        """The states with n customers, in lexicographic order."""
        raise NotImplementedError

    def moves(self, state: State) -> Moves:
        """Each state that one move leads to from this one, with its rate."""
        raise NotImplementedError

    @staticmethod
    def line_shares(queue: Parameters) -> list[Scalar]:
        """Each class's share of those who wait, where the law of n alone decides it."""
        raise NotImplementedError

    def widest(self) -> int:
        """The greatest number of customers whose classes a state records."""
        raise NotImplementedError

    @cached_property
    def width(self) -> int:
        """The number of states in the top level."""
        return math.comb(self.widest() + len(self.queue.arriving) - 1, self.widest())

    def below(self, n: int) -> int:
        """The number of states in the levels below this one."""
        mixed, classes = min(n, self.widest()), len(self.queue.arriving)
        return math.comb(mixed + classes - 1, classes) + (n - mixed) * self.width

    @cached_property
    def size(self) -> int:
        return self.below(self.queue.room + 1)

    @property
    def shape(self) -> Shape:
        classes, mixed = len(self.queue.arriving), self.widest()
        handovers = classes * (classes - 1) * (self.below(mixed) - self.below(mixed - 1))
        in_line = (self.queue.room - mixed) * (handovers + 2 * self.width)
        return Shape(self.size, 2 * classes * self.below(mixed) + in_line, self.width)

    def _check_size(self) -> None:
        limits.STATES.check(self.size)
        limits.CELLS.check(self.size * self.queue.classes // 10)

    @cached_property
    def states(self) -> list[State]:
        self._check_size()
        return [state for n in range(self.queue.room + 1) for state in self.level(n)]

    @cached_property
    def rates(self) -> Rates:
        number = {state: i for i, state in enumerate(self.states)}
        states = track(self.states, "building the chain", self.size)
        return [{number[target]: rate for target, rate in self.moves(state)} for state in states]

    def space(self) -> StateSpace:
        """The state space of the queue's model file, found without a search."""
        is_large = self.size > FEW_STATES and not self.queue.symbolic
        states = self.states
        rates = self.in_arrays()[0] if is_large else self.rates
        space = StateSpace(states, rates, coordinates=self.coordinates())
        space.classes = [list(range(self.size))]
        return space

    def in_arrays(self) -> tuple[Rates, Hints]:
        """The chain's `rates` held in arrays, and hints for the solver."""
        raise NotImplementedError

    def weights(self, arithmetic: Arithmetic) -> Sequence[Scalar]:
        """The stationary weights of `states`, up to a common factor, by the direct solve."""
        self._check_size()
        limits.MEMORY.check(refinement_bytes(self.shape, 0))
        is_large = arithmetic is BALLS and self.size > FEW_STATES
        rates, hints = self.in_arrays() if is_large else (self.rates, Hints(self.shape))
        solver = Sensitivity if self.queue.has_slopes else Solver
        return solver(rates, hints=hints).weights(arithmetic)


class Hypergeometric(Rules):
    """The paper's chain. A state is the number of each class in the system."""

    in_line_coordinates = 0

    def file(self, reneges: bool) -> descriptions.Keys:
        return descriptions.paper_chain(self.queue, self.reneging(reneges))

    def coordinates(self) -> list[str]:
        return descriptions.class_counts(self.queue.classes)

    def has_product_form(self, of_states: bool = False) -> bool:
        q = self.queue
        return len({q.reneging[k] / q.service[k] for k in q.arriving}) == 1

    @staticmethod
    def line_shares(queue: Parameters) -> list[Scalar]:
        return queue.load_shares

    def widest(self) -> int:
        return self.queue.room

    def level(self, n: int) -> Iterator[State]:
        return self.queue.mixes(n)

    def moves(self, state: State) -> Moves:
        q, n = self.queue, sum(state)
        for k in q.arriving:
            if n != q.capacity:
                yield shifted(state, k, 1), q.arrival[k]
            if state[k]:
                yield (
                    shifted(state, k, -1),
                    departure_rate(state[k], n, q.servers, q.service[k], q.reneging[k]),
                )

    def in_arrays(self) -> tuple[Rates, Hints]:
        from qexact.queues import arrays
        from qexact.solvers.sparse import Sparse

        q, counts = self.queue, arrays.mixes(self.queue, self.queue.room)
        moves = arrays.among_mixes(
            q,
            counts,
            lambda k, count, n: departure_rate(count, n, q.servers, q.service[k], q.reneging[k]),
        )
        order = arrays.plane_order(q, counts, self.width, 0)
        return Sparse.joined(self.size, moves), Hints(self.shape, order)


class FirstComeFirstServed(Rules):
    """M/H/C/N. A state is the number of each class in service, then the number waiting.

    A customer's class need not be drawn until service starts, so the line is only a count.
    """

    in_line_coordinates = 1

    def file(self, reneges: bool) -> descriptions.Keys:
        return descriptions.first_come_first_served(self.queue, self.reneging(reneges))

    def coordinates(self) -> list[str]:
        return descriptions.fcfs_coordinates(self.queue.classes)

    def reneging(self, reneges: bool) -> tuple[Scalar, ...]:
        return (self.queue.reneging[self.queue.arriving[0]],) if reneges else ()

    @staticmethod
    def reneging_rates(classes: int) -> int:
        return 1

    def state(self, given: tuple[object, ...]) -> State:
        q = self.queue
        counts = read_state(given, q.classes + 1, q.capacity)
        if sum(counts[:-1]) != min(sum(counts), q.servers):
            cause = f"at most {q.servers} are in service, and none wait while a server is free"
            raise InputError(f"{label(counts)} is no state: {cause}", "state")
        return counts

    def with_counts(self, state: State) -> State:
        return (sum(state),) if self.queue.classes == 1 else state[:-1]

    def has_product_form(self, of_states: bool = False) -> bool:
        return (self.queue if of_states else self.queue.merged).classes == 1

    @staticmethod
    def line_shares(queue: Parameters) -> list[Scalar]:
        return shares(queue.arrival)

    def widest(self) -> int:
        return self.queue.servers

    def level(self, n: int) -> Iterator[State]:
        waiting = n - self.queue.servers
        mixes = self.queue.mixes(n) if waiting < 0 else self._full_mixes
        return map(add, mixes, repeat((max(waiting, 0),)))

    @cached_property
    def _full_mixes(self) -> list[State]:
        return list(self.queue.mixes(self.queue.servers))

    @cached_property
    def _handovers(self) -> dict[State, dict[State, Scalar]]:
        """With all servers busy: the rate at which a completion leads to each next mix."""
        q, chances = self.queue, shares(self.queue.arrival)
        table: dict[State, dict[State, Scalar]] = {}
        for serving in self._full_mixes:
            row = table[serving] = {}
            for k in (k for k in q.arriving if serving[k]):
                for m in q.arriving:
                    after = shifted(shifted(serving, k, -1), m, 1)
                    row[after] = row.get(after, 0) + serving[k] * q.service[k] * chances[m]
        return table

    def advances(self, state: State) -> Moves:
        """The moves that shorten the line: a completion, or a waiting customer's reneging."""
        serving, waiting = state[:-1], state[-1]
        reneging = waiting * self.queue.reneging[self.queue.arriving[0]]
        for after, rate in self._handovers[serving].items():
            yield (*after, waiting - 1), rate + reneging if reneging and after == serving else rate

    def moves(self, state: State) -> Moves:
        q, n = self.queue, sum(state)
        if n < q.servers:
            yield from ((shifted(state, k, 1), q.arrival[k]) for k in q.arriving)
        elif n != q.capacity:
            yield shifted(state, q.classes, 1), q.total_arrival
        if n > q.servers:
            yield from self.advances(state)
        else:
            yield from (
                (shifted(state, k, -1), state[k] * q.service[k]) for k in q.arriving if state[k]
            )

    def in_arrays(self) -> tuple[Rates, Hints]:
        from qexact.queues import arrays
        from qexact.solvers.sparse import Sparse

        q, counts = self.queue, arrays.mixes(self.queue, self.queue.servers)
        moves = arrays.among_mixes(q, counts, lambda k, count, _: count * q.service[k])
        moves += arrays.in_line(q, counts, self.width)
        order = arrays.plane_order(q, counts, self.width, q.room - q.servers)
        return Sparse.joined(self.size, moves), Hints(self.shape, order)
