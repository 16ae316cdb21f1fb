"""The conditions under which a model is the chain that its formula was derived for.

Symbols cancel, so a formula has values where its model has none, or has another chain: where a
rate is negative or zero, or where an expression divides by zero.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import sympy

from qexact.errors import InputError
from qexact.expressions.evaluation import evaluate
from qexact.expressions.tree import Node
from qexact.formulas.facts import Facts, without_implied
from qexact.formulas.function_field import FunctionField
from qexact.formulas.inequalities import plain_condition, positive, zero
from qexact.formulas.substitution import Condition, Expression, to_sympy
from qexact.formulas.translation import Translation
from qexact.models.composition import total_rate
from qexact.models.description import Description, State
from qexact.numbers import scalars
from qexact.numbers.scalars import ONE, Scalar, above_and_below
from qexact.prover import trees
from qexact.prover.algebra import Algebra
from qexact.prover.obligations import SECONDS_FOR_A_QUESTION
from qexact.prover.regions import Region

CHANCES = "the chances in each state sum to at most 1"
_CONDITIONS_WORTH_COMPARING = 40
_STATES_WITH_A_CONDITION = 6


def _is_state_free(tree: Node, model: Description) -> bool:
    return not trees.uses(tree, model.coordinates)


def has_mean(tree: Node, model: Description) -> bool:
    """Whether the tree has a mean in it, or a measure."""
    return trees.uses(tree, model.measures) or any(
        x.operator in ("mean", "delay") for x in tree.parts()
    )


def constant_factors(model: Description) -> list[Node]:
    """For each branch of each rate, the part that is the same in all states and has a sign."""

    def branches(rate: Node) -> list[Node]:
        return (
            [y for x in rate.operands[1:] for y in branches(x)] if rate.operator == "if" else [rate]
        )

    def constant(rate: Node) -> Node:
        parts = (x for x in trees.factors(rate) if _is_state_free(x[0], model))
        return trees.product(trees.raised(*x) for x in parts)

    found = (constant(x) for move in model.moves for x in branches(move.rate))
    return [x for x in found if any(y.operator == "negative" for y in x.parts()) and any(x.names())]


def divisors(tree: Node, where: Sequence[Node] = ()) -> Iterator[tuple[Node, Node]]:
    """Each part that the tree divides by, after the condition under which it is read.

    It does not look into means.
    """
    kind, operands = tree.operator, tree.operands
    if kind == "mean":
        return
    for k, child in enumerate(tree.children):
        if kind == "if" and k:
            inner = [operands[0] if k == 1 else Node("not", operands[0])]
        elif kind in ("and", "or"):
            inner = [x if kind == "and" else Node("not", x) for x in operands[:k]]
        else:
            inner = []
        found = divisors(child, [*where, *inner])
        yield from (
            x for x in found if kind != "product" or not trees.uses(Node("+", *x), operands[1:2])
        )
    if kind in ("reciprocal", "mod"):
        yield trees.all_of(where), operands[-1]
    elif kind == "**" and (trees.small_integer(operands[1]) or 0) <= 0:
        yield trees.all_of([*where, trees.compared(operands[1], "<")]), operands[0]


def is_undefined(tree: Node) -> Node:
    """The condition that the tree divides by zero."""
    return trees.any_of(
        trees.all_of(
            [
                where,
                trees.any_of(trees.compared(x, "==") for x, k in trees.factors(divisor) if k > 0),
            ]
        )
        for where, divisor in divisors(tree)
    )


def as_one_mean(tree: Node, model: Description) -> Node | None:
    """The function of the state whose mean the tree is, if the tree is linear in its means."""
    if not has_mean(tree, model):
        return tree
    if tree.operator == "mean":
        return None if has_mean(tree.operands[0], model) else tree.operands[0]
    if tree.operator == "name":
        return as_one_mean(model.measures[tree.operands[0]], model)
    is_scaled = tree.operator == "*" and sum(has_mean(x, model) for x in tree.operands) == 1
    if not (is_scaled or tree.operator in ("+", "negative")):
        return None
    parts = [as_one_mean(x, model) for x in tree.operands]
    return None if None in parts else Node(tree.operator, *parts)


def named_divisors(measures: Iterable[Node]) -> dict[str, Node]:
    """All that these measures divide by, but within a mean or a branch, as further measures."""
    found = (x for tree in measures for where, x in divisors(tree) if not where.operands)
    return {f"divisor {k}": x for k, x in enumerate(found)}


def with_divisors(model: Description, measures: Iterable[Node]) -> Description:
    """The model with one more measure for each function of means that these measures divide by."""
    more = {name: x for name, x in named_divisors(measures).items() if has_mean(x, model)}
    return replace(model, measures={**model.measures, **more})


def at_given_sizes(
    model: Description,
    values: Mapping[str, Scalar],
    states: Iterable[State],
    measures: Iterable[Node],
) -> tuple[set[Scalar], set[Scalar]]:
    """The rates of the moves from these states, and all that they or the measures divide by."""
    parts = [x for tree in measures for x in tree.parts() if x.operator == "mean"]
    read = [*measures, *(x.operands[0] for x in parts)]
    watched = [pair for tree in read for pair in divisors(tree)]
    moves = [(model.exists(x), x.rate) for x in model.moves]
    watched += [pair for exists, rate in moves for pair in divisors(rate, [exists])]
    watched = [pair for pair in watched if not has_mean(Node("+", *pair), model)]
    rates, below = set[Scalar](), set[Scalar]()
    for found, pairs in ((rates, moves), (below, watched)):
        pairs = [(where, x) for where, x in pairs if _may_vanish(x, values)]
        for state in states if pairs else ():
            here = _values_in(state, model, values)
            try:
                found |= {evaluate(x, here) for where, x in pairs if evaluate(where, here)}
            except ZeroDivisionError:  # a measure is not read in a state that is left for good
                continue
    return rates, below


def _may_vanish(tree: Node, values: Mapping[str, Scalar]) -> bool:
    """Whether the tree has a symbol, and a difference."""
    own = [values[x] for x in tree.names() if x in values]
    has_function = any(x.operator == "function" for x in tree.parts())
    has_minus = any(x.operator in ("negative", "binomial") for x in tree.parts())
    has_minus |= any(
        x.operator == "number" and scalars.sign(x.operands[0]) != 1 for x in tree.parts()
    )
    is_symbolic = has_function or scalars.is_symbolic(own)
    return is_symbolic and (has_minus or any(scalars.sign(x) != 1 for x in own))


def conditions_on(
    above_zero: Iterable[Scalar],
    not_zero: Sequence[Scalar],
    known: Sequence[Condition],
    results: Sequence[Expression] = (),
) -> list[Condition]:
    """The known conditions, and that some values are positive and others not zero.

    A factor that all the `results` divide by needs no condition.
    """
    field = FunctionField(Facts(known))

    def unsigned(values: Iterable[Scalar]) -> list[Scalar]:
        found = (to_sympy(x) for x in values if scalars.sign(x) is None)
        return list(map(field.read, sorted(found, key=sympy.default_sort_key)))

    found = [*known, *(positive(field, x) for x in unsigned(above_zero))]
    below = [above_and_below(field.read(x))[1] for x in results] if not_zero else []
    for value in unsigned(not_zero):
        for factor in (x for x, power in field.factored(value)[1] if power > 0):
            if not below or any(above_and_below(x / factor)[1] != 1 for x in below):
                found += [~x for x in zero(field, factor)]
    found = list(dict.fromkeys(x for x in found if x is not sympy.true))
    return without_implied(found, Facts()) if len(found) <= _CONDITIONS_WORTH_COMPARING else found


def chance_conditions(model: Description, original: Description) -> list[Condition]:
    """Conditions under which the chances in each state sum to at most 1, in discrete time.

    Each is that of one state in which Z3 finds that they may not. If a few do not suffice, the
    condition is given in words.
    """
    region, total = Region(model, Algebra()), total_rate(model)
    known: list[Node] = []
    for _ in range(_STATES_WITH_A_CONDITION):
        claim = region.claim("", trees.implies(trees.all_of(known), trees.compared(total, "<=", 1)))
        if claim.attempt(SECONDS_FOR_A_QUESTION):
            found = Translation(region, original).conditions(*known)
            if sympy.false in found:
                raise InputError("the chances of the moves from some state sum to more than 1")
            return without_implied((plain_condition(x, Facts()) for x in found), Facts())
        if claim.point is None:
            break
        whole = {x: Node.of(claim.point[x]) for x in (*model.coordinates, *model.integers)}
        known.append(trees.compared(total.substituted(whole), "<=", 1))
    return [sympy.Symbol(CHANCES)]


def chances_at_given_sizes(
    model: Description, values: Mapping[str, Scalar], states: Iterable[State]
) -> list[Condition]:
    """The conditions under which the chances in each of these states sum to at most 1."""
    total, field = total_rate(model), FunctionField(Facts())
    totals = {evaluate(total, _values_in(state, model, values)) for state in states}
    rests = sorted((to_sympy(ONE - x) for x in totals), key=sympy.default_sort_key)
    return without_implied((positive(field, field.read(x), or_zero=True) for x in rests), Facts())


def _values_in(state: State, model: Description, values: Mapping[str, Scalar]) -> dict[str, Scalar]:
    return {**values, **{x: ONE * n for x, n in zip(model.coordinates, state)}}
