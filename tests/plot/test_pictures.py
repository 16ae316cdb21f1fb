import sys
from collections import namedtuple
from itertools import combinations, pairwise

import numpy as np
import pytest

from qexact import Chain, FCFSQueue, HypergeometricQueue, InputError, LimitError, Model, plot, staff
from qexact.plot.arrows import routed
from tests.support import ROOT, TABLE_1

MARKS = {"pdf": b"%PDF", "svg": b"<?xml", "png": b"\x89PNG"}


@pytest.mark.parametrize(
    ("command", "kind"),
    [
        (f"solve {TABLE_1}", "pdf"),
        (f"solve {TABLE_1} --model fcfs --reneging 2 --threshold 0.2", "svg"),
        (f"solve {TABLE_1} --model fcfs --picture heat", "png"),
        ("solve --arrival 1 --service 1 --servers 2 --capacity inf", "png"),
        ("solve --arrival 1 --service 1 --servers 2 --capacity 2 --picture wait", "png"),
        ("solve --arrival 1 --service 1 --servers 2 --capacity 3 --picture diagram", "svg"),
        ("verify --servers 1 --capacity 2", "pdf"),
        ("staff --arrival 6 6 --service 15 3 --capacity 7 --threshold 0.2 --target 0.95", "png"),
        (f"chain '{ROOT}/examples/ion_channel.csv'", "svg"),
    ],
)
def test_plot_writes_the_file(run, tmp_path, command, kind):
    path = tmp_path / f"picture.{kind}"
    assert run(command, "--plot", path).status == 0
    assert path.read_bytes().startswith(MARKS[kind])


def test_the_diagram_marks_the_failing_cycle_and_keeps_labels_as_text():
    names = [r"$\bad{$", "b", "c", "d"]
    moves = {(a, b): 1 for a in names[:3] for b in names[:3] if a != b} | {
        ("b", "c"): 2,
        ("c", "d"): 1,
        ("d", "c"): 1,
    }
    figure = plot.diagram(Chain(moves), verdict=True)
    arrows = [text.arrow_patch for text in figure.axes[0].texts if hasattr(text, "arrow_patch")]
    assert (len(arrows), sum(arrow.get_linewidth() > 2 for arrow in arrows)) == (8, 3)
    assert figure._repr_png_().startswith(MARKS["png"])
    with pytest.raises(LimitError, match="diagram"):
        plot.diagram(HypergeometricQueue((1, 1), (1, 2), 2, 30).chain())


def test_the_charts_draw_the_computed_values():
    queue = HypergeometricQueue((6, 6), (15, 3), 3, 7)
    assert plot.heat_maps(queue).axes[1].images[0].get_array()[4, 1] == pytest.approx(
        4 / 27, rel=1e-5
    )
    wait = FCFSQueue((6, 6), (15, 3), 3, 7)
    time, share = plot.wait(wait).axes[0].lines[0].get_xydata()[20]
    assert share == pytest.approx(float(wait.wait().cdf(time)), rel=1e-5)
    result = staff((40, 40), ("125/2", "125/48"), 50, 0.2, 0.95)
    for line, plan in zip(plot.staffing(result).axes[0].lines, result.values()):
        assert (
            min(servers for servers, attained in line.get_xydata() if attained >= 0.95)
            == plan.servers
        )


def test_a_missing_extra_gets_its_install_command(run, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    result = run(f"solve {TABLE_1} --plot", tmp_path / "a.png")
    assert result.status == 2 and "pip install '.[plot]'" in result.err


def ring_of_stations(stations, customers):
    names = [f"n{k}" for k in range(1, stations + 1)]
    moves = [
        {"change": {a: -1, b: 1}, "rate": str(k)}
        for k, (a, b) in enumerate(pairwise([*names, names[0]]), 1)
    ]
    keys = {"coordinates": names, "states": f"{' + '.join(names)} == {customers}", "move": moves}
    return Model(keys | {"start": {"n1": str(customers)}, "notation": {"n1": r"\bar{n}"}})


def places(figure):
    nodes = (text for text in figure.axes[0].texts if text.get_bbox_patch())
    return {node.get_text(): complex(*node.get_position()) for node in nodes}


def lettering(figure):
    from matplotlib.text import Text

    figure.draw_without_rendering()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.mark.parametrize("count", [5, 10, 25])
@pytest.mark.parametrize("name", [str, int, lambda k: (k,)])
def test_a_ring_is_drawn_as_a_ring(count, name):
    shuffled = sorted(range(count), key=lambda k: 7 * k % 26)
    figure = plot.diagram(Chain({(name(k), name((k + 1) % count)): 1 for k in shuffled}))
    points = np.array([places(figure)[str(k)] for k in range(count)])
    assert np.ptp(abs(points - points.mean())) < 1e-9 < np.ptp(points.imag)
    assert np.ptp(abs(points - np.roll(points, 1))) < 1e-9


def test_no_arrow_runs_through_a_state_of_a_line_with_jumps():
    moves = {(k, k + step): 1 for k in range(12) for step in (1, 2, -1) if 0 <= k + step < 12}
    at = {int(name): point for name, point in places(plot.diagram(Chain(moves))).items()}
    for a, b in moves:
        path = np.linspace(at[a], at[b])
        assert all(abs(path - at[c]).min() > 0.2 for c in at if c not in (a, b))


def test_a_verdict_only_where_it_was_asked_for(run, monkeypatch):
    saved = []
    monkeypatch.setattr("qexact.plot.figures.save", lambda figure, _: saved.append(figure))
    queue = "--model fcfs --arrival 1 1 --service 1 2 --servers 2 --capacity 3 --plot a.png"
    for command in (f"solve {queue} --picture diagram", f"verify {queue}"):
        run(command)
    run(f"chain '{ROOT}/examples/triangle.csv' --plot a.png")
    words = [" ".join(text.get_text() for text in lettering(figure)) for figure in saved]
    assert ["Kolmogorov" in x or "Reversible" in x for x in words] == [False, True, True]
    arrows = [text.arrow_patch for text in saved[0].axes[0].texts if hasattr(text, "arrow_patch")]
    assert len({arrow.get_linewidth() for arrow in arrows}) == 1


def test_a_closed_network_is_drawn_over_the_coordinates_that_it_needs():
    two, three, four = (ring_of_stations(stations, 4) for stations in (2, 3, 4))
    (axes,) = plot.heat_maps(two).axes
    heights = [bar.get_height() for bar in axes.patches]
    assert heights == pytest.approx([2**k / 31 for k in range(5)], rel=1e-5)
    (axes,) = plot.heat_maps(three).axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"$\bar{n}$", "$n_{2}$")
    assert axes.images[0].get_array()[1, 3] == pytest.approx(three.probability(3, 1, 0), rel=1e-5)
    for k, axes in enumerate(panels := plot.heat_maps(four).axes):
        marginal = [four.chain().mean(lambda x, k=k, n=n: int(x[k] == n)) for n in range(5)]
        assert [bar.get_height() for bar in axes.patches] == pytest.approx(marginal, rel=1e-5)
    assert len(panels) == 4 and len(places(plot.diagram(three))) == 15


Machine = namedtuple("Machine", "jobs_waiting server")


@pytest.mark.parametrize(
    ("states", "names"),
    [
        (["sun", r"$\bad{$", None], ["state"]),
        ([frozenset(), frozenset("a"), (1, 2)], ["state"]),
        ([-3, 10**30, 5], ["state"]),
        ([Machine(n, s) for n in (0, 1) for s in ("up", "$")], ["jobs waiting", "server"]),
        ([(a, b, c) for a in (0, 1) for b in "xy" for c in (2, 3)], ["coordinate 3"]),
        ([()], ["state"]),
    ],
)
def test_any_hashable_states_are_drawn(states, names):
    following = dict(pairwise([*states, states[0]]))
    model = Model.from_function(lambda state: [(following[state], 1)], states[0])
    assert set(names) <= {text.get_text() for text in lettering(plot.heat_maps(model))}
    assert len(lettering(plot.diagram(model))) >= len(states)


def test_a_law_in_symbols_has_a_diagram_and_no_heat_map():
    model = Model.from_function(lambda n: [(1 - n, "alpha + beta + gamma + 1/(a + b)")], 0)
    assert "$r_{1}$ = " in plot.diagram(model).get_supxlabel()
    with pytest.raises(InputError, match="needs numbers"):
        plot.heat_maps(model)


def test_pictures_can_be_read_in_a_column():
    queue = HypergeometricQueue((6, 6), (15, 3), 3, 7)
    figures = [
        plot.heat_maps(queue),
        plot.heat_maps(FCFSQueue((1, 2, 3), (2, 3, 4), 2, 4)),
        plot.wait(FCFSQueue((6, 6), (15, 3), 3, 7, 1), 0.2),
        plot.staffing(staff((6, 6), (15, 3), 7, 0.2, 0.95)),
        plot.diagram(Chain({(k, (k + 1) % 10): 1 for k in range(10)})),
        plot.diagram(FCFSQueue(1, 2, 2, 20)),
    ]
    for figure in figures:
        for text in lettering(figure):
            assert text.get_size() * 3.4 / figure.get_figwidth() > 6.9
            assert "_" not in "".join(text.get_text().split("$")[::2])
    for image in (axes.images[0] for axes in figures[0].axes):
        lightness = image.to_rgba(image.get_array().compressed())[:, :3] @ [0.3, 0.59, 0.11]
        assert lightness.min() > 0.45 and np.median(lightness) > 0.75


@pytest.mark.parametrize(
    ("name", "values"),
    [("closed_network", {}), ("reserved_lines", {"L": 3, "R": 1}), ("retrials", {"N": 2})],
)
def test_no_rate_touches_another_text_or_an_arrow(name, values):
    figure = plot.diagram(Model(ROOT / f"examples/{name}.toml", values))
    boxes = [text.get_window_extent() for text in lettering(figure) if text.axes]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    for arrow in (text.arrow_patch for text in figure.axes[0].texts if not text.get_text()):
        a, b, c = arrow.get_transform().transform(arrow.get_path().vertices[:3])
        shaft = [(1 - t) ** 2 * a + 2 * t * (1 - t) * b + t**2 * c for t in np.linspace(0, 1)]
        assert not any(box.count_contains(shaft) for box in boxes)


def test_rates_and_titles_are_in_the_models_notation():
    keys = {"coordinates": ["n"], "positive": ["up", "mu"], "states": "n <= 2"}
    keys |= {"up": {"n": "up"}, "down": {"n": "n * mu / 3"}, "notation": {"up": r"\bar\lambda"}}
    texts = {text.get_text() for text in lettering(plot.diagram(Model(keys)))}
    assert {r"$\bar{\lambda}$", r"$2 \mu/3$"} <= texts
    tandem = Model(ROOT / "examples/tandem_blocking.toml")
    assert plot.heat_maps(tandem).get_suptitle().startswith(r"$N$ = 2, $\lambda$ = 1")
    figure = plot.transient(tandem.transient([1, 2], only=["blocking"], digits=3))
    assert figure.get_suptitle() == "$N$ = 2, from (0, 0)"
    assert figure.axes[0].get_ylabel() == "blocking probability $P_{B}$"


def test_an_arrow_bends_around_a_state():
    points, sizes = np.array([0, 1, 2], complex), np.full(3, 0.2 + 0.2j)
    path = routed(points, sizes, 0, 2, is_paired=False).at(np.linspace(0, 1))
    assert 0.13 < abs(path - 1).min() < 0.3 and routed(points, sizes, 0, 1, False).bend == 0


def test_a_model_with_infinitely_many_states():
    mmc = Model(ROOT / "tests/data/cases/mmc.toml")
    figure = plot.diagram(mmc.at({name: name for name in mmc.description.positive}, c=5))
    assert list(places(figure)) == [*"0123456", "⋯"]
    assert [text.get_text() for text in lettering(figure)].count(r"$5 \mu$") == 3
    figure = plot.heat_maps(mmc.at({"lambda": 1}, c=1, mu=2))
    heights = [bar.get_height() for bar in figure.axes[0].patches]
    assert heights == pytest.approx([2**-k for k in range(1, 11)], rel=1e-5)
    assert "likeliest" in figure.get_supxlabel()
