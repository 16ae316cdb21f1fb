"""What the pictures share: a journal's column, and lettering that can be read in it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, SupportsFloat

from qexact.api.model import Model
from qexact.display.notation import Notation
from qexact.display.timelines import plainly
from qexact.errors import InputError
from qexact.numbers.values import Rational, published
from qexact.plot.figures import new_figure
from qexact.plot.lettering import SIZE, title_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

COLUMN = 3.4  # inches
PAGE = 7.0  # two columns and the gap between them
PANEL = 1.4  # the least height of a panel's frame
DIGITS = 6
_DECADES_ON_A_LINE = 3
# Okabe and Ito's colours. Each curve has its own dashes and marker too, and so prints in grey.
_COLOURS = ("black", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", "-.", ":")
_MARKERS = "os^Dv<>p"


def column_figure(height: float, width: float = COLUMN) -> Figure:
    """An empty figure that is by default as wide as a journal's column."""
    figure = new_figure(width, height)
    figure.set_dpi(160)  # or a screen would show it no larger than the page does
    return figure


def panels(count: int, below: float = 0) -> tuple[Figure, list[Axes]]:
    """A figure with so many gridded panels, in one column or two, and inches to spare below."""
    columns = 1 if count < 4 else 2
    rows = math.ceil(count / columns)
    figure = column_figure(0.7 + 1.65 * rows + below, COLUMN * columns)
    found = [plain(figure.add_subplot(rows, columns, k + 1)) for k in range(count)]
    for axes in found:
        axes.grid(color="0.9")
    figure.align_ylabels()
    return figure, found


def plain(axes: Axes) -> Axes:
    """The axes, with our lettering and no frame above or to the right."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(which="both", labelsize=SIZE)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(SIZE)
        axis.get_offset_text().set_fontsize(SIZE)
        if formatter := getattr(axis.get_major_formatter(), "set_useMathText", None):
            formatter(True)  # a common factor is then ×10⁻⁵, and not 1e−5
    return axes


def styled(line: Line2D, number: int, *, marked: bool) -> None:
    """Give a curve the look that tells it from the others."""
    line.set(color=_COLOURS[number % len(_COLOURS)], linestyle=_DASHES[number % len(_DASHES)])
    line.set(linewidth=1.1, markersize=3.2, markerfacecolor="white", markeredgewidth=0.8)
    line.set_marker(_MARKERS[number % len(_MARKERS)] if marked else "")


def framed(axes: Axes, first: float, last: float) -> None:
    """Show the axis from first to last, so that a gap at an end shows, and no room below all 0s."""
    axes.update_datalim([(first, 0), (last, 0)], updatey=False)
    axes.autoscale_view()
    if not axes.dataLim.intervaly.any():
        axes.set_ylim(-0.05, 1)


def entitle(figure: Figure, title: str, own: Notation | None = None) -> None:
    """Put a title above the figure, unless it would only name a file."""
    if lines := title_lines(title, own or {}, figure.get_figwidth() - 0.15):
        figure.suptitle("\n".join(lines), size=SIZE)


def entitle_with_values(figure: Figure, values: Mapping[str, str], own: Notation) -> None:
    """Put the values of these parameters above the figure."""
    entitle(figure, ", ".join(f"{name} = {value}" for name, value in values.items()), own)


def entitle_with_model(figure: Figure, model: Model) -> None:
    """Put the values of the model's parameters above the figure, after a built-in queue's name."""
    values = {name: published(value) for name, value in model.values.items()}
    numbers = {name: plainly(x) for name, x in values.items() if isinstance(x, Rational)}
    name = [model.name] if model.by_name() else []
    settings = (f"{x} = {value}" for x, value in numbers.items())
    entitle(figure, ", ".join([*name, *settings]), model.description.notation)


def as_float(value: SupportsFloat | None) -> float:
    """A number as a place in a picture. None becomes NaN, which leaves a gap."""
    if hasattr(value, "free_symbols"):
        raise InputError("this picture needs numbers for the rates", "plot")
    with suppress(OverflowError):
        if not abs(place := math.nan if value is None else float(value)) > 1e300:
            return place
    raise InputError("a number is too large to draw", "plot")


def spans_decades(values: Sequence[float]) -> bool:
    """Whether these numbers are positive, and so far apart that an axis should be logarithmic."""
    return bool(values) and 0 < min(values) * 10**_DECADES_ON_A_LINE <= max(values)


def require_numbers(model: Model) -> None:
    """Refuse a model that lacks a size, or has symbols for rates."""
    model.require_sizes()
    if model.is_symbolic():
        raise InputError("this picture needs numbers for the rates", "plot")
