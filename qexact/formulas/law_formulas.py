"""The choice among the ways to write a formula of a proved law.

Sums are closed, with a case for each special value. If that takes too many cases, they are closed
only away from all special values. Where several sums stay open and little else has closed, they
are left whole, with a letter for the weight.
"""

from contextlib import suppress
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


def law_formula(
    model: Description, law: BalancedWeights, original: Description, what: str, state: State
) -> Formula:
    """The formula of P or of a measure, in closed form if it has one that is fit to print.

    `model` has its values put in, and `original` is the model before that. A measure that has no
    value raises `Divergent`.
    """

    def derived(kind: type[Weighted], summer: Summer | None = None) -> _Attempt:
        with explain() as used:
            return _Attempt(kind(model, law, original, summer).formula(what, state), used)

    def tried(kind: type[Weighted], summer: Summer | None = None) -> list[_Attempt]:
        failures = GaveUp, LimitError, RecursionError  # SymPy's, on some conditions with floor
        with suppress(*failures), within(SECONDS_TO_CLOSE):
            return [derived(kind, summer)]
        return []

    def shortest(attempts: list[_Attempt]) -> _Attempt:
        return min(attempts, key=lambda x: x.size)

    def best() -> _Attempt:
        is_a_line, closing = len(model.coordinates) == 1, Summer()
        found = tried(Weighted, closing)
        has_gained = bool(found) and closing.has_telescoped
        if found and not found[0].open_sums and (is_a_line or found[0].size <= _LONG):
            return found[0]
        if not (found and found[0].open_sums):  # it has too many cases
            generic = tried(GenericSums) if law.is_finite else []
            if found := found + [x for x in generic if is_a_line or x.size <= _LONGEST_GENERIC]:
                return shortest(found)
            found = tried(Weighted, Summer(in_cases=False, reduces=False)) if is_a_line else []
        elif found[0].size > _SHORT:
            found += tried(Weighted, Summer(reduces=False))
        plain = shortest(found) if found else derived(Weighted)
        if found and (plain.open_sums < 2 or (has_gained and plain.size <= _LONG)):
            return plain
        lettered = (x.formula.standing_for(plain.formula) for x in tried(OpenSums))
        return shortest([plain, *(plain._replace(formula=x) for x in lettered)])

    formula, methods = best()
    cite(SUMMATION, *methods)
    return formula
