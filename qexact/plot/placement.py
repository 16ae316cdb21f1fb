"""Where the states of a diagram stand. Points are complex numbers, and a move is about 1 long."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import islice, permutations
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import depth_first_order, shortest_path

from qexact.plot.coordinates import Axis, axes_of, independent

Points = NDArray[np.complex128]  # one for each state
Pairs = NDArray[np.int64]  # a row for each two states that a move joins
_MOST_UNTANGLED = 9
_MOST_ORDERS = 24  # of the coordinates of a phase
_IN_LEVELS = 0.3  # the weight of a fault in a drawing by levels, whose pattern guides the eye
_MOST_COMPARED = 600  # with more pairs of neighbours, no drawing is clear
_CLEARANCE = 0.22  # between a state and an arrow that passes it


def placed(
    states: Sequence[Hashable], moves: Sequence[tuple[int, int]], column: int, page: int
) -> Points:
    """A point for each state, where so many fit side by side in a column and on a page.

    States stand on a grid by two of their coordinates, if no arrow then runs through a state, and
    otherwise by levels if those are many and their phases few, or in the least tangled of several
    drawings. A line that is too long for a page winds down a column.
    """
    count = len(states)
    pairs = np.array(sorted({(min(move), max(move)) for move in moves}), int).reshape(-1, 2)
    graph = coo_array((np.ones(len(pairs)), pairs.T.astype(np.int32)), (count, count)).tocsr()
    distances = shortest_path(graph, directed=False, unweighted=True)
    if distances.max() == count - 1:
        across = count if count <= page else math.ceil(count / math.ceil(count / column))
        return _snake(distances[distances.max(axis=1).argmax()].astype(int), across)
    order = _depth_first(graph)
    if len(pairs) > _MOST_COMPARED:
        return _circle(order)
    is_ring = np.isfinite(distances).all() and ((distances == 1).sum(axis=1) == 2).all()
    every = axes_of(states)
    if len(axes := independent(every)) == 2:
        xs, ys = (np.array(axis.places) for axis in axes)
        grid = ys + 1j * xs if np.ptp(ys) >= np.ptp(xs) + 2 else xs + 1j * ys
        if not _hits(grid, pairs) and not (is_ring and count > 4):
            return _sheared(_fitted(grid, page), pairs)
    if is_ring:
        return _circle(order)

    def drawings() -> Iterator[tuple[float, Points]]:
        if len(axes) > 1 and (level := _level(every, pairs)):
            points = _by_levels(level, every, pairs)
            is_long = np.ptp(points.real) > 2 * np.ptp(points.imag)
            yield 0 if is_long else _IN_LEVELS * _faults(points, pairs), _fitted(points, page)
        free = [_relaxed(distances)] if np.isfinite(distances).all() else []
        free.append(_circle(_untangled(order, lambda x: _faults(_circle(x), pairs))))
        for points in free:
            yield _faults(points, pairs) + max(np.ptp(points.real) - column + 1, 0), points

    return min(drawings(), key=itemgetter(0))[1]


def _fitted(grid: Points, page: int) -> Points:
    """The grid, turned to run down the page if it is too long to run across."""
    return -1j * grid if np.ptp(grid.real) >= max(page, np.ptp(grid.imag) + 1) else grid


def _level(axes: list[Axis], pairs: Pairs) -> Axis | None:
    """The coordinate with the most values, or the sum of all if no move changes it by over 1."""
    counts = [axis for axis in axes if axis.ticks is None]
    if counts:
        total = np.sum([axis.places for axis in counts], axis=0)
        counts += [Axis("", total.tolist())] if (abs(np.diff(total[pairs])) <= 1).all() else []
    return max(counts, key=lambda axis: len(set(axis.places)), default=None)


def _by_levels(level: Axis, axes: list[Axis], pairs: Pairs) -> Points:
    """A column for each level and a row for each phase, in an order that keeps arrows short.

    If no level has all the phases, each column is closed up about its middle.
    """
    columns = np.array(level.places)
    alike = columns[:, None] == columns

    def cost(points: Points) -> float:
        return _faults(points, pairs) + float((abs(np.diff(points[pairs])) ** 2).sum()) / 10

    def in_rows(rows: NDArray[np.int64]) -> Points:
        if rows.max() < alike.sum(axis=1).max():
            return np.asarray(columns + 1j * rows)
        return np.asarray(columns + 0.5j * (alike * np.sign(rows[:, None] - rows)).sum(axis=1))

    def lexicographic() -> Iterator[NDArray[np.int64]]:
        for ordered in islice(permutations(x for x in axes if x is not level), _MOST_ORDERS):
            phase = [x.places for x in independent([level, *ordered]) if x is not level]
            phases = np.array(phase or [[0] * len(level.places)]).T
            for sign in (1, -1):
                phases[:, 1:] *= sign
                yield np.unique(phases, axis=0, return_inverse=True)[1].ravel()

    rows = min(lexicographic(), key=lambda x: cost(in_rows(x)))
    order = _untangled(list(range(rows.max() + 1)), lambda x: cost(in_rows(np.argsort(x)[rows])))
    return in_rows(np.argsort(order)[rows])


def _sheared(grid: Points, pairs: Pairs) -> Points:
    """The grid, or a triangle with equal sides for one such as a closed network's."""
    steps = grid[pairs[:, 0]] - grid[pairs[:, 1]]
    triangle = grid.real + grid.imag * complex(0.5, math.sqrt(0.75))
    has_diagonals = (steps.real * steps.imag < 0).any()
    return triangle if has_diagonals and np.ptp(triangle.real) <= np.ptp(grid.real) else grid


def _snake(steps: NDArray[np.int64], across: int) -> Points:
    rows, columns = np.divmod(steps, across)
    return np.where(rows % 2, across - 1 - columns, columns) - 1j * rows


def _depth_first(graph: csr_array) -> list[int]:
    order: dict[int, None] = {}
    for start in range(graph.shape[0]):
        if start not in order:
            order |= dict.fromkeys(depth_first_order(graph, start, directed=False)[0].tolist())
    return list(order)


def _circle(order: list[int]) -> Points:
    turns = np.argsort(order) / len(order)
    radius = 1 / (2 * math.sin(math.pi / max(len(order), 2)))
    return np.asarray(-radius * np.exp(-2j * math.pi * turns))


def _untangled(order: list[int], cost: Callable[[list[int]], float]) -> list[int]:
    """In a short order, one entry at a time is moved for as long as that lowers the cost."""

    def moved(entry: int, place: int) -> list[int]:
        rest = [other for other in order if other != entry]
        return [*rest[:place], entry, *rest[place:]]

    while len(order) <= _MOST_UNTANGLED:
        best = min((moved(x, place) for x in order for place in range(len(order))), key=cost)
        if cost(best) >= cost(order) - 1e-9:
            break
        order = best
    return order


def _relaxed(distances: NDArray[np.float64]) -> Points:
    """Points as far apart as their states are, by classical scaling and stress majorization."""
    count = len(distances)
    centring = np.eye(count) - 1 / count
    sizes, vectors = np.linalg.eigh(-centring @ distances**2 @ centring / 2)
    points = vectors[:, -2:] * np.sqrt(abs(sizes[-2:])) @ [1, 1j]
    points += 0.01 * np.exp(1j * np.arange(count))  # to part the states that have like distances
    apart = distances + np.eye(count)
    weights = 1 / apart**2 - np.eye(count)
    solving = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(200):
        steps = points[:, None] - points
        points = solving @ (weights * distances * steps / (abs(steps) + 1e-9)).sum(axis=1)
    for _ in range(100):  # states that crowd each other give way
        steps = points[:, None] - points
        points += (steps / (abs(steps) + 1e-9) * (0.95 - abs(steps)).clip(0)).sum(axis=1) / 4
    return np.asarray(points)


def _relative(points: Points, pairs: Pairs) -> tuple[Points, NDArray[np.float64]]:
    """Every point, seen from each pair's first with its second at 1; and the pairs' lengths."""
    starts, ends = points[pairs[:, :1]], points[pairs[:, 1:]]
    return (points - starts) / (ends - starts), np.abs(ends - starts)


def _hits(points: Points, pairs: Pairs) -> int:
    seen, lengths = _relative(points, pairs)
    return int(((abs(seen.real - 0.5) < 0.499) & (abs(seen.imag) * lengths < _CLEARANCE)).sum())


def crossing(points: Points, pairs: Pairs) -> NDArray[np.bool_]:
    """For each two pairs of points, whether the lines that join them cross."""
    sides = _relative(points, pairs)[0].imag.round(9)
    straddles = sides[:, pairs[:, 0]] * sides[:, pairs[:, 1]] < 0
    return np.asarray(straddles & straddles.T)


def _faults(points: Points, pairs: Pairs) -> int:
    return 5 * _hits(points, pairs) + int(crossing(points, pairs).sum()) // 2
