"""Any states as points: the coordinates that they have, and the axes to draw them on."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple, cast

from qexact.api.model import Model
from qexact.display.table import label
from qexact.display.wording import Wording
from qexact.plot.lettering import counted

_SPARSEST = 4  # whole numbers with more room than this to each are ranked, not spaced


class Axis(NamedTuple):
    """A label, and each state's place along the axis. With `ticks`, a place is a tick's number."""

    name: str
    places: list[int]
    ticks: list[str] | None = None


def _axis(name: str, values: Sequence[Hashable]) -> Axis:
    distinct = list(dict.fromkeys(values))
    numbers = sorted(x for x in distinct if type(x) is int and abs(x) < 2**50)
    if len(numbers) == len(distinct):
        if numbers[-1] - numbers[0] <= _SPARSEST * len(distinct):
            return Axis(name, cast(list[int], list(values)))
        distinct = list(numbers)
    rank = {x: k for k, x in enumerate(distinct)}
    return Axis(name, [rank[x] for x in values], list(map(label, distinct)))


def names_of(states: Sequence[Hashable], model: Model | None) -> tuple[Sequence[str], Wording]:
    """The names of the model's coordinates or of a named tuple's fields, and their wording."""
    names = (model and model.description.coordinates) or getattr(states[0], "_fields", ())
    return names, model.description.wording if model else Wording()


def axes_of(states: Sequence[Hashable], model: Model | None = None) -> list[Axis]:
    """An axis for each part of states that are tuples of one length, and otherwise one axis."""
    lengths = {len(state) if isinstance(state, tuple) else 0 for state in states}
    if len(lengths) > 1 or lengths == {0}:
        return [_axis("state", states)]
    parts = list(zip(*states))
    names, own = names_of(states, model)
    labels = [counted(name, own) for name in names]
    return list(map(_axis, labels or [f"coordinate {k + 1}" for k in range(len(parts))], parts))


def independent(axes: list[Axis]) -> list[Axis]:
    """The axes without those that the others decide, as a closed network's last station."""
    kept = axes
    for axis in reversed(axes):
        rest = [other for other in kept if other is not axis]
        if rest and len(set(zip(*(other.places for other in rest)))) == len(axis.places):
            kept = rest
    return kept
