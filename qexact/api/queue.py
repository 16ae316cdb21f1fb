"""What the two built-in queues add to a model: the wait, the state delay, and their arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, ClassVar

from qexact import released
from qexact.api.model import Model
from qexact.display.table import Table
from qexact.errors import InputError, LimitError, notify, quoted
from qexact.expressions import reading
from qexact.models.description import State
from qexact.models.measures import MeasureKeys
from qexact.numbers.certify import Quantities
from qexact.numbers.scalars import Scalar, is_symbolic, rational
from qexact.numbers.values import Value, published
from qexact.queues import derivatives, queue_costs, state_delay
from qexact.queues.fcfs.unbounded import fcfs_solution
from qexact.queues.occupancy import MEASURES, OF_THE_LAW, OVER_STATES, STATE_DELAY, keys_of
from qexact.queues.parameters import Parameters, read_parameters
from qexact.queues.queue_builder import QueueBuilder
from qexact.queues.rules import Rules
from qexact.queues.wait.waiting_time import Wait

if TYPE_CHECKING:
    from qexact.chains.chain import Chain


class Queue(Model):
    """Poisson classes, exponential service, C servers, and room for N customers in all.

    It is a model whose ways to its law start with shortcuts. `kind` has its states and moves.
    """

    kind: ClassVar[type[Rules]]

    def __init__(
        self,
        arrival: object,
        service: object,
        servers: object,
        capacity: object,
        reneging: object = None,
    ) -> None:
        given = read_parameters(arrival, service, reneging, servers, capacity)
        self._start(given, reneging is not None)

    def _start(self, given: Parameters, has_reneging: bool) -> None:
        self.given, self.has_reneging, self.rules = given, has_reneging, self.kind(given)
        super().__init__(QueueBuilder(self.rules, has_reneging))

    def __getstate__(self) -> dict[str, object]:
        return {"given": self.given, "has_reneging": self.has_reneging}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(released.renamed(state, _queue="given", _has_reneging="has_reneging"))
        self._start(self.given, self.has_reneging)

    def at(self, values: Mapping[str, object] | None = None, **named: object) -> Model:
        """The plain `Model` of the queue's model file, at these values."""
        return Model(self.description, values, **named)

    def _with(self, given: Parameters) -> Queue:
        twin = copy(self)
        twin._start(given, self.has_reneging)
        return twin

    def varied(self, name: str) -> Queue:
        reneging_rates = len(self.rules.reneging(self.has_reneging))
        rates = derivatives.rates_of(self.given.classes, reneging_rates)
        return self._with(derivatives.moving(self.given, rates, name))

    def own_state(self, state: tuple[object, ...]) -> State:
        return self.rules.state(state)

    def chain(self) -> Chain:
        if self.given.capacity is None:
            raise InputError("this needs a finite capacity", "capacity")
        return super().chain()

    def file(self) -> dict[str, Any]:
        return self.rules.file(self.has_reneging)

    def by_name(self) -> dict[str, Any]:
        return {"model": self.model, **self.parameters}

    @property
    def parameters(self) -> dict[str, object]:
        """The arguments, as exact values. They build the same queue again.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> FCFSQueue(0.5, 2, 1, "inf").parameters
        {'arrival': [1/2], 'service': [2], 'servers': 1, 'capacity': 'inf', 'reneging': None}
        """
        q = self.given
        return {
            "arrival": list(map(published, q.arrival)),
            "service": list(map(published, q.service)),
            "servers": q.servers,
            "capacity": q.capacity or "inf",
            "reneging": list(map(published, q.reneging)) if self.has_reneging else None,
        }

    @property
    def title(self) -> str:
        return f"{self.name}, C = {self.given.servers}, N = {self.given.capacity or 'inf'}"

    def notes(self) -> list[str]:
        return []

    @cached_property
    def _wait(self) -> Wait:
        return Wait(fcfs_solution(self.given))

    def wait(self) -> Wait:
        """An admitted customer's time in line, under first come, first served.

        Returns
        -------
        Wait

        Raises
        ------
        InputError
            For the paper's chain with several classes, which has no order of service.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> FCFSQueue((1, 2), (5, 1), servers=1, capacity=2).wait().closed_form()
        1 - exp(-t)/2 - exp(-5*t)/8
        """
        if reason := self.why_not("service_level"):
            raise InputError(reason, "model")
        return self._wait

    def _lacks(self, measure: str) -> str | None:
        """Why this kind of queue has no such measure where more than one class arrives."""
        raise NotImplementedError

    def why_not(self, measure: str) -> str | None:
        """The reason why this queue has no such measure at any threshold, or None if it has."""
        q = self.given
        if measure not in MEASURES:
            return f"there is no measure {quoted(measure)}; they are {', '.join(MEASURES)}"
        if measure == "abandonment" and not self.has_reneging:
            return "abandonment needs a reneging rate"
        if len(q.arriving) > 1 and (reason := self._lacks(measure)):
            return reason
        if measure in STATE_DELAY and (q.capacity is None or any(q.reneging)):
            return f"{measure} needs a finite capacity and no reneging"
        return None

    def _why_not_at(self, measure: str, threshold: Scalar | None) -> str | None:
        if (reason := self.why_not(measure)) or measure not in ("service_level", "state_delay_qos"):
            return reason
        if threshold is None:
            return f"{measure} needs a threshold"
        q = self.given
        if measure == "state_delay_qos" and is_symbolic([threshold, q.merged.load, *q.service]):
            return "state_delay_qos compares numbers; for symbols, use formula"
        return None

    def offered(self, only: Iterable[str] | None, threshold: Scalar | None = None) -> MeasureKeys:
        if only is None:
            wanted = [name for name in MEASURES if not self._why_not_at(name, threshold)]
        else:
            wanted = reading.names(only)
            for reason in filter(None, (self._why_not_at(name, threshold) for name in wanted)):
                raise InputError(reason, "only")
        wanted.sort(key=lambda name: (name in STATE_DELAY, name == "service_level"))
        return {name: keys_of(name, self.given.classes) for name in wanted}

    def offered_in_time(self, only: Iterable[str] | None) -> MeasureKeys:
        wanted = reading.names(only, OVER_STATES)
        for name in (name for name in wanted if name not in OVER_STATES):
            cause = f"{quoted(name)} is no mean over states; those are {', '.join(OVER_STATES)}"
            raise InputError(cause, "only")
        return {name: keys_of(name, self.given.classes) for name in wanted}

    def not_smooth(self) -> Mapping[str, str]:
        return derivatives.NOT_SMOOTH

    def quantities(self, measure: str, threshold: Scalar | None) -> Quantities[str]:
        """The measures that are computed together with this one, or else their derivatives."""
        if measure in OF_THE_LAW:
            return self.measured(self.law, [measure])
        if measure == "service_level":
            assert threshold is not None
            if not self.given.has_slopes:
                return self._wait.within(threshold, served=True).among
            fcfs_solution(self.given.fixed)  # what refuses the measure refuses its derivative
            return derivatives.service_level(self.given, threshold).among
        merged = self.given.merged
        compute = partial(
            state_delay.measures, merged, None if threshold is None else rational(threshold)
        )
        found = Quantities(compute, *queue_costs.delay_measures(merged.fixed), merged.symbolic)
        return derivatives.slopes(found) if self.given.has_slopes else found

    def evaluated(
        self,
        keys: list[str],
        threshold: Scalar | None,
        may_omit: bool,
        exact: bool | None,
        digits: int,
    ) -> tuple[dict[str, Value], list[str]]:
        """The measures of the law, and with them those of the wait and of the state delay."""
        of_the_law = [key for key in keys if key not in ("service_level", *STATE_DELAY)]
        groups = []
        for family in (("service_level",), STATE_DELAY):
            if names := [key for key in keys if key in family]:
                try:
                    group = self.quantities(names[0], threshold if family[-1] in names else None)
                    group.check_work(exact, digits)
                    groups.append((group, names))
                except LimitError as error:
                    if not may_omit or family is not STATE_DELAY or exact:
                        raise
                    notify(f"the paper's state-delay measures are left out: {error}")
        values: dict[str, Value] = {}
        notes: list[str] = []
        if of_the_law:
            values, notes = super().evaluated(of_the_law, threshold, may_omit, exact, digits)
        for group, names in groups:
            values |= group.values(exact, digits, names)
        return values, notes

    def tables(self) -> list[Table]:
        q = self.given
        rows = [
            [k + 1, *map(published, rates), published(q.reneging[k]) if self.has_reneging else None]
            for k, rates in enumerate(zip(q.arrival, q.service))
        ]
        return [Table(["class", "arrival", "service", "reneging"], rows, self.title, self.notes())]
