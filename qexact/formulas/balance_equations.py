"""A model's balance equation at general sizes."""

import sympy

from qexact.errors import InputError
from qexact.expressions.tree import Node
from qexact.formulas.abbreviations import P
from qexact.formulas.products import only_if
from qexact.formulas.result import Formula
from qexact.formulas.substitution import Expression
from qexact.formulas.translation import Translation
from qexact.models.description import Description, State
from qexact.prover import trees
from qexact.prover.algebra import Algebra
from qexact.prover.regions import Region


def balance_equation(model: Description, state: State, original: Description) -> Formula:
    """The balance equation at that state, or at any state if it is empty.

    A term has only the conditions that being a state leaves open.
    """
    region = Region(model, Algebra())
    if region.varying:
        cause = f"the change of {region.varying[0].key} is not a constant"
        raise InputError(f"{cause}, so the balance equations need sizes that bound the states")
    translated = Translation(region, original)
    numbers = dict(zip(model.coordinates, map(Node.of, state)))
    here = region.holds.substituted(numbers)
    if region.shows(Node("not", here)):
        raise InputError("that is no state", "state")
    x = [sympy.S(n) for n in state] or translated.coordinates

    def flow(where: Node, rate: Node) -> Expression:
        where, rate = where.substituted(numbers), rate.substituted(numbers)
        is_defined = region.shows(trees.implies(here, trees.defined(rate, model)))
        idle = trees.compared(rate, "==") if is_defined else trees.FALSE
        parts = (
            x
            for x in where.conjuncts()
            if not region.shows(trees.implies(here, trees.any_of([x, idle])))
        )
        if (condition := sympy.And(*map(translated, parts))) is sympy.false:
            return sympy.S.Zero
        if is_defined:
            return only_if(condition) * translated(rate)
        return only_if(condition, translated(rate))

    outflow = inflow = sympy.S.Zero
    for change in region.changes:
        back = trees.opposite(change)
        for move in region.moves[change]:
            outflow += flow(model.exists(move), move.rate)
            entered = region.moved(trees.all_of([region.holds, move.when]), back)
            source = P(*(count + step for count, step in zip(x, back)))
            inflow += flow(entered, region.moved(move.rate, back)) * source
    equation = sympy.Eq(outflow * P(*x), inflow, evaluate=False)
    return Formula(
        "balance", [(None, equation)], {}, [], _conditions=translated.conditions(model.assume, here)
    )
