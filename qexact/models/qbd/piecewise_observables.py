"""A function of the state on repeating levels: a finite list of values, and then closed forms."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from qexact.chains.space import Observable
from qexact.expressions.germs import Germ, NeedsPeriod, Ray, constant
from qexact.methods import GaveUp
from qexact.models.build.walk import RayReader, moved
from qexact.models.description import State
from qexact.numbers.scalars import ONE, Scalar, horner

_MOST_VALUES = 1_000_000
_LONGEST_PERIOD = 1_000


class Rays(NamedTuple):
    """The recurrent states of a model whose levels repeat.

    From the level `first` on, each lies a whole number of steps from one of `starts`, which are the
    points of level 0 by the number of their phase. `below` lists the states below a level.
    """

    names: tuple[str, ...]
    step: State
    starts: dict[int, State]
    first: int
    below: Callable[[int], list[State]]


class BinomialSeries(NamedTuple):
    """In phase i at the level `level` + s·period, the terms base^s·C(s, k)·coefficients[i][k]."""

    level: int
    base: Scalar
    coefficients: dict[int, Germ]

    @property
    def terms(self) -> int:
        return max(map(len, self.coefficients.values()))


class Piecewise(NamedTuple):
    """An observable's values in the recurrent states below the level `first`, and its series."""

    values: dict[State, Scalar]
    first: int
    period: int
    series: list[BinomialSeries]

    def constant(self, phases: int) -> Scalar | None:
        """Its value, if that is the same in all recurrent states. Levels have that many phases."""
        germs = [germ for series in self.series for germ in series.coefficients.values()]
        if any(not series.base == 1 or series.terms > 1 for series in self.series):  # noqa: SIM201
            return None
        germs += [()] * (self.period * phases - len(germs))
        values = [*self.values.values(), *map(constant, germs)]
        return values[0] if all(value == values[0] for value in values) else None


def _differences(germ: Germ, start: int, factor: Scalar) -> Germ:
    """The coefficients of C(s, k) in factor·germ(start + s), by Newton's formula."""
    values, found = [factor * horner(germ, start + s) for s in range(len(germ))], []
    while values:
        found.append(values[0])
        values = [b - a for a, b in pairwise(values)]
    return tuple(found)


def piecewise(rays: Rays, observable: Observable, period: int = 1) -> Piecewise:
    """The observable in that form, with a multiple of this period. It gives up if there is none."""
    origin = (0,) * len(rays.names)
    if period > _LONGEST_PERIOD:
        raise GaveUp(f"{observable.name}: its period is over {_LONGEST_PERIOD:,} levels")
    far = RayReader(rays.names, moved(origin, rays.step, period))
    read = far.of(observable.name, observable.tree, Ray.exponentials)
    try:
        found = {
            (residue, i): read(moved(start, rays.step, residue))
            for residue in range(period)
            for i, start in rays.starts.items()
        }
    except NeedsPeriod as need:
        return piecewise(rays, observable, period * need.period)
    strides = max(far.first, math.ceil(rays.first / period))
    first = strides * period
    if first * len(rays.starts) > _MOST_VALUES:
        raise GaveUp(f"{observable.name}: it keeps one form only beyond {_MOST_VALUES:,} states")
    series: list[BinomialSeries] = []
    for (residue, i), terms in found.items():
        for base, germ in terms:
            level = first + residue
            same = (x for x in reversed(series) if x.level == level and x.base == base)
            if not (known := next(same, None)):
                series.append(known := BinomialSeries(level, base, {}))
            factor = ONE if base == 1 else base**strides
            known.coefficients[i] = _differences(germ, strides, factor)
    near = RayReader(rays.names, origin).of(observable.name, observable.tree, Ray.germ)
    values = {state: constant(near(state)) for state in rays.below(first)}
    return Piecewise(values, first, period, series)
