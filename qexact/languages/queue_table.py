"""The table [queue] of a model file: a MAP/PH/c/N queue, written out as ordinary moves.

The coordinate n counts the customers. Arrivals that are not Poisson add `arrival_phase`. Service
that is not exponential adds `service_phase` for one server, and otherwise `busy1`, `busy2`, ...,
the number of servers in each phase.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from flint import fmpq

from qexact import limits
from qexact.errors import InputError, QexactError, nearest, quoted, unquoted
from qexact.expressions import writing
from qexact.expressions.evaluation import SymbolicComparison, evaluate, folded
from qexact.expressions.tree import Node
from qexact.languages.delay_tables import read_matrix, read_time
from qexact.languages.model_file import FileBuilder, number_reader, read_description
from qexact.models.description import PhaseType
from qexact.models.passages.phase_types import (
    Numbers,
    check_generator,
    count_at,
    phase_type_at,
    reaching,
    value_at,
)
from qexact.numbers.rational_functions import RationalFunction
from qexact.numbers.scalars import ZERO, Scalar, product, sign

Keys = dict[str, Any]
Trees = Sequence[Sequence[Node]]

_KEYS = ("arrival", "service", "servers", "capacity")
_REPLACED = ("coordinates", "states", "start", "up", "down", "move", "time")
_ONE = "1"


class _Step(NamedTuple):
    """A move or a part of one, in the text of a model file."""

    change: Mapping[str, int | str]
    rate: str = _ONE
    when: str = ""

    def then(self, other: _Step) -> _Step:
        """Both at once, at the product of their rates."""
        change = dict(self.change)
        for name, step in other.change.items():
            before = change.get(name, 0)
            if isinstance(before, int) and isinstance(step, int):
                change[name] = before + step
            else:
                change[name] = f"{before} + {step}" if before else step
        rates = [_factor(rate) for rate in (self.rate, other.rate) if rate != _ONE]
        if all(re.fullmatch(r"\d+(/\d+)?", rate) for rate in rates):
            rates = [str(product(map(fmpq, rates)))]
        conditions = (when for when in (self.when, other.when) if when)
        change = {name: step for name, step in change.items() if step}
        return _Step(change, " * ".join(rates) or _ONE, " and ".join(conditions))

    def move(self, name: str) -> Keys:
        keys = {"name": name, "change": self.change, "rate": self.rate}
        return keys | ({"when": self.when} if self.when else {})


class _Phases(NamedTuple):
    """The coordinates of a time, its moves from phase to phase, and how it ends and starts."""

    coordinates: list[str]
    bounds: list[str]
    inner: list[_Step]
    ends: list[_Step]
    starts: list[_Step]


def _text(tree: Node) -> str:
    """An expression in the language of model files, with its numbers worked out."""
    return writing.text(folded(tree, {}))


def _factor(text: str) -> str:
    return text if re.fullmatch(r"[\w.]+( ?[*/] ?[\w.]+)*", text) else f"({text})"


def _divisor(text: str) -> str:
    return text if text.isalnum() else f"({text})"


def _negative(tree: Node) -> Node:
    return tree.children[0] if tree.operator == "negative" else Node("negative", tree)


class _Expansion:
    """Reads [queue], and gives the keys of the model file that it stands for."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given, self.table = given, given["queue"]
        if not isinstance(self.table, Mapping):
            raise InputError("queue: needs a table, such as [queue] with lines below it")
        for key in (key for key in _REPLACED if key in given):
            raise InputError(f"{key}: a file with [queue] takes its states and moves from that")
        for key in (key for key in self.table if key not in _KEYS):
            advice = nearest(key, _KEYS) or "; put other keys above [queue]"
            raise InputError(f"queue: {quoted(key)} is not one of {', '.join(_KEYS)}{advice}")
        for key in (key for key in _KEYS[:3] if key not in self.table):
            raise InputError(f"queue: needs the key {key}")
        self.number = number_reader(given)
        self.servers = self.number("queue.servers", self.table["servers"])
        capacity = self.table.get("capacity", "inf")
        self.capacity = None if str(capacity) == "inf" else self.number("queue.capacity", capacity)
        self.service = read_time("queue.service", self.table["service"], self.number)
        self.arrival = self._arrival(self.table["arrival"])

    def _arrival(self, given: object) -> PhaseType | tuple[Trees, Trees]:
        if not isinstance(given, Mapping) or not given.keys() & {"D0", "D1"}:
            return read_time("queue.arrival", given, self.number)
        if given.keys() != {"D0", "D1"}:
            raise InputError("queue.arrival: needs { D0 = [[...]], D1 = [[...]] }, and no more")
        d0, d1 = (read_matrix(f"queue.arrival.{x}", given[x], self.number) for x in ("D0", "D1"))
        if len(d0) != len(d1):
            raise InputError(f"queue.arrival: D0 has {len(d0)} rows, but D1 has {len(d1)}")
        return d0, d1

    def _nonzero(self, trees: Sequence[Node], but: int = -1) -> Iterator[tuple[int, str]]:
        """The place and the text of each entry that is not identically 0."""
        for j, tree in enumerate(trees):
            with suppress(QexactError, ZeroDivisionError):
                if not evaluate(tree, {x: RationalFunction.variable(x) for x in tree.names()}):
                    continue
            if j != but:
                yield j, _text(tree)

    def _exits(self, generator: Trees) -> list[Node]:
        """The rate at which a time ends, from each phase."""
        rows = ([_negative(row[j]) for j, _ in self._nonzero(row)] for row in generator)
        return [Node("+", *row) if row else Node.of(0) for row in rows]

    def _between(self, name: str, matrix: Trees, loops: bool = False) -> list[_Step]:
        """The moves of a coordinate that holds a phase, at the rates in a matrix."""
        return [
            _Step({name: j - i} if i != j else {}, rate, f"{name} == {i}" * (len(matrix) > 1))
            for i, row in enumerate(matrix)
            for j, rate in self._nonzero(row, -1 if loops else i)
        ]

    def _one_clock(self, name: str, time: PhaseType) -> _Phases:
        """A time whose phase one coordinate holds. That is 0 when the time has ended."""
        exits, size = list(self._nonzero(self._exits(time.generator))), len(time.generator)
        starts = [_Step({name: j} if j else {}, p) for j, p in self._nonzero(time.start)]
        if _text(time.stages) != _ONE:
            last, back = (_text(x) for x in (time.stages - 1, Node.of(1) - time.stages))
            rate = exits[0][1] if exits else "0"
            inner = [_Step({name: 1}, rate, f"{name} < {last}")]
            ends = [
                _Step({name: int(back) if back[1:].isdigit() else back}, rate, f"{name} == {last}")
            ]
            return _Phases([name], [f"{name} <= {last}"], inner, ends, starts)
        if size == 1:
            return _Phases([], [], [], [_Step({}, rate) for _, rate in exits], starts)
        ends = [_Step({name: -i}, rate, f"{name} == {i}") for i, rate in exits]
        inner = self._between(name, time.generator)
        return _Phases([name], [f"{name} <= {size - 1}"], inner, ends, starts)

    def _counted(self, time: PhaseType, stages: int) -> _Phases:
        """The service times of several servers, as the number of servers in each phase."""
        size = max(stages, len(time.generator))
        limits.COORDINATES.check(size + 1, "several servers need one for each phase of service")
        busy = [f"busy{k}" for k in range(1, size + 1)]
        exits = list(self._nonzero(self._exits(time.generator)))
        rates = [
            (i, j, rate)
            for i, row in enumerate(time.generator)
            for j, rate in self._nonzero(row, i)
        ]
        if stages > 1 and exits:
            rates = [(i, i + 1, exits[0][1]) for i in range(stages - 1)]
            exits = [(stages - 1, exits[0][1])]
        return _Phases(
            busy,
            [f"{' + '.join(busy)} == min(n, {_text(self.servers)})"],
            [_Step({busy[i]: -1, busy[j]: 1}, f"{busy[i]} * {_factor(q)}") for i, j, q in rates],
            [_Step({busy[i]: -1}, f"{busy[i]} * {_factor(rate)}") for i, rate in exits],
            [_Step({busy[j]: 1}, chance) for j, chance in self._nonzero(time.start)],
        )

    def _arrivals(self) -> _Phases:
        """The arrival process, in which `ends` are the arrivals, each with the next phase."""
        name = "arrival_phase"
        if isinstance(self.arrival, PhaseType):
            clock = self._one_clock(name, self.arrival)
            return clock._replace(ends=[x.then(y) for x in clock.ends for y in clock.starts])
        d0, d1 = self.arrival
        own = ([name], [f"{name} <= {len(d0) - 1}"]) if len(d0) > 1 else ([], [])
        return _Phases(*own, self._between(name, d0), self._between(name, d1, loops=True), [])

    @property
    def counts_servers(self) -> bool:
        """Whether each phase of service has a coordinate of its own."""
        has_phases = len(self.service.start) > 1 or _text(self.service.stages) != _ONE
        return has_phases and _text(self.servers) != _ONE

    def _services(self, stages: int) -> _Phases:
        if self.counts_servers:
            return self._counted(self.service, stages)
        clock, servers = self._one_clock("service_phase", self.service), _text(self.servers)
        if not clock.coordinates:
            busy = _Step({}, _ONE if servers == _ONE else f"min(n, {servers})")
            return clock._replace(ends=[busy.then(end) for end in clock.ends])
        inner = [_Step({}, when="n > 0").then(step) for step in clock.inner]
        bounds = [*clock.bounds, "(n > 0 or service_phase == 0)"]
        return clock._replace(bounds=bounds, inner=inner)

    def keys(self, stages: int) -> Keys:
        """The model file, where the service time of several servers has that many stages."""
        arrivals, services = self._arrivals(), self._services(stages)
        c = _factor(_text(self.servers))
        room = _text(self.capacity) if self.capacity else None
        entries, exits = [_Step({"n": 1})], [_Step({"n": -1})]
        if services.coordinates:
            entries = [_Step({"n": 1}, when=f"n < {c}").then(x) for x in services.starts]
            entries.append(_Step({"n": 1}, when=f"n >= {c}"))
            exits = [_Step({"n": -1}, when=f"n > {c}").then(x) for x in services.starts]
            exits.append(_Step({"n": -1}, when=f"n <= {c}"))
        losses = [_Step({}, when=f"n == {room}")] if room else []
        steps = {
            "arrival": [x.then(y) for x in arrivals.ends for y in entries],
            "loss": [x.then(y) for x in arrivals.ends for y in losses],
            "arrival_step": arrivals.inner,
            "service": [x.then(y) for x in services.ends for y in exits],
            "service_step": services.inner,
        }
        wait = {
            "after": "arrival",
            "without": [name for name in ("arrival", "loss", "arrival_step") if steps[name]],
            "until": f"n <= {c}",
        }
        bounds = [*([f"n <= {room}"] if room else []), *arrivals.bounds, *services.bounds]
        own: Keys = {
            "coordinates": ["n", *arrivals.coordinates, *services.coordinates],
            **({"states": " and ".join(bounds)} if bounds else {}),
            "move": [step.move(name) for name, each in steps.items() for step in each],
        }
        if self.counts_servers and any(self.service.stages.names()):
            assumed = [self.given.get("assume"), f"{_text(self.service.stages)} == {stages}"]
            own["assume"] = " and ".join(f"({x})" for x in assumed if x)
        tables: dict[str, Keys] = {
            "delays": {"wait": wait, "sojourn": wait | {"plus": self.table["service"]}},
            "measures": _measures(arrivals.ends, c, room),
        }
        tables["words"] = {"n": "customers in the system"}
        if self.counts_servers:
            busy = enumerate(services.coordinates, 1)
            tables["words"] |= {name: f"servers in phase {k}" for k, name in busy}
        for key, table in tables.items():
            if not isinstance(more := self.given.get(key, {}), Mapping):
                raise InputError(f"{key}: needs a table, such as [{key}] with lines below it")
            for name in (name for name in more if name in table and key != "words"):
                raise InputError(f"{key}: [queue] defines {quoted(name)}; choose another name")
            own[key] = {**table, **more}
        return {key: x for key, x in self.given.items() if key != "queue"} | own


def _measures(arrivals: Sequence[_Step], servers: str, room: str | None) -> dict[str, str]:
    """The measures of the built-in queues. Arrivals see the state in proportion to their rate."""
    terms = [f"({x.rate} if {x.when} else 0)" if x.when else x.rate for x in arrivals]
    rate = " + ".join(terms) or "0"

    def arriving(where: str) -> str:
        return f"mean({rate} if {where} else 0)"

    admitted = arriving(f"n < {room}") if room else f"mean({rate})"
    waiting = arriving(f"{servers} <= n" + (f" < {room}" if room else ""))
    return {
        "empty": "probability(n == 0)",
        "blocking": f"{arriving(f'n == {room}')} / mean({rate})" if room else "0",
        "mean_in_system": "mean(n)",
        "mean_in_queue": f"mean(max(n - {servers}, 0))",
        "throughput": admitted,
        "utilization": f"mean(min(n, {servers})) / {_divisor(servers)}",
        "wait_probability": f"{waiting} / throughput",
        "mean_wait": "mean_in_queue / throughput",
        "mean_time": "mean_in_system / throughput",
    }


def _check_arrival_process(d0: Numbers, d1: Numbers) -> None:
    key = "queue.arrival"
    for i, (hidden, row) in enumerate(zip(d0, d1), 1):
        for j, rate in ((j, rate) for j, rate in enumerate(row, 1) if sign(rate) == -1):
            raise InputError(f"{key}.D1, row {i}: entry {j} is {unquoted(rate)}, which is negative")
        if total := sum((*hidden, *row), ZERO):
            raise InputError(f"{key}, row {i}: D0 and D1 together sum to {unquoted(total)}, not 0")
    check_generator(f"{key}.D0", d0, "nobody ever arrives")
    both = [[a + b for a, b in zip(*rows)] for rows in zip(d0, d1)]
    if all(len(reaching(both, {i})) < len(both) for i in range(len(both))):
        raise InputError(f"{key}: D0 + D1 has several closed classes, so no one arrival rate")


def _check(queue: _Expansion, values: Mapping[str, Scalar]) -> None:
    """Refuse a queue that is none at these values, as far as they decide it."""

    def numbers(key: str, rows: Trees) -> Numbers:
        return [[value_at(key, tree, values) for tree in row] for row in rows]

    servers = count_at("queue.servers", queue.servers, values)
    if queue.capacity and all(name in values for name in queue.capacity.names()):
        room = count_at("queue.capacity", queue.capacity, values)
        if room < servers:
            raise InputError(f"queue.capacity: {room} is less than the {servers} servers")
    for time in (queue.arrival, queue.service):
        with suppress(KeyError, SymbolicComparison):  # an integer or a symbol with no value
            if isinstance(time, PhaseType):
                phase_type_at(time, values)
            else:
                _check_arrival_process(*(numbers("queue.arrival", matrix) for matrix in time))


class QueueTableBuilder(FileBuilder):
    """A model file with [queue]. `keys` are those of the ordinary file that it stands for.

    Several servers need a coordinate for each stage of service. So where a parameter gives the
    number of stages, the description is for one value of it, which it assumes.
    """

    def __init__(
        self, given: Mapping[str, Any], settings: Mapping[str, object] | None = None
    ) -> None:
        self.given, self.settings, self._queue = given, settings, _Expansion(given)
        _check(self._queue, {})
        stages, values = self._queue.service.stages, dict[str, Scalar]()
        if self._queue.counts_servers and any(stages.names()):
            declared = {
                key: given[key] for key in ("integers", "positive", "values") if key in given
            }
            bare = read_description(declared | {"coordinates": ["n"], "move": []})
            values = dict(FileBuilder(bare).values(settings or {}))
        self.keys = self._queue.keys(count_at("queue.service.stages", stages, values))
        super().__init__(read_description(self.keys))

    def fitted(self, settings: Mapping[str, object]) -> QueueTableBuilder:
        has_open_stages = self._queue.counts_servers and any(self._queue.service.stages.names())
        return QueueTableBuilder(self.given, settings) if has_open_stages else self

    def values(self, settings: Mapping[str, object]) -> Mapping[str, Scalar]:
        _check(self._queue, values := super().values(settings))
        return values

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return QueueTableBuilder, (self.given, self.settings)
