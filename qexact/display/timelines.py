"""The answers about time, as users get them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, overload

from qexact.display import escape
from qexact.display.results import Results, flattened
from qexact.display.table import Table, Tabular, decimal_and_exact, label, paragraph
from qexact.display.wording import Wording
from qexact.numbers.values import Rational, Value

_SHORT = 12  # characters of a time that is written out


def plainly(value: Value) -> str:
    """A time or a share as it would be typed: 0.5, 1e+12 or 1/3."""
    if not isinstance(value, Rational) or (value.denominator == 1 and value < 10**_SHORT):
        return str(value)
    rounded = value.decimal(_SHORT)
    if rounded.as_integer_ratio() != value.as_integer_ratio():
        return str(value)
    digits, _, exponent = str(rounded).partition("e")
    return digits.rstrip("0").rstrip(".") + (f"e{exponent}" if exponent else "")


@dataclass(frozen=True, repr=False)
class Snapshot(Tabular):
    """The measures and the law at one time. A measure is None where it divides by zero."""

    time: Value
    measures: Results
    states: Results

    @staticmethod
    def of(
        time: Value,
        measures: dict[str, Value],
        law: dict[Hashable, Value],
        average: bool,
        digits: int,
    ) -> Snapshot:
        """The snapshot with these values, which are at the time or else averages up to it."""
        when = f"{'Average up to' if average else 'At'} {plainly(time)}"
        parts = Results(measures, "measure", digits, when), Results(law, "state", digits, when)
        return Snapshot(time, *parts)

    def tables(self) -> list[Table]:
        return [table for part in (self.measures, self.states) if part for table in part.tables()]


@dataclass(frozen=True, repr=False)
class Transient(Tabular, Sequence[Snapshot]):
    """A snapshot for each time, in the order asked. With `average`, each is over [0, time]."""

    snapshots: list[Snapshot]
    average: bool
    discrete: bool
    digits: int
    title: str
    notes: Sequence[str] = ()
    _wording: Wording = field(default=Wording(), compare=False)

    @overload
    def __getitem__(self, place: int) -> Snapshot: ...
    @overload
    def __getitem__(self, place: slice) -> list[Snapshot]: ...
    def __getitem__(self, place: int | slice) -> Snapshot | list[Snapshot]:
        return self.snapshots[place]

    def __len__(self) -> int:
        return len(self.snapshots)

    def _table(self, part: str, heading: str, title: str, notes: Sequence[str]) -> Table:
        rows = [
            [plainly(snapshot.time), name, *decimal_and_exact(value, self.digits)]
            for snapshot in self.snapshots
            for key, entry in getattr(snapshot, part).items()
            for name, value in flattened(label(key), entry)
        ]
        return Table(
            ["steps" if self.discrete else "time", heading, "decimal", "exact"], rows, title, notes
        )

    def tables(self) -> list[Table]:
        when = "Averages up to each time" if self.average else "At each time"
        parts = [x for x in ("measures", "states") if getattr(self.snapshots[0], x)] or ["measures"]
        return [
            self._table(
                part,
                part[:-1],
                f"{when}. {self.title}" if part == parts[0] else "Probability of each state",
                self.notes if part == parts[-1] else (),
            )
            for part in parts
        ]


class Typeset(Protocol):
    """Formulas that set themselves as text and as mathematics."""

    def to_latex(self) -> str: ...
    def _repr_markdown_(self) -> str: ...


@dataclass(frozen=True, repr=False)
class Passage(Tabular):
    """The time τ until a chain first stands in a set.

    `mean`, `variance` and `reward` are None unless `probability` is 1. `within` maps each time T
    to P(τ ≤ T), and `quantiles` each share to the least T that reaches it, or None if none does.
    `states` maps each state to the probability and the mean from there. `transform` is
    E[exp(−s·τ)], or in discrete time E[z^τ], in the symbol `variable`. `visits` maps each state
    to the mean steps or time in it until τ, or to None if that is infinite.
    """

    probability: Value
    mean: Value | None
    variance: Value | None
    mean_if_reached: Value | None
    reward: Value | None
    within: Mapping[Value, Value]
    quantiles: Mapping[Value, Value | None]
    states: Mapping[Hashable, tuple[Value, Value | None]]
    transform: Value | None
    variable: Value | None
    discrete: bool
    digits: int
    title: str
    notes: Sequence[str] = ()
    visits: Mapping[Hashable, Value | None] | None = None
    conditions: Sequence[Value | str] | None = None  # under which its formulas hold
    _wording: Wording = field(default=Wording(), compare=False)
    _delay: str | None = field(default=None, compare=False)  # its name, if it is one
    _formula: Typeset | None = field(default=None, compare=False)  # with its letters and cases

    def __str__(self) -> str:
        return f"{paragraph(self.title)}\n{self._formula}" if self._formula else super().__str__()

    def __repr__(self) -> str:
        return repr(self._formula) if self._formula else super().__repr__()

    def _repr_html_(self) -> str | None:  # type: ignore[override]
        return None if self._formula else super()._repr_html_()

    def _repr_markdown_(self) -> str | None:
        return self._formula._repr_markdown_() if self._formula else None

    def to_latex(self) -> str:
        """The result as LaTeX tabulars, or its formulas for mathematics mode."""
        if self._formula:
            return f"% {escape.terminal(self.title)}\n{self._formula.to_latex()}"
        return super().to_latex()

    def tables(self) -> list[Table]:
        def both(value: Value | None) -> tuple[Value | None, Value | None]:
            return decimal_and_exact(value, self.digits)

        found = {"probability": self.probability, "mean": self.mean, "variance": self.variance}
        if self.mean is None:
            found["mean_if_reached"] = self.mean_if_reached
        found["reward"] = self.reward
        rows = [[name, *both(value)] for name, value in found.items() if value is not None]
        rows += [[f"within {plainly(time)}", *both(x)] for time, x in self.within.items()]
        for share, time in self.quantiles.items():
            rows.append(
                [f"quantile {plainly(share)}", *(("never", None) if time is None else both(time))]
            )
        if self.transform is not None:
            name = "generating function" if self.discrete else "Laplace transform"
            rows.append([f"{name} in {self.variable}", None, self.transform])
        tables = [Table(["passage", "decimal", "exact"], rows, self.title, self.notes)]
        if self.states:
            header = ["from", "probability", "probability_exact", "mean", "mean_exact"]
            rows = [[label(x), *both(p), *both(mean)] for x, (p, mean) in self.states.items()]
            tables.append(Table(header, rows, "From each state"))
        if self.visits:
            rows = [
                [label(state), *(("infinite", None) if x is None else both(x))]
                for state, x in self.visits.items()
            ]
            title = f"Mean {'visits to' if self.discrete else 'time in'} each state until then"
            tables.append(Table(["state", "decimal", "exact"], rows, title))
        return tables
