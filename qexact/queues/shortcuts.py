"""The shortcuts to a built-in queue's stationary law, which come first among its ways."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import cast

from flint import fmpq

from qexact import limits
from qexact.chains.infinite_law import InfiniteLaw, climbed
from qexact.chains.space import Observable
from qexact.errors import InputError
from qexact.methods import Method
from qexact.models.description import State
from qexact.models.instance import Instance, Way
from qexact.numbers.arithmetic import UNKNOWN, Arithmetic
from qexact.numbers.certify import Quantities
from qexact.numbers.scalars import ZERO, Scalar
from qexact.queues import derivatives
from qexact.queues.fcfs.unbounded import FCFS_SOLUTIONS
from qexact.queues.parameters import Parameters
from qexact.queues.queue_builder import QueueBuilder
from qexact.queues.rules import Hypergeometric, Rules
from qexact.queues.solutions import DIRECT_SOLVE, PRODUCT_FORM, DirectSolve, SharedSolve, Solution
from qexact.solvers.linear.costs import Cost
from qexact.solvers.sums import Means


class QueueLaw(InfiniteLaw):
    """The law of a queue, from a solution that has formulas for all of the queue's measures."""

    def __init__(self, rules: Rules, solution: Solution) -> None:
        self.rules, self.solution, self.symbolic = rules, solution, rules.queue.symbolic

    def closed_forms(self) -> Quantities[str]:
        queue = self.rules.queue
        found = self.solution.measures(queue, self.rules.line_shares(queue))
        return derivatives.slopes(found) if queue.has_slopes else found

    def distribution(self, states: Sequence[Hashable]) -> Quantities[Hashable]:
        return cast("Quantities[Hashable]", self._distribution(cast("list[State]", states)))

    def _distribution(self, states: list[State]) -> Quantities[State]:
        return self.solution.probabilities(states)

    def probabilities(self, states: Sequence[Hashable], arithmetic: Arithmetic) -> list[Scalar]:
        found = self.distribution(states).compute(arithmetic)
        return [UNKNOWN if (p := found[state]) is None else p for state in states]

    def mean(self, observable: Observable, arithmetic: Arithmetic) -> Scalar:
        space = self.rules.space()
        return Means(self.probabilities(space.states, arithmetic)).of(space.column(observable))

    def candidates(self) -> list[State]:
        queue = self.rules.queue
        if self.symbolic:
            raise InputError("at capacity inf, the likeliest states need numbers", "states")
        # The mean number of each class in service is near the likeliest.
        loads = cast("list[fmpq]", queue.loads)
        start = [int(load / max(sum(loads, fmpq()) / queue.servers, fmpq(1))) for load in loads]
        start += [0] * self.rules.in_line_coordinates
        return climbed(self, tuple(start), lambda x: (y for y, _ in self.rules.moves(x)))

    def listing(self) -> Sequence[Hashable]:
        if self.rules.queue.capacity is None:
            return super().listing()
        limits.STATES.check(self.rules.size)
        return sorted(self.rules.states)

    def listing_notes(self) -> list[str]:
        return [] if self.rules.queue.capacity else super().listing_notes()

    def cost(self, answers: int) -> Cost:
        return self.solution.cost(answers)


class FCFSLaw(QueueLaw):
    """The law of an FCFS queue, from that of the queue in which like classes are merged."""

    @cached_property
    def _unmerged(self) -> Solution:
        is_whole = (
            isinstance(self.solution, DirectSolve) and self.solution.queue is self.rules.queue
        )
        return self.solution if is_whole else DirectSolve(self.rules)

    def _distribution(self, states: list[State]) -> Quantities[State]:
        if self.rules.queue.capacity is not None:
            return self._unmerged.probabilities(states)
        merged, shares = {}, {}
        for state in states:
            mix, share = self.rules.queue.merging(state[:-1])
            if share:
                merged[state] = (*mix, state[-1]) if len(mix) > 1 else (sum(state),)
                shares[state] = share
        zeros: dict[State, Scalar | None] = dict.fromkeys(states, ZERO)
        if not merged:
            return Quantities(lambda _: zeros, 0)
        law = self.solution.probabilities(list(merged.values()))

        def compute(arithmetic: Arithmetic) -> dict[State, Scalar | None]:
            found = law.compute(arithmetic)
            chances = {state: found[own] for state, own in merged.items()}
            return zeros | {x: None if p is None else p * shares[x] for x, p in chances.items()}

        return replace(law, compute=compute, settle=None)


def _shortcut(
    method: Method[Parameters, Solution],
    law: type[QueueLaw],
    solved: Callable[[Parameters], Parameters],
) -> Way:
    """The way to a model's law by a method for queues. `solved` gives the queue that it solves."""

    def rules(model: Instance) -> Rules:
        return cast(QueueBuilder, model.builder).rules

    return Method(
        method.name,
        method.reference,
        lambda model: law(rules(model), method.solve(solved(rules(model).queue))),
        lambda model: method.cost(solved(rules(model).queue)),
    )


def _without_product_form(queue: Parameters) -> Solution:
    if queue.capacity is not None:
        return SharedSolve(Hypergeometric(queue))
    if queue.has_slopes:
        raise InputError(
            "moving this rate makes reneging/service differ between the classes, which breaks "
            "the product form that inf needs; give a finite capacity",
            "derivative",
        )
    raise InputError(
        "inf needs the product form, which holds only if reneging/service is the "
        "same for all classes",
        "capacity",
    )


_OF_THE_PAPERS_CHAIN = (
    replace(PRODUCT_FORM, cost=lambda queue: math.inf if queue.impatience is None else 0),
    replace(DIRECT_SOLVE, solve=_without_product_form, cost=lambda _: 0),
)
HYPERGEOMETRIC_SHORTCUTS = [_shortcut(x, QueueLaw, lambda q: q) for x in _OF_THE_PAPERS_CHAIN]
FCFS_SHORTCUTS = [_shortcut(x, FCFSLaw, lambda q: q.merged) for x in FCFS_SOLUTIONS]
