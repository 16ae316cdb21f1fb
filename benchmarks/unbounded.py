"""Models with infinitely many states, at 30 digits.

Whole commands are timed against T, FLINT's dense solve of FCFS (20, 50). The library's mean wait in
M/E3/c is timed against most-queue's floats, if the `benchmark` extra is installed.
"""

import shutil
import sys
import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path

import qexact
from benchmarks.large import SOLVE, Row, report

CASES = Path(__file__).resolve().parent.parent / "tests" / "data" / "cases"
TURNS = 5
MOST_TIMES_MOST_QUEUE = 15
QUEUES = {  # the arrivals, the service and the servers of queues whose formulas need roots
    "E8/M/1": ('{ stages = 8, mean = "1/lambda" }', '"mu"', 1),
    "E3/E2/1": ('{ stages = 3, mean = "1/lambda" }', '{ stages = 2, mean = "1/mu" }', 1),
    "M/E2/3": ('"lambda"', '{ stages = 2, mean = "1/mu" }', 3),
    "M/H2/2": ('"lambda"', '{ shares = ["p", "1 - p"], rates = ["mu", "nu"] }', 2),
}

ROWS = [
    Row("M/M/1", f"{SOLVE} --model mm1.toml --set lambda=1 mu=2", 1),
    Row(
        "M/M/1 with setup, at load 0.999999",
        f"{SOLVE} --model setup.toml --set lambda=0.999999 mu=1 theta=1",
        1,
    ),
    Row("retrials", f"{SOLVE} --model retrial.toml --set lambda=1 mu=2 nu=1/2", 2),
    Row(
        "the shortest queue, at load 0.9",
        f"{SOLVE} --model shortest.toml --set lambda=9/5 mu=1",
        5,
        1000,
    ),
    *(
        Row(
            f"M/E3/{c} at load 0.9",
            f"{SOLVE} --model m_e3_c.toml --set c={c} --only mean_wait",
            most,
        )
        for c, most in ((13, 1.5), (20, 4))
    ),
    *(
        Row(f"a formula for {name}", f"formula {measure} --model {file}.toml", 10, peer=None)
        for name, measure, file in (
            ("setup times", "S", "setup"),
            ("breakdowns", "L", "breakdowns"),
            ("M/E2/1", "Wq", "m_e2_1"),
            ("batches", "L", "batches"),
            ("Geo/Geo/1", "L", "geo"),
            ("E2/M/1", "L", "e2_m_1"),
            ("MMPP/M/1", "L", "mmpp"),
            *((name, "mean_wait", name.replace("/", "_")) for name in QUEUES),
        )
    ),
]


def copy_models(folder: Path) -> None:
    for path in CASES.glob("*.toml"):
        shutil.copy(path, folder)
    for name, (arrival, service, servers) in QUEUES.items():
        (folder / f"{name.replace('/', '_')}.toml").write_text(
            'positive = ["lambda", "mu", "nu", "p"]\nassume = "p < 1"\n'
            f"[queue]\narrival = {arrival}\nservice = {service}\nservers = {servers}\n"
        )


def our_mean_wait(servers: int) -> float:
    model = qexact.Model(CASES / "m_e3_c.toml", c=servers)
    return float(model.measures(only=["mean_wait"], digits=30)["mean_wait"])


def most_queue_mean_wait(servers: int) -> float:
    import numpy as np
    from most_queue.random.map_ph import MAPParams, PHParams
    from most_queue.theory.matrix.map_phc import MapPhCCalc

    rate, queue = np.array([[0.9 * servers]]), MapPhCCalc(servers)
    queue.set_sources(MAPParams(-rate, rate))
    queue.set_servers(PHParams(np.eye(3)[0], 3 * (np.eye(3, k=1) - np.eye(3))))
    return float(queue.get_w()[0])


def timed(call: Callable[[int], float], servers: int) -> tuple[float, float]:
    """The processor time of one call, and its answer."""
    start = time.process_time()
    answer = call(servers)
    return time.process_time() - start, answer


def against_most_queue() -> None:
    """The two sides take turns on one thread, and each counts its best."""
    from threadpoolctl import threadpool_limits

    print("\n| mean wait | ours | most-queue | ours / theirs | target | met | their error |")
    print("|---" * 7 + "|")
    for servers in (13, 20):
        sides = (our_mean_wait, most_queue_mean_wait)
        with threadpool_limits(1):
            turns = [[timed(side, servers) for side in sides] for _ in range(TURNS)]
        (ours, true), (theirs, rounded) = map(min, zip(*turns))
        met = "yes" if ours <= MOST_TIMES_MOST_QUEUE * theirs else "no"
        cells = f"{ours:.3g} s | {theirs:.3g} s | {ours / theirs:.3g} | {MOST_TIMES_MOST_QUEUE}"
        print(f"| M/E3/{servers} | {cells} | {met} | {abs(rounded / true - 1):.0e} |", flush=True)


if __name__ == "__main__":
    status = report(ROWS, "unbounded", copy_models)
    if find_spec("most_queue"):
        against_most_queue()
    sys.exit(status)
