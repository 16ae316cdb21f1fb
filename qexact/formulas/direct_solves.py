"""What `solve` gives for a model at an exact point, against which its formulas are checked."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy

from qexact.errors import QexactError
from qexact.expressions.tree import Node, indicator
from qexact.formulas.result import Formula
from qexact.formulas.spot_checks import PLACES, Estimate, Point, any_function, check
from qexact.formulas.translation import parameter_symbols
from qexact.languages.model_file import FileBuilder
from qexact.methods import GaveUp
from qexact.models.build.walk import Walk
from qexact.models.description import Description, State
from qexact.models.instance import Instance
from qexact.models.measures import needed
from qexact.prover import trees

_MOST_STATES = 6_000


def check_formula(
    formula: Formula, methods_from: Instance, model: Description, what: str, state: State
) -> None:
    """Check the formula of a measure, or of P at a state, which is any state if it is empty.

    `model` has the values that were given put in, and is solved by the methods of `methods_from`.
    """
    free: Sequence[str] = ()
    if what == "P":
        free = () if state else model.coordinates
        counts = [*map(Node.of, state)] or [trees.name(f"the {x}") for x in free]
        here = (trees.compared(trees.name(x), "==", n) for x, n in zip(model.coordinates, counts))
        model = replace(model, measures={what: Node("mean", indicator(trees.all_of(here)))})
    model = replace(model, measures=needed(model.measures, [what]))

    def solve(point: Point) -> Estimate | None:
        counts = {f"the {x}": Node.of(int(point[x])) for x in free}
        try:
            direct = instance_at(methods_from, concrete(model, counts), point)
            if not direct.is_infinite and _has_many_states(direct):
                return None
            found = direct.answer(
                lambda law: direct.measured(law, [what]).values(None, PLACES, [what])
            )
        except (QexactError, GaveUp):
            return None
        return Estimate.of(found[what])

    symbols = [*parameter_symbols(model).values(), *(sympy.Symbol(x, integer=True) for x in free)]
    check([formula.expression, *formula.spelled_out()], formula.conditions, solve, symbols)


def instance_at(methods_from: Instance, model: Description, point: Point) -> Instance:
    """The model at a point, with the methods that another model has."""

    class Direct(Instance):
        ways, passages = methods_from.ways, methods_from.passages

    builder = FileBuilder(model)
    return Direct(builder, builder.values({x: point[x] for x in model.parameters}))


def _has_many_states(model: Instance) -> bool:
    description = model.description
    walk = Walk(description, model.values, (0,) * len(description.coordinates))
    pending = [description.first_state(model.values)]
    seen = set(pending)
    while pending and len(seen) <= _MOST_STATES:
        new = set(walk.targets(pending.pop())) - seen
        seen |= new
        pending += new
    return bool(pending)


def concrete(model: Description, counts: Mapping[str, Node]) -> Description:
    """The model with these names replaced, and with one known function for all its functions."""

    def put(tree: Node) -> Node:
        tree = tree.rebuilt(put)
        if tree.operator == "function":
            return any_function(tree.children[0])
        return tree.substituted(counts) if tree.operator == "name" else tree

    return replace(
        model,
        functions=(),
        law=None,
        states=put(model.states),
        assume=put(model.assume),
        moves=tuple(replace(x, rate=put(x.rate), when=put(x.when)) for x in model.moves),
        measures={name: put(tree) for name, tree in model.measures.items()},
    )
