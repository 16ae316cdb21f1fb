"""An expression as a book would print it: with its sums closed, in cases, and in a short form."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import lru_cache

import sympy
from sympy import Add, Piecewise

from qexact.errors import LimitError
from qexact.formulas.branches import FormulaCase, cases, joined, settled
from qexact.formulas.facts import Facts
from qexact.formulas.function_field import FunctionField, is_high
from qexact.formulas.gosper import is_defined
from qexact.formulas.series import Summer
from qexact.formulas.short_forms import Writer, length, shortest
from qexact.formulas.substitution import Condition, Expression
from qexact.methods import GaveUp
from qexact.numbers.scalars import above_and_below, product

_LONGEST = 1500  # operations: a longer expression is left as it is
_MOST_DENOMINATORS = 10  # over one line, more would make too many terms


def tidied(expression: Expression, conditions: Iterable[Condition] = ()) -> Expression:
    """An expression that is equal to this one wherever the conditions hold, and is short.

    Sums that have a closed form are closed, common factors are cancelled, and each factor has the
    sign that the conditions make positive. Where one form does not hold at all values, as at
    ρ = 1, the result is a Piecewise. A series must converge under the conditions.
    """
    facts = Facts(conditions)
    for summer in (Summer(), Summer(in_cases=False)):
        with suppress(GaveUp):
            value = summer.closed(sympy.S(expression), facts)
            facts = facts.given(*summer.convergence)
            found = cases([value], facts)
            return in_cases(found, [short_form(x.values[0], x.facts) for x in found], facts)
    return short_form(settled(sympy.S(expression), facts), facts)


@lru_cache(maxsize=256)
def short_form(value: Expression, facts: Facts) -> Expression:
    """The shortest form that is found for a value, whose sums and branches stay as they are.

    It is NaN if the value divides by zero.
    """
    if value.is_Atom or length(value) > _LONGEST:
        return value
    if len(groups := _independent_terms(value)) > 1:
        return Add(*(short_form(x, facts) for x in groups))
    below = {x.base for x in value.atoms(sympy.Pow) if x.base.is_Add and x.exp.is_negative}
    if len(below) > _MOST_DENOMINATORS and (value.is_Add or value.is_Mul):
        return value.func(*(short_form(x, facts) for x in value.args))
    field = FunctionField(facts)
    try:
        write = Writer(field)
        forms = [write(field.read(value))]
        if any(is_high(x.exp) for x in value.atoms(sympy.Pow)):
            other = FunctionField(facts, keeps_high_powers=True)
            forms.append(Writer(other)(other.read(value)))
        if value.is_Add:
            forms.append(Add(*(write(field.read(x)) for x in value.args)))
        elif value.is_Mul and any(len(_independent_terms(x)) > 1 for x in value.args):
            forms.append(sympy.Mul(*(short_form(x, facts) for x in value.args)))
    except LimitError:
        return value
    except ZeroDivisionError:
        return sympy.nan
    return shortest(forms)


def by_powers(value: Expression, facts: Facts) -> Expression:
    """The value with one term for each power such as ρ^N, as a sum of geometric series has them."""
    field = FunctionField(facts)
    top, bottom = above_and_below(field.read(value))
    powers = [x for x in field.atoms_of(top) if x in field.powers]
    terms = (
        c * product(map(pow, map(field.atom, powers), exponents)) / bottom
        for exponents, c in field.collected(top, powers).items()
    )
    return Add(*(Writer(field).fraction(x, is_term=True) for x in terms))


def _independent_terms(value: Expression) -> list[Expression]:
    """The terms of a sum, in groups that share no symbol. A number joins the first group."""
    groups: list[Expression] = []
    constant, rest = value.as_coeff_Add()
    for term in Add.make_args(rest):
        tied = [x for x in groups if x.free_symbols & term.free_symbols]
        groups = [x for x in groups if x not in tied] + [Add(term, *tied)]
    if not groups or not all(x.free_symbols for x in groups):
        return [value]
    return [groups[0] + constant, *groups[1:]]


def in_cases(
    found: Sequence[FormulaCase], values: Sequence[Expression], facts: Facts
) -> Expression:
    """A value for each case as one expression, less the cases that another's value covers."""
    kept = list(zip(found, values))
    for k in reversed(range(len(kept) - 1)):
        (case, value), (later, general) = kept[k : k + 2]
        are_a_pair = case.conditions[:-1] == later.conditions[:-1]
        if are_a_pair and covers(general, value, case):
            kept[k : k + 2] = [(later._replace(conditions=later.conditions[:-1]), general)]
    *others, (last, general) = kept  # whose value serves wherever no other case holds
    kept = [*((case, x) for case, x in others if not covers(general, x, case)), (last, general)]
    return joined([x for x, _ in kept], [x for _, x in kept], facts)


def covers(general: Expression, value: Expression, case: FormulaCase) -> bool:
    """Whether a formula for other values is shown to have this value in this case too."""
    there = general.xreplace(case.solution)
    if general == value:
        return True
    if there.has(sympy.Sum, Piecewise) or not is_defined(there, case.facts):
        return False
    field = FunctionField(case.facts)
    try:
        return not field.read(there) - field.read(value)
    except (ZeroDivisionError, LimitError):
        return False
