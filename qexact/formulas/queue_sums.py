"""The product form and the state delay as sums: written out at a given size, or in general."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property

import sympy
from sympy import Max, Min, S, binomial, factorial

from qexact import limits
from qexact.errors import InputError
from qexact.formulas.abbreviations import Abbreviations, P
from qexact.formulas.substitution import Condition, Expression, to_sympy
from qexact.models.description import shifted
from qexact.numbers.rational_functions import all_names
from qexact.numbers.scalars import Scalar
from qexact.queues import state_delay
from qexact.queues.birth_death import death_rate
from qexact.queues.descriptions import class_counts
from qexact.queues.occupancy import Mix, Occupancy, averages, dot
from qexact.queues.rules import departure_rate
from qexact.queues.template import Template

d = sympy.Function("d")


def exceeds(a: Expression, b: Expression | int) -> Expression:
    """1 if a > b, and 0 if not."""
    return sympy.Heaviside(a - b, 0)


class _Normalised(Occupancy):
    """An occupancy whose total has a letter."""

    letter: Expression

    @property
    def total(self) -> Expression:
        return self.letter

    @property
    def admitted(self) -> Expression:
        return self.letter - self.full


class ClosedForms:
    """The parts of a built-in queue's formulas. `letters` collects their abbreviations."""

    def __init__(self, outline: Template, threshold: Scalar) -> None:
        q = self.queue = outline.rules.queue
        self.outline = outline
        self.taken = set(map(str, all_names((*q.rates, threshold))))
        self.letters = Abbreviations(self.taken)
        self.arrival, self.service, self.reneging = (
            list(map(to_sympy, x)) for x in (q.arrival, q.service, q.reneging)
        )
        self.t = to_sympy(threshold)
        self.expands = outline.is_sized
        self._indices: dict[str, Expression] = {}

    def _general(self, name: str, **assumptions: bool) -> Expression:
        if name in self.taken:
            raise InputError(
                f"the name {name} stands for a size or a state here; give the rate another name"
            )
        return sympy.Symbol(name, integer=True, **assumptions)

    @cached_property
    def servers(self) -> Expression:
        """The number of servers, or the symbol C."""
        return (
            S(self.queue.servers) if self.outline.has_servers else self._general("C", positive=True)
        )

    @cached_property
    def capacity(self) -> Expression:
        """The capacity, which may be infinite, or the symbol N."""
        return (
            S(self.queue.capacity or sympy.oo)
            if self.outline.has_capacity
            else self._general("N", positive=True)
        )

    @cached_property
    def any_state(self) -> tuple[Expression, ...]:
        """A symbol for the count of each class."""
        names = class_counts(self.queue.classes)
        return tuple(self._general(name, nonnegative=True) for name in names)

    def domain(self, state: Sequence[Expression], *, with_capacity: bool) -> list[Condition]:
        """The relations without which a formula says nothing of a queue, or of this state."""
        relations = [x >= 0 for x in (*self.arrival, *self.reneging, self.t)]
        with suppress(InputError):  # where a rate has a size's name, no formula has that size
            if with_capacity and self.capacity is not sympy.oo:
                relations += [self.servers <= self.capacity, sum(state) <= self.capacity]
            elif with_capacity and not any(self.reneging):
                relations.append(to_sympy(self.queue.load) < self.servers)
        return [x for x in relations if x is not sympy.true]

    def positive(self) -> list[Expression]:
        """The values that must be above 0."""
        found = [*self.service, sympy.Add(*self.arrival)]
        with suppress(InputError):
            found.append(self.servers)
            found.append(self.capacity)
            found += [x for x in self.reneging if self.capacity is sympy.oo]
        return [x for x in found if x.free_symbols]

    def index(self, name: str) -> Expression:
        """The index of this name, under another name if a rate has it."""
        if name not in self._indices:
            self._indices[name] = self.letters.fresh(name, integer=True)
        return self._indices[name]

    def sum(
        self,
        name: str,
        low: Expression | int,
        high: Expression | int,
        term: Callable[[Expression], Expression],
    ) -> Expression:
        """A sum of terms, which is written out if the queue has its sizes."""
        if self.expands and S(low).is_Integer and S(high).is_Integer:
            return sympy.Add(*(term(S(k)) for k in range(low, high + 1)))
        index = self.index(name)
        constant, varying = term(index).as_independent(index, as_Add=False)
        return constant * sympy.Sum(varying, (index, low, high))

    def over_mixes(
        self, stem: str, total: Expression, term: Callable[..., Expression], *first: Expression
    ) -> Expression:
        """The sum over all states with that total."""
        limits.COORDINATES.check(self.queue.classes)
        left = total - sympy.Add(*first)
        if len(first) == self.queue.classes - 1:
            return term(*first, left)
        name = stem if self.queue.classes == 2 else f"{stem}{len(first) + 1}"
        return self.sum(name, 0, left, lambda x: self.over_mixes(stem, total, term, *first, x))

    @cached_property
    def loads(self) -> list[Expression]:
        """A letter for the load of each class."""
        numbered = self.queue.classes > 1
        return [
            self.letters.ratio(f"rho{k}" if numbered else "rho", to_sympy(x))
            for k, x in enumerate(self.queue.loads, 1)
        ]

    @cached_property
    def load(self) -> Expression:
        """A letter for the whole load."""
        return self.letters.ratio("rho", sympy.Add(*self.loads))

    @cached_property
    def impatience(self) -> Expression:
        """A letter for the ratio of the rate of reneging to the rate of service."""
        q = self.queue
        k = q.arriving[0]
        return self.letters.ratio("gamma", to_sympy(q.reneging[k] / q.service[k]))

    def paces(self, n: Expression, above: bool | None = None) -> Expression:
        """The product of the paces at 1, ..., n. `above` is n's side of C, if known."""
        c = self.servers
        busy, waiting = (
            (Min(n, c), Max(n - c, 0)) if above is None else (c, n - c) if above else (n, S.Zero)
        )
        if self.impatience == 0 or waiting == 0:
            return factorial(busy) * c**waiting
        m = self.index("m")
        each = death_rate(c + m, c, self.impatience, lambda *_: c)
        if self.expands and waiting.is_Integer:
            return factorial(busy) * sympy.Mul(
                *(each.xreplace({m: k}) for k in range(1, waiting + 1))
            )
        return factorial(busy) * sympy.Product(each, (m, 1, waiting))

    def level(self, n: Expression, above: bool) -> Expression:
        """The weight of n, on the side of C that `above` says."""
        c = self.servers
        if above and self.impatience == 0:
            return self.level(c, False) * (self.load / c) ** (n - c)
        return self.load**n / self.paces(n, above)

    def weight(self, *x: Expression, above: bool | None = None) -> Expression:
        """The product-form weight of a state."""
        n = sympy.Add(*x)
        ways = factorial(n) / sympy.Mul(*map(factorial, x))
        return (
            ways
            * sympy.Mul(*(load**count for load, count in zip(self.loads, x)))
            / self.paces(n, above)
        )

    @cached_property
    def occupancy(self) -> _Normalised:
        """The sums of the weights over the levels, from which the measures follow."""
        c, last, rho = self.servers, self.capacity, self.load
        if self.expands:
            size = self.queue.capacity or self.queue.servers
            limits.TERMS.check(
                size
                * (size if self.impatience.free_symbols else 1 + size * int(c).bit_length() // 3000)
            )
        prompt = self.sum("n", 0, c - 1, lambda n: self.level(n, False))
        full = S.Zero if last is sympy.oo else self.level(last, True)
        if last is sympy.oo and self.impatience == 0:
            crowded = delayed = self.level(c, True) * c / (c - rho)
            waiting = delayed * rho / (c - rho)
        else:
            delayed, crowded = (
                self.sum("n", c, end, lambda n: self.level(n, True)) for end in (last - 1, last)
            )
            waiting = self.sum("n", c + 1, last, lambda n: (n - c) * self.level(n, True))
        total = self.letters("G", prompt + crowded)
        # Whoever is admitted is served or reneges.
        occupancy = _Normalised(
            S.One, prompt, delayed, full, rho * (total - full) - self.impatience * waiting, waiting
        )
        occupancy.letter = total
        return occupancy

    def probability(self, *x: Expression) -> Expression:
        """The stationary probability of a state."""
        return self.weight(*x) / self.occupancy.total

    def averages(self) -> dict[str, Expression]:
        """The measures that follow from the occupancy, by name."""
        total = self.letters.ratio("lambda", sympy.Add(*self.arrival))
        in_service = [load / self.load for load in self.loads]
        counts_line = self.outline.rules.in_line_coordinates  # whose classes are not yet drawn
        in_line = [rate / total for rate in self.arrival] if counts_line else in_service
        reneging = self.reneging[0] if len(set(self.reneging)) == 1 else dot(in_line, self.reneging)
        return averages(
            self.occupancy,
            Mix(in_service, in_line, total / self.load, reneging),
            total,
            self.servers,
        )

    def service_level(self) -> Expression:
        """The service level of one class without reneging, whose wait is Erlang given n."""
        c, occupancy = self.servers, self.occupancy
        work = c * self.service[self.queue.arriving[0]] * self.t
        if self.capacity is sympy.oo:
            late = occupancy.delayed * sympy.exp(-work * (c - self.load) / c)
        else:
            late = sympy.exp(-work) * self.sum(
                "n",
                c,
                self.capacity - 1,
                lambda n: (
                    self.level(n, True) * self.sum("k", 0, n - c, lambda k: work**k / factorial(k))
                ),
            )
        return 1 - late / occupancy.admitted

    def delay(self, *x: Expression) -> Expression:
        """The closed form of the state delay d, which proofs/coq/StateDelay.v proves."""
        c, n = self.servers, sympy.Add(*x)
        if len(x) == 1:
            return Max(n - c, 0) / (c * self.service[0])

        def term(*a: Expression) -> Expression:
            m = sympy.Add(*a)
            sign = S.NegativeOne ** (m - c - 1)
            ways = m * binomial(m - 2, c - 1) * sympy.Mul(*map(binomial, x, a))
            common, rate = dot(a, self.service).as_content_primitive()
            return sign * ways / (c * common) / rate

        if not (n.is_Integer and c.is_Integer):
            expands, self.expands = self.expands, False
            general = self.sum("m", c + 1, Max(n, c), lambda m: self.over_mixes("a", m, term))
            self.expands = expands
            return general
        limits.TERMS.check(math.prod(min(int(count), max(n - c, 0)) + 1 for count in x))
        below = (a for level in state_delay.levels_below(tuple(map(int, x)), int(c)) for a in level)
        return sympy.Add(*(term(*map(S, a)) for a in below))

    def mean_over_delays(self, of: Callable[[Expression], Expression]) -> Expression:
        """Σ P(x)·of(d(x)) over the states with n > C."""
        if self.expands:
            limits.TERMS.check(state_delay.delayed_states(self.queue, self.queue.room) ** 2 // 4)
        else:
            self.letters.definitions[d(*self.any_state)] = self.delay(*self.any_state)

        def term(*x: Expression) -> Expression:
            if self.expands and d(*x) not in self.letters.definitions:
                self.letters.definitions[d(*x)] = self.delay(*x)
            return self.weight(*x, above=True) * of(d(*x))

        total = self.sum(
            "n", self.servers + 1, self.capacity, lambda n: self.over_mixes("k", n, term)
        )
        return total / self.occupancy.total

    def state_delay_measure(self, name: str) -> Expression:
        """The mean, the variance or the quality of service of the state delay."""
        if name == "state_delay_qos":
            return 1 - self.mean_over_delays(lambda delay: exceeds(delay, self.t))
        mean = self.mean_over_delays(lambda delay: delay)
        if name == "mean_state_delay":
            return mean
        return self.mean_over_delays(lambda delay: delay**2) - self.letters("M", mean) ** 2

    def balance(self, x: Sequence[Expression]) -> Expression:
        """The paper's equation 5, with no arrivals at a full system."""
        state, n = tuple(x), sympy.Add(*x)
        has_room = exceeds(self.capacity, n)
        outflow, inflow = has_room * sympy.Add(*self.arrival), S.Zero
        for k, rates in enumerate(zip(self.service, self.reneging)):
            outflow += departure_rate(x[k], n, self.servers, *rates, Max)
            inflow += exceeds(x[k], 0) * self.arrival[k] * P(*shifted(state, k, -1))
            inflow += (
                has_room
                * departure_rate(x[k] + 1, n + 1, self.servers, *rates, Max)
                * P(*shifted(state, k, 1))
            )
        return sympy.Eq(outflow * P(*x), inflow, evaluate=False)
