"""The stationary law of a model whose levels repeat.

The chain that is watched only up to level 0 gives the weights there. Those of level t are the
weights of level 0 times R^t. "Levels that repeat" in docs/theory.md has the theorems.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import islice
from typing import cast

from flint import arb

from qexact import limits
from qexact.chains.infinite_law import LEFT_UNLISTED, InfiniteLaw, likeliest
from qexact.chains.law import class_notes, stability_notes
from qexact.chains.space import Observable, StateSpace
from qexact.chains.stationary import LongRun
from qexact.expressions.evaluation import folded
from qexact.expressions.tree import Node, indicator
from qexact.methods import GaveUp
from qexact.models.build.walk import moved
from qexact.models.description import State
from qexact.models.instance import Instance
from qexact.models.measures import Measures, needed
from qexact.models.qbd.censored_chain import CensoredChain
from qexact.models.qbd.drift_condition import stability
from qexact.models.qbd.piecewise_observables import Piecewise, piecewise
from qexact.numbers.arithmetic import BALLS, EXACT, UNKNOWN, Arithmetic
from qexact.numbers.caching import cached_by_precision
from qexact.numbers.duals import Dual
from qexact.numbers.scalars import ONE, ZERO, Scalar, ball, bits, is_symbolic
from qexact.solvers.linear.costs import Cost
from qexact.solvers.linear.sensitivity import Sensitivity
from qexact.solvers.linear.solver import Solver
from qexact.solvers.qbd import first_passage
from qexact.solvers.qbd.block_matrices import Matrix, dense, entries
from qexact.solvers.qbd.blocks import members
from qexact.solvers.qbd.tail import Tail

_MOST_RANKED = 20_000
_LONG_FRACTION = 200_000  # bits
_FEW_VALUES = 30  # of a coordinate, each of which then gets a balance equation of its own


def _with_rising_slopes(rows: list[dict[int, Scalar]]) -> list[dict[int, Scalar]]:
    """The rates on a clock that speeds up so fast that all slopes are positive, as balls too.

    A common factor of all rates changes no stationary weight.
    """
    duals = [{j: Dual.of(BALLS(q)) for j, q in row.items()} for row in rows]
    ratios = (abs(ball(q.slope / q.value)).upper() for row in duals for q in row.values())
    clock = Dual(ONE, (2 * max(ratios, default=arb(0)) + arb(2) ** -20).upper())
    return [{j: q * clock for j, q in row.items()} for row in duals]


class _Weights:
    """The stationary weights in one arithmetic, and their total."""

    def __init__(self, chain: CensoredChain, tail: Tail, long_run: LongRun) -> None:
        self.levels, self.tail, self.supports = chain.levels, tail, chain.supports
        self.below = dict(zip(chain.recurrent, long_run.weights(tail.arithmetic)))
        self.total = ONE
        for closed in chain.classes:
            states = dict.fromkeys(chain.states[i] for i in closed)
            watched = sum((self.below[state] for state in states), ZERO)
            total = sum(entries(tail.beyond(self._level_zero(states)))[0], watched)
            if len(chain.classes) == 1:
                self.total = total
            else:  # `watched` is then the chance of ending in the class
                self.below |= {state: self.below[state] * watched / total for state in states}
        self._rows = {0: self._level_zero(self.below)}

    def _level_zero(self, states: Collection[State]) -> Matrix:
        row = {i: self.below[x] for i, x in enumerate(self.levels.phases) if x in states}
        return dense([row], self.tail.size, self.tail.arithmetic)

    def level(self, level: int) -> Matrix:
        """The weights of a level, as a row."""
        if level not in self._rows:
            is_next = level - 1 in self._rows
            known = level - 1 if is_next else max(t for t in self._rows if t < level)
            self._rows[level] = self._rows[known] * self.tail.power(level - known)
        return self._rows[level]

    def of(self, states: Sequence[State]) -> list[Scalar]:
        """The weight of each state, which is exactly 0 unless the state is recurrent."""
        layout, found = self.levels.layout, dict(self.below)
        for level in sorted(t for t in set(map(layout.level, states)) if t > 0):
            (row,) = entries(self.level(level))
            for i in members(self.supports.at(level)):
                found[moved(self.levels.phases[i], layout.direction, level)] = row[i]
        return [found.get(state, ZERO) for state in states]

    def sum(self, observable: Piecewise) -> Scalar:
        """The sum over all states of the weight times the observable."""
        values = {state: x for state, x in observable.values.items() if not x == 0}  # noqa: SIM201
        total = sum((w * x for w, x in zip(self.of(list(values)), values.values())), ZERO)
        for series in observable.series:
            sums = self.tail.binomial_sums(self.level(series.level), observable.period, series.base)
            for k, matrix in enumerate(islice(sums, series.terms)):
                (row,) = entries(matrix)
                total += sum(row[i] * c[k] for i, c in series.coefficients.items() if k < len(c))
        return total


class MatrixGeometricLaw(InfiniteLaw):
    """The stationary law of a model whose levels repeat. It is exact where G is rational.

    An unstable model raises `UnstableError`. Rates that are symbols need a rational G.
    """

    def __init__(self, model: Instance) -> None:
        self.model = model
        self.levels = levels = model.growth.levels
        self.stability = stability(levels).required()
        self._rates = levels.all_rates()
        self.symbolic = is_symbolic(self._rates)
        self._solver = Sensitivity if Dual in map(type, self._rates) else Solver
        self._chain = CensoredChain(levels)
        self._g = first_passage.exact(levels.blocks)
        self._piecewise = lru_cache(64)(partial(piecewise, self._chain.rays))

    def _tail(self, arithmetic: Arithmetic) -> Tail:
        blocks = self.levels.blocks
        g = dense(self._g, blocks.size, arithmetic) if self._g else first_passage.enclosure(blocks)
        return Tail(blocks, g, arithmetic)

    def _long_run(self, tail: Tail) -> LongRun:
        rates = self._chain.rates(entries(tail.returns))
        if tail.arithmetic is BALLS and self._solver is Sensitivity:
            rates = _with_rising_slopes(rates)
        return LongRun(rates, self._chain.classes, 0, self._solver)

    @cached_property
    def _exact_tail(self) -> Tail:
        return self._tail(EXACT)

    @cached_property
    def _exact_run(self) -> LongRun:
        return self._long_run(self._exact_tail)

    @cached_by_precision
    def _weights(self, arithmetic: Arithmetic) -> _Weights:
        tail = self._exact_tail if arithmetic is EXACT else self._tail(BALLS)
        return _Weights(self._chain, tail, self._exact_run if self._g else self._long_run(tail))

    def _is_exact_up_to(self, level: int) -> bool:
        """Whether the weights up to a level are fractions of a length that is worth having."""
        length = level * self.levels.blocks.size * bits(self._rates)
        return bool(self._g) and (self.symbolic or length <= _LONG_FRACTION)

    def mean(self, observable: Observable, arithmetic: Arithmetic) -> Scalar:
        numbers = observable.tree.numbers()
        if arithmetic is EXACT and any(isinstance(Dual.of(x).value, arb) for x in numbers):
            return UNKNOWN
        pieces = self._piecewise(observable)
        if (value := pieces.constant(self._chain.supports.persistent.bit_count())) is not None:
            return arithmetic(value)
        if arithmetic is EXACT and not self._is_exact_up_to(pieces.first):
            return UNKNOWN
        weights = self._weights(arithmetic)
        try:
            return arithmetic(weights.sum(pieces) / weights.total)
        except GaveUp as failure:
            raise GaveUp(f"{observable.name}: {failure}") from None

    def probabilities(self, states: Sequence[Hashable], arithmetic: Arithmetic) -> list[Scalar]:
        points = cast(Sequence[State], states)
        top = max(map(self.levels.layout.level, points), default=0)
        if arithmetic is EXACT and not self._is_exact_up_to(top):
            return [UNKNOWN if self._chain.is_recurrent(state) else ZERO for state in points]
        weights = self._weights(arithmetic)
        return [weight / weights.total for weight in weights.of(points)]

    def is_unreached(self, state: Hashable) -> bool:
        point, levels = cast(State, state), self.levels
        return point not in levels.rates and not levels.lies_in(
            point, levels.supports(levels.rates)
        )

    def candidates(self) -> list[State]:
        """The likeliest states of so many levels that no state above them can be likelier."""
        levels = 2
        while True:
            states = self._chain.recurrent_below(levels)
            chances = self.rough_probabilities(states)
            listed, _ = likeliest(chances)
            least = min([*(chances[k] for k in listed[-1:]), arb(LEFT_UNLISTED)])
            if not 1 - sum(chances) > least or len(states) > _MOST_RANKED:
                return [states[k] for k in listed]
            levels *= 2

    def listing(self) -> Sequence[Hashable]:
        return sorted(self._chain.recurrent_below(3)) if self.symbolic else super().listing()

    def listing_notes(self) -> list[str]:
        if self.symbolic:
            return [f"These are the first {len(self.listing()):,} of infinitely many states."]
        return super().listing_notes()

    def notes(self) -> list[str]:
        return class_notes(len(self._chain.classes)) + stability_notes(self.stability.conditions)

    def cost(self, answers: int) -> Cost:
        size = self.levels.blocks.size
        balls = 3e-7 * size**3 + 1e-5 * len(self._chain.states)
        if not self._g:
            return Cost(0, balls)
        boundary = self._exact_run.cost(answers)
        solves = size**3 * limits.small_operation_seconds(size * bits(self._rates)) / 10
        states = len(self._chain.states)
        each = limits.big_operation_seconds(states * bits(self._rates))
        sums = 0 if self.symbolic else states * (2 + min(answers, 20)) * each / 8
        return Cost(boundary.exact + solves + sums, boundary.balls + balls)

    def _balances(self) -> list[Node]:
        """Rates of change whose means are 0: of each coordinate, and of being at each value."""
        model, levels = self.model.description, self.levels
        found = model.drifts()
        for k, name in enumerate(levels.names):
            values = {state[k] for state in (*levels.rates, *levels.phases)}
            moves = [move for move in model.moves if name in move.change]
            is_small = not levels.layout.direction[k] and len(values) <= _FEW_VALUES
            for value in sorted(values) if is_small and moves else ():
                at = indicator(Node("==", Node("name", name), Node.of(value)))
                gains = (at.substituted(x.target) for x in moves)
                rates = (move.rate * (gain - at) for move, gain in zip(moves, gains))
                found.append(model.flow(replace(x, rate=q) for x, q in zip(moves, rates)))
        return found

    def settle(self, measure: str) -> Scalar | None:
        """The measure, if the conservation of flows fixes it.

        Polynomials in the level that agree at enough levels agree at all, so a few states suffice.
        """
        from qexact.models.identities.conservation import forced_value

        model, levels = self.model, self.levels
        measures = Measures(needed(model.description.measures, [measure]), model.values)
        pieces = list(map(self._piecewise, measures.observables.values()))
        series = [x for each in pieces for x in each.series]
        if not pieces or any(not x.base == 1 for x in series):  # noqa: SIM201
            return None
        first = max(each.first for each in pieces)
        span = math.lcm(*(each.period for each in pieces)) * max([1, *(x.terms for x in series)])
        states = self._chain.recurrent_below(first)
        for i in members(self._chain.supports.persistent):
            point = moved(levels.phases[i], levels.layout.direction, first)
            states += (moved(point, levels.layout.direction, t) for t in range(span))
        space = StateSpace(states, [{} for _ in states], coordinates=levels.names)
        drifts = [Observable(measure, folded(tree, model.values)) for tree in self._balances()]
        places = range(len(states))
        return forced_value(
            measures, measure, space, places, lambda _: False, drifts, model.has_slopes
        )
