"""Chances and times of absorption of a birth-death chain, at a general size.

Let b and d be the rates up and down in the interval a..z, and let γ(k) be the product of d/b up to
k. The mean u(x) of what is gathered at the rate r, from x until the chain is stopped, has the
differences D(k) = u(k + 1) − u(k). The backward equation b·D(x) − d·D(x − 1) = −r then says

    D(k) = γ(k)·(K − M(k)),    where M(k) is the sum of r/(b·γ) from a to k.

K is 0 if a is no exit. With two exits it makes the differences sum to 0. If z is no exit, K − M(k)
is the rest of the sum, beyond k. With r = 0 this gives the chance of each exit. The variance of the
time is u for r = b·D(x)² + d·D(x − 1)², where D belongs to the mean; in discrete time it is less by
the mean. The derivation is our own, after the usual first-step analysis.
"""

from collections.abc import Callable
from functools import cached_property

import sympy
from sympy import Product, S, Sum

from qexact.expressions.tree import Node
from qexact.formulas.branches import in_range, settled
from qexact.formulas.facts import Facts
from qexact.formulas.products import in_steps, ranging
from qexact.formulas.substitution import Condition, Expression
from qexact.formulas.tidying import short_form
from qexact.formulas.translation import Translation
from qexact.methods import Citation, GaveUp, cite
from qexact.prover.intervals import DOWN, UP, BirthDeath, Interval

FIRST_STEPS = Citation(
    "first-step analysis of a birth-death chain",
    "qexact's own; see docs/proving.md, Passages at a general size",
)

Function = Callable[[Expression], Expression]


class Absorption:
    """The sums for one interval, none of which is closed yet. They hold under `conditions`."""

    def __init__(self, chain: BirthDeath, interval: Interval, translated: Translation) -> None:
        cite(FIRST_STEPS)
        self.chain, self.interval, self.translated = chain, interval, translated
        below, above = interval.below.state, interval.above.state
        assert below is not None
        self.first = translated(below)
        self.last = sympy.oo if above is None else translated(above)
        self.start = translated(chain.start)
        self.conditions: list[Condition] = translated.conditions(*interval.conditions)
        general = translated.conditions(chain.model.assume, chain.region.starts)
        self.facts = Facts([*general, *self.conditions])
        self._x = translated.symbols[chain.name]
        # The indices of the sums from the outermost in, and then the product's.
        free = (x for x in "kjlmiuvwhgf" if x not in translated.letters.taken)
        names = [*free, *(f"k{n}" for n in range(4))][:4]
        self._k, self._j, self._i, self._m = (sympy.Symbol(x, integer=True) for x in names)

    def _within(self, tree: Node, low: int = 0, high: int = 0) -> Function:
        """A tree as a function of the state, without the branches that the interval rules out."""
        facts = in_range(self.facts, self._x, self.first + low, self.last + high)
        value = in_steps(settled(self.translated(tree), facts))  # it will stand in several sums
        return lambda state: value.xreplace({self._x: state})

    @cached_property
    def _up(self) -> Function:
        rate = self.chain.region.rate((UP,))
        return self._within(rate, high=0 if self.interval.above.is_exit else -1)

    @cached_property
    def _down(self) -> Function:
        rate = self.chain.region.rate((DOWN,))
        return self._within(rate, low=0 if self.interval.below.is_exit else 1)

    def _gamma(self, k: Expression) -> Expression:
        ratio = self._down(self._m) / self._up(self._m)
        ratio = ratio if ratio.has(sympy.Heaviside) else self._lettered(sympy.factor(ratio))
        return ranging(Product, ratio, (self._m, self._lowest_step + 1, k))

    def _lettered(self, ratio: Expression) -> Expression:
        """The ratio with ρ for its rates. As in books, ρ is d/b between two exits, or else b/d."""
        sizes = [x for x in ratio.free_symbols if x.is_integer]
        rates, rest = ratio.as_independent(*sizes, self._m, as_Add=False)
        if self.last is sympy.oo or not rates.free_symbols or not self.facts.shows(rates > 0):
            return ratio
        side = 1 if self.interval.above.is_exit and self.interval.below.is_exit else -1
        if any(x.is_Atom for x in (rates, 1 / rates)):
            return ratio
        return (
            self.translated.letters.ratio("rho", short_form(rates**side, self.facts)) ** side * rest
        )

    @property
    def _lowest_step(self) -> Expression:
        """The least k for which a step joins k and k + 1."""
        return self.first - 1 if self.interval.below.is_exit else self.first

    def _gammas(self, below: Expression) -> Expression:
        return _sum(self._gamma, self._k, self._lowest_step, below - 1)

    def chance(self, side: int) -> Expression:
        """The chance of leaving on this side. With no end above, leaving is taken to be sure."""
        below, above = self.interval.below, self.interval.above
        if not (below.is_exit and above.is_exit):
            return S(int((above if side == UP else below).is_exit))
        upwards = self._gammas(self.start) / self._gammas(self.last + 1)
        return upwards if side == UP else 1 - upwards

    def _rest_of_gammas(self, state: Expression) -> Expression:
        return _sum(self._gamma, self._i, state, sympy.oo)

    def chance_of_return(self) -> Expression:
        """The chance of leaving below, where there is no end above and the γ have a finite sum."""
        return self._rest_of_gammas(self.start) / self._rest_of_gammas(self.first - 1)

    def time_of_return(self) -> Expression:
        """The mean time of such a return, given that there is one, by Green's function."""
        rest, j = self._rest_of_gammas, self._j

        def visits(x: Expression) -> Expression:
            return rest(x) / (self._up(x) * self._gamma(x))

        near = _sum(lambda x: self._gammas(x) * visits(x), j, self.first, self.start)
        far = _sum(lambda x: rest(x) * visits(x), j, self.start + 1, sympy.oo)
        return (near + far * self._gammas(self.start) / rest(self.start)) / rest(self.first - 1)

    def _load(self, rate: Function, k: Expression, j: Expression) -> Expression:
        """M(k) if there is an exit above, and otherwise the rest of its sum, with the index j."""
        if self.interval.above.is_exit:
            return _sum(lambda x: rate(x) / (self._up(x) * self._gamma(x)), j, self.first, k)
        return _sum(lambda x: rate(x) / (self._down(x) * self._gamma(x - 1)), j, k + 1, self.last)

    def _solved(self, step: Function) -> Expression:
        """u at the start, where step(k) is γ(k) times the load at k."""
        if not self.interval.below.is_exit:
            return _sum(step, self._k, self.start, self.last)
        lower = _sum(step, self._k, self.first - 1, self.start - 1)
        if not self.interval.above.is_exit:
            return lower
        return self.chance(UP) * _sum(step, self._k, self.first - 1, self.last) - lower

    def _one_way(self, term: Callable[[Expression, Expression], Expression]) -> Expression:
        """The sum, over the states that are passed, of a term in the state and its rate."""
        if self.interval.above.is_exit:
            return _sum(lambda k: term(k, self._up(k)), self._k, self.start, self.last)
        down = self._within(self.chain.region.rate((DOWN,)))
        return _sum(lambda k: term(k, down(k)), self._k, self.first, self.start)

    def _gathered(self, rate: Function) -> Expression:
        if self.interval.is_one_way:
            return self._one_way(lambda k, leaving: rate(k) / leaving)
        if self.interval.below.is_exit and self.interval.above.is_exit:
            return self._by_visits(rate)
        return self._solved(lambda k: self._gamma(k) * self._load(rate, k, self._j))

    def _by_visits(self, rate: Function) -> Expression:
        """u between two exits, by Green's function, whose inner sums have γ alone."""

        def above(x: Expression) -> Expression:
            return _sum(self._gamma, self._k, x, self.last)

        def over(side: Function, low: Expression, high: Expression) -> Expression:
            return _sum(
                lambda x: side(x) * rate(x) / (self._up(x) * self._gamma(x)), self._j, low, high
            )

        lower = above(self.start) * over(self._gammas, self.first, self.start - 1)
        upper = self._gammas(self.start) * over(above, self.start, self.last)
        return (lower + upper) / self._gammas(self.last + 1)

    def gathered(self, rate: Node) -> Expression:
        """The mean of what is gathered at this rate, until the chain is stopped."""
        return self._gathered(self._within(rate))

    def mean(self) -> Expression:
        """The mean time until the chain is stopped."""
        return self._gathered(lambda _: S.One)

    def time_before(self, side: int) -> Expression:
        """E[τ; the chain leaves on this side], where it has two exits."""
        i = self._i

        def chance(x: Expression) -> Expression:
            ends = (self.first - 1, x - 1) if side == UP else (x, self.last)
            return _sum(self._gamma, i, *ends)

        return self._gathered(chance) / self._gammas(self.last + 1)

    def variance(self, close: Callable[[Expression], Expression]) -> Expression:
        """The variance of that time, with the sums of each of its parts closed by `close`."""
        is_one_way = self.interval.is_one_way
        spread = close(self._one_way(lambda _, x: 1 / x**2)) if is_one_way else self._spread(close)
        return spread - close(self.mean()) if self.chain.model.discrete else spread

    def _spread(self, close: Callable[[Expression], Expression]) -> Expression:
        below, above, j = self.interval.below, self.interval.above, self._j
        constant = sympy.Dummy(positive=True) if below.is_exit and above.is_exit else S.Zero

        def load(k: Expression, index: Expression) -> Expression:
            return self._load(lambda _: S.One, k, index)

        def energy(k: Expression) -> Expression:
            """D(k)²/γ(k)"""
            return self._gamma(k) * (constant - load(k, self._i)) ** 2

        def step(k: Expression) -> Expression:
            ends = (self._lowest_step, k) if above.is_exit else (k, self.last - 1)
            return self._gamma(k) * (2 * _sum(energy, j, *ends) - energy(k))

        found = close(self._solved(step))
        if constant == 0:
            return found
        total = _sum(lambda k: self._gamma(k) * load(k, j), self._k, self.first - 1, self.last)
        return found.xreplace({constant: close(total / self._gammas(self.last + 1))})

    def exits(self) -> dict[int, Node]:
        """For each side that has an exit, the state in which the chain is stopped there."""
        ends = {DOWN: self.interval.below, UP: self.interval.above}
        return {x: end.state + x for x, end in ends.items() if end.state and end.is_exit}

    def targets(self) -> list[int]:
        """The sides whose exit leads into the target. It gives up if that depends on the values."""
        found = []
        for side, state in self.exits().items():
            is_target = self.chain.at(self.chain.until, state)
            if self.chain.shows(is_target, self.interval.conditions):
                found.append(side)
            elif not self.chain.shows(Node("not", is_target), self.interval.conditions):
                raise GaveUp("whether it ends in the target depends on the values")
        return found


def _sum(term: Function, index: Expression, low: Expression, high: Expression) -> Expression:
    return ranging(Sum, term(index), (index, low, high))
