"""The state diagram of a chain or a model."""

from __future__ import annotations

import cmath
import math
import re
from collections.abc import Hashable, Sequence
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from qexact import limits
from qexact.api.model import Model
from qexact.chains.chain import Chain
from qexact.display.notation import Notation
from qexact.display.table import brief, label
from qexact.display.wording import Wording
from qexact.numbers.values import Rational, Value, trimmed
from qexact.plot.arrows import UPRIGHT, Arrow, Box, Place, rate_places, routed
from qexact.plot.coordinates import names_of
from qexact.plot.infinite_models import first_states
from qexact.plot.lettering import (
    SIZE,
    extent,
    flowed,
    in_symbols,
    lettered,
    literal,
    packed,
    shortened,
    wrapped,
)
from qexact.plot.placement import placed
from qexact.plot.style import COLUMN, PAGE, column_figure, entitle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.text import Text

_DOTS, _UPRIGHT_DOTS = "⋯", "⋮"
_LINE = 0.135  # inches, as are the lengths and points below
_RIM = 0.09 + 0.11j  # what a state's outline adds to its text
_MARGIN = 0.05
_TALLEST = 7.5  # a grid is not stretched past this, which leaves a page room for the caption
_STRETCHES = (1, 1.15, 1.35, 1.6)
_LONGEST_RATE, _LONGEST_STATE = 12, 16  # characters
_MOST_IN_THE_KEY = 40


class _Drawing(NamedTuple):
    states: list[Box]
    arrows: list[Arrow]
    rates: list[Place]

    def corners(self) -> tuple[complex, complex]:
        """The lower left and upper right corners of all that is drawn."""
        boxes = [*self.states, *(place.box for place in self.rates)]
        points = np.concatenate([*(x.points() for x in boxes), *(x.at() for x in self.arrows)])
        xs, ys = points.real, points.imag
        return complex(xs.min(), ys.min()), complex(xs.max(), ys.max())


def _numbers(rates: Sequence[Rational]) -> dict[Rational, str]:
    """The text of each rate: all as decimals if those are short, and otherwise as fractions."""
    decimals = {rate: trimmed(rate.decimal(4)) for rate in rates}
    are_decimals = all(decimal == rate for rate, decimal in decimals.items())

    def text(rate: Rational) -> str:
        decimal = trimmed(rate.decimal())
        if decimal == rate and (are_decimals or len(str(rate)) > _LONGEST_RATE // 2):
            return min(f"{decimal:f}", f"{decimal:e}", key=lambda x: len(x) + 3 * ("e" in x))
        return str(rate) if len(str(rate)) <= 2 * _LONGEST_RATE else f"≈{rate.decimal(4)}"

    return {rate: text(rate) for rate in decimals}


def _rate_texts(rates: Sequence[Value], own: Notation, width: float) -> tuple[list[str], list[str]]:
    """The text beside each arrow, and a key for the letters that stand for long rates."""
    numbers = _numbers([rate for rate in rates if isinstance(rate, Rational)])
    plain = {x: numbers[x] if isinstance(x, Rational) else brief(x) for x in dict.fromkeys(rates)}
    long = [rate for rate, text in plain.items() if len(text.replace("·", "")) > _LONGEST_RATE]
    texts = {
        x: text if x in numbers or len(text) > 50 else in_symbols(x, own)
        for x, text in plain.items()
    }
    key = []
    if len(long) > _MOST_IN_THE_KEY:
        texts |= {rate: literal(shortened(plain[rate], 2 * _LONGEST_RATE)) for rate in long}
    else:
        stem = next((x for x in "rqkwz" if not any(x in text for text in plain.values())), "R")
        for k, rate in enumerate(long, 1):
            is_set = texts[rate] != plain[rate]
            first, *rest = [texts[rate]] if is_set else map(literal, wrapped(plain[rate], width))
            texts[rate] = f"${stem}_{{{k}}}$"
            key += [f"{texts[rate]} = {first}", *rest]
            key[-1] += ", " if k < len(long) else ""
    return [texts[rate] for rate in rates], key


def _state_text(state: Hashable) -> str:
    """A state's label, with no brackets to widen a tuple."""
    text = ", ".join(map(label, state)) if isinstance(state, tuple) and state else label(state)
    text = re.sub(r"(?<![^ ])-(?=\d)", "−", text)
    return literal(shortened(text, _LONGEST_STATE)).replace(", ", ",\N{THIN SPACE}")


def diagram(chain: Chain | Model, *, verdict: bool = False) -> Figure:
    """Draw the states of a chain or a model, with an arrow and a rate for each move.

    Of infinitely many states, those near the start are drawn, and dots stand for the others.
    Levels stand in columns and phases in rows, unless they are too many for a page's width. Some
    chains have no drawing without crossings. Rates then stand in gaps in their own arrows.

    Parameters
    ----------
    chain
        A chain, a queue or a model. Its rates may be symbols.
    verdict
        Whether the title is that of Kolmogorov's criterion, with a failing cycle drawn heavy.
        It needs finitely many states.

    Returns
    -------
    A Matplotlib figure, which grows from a column's width to a page's if the states need it.

    Raises
    ------
    LimitError
        If there are finitely many states, and over 150.

    Examples
    --------
    >>> from qexact import FCFSQueue, plot
    >>> float(plot.diagram(FCFSQueue("a", "b", 1, 2)).get_figwidth())
    3.4
    """
    model = None if isinstance(chain, Chain) else chain
    if model:
        limits.PICTURE_STATES.check(model.builder.state_count)
    if model and model.is_infinite:
        states, beyond, given = first_states(model)
        witness, verdict = None, False
    else:
        chain = chain if isinstance(chain, Chain) else chain.chain()
        limits.PICTURE_STATES.check(len(chain.states))
        states, beyond, given = list(chain.states), set(), chain.rates()
        witness = chain.kolmogorov().witness if verdict else None
    number = {state: k for k, state in enumerate(states)}
    moves = [(number[a], number[b]) for a, b in given]
    names, own = names_of(states, model)
    rates, key = _rate_texts(list(given.values()), own.notation, COLUMN - 0.5)
    cycle = [number[state] for state in witness.cycle] if witness else []

    texts = [_DOTS if state in beyond else _state_text(state) for state in states]
    drawing = _arranged(states, moves, [extent(x) + _RIM for x in texts], list(map(extent, rates)))
    for move, arrow in zip(moves, drawing.arrows):
        for k in (k for k in move if states[k] in beyond and arrow.start.real == arrow.end.real):
            texts[k] = _UPRIGHT_DOTS
    low, high = drawing.corners()
    size = high - low + 2 * _MARGIN * (1 + 1j)
    width, middle = max(size.real, COLUMN - 0.1), (low + high) / 2
    key = [*_coordinates_text(names, own, width), *packed(key, width)]
    figure = column_figure(size.imag + _LINE * (len(key) + 2 * verdict) + 0.2, width + 0.1)
    axes = figure.add_subplot(aspect="equal")
    axes.set_xlim(middle.real - width / 2, middle.real + width / 2)
    axes.set_ylim(low.imag - _MARGIN, high.imag + _MARGIN)
    axes.set_axis_off()
    nodes = [_node(axes, x.centre, texts[k], k in cycle) for k, x in enumerate(drawing.states)]
    heavy = set(zip(cycle, cycle[1:] + cycle[:1]))
    for (a, b), arrow, rate, place in zip(moves, drawing.arrows, rates, drawing.rates):
        _draw(axes, arrow, nodes[a], nodes[b], (a, b) in heavy)
        _rate(axes, place, rate)
    if key:
        figure.supxlabel("\n".join(key), size=SIZE, multialignment="left")
    if verdict:
        fails = "The heavy cycle fails Kolmogorov's criterion"
        entitle(figure, fails if witness else "Reversible: every cycle balances")
    return figure


def _coordinates_text(names: Sequence[str], own: Wording, width: float) -> list[str]:
    """The lines that say what the numbers in a state count."""
    parts = [literal(own.words[x]) if x in own.words else lettered(x, own.notation) for x in names]
    if not parts[1:]:
        return [line for part in parts for line in flowed(f"State: {part}", width)]
    pieces = [f"State: ({parts[0]},", *(f"{x}," for x in parts[1:-1]), f"{parts[-1]})"]
    return packed([line for piece in pieces for line in flowed(piece, width)], width)


def _arranged(
    states: Sequence[Hashable],
    moves: Sequence[tuple[int, int]],
    sizes: Sequence[complex],
    rates: Sequence[complex],
) -> _Drawing:
    """The smallest drawing in which rates of these sizes stand clear, or else the clearest."""
    node, rate = max(x.real for x in sizes), max((x.real for x in rates), default=0)
    spacing = node + max(rate + 0.16, 0.38)
    column, page = (max(int((x - node - 0.2) / spacing) + 1, 3) for x in (COLUMN, PAGE))
    points = placed(states, moves, column, page)
    breadth, reverses = max(np.ptp(points.real), 1), {(b, a) for a, b in moves}
    # A small drawing is enlarged to fill the column.
    spacing *= np.clip((COLUMN - node - 0.5) / spacing / breadth, 1, 1.25)
    widest = max((PAGE - node - 0.3) / breadth, spacing)
    steps = [complex(min(spacing * x, widest), spacing * x) for x in _STRETCHES]
    if (points == points.round()).all():  # a grid's rows and columns part each on their own
        is_slanted = any((x := points[b] - points[a]).real and x.imag for a, b in moves)
        least = max(0.72 if is_slanted else 0.54, (rate + 0.4) * (rate > UPRIGHT))
        highest = max(_TALLEST / max(np.ptp(points.imag), 1), least)
        rises = [min(least * x, highest) for x in _STRETCHES]
        steps = list({complex(step.real, rise): None for step in steps for rise in rises})

    def drawing(step: complex) -> _Drawing:
        centres = step.real * points.real + 1j * step.imag * points.imag
        boxes = list(map(Box, centres, sizes))
        arrows = [routed(centres, np.array(sizes), a, b, (a, b) in reverses) for a, b in moves]
        return _Drawing(boxes, arrows, rate_places(boxes, moves, arrows, rates))

    crowded = []
    for found in map(drawing, sorted(steps, key=lambda step: step.real**2 * step.imag)):
        if not (lack := sum(place.lack for place in found.rates)):
            return found
        crowded.append((lack, found))
    return min(crowded, key=itemgetter(0))[1]


def _write(axes: Axes, at: complex, text: str) -> Text:
    return axes.text(at.real, at.imag, text, size=SIZE, ha="center", va="center")


def _rate(axes: Axes, place: Place, text: str) -> None:
    box = place.box
    rate = _write(axes, box.centre, text)
    rate.set(rotation=math.degrees(cmath.phase(box.turn)), zorder=6)
    if box.turn == 1 and "$" not in text:  # figures have nothing below the baseline
        rate.set_verticalalignment("center_baseline")
    if place.is_on_arrow:
        gap = box._replace(size=box.size + 0.03 + 0.04j).points()[[0, 2, -1, -3]]
        axes.fill(gap.real, gap.imag, color="white", linewidth=0, zorder=5)


def _node(axes: Axes, at: complex, text: str, is_marked: bool) -> Text:
    node, box = _write(axes, at, text), "round,pad=0.4,rounding_size=0.7"
    node.set_bbox(
        {
            "boxstyle": box,
            "linewidth": 0 if text in (_DOTS, _UPRIGHT_DOTS) else 0.8,
            "facecolor": "0.85" if is_marked else "white",
        }
    )
    return node


def _draw(axes: Axes, arrow: Arrow, source: Text, target: Text, is_heavy: bool) -> None:
    style = {
        "arrowstyle": "-|>",
        "connectionstyle": f"arc3,rad={-arrow.bend}",
        "patchA": source.get_bbox_patch(),
        "patchB": target.get_bbox_patch(),
        "shrinkA": 1,
        "shrinkB": 1,
        "mutation_scale": SIZE,
        "color": "black" if is_heavy else "0.35",
        "linewidth": 2.1 if is_heavy else 0.7,
    }
    head, tail = ((x.real, x.imag) for x in (arrow.end, arrow.start))
    axes.annotate("", head, tail, arrowprops=style, zorder=4)
