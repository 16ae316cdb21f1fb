"""A model whose levels repeat, watched only up to level 0. A move up then comes back by A0·G."""

from collections.abc import Iterator, Sequence
from functools import cached_property

from qexact.models.build.levels import Levels
from qexact.models.build.walk import moved
from qexact.models.description import State
from qexact.models.qbd.piecewise_observables import Rays
from qexact.numbers.scalars import ONE, Scalar
from qexact.solvers.graph import closed_classes
from qexact.solvers.qbd.blocks import Supports, members


class CensoredChain:
    """The finite chain, whose start has the number 0, and the recurrent states of the whole one."""

    def __init__(self, levels: Levels) -> None:
        self.levels, self.states = levels, list(levels.rates)
        self._numbers = {state: i for i, state in enumerate(self.states)}

    def rates(self, returns: Sequence[Sequence[Scalar]] | None = None) -> list[dict[int, Scalar]]:
        """The rates of the finite chain, given A0·G. Without that, only their pattern is right."""
        levels, numbers = self.levels, self._numbers
        rows = [{numbers[end]: q for end, q in row.items()} for row in levels.rates.values()]
        places = {i: numbers[phase] for i, phase in enumerate(levels.phases) if phase in numbers}
        for i, place in places.items():
            row = rows[place]
            for j in members(levels.blocks.returns[i] & ~(1 << i)):
                end, rate = places[j], ONE if returns is None else returns[i][j]
                row[end] = row[end] + rate if returns and end in row else rate
        return rows

    @cached_property
    def classes(self) -> list[list[int]]:
        """Its closed classes."""
        return closed_classes(self.rates())

    @cached_property
    def recurrent(self) -> dict[State, None]:
        """The states of its closed classes, class by class."""
        return dict.fromkeys(self.states[i] for closed in self.classes for i in closed)

    @cached_property
    def supports(self) -> Supports:
        """The phases that are recurrent at each level."""
        return self.levels.supports(self.recurrent)

    def recurrent_at(self, level: int) -> Iterator[State]:
        """The recurrent states of a level from 0 up."""
        phases, direction = self.levels.phases, self.levels.layout.direction
        return (moved(phases[i], direction, level) for i in members(self.supports.at(level)))

    def recurrent_below(self, level: int) -> list[State]:
        """The recurrent states below a level from 0 up."""
        boundary = (state for state in self.recurrent if self.levels.layout.level(state) < 0)
        return [*boundary, *(state for t in range(level) for state in self.recurrent_at(t))]

    @cached_property
    def rays(self) -> Rays:
        """The recurrent states, as `piecewise` takes them."""
        levels, supports = self.levels, self.supports
        starts = {i: levels.phases[i] for i in members(supports.persistent)}
        passing = (t + 1 for t, phases in enumerate(supports.head) if phases & ~supports.persistent)
        first = max(passing, default=0)
        return Rays(levels.names, levels.layout.direction, starts, first, self.recurrent_below)

    def is_recurrent(self, state: State) -> bool:
        return state in self.recurrent or self.levels.lies_in(state, self.supports)
