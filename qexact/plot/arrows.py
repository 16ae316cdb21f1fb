"""The arrows of a diagram, and where their rates stand. Points are complex numbers, in inches."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qexact.plot.placement import Points, crossing

_BEND, _BULGE = 0.16, 0.055  # of an arrow that has a reverse: as a share, and at most in inches
_GAP, _CLEAR = 0.04, 0.08  # between a rate and its own arrow, and between it and anything else
_HEAD = 0.08  # the length of an arrow's head
_ALONG = np.linspace(0, 1, 41)
_FROM_THE_MIDDLE = np.array(sorted(_ALONG[8:33], key=lambda share: round(abs(share - 0.5), 9)))
_DETOURS = (0.12, -0.12, 0.25, -0.25, 0.4, -0.4)  # further bends, to pass a state
UPRIGHT = 0.36  # a rate that is no wider than this is not turned to lie along its arrow
_MOST_ARRANGED = 400  # arrows


class Box(NamedTuple):
    """The room that a text takes. Its size is its width + i·height, before it is turned."""

    centre: complex
    size: complex
    turn: complex = 1

    def points(self) -> Points:
        """Points along its edges and its middle."""
        xs, ys = np.linspace(-0.5, 0.5, 7) * self.size.real, _ALONG[::20] - 0.5
        return np.asarray(
            self.centre + self.turn * (xs[:, None] + 1j * self.size.imag * ys).ravel()
        )


class Arrow(NamedTuple):
    """An arc between the centres of two states."""

    start: complex
    end: complex
    is_paired: bool
    bend: float  # twice the height of its arc, as a share of its length

    def at(self, along: NDArray[np.float64] = _ALONG, aside: float = 0) -> Points:
        """The points so far along it, moved to its left, which is the side that it bends to."""
        step = self.end - self.start
        out = 2 * self.bend * along * (1 - along) + aside / abs(step)
        return np.asarray(self.start + along * step + 1j * step * out)


class Place(NamedTuple):
    """Where a rate stands, whether that is on its arrow, and how much room it lacks there."""

    box: Box
    is_on_arrow: bool
    lack: float


def _outside(seen: Points, size: Points | complex) -> NDArray[np.float64]:
    """How far points are outside a box about 0, which is negative within it."""
    return np.asarray(np.maximum(abs(seen.real) - size.real / 2, abs(seen.imag) - size.imag / 2))


def routed(points: Points, sizes: Points, a: int, b: int, is_paired: bool) -> Arrow:
    """The arrow from state a to state b, bent enough to miss its reverse and the other states."""
    least = min(_BEND, 2 * _BULGE / abs(points[b] - points[a])) * is_paired
    outwards = -1 if ((points.mean() - points[a]) / (points[b] - points[a])).imag > 1e-9 else 1
    more = [abs(bend) if is_paired else outwards * bend for bend in _DETOURS]
    arrows = [Arrow(points[a], points[b], is_paired, least + bend) for bend in (0, *more)]
    others, boxes = np.delete(points, [a, b]), np.delete(sizes, [a, b])

    def room(arrow: Arrow) -> float:
        return float(_outside(arrow.at()[:, None] - others, boxes).min(initial=_GAP))

    return next((x for x in arrows if room(x) >= _GAP), None) or max(arrows, key=room)


def _place(arrow: Arrow, size: complex, others: Points, is_on_arrow: bool) -> Place:
    """The place nearest the middle of the arrow that is clear of these points, or the clearest."""
    heading = (arrow.end - arrow.start) / abs(arrow.end - arrow.start)
    is_forward = (round(heading.real, 9), heading.imag) > (0, 0)
    turn = 1 if size.real <= UPRIGHT else heading if is_forward else -heading
    normal = 1j * heading / turn
    aside = _GAP + (abs(normal.real) * size.real + abs(normal.imag) * size.imag) / 2
    sides = (0,) if is_on_arrow else (1,) if arrow.is_paired else (1, -1) if is_forward else (-1, 1)
    trials = np.stack([arrow.at(_FROM_THE_MIDDLE, x * aside) for x in sides], axis=1).ravel()
    near = others[abs(others - trials[0]) < abs(arrow.end - arrow.start) / 2 + size.real]
    needed, ample = (_GAP, 1.5 * _CLEAR) if is_on_arrow else (_CLEAR, 1.1 * _CLEAR)
    room = _outside((near - trials[:, None]) / turn, size).min(axis=1, initial=ample)
    room = room.round(6)  # so that like arrows have their rates in like places
    return Place(Box(trials[room.argmax()], size, turn), is_on_arrow, max(needed - room.max(), 0))


def rate_places(
    states: Sequence[Box],
    moves: Sequence[tuple[int, int]],
    arrows: Sequence[Arrow],
    sizes: Sequence[complex],
) -> list[Place]:
    """Where each rate goes.

    It stands beside its arrow. Among arrows that cross it could then be that of another, and so the
    crossed and the slanted ones have it in a gap, if there is room.
    """
    if not 0 < len(arrows) <= _MOST_ARRANGED:
        return [_place(x, size, np.empty(0, complex), False) for x, size in zip(arrows, sizes)]
    lines = [arrow.at() for arrow in arrows]
    crossed = crossing(np.array([x.centre for x in states]), np.array(moves))
    taken, places = [state.points() for state in states], {}
    # An arrow with a reverse has only one side for its rate, and so it chooses first.
    for k in sorted(range(len(arrows)), key=lambda k: not arrows[k].is_paired):
        target, arrow, size = moves[k][1], arrows[k], sizes[k]
        others, options = np.concatenate([*lines[:k], *lines[k + 1 :], *taken]), []
        is_slanted = abs((arrow.end - arrow.start).real * (arrow.end - arrow.start).imag) > 1e-9
        if (crossed if is_slanted else crossed[k]).any() and not arrow.is_paired:
            head = lines[k][_outside(lines[k] - arrow.end, states[target].size) < _HEAD]
            options.append(_place(arrow, size, np.concatenate([head, others]), True))
        options.append(_place(arrow, size, others, False))
        places[k] = min(options, key=attrgetter("lack"))
        taken.append(places[k].box.points())
    return [places[k] for k in range(len(arrows))]
