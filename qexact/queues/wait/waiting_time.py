"""The time that an admitted customer spends in line, under first come, first served."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

from flint import arb, fmpq

from qexact import limits
from qexact.display.table import Table, Tabular, decimal_and_exact
from qexact.errors import InputError
from qexact.expressions import reading
from qexact.numbers.arithmetic import BALLS, EXACT, Arithmetic
from qexact.numbers.caching import cached_by_precision
from qexact.numbers.certify import Quantity
from qexact.numbers.roots import root_of
from qexact.numbers.scalars import ONE, ZERO, Scalar, rational
from qexact.numbers.values import DIGITS, Value, published
from qexact.queues import queue_costs
from qexact.queues.fcfs.unbounded import Spectral
from qexact.queues.rules import FirstComeFirstServed
from qexact.queues.solutions import Solution
from qexact.queues.wait.phase_type import RENEGED, SERVED, expression, wait_in
from qexact.queues.wait.renewal import RenewalWait

if TYPE_CHECKING:
    from sympy import Expr

_NAME = "service_level"  # by which a queue's measures find the value of `within`


class _Distribution(Protocol):
    def served_by(self, time: arb) -> arb: ...
    def ended_by(self, time: arb) -> arb: ...


def _in_balls(enclose: Callable[[], Scalar]) -> Callable[[Arithmetic], Scalar | None]:
    return lambda arithmetic: enclose() if arithmetic is BALLS else None


class Wait(Tabular):
    """The time in line W, however it ends: by the start of service, or by reneging.

    A queue's `wait()` gives it.

    Examples
    --------
    >>> from qexact import FCFSQueue
    >>> wait = FCFSQueue(4, 5, servers=1, capacity="inf").wait()
    >>> wait.mean(), wait.cdf(0), wait.quantile(0.9, digits=5)
    (4/5, 1/5, 2.0794)
    """

    def __init__(self, solution: Solution) -> None:
        self.solution, self.given = solution, solution.queue

    def __reduce__(self) -> tuple[object, ...]:
        return Wait, (self.solution,)

    @cached_property
    def _phases(self) -> int:
        """The number of phases of the wait. A line with no bound counts as one."""
        q = self.given
        phases = (
            1 if q.capacity is None else FirstComeFirstServed(q).width * (q.capacity - q.servers)
        )
        limits.STATES.check(phases)
        return phases

    def _moments(self, arithmetic: Arithmetic) -> tuple[Scalar, Scalar]:
        if isinstance(self.solution, Spectral):
            return self.solution.moments(arithmetic)
        return wait_in(self.solution, arithmetic).moments()

    @cached_by_precision
    def _distribution(self) -> _Distribution:
        if isinstance(self.solution, Spectral):
            return self.solution.expansion()
        if any(self.given.reneging):
            from qexact.queues.wait.with_reneging import RenegingWait

            return RenegingWait(wait_in(self.solution, BALLS))
        return RenewalWait(wait_in(self.solution, BALLS))

    def _rational(self, compute: Callable[[Arithmetic], Scalar], passes: int = 0) -> Quantity:
        """A number that is rational if the solution is, from that many passes over the phases."""
        solve = self.solution.cost(5 + passes * self._phases // 4)
        exact, balls = queue_costs.over_phases(solve, self._phases, passes)
        if self.solution.is_rational:
            return Quantity.of(compute, exact, balls, self.given.symbolic, _NAME)
        return Quantity.of(_in_balls(lambda: compute(BALLS)), 0, balls, self.given.symbolic, _NAME)

    def _irrational(self, enclose: Callable[[], arb]) -> Quantity:
        """A number that is known only by the balls that enclose it."""
        seconds = queue_costs.over_phases(self.solution.cost(0), self._phases, 0.3).balls
        return Quantity.of(_in_balls(enclose), 0, seconds, name=_NAME)

    def _prompt(self) -> Quantity:
        """The chance of no wait."""

        def compute(arithmetic: Arithmetic) -> Scalar:
            occupancy = self.solution.occupancy(arithmetic)
            return occupancy.prompt / occupancy.admitted

        return self._rational(compute) if self._phases else Quantity.of(lambda _: ONE, name=_NAME)

    def within(self, time: Scalar, served: bool) -> Quantity:
        """The chance of being served, or of having left the line in either way, by then."""
        if not time or not self._phases:
            return self._prompt()
        if self.given.symbolic or not isinstance(time, fmpq):
            return Quantity.of(
                lambda _: self.closed_form(time, served=served), symbolic=True, name=_NAME
            )
        # By Lindemann and Weierstrass, a sum of such exponentials is never rational.
        if served:
            return self._irrational(lambda: self._distribution().served_by(arb(time)))
        return self._irrational(lambda: self._distribution().ended_by(arb(time)))

    def cdf(self, time: object, *, exact: bool | None = None, digits: int = DIGITS) -> Value:
        """P(W ≤ time). `exact` and `digits` are as for `Model.measures`.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> wait = FCFSQueue(1, 2, servers=1, capacity="inf").wait()
        >>> wait.cdf(1)
        0.816060279414279
        """
        until = reading.nonnegative(time, "time", symbols=True)
        return self.within(until, served=False).value(exact, digits)

    def service_level(
        self, time: object, *, exact: bool | None = None, digits: int = DIGITS
    ) -> Value:
        """The share of admitted customers whose service starts by `time`. Reneging is a miss.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> FCFSQueue(1, 2, servers=1, capacity=2, reneging=1).wait().service_level(1, digits=5)
        0.87783
        """
        until = reading.nonnegative(time, "time", symbols=True)
        return self.within(until, served=True).value(exact, digits)

    def mean(self, *, exact: bool | None = None, digits: int = DIGITS) -> Value:
        """The mean time in line.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> wait = FCFSQueue(1, 2, servers=1, capacity="inf").wait()
        >>> wait.mean()
        1/2
        """
        found = self._rational(lambda arithmetic: self._moments(arithmetic)[0], 4)
        return found.value(exact, digits)

    def variance(self, *, exact: bool | None = None, digits: int = DIGITS) -> Value:
        """The variance of the time in line.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> wait = FCFSQueue(1, 2, servers=1, capacity="inf").wait()
        >>> wait.variance()
        3/4
        """

        def compute(arithmetic: Arithmetic) -> Scalar:
            mean, square = self._moments(arithmetic)
            return square - mean * mean

        return self._rational(compute, 4).value(exact, digits)

    def quantile(self, share: object, *, digits: int = DIGITS) -> Value:
        """The least t with P(W ≤ t) ≥ share.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> wait = FCFSQueue(1, 2, servers=1, capacity="inf").wait()
        >>> wait.quantile(0.95)
        2.30258509299405
        """
        level = reading.share(share, "quantile")
        if self.given.symbolic:
            raise InputError("a quantile needs numbers for the rates", "quantile")
        if self._prompt().at_least(level, digits):
            return published(ZERO)
        if level == 1:
            raise InputError(
                "the wait has no upper bound, so the share must be below 1", "quantile"
            )
        q = self.given
        start = arb(rational(1 / (q.servers * max(map(rational, q.service)) + q.reneging[0])))
        root = self._irrational(
            lambda: root_of(lambda t: self._distribution().ended_by(t) - level, start.mid())
        )
        return root.value(False, digits)

    def closed_form(self, time: object = "t", *, served: bool = False) -> Expr:
        """P(W ≤ time) as polynomials times exponentials; with `served`, the service level.

        Rates that differ as expressions are taken to differ in value.

        Examples
        --------
        >>> from qexact import FCFSQueue
        >>> wait = FCFSQueue(1, 2, servers=1, capacity="inf").wait()
        >>> wait.closed_form()
        1 - exp(-t)/2
        """
        if isinstance(self.solution, Spectral):
            raise InputError(
                "with unequal service rates and no bound, the wait decays at rates that are roots "
                "of equations, so it has certified values but no closed form",
                "capacity",
            )
        if not self.solution.is_rational:
            raise InputError(
                "with reneging and no bound, the wait has no finite closed form", "capacity"
            )
        limits.PHASES.check(self._phases, "certified values of the distribution have no such limit")
        limits.WORK.check(self.solution.cost(self._phases**2).exact)
        if self.given.symbolic and self.given.capacity:
            limits.TERMS.check(
                self._phases * queue_costs.weight_terms(FirstComeFirstServed(self.given))
            )
        t = reading.nonnegative(time, "time", symbols=True)
        return expression(
            wait_in(self.solution, EXACT).closed_form((SERVED,) if served else (SERVED, RENEGED)), t
        )

    def tables(self) -> list[Table]:
        exact = None if self.given.symbolic else False
        rows = {
            "P(W = 0)": self.cdf(0, exact=exact),
            "mean": self.mean(exact=exact),
            "variance": self.variance(exact=exact),
        }
        cells = [[name, *decimal_and_exact(value, DIGITS)] for name, value in rows.items()]
        return [Table(["", "decimal", "exact"], cells, "The time in line of an admitted customer")]
