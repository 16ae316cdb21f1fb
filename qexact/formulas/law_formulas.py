"""The choice among the ways to write a formula of a proved law.

Sums are closed, with a case for each special value. If that takes too many cases, they are closed
only away from all special values. Where several sums stay open and little else has closed, they
are left whole, with a letter for the weight.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import sympy

from qexact.errors import LimitError
from qexact.formulas.deadline import within
from qexact.formulas.lettered_sums import GenericSums, OpenSums
from qexact.formulas.result import Formula
from qexact.formulas.series import Summer
from qexact.formulas.short_forms import length
from qexact.formulas.weighted_sums import SECONDS_TO_CLOSE, Weighted
from qexact.methods import Citation, GaveUp, cite, explain
from qexact.models.description import Description, State
from qexact.prover.proofs import BalancedWeights

SUMMATION = Citation("summation of a proved law", "qexact's own; see docs/proving.md, Closed forms")
_SHORT = 24  # operations, as are the next two
_LONG = 100  # past this, another form may read better
_LONGEST_GENERIC = 220


class _Attempt(NamedTuple):
    formula: Formula
    methods: list[Citation]

    @property
    def size(self) -> int:
        """The number of operations in all that is printed."""
        return sum(length(value) for _, value in self.formula.printed())

    @property
    def open_sums(self) -> int:
        """The most sums that any one of its cases has."""
        value = self.formula.expression
        branches = [x.expr for x in value.args] if value.is_Piecewise else [value]
        return max(len(x.atoms(sympy.Sum)) for x in branches)


def _shortest(attempts: list[_Attempt]) -> _Attempt:
    return min(attempts, key=lambda x: x.size)


@dataclass(frozen=True)
class LawFormula:
    """The search for the formula of a measure, or of P at a state.

    `model` has its values put in, and `original` is the model before that.
    """

    model: Description
    law: BalancedWeights
    original: Description
    what: str
    state: State

    def best(self) -> Formula:
        """The formula that is fittest to print. A measure that has no value raises `Divergent`."""
        formula, methods = self._chosen()
        cite(SUMMATION, *methods)
        return formula

    def _chosen(self) -> _Attempt:
        has_one_coordinate, summer = len(self.model.coordinates) == 1, Summer()
        closed = self._tried(Weighted, summer)
        if closed and closed[0].open_sums:
            return self._partly_closed(closed[0], summer.has_telescoped)
        if closed and (has_one_coordinate or closed[0].size <= _LONG):
            return closed[0]
        # No closed form was found, or it is long.
        generic = self._tried(GenericSums) if self.law.is_finite else []
        if found := closed + [
            x for x in generic if has_one_coordinate or x.size <= _LONGEST_GENERIC
        ]:
            return _shortest(found)
        without_cases = Summer(in_cases=False, reduces=False)
        if has_one_coordinate and (found := self._tried(Weighted, without_cases)):
            return self._or_lettered(found[0]) if found[0].open_sums > 1 else found[0]
        return self._or_lettered(self._derived(Weighted))

    def _partly_closed(self, reduced: _Attempt, has_closed_a_sum: bool) -> _Attempt:
        """The best form of a formula in which some sums have no closed form."""
        whole = self._tried(Weighted, Summer(reduces=False)) if reduced.size > _SHORT else []
        found = _shortest([reduced, *whole])
        is_worth_keeping = found.open_sums < 2 or (has_closed_a_sum and found.size <= _LONG)
        return found if is_worth_keeping else self._or_lettered(found)

    def _or_lettered(self, plain: _Attempt) -> _Attempt:
        """The formula with a letter for the weight, if that is shorter."""
        lettered = (x.formula.standing_for(plain.formula) for x in self._tried(OpenSums))
        return _shortest([plain, *(plain._replace(formula=x) for x in lettered)])

    def _derived(self, kind: type[Weighted], summer: Summer | None = None) -> _Attempt:
        with explain() as used:
            sums = kind(self.model, self.law, self.original, summer)
            return _Attempt(sums.formula(self.what, self.state), used)

    def _tried(self, kind: type[Weighted], summer: Summer | None = None) -> list[_Attempt]:
        """The one attempt of this kind, or none if it gives up."""
        failures = GaveUp, LimitError, RecursionError  # SymPy's, on some conditions with floor
        with suppress(*failures), within(SECONDS_TO_CLOSE):
            return [self._derived(kind, summer)]
        return []
