"""The formulas that follow from proved weights: the law, and each measure, at general sizes."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from functools import cached_property
from itertools import product

import sympy
from sympy import Add, S

from qexact.errors import InputError
from qexact.expressions.tree import Node
from qexact.expressions.typography import stem_and_index
from qexact.formulas.abbreviations import P
from qexact.formulas.branches import cases
from qexact.formulas.deadline import within
from qexact.formulas.domains import as_one_mean, divisors, has_mean, is_undefined
from qexact.formulas.facts import Facts, without_implied
from qexact.formulas.inequalities import plain_condition
from qexact.formulas.presentation import facts_with, presented, unsplit
from qexact.formulas.result import Formula
from qexact.formulas.series import Divergent, Summer
from qexact.formulas.short_forms import length
from qexact.formulas.substitution import Condition, Expression, in_lowest_terms
from qexact.formulas.summation import Piece, Summation, at_least_zero, conjunctions, terms
from qexact.formulas.tidying import tidied
from qexact.formulas.translation import Translation
from qexact.methods import GaveUp
from qexact.models.description import Description, State
from qexact.prover import trees
from qexact.prover.algebra import Algebra
from qexact.prover.proofs import BalancedWeights
from qexact.prover.regions import Region

ONE_CLASS = "the states form one closed class"
FINITE_SUM = "the weights have a finite sum"
FINITE_MEAN = "each series converges"
NO_EXPLOSION = "the chain does not explode"
SECONDS_TO_CLOSE = 10
_SHORT = 8  # operations, in a constant that needs no letter


class Unstable(Divergent):
    """The weights have no sum over one class of states, so there is no stationary law."""


class Weighted:
    """The sums of one law's weights. `summer` says how far they are closed.

    `model` has its values put in, and `original` is the model before that.
    """

    def __init__(
        self,
        model: Description,
        law: BalancedWeights,
        original: Description,
        summer: Summer | None = None,
    ) -> None:
        self.model, self.law, self.original = model, law, original
        self.region = Region(model, Algebra(), law.bounds)
        self.translated = Translation(self.region, original)
        self.summer = summer or Summer(in_cases=False, reduces=False, closes=False)
        self.letters, self.sums = self.translated.letters, Summation(self.translated, self.summer)
        # Beside its sums, a formula of the state needs other symbols than their indices.
        self.free = {x: sympy.Symbol(x.name, integer=True) for x in self.translated.coordinates}
        self._defined: list[Condition] = []  # that the measures divide by no zero

    @cached_property
    def weight(self) -> Expression:
        """The weight, with a letter for each long base of a power. Those are proved positive."""
        found, names = S.One, self.model.coordinates
        for factor, power in trees.factors(self.law.weight):
            if factor.operator == "**" and not trees.uses(factor.operands[0], names):
                base, exponent = map(self.translated, factor.operands)
                base = in_lowest_terms(base)
                if not any(x.is_Atom for x in (base, 1 / base)):
                    number = self._numbers.get(exponent, "")
                    base = self.letters.ratio(f"rho{number}" if len(names) > 1 else "rho", base)
                found *= base ** (exponent * power)
            else:
                found *= self.translated(factor) ** power
        self.sums.facts = facts_with([*self.sums.facts.conditions], self.letters.definitions)
        return found

    @cached_property
    def _shown_weight(self) -> Expression:
        return self.weight

    @cached_property
    def _numbers(self) -> dict[Expression, str]:
        """A number for each coordinate: its own, as for x0 and x1, or else its place."""
        own = {x: stem_and_index(x.name)[1] for x in self.free}
        is_numbered = all(map(str.isdigit, own.values())) and len(set(own.values())) == len(own)
        return own if is_numbered else {x: str(k) for k, x in enumerate(self.free, 1)}

    def _letter(self, name: str, value: Expression) -> Expression:
        known = (x for x, meaning in self.letters.definitions.items() if meaning == value)
        return next(known, None) or self.letters(name, value)

    @cached_property
    def pieces(self) -> list[Piece]:
        """The states, in pieces that do not overlap."""
        found = [self.sums.piece(case) for case in conjunctions(self.region.holds)]
        if all(piece.others is sympy.true for piece in found):
            return found
        # A condition that is not linear gives a sum no limits, so proved bounds x ≤ size are added.
        pairs = product(self.model.coordinates, self.model.integers)
        limits = (trees.compared(trees.name(x), "<=", trees.name(size)) for x, size in pairs)
        box = self.sums.piece(filter(self.region.shows, limits))
        return [piece & box for piece in found]

    @cached_property
    def total(self) -> Expression:
        """The normalising constant, with a letter for each part of it that can be summed apart."""
        weight = self.weight
        if len(self.pieces) > 1:
            return self.letters("G", Add(*(self.sums.over(x, weight) for x in self.pieces)))
        parts = [x for x in self.sums.apart(self.pieces[0], weight) if x[0]]
        sums = [self.sums.together(*part) for part in parts]
        long = [x for x in sums if x.has(sympy.Sum) or length(x) > _SHORT]
        for key, value in self.sums.known.items():
            if value in long:
                number = self._numbers[parts[sums.index(value)][0][0]] if len(long) > 1 else ""
                self.sums.known[key] = self._letter(f"G{number}", value)
        return self.sums.over(self.pieces[0], weight)

    def _mean(self, tree: Node) -> Expression:
        total = self.total
        values = defaultdict[tuple[Piece, frozenset[Expression]], Expression](int)
        for comparisons, value in terms(tree):
            own, amount = self.sums.piece(comparisons), self.translated(value)
            for piece in self.pieces:
                bounds = self.sums.needed(own.bounds, piece.bounds)
                bounds = [x for x in bounds if self.sums.matters(x, amount, piece)]
                extra = Piece(frozenset(bounds), own.others)
                for part in self._by_group(piece, amount):
                    values[piece & extra, self._groups(piece, part)] += part
        means = [x for x in self.letters.definitions if not x.is_positive]
        if self.summer.closes and any(piece.others.has(*means) for piece, _ in values):
            raise GaveUp("a mean is a threshold")
        indices = {}
        parts = sympy.Tuple(*values.values(), *(piece.others for piece, _ in values))
        if self.letters.spelled_out(parts).has(
            sympy.Sum
        ):  # a mean within it must keep its own indices
            stems = [f"k{k}" for k in range(1, len(self.free) + 1)] if len(self.free) > 1 else ["k"]
            fresh = (self.letters.fresh(x, integer=True, nonnegative=True) for x in stems)
            indices = dict(zip(self.free, fresh))
        sums = (
            self._over(piece, sympy.factor_terms(_short(value))).xreplace(indices)
            for (piece, _), value in values.items()
        )
        return Add(*(x / total for x in sums)) if len(self.pieces) == 1 else Add(*sums) / total

    def _over(self, piece: Piece, value: Expression) -> Expression:
        """The sum over a piece of the weight times the value."""
        return self.sums.over(piece, self.weight * value)

    def _groups(self, piece: Piece, value: Expression) -> frozenset[Expression]:
        """The first coordinate of each group that is summed together and that the value uses."""
        groups = [names for names, _, _ in self.sums.apart(piece, self.weight) if names]
        return frozenset(x[0] for x in groups if len(groups) > 1 and value.has(*x))

    def _by_group(self, piece: Piece, value: Expression) -> list[Expression]:
        if len(self._groups(piece, value)) < 2:
            return [value]
        return list(Add.make_args(sympy.expand_mul(sympy.expand_multinomial(value))))

    def _resolved(self, tree: Node, key: str) -> Node:
        """The tree with a name for each mean in it. Each measure that it uses gets its value."""
        symbols = self.translated.symbols
        if tree.operator == "mean":
            name = f"mean {len(symbols)}"
            symbols[name] = S.Zero  # so that a mean within it takes another name
            inner = self._resolved(tree.operands[0], key)
            self._require_defined(inner, key)
            symbols[name] = self._mean(self._lettered(inner))
            return trees.name(name)
        for name in (x for x in tree.names() if x in self.model.measures and x not in symbols):
            symbols[name] = self._measure(name)
        return tree.rebuilt(lambda part: self._resolved(part, key))

    def _lettered(self, tree: Node) -> Node:
        """The tree of a mean, with a letter for each measure and each mean within it."""
        symbols, renamed = self.translated.symbols, {}
        for name in dict.fromkeys(tree.names()):
            if name.startswith("mean ") or name in self.model.measures:
                if (key := f"letter for {name}") not in symbols:
                    is_named = name in self.model.measures
                    letter = (
                        sympy.Symbol(name, real=True)
                        if is_named
                        else self.letters.fresh("m", real=True)
                    )
                    self.letters.definitions[letter], symbols[key] = symbols[name], letter
                renamed[name] = trees.name(key)
        return tree.substituted(renamed)

    def _measure(self, name: str) -> Expression:
        tree, key = self.model.measures[name], f"measures.{name}"
        value = self._resolved(tree, key)
        for where, divisor in divisors(tree):
            for factor in (x for x, power in trees.factors(divisor) if power > 0):
                self._require_nonzero(factor, where, key)
        return self.translated(value)

    def _somewhere(self, condition: Node) -> Condition:
        """What the parameters must satisfy for the condition to hold in some state."""
        if self.region.shows(Node("not", condition)):
            return sympy.false
        if not has_mean(condition, self.model) and self._holds_near_start(condition):
            return sympy.true
        term = S.One if self.law.is_finite else S.Half ** Add(*self.free)
        for summer in (Summer(), Summer(closes=False)):
            with suppress(GaveUp):
                sums = Summation(self.translated, summer)
                pieces = (sums.piece(x) & y for x in conjunctions(condition) for y in self.pieces)
                count = Add(*(sums.over(x, term) for x in pieces))
                found = [
                    sympy.And(
                        *without_implied(
                            [*x.conditions, plain_condition(x.values[0] > 0, x.facts)], sums.facts
                        )
                    )
                    for x in cases([count], sums.facts)
                ]
                truth = sums.facts.decides(sympy.Or(*found))
                return sympy.Or(*found) if truth is None else S(truth)
        raise GaveUp("it cannot be told where a measure divides by zero")

    def _holds_near_start(self, condition: Node) -> bool:
        """Whether it is shown to hold at the start, or one move from there."""
        region, wanted = self.region, trees.all_of([self.region.holds, condition])
        near = trees.any_of([wanted, *(region.moved(wanted, v) for v in region.changes)])
        return region.shows(trees.implies(region.starts, near.substituted(region.start)))

    def _require_defined(self, tree: Node, key: str) -> None:
        """Note where the tree has a value in every state."""
        if (undefined := is_undefined(tree)).operands and not self._has_means(undefined):
            if (somewhere := self._somewhere(undefined)) is sympy.true:
                raise InputError(f"{key}: it divides by zero in some state")
            self._defined.append(sympy.to_nnf(~somewhere, simplify=False))

    def _has_means(self, tree: Node) -> bool:
        return any(x.startswith("mean ") or x in self.model.measures for x in tree.names())

    def _require_nonzero(self, factor: Node, where: Node, key: str) -> None:
        """Note where a factor that a measure divides by is not zero."""
        inner = as_one_mean(factor, self.model) if has_mean(factor, self.model) else None
        if inner and self.region.shows(trees.compared(inner, ">=")):
            holds = self._somewhere(trees.compared(inner, ">"))
            holds = sympy.true if holds.has(sympy.Sum) else holds  # such a sum does not cancel
        else:
            value = self.letters.spelled_out(self.translated(self._resolved(factor, key)))
            value = S.One if value.has(sympy.Sum) else tidied(value, self.sums.facts.conditions)
            holds = sympy.Ne(value, 0)
            holds = holds if value.is_Piecewise else plain_condition(holds, self.sums.facts)
        holds |= ~self.translated(self._resolved(where, key))
        if holds is sympy.false:
            raise InputError(f"{key}: it divides by zero")
        self._defined.append(holds)

    def _convergence(self) -> list[Condition]:
        """The conditions of the series that have been summed so far."""
        found = without_implied(self.summer.convergence, Facts())
        if Facts(
            [*self.sums.facts.conditions, *map(self.letters.spelled_out, found)]
        ).are_contradictory:
            raise Divergent("a series has no sum at any values that are allowed")
        return [x for x in found if self.letters.spelled_out(x) is not sympy.true]

    def conditions(self) -> list[Condition]:
        """All that was not shown, for the weights over their sum to be the one stationary law."""
        try:
            is_summed = self.law.is_finite or (self.total is not None and self.summer.is_convergent)
            relations = self._convergence()
        except Divergent as error:
            if len(self.pieces) > 1 or not self.law.is_connected:
                doubt = "but perhaps only at some sizes, or over states that are out of reach"
                raise Divergent(
                    f"{error}, {doubt}; rule those out under assume or states"
                ) from None
            raise Unstable(f"it is unstable, and has no stationary law: {error}") from None
        return [*relations, *map(sympy.Symbol, self.not_shown(is_summed))]

    def not_shown(self, has_a_sum: bool) -> list[str]:
        """The provisos that are words."""
        shown = {
            FINITE_SUM: has_a_sum,
            ONE_CLASS: self.law.is_connected,
            NO_EXPLOSION: self.law.is_regular,
        }
        return [words for words, holds in shown.items() if not holds]

    def _domain(self, where: Node) -> list[Condition]:
        """What is assumed, and this condition on the state."""
        return [x.xreplace(self.free) for x in self.translated.conditions(self.model.assume, where)]

    def _bounds(self) -> list[Condition]:
        def stated(bound: Node) -> Condition:
            piece = self.sums.piece([bound])
            return (
                at_least_zero(*piece.bounds) if len(piece.bounds) == 1 else self.translated(bound)
            )

        return [stated(x).xreplace(self.free) for x in self.law.bounds]

    def weights(self) -> Formula:
        """The formula of the weight of any state."""
        left, value = sympy.Function("w")(*self.free.values()), self.weight.xreplace(self.free)
        conditions = without_implied([*self._domain(self.model.is_state), *self._bounds()], Facts())
        if value.has(sympy.zoo, sympy.nan):  # SymPy also divides in branches that no state takes
            counts = (y >= 0 for x, y in self.free.items() if x.is_nonnegative)
            value = tidied(value, [*conditions, *counts])
        definitions = dict(self.letters.definitions)
        return Formula("weight", [(left, value)], definitions, [], _conditions=conditions)

    def formula(self, what: str, state: State) -> Formula:
        """The formula of a measure, or of P at a state, which is any state if it is empty."""
        if self.region.shows(Node("not", self.region.starts)):
            raise InputError("start: it is no state; give another, as start = { name = value }")
        return self._of_state(state) if what == "P" else self._of_measure(what)

    def _formula(
        self, name: str, left: Expression, value: Expression, conditions: list[Condition]
    ) -> Formula:
        if self.summer.closes:
            return presented(name, left, value, self.letters, conditions)
        with suppress(GaveUp), within(SECONDS_TO_CLOSE):
            if not self.letters.spelled_out(value).has(sympy.Sum):
                return presented(name, left, value, self.letters, conditions)
        return unsplit(name, left, value, self.letters, conditions)

    def _of_state(self, state: State) -> Formula:
        conditions, where = self.conditions(), self.model.is_state
        at, bounds = dict(zip(self.free, map(S, state))) or self.free, self._bounds()
        if state:
            numbers = dict(zip(self.model.coordinates, map(Node.of, state)))
            where, bounds = self.region.holds.substituted(numbers), []
            if self.region.shows(Node("not", where)):
                raise InputError("that state cannot be reached", "state")
        domain = self._domain(trees.all_of([self.region.starts, where]))
        domain += [y >= 0 for x, y in self.free.items() if x.is_nonnegative and not state]
        value = self._shown_weight.xreplace(at) / self.total
        return self._formula("P", P(*at.values()), value, [*domain, *bounds, *conditions])

    def _of_measure(self, name: str) -> Formula:
        provisos = [x for x in self.conditions() if x.is_Symbol]
        try:
            value, relations = self._measure(name), self._convergence()
        except Divergent as error:
            raise Divergent(f"measures.{name}: a mean in it is not finite, since {error}") from None
        if not self.summer.is_convergent and sympy.Symbol(FINITE_SUM) not in provisos:
            provisos.append(sympy.Symbol(FINITE_MEAN))
        conditions = [*self._domain(self.region.starts), *self._defined, *relations, *provisos]
        return self._formula(name, sympy.Symbol(name), value, conditions)


def _short(value: Expression) -> Expression:
    """The shorter of the value and its factored form, so that shares p and 1 − p add up."""
    return min(S(value), in_lowest_terms(S(value)), key=length)
