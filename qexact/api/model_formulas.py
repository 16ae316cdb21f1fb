"""From a question about a user's own model to its formula: the choice of route."""

import os
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import sympy

from qexact import limits
from qexact.api.model import Model
from qexact.api.ways import REPEATING_LEVELS
from qexact.display import printers
from qexact.errors import InputError, LimitError, UndecidedError, nearest, notify, quoted
from qexact.expressions import reading
from qexact.expressions.tree import Node
from qexact.formulas import domains
from qexact.formulas.abbreviations import P
from qexact.formulas.balance_equations import balance_equation
from qexact.formulas.deadline import within
from qexact.formulas.direct_solves import check_formula
from qexact.formulas.facts import Facts
from qexact.formulas.general_passages import absorbed_measure
from qexact.formulas.law_formulas import LawFormula
from qexact.formulas.presentation import book_formula
from qexact.formulas.result import Formula
from qexact.formulas.series import Divergent
from qexact.formulas.short_forms import length
from qexact.formulas.substitution import Condition, Definition, Expression
from qexact.formulas.translation import Translation
from qexact.formulas.weighted_sums import FINITE_SUM, NO_EXPLOSION, ONE_CLASS, Unstable, Weighted
from qexact.languages.model_file import FileBuilder
from qexact.methods import Citation, GaveUp, cite
from qexact.models.build.levels import Levels
from qexact.models.description import Description, State
from qexact.models.measures import delay_parts, needed
from qexact.numbers.scalars import Scalar
from qexact.numbers.values import published
from qexact.prover import trees
from qexact.prover.algebra import Algebra
from qexact.prover.isolation import decide_within, last_within
from qexact.prover.proofs import NO_SUM, TIMEOUT, Proof
from qexact.prover.regions import Region
from qexact.prover.specialisation import given_values, specialised
from qexact.solvers.graph import values_of

SECONDS = 45  # for all that follows the proof
_STATES_SOLVED_IN_SYMBOLS = 30  # past this, a law is looked for first
_STATES_SOLVED_HERE = 100  # past this, the solve has a process of its own
_STATES_WRITTEN_OUT = 200
_LONGEST_TIDIED = 150  # operations
_LONG = 20  # operations


def formula_of(model: Model, what: str, state: Sequence[object]) -> Formula:
    """The formula of P, of a balance equation or of a measure, for the state if one is given."""
    description = model.description
    offered = ["P", "balance", *description.measures]
    if what not in offered:
        advice = nearest(what, offered) or f"; ask for {', '.join(offered)}"
        raise InputError(f"there is no formula for {quoted(what)}{advice}")
    if state and what in description.measures:
        raise InputError(f"{what} is a measure of the whole model, and takes no state")
    states = (model.own_state(tuple(state)),) if state else ()
    try:
        with model.blaming(), within(SECONDS):
            found = _derived(model, what, states)
            return _described(found.provided(_of_discrete_time(model)), model)
    except GaveUp as failure:
        raise UndecidedError(f"no formula was found: {failure}; give more values") from None


def _of_discrete_time(model: Model) -> list[Condition]:
    """The conditions under which the chances of a step are chances."""
    description = model.description
    if not description.discrete or not (model.unsized() or model.is_symbolic()):
        return []
    if not model.is_listed():
        return domains.chance_conditions(specialised(description, model.values), description)
    states = cast(Sequence[State], model.space.states)
    return domains.chances_at_given_sizes(description, model.values, states)


def _derived(model: Model, what: str, states: tuple[Hashable, ...]) -> Formula:
    measures = needed(model.description.measures, [what]).values()
    state = states[0] if states and isinstance(states[0], tuple) else ()
    if not model.is_listed(measures):
        if delay_parts(measures):
            raise InputError(f"{what} uses a delay, which has a formula only at finite sizes")
        return _in_general(model, what, state)
    wants_a_law = what == "P" and not states
    if model.is_symbolic(measures) and len(model.space.rates) > _STATES_SOLVED_IN_SYMBOLS:
        wants_a_law = what != "balance" and not delay_parts(measures)
    if wants_a_law and model.builder.has_text:
        general, proof = _law_of(model, TIMEOUT / 4)
        if proof and proof.law.is_connected and proof.law.is_finite:
            found = _from_law(model, general, proof, what, state)
            return found.written_out() if len(model.space.rates) <= _STATES_WRITTEN_OUT else found
    is_large = model.builder.has_text and len(model.space.rates) > _STATES_SOLVED_HERE
    if is_large and model.is_symbolic(measures):  # FLINT's work cannot be stopped from within
        return last_within(SECONDS, _solved_apart, model, what, states)
    return _at_size(model, what, states)


def _solved_apart(model: Model, what: str, states: tuple[Hashable, ...]) -> Iterator[Formula]:
    yield _at_size(model, what, states)


def _law_of(model: Model, seconds: float) -> tuple[Description, Proof]:
    """The model with its values put in and with what its rates need, and the proof of its law.

    A factor of a rate that may be negative is assumed to be positive. So is one that may be zero,
    if the states are not otherwise shown to form one class.
    """
    general = specialised(model.description, model.values)
    needs: dict[int | None, list[Node]] = {1: [], None: []}
    for factor in domains.constant_factors(general):
        translated = Translation(Region(general, Algebra()), general)
        facts, value = Facts(translated.conditions(general.assume)), translated(factor)
        if not facts.shows(value > 0) and not facts.shows(value <= 0):
            needs[facts.sign(value)].append(trees.compared(factor, ">"))
    general = replace(general, assume=trees.all_of([general.assume, *needs[None]]))
    proof = _own_or_found(general, seconds)
    if needs[1] and not (proof and proof.law.is_connected):
        strict = replace(general, assume=trees.all_of([general.assume, *needs[1]]))
        if (second := _own_or_found(strict, seconds)) and (second.law.is_connected or not proof):
            return strict, second
    return general, proof


def _own_or_found(general: Description, seconds: float) -> Proof:
    """The proof of the model's own law, or else of one that is found."""
    proof = decide_within(general, seconds, True)
    if not proof and general.law:
        found = decide_within(replace(general, law=None), seconds, True)
        if found:
            notify(
                f"the model's law is not used, but one that was found and proved: {proof.reason}"
            )
            return found
    return proof


def _from_law(model: Model, general: Description, proof: Proof, what: str, state: State) -> Formula:
    found = LawFormula(general, proof.law, model.description, what, state).best()
    if proof.law.is_connected:  # or else the formula says that it may not be the chain's
        check_formula(found, model, general, what, state)
    return found


def _repeating_levels(model: Model, what: str) -> Levels | None:
    """The model's levels, if it has its sizes and they repeat."""
    if model.unsized(needed(model.description.measures, [what]).values()) or not model.is_infinite:
        return None
    with suppress(GaveUp):
        return model.growth.levels
    return None


def _assumed(general: Description, model: Model) -> list[Condition]:
    """What `assume` says of the symbols, where `general` is the model with its values put in."""
    return Translation(Region(general, Algebra()), model.description).conditions(general.assume)


def _from_levels(model: Model, what: str, state: State) -> Formula:
    from qexact.formulas.levels import geometric_law, repeating_levels

    cite(Citation(REPEATING_LEVELS.name, REPEATING_LEVELS.reference))
    general = specialised(model.description, model.values)
    assumed = _assumed(general, model)
    if what == "P" and not state:
        found = geometric_law.law_formula(model, general, assumed)
    elif what == "P":
        found = repeating_levels.probability_formula(model, state, assumed)
    else:
        found = repeating_levels.measure_formula(model, what, assumed)
    check_formula(found, model, general, what, state)
    return found


def _in_general(model: Model, what: str, state: State) -> Formula:
    if what == "balance":
        general = specialised(model.description, model.values)
        return balance_equation(general, state, model.description)
    if what in model.description.measures:
        with suppress(GaveUp):
            general = specialised(model.description, model.values)
            found = absorbed_measure(general, model.description, what)
            check_formula(found, model, general, what, ())
            return found
    levels = _repeating_levels(model, what)
    is_a_line = levels and levels.blocks.size == 1  # whose law, if it is found, has tidier sums
    failure = None
    if levels and not is_a_line and not model.description.law and (state or what != "P"):
        try:
            return _from_levels(model, what, state)
        except GaveUp as reason:
            failure = reason
    general, proof = _law_of(model, TIMEOUT / 4 if levels else TIMEOUT)
    if proof:
        return _from_law(model, general, proof, what, state)
    if failure:
        raise failure
    if levels:
        return _from_levels(model, what, state)
    error = UndecidedError if proof.is_out_of_time else InputError
    raise error(f"a general formula needs a proved law, and {proof.reason}; {_advice(model)}")


def _advice(model: Model) -> str:
    """What would give a formula, or else a value, where no law was proved."""
    if sizes := " ".join(f"{x}=3" for x in model.unsized(model.description.measures.values())):
        return f"give the sizes, as in --set {sizes}"
    if model.is_infinite:
        return "write the law in the file, bound the states, or use solve with numbers"
    return "bound the states, or lower the bound"


def _in_words(condition: Condition, spelled_out: Condition) -> str:
    """The condition as text. A long one keeps the letters that the law explains."""
    if condition.is_Symbol:
        return str(condition.name)
    return printers.text(spelled_out if length(spelled_out) < _LONG else condition)


def with_its_formula(proof: Proof, general: Description, model: Model) -> Iterator[Proof]:
    """The proof with its weights as a formula, and then also with what is known of their sum."""
    weighted = Weighted(general, proof.law, model.description)
    written = replace(proof, law=_described(weighted.weights(), model))
    is_finite = proof.law.is_finite
    yield _with_provisos(written, is_finite, weighted.not_shown(has_a_sum=is_finite))
    try:
        provisos = [_in_words(x, weighted.letters.spelled_out(x)) for x in weighted.conditions()]
    except Unstable:
        yield replace(written, shown=[NO_SUM], provisos=[FINITE_SUM])
        return
    except (Divergent, GaveUp, LimitError):
        provisos = weighted.not_shown(has_a_sum=False)
    yield _with_provisos(written, is_finite, provisos)


def _with_provisos(proof: Proof, is_finite: bool, provisos: list[str]) -> Proof:
    """The proof with these provisos, and with the other facts about its weights as shown."""
    facts = [ONE_CLASS, "they are finitely many" if is_finite else NO_EXPLOSION]
    if not is_finite and set(provisos) <= {ONE_CLASS, NO_EXPLOSION}:
        facts.append(FINITE_SUM)
    return replace(proof, shown=[x for x in facts if x not in provisos], provisos=provisos)


def _described(found: Formula, model: Model) -> Formula:
    """The formula with the model's names, and with the values at which it was derived."""
    description = model.description
    whole = (*description.coordinates, *description.integers)
    symbols = {x: sympy.Symbol(x, integer=True) for x in whole}
    symbols |= {x: sympy.Symbol(x, positive=True) for x in description.positive}
    values = {x: published(value) for x, value in given_values(model.values).items()}
    functions = [sympy.Function(name, positive=True) for name in description.functions]
    name = os.path.basename(model.path) if model.path else "your own"
    return found.of_model(
        model.model,
        ", ".join([f"Model: {name}", *(f"{x} = {value}" for x, value in values.items())]) + ".",
        description.notation,
        [*symbols.values(), *functions],
        [sympy.Eq(symbols[x], value, evaluate=False) for x, value in values.items()],
        [symbols[x] for x in description.parameters if x not in values] + _others(found, symbols),
        list(description.least),
    )


def _others(found: Formula, known: Iterable[str]) -> list[Expression]:
    """The symbols that came into the formula with a value."""
    return [x for name, x in found.symbols.items() if name not in known and x.is_positive]


def _unknown(state: Hashable) -> Expression:
    parts = state if isinstance(state, tuple) else (state,)
    return P(*(x if type(x) is int else sympy.Symbol(str(x)) for x in parts))


def _domain(
    model: Model,
    measures: Sequence[Node],
    divisors: Sequence[Scalar],
    results: Sequence[Expression],
) -> list[Condition]:
    """What the symbols must satisfy for the model to be the chain that was solved."""
    description = model.description
    if not model.is_symbolic(measures):
        return []
    if not model.builder.has_text:
        return domains.conditions_on(values_of(model.space.rates), divisors, [], results)
    general = specialised(description, model.values)
    assumed = []
    if any(general.assume.conjuncts()):
        assumed = _assumed(general, model)
    states = cast(Sequence[State], model.space.states)
    rates, below = domains.at_given_sizes(description, model.values, states, measures)
    return domains.conditions_on(rates, [*below, *divisors], assumed, results)


def _measure_at_size(model: Model, what: str) -> Formula:
    measures = list(needed(model.description.measures, [what]).values())
    more = domains.with_divisors(model.description, measures)
    names = [x for x in more.measures if x not in model.description.measures]
    if names and model.is_symbolic(measures) and isinstance(model.builder, FileBuilder):
        values = Model(FileBuilder(more), model.settings).measures(only=[what, *names], exact=True)
    else:
        values = model.measures(only=[what], exact=True)
    value, *divisors = (values[x] for x in (what, *names) if x in values)
    domain = _domain(
        model,
        measures,
        [reading.scalar(x) for x in divisors if not sympy.S(x).has(sympy.Function)],
        [sympy.S(value)],
    )
    return _line_at_size(model, what, sympy.Symbol(what), sympy.S(value), domain)


def _line_at_size(
    model: Model, what: str, left: Expression, value: Expression, domain: list[Condition]
) -> Formula:
    """The formula of a value from the direct solve, tidied and checked unless it is long."""
    plain = Formula(what, [(left, value)], {}, [], _conditions=domain)
    if not (model.builder.has_text and value.free_symbols and length(value) <= _LONGEST_TIDIED):
        return plain
    description = model.description
    taken = [*description.coordinates, *description.parameters, *description.measures]
    found = book_formula(what, value, domain, left=left, taken=taken)
    general = specialised(description, model.values)
    check_formula(found, model, general, what, tuple(map(int, left.args)))
    return found


def _at_size(model: Model, what: str, states: tuple[Hashable, ...]) -> Formula:
    """The formula by the direct solve, for the one state that is given or else for all."""
    if what in model.description.measures:
        return _measure_at_size(model, what)
    domain = _domain(model, [], [], [])
    if states and what == "P":
        value = sympy.S(model.probability(*states, exact=True))
        return _line_at_size(model, what, _unknown(*states), value, domain)
    chain = model.chain()
    limits.TERMS.check(len(chain.states))
    lines: list[Definition]
    if what == "P":
        lines = [(_unknown(x), sympy.S(p)) for x, p in model.distribution(exact=True).items()]
        coordinates = [sympy.Symbol(x, integer=True) for x in model.description.coordinates]
        return Formula(what, lines, {}, [], True, _conditions=domain, _coordinates=coordinates)
    lines = [(None, equation) for equation in chain.balance_equations()]
    lines = [lines[chain.index(x, "state")] for x in states] or lines
    return Formula(what, lines, {}, [], not states, _conditions=domain)
