"""Formulas for a model whose levels repeat, with its condition of stability.

Each measure is a rational function of the rates, and of the roots that the model needs.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import cast

import sympy

from qexact.chains.space import Observable
from qexact.formulas import domains
from qexact.formulas.abbreviations import Abbreviations, P
from qexact.formulas.deadline import within
from qexact.formulas.facts import Facts
from qexact.formulas.levels.generating_functions import GeneratingFunctions, NamedRoots
from qexact.formulas.levels.level_forms import LevelWriter, stated_load
from qexact.formulas.levels.value_region import ValueRegion
from qexact.formulas.result import Formula
from qexact.formulas.short_forms import length
from qexact.formulas.substitution import Condition, Expression, to_sympy
from qexact.formulas.tidying import tidied
from qexact.methods import GaveUp
from qexact.models.description import State
from qexact.models.instance import Instance
from qexact.models.measures import Measures, needed
from qexact.models.qbd.matrix_geometric import MatrixGeometricLaw
from qexact.numbers.arithmetic import EXACT, Arithmetic, known
from qexact.numbers.rational_functions import all_names
from qexact.numbers.scalars import Scalar, names_in
from qexact.numbers.values import Value
from qexact.solvers.qbd.drift import drifts

_SECONDS = 20
_WORTH_TIDYING = 400  # operations


class SymbolicLaw(MatrixGeometricLaw):
    """The law in the rates and the roots: from G if that is rational, or else from its poles."""

    @cached_property
    def _above_zero(self) -> list[Scalar]:
        return [*dict.fromkeys(self._rates), *self.stability.margins]

    @cached_property
    def _region(self) -> ValueRegion:
        return ValueRegion(self._above_zero, self.model.description.assume, self.model.values)

    @cached_property
    def functions(self) -> GeneratingFunctions | None:
        """The generating functions, unless G is rational."""
        return None if self._g else self.generating_functions()

    def generating_functions(self) -> GeneratingFunctions:
        """The law's generating functions. They need one closed class."""
        if self.model.has_slopes or len(self._chain.classes) > 1:
            raise GaveUp("its values are not shown to be rational; give numbers for the rates")
        return GeneratingFunctions(self._chain, self._region)

    def mean(self, observable: Observable, arithmetic: Arithmetic) -> Scalar:
        if self.functions:
            return self.functions.mean(observable)
        return super().mean(observable, arithmetic)

    def probabilities(self, states: Sequence[Hashable], arithmetic: Arithmetic) -> list[Scalar]:
        if self.functions:
            return self.functions.probabilities(cast(Sequence[State], states))
        return super().probabilities(states, arithmetic)

    def presented(self, value: Value) -> Value:
        if not isinstance(value, sympy.Expr):
            return value
        conditions = (to_sympy(margin) > 0 for margin in self.stability.margins)
        return tidied(value, conditions) if length(value) <= _WORTH_TIDYING else value

    def writer(self, roots: Sequence[NamedRoots], assumed: Sequence[Condition]) -> LevelWriter:
        """What writes values in these roots, with the conditions under which the law holds."""
        model, margins = self.model.description, self.stability.margins
        conditions, load = domains.conditions_on(dict.fromkeys(self._rates), [], assumed), None
        stable = [x for x in domains.conditions_on(margins, [], conditions) if x not in conditions]
        drift, *others = drifts(self.levels.blocks)
        if len(stable) == 1 and not others:
            load = stated_load(drift.load, stable.pop(), Facts(conditions))
        brought = all_names(self.model.values.values())  # as by --set lambda=rho*mu
        names = Abbreviations({*model.parameters, *model.coordinates, *model.measures, *brought})
        return LevelWriter(self._region, [*conditions, *stable], load, roots, names)

    def formula(
        self, name: str, left: Expression, value: Scalar, assumed: Sequence[Condition]
    ) -> Formula:
        """The formula of a value under this law."""
        if known(value, EXACT) is None:
            raise GaveUp("its fractions would be too long")
        roots = self.functions.roots if self.functions else []
        return self.writer(roots, assumed).formula(name, left, [value], sympy.S)


def rational_law(model: Instance) -> SymbolicLaw:
    """The law of a model whose rates are symbols. It gives up unless that is rational in them."""
    law = SymbolicLaw(model)
    with within(_SECONDS):
        if law.functions and law.functions.roots:
            advice = "formula gives them, or give numbers for the rates"
            raise GaveUp(f"its values are not rational; {advice}")
    return law


def measure_formula(model: Instance, name: str, assumed: Sequence[Condition]) -> Formula:
    """The formula of a measure. `assumed` is what the model's `assume` says of the symbols."""
    law = SymbolicLaw(model)
    trees = needed(model.description.measures, [name])
    below = domains.named_divisors(trees.values())
    values = Measures({**trees, **below}, model.values).under(lambda x: law.mean(x, EXACT))
    found = law.formula(name, sympy.Symbol(name), values[name], assumed)
    # A divisor may cancel. One that has a root in it is a mean, which stays in view.
    rates = set(all_names(model.values.values()))
    divisors = [values[x] for x in below if rates.issuperset(names_in(values[x]))]
    stated = [x for x in found.conditions if not isinstance(x, str)]
    return found.provided(domains.conditions_on([], divisors, stated, [to_sympy(values[name])]))


def probability_formula(model: Instance, state: State, assumed: Sequence[Condition]) -> Formula:
    """The formula of one state's probability."""
    law = SymbolicLaw(model)
    return law.formula("P", P(*state), law.probabilities([state], EXACT)[0], assumed)
