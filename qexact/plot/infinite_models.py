"""The part of a model with infinitely many states that a diagram shows."""

from collections.abc import Hashable
from itertools import pairwise
from typing import cast

from qexact import limits
from qexact.api.model import Model
from qexact.chains.chain import Chain
from qexact.expressions.tree import Comparison, Node
from qexact.models.description import State
from qexact.numbers.values import Value

Rates = dict[tuple[Hashable, Hashable], Value]

_FEWEST_LEVELS, _MOST_LEVELS = 4, 10
_SIDES: tuple[tuple[Comparison, int], ...] = ((">", 1), ("<", -1))
_COMFORTABLE = 36  # states


def first_states(model: Model) -> tuple[list[Hashable], set[Hashable], Rates]:
    """The states near the start with their neighbours, which of them are those, and the rates.

    With one coordinate that grows, the levels go on past the model's sizes, where rates change, but
    no further than it takes to see them repeat.
    """
    growing = model.growth.growing
    sizes = [x for x in model.parameters.values() if type(x) is int and x < _MOST_LEVELS]
    levels = max([_FEWEST_LEVELS, *(x + 1 for x in sizes)]) if len(growing) == 1 else 2
    if len(growing) == 1:
        place = model.description.coordinates.index(growing[0])
        levels = min(levels, _boundary(_within(model, levels)[2], place) + 2)
    while len((found := _within(model, levels))[0]) > _COMFORTABLE and levels > 1:
        levels -= 1
    limits.PICTURE_STATES.check(len(found[0]))
    return found


def _boundary(rates: Rates, place: int) -> int:
    """The number of levels below those whose moves repeat. A state has its level at this place."""
    blocks: dict[int, dict[Hashable, Value]] = {}
    for move, rate in cast("dict[tuple[State, State], Value]", rates).items():
        level = min(state[place] for state in move)
        shifted = tuple((*x[:place], x[place] - level, *x[place + 1 :]) for x in move)
        blocks.setdefault(level, {})[shifted] = rate
    ordered = [blocks[level] for level in sorted(blocks)]
    return max((k for k, (a, b) in enumerate(pairwise(ordered), 1) if a != b), default=0)


def _within(model: Model, levels: int) -> tuple[list[Hashable], set[Hashable], Rates]:
    """The same, for the states in which each growing coordinate is this near to its start."""
    description = model.description
    own = dict(zip(description.coordinates, description.first_state(model.values)))
    start = {name: own[name] for name in model.growth.growing}
    # One level more is explored, for the moves that come back from it.
    ends = (
        Node(relation, Node("name", name), Node.of(first + sign * (levels + 1)))
        for name, first in start.items()
        for relation, sign in _SIDES
    )
    with model.blaming():
        chain = Chain.of_space(model.space_from((), Node("or", *ends)))

    def is_near(state: Hashable) -> bool:
        values = dict(zip(description.coordinates, cast(tuple[int, ...], state)))
        return all(abs(values[name] - first) <= levels for name, first in start.items())

    rates = {move: rate for move, rate in chain.rates().items() if any(map(is_near, move))}
    joined = {state for move in rates for state in move}
    states = [state for state in chain.states if state in joined]
    return states, {state for state in states if not is_near(state)}, rates
