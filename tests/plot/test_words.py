"""What the axes say."""

import pickle

import pytest

from qexact import FCFSQueue, HypergeometricQueue, InputError, Model, plot, sweep
from tests.support import ROOT

EXAMPLES = ROOT / "examples"
LINE = {"coordinates": ["n"], "states": "n <= 2", "up": {"n": 1}, "down": {"n": 2}}


def labels(axes):
    return tuple(x.replace("\n", " ") for x in (axes.get_xlabel(), axes.get_ylabel()))


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_the_gallery_says_what_each_name_stands_for(path):
    model = Model(path).description
    assert {*model.coordinates, *model.parameters} - set(model.words) <= {"arrival_phase"}


def test_each_picture_has_the_words():
    path = EXAMPLES / "priority.toml"
    model, mean = Model(path, N=2), "mean number of urgent customers"
    (axes,) = plot.heat_maps(model).axes
    assert labels(axes) == ("urgent customers, $i$", "routine customers, $j$")
    found = pickle.loads(pickle.dumps(model.transient([1, 2], only=["urgent"], digits=3)))
    assert labels(plot.transient(found).axes[0]) == ("time $t$", mean)
    figure = plot.passage(model.passage(delay="wait", at=[1, 2], digits=3))
    assert (labels(figure.axes[0])[1], figure.get_suptitle()) == (
        "$P$(routine wait ≤ $t$)",
        "$N$ = 2",
    )
    report = sweep(output=False, model=path, values={"N": "1:2"}, only=["urgent"], jobs=1)
    assert labels(plot.curves(report).axes[0]) == ("room for each class $N$", mean)


def test_measures_with_the_same_words_keep_their_panels_and_notation():
    keys = {"measures": {"a": "mean(n)", "b": "0", "c": "1"}, "notation": {"c": r"\nu"}}
    model = Model(LINE | keys | {"words": dict.fromkeys("abc", "load")})
    panels = plot.transient(model.transient([1, 2], digits=3)).axes
    assert [axes.get_ylabel() for axes in panels] == ["load $a$", "load $b$", r"load $\nu$"]
    assert min(y for y in panels[1].get_yticks() if y >= panels[1].get_ylim()[0]) == 0


@pytest.mark.parametrize("words", [r"cost in $\bad{$", "50% _of_ ^all^ \\", "a\x1b[2Jb", "$"])
def test_words_stay_text(words):
    model = Model(LINE | {"words": {"n": words}})
    text = words.replace("$", r"\$").replace("\x1b", r"\x1b")
    bars, diagram = plot.heat_maps(model), plot.diagram(model)
    for figure in (bars, diagram):
        figure.draw_without_rendering()
    assert bars.axes[0].get_xlabel() == f"{text}, $n$"
    assert diagram.get_supxlabel() == f"State: {text}"


def test_the_longest_words_fit():
    words = "customers who wait for the second of the two repair stations"
    keys = {"coordinates": ["i", "j"], "states": "i <= 1 and j <= 1"}
    keys |= {key: {"i": 1, "j": 2} for key in ("up", "down")}
    figure = plot.heat_maps(Model(keys | {"words": {"i": words, "j": words}}))
    figure.draw_without_rendering()
    for axis in (figure.axes[0].xaxis, figure.axes[0].yaxis):
        assert figure.bbox.count_contains(axis.label.get_window_extent().corners()) == 4


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("n", "words: needs a table"),
        ({"m": "jobs"}, "words: 'm' is not a name of this model"),
        ({"n": 3}, "words.n: needs text in quotes"),
        ({"n": " "}, "words.n: needs a few words"),
        ({"n": "x" * 61}, "at most 60 characters"),
    ],
)
def test_bad_words_are_refused(words, cause):
    with pytest.raises(InputError, match=cause):
        Model(LINE | {"words": words})


def test_a_file_with_a_queue_may_have_its_own_words():
    keys = {"queue": {"arrival": 1, "service": 2, "servers": 1}, "words": {"n": "calls"}}
    assert plot.heat_maps(Model(keys)).axes[0].get_xlabel() == "calls, $n$"


@pytest.mark.parametrize("kind", [FCFSQueue, HypergeometricQueue])
def test_a_queue_at_capacity_inf_has_a_law_to_draw(kind):
    figure = plot.heat_maps(kind(1, 2, 1, "inf"))
    heights = [bar.get_height() for bar in figure.axes[0].patches]
    assert heights == pytest.approx([2**-k for k in range(1, 11)], rel=1e-5)
    assert figure.get_supxlabel() == "The likeliest states, with over 99.9% of the probability."
    queue = kind((6, 4), (15, 3), 3, "inf")
    figure = plot.heat_maps(queue)
    empty = float(queue.measures(only=["empty"])["empty"])
    assert figure.axes[0].images[0].get_array()[0, 0] == pytest.approx(empty, rel=1e-5)
    name = "FCFS queue" if kind is FCFSQueue else "Hypergeometric model"
    assert figure.get_suptitle().startswith(rf"{name}, $C$ = 3,")
    assert plot.transient(queue.transient([1], only=["empty"])).get_suptitle().startswith(name)
