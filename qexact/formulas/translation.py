"""A model's trees in SymPy, with its products written as factorials where they are such."""

from collections.abc import Callable
from functools import cached_property, reduce
from operator import add

import sympy
from sympy import Max, Min, Mul, S, binomial, factorial

from qexact.errors import InputError
from qexact.expressions.evaluation import RELATIONS
from qexact.expressions.tree import Node
from qexact.formulas.abbreviations import Abbreviations
from qexact.formulas.facts import Facts
from qexact.formulas.products import multiplied
from qexact.formulas.substitution import Condition, Expression, to_sympy
from qexact.models.description import Description
from qexact.prover import trees
from qexact.prover.regions import Region

_CALLS: dict[str, Callable[..., Expression]] = {
    **RELATIONS,
    "==": sympy.Eq,
    "!=": sympy.Ne,
    "+": lambda *terms: reduce(add, terms, S.Zero),
    "*": Mul,
    "**": sympy.Pow,
    "negative": lambda x: -x,
    "reciprocal": lambda x: 1 / x,
    "floor": sympy.floor,
    "mod": sympy.Mod,
    "min": Min,
    "max": Max,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
    "if": lambda test, then, otherwise: sympy.Piecewise((then, test), (otherwise, True)),
    "factorial": factorial,
    "binomial": binomial,
    "whole": lambda x: sympy.Eq(x - sympy.floor(x), 0),
}


def parameter_symbols(model: Description) -> dict[str, Expression]:
    """The SymPy symbol of each parameter, by its name."""
    integers = {x: sympy.Symbol(x, integer=True, positive=True) for x in model.integers}
    return integers | {x: sympy.Symbol(x, positive=True) for x in model.positive}


class Translation:
    """A function from a model's trees to SymPy.

    `symbols` has the symbol of each name. `letters` abbreviates, and takes none of those names.
    """

    def __init__(self, region: Region, original: Description) -> None:
        model = region.model
        self.region = region
        self.symbols = {
            x: sympy.Symbol(x, integer=True, nonnegative=None if x in model.least else True)
            for x in model.coordinates
        }
        self.coordinates = list(self.symbols.values())
        self.symbols |= parameter_symbols(model)
        self.letters = Abbreviations(
            {*self.symbols, *original.parameters, *model.functions, *model.measures}
        )

    @cached_property
    def total(self) -> Expression:
        """A symbol for the sum of some coordinates."""
        name = next((x for x in "nkl" if x not in self.letters.taken), "n")
        return self.letters.fresh(name, integer=True, nonnegative=True)

    def conditions(self, *trees_given: Node) -> list[Condition]:
        """Each part of these conditions in SymPy, but for those that are plainly true."""
        parts = (self(x) for x in trees.all_of(trees_given).conjuncts())
        return [x for x in dict.fromkeys(parts) if x is not sympy.true]

    def __call__(self, tree: Node) -> Expression:
        kind, operands = tree.operator, tree.operands
        if kind == "number":
            return to_sympy(operands[0])
        if kind == "name":
            return self.symbols[operands[0]]
        if kind == "function":
            return sympy.Function(operands[0], positive=True)(self(operands[1]))
        if kind == "product":
            term, index, first, last = operands
            if index not in self.symbols:
                self.symbols[index] = self.letters.fresh("m", integer=True)
            count = self(last - first + 1)
            if not count.is_nonnegative and not self.region.shows(
                trees.compared(last + 1, ">=", first)
            ):
                count = Max(count, 0)
            return multiplied(self(term), self.symbols[index], self(first), count, Facts())
        try:
            return _CALLS[kind](*map(self, operands))
        except TypeError:  # SymPy will not compare with 1/0
            raise InputError("an expression of the model divides by zero") from None
