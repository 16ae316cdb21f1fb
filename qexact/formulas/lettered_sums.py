"""Formulas of a proved law in which each sum stands apart, as books leave the harder ones.

The weight is w, and the normalising constant G. A sum that is a multiple of G at a size less by
one is written G(N − 1), as the throughput of a closed network is.
"""

from functools import cached_property
from itertools import product

import sympy
from sympy import Add, Piecewise, S
from sympy.core.function import AppliedUndef

from qexact.formulas.branches import cases
from qexact.formulas.facts import without_implied
from qexact.formulas.function_field import FunctionField
from qexact.formulas.presentation import unsplit
from qexact.formulas.result import Formula
from qexact.formulas.series import Summer
from qexact.formulas.short_forms import Writer, length
from qexact.formulas.substitution import Condition, Expression
from qexact.formulas.summation import Piece, Summation
from qexact.formulas.tidying import by_powers, short_form, tidied
from qexact.formulas.weighted_sums import Weighted
from qexact.methods import GaveUp

_SHORT = 3  # operations, in a weight that needs no letter


class OpenSums(Weighted):
    """No sum is closed."""

    def _sum(self, pieces: list[Piece], value: Expression) -> Expression:
        """The sum of the weight times the value."""
        return Add(*(self.sums.over(piece, self._shown_weight * value) for piece in pieces))

    @cached_property
    def _shown_weight(self) -> Expression:
        if length(self.weight) <= _SHORT:
            return self.weight
        letter = sympy.Function(self.letters.fresh("w").name, positive=True)(*self.free)
        # Within several sums, SymPy would lift the cases of a weight away from their indices.
        is_a_line = len(self.free) == len(self.pieces) == 1
        known = [*self.sums.facts.conditions, *(x >= 0 for x in self.pieces[0].bounds)]
        self.letters.definitions[letter] = tidied(self.weight, known) if is_a_line else self.weight
        return letter

    @cached_property
    def total(self) -> Expression:
        return self.letters("G", self._sum(self.pieces, S.One))

    def _over(self, piece: Piece, value: Expression) -> Expression:
        fixed = sympy.Tuple(self.weight, *self.sums.facts.conditions).free_symbols
        sizes = [x for x in map(self.translated.symbols.get, self.model.integers) if x not in fixed]
        for x, size in product(self.free, sizes if len(self.pieces) == 1 else ()):
            if (factor := self._multiple_of_total(piece, value, x, size)) is not None:
                return factor * self._total_at(size, size - 1)
        return self._sum([piece], value)

    def _multiple_of_total(
        self, piece: Piece, value: Expression, x: Expression, size: Expression
    ) -> Expression | None:
        """The c for which the sum is c·G(size − 1), if putting x + 1 for x shows that."""
        (states,), sums = self.pieces, self.sums
        is_from_one = sums.follows(x - 1, piece.bounds) or value.subs(x, 0) == 0
        if not (x.is_nonnegative and is_from_one) or piece.others & states.others is not sympy.true:
            return None
        moved = [sympy.expand(bound.subs(x, x + 1)) for bound in piece.bounds]
        smaller = [sympy.expand(bound.subs(size, size - 1)) for bound in states.bounds]
        if sums.needed(moved, smaller) or sums.needed(smaller, moved):
            return None
        field = FunctionField(sums.facts)
        ratio = field.read((self.weight * value).subs(x, x + 1)) / field.read(self.weight)
        return None if (factor := Writer(field)(ratio)).has(*self.free) else factor

    def _total_at(self, size: Expression, value: Expression) -> Expression:
        """G as a function of one size, which may be 0. The letter G then stands for G(size)."""
        function, definitions = (
            sympy.Function(self.total.name, positive=True),
            self.letters.definitions,
        )
        if definitions[self.total] != function(size):
            if definitions[self.total].func == function:
                raise GaveUp("the constant would be a function of two sizes")
            any_size = sympy.Symbol(size.name, integer=True, nonnegative=True)
            bounds = frozenset(x.xreplace({size: any_size}) for x in self.pieces[0].bounds)
            definitions[function(any_size)] = self._sum([Piece(bounds)], S.One)
            definitions[self.total] = function(size)
        return function(value)

    def _formula(
        self, name: str, left: Expression, value: Expression, conditions: list[Condition]
    ) -> Formula:
        letters = self.letters
        if isinstance(weight := self._shown_weight, AppliedUndef):  # w(0) is better written out
            calls = (x for x in value.atoms(weight.func) if not x.free_symbols)
            value = value.xreplace(
                {x: letters.spelled_out(x) for x in calls if letters.spelled_out(x).is_Atom}
            )
        if isinstance(meaning := letters.definitions.get(self.total), AppliedUndef):
            value, own = value.xreplace({self.total: meaning}), {self.total: meaning}
            letters.definitions = {x: y.xreplace(own) for x, y in letters.definitions.items()}
        return unsplit(name, left, short_form(value, self.sums.facts), letters, conditions)


class GenericSums(OpenSums):
    """Each sum is closed where no special value holds, such as ρ₁ = ρ₂, and is open otherwise."""

    @cached_property
    def _open(self) -> dict[Expression, Expression]:
        """Each sum as it stands, by its form in cases."""
        return {}

    def _sum(self, pieces: list[Piece], value: Expression) -> Expression:
        summer = Summer(special_values=False)
        closing = Summation(self.translated, summer)
        closing.facts = self.sums.facts
        closed = Add(*(closing.over(piece, self.weight * value) for piece in pieces))
        if closed.has(sympy.Sum):
            raise GaveUp("a sum has no closed form")
        found = cases([closed], self.sums.facts.given(*summer.generic))
        branches = [
            (
                by_powers(x.values[0], x.facts),
                sympy.And(*without_implied([*x.conditions, *summer.generic], self.sums.facts)),
            )
            for x in found
        ]
        whole = super()._sum(pieces, value)
        self._open[both := Piecewise(*branches, (whole, True))] = whole
        return both

    def _over(self, piece: Piece, value: Expression) -> Expression:
        found = super()._over(piece, value)
        return self.letters("S", found) if found.is_Piecewise else found

    def _formula(
        self, name: str, left: Expression, value: Expression, conditions: list[Condition]
    ) -> Formula:
        found = super()._formula(name, left, value, conditions)
        sums = {x: self._open.get(y, y) for x, y in self.letters.definitions.items()}
        return found.smooth_with(sums)
