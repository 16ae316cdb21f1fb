import csv
import io
import os
import pty
import select
import shlex
import signal
import subprocess
import sys

import pytest

from tests.support import ROOT, TABLE_1, compile_latex

STAFF = "staff --arrival 6 6 --service 15 3 --capacity 7 --threshold 0.2 --target 0.95"
CHANNEL = f"chain '{ROOT}/examples/ion_channel.csv'"
POINTER = "This is not the first-come first-served queue; for that, use --model fcfs."


def test_table_1(run):
    found = run(f"solve {TABLE_1} --threshold 0.2 --states --format json").json
    states = {tuple(row["state"]): row for row in found["states"]}
    assert states[0, 0]["probability"] == {
        "exact": "78125/1095713",
        "decimal": "0.0713006051767205",
    }
    assert states[3, 3]["state_delay"]["exact"] == "1009/7956" and len(states) == 36
    assert found["measures"]["state_delay_qos"]["decimal"].startswith("0.82967")


def test_the_table_fits_80_columns_and_ends_with_the_pointer(run):
    lines = run(
        "solve --arrival 40 40 --service 125/2 125/48 --servers 20 --capacity 50 --threshold "
        "0.2 --states"
    ).out.splitlines()
    assert max(map(len, lines)) <= 80 and lines[-1] == POINTER and lines.count(POINTER) == 1


@pytest.mark.parametrize(
    "change", ["--model fcfs", "--capacity 3", "--service 5 5", "--arrival 0 6"]
)
def test_no_pointer_where_the_models_agree(run, change):
    assert POINTER not in run(f"solve {TABLE_1} {change}").out


def test_fractions_of_any_length_come_whole_in_json(run):
    blocking = run("erlang b --arrival 9900 --service 1 --servers 10000 --format json").json[
        "measures"
    ]["blocking"]
    assert len(blocking["exact"]) > 60_000 and blocking["decimal"] == "0.00285812673885659"


def test_decimals_in_place_of_fractions_are_announced_once(run):
    result = run(
        "solve --arrival 200 200 --service 75/2 25/16 --servers 140 --capacity 200 --model "
        "fcfs --format json"
    )
    assert (
        result.json["measures"]["empty"]["exact"] is None
        and result.err.count("certified decimals") == 1
    )
    assert not run(f"solve {TABLE_1} --no-exact").err


def test_symbols_keep_the_names_that_were_typed(run):
    found = run("solve --arrival lambda --service μ --servers 1 --capacity 1 --format json").json
    assert found["measures"]["blocking"] == {"exact": "lambda/(lambda + μ)", "decimal": None}


TABLES = [
    f"solve {TABLE_1} --threshold 0.2",
    f"solve {TABLE_1} --states --reneging 1",
    STAFF,
    f"{CHANNEL} --start R",
    "paper 1",
    "paper 2",
]


@pytest.mark.parametrize("command", TABLES)
def test_csv_is_one_table(run, command):
    rows = list(csv.reader(io.StringIO(run(command, "--format", "csv").out)))
    assert len(rows) > 4 and len(set(map(len, rows))) == 1


def test_latex_compiles(run, tmp_path):
    compile_latex(
        "\n\n".join(run(command, "--format", "latex").out for command in TABLES), tmp_path
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("--arrival -6 6", "--arrival: '-6' is negative"),
        ("--arrival -1/2 6", "--arrival: '-1/2' is negative"),
        ("--arrival six 6", "--arrival: 'six' is not a number"),
        ("--arrival 6..1 6", "--arrival: cannot read"),
        ("--arrival 6,6", "--arrival: cannot read '6,6': a comma"),
        ("--arrival 0 0", "--arrival: every rate is 0"),
        ("--service 15 0", "--service: a rate of 0"),
        ("--service 15", "--service: needs one rate for each"),
        ("--servers 0", "--servers: must be at least 1"),
        ("--servers 2.5", "--servers: '2.5' is not a whole number"),
        ("--capacity 2", "--capacity: 2 is less than the 3 servers"),
        ("--arrival a 6 --service 3 3 --capacity inf --states", "--states: at capacity inf"),
        ("--capacity inf --servers 2", "its load is 2.4"),
        ("--capacity 1000000000000 --states", "--capacity: past the limit"),
        ("--capacity 1000000 --states", "limit on states"),
        ("--model fcfs --servers 800 --capacity 1200 --exact", "limit on estimated work"),
        ("--threshold -1", "--threshold: '-1' is negative"),
        ("--threshold 9**9**9**9", "--threshold: past the limit"),
        ("--reneging 1 2 3", "--reneging: needs one rate"),
        ("--digits 0", "--digits: must be at least 1"),
        ("--digits 1e9", "--digits: past the limit on digits"),
        ("--only speed", "--only: there is no measure 'speed'"),
        ("--wait", "--model: the paper's chain has no order"),
        ("--plot picture.bmp", "--plot: 'picture.bmp' must end in"),
        ("--format yaml", "--format: invalid choice"),
        ("--serv 3", "unrecognized arguments"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_option(run, change, message):
    result = run(f"solve {TABLE_1} {change}")
    assert (result.status, result.out, result.err.count("\n")) == (
        2,
        "",
        1,
    ) and message in result.err


@pytest.mark.parametrize(
    ("command", "status"),
    [
        ("verify", 0),
        ("verify --model fcfs", 1),
        ("verify --reneging theta1 theta2", 1),
        (STAFF, 0),
        (f"{STAFF} --max-blocking 0", 1),
        (f"{STAFF} --target 95", 2),
        (f"prove '{ROOT}/examples/multirate_loss.toml'", 0),
        (f"prove '{ROOT}/examples/reserved_lines.toml'", 1),
        ("prove missing.toml", 2),
        (CHANNEL, 0),
        (f"{CHANNEL} --start nowhere", 2),
        ("formula nonsense", 2),
        ("formula blocking --model fcfs", 2),
        ("", 2),
    ],
)
def test_exit_statuses(run, command, status):
    assert run(command).status == status


def test_an_unknown_verdict_is_status_3(run, tmp_path):
    (tmp_path / "m.toml").write_text('coordinates = ["i"]\n[up]\ni = "1 / i"\n[down]\ni = "1"\n')
    assert run("prove --timeout 1", tmp_path / "m.toml").status == 3


@pytest.mark.parametrize(
    "command",
    ["", "solve", "erlang", "staff", "verify", "formula", "prove", "chain", "sweep", "paper"],
)
def test_help_ends_with_an_example_that_runs(run, command, tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    heading, example = run(f"{command} --help").out.splitlines()[-2:]
    assert heading == "Example:" and run(example.strip().removeprefix("qexact")).status == 0


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)


@pytest.mark.parametrize(
    "command",
    [
        f"solve {TABLE_1} --threshold 0.2",
        f"solve {TABLE_1} --model fcfs --threshold 0.2",
        STAFF,
        CHANNEL,
    ],
)
def test_a_numeric_command_loads_no_heavy_library(command):
    imports = python("-X", "importtime", "-m", "qexact", *shlex.split(command)).stderr
    assert "flint" in imports and not any(
        f" {name}\n" in imports for name in ("sympy", "z3", "matplotlib")
    )


def test_a_chain_on_standard_input():
    assert "3/4" in python("-m", "qexact", "chain", "-", input="0 1\n3 0\n").stdout


def test_a_long_run_shows_progress_on_a_terminal_and_stops_cleanly():
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "qexact",
        *f"solve {TABLE_1} --capacity 10000000 --only blocking --no-exact".split(),
    ]
    process = subprocess.Popen(
        command, stderr=theirs, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )

    def read_until(text):
        shown = b""
        while text not in shown:
            assert select.select([ours], [], [], 60)[0]
            shown += os.read(ours, 1000)
        return shown

    try:
        read_until(b"summing over the line")
        process.send_signal(signal.SIGINT)
        assert b"Traceback" not in read_until(b"interrupted") and process.wait(60) == 130
    finally:
        process.kill()
        os.close(ours)
        os.close(theirs)


def test_a_repeated_option_is_mentioned(run):
    result = run(f"solve {TABLE_1} --servers 4 --model FCFS")
    assert "C = 4" in result.out and "--servers is given more than once" in result.err


def test_an_export_never_replaces_the_input(run, tmp_path):
    (path := tmp_path / "chain.csv").write_text("0,1\n2,0\n")
    result = run("chain", path, "--export", path)
    assert (result.status, path.read_text()) == (2, "0,1\n2,0\n") and "--export" in result.err


@pytest.mark.parametrize(
    "words", ["M=4,R=2,a=.1,μ=1", "M=4, R=2, a=.1 mu=1", "M = 4 R= 2 a=.1 mu=1"]
)
def test_settings_are_parted_by_commas_or_spaces(run, words):
    done = run(f"solve --model {ROOT}/examples/machine_repair.toml --set {words} --format json")
    assert done.json["parameters"] == {"M": 4, "R": 2, "a": "1/10", "mu": "1"}


def test_erlang_takes_the_options_of_solve(run):
    asked = "--arrival 2 --service 1 --servers 3 --only mean_wait --wait --quantile 0.9"
    asked += " --derivative mu1 --format json"
    assert run(f"erlang c {asked}").json == run(f"solve --model fcfs --capacity inf {asked}").json
    states = run("erlang b --arrival 2 --service 1 --servers 1 --states --format json").json[
        "states"
    ]
    assert [state["probability"]["exact"] for state in states] == ["1/3", "2/3"]
