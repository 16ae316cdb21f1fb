"""From a row of a sweep's input to its row of the output."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from fractions import Fraction
from functools import partial

from qexact.api.catalogue import MODELS, queue_class
from qexact.api.model import Model
from qexact.chains.headers import header_key
from qexact.display.escape import spreadsheet
from qexact.display.notation import Notation
from qexact.display.results import flattened
from qexact.display.symbol_names import as_latex
from qexact.display.timelines import plainly
from qexact.errors import InputError, Notice, QexactError, UnstableError, quoted
from qexact.expressions.typography import as_declared
from qexact.files import Path
from qexact.io.grids import Grid
from qexact.io.number_spellings import Spelling
from qexact.io.scenarios import (
    Columns,
    QueueColumns,
    QueueRow,
    is_scenario_header,
    read_number,
    read_scenarios,
)
from qexact.models.measures import needed
from qexact.numbers.rational_functions import all_names
from qexact.numbers.values import Rational, Value
from qexact.queues.occupancy import MEASURES
from qexact.studies.staffing import staff_queue
from qexact.studies.sweep_report import UNSTABLE, SweepTable
from qexact.studies.workers import Row

ScenarioTable = Path | Iterable[Mapping[str, object]]
QUEUE_SYMBOLS = {"arrival": "lambda", "service": "mu", "reneging": "theta"}
QUEUE_SYMBOLS |= {"servers": "C", "capacity": "N", "threshold": "t"}
_LATER = ("mean_time",)  # the measures that sweeps of earlier releases did not write


class Work:
    """A function from an input row to an output row: `own_columns`, `measures`, then the error."""

    layout: Columns
    spelling: Spelling

    def __init__(self, own_columns: list[str], measures: list[str], digits: int) -> None:
        self.own_columns, self.measures, self.digits = own_columns, measures, digits
        if clashes := set(own_columns) & {*measures, "error"}:
            raise InputError(
                f"the input has a column {min(clashes)}, which the sweep writes itself; rename it"
            )

    @property
    def header(self) -> Row:
        return [*self.own_columns, *self.measures, "error"]

    def as_released(self) -> "Work":
        """The same work, with only the columns that earlier releases wrote."""
        earlier = copy(self)
        earlier.measures = [name for name in self.measures if name not in _LATER]
        return earlier

    def solved(self, cells: Row) -> Mapping[str, Value]:
        """The results for one row of the input, by column."""
        raise NotImplementedError

    def notation(self) -> Notation:
        """How a paper writes the columns' names."""
        raise NotImplementedError

    def words(self) -> Mapping[str, str]:
        """What the columns' names stand for, where a model's author has said so."""
        return {}

    def settings(self) -> dict[str, str]:
        """The values of the parameters that are the same in every row, and have no column."""
        return {}

    def table(self, rows: Sequence[Row], lines: list[str]) -> SweepTable:
        """The output for these rows of the input, from its lines of CSV."""

        def number(cell: str) -> Fraction | None:
            with suppress(QexactError):
                value = read_number(self.spelling, cell, "cell")
                return Fraction(int(value.p), int(value.q))
            return None

        numbers = {
            k: [number(row[k]) for row in rows] for k in sorted(self.layout.columns.values())
        }
        wording = self.notation(), self.words()
        return SweepTable(
            self.own_columns, self.measures, lines, numbers, self.settings(), *wording
        )

    def is_open(self, cells: Row, failed: bool) -> bool:
        """Whether another sweep could have given other results beside the same cells."""
        raise NotImplementedError

    def row(self, cells: Row, values: Mapping[str, Value], error: str = "") -> Row:
        """The row of the output that has these cells of the input, and these results."""
        own = cells + [""] * (len(self.own_columns) - len(cells))
        return [*own, *(str(values.get(name, "")) for name in self.measures), error]

    def lost(self, cells: Row) -> Row:
        """The row of the output for a scenario on which workers crash."""
        return self.row(cells, {}, "this row ended its worker twice; it may need more memory")

    def __call__(self, cells: Row) -> Row:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", Notice)
                values = self.solved(cells)
                return self.row(cells, values, str(values.get("error", "")))
        except UnstableError as error:
            return self.row(cells, {}, f"{UNSTABLE}: {error.reason}")
        except QexactError as error:
            return self.row(cells, {}, str(error))

    def could_give(self, cells: Row, written: Row) -> bool:
        """Whether a row in an output file has these cells, and results of this many digits."""
        own = list(map(spreadsheet, self.row(cells, {})[: len(self.own_columns)]))
        decimals = (
            cell.partition("e")[0].replace(".", "").lstrip("-0")
            for cell in written[len(own) : -1]
            if cell.lstrip("-") != "inf"
        )
        return (
            len(written) == len(self.header)
            and written[: len(own)] == own
            and all(len(figures) in (0, self.digits) for figures in decimals)
        )


class QueueWork(Work):
    """The work on rows of queues. A row that is staffed gets `attained`, and its `servers`."""

    layout: QueueColumns

    def __init__(
        self,
        layout: QueueColumns,
        spelling: Spelling,
        digits: int,
        model: str,
        only: list[str] | None,
    ) -> None:
        self.layout, self.spelling, self.model, self.only = layout, spelling, model, only
        self.servers = layout.columns.get("servers", len(layout.header))
        # An input that has a column named like a later measure keeps it, as it always could.
        names = only or [m for m in MEASURES if not (m in _LATER and m in layout.header)]
        for name in (name for name in names if name not in MEASURES):
            cause = f"a queue has no measure {quoted(name)}; it has {', '.join(MEASURES)}"
            raise InputError(cause, "only")
        entries = ((m, [0] * layout.classes if m.endswith("_by_class") else 0) for m in names)
        super().__init__(
            layout.header + ([] if "servers" in layout.columns else ["servers"]),
            [name for entry in entries for name, _ in flattened(*entry)] + ["attained"],
            digits,
        )

    def notation(self) -> Notation:
        own = {"servers": "C"}
        for key, k in self.layout.columns.items():
            stem = key.rstrip("0123456789")
            if symbol := QUEUE_SYMBOLS.get(stem):
                index = key.removeprefix(stem)
                own[self.layout.header[k]] = as_latex(symbol + index)
        return own

    def settings(self) -> dict[str, str]:
        """The queue's name, so that a table or a picture never leaves it in doubt."""
        return {} if "model" in self.layout.columns else {"model": self.model}

    def row(self, cells: Row, values: Mapping[str, Value], error: str = "") -> Row:
        row = super().row(cells, values, error)
        row[self.servers] = str(values.get("servers", row[self.servers]))
        return row

    def is_open(self, cells: Row, failed: bool) -> bool:
        names_its_model = "model" in self.layout.columns and cells[self.layout.columns["model"]]
        return not (names_its_model or failed) or self.layout.is_open(cells)

    def could_give(self, cells: Row, written: Row) -> bool:
        if len(written) == len(self.header) and written[-2]:
            if self.row(cells, {})[self.servers]:
                return False
            written = [*written[: self.servers], "", *written[self.servers + 1 :]]
        return super().could_give(cells, written)

    def solved(self, cells: Row) -> Mapping[str, Value]:
        row = self.layout.arguments(cells, self.spelling)
        model = row.model or self.model
        values = self._staffed(row, model) if row.servers is None else {}
        if values and model not in MODELS:
            return values
        servers = values.get("servers", row.servers)
        queue = queue_class(model)(row.arrival, row.service, servers, row.capacity, row.reneging)
        measures = queue.measures(row.threshold, only=self.only, exact=False, digits=self.digits)
        return values | measures.flat()

    def _staffed(self, row: QueueRow, strategy: str) -> dict[str, Value]:
        """The fewest servers that meet the row's target, and what they attain."""
        if row.target is None or row.threshold is None:
            cause = "the cell is empty, and staffing needs a target and a threshold"
            raise InputError(cause, "servers")
        plan = staff_queue(
            arrival=row.arrival,
            service=row.service,
            capacity=row.capacity,
            threshold=row.threshold,
            target=row.target,
            reneging=row.reneging,
            max_blocking=row.max_blocking,
            model=strategy,
            exact=False,
            digits=self.digits,
        )[strategy]
        if plan.servers is None:
            raise InputError(f"out of reach: {plan.reason}", "target")
        values = {"servers": plan.servers, "attained": plan.attained, "blocking": plan.blocking}
        if left := plan.not_ruled_out:
            values["error"] = f"fewer servers were not all ruled out, down to {min(left)}"
        return values


class ModelWork(Work):
    """The work on rows of a model's parameters. An empty cell leaves the model's own value."""

    layout: Grid

    def __init__(
        self, grid: Grid, spelling: Spelling, digits: int, model: Model, only: list[str] | None
    ) -> None:
        self.layout, self.spelling, self.model = grid, spelling, model
        measures = list(model.offered(only))
        if not measures or "error" in measures:
            raise InputError("a sweep needs [measures], and none that is named error", "model")
        super().__init__(grid.header, list(measures), digits)
        try:
            self._require_numbers(model, grid.columns)
        except InputError as error:
            raise InputError(f"{error}; add a column, or give it with --set") from None

    def _require_numbers(self, model: Model, columns: Mapping[str, int]) -> None:
        """Refuse a parameter in use that is neither a number nor in terms of these columns."""
        trees = needed(model.description.measures, self.measures).values()
        used = model.used(trees)
        open_values = (model.values[x] for x in used if x in model.values and x not in columns)
        names = [*model.unsized(trees), *all_names(open_values)]
        if missing := [name for name in names if name not in columns]:
            raise InputError(f"there is no value for {', '.join(missing)}")

    def _by_heading(self, own: Mapping[str, str]) -> Mapping[str, str]:
        header = self.layout.header
        return {**own, **{header[k]: own[x] for x, k in self.layout.columns.items() if x in own}}

    def notation(self) -> Notation:
        return self._by_heading(self.model.description.notation)

    def words(self) -> Mapping[str, str]:
        return self._by_heading(self.model.description.words)

    def settings(self) -> dict[str, str]:
        """The parameters that have no column, but for those that vary with one."""
        model = self.model.at({name: name for name in self.layout.columns})
        numbers = {x: v for x, v in model.parameters.items() if isinstance(v, int | Rational)}
        return {name: plainly(Rational(value)) for name, value in numbers.items()}

    def is_open(self, cells: Row, failed: bool) -> bool:
        return True

    def solved(self, cells: Row) -> Mapping[str, Value]:
        model = self.model.at(self.layout.arguments(cells, self.spelling))
        model.path = None  # so that a row's error does not depend on where the file lies
        self._require_numbers(model, {})
        return model.measures(only=self.measures, exact=False, digits=self.digits)


def read_work(
    table: ScenarioTable,
    model: Model | str,
    digits: int,
    only: list[str] | None,
    **reading: str | None,
) -> tuple[Work, list[Row]]:
    """The work for a table, and its rows. `model` may name the queue for rows that name none."""
    if isinstance(model, str):
        example = "arrival1, service1, servers, capacity"
        queues = read_scenarios(table, QueueColumns, is_scenario_header, example, **reading)
        return QueueWork(queues.layout, queues.spelling, digits, model, only), queues.rows
    names = model.description.parameters
    keys = set(map(header_key, names))
    grid = read_scenarios(
        table,
        partial(Grid, names),
        lambda row: any(header_key(as_declared(cell, names)) in keys for cell in row),
        ", ".join(names),
        **reading,
    )
    return ModelWork(grid.layout, grid.spelling, digits, model, only), grid.rows
