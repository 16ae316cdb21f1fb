"""Sums in closed form.

A range is split at each threshold of min, max and if, so that each piece is a sum of
hypergeometric terms. Where the facts do not place a threshold, or do not keep a divisor such as
1 − ρ from zero, the result is a Piecewise with a branch for each case. What has no closed form
stays a sum.
"""

import math

import sympy
from sympy import Add, Piecewise, Product, S, Sum

from qexact import limits
from qexact.display import printers
from qexact.errors import InputError
from qexact.formulas.branches import comparisons, fork, in_range, settled, solved, turns
from qexact.formulas.facts import Facts
from qexact.formulas.function_field import FunctionField
from qexact.formulas.gosper import CLASSICAL, GOSPER, Term, is_defined, terms_of
from qexact.formulas.inequalities import zero
from qexact.formulas.products import TERMS_WRITTEN_OUT, ranging
from qexact.formulas.short_forms import Writer
from qexact.formulas.substitution import Condition, Expression, line, rounded_up
from qexact.methods import GaveUp, cite

_LONGEST_PERIOD = 4
_DEEPEST = 24  # splits and cases within each other


class Divergent(InputError):
    """A series has no sum at any values."""


class Summer:
    """It closes sums, and collects in `convergence` the conditions that its series need.

    `is_convergent` turns false if some series could not be tested, and `has_telescoped` true once
    Gosper's method alone has closed a sum.

    in_cases
        If false, a sum stays open where its closed form would need cases.
    special_values
        If false, no divisor is taken to be zero, and `generic` collects what that needs.
    reduces
        If false, a sum that stays open is left whole.
    closes
        If false, only series to infinity are closed.
    """

    def __init__(
        self,
        *,
        in_cases: bool = True,
        special_values: bool = True,
        reduces: bool = True,
        closes: bool = True,
    ) -> None:
        self.in_cases, self.special_values = in_cases, special_values
        self.reduces, self.closes = reduces, closes
        self.generic: list[Condition] = []
        self.has_telescoped = False
        self.convergence: list[Condition] = []
        self.is_convergent = True
        self._outer: frozenset[Expression] = frozenset()
        self._given = Facts()
        self._depth = 0

    def closed(
        self, value: Expression, facts: Facts, outer: frozenset[Expression] = frozenset()
    ) -> Expression:
        """The value with each of its sums closed if it can be. No range may be less than empty."""
        if not value.has(Sum):
            return value
        if isinstance(value, Piecewise):
            branches = []
            for branch, condition in value.args:
                branches.append((self.closed(branch, facts.given(condition), outer), condition))
                facts = facts.given(~condition)
            return Piecewise(*branches)
        if not isinstance(value, Sum | Product):
            return value.func(*(self.closed(x, facts, outer) for x in value.args))
        *inner, (n, low, high) = value.limits
        term = value.func(value.function, *inner) if inner else value.function
        term = self.closed(term, in_range(facts, n, low, high), outer | {n})
        if isinstance(value, Product):
            return ranging(Product, term, (n, low, high))
        return self(term, n, low, high, facts, outer)

    def __call__(
        self,
        term: Expression,
        n: Expression,
        low: Expression,
        high: Expression,
        facts: Facts,
        outer: frozenset[Expression] = frozenset(),
    ) -> Expression:
        """The sum of the term for n from low to high, where high ≥ low − 1.

        `outer` has the indices of the sums around this one.
        """
        self._outer = outer
        self._given = facts = facts.given(*self.convergence, *self.generic)
        is_vast = (high - low).is_Integer and high - low > limits.SIZE_IN_FORMULA.most
        if is_vast or (not self.closes and high is not sympy.oo):
            return _open(term, n, low, high)
        return self._sum(term, n, low, high, facts)

    def _sum(
        self, term: Expression, n: Expression, low: Expression, high: Expression, facts: Facts
    ) -> Expression:
        self._depth += 1
        try:
            if self._depth > _DEEPEST:
                raise GaveUp("it has too many thresholds")
            return self._split(term, n, settled(low, facts), settled(high, facts), facts)
        finally:
            self._depth -= 1

    def _split(
        self, term: Expression, n: Expression, low: Expression, high: Expression, facts: Facts
    ) -> Expression:
        def in_cases(condition: Condition) -> Expression:
            if not self.in_cases or facts.decides(condition) is not None:
                return self._left_open(term, n, low, high)
            return fork(condition, facts, lambda more: self._sum(term, n, low, high, more))

        def holds(condition: Condition) -> bool:
            return facts.shows(condition)

        if holds(high < low):
            return S.Zero
        if (count := high - low + 1).is_Integer and count <= TERMS_WRITTEN_OUT:
            return settled(_open(term, n, low, high), facts)
        if (condition := next(comparisons(sympy.Tuple(low, high)), None)) is not None:
            return in_cases(condition)
        inside = in_range(facts, n, low, high)
        if (term := settled(term, inside)) == 0:
            return S.Zero
        for turn in turns(term, n, facts):
            if holds(turn <= low) or holds(turn > high):
                continue
            if not holds(turn >= low):
                return in_cases(turn > low)
            if not holds(turn <= high + 1):
                return in_cases(turn <= high)
            return self._sum(term, n, low, turn - 1, facts) + self._sum(term, n, turn, high, facts)
        if 1 < (period := _period(term, n)) <= _LONGEST_PERIOD:
            return Add(
                *(self._residue(term, n, low, high, facts, period, r) for r in range(period))
            )
        constant, varying = term.as_independent(n, as_Add=False)
        for condition in comparisons(varying):
            if not condition.has(n, Sum):
                return in_cases(condition)
            return self._left_open(term, n, low, high)
        found = constant * Add(
            *(self._term(x, low, high, facts) for x in terms_of(varying, n, inside))
        )
        if not self.reduces and sum(n in x.variables for x in found.atoms(Sum)) > 1:
            field = FunctionField(inside)
            return _open(Writer(field).fraction(field.read(term)), n, low, high)
        if not holds(low <= high) and not is_defined(settled(found, facts), facts):
            return in_cases(low <= high)
        return found

    def _residue(
        self,
        term: Expression,
        n: Expression,
        low: Expression,
        high: Expression,
        facts: Facts,
        period: int,
        r: int,
    ) -> Expression:
        """The sum over those n that leave the remainder r."""
        first, last = rounded_up((low - r) / S(period)), sympy.floor((high - r) / S(period))
        there = term.subs(n, period * n + r)
        there = there.replace(sympy.floor, lambda x: sympy.floor(sympy.expand(x)))
        if _period(there, n) > 1:
            raise GaveUp("a remainder does not repeat")
        return self._sum(there, n, first, last, facts)

    def _left_open(
        self, term: Expression, n: Expression, low: Expression, high: Expression
    ) -> Expression:
        self.is_convergent &= high is not sympy.oo
        return _open(term, n, low, high)

    def _term(self, term: Term, low: Expression, high: Expression, facts: Facts) -> Expression:
        """The sum of one hypergeometric term."""
        n, write = term.n, Writer(term.field).fraction
        whole = write(term.p) * term.t
        if not term.a or (high is sympy.oo and not self._require_convergence(term, facts)):
            return self._left_open(whole, n, low, high)
        facts = facts.given(*self.convergence)
        x, remainder, divisors = term.reduced()
        coefficients = term.field.coefficients(remainder, n)
        series = term.series(low, high, facts) if len(coefficients) == 1 else None
        zeros = dict.fromkeys(
            x for y in divisors for x in zero(term.field, y) if not facts.shows(~x)
        )
        is_closed = series is not None or not remainder
        if not (is_closed or self.reduces) or (zeros and not (is_closed and self.in_cases)):
            return _open(whole, n, low, high)
        if not self.special_values and not any(x.has(*self._outer) for x in zeros):
            self.generic += [~x for x in zeros if ~x not in self.generic]
            zeros = {}
        self.has_telescoped |= not remainder
        found = S.Zero
        if x:
            cite(GOSPER)
            found = term.telescoped(x, low, high, facts)
        if series:
            cite(CLASSICAL)
            start, end, total = series
            total -= _open(term.t, n, start, low - 1)
            total -= _open(term.t, n, high + 1, end) if high is not sympy.oo else 0
            found += write(remainder) * total
        else:
            found += Add(
                *(write(c) * _open(n**k * term.t, n, low, high) for k, c in enumerate(coefficients))
            )
        special = []
        for equation in zeros:
            value = _open(whole, n, low, high)
            if solution := solved(equation, facts):
                there, first, last = (x.xreplace(solution) for x in (whole, low, high))
                value = self._sum(there, n, first, last, facts.given(equation))
            special.append((value, equation))
        return Piecewise(*special, (found, True))

    def _require_convergence(self, term: Term, facts: Facts) -> bool:
        """Note the condition under which the series converges, and say whether there is one."""
        condition = term.converges()
        if condition is None or condition.has(*self._outer):
            return False
        if facts.given(*self.convergence).shows(~condition):
            case = sympy.And(*(facts.conditions - self._given.given(*self.convergence).conditions))
            if case is sympy.true:
                raise Divergent(f"the series of {_text(term)} has no sum")
            if case.has(*self._outer):
                return False
            self.convergence.append(~case)
            return False
        self.convergence += [x for x in sympy.And.make_args(condition) if x is not sympy.true]
        return True


def _text(term: Term) -> str:
    return printers.text(Writer(term.field).fraction(term.p) * term.t)


def _period(term: Expression, n: Expression) -> int:
    """The least step of n that changes no remainder and no fractional part in the term."""
    quotients = [x.args[0] for x in term.atoms(sympy.floor)]
    quotients += [x.args[0] / x.args[1] for x in term.atoms(sympy.Mod)]
    slopes = ((line(x, n) or [S.One])[0] for x in quotients)
    return math.lcm(*(x.q for x in slopes if x.is_Rational))


def _open(term: Expression, n: Expression, low: Expression, high: Expression) -> Expression:
    """The sum as it stands, or its terms if they are few."""
    if (count := high - low + 1).is_Integer and count <= TERMS_WRITTEN_OUT:
        return Add(*(term.subs(n, low + k) for k in range(count)))
    constant, varying = term.as_independent(n, as_Add=False)
    return constant * (ranging(Sum, varying, (n, low, high)) if varying != 1 else count)
