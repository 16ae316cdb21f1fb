"""The ways to a model's stationary law, in the order in which they are tried.

A new kind of law is a subclass of `Law` and one row here. A built-in queue puts its shortcuts in
front of these.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from qexact.api.infinite_ways import PRODUCT_FORM, SUMMED_LINE, TRUNCATION
from qexact.chains.law import Law
from qexact.methods import Method
from qexact.models.instance import LISTED, Instance, Way
from qexact.numbers.scalars import is_symbolic

if TYPE_CHECKING:  # it loads NumPy
    from qexact.chains.passage_time import PassageTime
    from qexact.models.passages.passage_problem import PassageProblem


def _repeating_levels(model: Instance) -> Law:
    from qexact.models.qbd.matrix_geometric import MatrixGeometricLaw

    if not is_symbolic(model.growth.levels.all_rates()):
        return MatrixGeometricLaw(model)
    from qexact.formulas.levels.repeating_levels import rational_law

    return rational_law(model)


REPEATING_LEVELS: Way = Method(
    "matrix-geometric law",
    "Neuts's law of a quasi-birth-death process; see docs/theory.md, Levels that repeat",
    _repeating_levels,
)

WAYS: tuple[Way, ...] = (LISTED, REPEATING_LEVELS, PRODUCT_FORM, SUMMED_LINE, TRUNCATION)


def _truncated_passage(problem: PassageProblem) -> PassageTime:
    from qexact.infinite.truncated_passage import TruncatedPassage  # it loads NumPy

    return TruncatedPassage(problem)


# For a passage or a delay that goes through infinitely many states.
PASSAGES = (
    Method("truncated passage", "qexact's own; see docs/exactness.md, Delays", _truncated_passage),
)
