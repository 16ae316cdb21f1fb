"""A passage whose sizes are left out, or whose rates are symbols with no bound on the states."""

from dataclasses import replace
from fractions import Fraction
from functools import cache

from qexact.chains.passage_questions import Asked
from qexact.display import printers
from qexact.display.timelines import Passage
from qexact.errors import QexactError
from qexact.expressions import reading, writing
from qexact.expressions.tree import Node
from qexact.formulas.direct_solves import concrete, instance_at
from qexact.formulas.general_passages import PassageFormulas, passage_formulas
from qexact.formulas.result import side_by_side
from qexact.formulas.spot_checks import PLACES, Estimate, Point, check
from qexact.formulas.substitution import Expression
from qexact.formulas.translation import parameter_symbols
from qexact.models.composition import restricted
from qexact.models.description import Description
from qexact.models.instance import Instance
from qexact.models.time_questions import ModelInTime
from qexact.numbers.values import Value, published, read_digits
from qexact.prover import trees
from qexact.prover.specialisation import specialised

_CUTS = (60, 120)  # at which a chain that may never end is solved, for the check
_NOTATION = {
    "probability": r"\Pr[\tau < \infty]",
    "mean": r"E[\tau]",
    "variance": r"\mathrm{Var}[\tau]",
    "mean_if_reached": r"E[\tau \mid \tau < \infty]",
}


def general_passage(
    model: Instance, until: Node, start: Node, reward: Node | None, title: str, digits: int
) -> Passage:
    """The passage with formulas for its values. It gives up unless the model is birth-death."""
    description = model.description
    (name,) = description.coordinates
    # The question's trees travel as definitions, so that they get the values too.
    asked = {"until": until, "reward": reward or trees.ZERO}
    general = specialised(
        replace(description, definitions=asked, start={name: start}), model.values
    )
    until, rate = general.definitions.values()
    found = passage_formulas(general, description, until, reward and rate)
    _check(found, model, replace(general, definitions={}), until, reward and rate)
    conditions = [x.name if x.is_Symbol else x for x in found.conditions]
    words = [x if isinstance(x, str) else printers.text(x) for x in conditions]
    values = {key: _public(x.expression) for key, x in found.formulas.items()}
    together = side_by_side([*found.formulas.values()], found.conditions)
    notation = {**description.notation, **({} if "tau" in description.parameters else _NOTATION)}
    return Passage(
        probability=values["probability"],
        mean=values.get("mean"),
        variance=values.get("variance"),
        mean_if_reached=values.get("mean_if_reached", values.get("mean")),
        reward=values.get("reward"),
        within={},
        quantiles={},
        states={},
        transform=None,
        variable=None,
        discrete=description.discrete,
        digits=read_digits(digits),
        title=title,
        notes=[f"Provided {', '.join(words)}."] if words else [],
        conditions=conditions,
        _formula=together.of_model(model.path or "", title, notation),
    )


def _public(value: Expression) -> Value:
    return published(reading.scalar(value)) if value.is_Rational else value


def _check(
    found: PassageFormulas,
    methods_from: Instance,
    model: Description,
    until: Node,
    reward: Node | None,
) -> None:
    """Compare each formula with the direct solve at exact points. A mismatch is an error.

    That solve needs a finite mean. Without one, the chain is taken to be lost at each of two cuts.
    """
    x, chains = trees.name(model.coordinates[0]), [model]
    if not found.is_bounded and "mean" not in found.formulas:
        chains = [restricted(model, trees.compared(x, "<", cut)) for cut in _CUTS]
    question = writing.text(until), None, reward and writing.text(reward), False
    asked = Asked((), (), False, False, False, None, PLACES)

    @cache
    def solved(*numbers: Fraction) -> list[Passage]:
        point = dict(zip(model.parameters, numbers))
        models = (instance_at(methods_from, concrete(chain, {}), point) for chain in chains)
        return [ModelInTime(direct, "", []).passage(*question, asked) for direct in models]

    symbols = list(parameter_symbols(model).values())
    for key, formula in found.formulas.items():

        def solve(point: Point, key: str = key) -> Estimate | None:
            try:
                passages = solved(*(point[name] for name in model.parameters))
            except QexactError:
                return None
            if None in (values := [getattr(passage, key) for passage in passages]):
                return None
            near, nearer = Estimate.of(values[0]), Estimate.of(values[-1])
            error = nearer.error + 10 * abs(near.value - nearer.value)
            return Estimate(nearer.value, error) if 100 * error <= abs(nearer.value) else None

        check(
            [formula.expression, *formula.spelled_out()],
            [x for x in found.conditions if not x.is_Symbol],
            solve,
            symbols,
        )
