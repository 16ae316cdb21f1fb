"""A stationary law: bars over one coordinate, a heat map over two, and marginals for more."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from qexact.api.model import Model
from qexact.plot.coordinates import Axis, axes_of, independent
from qexact.plot.lettering import SIZE, axis_label, shortened
from qexact.plot.style import (
    COLUMN,
    DIGITS,
    column_figure,
    entitle_with_model,
    plain,
    require_numbers,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis as Side
    from matplotlib.figure import Figure
    from numpy.typing import NDArray

    Floats = NDArray[np.float64]

# They darken steadily, and so print in grey, but never so far that black figures are lost.
_SHADES = ("#f1f6fb", "#a9cde6", "#3f8bc6")
_MOST_CELLS = 10**7
_MOST_LABELLED = (12, 9)  # rows and columns
_MOST_TICKS = 20
_MOST_BARS = 60
_UNSEEN = 1e-4  # of the largest value: a long axis ends where all further values are below this
_FAINTEST = 1e-3  # of the largest probability: the least that is drawn of infinitely many
_TITLES = {"probability": "stationary probability", "state_delay": "state delay $d$"}


def heat_maps(queue: Model) -> Figure:
    """Draw the stationary law: bars over one coordinate, a heat map over two, or each marginal.

    A coordinate that the others decide is left out. The paper's chain also gets its state delay.
    An axis of over 60 places ends where all values are below 10⁻⁴ of the largest. Of infinitely
    many states the likeliest are drawn, and a note says how much of the probability they hold.

    The states of `Model.from_function` have a coordinate for each part of a tuple, which a named
    tuple's fields name. Of other states, the likeliest 20 get a bar.

    Parameters
    ----------
    queue
        A queue or any other model.

    Returns
    -------
    A Matplotlib figure.

    Raises
    ------
    InputError
        If a rate is a symbol, or a size is left out.

    Examples
    --------
    >>> from qexact import FCFSQueue, plot
    >>> [float(bar.get_height()) for bar in plot.heat_maps(FCFSQueue(1, 3, 1, 1)).axes[0].patches]
    [0.75, 0.25]
    """
    require_numbers(queue)
    if own_axes := queue.picture_axes():
        columns = queue.state_columns(exact=False, digits=DIGITS)
    else:  # the axes may be marginals, which a state delay has not
        columns = {"probability": queue.distribution(exact=False, digits=DIGITS)}
    states = list(columns["probability"])
    if queue.is_infinite and len(own_axes or axes_of(states)) < 3:
        least = _FAINTEST * max(map(float, columns["probability"].values()))
        states = [state for state in states if float(columns["probability"][state]) >= least]
    values = {
        _TITLES[name]: np.array([float(column[state]) for state in states])
        for name, column in columns.items()
    }
    every = axes_of(states, queue)
    shown = [Axis(name, list(map(place, states))) for name, place in own_axes.items()]
    shown = shown or independent(every)
    if len(shown) == 1:
        figure = column_figure(0.3 + _height(shown[0]) * len(values))
        for axes, title in zip(_panels(figure, len(values)), values):
            _bars(axes, shown[0], values[title], title)
    elif len(shown) == 2 and math.prod(np.ptp(x.places) + 1.0 for x in shown) <= _MOST_CELLS:
        height = min(1.1 + 0.2 * max(np.ptp(shown[1].places), 4), 2.9)
        figure = column_figure(0.2 + height * len(values))
        for axes, title in zip(_panels(figure, len(values)), values):
            upright = shown[1]._replace(name=axis_label(shown[1].name, height - 0.6))
            _heat_map(axes, [shown[0], upright], values[title], title)
    else:
        figure = column_figure(0.4 + sum(0.55 * _height(axis) for axis in every))
        for axes, axis in zip(_panels(figure, len(every)), every):
            _bars(axes, axis, values[_TITLES["probability"]], "marginal\nprobability")
    if queue.is_infinite:
        # The values have six digits, and so the sum is rounded down from a little less.
        held = math.floor(999.99 * values[_TITLES["probability"]].sum()) / 10
        note = f"The likeliest states, with over {held:g}% of the probability."
        figure.supxlabel(note, size=SIZE)
        figure.set_figheight(figure.get_figheight() + 0.2)
    entitle_with_model(figure, queue)
    figure.align_ylabels()
    return figure


def _panels(figure: Figure, count: int) -> Iterable[Axes]:
    return map(plain, figure.subplots(count, squeeze=False)[:, 0])


def _height(axis: Axis) -> float:
    return max(1.9, 0.6 + 0.17 * min(len(axis.ticks or ()), _MOST_TICKS))


def _label(side: Side, axis: Axis) -> None:
    from matplotlib.ticker import MaxNLocator

    is_upright = side is side.axes.yaxis
    side.set_label_text(axis.name if is_upright else axis_label(axis.name, COLUMN - 1))
    if is_upright and axis.name.startswith("$"):  # a lone symbol stands upright
        side.label.set(rotation=0, ha="right", va="center")
    if axis.ticks is None:
        side.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
        return
    places = range(0, len(axis.ticks), math.ceil(len(axis.ticks) / _MOST_TICKS))
    texts = [shortened(axis.ticks[k], 16) for k in places]
    is_crowded = not is_upright and len(texts) * max(map(len, texts)) > 30
    side.set_ticks(places, texts, parse_math=False, rotation=90 if is_crowded else 0)


def _in_view(axis: Axis, values: Floats) -> tuple[float, float]:
    places = np.array(axis.places)
    if np.ptp(places) > _MOST_BARS:
        places = places[values >= _UNSEEN * values.max()]
    return places.min() - 0.5, places.max() + 0.5


def _bars(axes: Axes, axis: Axis, values: Floats, title: str) -> None:
    """Draw a bar at each place, for the sum of the values of the states there."""
    low = min(axis.places)
    sums = np.bincount(np.array(axis.places) - low, values).astype(float)
    places = low + np.arange(len(sums))
    if axis.ticks is not None:
        kept = np.sort(np.argsort(-sums, kind="stable")[:_MOST_TICKS])
        axes.barh(range(len(kept)), sums[kept], color=_SHADES[-1])
        name = axis.name if len(kept) == len(sums) else f"{axis.name}: the likeliest {len(kept)}"
        _label(axes.yaxis, Axis(name, [], [axis.ticks[k] for k in kept]))
        axes.invert_yaxis()
        axes.set_xlabel(title)
        return
    if len(sums) <= _MOST_BARS:
        axes.bar(places, sums, color=_SHADES[-1])
    else:
        axes.fill_between(places, sums, step="mid", color=_SHADES[-1], linewidth=0)
    _label(axes.xaxis, axis)
    axes.set(ylabel=title, ylim=0, xlim=_in_view(Axis("", list(places)), sums))


def _figures(value: float, has_room: bool) -> str:
    """A cell's value in about five characters."""
    if value == 0:
        return "0"
    if not 0.0005 <= value < 1000:
        digit, power = map(int, f"{value:.0e}".split("e"))
        return rf"${digit}{{\cdot}}10^{{{power}}}$" if has_room else f"{digit}e{power}"
    return f"{value:.3f}"[:5].rstrip(".") if value < 1 else f"{value:#.3g}".rstrip(".")


def _heat_map(axes: Axes, shown: list[Axis], values: Floats, title: str) -> None:
    """Draw a cell for each state, which holds its value if there is room. Else there is a scale."""
    from matplotlib.colors import LinearSegmentedColormap, LogNorm, Normalize

    xs, ys = (np.array(axis.places) for axis in shown)
    grid = np.full((np.ptp(ys) + 1, np.ptp(xs) + 1), np.nan)
    grid[ys - ys.min(), xs - xs.min()] = values
    is_labelled = all(np.less_equal(grid.shape, _MOST_LABELLED))
    top = values.max() or 1
    is_steep = not is_labelled and bool(0 < 30 * np.median(values) < top)
    image = axes.imshow(
        grid,
        cmap=LinearSegmentedColormap.from_list("shades", _SHADES),
        norm=LogNorm(max(top * _UNSEEN, values.min()), top) if is_steep else Normalize(0, top),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        extent=(xs.min() - 0.5, xs.max() + 0.5, ys.min() - 0.5, ys.max() + 0.5),
    )
    if is_labelled:
        for x, y, value in zip(xs, ys, values):
            text = _figures(value, has_room=grid.shape[1] < 8)
            axes.text(x, y, text, size=SIZE - 1, ha="center", va="center_baseline")
    else:
        scale = axes.figure.colorbar(image, ax=axes, aspect=12).ax
        scale.tick_params(labelsize=SIZE)
    for side, axis in zip((axes.xaxis, axes.yaxis), shown):
        _label(side, axis)
    axes.set(xlim=_in_view(shown[0], values), ylim=_in_view(shown[1], values))
    axes.set_title(title, size=SIZE)
