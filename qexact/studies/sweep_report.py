"""What a sweep gives back: its counts, and its rows as a table for a paper."""

import csv
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

from qexact import limits
from qexact.display.escape import from_spreadsheet
from qexact.display.notation import Notation
from qexact.display.table import Table
from qexact.display.table_cells import Cell, NameHeading
from qexact.errors import InputError
from qexact.numbers.values import Rational, trimmed

UNSTABLE = "unstable"  # the first word in the column `error`, for a row with no stationary law


@dataclass(frozen=True)
class SweepTable:
    """The output of a sweep.

    Each of `lines` is a row of CSV: cells under `inputs`, then under `measures`, then the error.
    `numbers` has, for each input that is a parameter, its exact value in each row, or None.
    `settings` has the values of the model's other parameters.
    """

    inputs: Sequence[str]
    measures: Sequence[str]
    lines: Sequence[str]
    numbers: dict[int, list[Fraction | None]]
    settings: dict[str, str]
    notation: Notation
    words: Mapping[str, str] | None = None

    @cached_property
    def rows(self) -> list[list[str]]:
        return [list(map(from_spreadsheet, row)) for row in csv.reader(self.lines)]

    def results(self) -> dict[str, list[Decimal | None]]:
        """Each measure that some row has, with its value in each row."""
        first = len(self.inputs)
        found = {
            name: [Decimal(row[k]) if row[k] else None for row in self.rows]
            for k, name in enumerate(self.measures, first)
            if any(row[k] for row in self.rows)
        }
        # With one class, a measure by class repeats the total.
        totals = ("mean_in_system", "mean_in_queue")
        repeated = [f"{x}1" for x in totals if x in found and found[x] == found.get(f"{x}1")]
        return {name: values for name, values in found.items() if name not in repeated}

    def count(self, *columns: int) -> int:
        """The number of different cells, or combinations of cells, in these columns."""
        return len({tuple(row[k] for k in columns) for row in self.rows})

    def constants(self) -> dict[str, str]:
        """The value of each parameter that is the same in every row."""
        same = (k for k in self.numbers if self.count(k) == 1 < len(self.rows) and self.rows[0][k])
        return self.settings | {self.inputs[k]: self.rows[0][k] for k in same}

    def _input(self, row: int, column: int) -> Cell:
        """A parameter as a decimal, unless it was typed as a fraction, and a label as text."""
        text = self.rows[row][column]
        if text.lower() == "inf":
            return "∞"
        if column not in self.numbers or (number := self.numbers[column][row]) is None:
            return text or None
        exact = Rational(number)
        if "/" in text or exact.denominator == 1 or exact.decimal() != exact:
            return exact
        return trimmed(exact.decimal())

    def table(self) -> Table:
        """The rows as a table, with the parameters that do not vary in its title."""
        results, constants, rows, notes = self.results(), self.constants(), [], []
        shown = [k for k, name in enumerate(self.inputs) if name not in constants]
        for k, (*_, error) in enumerate(self.rows):
            missing = UNSTABLE if error.startswith(f"{UNSTABLE}:") else "--" if error else None
            found = (missing if x[k] is None else x[k] for x in results.values())
            cells = ["∞" if x == Decimal("inf") else x for x in found]
            rows.append([*(self._input(k, column) for column in shown), *cells])
            notes += [f"Row {k + 1}: {error}"] if error else []
        header = [NameHeading(name) for name in (*(self.inputs[k] for k in shown), *results)]
        title = ", ".join(f"{name} = {value}" for name, value in constants.items())
        keys = next((n for n in (1, 2) if self.count(*shown[:n]) == len(rows)), 3)
        return Table(header, rows, title, notes, self.notation, keys=keys)


@dataclass(frozen=True)
class SweepReport:
    """Counts of all rows, of those with an error, and of those that the output held already.

    `to_latex()` gives the rows as a table for a paper, and `plot.curves` draws them.
    """

    rows: int
    failed: int
    resumed: int
    _table: SweepTable | None = field(default=None, repr=False, compare=False)

    def table(self) -> SweepTable:
        """The rows, which a sweep keeps unless it has very many."""
        limits.KEPT_ROWS.check(self.rows)
        if self._table is None:
            raise InputError("this report was stored without its rows; run the sweep again")
        return self._table

    def to_latex(self) -> str:
        """The rows as LaTeX tabulars, with each name in the model's notation.

        A report that has not kept its rows, as one of an earlier release, gives its counts.
        """
        if self._table is None:
            counts = [self.rows, self.failed, self.resumed]
            return Table(["rows", "failed", "resumed"], [counts], "The rows were not kept").latex()
        return self._table.table().latex()
