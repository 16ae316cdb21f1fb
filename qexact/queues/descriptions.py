"""The two queues in the keys of a model file.

This is the one source of their rates. `rules` and `arrays` list the same chains more quickly, and
the tests hold them to it.
"""

from typing import Any

from flint import fmpq

from qexact.numbers.scalars import Scalar
from qexact.queues.parameters import Parameters

Keys = dict[str, Any]


def class_counts(classes: int) -> list[str]:
    """The coordinates of the paper's chain."""
    return ["i", "j"][:classes] if classes <= 2 else [f"x{k}" for k in range(1, classes + 1)]


def fcfs_coordinates(classes: int) -> list[str]:
    """The number of each class in service, and then the number waiting."""
    return [*(f"a{k}" for k in range(1, classes + 1)), "w"]


def _classes(q: Parameters) -> list[str]:
    return [f"class {k}" for k in range(1, q.classes + 1)] if q.classes > 1 else ["customers"]


def _numbered(stem: str, rates: tuple[Scalar, ...]) -> dict[str, Scalar]:
    return {f"{stem}{k}": rate for k, rate in enumerate(rates, 1)}


def _rates(q: Parameters, reneging: tuple[Scalar, ...]) -> dict[str, Scalar]:
    arrival, service = _numbered("lambda", q.arrival), _numbered("mu", q.service)
    return arrival | service | _numbered("theta", reneging)


def _sizes(q: Parameters) -> dict[str, Scalar]:
    return {"C": fmpq(q.servers)} | ({"N": fmpq(q.capacity)} if q.capacity else {})


def values_of(q: Parameters, reneging: tuple[Scalar, ...]) -> dict[str, Scalar]:
    """The values of the file's parameters. A rate that is 0 is no parameter."""
    return _sizes(q) | {name: rate for name, rate in _rates(q, reneging).items() if rate}


def _move(name: str, change: dict[str, int], rate: str, when: str | None = None) -> Keys:
    return {"name": name, "change": change, "rate": rate} | ({"when": when} if when else {})


def _file(
    q: Parameters,
    coordinates: dict[str, str],
    reneging: tuple[Scalar, ...],
    moves: list[Keys],
    in_system: list[str],
    in_line: list[str],
) -> Keys:
    """The file with these coordinates, each with the words for what it counts.

    `in_system` and `in_line` are the mean number of each class there, given the state.
    """
    rates, sizes = _rates(q, reneging), _sizes(q)
    delayed = "C <= n < N" if q.capacity else "C <= n"
    return {
        "coordinates": list(coordinates),
        "integers": list(sizes),
        "positive": [name for name, rate in rates.items() if rate],
        **({"assume": "C <= N", "states": "n <= N"} if q.capacity else {}),
        "define": {
            "n": " + ".join(coordinates),
            "lambda": " + ".join(_numbered("lambda", q.arrival)),
            **{name: "0" for name, rate in rates.items() if not rate},
        },
        "move": moves,
        "measures": {
            "empty": "probability(n == 0)",
            "blocking": "probability(n == N)" if q.capacity else "0",
            "mean_in_system": "mean(n)",
            **{f"mean_in_system{k}": f"mean({x})" for k, x in enumerate(in_system, 1)},
            "mean_in_queue": "mean(max(n - C, 0))",
            **{f"mean_in_queue{k}": f"mean({x})" for k, x in enumerate(in_line, 1)},
            "throughput": "flow(service)",
            "utilization": "mean(min(n, C) / C)",
            "wait_probability": f"probability({delayed}) / (1 - blocking)",
            "mean_wait": "mean_in_queue / flow(arrival)",
            "mean_time": "mean_in_system / flow(arrival)",
            **({"abandonment": "flow(reneging) / flow(arrival)"} if reneging else {}),
        },
        "values": values_of(q, reneging),
        "words": coordinates,
    }


def paper_chain(q: Parameters, reneging: tuple[Scalar, ...]) -> Keys:
    counts = class_counts(q.classes)
    in_line = [f"{x} * max(n - C, 0) / max(n, C)" for x in counts]
    moves = []
    for k, (x, waiting) in enumerate(zip(counts, in_line), 1):
        moves.append(_move("arrival", {x: 1}, f"lambda{k}"))
        moves.append(_move("service", {x: -1}, f"mu{k} * {x} * C / max(n, C)"))
        if reneging:
            moves.append(_move("reneging", {x: -1}, f"theta{k} * {waiting}"))
    words = [f"{who} in the system" for who in _classes(q)]
    return _file(q, dict(zip(counts, words)), reneging, moves, counts, in_line)


def first_come_first_served(q: Parameters, reneging: tuple[Scalar, ...]) -> Keys:
    classes = range(1, q.classes + 1)
    moves = [_move("arrival", {f"a{k}": 1}, f"lambda{k}", "n < C") for k in classes]
    moves.append(_move("arrival", {"w": 1}, "lambda", "n >= C"))
    for k in classes:
        moves.append(_move("service", {f"a{k}": -1}, f"a{k} * mu{k}", "w == 0"))
        for m in classes:
            change = {"w": -1} if m == k else {f"a{k}": -1, f"a{m}": 1, "w": -1}
            moves.append(_move("service", change, f"a{k} * mu{k} * lambda{m} / lambda"))
    if reneging:
        moves.append(_move("reneging", {"w": -1}, "w * theta1"))
    in_line = [f"w * lambda{k} / lambda" for k in classes]
    words = [*(f"{who} in service" for who in _classes(q)), "customers waiting"]
    return _file(
        q,
        dict(zip(fcfs_coordinates(q.classes), words)),
        reneging,
        moves,
        [f"a{k} + {waiting}" for k, waiting in zip(classes, in_line)],
        in_line,
    )
