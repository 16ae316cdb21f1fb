"""What a reader sees in a diagram, measured on the drawn figure."""

from functools import cache
from itertools import combinations, pairwise

import numpy as np
import pytest

from qexact import Chain, FCFSQueue, Model, plot
from tests.support import ROOT


def example(name, values=None):
    return Model(ROOT / f"examples/{name}.toml", values or {})


BATCHES = {
    "coordinates": ["n", "down"],
    "states": "down <= 1",
    "up": {"down": 1},
    "down": {"n": "5 * (1 - down)", "down": 2},
    "move": [{"change": {"n": 2}, "rate": 1}],
}
MODELS = {
    "phases": lambda: example("phase_type_queue"),
    "repeating phases": lambda: example("phase_type_queue", {"c": 2}),
    "fcfs": lambda: FCFSQueue((6, 6), (15, 3), 2, 5),
    "batches": lambda: Model(BATCHES),
    "setup": lambda: example("setup_time"),
    "retrials": lambda: example("unbounded_retrials"),
    "feedback": lambda: example("feedback_network", {"C": 2}),
}


@cache
def drawn(name):
    """The figure, its states, its rates, and the line of each arrow."""
    figure = plot.diagram(MODELS[name]())
    figure.draw_without_rendering()
    texts = figure.axes[0].texts
    states = [text for text in texts if text.get_bbox_patch()]
    rates = [text for text in texts if text.get_text() and not text.get_bbox_patch()]
    lines, t = [], np.linspace(0, 1, 60)[:, None]
    for arrow in (text.arrow_patch for text in texts if not text.get_text()):
        a, b, c = arrow.get_transform().transform(arrow.get_path().vertices[:3])
        lines.append((1 - t) ** 2 * a + 2 * t * (1 - t) * b + t**2 * c)
    return figure, states, rates, lines


def positions(name):
    states = (text for text in drawn(name)[1] if text.get_text()[0].isdigit())
    return {tuple(map(int, x.get_text().split(","))): x.get_position() for x in states}


@pytest.mark.parametrize("name", MODELS)
def test_nothing_runs_into_a_state_or_another_arrows_rate(name):
    figure, states, rates, lines = drawn(name)
    outlines = [state.get_bbox_patch().get_window_extent() for state in states]
    boxes = [rate.get_window_extent() for rate in rates]
    assert not any(a.overlaps(b) for a, b in combinations(outlines + boxes, 2))
    assert all(figure.bbox.count_contains(box.corners()) == 4 for box in outlines + boxes)
    for k, line in enumerate(lines):
        assert not any(outline.padded(-3).count_contains(line) for outline in outlines)
        assert not any(box.count_contains(line) for box in boxes[:k] + boxes[k + 1 :])
    assert figure.get_figwidth() <= 7 and figure.get_figheight() <= 8


# The FCFS queue is not planar: each cell of its three levels with a line has one crossing.
@pytest.mark.parametrize(
    ("name", "count"), [("setup", 0), ("retrials", 0), ("feedback", 0), ("fcfs", 6)]
)
def test_the_number_of_crossings(name, count):
    def straddles(a, b):
        sides = ((b - a[:-1, None]) / np.diff(a)[:, None]).imag.round(6)
        return sides[:, :-1] * sides[:, 1:] < 0

    lines = [line @ [1, 1j] for line in drawn(name)[3]]
    assert (
        sum((straddles(a, b) & straddles(b, a).T).any() for a, b in combinations(lines, 2)) == count
    )


def test_the_rate_of_a_crossed_arrow_stands_on_it():
    _, _, rates, lines = drawn("fcfs")
    on = [x for x, line in zip(rates, lines) if x.get_window_extent().count_contains(line)]
    assert sorted(x.get_text() for x in on) == sorted(["15", "1.5", "7.5", "3"] * 3)


@pytest.mark.parametrize(
    ("name", "level", "phase"),
    [
        ("phases", lambda x: x[0], lambda x: x[1:3]),
        ("repeating phases", lambda x: x[0], lambda x: x[1:3]),
        ("fcfs", sum, lambda x: x[0]),
        ("batches", lambda x: x[0], lambda x: x[1]),
        ("setup", lambda x: x[0], lambda x: x[1]),
        ("retrials", lambda x: x[1], lambda x: x[0]),
    ],
)
def test_levels_are_columns_and_phases_are_rows(name, level, phase):
    for (a, (xa, ya)), (b, (xb, yb)) in combinations(positions(name).items(), 2):
        assert np.sign(xa - xb) == np.sign(level(a) - level(b))
        assert (ya == yb) == (phase(a) == phase(b))


def test_levels_end_once_they_are_seen_to_repeat():
    assert max(positions("setup")) == (3, 1)
    assert max(positions("retrials")) == (2, 4)  # whose rates grow with the orbit
    assert "(busy lines, callers in the orbit)" in drawn("retrials")[0].get_supxlabel()


def test_phases_are_put_in_the_order_that_keeps_arrows_short():
    path = [0, 3, 1, 2]
    moves = {((n, a), (n, b)): 1 for n in range(5) for a, b in pairwise(path)}
    moves |= {((n, a), (n + 1, a)): 1 for n in range(4) for a in path}
    texts = plot.diagram(Chain(moves)).axes[0].texts
    rows = {int(x.get_text()[-1]): x.get_position()[1] for x in texts if x.get_bbox_patch()}
    assert sorted(rows, key=rows.get) in (path, path[::-1])


def test_a_line_that_fits_a_page_does_not_turn():
    texts = plot.diagram(example("backorders")).axes[0].texts
    assert len({text.get_position()[1] for text in texts if text.get_bbox_patch()}) == 1
