"""From a derived value to its `Formula`: which parts get a letter, and which conditions are said.

A normalising constant keeps its letter G if it has an open sum, or if that is much shorter. A ratio
such as λ/μ gets the letter ρ where that shortens the formula as a whole.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import sympy
from sympy import Sum

from qexact.errors import InputError, LimitError
from qexact.formulas.abbreviations import Abbreviations
from qexact.formulas.branches import FormulaCase, cases, settled, solved
from qexact.formulas.facts import Facts, without_implied
from qexact.formulas.function_field import FunctionField, is_high
from qexact.formulas.inequalities import plain_condition
from qexact.formulas.result import Formula
from qexact.formulas.series import Summer
from qexact.formulas.short_forms import Writer, length, shortest
from qexact.formulas.substitution import Condition, Expression, evaluated
from qexact.formulas.tidying import in_cases, short_form
from qexact.methods import GaveUp
from qexact.numbers.scalars import above_and_below

Letters = Mapping[Expression, Expression]
_WORTH_A_LETTER = 12  # operations that a closed G must save
_WORTH_SPELLING_OUT = 16  # operations, in all the ratios together
_SHORT_BASE = 4  # operations, in a ratio that may be spelled out as the base of a power
_TERMS_OF_A_NUMBER = 20_000


class NoValue(InputError):
    """A formula divides by zero at all values."""


@dataclass(frozen=True)
class _Form:
    """A value in the letters of `totals` and `ratios`. `whole` has no letter of a total."""

    value: Expression
    totals: Letters
    ratios: Letters
    conditions: Sequence[Condition]
    whole: Expression

    @property
    def cost(self) -> float:
        """Its length, with more for each power of a fraction and for a letter that is used once."""
        used = [x for x in self.totals if self.value.has(x)]
        parts = sympy.Tuple(self.value, *(self.totals[x] for x in used))
        nodes = list(sympy.preorder_traversal(parts))
        powers = [x for x in nodes if x.is_Pow and x.exp.free_symbols]
        powers = [x for x in powers if x.base.is_Mul or _is_total(x.base, self.ratios)]
        powers += [x for x in nodes if x.is_Pow and is_high(x.exp) and x.base not in self.ratios]
        said = sympy.Tuple(*self.conditions)
        letters = [x for x in self.ratios if x in nodes or said.has(x)]
        spent = (length(self.ratios[x]) + (1.5 if nodes.count(x) < 2 else -0.5) for x in letters)
        return length(parts) + length(said) + 3 * len(powers) + sum(spent)

    @property
    def expression(self) -> Expression:
        return self.whole.xreplace(self.ratios)


def book_formula(
    name: str,
    value: Expression,
    conditions: Sequence[Condition] = (),
    *,
    left: Expression | None = None,
    taken: Sequence[str] = (),
) -> Formula:
    """The formula `left` = value, tidied, with its sums closed and with ρ where that shortens it.

    `left` is by default the name. No letter takes one of the `taken` names.
    """
    summer, value = Summer(), sympy.S(value)
    value = summer.closed(value, Facts(conditions))
    symbols = sympy.Tuple(value, *conditions).atoms(sympy.Symbol)
    letters = Abbreviations({name, *taken, *(x.name for x in symbols)})
    left = sympy.Symbol(name) if left is None else left
    return presented(name, left, value, letters, [*conditions, *summer.convergence])


def presented(
    name: str,
    left: Expression,
    value: Expression,
    letters: Abbreviations,
    conditions: Sequence[Condition],
) -> Formula:
    """The shortest formula that is found for a value whose sums are closed as far as they can be.

    The value and the conditions may use the letters. It gives up if there are too many cases.
    """
    ratios = _ratios(letters)
    value, totals = _with_means_put_in(value, letters)
    conditions = needed_conditions(conditions, ratios)
    forms = [first := _form(value, totals, ratios, conditions)]
    with suppress(GaveUp):
        forms += _other_forms(value, first, letters)
        forms += _with_total_ratio(first, letters)
    best = min(forms, key=lambda x: x.cost)
    ratios = _ratios(letters)
    definitions = {
        x: letters.definitions[x] if y == ratios.get(x) else y for x, y in best.ratios.items()
    }
    return Formula(
        name,
        [(left, best.value)],
        {**definitions, **best.totals},
        [],
        _conditions=best.conditions,
        _expression=min(forms, key=lambda x: length(x.expression) - (x is best) / 2).expression,
    )


def _other_forms(derived: Expression, first: _Form, letters: Abbreviations) -> Iterator[_Form]:
    """The first form without its ratios, and with others, where that may be shorter."""
    ratios, plain = first.ratios, first
    size = sum(length(ratios[x]) for x in ratios if first.whole.has(x))
    rates = {x for ratio in ratios.values() for x in ratio.free_symbols if not x.is_integer}
    are_short = size <= _WORTH_SPELLING_OUT
    is_mixed = are_short and first.whole.has(*rates)  # it has both a ratio and that ratio's rates
    has_powers = any(x.exp.free_symbols for x in first.whole.atoms(sympy.Pow))
    is_short_base = len(ratios) == 1 and 1 < size <= _SHORT_BASE and is_mixed
    if ratios and (is_short_base if has_powers else are_short):
        yield (plain := _without_ratios(first))
    own = {x: y for x, y in ratios.items() if letters.definitions[x] == y and not y.is_Add}
    if is_mixed and own and (plain is not first or own == ratios):
        yield from _with_ratios(plain, own)
    if is_mixed and len(ratios) == 1:
        yield _with_ratio_in_powers(first)
    if len(ratios) <= 1 and not plain.ratios:
        found = (x for x in _candidates(derived, plain) if not {x, 1 / x} & set(ratios.values()))
        letter = next(iter(ratios), None) or letters.fresh("rho", positive=True)
        for ratio in islice(found, 2):
            yield from _with_ratios(plain, {letter: ratio})


def _is_total(value: Expression, ratios: Letters) -> bool:
    return bool(value.is_Add) and set(value.args) <= ratios.keys()


def _with_total_ratio(form: _Form, letters: Abbreviations) -> Iterator[_Form]:
    """The form with ρ for a sum of ratios, such as ρ₁ + ρ₂, that it has a power of."""
    bases = (x.base for x in form.whole.atoms(sympy.Pow) if x.exp.free_symbols)
    totals = (x for x in bases if _is_total(x, form.ratios))
    if total := max(totals, key=sympy.default_sort_key, default=None):
        rho = letters.ratio("rho", total)
        value, *conditions = (x.subs(total, rho) for x in (form.value, *form.conditions))
        others = {x: y.subs(total, rho) for x, y in form.totals.items()}
        yield _form(value, others, _ratios(letters), conditions)


def _ratios(letters: Abbreviations) -> Letters:
    """What each letter of a ratio stands for, in the parameters alone."""
    found: dict[Expression, Expression] = {}
    for letter, value in letters.definitions.items():
        found |= {letter: value.xreplace(found)} if letter in letters.ratios else {}
    return found


def _with_means_put_in(value: Expression, letters: Abbreviations) -> tuple[Expression, Letters]:
    """The value with no letter for a mean, and what each letter of a total stands for."""
    others = {x: y for x, y in letters.definitions.items() if x not in letters.ratios}
    for letter, meaning in reversed(others.items()):
        if not letter.is_positive:
            if any(
                x.has(letter)
                for x in value.atoms(Sum, sympy.Rel, sympy.Function, sympy.Max, sympy.Min)
            ):
                raise GaveUp("a mean is within a sum or a comparison")
            value = value.xreplace({letter: meaning})
    return value, {x: y for x, y in others.items() if x.is_positive}


def needed_conditions(conditions: Sequence[Condition], ratios: Letters) -> list[Condition]:
    """The conditions, less those that the others imply."""
    parts = [x for whole in conditions for x in sympy.And.make_args(whole) if x is not sympy.true]
    parts = [shortest([x, plain_condition(x, Facts())]) if length(x) < 30 else x for x in parts]
    parts = without_implied(parts, Facts())
    if sum(map(length, ratios.values())) > _WORTH_SPELLING_OUT:
        return parts
    spelled_out = {x.xreplace(ratios): x for x in parts[::-1]}
    return [spelled_out[x] for x in without_implied(reversed(spelled_out), Facts())]


def facts_with(conditions: Sequence[Condition], ratios: Letters) -> Facts:
    """The conditions, and on which side of 1 they put each ratio that has a letter."""
    facts, plain = Facts(conditions), Facts(x.xreplace(ratios) for x in conditions)
    for letter, ratio in ratios.items():
        sides = (x for x in (sympy.Lt, sympy.Gt) if length(ratio) <= _WORTH_SPELLING_OUT)
        facts = facts.given(*(side(letter, 1) for side in sides if plain.shows(side(ratio, 1))))
    spelled_out = (x for x in plain.conditions if length(x) <= _WORTH_SPELLING_OUT)
    return facts.given(*spelled_out)


def _form(
    value: Expression, totals: Letters, ratios: Letters, conditions: Sequence[Condition]
) -> _Form:
    facts = facts_with(conditions, ratios)
    used = [x for x in totals if value.has(x)]
    found = cases([value, *(totals[x] for x in used)], facts)
    rows = [_with_totals(_with_ratios_solved(case, ratios), used) for case in found]
    for case, (own, *_) in zip(found, rows):
        if own in (sympy.nan, sympy.zoo):
            if len(found) == 1:
                raise NoValue("it divides by zero")
            return _form(value, totals, ratios, [*conditions, ~sympy.And(*case.conditions)])
    wholes = [own.xreplace(dict(zip(used, others))) for own, *others in rows]
    lettered = value
    value, *others, whole = (in_cases(found, x, facts) for x in (*zip(*rows), wholes))
    if used and value.is_Piecewise and all(own.has(*used) for own, *_ in rows[:1]):
        # The value may need fewer cases than it has together with its totals.
        value = shortest([value, _in_own_cases(lettered, facts)])
        others = [
            shortest([x, _in_own_cases(totals[letter], facts)]) for letter, x in zip(used, others)
        ]
    return _Form(value, dict(zip(used, others)), ratios, conditions, whole)


def _with_ratios_solved(case: FormulaCase, ratios: Letters) -> FormulaCase:
    """The case with p = 1/2 put in where it has ρ = 1, if ρ stands for a function of p alone."""
    values = case.values
    for letter, value in case.solution.items():
        if letter in ratios and len((ratios[letter] - value).free_symbols) == 1:
            solution = solved(sympy.Eq(ratios[letter], value), case.facts)
            values = [x.xreplace(solution) for x in values]
    return case._replace(values=values)


def _in_own_cases(value: Expression, facts: Facts) -> Expression:
    found = cases([value], facts)
    return in_cases(found, [short_form(_as_number(x.values[0]), x.facts) for x in found], facts)


def _with_totals(case: FormulaCase, letters: Sequence[Expression]) -> list[Expression]:
    """The case's value and its totals, each in its shortest form."""
    value, *totals = (_as_number(x) for x in case.values)
    totals = [short_form(x, case.facts) for x in totals]
    closed = {x: total for x, total in zip(letters, totals) if not total.has(Sum)}
    is_short = all(length(x) <= _WORTH_A_LETTER for x in closed.values())
    forms = [short_form(value.xreplace(closed), case.facts)]
    if not is_short and value.free_symbols - set(letters):
        kept = short_form(value, case.facts)
        spent = sum(length(total) for x, total in closed.items() if kept.has(x))
        forms = [kept] if length(kept) + spent + _WORTH_A_LETTER < length(forms[0]) else forms
    for letter, total in zip(letters, totals):
        if total.has(Sum) and forms[0].has(Sum):
            with suppress(LimitError, ZeroDivisionError):
                forms = [shortest([*_by_total(forms[0], letter, total, case.facts), *forms])]
    return [forms[0], *totals]


def _as_number(value: Expression) -> Expression:
    """The value with each sum of numbers added up, unless it has very many terms."""

    def added(call: Expression) -> Expression:
        if call.free_symbols or call.has(sympy.oo):
            return call
        ranges = [x for part in call.atoms(Sum, sympy.Product) for x in part.limits]
        count = max(abs(high - low) + 1 for _, low, high in ranges if (high - low).is_number)
        return evaluated(call, {}) if count ** len(ranges) <= _TERMS_OF_A_NUMBER else call

    calls = (x for x in value.atoms(Sum, sympy.Product) if not x.free_symbols)
    return value.xreplace({x: added(x) for x in calls})


def _by_total(
    value: Expression, letter: Expression, total: Expression, facts: Facts
) -> Iterator[Expression]:
    """The value with one open sum of a total written as that total less its other terms."""
    for join in (sympy.Add, sympy.Mul):
        apart, tied = value.as_independent(*(total + letter).free_symbols, as_Add=join is sympy.Add)
        if apart.free_symbols and tied.has(letter):
            yield from (join(apart, x) for x in _by_total(tied, letter, total, facts))
            return
    field = FunctionField(facts)
    known, wanted = field.read(total), field.read(value)
    for call in field.atoms_of(known):
        is_above = call not in field.atoms_of(above_and_below(known)[1])
        if isinstance(call, Sum) and is_above and call in field.atoms_of(wanted):
            rest, *slopes = field.coefficients(known, call)
            if len(slopes) == 1 and facts.is_nonzero(field.expanded(slopes[0])):
                solution = (field.atom(letter) - rest) / slopes[0]
                yield Writer(field)(field.at(wanted, call, solution))


def _substituted(form: _Form, values: Letters, ratios: Letters, said: list[Condition]) -> _Form:
    """The form after a change of variables, with the conditions that are then `said`."""
    known = [*said, *(x.xreplace(values) for x in form.conditions)]
    totals = {x: total.xreplace(values) for x, total in form.totals.items()}
    found = _form(form.value.xreplace(values), totals, ratios, known)
    return replace(found, conditions=[*said, *found.conditions[len(known) :]])


def _without_ratios(form: _Form) -> _Form:
    facts = Facts(x for x in form.conditions if not x.has(*form.ratios))
    said = [
        plain_condition(x.xreplace(form.ratios), facts) if x.has(*form.ratios) else x
        for x in form.conditions
    ]
    return _substituted(form, form.ratios, {}, said)


def _with_ratio_in_powers(form: _Form) -> _Form:
    """The form with its ratio spelled out, but for powers such as ρ^N."""
    ((letter, ratio),) = form.ratios.items()

    def kept(value: Expression) -> Expression:
        powers = (x for x in value.atoms(sympy.Pow) if x.base == letter and x.exp.free_symbols)
        steps = {x: x.exp.as_coeff_Add() for x in powers}
        return value.xreplace(
            {letter: ratio} | {x: ratio**k * letter**n for x, (k, n) in steps.items()}
        )

    totals = {x: kept(total) for x, total in form.totals.items()}
    return _form(kept(form.value), totals, form.ratios, form.conditions)


def _with_ratios(form: _Form, ratios: Letters) -> list[_Form]:
    """Forms with these letters: in place of one symbol each, or just where their ratios stand."""
    values: dict[Expression, Expression] = {}
    for letter, ratio in ratios.items():
        symbols = [x for x in ratio.free_symbols if not x.is_integer]
        more = solved(sympy.Eq(letter, ratio.xreplace(values)), Facts(), among=symbols)
        if not more:
            return []
        values = {x: value.xreplace(more) for x, value in values.items()} | more
    said = list(form.conditions)
    replaced = [x for ratio in ratios.values() for x in ratio.free_symbols if not x.is_integer]
    for k, condition in enumerate(said):
        lettered = plain_condition(condition.xreplace(values), Facts())
        is_whole = lettered.has(*ratios) and not lettered.has(*replaced)
        if is_whole and length(lettered) <= length(condition):
            others = (x.xreplace(ratios) for x in (*said[:k], lettered, *said[k + 1 :]))
            said[k] = lettered if Facts(others).shows(condition) else condition
    letters = {ratio: letter for letter, ratio in ratios.items()}
    value, whole = (x.xreplace(letters) for x in (form.value, form.whole))
    totals = {x: total.xreplace(letters) for x, total in form.totals.items()}
    changed = _substituted(form, values, ratios, said)
    restored = changed.value.subs({y: x for x, y in values.items() if y.is_Mul})  # λ for μ·ρ
    changed = replace(changed, value=shortest([changed.value, restored]))
    return [changed, _Form(value, totals, ratios, said, whole)]


def _candidates(derived: Expression, plain: _Form) -> list[Expression]:
    """Ratios that may be worth a letter, the shortest first: bases of powers, and loads."""
    powers = sorted(plain.whole.atoms(sympy.Pow), key=sympy.default_sort_key)
    found = [x.base for x in powers if x.exp.free_symbols]
    found += [x.args[0] for x in plain.whole.atoms(sympy.exp)]
    found += [x.lts / x.gts for x in plain.conditions if isinstance(x, sympy.Lt | sympy.Gt)]
    rates = [x for x in plain.whole.free_symbols if not x.is_integer]
    found += [rates[0] / rates[1]] if len(rates) == 2 and not found else []
    ratios, facts = [], Facts(plain.conditions)
    for candidate in found:
        sizes = [x for x in candidate.free_symbols if x.is_integer]
        ratio = candidate.as_coeff_Mul()[1].as_independent(*sizes, as_Add=False)[0]
        top, bottom = (min(map(str, x.free_symbols), default="") for x in sympy.fraction(ratio))
        if top and bottom and not ratio.has(Sum, sympy.Function) and facts.shows(ratio > 0):
            ratios.append(
                1 / ratio if top > bottom and not (powers and derived.has(ratio)) else ratio
            )
    return sorted(dict.fromkeys(ratios), key=length)


def unsplit(
    name: str,
    left: Expression,
    value: Expression,
    letters: Abbreviations,
    conditions: Sequence[Condition],
) -> Formula:
    """The formula with its branches and its letters where they are."""
    ratios = _ratios(letters)
    conditions = needed_conditions(conditions, ratios)
    facts = facts_with(conditions, ratios)
    definitions = {x: settled(y, facts) for x, y in letters.definitions.items()}
    for letter, total in definitions.items():
        if letter not in ratios and total.is_Add and not total.has(sympy.Piecewise):
            definitions[letter] = short_form(total, facts)
    return Formula(name, [(left, settled(value, facts))], definitions, [], _conditions=conditions)
