"""From a model to a table or a figure in one command."""

import csv
import io
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest

from qexact import InputError, LimitError, Model, methods, plot, sweep
from qexact.studies.ranges import read_ranges
from tests.support import ROOT, compile_latex

LOSS = ROOT / "examples/erlang_loss.toml"
TANDEM = ROOT / "examples/tandem_blocking.toml"
MM2 = {"λ": "0.5:0.5:2.5", "C": [1, 2], "mu": 1, "N": "inf"}


def swept(**options):
    out = io.StringIO()
    report = sweep(output=out, **{"jobs": 1} | options)
    return report, list(csv.DictReader(io.StringIO(out.getvalue())))


@pytest.mark.parametrize(
    ("given", "members"),
    [
        ("1:4", "1 2 3 4"),
        ("0.1:0.1:0.3", "0.1 0.2 0.3"),
        ("1/3:1/3:1.1", "1/3 2/3 1"),
        ("3:-1:1", "3 2 1"),
        ("2:2", "2"),
        ("1,2,5:7,inf", "1 2 5 6 7 inf"),
        ("[1,5]", "1 5"),
        (range(2, 4), "2 3"),
        (np.array([0.1, 0.25]), "0.1 0.25"),
    ],
)
def test_a_range_is_exact(given, members):
    assert read_ranges({"x": given, "y": "2*x", "z": np.float64(1)}) == {"x": members.split()}


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        *(
            (text, "first:step:last")
            for text in ("0.1:0.9:0.1", "0.1:0.9", "5:1", "1:0:2", "1:2:3:4")
        ),
        ("1,5", r"1\.5 for one number, or \[1,5\]"),
        ("1:N", "not a number"),
        ([], "empty"),
    ],
)
def test_a_doubtful_range_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        read_ranges({"x": given})


def test_too_many_combinations_are_refused_at_once():
    for values in ({"C": "1:1e15"}, {"C": "1:2000", "mu": "1:2000"}):
        with pytest.raises(LimitError, match="combinations"):
            sweep(model=LOSS, values=values)


def test_every_combination_with_no_file(run):
    done = run(f"sweep --model '{LOSS}' --set C=1:3 λ=0.5:0.5:1 mu=2*lambda --jobs 2")
    rows = list(csv.DictReader(io.StringIO(done.out)))
    assert [(x["C"], x["λ"]) for x in rows] == [(c, a) for c in "123" for a in ("0.5", "1")]
    for row in rows:
        terms = [Fraction(1, 2**n * math.factorial(n)) for n in range(int(row["C"]) + 1)]
        assert float(row["blocking"]) == pytest.approx(terms[-1] / sum(terms), rel=1e-14)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": LOSS, "values": {"C": 2}}, "needs a table of scenarios, or ranges"),
        ({"model": TANDEM, "values": {"N": "1:2", "K": "1:2"}}, "no parameter 'K'"),
        ({"model": TANDEM, "values": {"N": "1:2"}, "only": "block"}, "no measure"),
        ({"values": MM2, "only": "wait"}, "no measure"),
        ({"scenarios": [{"N": 1}], "model": TANDEM, "values": {"mu1": "1:2"}}, "takes the place"),
    ],
)
@pytest.mark.filterwarnings("ignore::qexact.Notice")
def test_a_slip_is_refused_before_any_work(options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(**options)


def test_an_unstable_row_says_so_and_leaves_a_gap():
    report, rows = swept(model="fcfs", values=MM2, only=["mean_wait"])
    unstable = [row["error"].startswith("unstable: ") for row in rows]
    assert unstable == [float(row["arrival"]) >= int(row["servers"]) for row in rows]
    assert report.to_latex().count("& unstable") == report.failed == 6
    assert report.to_latex().startswith("% model = fcfs, service = 1, capacity = inf\n")
    figure = plot.curves(pickle.loads(pickle.dumps(report)))
    (axes,) = figure.axes
    one, two = (line.get_ydata() for line in axes.lines)
    assert one == pytest.approx([1, *[math.nan] * 4], nan_ok=True)
    assert two == pytest.approx([1 / 15, 1 / 3, 9 / 7, math.nan, math.nan], nan_ok=True)
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"arrival rate $\lambda$", "mean wait $E[W]$")
    assert [text.get_text() for text in figure.legends[0].texts] == ["$C$ = 1", "$C$ = 2"]
    assert axes.get_xlim()[1] > 2.5


def test_a_table_and_a_figure_in_the_models_notation(run, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(TANDEM.read_text() + "[notation]\nmu1 = '\\nu'\nmean_time = 'E[T]'\n")
    command = f"sweep --model '{model}' --set N=1:4 mu1=1/3,2 --format latex --jobs 1"
    done = run(command, "--plot", tmp_path / "curves.pdf")
    assert done.status == 0 and (tmp_path / "curves.pdf").read_bytes().startswith(b"%PDF")
    blocking = Model(TANDEM, N=4, mu1=2).measures(exact=False)["blocking"]
    assert rf"$4$ & $2$ & ${blocking}$" in done.out and "$E[T]$" in done.out
    assert done.out.count(r"$N$ & $\nu$") == done.out.count(r"\hline") // 3 > 1
    compile_latex(done.out, tmp_path)
    assert run(command, "--output", tmp_path / "table.tex").out == ""
    assert (tmp_path / "table.tex").read_text() == done.out


def test_ranges_are_carried_on(tmp_path):
    options = {"model": TANDEM, "values": {"N": "1:3"}, "only": "mean_time", "jobs": 1}
    whole = sweep(output=tmp_path / "out.csv", **options)
    stored = (tmp_path / "out.csv").read_bytes()
    (tmp_path / "out.csv").write_bytes(stored[:-5])
    with pytest.warns(match="2 of 3"):
        resumed = sweep(output=tmp_path / "out.csv", **options)
    assert (tmp_path / "out.csv").read_bytes() == stored and stored.startswith(b"N,mean_time,e")
    assert resumed.to_latex() == whole.to_latex()


def test_the_workers_methods_are_recorded():
    recorded = []
    for jobs in (1, 2):
        with methods.explain() as used:
            sweep(output=False, model=TANDEM, values={"N": "1:3"}, jobs=jobs)
        recorded.append(used)
    assert recorded[0] == recorded[1] != []
