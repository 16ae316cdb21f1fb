"""The paper's chain, in which those in service are a uniform sample of those present."""

import math
from collections.abc import Callable, Mapping
from operator import itemgetter

from qexact.api.queue import Queue
from qexact.api.ways import WAYS
from qexact.display.results import Results
from qexact.errors import InputError
from qexact.models.description import State
from qexact.numbers.arithmetic import Arithmetic
from qexact.numbers.certify import Quantities
from qexact.numbers.scalars import Scalar, is_symbolic
from qexact.numbers.values import DIGITS, Value, read_digits
from qexact.queues import queue_costs, state_delay
from qexact.queues.rules import Hypergeometric
from qexact.queues.shortcuts import HYPERGEOMETRIC_SHORTCUTS


class HypergeometricQueue(Queue):
    """The chain of Easton's paper. A state is the number of each class in the system.

    It is the chain of a processor-sharing queue. With unequal service rates and room to wait,
    it is not that of the first-come first-served queue, which is `FCFSQueue`. It is a `Model`, and
    answers all that a model does.

    Parameters
    ----------
    arrival, service : number or list of numbers
        The Poisson rate of arrival and the exponential rate of service of each class.
    servers : int
        The number of servers, C.
    capacity : int or "inf"
        The room for customers, N, which counts those in service.
    reneging : number or list of numbers, optional
        The rate at which each waiting customer leaves: one for all classes, or one for each.

    Raises
    ------
    InputError
        If a rate is negative, the lists differ in length, or there are more servers than room.

    Examples
    --------
    >>> from qexact import HypergeometricQueue
    >>> queue = HypergeometricQueue(arrival=(6, 6), service=(15, 3), servers=3, capacity=7)
    >>> queue.probability(0, 0)
    78125/1095713
    """

    model = "hypergeometric"
    name = "The paper's chain (hypergeometric)"
    kind = Hypergeometric
    ways = (*HYPERGEOMETRIC_SHORTCUTS, *WAYS)

    def notes(self) -> list[str]:
        q = self.given
        if q.capacity == q.servers or len({q.service[k] for k in q.arriving}) == 1:
            return []
        return ["This is not the first-come first-served queue; for that, use --model fcfs."]

    def _lacks(self, measure: str) -> str | None:
        if measure != "service_level":
            return None
        return (
            "the paper's chain has no order of service, so a customer's wait needs the model fcfs"
        )

    def usual_picture(self) -> str:
        return "heat" if self.given.capacity else "wait"

    def picture_axes(self) -> dict[str, Callable[[State], int]]:
        if self.given.classes == 1:
            return {"customers in the system, $n$": sum}
        labels = "class 1 in the system, $i$", "class 2 in the system, $j$"
        return dict(zip(labels, map(itemgetter, (0, 1)))) if self.given.classes == 2 else {}

    def state_columns(
        self, *, exact: bool | None = None, digits: int = DIGITS
    ) -> dict[str, Results]:
        columns = super().state_columns(exact=exact, digits=digits)
        if self.given.capacity and not any(self.given.reneging):
            columns["state_delay"] = self.state_delays(exact=exact, digits=digits)
        return columns

    def _delays(
        self, compute: Callable[[Arithmetic], Mapping[State, Scalar]], last: int, states: int
    ) -> Quantities[State]:
        q = self.given
        if any(q.reneging):
            raise InputError("the state delay is defined only without reneging", "reneging")
        return Quantities(compute, *queue_costs.delays(q, last, states), is_symbolic(q.service))

    def state_delay(self, *state: object, exact: bool | None = None, digits: int = DIGITS) -> Value:
        """d(state): the mean time to fall from there to n = C through departures alone.

        It takes a state, `exact` and `digits` as `probability` does. With reneging it is not
        defined, and raises InputError.

        Examples
        --------
        >>> from qexact import HypergeometricQueue
        >>> HypergeometricQueue((6, 6), ("mu1", "mu2"), 3, 7).state_delay(2, 2)
        2/(3*(mu1 + mu2))
        """
        x, q = self.own_state(state), self.given
        above = max(sum(x) - q.servers, 0)
        below = math.prod(min(count, above) + 1 for count in x)
        delay = self._delays(
            lambda arithmetic: {x: state_delay.delay(x, q, arithmetic)}, sum(x), below
        )
        return delay.values(exact, digits)[x]

    def state_delays(self, *, exact: bool | None = None, digits: int = DIGITS) -> Results:
        """A mapping of every state that can be reached to its `state_delay`.

        Examples
        --------
        >>> from qexact import HypergeometricQueue
        >>> dict(HypergeometricQueue(1, 2, 1, 2).state_delays())
        {(0,): 0, (1,): 0, (2,): 1/2}
        """
        q, states = self.given, self.rules.states
        delays = self._delays(
            lambda arithmetic: state_delay.delays(states, q, arithmetic),
            q.room,
            state_delay.delayed_states(q, q.room),
        )
        delays.settle = lambda x: state_delay.delay(x, q)
        values = dict(sorted(delays.values(exact, digits).items(), key=lambda item: item[0]))
        title = f"State delay d. {self.title}"
        return Results(values, "state", read_digits(digits), title, _quantity="state delay")
