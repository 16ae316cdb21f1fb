"""Measures against time, and the distribution of a passage."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from qexact.display.results import flattened
from qexact.display.table import label
from qexact.display.timelines import Passage, Transient, plainly
from qexact.errors import InputError
from qexact.numbers.values import Value
from qexact.plot.lettering import SIZE, axis_label, described, literal, shortened
from qexact.plot.style import (
    DIGITS,
    PANEL,
    as_float,
    entitle,
    framed,
    panels,
    spans_decades,
    styled,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 80
_MOST_PANELS = 12
_MOST_STATES = 6


def _grid(times: Sequence[Value | Fraction], discrete: bool) -> list[Fraction | int]:
    """Times up to the last of these: evenly from 0, or by ratios if they span many decades."""
    first, last = Fraction(min(times)), Fraction(max(times))
    if 0 < first <= last / 1000:
        ratio = as_float(last / first) ** (1 / _POINTS)
        grid = [first * Fraction(f"{ratio**k:.3e}") for k in range(_POINTS)]
    else:
        grid = [last * k / _POINTS for k in range(_POINTS)]
    return sorted({*(map(math.ceil, grid) if discrete else grid), last})


def _check_numbers(values: Iterable[Value | None]) -> None:
    for value in values:
        as_float(value)


def filled(found: Transient, ask: Callable[..., Transient]) -> Transient:
    """Ask the question of `found` again, at enough times for a curve."""
    _check_numbers(found[-1].states.values())
    times = _grid([snapshot.time for snapshot in found], found.discrete)
    return ask(times, exact=False, digits=DIGITS)


def curve(found: Passage, ask: Callable[..., Passage]) -> Passage:
    """The passage with enough times for a curve: to the last one asked, or the 0.99 quantile."""
    _check_numbers([found.probability, found.mean_if_reached])
    times = [time for time in found.within if time]
    if not times and found.mean_if_reached:
        share = Fraction(found.probability) * Fraction(99, 100)
        times = list(ask(quantiles=share, exact=False, digits=3).quantiles.values())
    last = max((Fraction(x) for x in (*times, *found.quantiles.values()) if x), default=1)
    drawn = ask(
        at=_grid([*filter(None, found.within), last], found.discrete), exact=False, digits=DIGITS
    )
    return replace(found, within=drawn.within)


def _set_time_axis(axes: Axes, times: Sequence[float], discrete: bool) -> None:
    if spans_decades(times):
        axes.set_xscale("log")
    elif discrete:
        axes.locator_params(axis="x", integer=True)
    axes.margins(x=0)
    axes.set_xlabel("steps $t$" if discrete else "time $t$")


def _curves(found: Transient) -> dict[str, dict[str, list[Value]]]:
    """For each panel's quantity, the values of each of its curves."""
    curves: dict[str, dict[str, list[Value]]] = {}
    for name, first in found[0].measures.items():
        stem = name.removesuffix("_by_class") if isinstance(first, list) else name
        lines = curves.setdefault(stem, {})
        columns = zip(*(flattened(name, snapshot.measures[name]) for snapshot in found))
        for k, column in enumerate(columns, 1):
            if not (isinstance(first, list) and len(first) == 1 and lines):
                lines[f"class {k}" if isinstance(first, list) else "all"] = [x for _, x in column]
    if curves:
        return curves
    laws = {state: [x.states[state] for x in found] for state in found[0].states}
    likeliest = set(sorted(laws, key=lambda x: -max(map(as_float, laws[x])))[:_MOST_STATES])
    title = "probability" if len(laws) == len(likeliest) else "probability of the likeliest states"
    return {title: {label(state): laws[state] for state in laws if state in likeliest}}


def transient(found: Transient) -> Figure:
    """Draw each measure against time, or with no measures, the six likeliest states.

    Parameters
    ----------
    found
        What `transient` of a model or a chain returned, at the times to be drawn.

    Returns
    -------
    A Matplotlib figure, with a panel for each measure.

    Raises
    ------
    InputError
        If a value has symbols, or there are over 12 measures.

    Examples
    --------
    >>> from qexact import Chain, plot
    >>> len(plot.transient(Chain([[0, 1], [2, 0]]).transient([1, 2], 0)).axes[0].lines)
    2
    """
    curves, times = _curves(found), [as_float(snapshot.time) for snapshot in found]
    if len(curves) > _MOST_PANELS:
        raise InputError(
            f"it draws at most {_MOST_PANELS} measures; choose some with --only", "plot"
        )
    order, of_states = sorted(range(len(times)), key=times.__getitem__), not found[0].measures
    are_points = len(times) < (42 if found.discrete else 20)
    figure, drawn = panels(len(curves), 0.35 * of_states)
    for axes, (quantity, lines) in zip(drawn, curves.items()):
        _set_time_axis(axes, times, found.discrete)
        for number, (name, values) in enumerate(lines.items()):
            points = [times[k] for k in order], [as_float(values[k]) for k in order]
            (line,) = axes.plot(*points, label=f" {literal(shortened(name, 20))}")
            styled(line, number, marked=are_points or len(lines) > 4)
            step = len(times) // 8  # and each curve's markers start at a place of their own
            line.set_markevery(1 if are_points else (1 + number * step // len(lines), step))
        axes.margins(x=0.02 * are_points)  # or the frame would cut a marker
        framed(axes, min(times), max(times))
        peaks = [max(map(as_float, values)) for values in lines.values()]
        if of_states and 0 < 100 * min(peaks) < max(peaks):
            axes.set_yscale("log", nonpositive="mask")
            axes.set_ylim(min(peaks) / 10, 2 * max(peaks))
        words = quantity if of_states else described(quantity, found._wording)
        axes.set_ylabel(axis_label(words, PANEL))
        if found.average:
            axes.set_xlabel(f"average up to the {axes.get_xlabel()}")
        if of_states:
            widest = max(map(len, lines))
            across = 3 if widest < 9 else 2
            figure.legend(loc="outside lower center", ncols=across, fontsize=SIZE, frameon=False)
        elif len(lines) > 1:
            axes.legend(fontsize=SIZE, edgecolor="none", ncols=1 + (len(lines) > 3))
    entitle(figure, found.title, found._wording.notation)
    return figure


def passage(found: Passage) -> Figure:
    """Draw the distribution function of a passage time, with its mean and quantiles marked.

    Parameters
    ----------
    found
        What `passage` of a model or a chain returned, with the times to be drawn as `at`.

    Returns
    -------
    A Matplotlib figure.

    Raises
    ------
    InputError
        If the passage has no times, or a value has symbols.

    Examples
    --------
    >>> from qexact import Chain, plot
    >>> plot.passage(Chain([[0, 2], [1, 0]]).passage(1, 0, at=[0, 1])).axes[0].get_xlabel()
    'time $t$'
    """
    if not found.within:
        raise InputError("the passage has no times to draw; give some with at=", "plot")
    points: Mapping[float, float] = dict(
        sorted((as_float(t), as_float(p)) for t, p in found.within.items())
    )
    figure, (axes,) = panels(1, 0.4 + 0.08 * len(found.quantiles))
    _set_time_axis(axes, list(points), found.discrete)
    style = "steps-post" if found.discrete else "default"
    axes.plot(list(points), list(points.values()), color="black", drawstyle=style, clip_on=False)
    if found.mean is None and 0 < as_float(found.probability) < 2 * max(points.values()):
        ever = as_float(found.probability)
        axes.axhline(ever, color="0.55", linestyle="--", label=f"ever: {ever:.4g}")
    if found.mean is not None and min(points) <= as_float(found.mean) <= max(points):
        mean = as_float(found.mean)
        axes.axvline(mean, color="0.4", linestyle=":", label=f"mean: {mean:.4g}")
    for (share, time), marker in zip(found.quantiles.items(), "osD^v" * len(found.quantiles)):
        if time is not None:
            words = f"{plainly(share)} quantile: {as_float(time):.4g}"
            (mark,) = axes.plot(as_float(time), as_float(share), marker, label=words, clip_on=False)
            mark.set(markersize=4, color="black", markerfacecolor="white")
    what = described(found._delay, found._wording) if found._delay else "passage time"
    axes.set_ylabel(axis_label(f"$P$({what} ≤ $t$)", PANEL + 0.2))
    axes.set_ylim(bottom=0)
    if axes.get_legend_handles_labels()[0]:
        figure.legend(loc="outside lower center", ncols=2, fontsize=SIZE, frameon=False)
    entitle(figure, found.title, found._wording.notation)
    return figure
