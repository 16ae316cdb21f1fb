"""The measures of a sweep, as curves against one parameter."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

from qexact.display.wording import Wording
from qexact.errors import InputError
from qexact.plot.lettering import SIZE, axis_label, described, extent, setting
from qexact.plot.style import (
    COLUMN,
    PANEL,
    as_float,
    entitle_with_values,
    framed,
    panels,
    spans_decades,
    styled,
)
from qexact.studies.sweep_report import SweepReport, SweepTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 18
_MOST_CURVES = 24

Points = list[tuple[Fraction, int]]  # places along the horizontal axis, each with its row


def curves(report: SweepReport) -> Figure:
    """Draw each measure of a sweep against the parameter that has the most values.

    There is one curve for each value of the other parameters that vary. A row with no result, such
    as an unstable one, leaves a gap. An axis whose values span three decades is logarithmic.

    Parameters
    ----------
    report
        What `sweep` returned.

    Returns
    -------
    A Matplotlib figure, with a panel for each measure.

    Raises
    ------
    InputError
        If no parameter varies, no row has a result, or there are too many panels or curves.

    Examples
    --------
    >>> from qexact import plot, sweep
    >>> values = {"arrival": "1:4", "servers": [1, 2], "service": 5, "capacity": 3}
    >>> report = sweep(output=False, values=values, only=["blocking"], jobs=1)
    >>> len(plot.curves(report).axes[0].lines)
    2
    """
    table = report.table()
    results = table.results()
    if not results:
        raise InputError("no row has a result, so there is nothing to draw", "plot")
    if len(results) > _MOST_PANELS:
        raise InputError(f"it draws at most {_MOST_PANELS} measures; choose with --only", "plot")
    own = Wording(table.notation, table.words or {})
    across, others = _varying(table)
    lines = _lines(table, across, others)
    longest = max(extent(words).real for words in lines)
    in_a_row = max(int(COLUMN * (1 if len(results) < 4 else 2) / (longest + 0.45)), 1)
    figure, drawn = panels(len(results), 0.17 * math.ceil(len(lines) / in_a_row) if others else 0)
    for axes, (name, values) in zip(drawn, results.items()):
        _draw(axes, lines, [as_float(None if x is None or x.is_infinite() else x) for x in values])
        axes.set_xlabel(axis_label(described(table.inputs[across], own), COLUMN - 0.8))
        axes.set_ylabel(axis_label(described(name, own), PANEL))
    if others:
        figure.legend(
            handles=figure.axes[0].lines,
            loc="outside lower center",
            ncols=min(len(lines), in_a_row),
            fontsize=SIZE,
            frameon=False,
            columnspacing=0.8,
            handletextpad=0.4,
        )
    entitle_with_values(figure, table.constants(), table.notation)
    return figure


def _varying(table: SweepTable) -> tuple[int, list[int]]:
    """The column with the most values, and those that tell apart the rows with one such value."""
    counts = {k: len(set(numbers) - {None}) for k, numbers in table.numbers.items()}
    across = max(counts, key=counts.__getitem__)
    if counts[across] < 2:
        raise InputError("no parameter has two values, so there is no curve to draw", "plot")
    others = [k for k in table.numbers if k != across]
    different = table.count(across, *others)
    for column in reversed(list(others)):
        rest = [k for k in others if k != column]
        if table.count(across, *rest) == different:
            others = rest
    return across, others


def _lines(table: SweepTable, across: int, others: Sequence[int]) -> dict[str, Points]:
    """The points of each curve, by its words in the legend."""
    lines: dict[tuple[str, ...], Points] = {}
    for k, (row, place) in enumerate(zip(table.rows, table.numbers[across])):
        if place is not None:
            lines.setdefault(tuple(row[column] for column in others), []).append((place, k))
    if len(lines) > _MOST_CURVES:
        raise InputError(f"it draws at most {_MOST_CURVES} curves, not {len(lines):,}", "plot")
    names = [table.inputs[column] for column in others]
    return {
        ", ".join(setting(*pair, table.notation) for pair in zip(names, cells)): sorted(points)
        for cells, points in lines.items()
    }


def _draw(axes: Axes, lines: dict[str, Points], values: list[float]) -> None:
    for k, (words, points) in enumerate(lines.items()):
        xs, ys = [as_float(x) for x, _ in points], [values[row] for _, row in points]
        # A point between two gaps shows only by its marker.
        step = 1 if any(map(math.isnan, ys)) and len(ys) <= 40 else math.ceil(len(ys) / 12)
        (line,) = axes.plot(xs, ys, label=words, markevery=step)
        styled(line, k, marked=True)
    places = sorted({x for points in lines.values() for x, _ in points})
    xs = list(map(as_float, places))
    if spans_decades(xs) and xs[len(xs) // 2] < xs[-1] / 4:
        axes.set_xscale("log")
    elif all(x.denominator == 1 for x in places):
        axes.locator_params(axis="x", integer=True)
    if spans_decades([y for y in values if not math.isnan(y)]):
        axes.set_yscale("log")
    framed(axes, xs[0], xs[-1])
