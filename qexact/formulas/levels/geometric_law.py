"""The probability of any state of a model whose levels repeat: in each phase, a sum of powers."""

from collections.abc import Sequence
from itertools import count, takewhile
from typing import NamedTuple

import sympy

from qexact.formulas.abbreviations import P
from qexact.formulas.facts import Facts, without_implied
from qexact.formulas.levels.algebraic_functions import Root
from qexact.formulas.levels.generating_functions import GeneratingFunctions, GeometricTail
from qexact.formulas.levels.repeating_levels import SymbolicLaw
from qexact.formulas.result import Formula
from qexact.formulas.short_forms import length, shortest
from qexact.formulas.substitution import Condition, Expression
from qexact.formulas.tidying import short_form
from qexact.formulas.translation import Translation
from qexact.methods import GaveUp
from qexact.models.build.walk import moved
from qexact.models.description import Description, State
from qexact.models.instance import Instance
from qexact.numbers.scalars import ONE, ZERO, Scalar, names_in, product
from qexact.prover.algebra import Algebra
from qexact.prover.regions import Region

_MOST_CASES = 24
_WORTH_TIDYING = 40  # operations


class _Case(NamedTuple):
    """Where the condition holds, P is the sum of c·r^n·polynomial over the triples in `terms`."""

    condition: Condition
    terms: list[tuple[Scalar, Scalar, Expression]]


def _extended(tail: GeometricTail, functions: GeneratingFunctions) -> int:
    """The lowest level from which the tail's formula is shown to hold."""
    several = {name for names, _ in functions.roots if names[1:] for name in names}
    if several.intersection(name for c, *_ in tail.terms for name in names_in(c)):
        return tail.first  # an identity among several roots would not show

    def holds(t: int) -> bool:
        if not functions.chain.is_recurrent(state := moved(tail.start, tail.step, t)):
            return False
        gap = functions.probabilities([state])[0]
        for c, ratio, k in tail.terms:
            gap -= c * ratio**t * product(ONE * (t + j) / j for j in range(1, k + 1))
        single = (Root(names[0], f) for names, f in functions.roots if len(names) == 1)
        return not gap or any(root.without(gap) == 0 for root in single)

    return tail.first - len(list(takewhile(holds, count(tail.first - 1, -1))))


def _cases(functions: GeneratingFunctions, x: Sequence[Expression]) -> list[_Case]:
    """A case for each state below the tails, and then one for each tail."""
    chain, tails = functions.chain, list(functions.tails())
    if sum(map(abs, step := tails[0].step)) != 1:
        raise GaveUp("its levels are not the values of one coordinate; ask for one state")
    axis = step.index(1)
    firsts = [moved(t.start, step, _extended(t, functions)) for t in tails]

    def at(state: State, is_tail: bool) -> Condition:
        equations = [sympy.Eq(*pair) for pair in zip(x, state)]
        equations[axis] = x[axis] >= state[axis] if is_tail else equations[axis]
        return sympy.And(*equations)

    def lies_in_a_tail(state: State) -> bool:
        gaps = (state[axis] - first[axis] for first in firsts)
        return any(t >= 0 and moved(first, step, t) == state for first, t in zip(firsts, gaps))

    top = max(map(chain.levels.layout.level, firsts)) + 1
    states = chain.recurrent_below(max(top, chain.rays.first))
    states = sorted(state for state in states if not lies_in_a_tail(state))
    if len(states) + len(tails) > _MOST_CASES:
        raise GaveUp(f"its law has over {_MOST_CASES} cases; ask for one state")
    chances = functions.probabilities(states)
    found = [_Case(at(state, False), [(p, ONE, sympy.S.One)]) for state, p in zip(states, chances)]
    for first, tail in sorted(zip(firsts, tails), key=lambda pair: pair[0]):
        t = x[axis] - tail.start[axis]
        terms = [
            (c / ratio ** tail.start[axis], ratio, sympy.expand_func(sympy.binomial(t + k, k)))
            for c, ratio, k in tail.terms
            if c != ZERO
        ]
        found.append(_Case(at(first, True), terms))
    return found


def _sum_of_powers(
    terms: list[tuple[Expression, Expression]], n: Expression, facts: Facts
) -> Expression:
    """The sum of c·r^n over the pairs (c, r), with what the c have in common taken out."""
    powers = {
        ratio: sympy.Symbol(f"power {k}", positive=True) for k, (_, ratio) in enumerate(terms)
    }
    value = sympy.Add(*(c * powers[ratio] for c, ratio in terms))
    if len(terms) > 1 and length(value) <= _WORTH_TIDYING:
        value = shortest([value, short_form(value, facts)])
    return sympy.powsimp(
        value.xreplace({x: ratio**n for ratio, x in powers.items()}), combine="exp"
    )


def law_formula(model: Instance, general: Description, assumed: Sequence[Condition]) -> Formula:
    """The formula of P at any state. `general` is the model with its values put in."""
    law, translated = SymbolicLaw(model), Translation(Region(general, Algebra()), general)
    x = [sympy.Symbol(name, integer=True) for name in general.coordinates]
    free = dict(zip(translated.coordinates, x))
    domain = [y.xreplace(free) for y in translated.conditions(general.is_state)]
    domain += [y >= 0 for own, y in free.items() if own.is_nonnegative]
    functions, facts = law.generating_functions(), Facts(domain)
    cases, level = _cases(functions, x), x[model.growth.levels.layout.axis]

    def joined(*written: Expression) -> Expression:
        values, known, branches = iter(written), facts, []
        for condition, terms in cases:
            value = _sum_of_powers(
                [(next(values) * y, next(values)) for *_, y in terms], level, writer.facts
            )
            parts = without_implied(sympy.And.make_args(condition), known)
            branches.append((value, sympy.And(*parts)))
            known = known.given(~condition)
        return sympy.Piecewise(*branches, (0, True))

    writer = law.writer(functions.roots, assumed)
    scalars = [y for case in cases for c, ratio, _ in case.terms for y in (c, ratio)]
    return writer.formula("P", P(*x), scalars, joined).provided(domain)
