"""A rational function of rates and roots, written as a book would write it.

Many forms are equal, since each root satisfies its equation, and the shortest one is taken. The
load may get the letter ρ, and each root the letter σ. That of a quadratic is a square root, which
may also stand in the formula itself.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

import sympy

from qexact.formulas.abbreviations import Abbreviations
from qexact.formulas.facts import Facts
from qexact.formulas.levels.algebraic_functions import Coefficients, Root, replaced, terms_in
from qexact.formulas.levels.generating_functions import Z_NAME, NamedRoots
from qexact.formulas.levels.value_region import ValueRegion
from qexact.formulas.named_roots import DiscRoot, RealPart, root_names
from qexact.formulas.presentation import needed_conditions
from qexact.formulas.result import Formula
from qexact.formulas.short_forms import length, rough_length, shortest
from qexact.formulas.substitution import Condition, Expression, to_sympy
from qexact.formulas.tidying import short_form
from qexact.formulas.witnesses import sampled_signs
from qexact.numbers.rational_functions import RationalFunction
from qexact.numbers.scalars import ONE, ZERO, Scalar, above_and_below, horner, names_in, sign
from qexact.prover.algebra import irreducible_factors

_FORMS_KEPT = 3
_SLACK = 40  # in the rough length of a form that is still worth tidying
_TERMS_WORTH_REWRITING = 400
_COST_OF_A_POLE = 40  # operations that are worth spending to avoid a denominator that may be 0
_LOAD = "load'"  # no parameter can have this name


def _fewest(values: Iterable[Scalar]) -> list[Scalar]:
    """The few that look shortest."""
    return sorted(dict.fromkeys(values), key=rough_length)[:_FORMS_KEPT]


class Load(NamedTuple):
    """The ratio of the mean rates up and down, and the condition that says it is below 1."""

    value: Scalar
    condition: Condition


class _Form(NamedTuple):
    """A value in letters, what each stands for, and the conditions that it needs."""

    value: Expression
    letters: dict[Expression, Expression]
    conditions: list[Condition]
    penalty: int

    def cost(self, with_letters: bool) -> float:
        """Its length. Letters that several values share may be left out of it."""
        meanings = {x.args[1].expr if isinstance(x, DiscRoot) else x for x in self.letters.values()}
        of_letters = sum(map(length, meanings)) + 1.5 * len(self.letters) if with_letters else 0
        return sum(map(length, (self.value, *self.conditions))) + of_letters + self.penalty

    @property
    def whole(self) -> Expression:
        return self.value.xreplace(self.letters)


class LevelWriter:
    """It writes values that hold in a region, which the conditions and the load describe."""

    def __init__(
        self,
        region: ValueRegion,
        conditions: list[Condition],
        load: Load | None,
        roots: Sequence[NamedRoots],
        names: Abbreviations,
    ) -> None:
        self.region, self.load, self.roots, self.names = region, load, roots, names
        self.conditions = [*conditions, *([load.condition] if load else [])]
        self.facts = Facts(self.conditions)
        z = names.fresh(next(filter(names.is_free, "zxy"), "z"), positive=True)
        self.symbols = {Z_NAME: z}  # of each variable that is no parameter
        self.letters: dict[Expression, Expression] = {}
        self.radicals: dict[Expression, Expression] = {}  # these never get a letter
        self.quadratics: dict[str, tuple[Root, Scalar]] = {}  # by root, as `_in_radicals` gives

    def _short(self, value: Scalar) -> Expression:
        form = to_sympy(value)
        own = {x: self.symbols[x.name] for x in form.free_symbols if x.name in self.symbols}
        return short_form(form.xreplace(own), self.facts)

    def _name(self, variable: str, letter: Expression, meaning: Expression) -> None:
        self.symbols[variable], self.letters[letter] = letter, meaning
        self.facts = self.facts.given(letter < 1) if letter.is_real else self.facts

    def _equation(self, polynomial: Coefficients) -> Expression:
        """The polynomial as a function. Books keep its factor z − 1 if that makes it shorter."""
        z, x = self.symbols[Z_NAME], RationalFunction.variable(Z_NAME)
        plain = horner(polynomial, x) * (self.region.sign(polynomial[-1]) or 1)
        forms = (self._short(y) for y in (plain, plain * (x - 1)))
        return sympy.Lambda(z, shortest(y for y in forms if y.is_polynomial(z)))

    def _square_part(self, square: Scalar) -> Scalar:
        """A factor whose square divides a polynomial, and which is shown to be positive."""
        content = int(to_sympy(square).as_content_primitive()[0])
        found = ONE * math.prod(p ** (k // 2) for p, k in sympy.factorint(content, 10**4).items())
        for factor, power in irreducible_factors(square):
            if power > 1 and (side := self.region.sign(factor)):
                found *= (side * factor) ** (power // 2)
        return found

    def _in_radicals(self, root: Root) -> tuple[Root, Scalar] | None:
        """The square root that a quadratic needs, and its root in terms of that.

        The root is the lesser of the two in size, so the sign of the linear term tells which.
        """
        if len(root.polynomial) != 3 or not (side := self.region.sign(root.polynomial[1])):
            return None
        c, b, a = (-side * x for x in root.polynomial)
        outside = self._square_part(b * b - 4 * a * c)
        square = (b * b - 4 * a * c) / outside**2
        discriminant = self._short(-b / outside) ** 2 - self._short(4 * a * c / outside**2)
        radical = Root(f"radical of {root.name}", [-square, ZERO, ONE])
        self.symbols[radical.name] = symbol = sympy.Dummy(positive=True)
        self.radicals[symbol] = sympy.sqrt(shortest([sympy.expand(to_sympy(square)), discriminant]))
        if self.region.sign(a):
            return radical, (-b - outside * radical.symbol) / (2 * a)
        return radical, 2 * c / (outside * radical.symbol - b)

    def _without_roots(self, value: Scalar) -> Scalar:
        """The value without each single root on which it only seems to depend."""
        for names, polynomial in self.roots:
            if not names[1:] and (free := Root(names[0], polynomial).without(value)) is not None:
                value = free
        return value

    def _name_roots(self, used: set[str]) -> None:
        """Give a letter to each root of those polynomials that have one of these."""
        needed = [x for x in self.roots if used.intersection(x.names)]
        variables = [name for x in needed for name in x.names]
        letters = dict(zip(variables, root_names(len(variables), self.names.is_free)))
        for names, polynomial in needed:
            if names[1:]:
                equation = self._equation(polynomial)
                for k, name in enumerate(names, 1):
                    self._name(name, self.names.fresh(letters[name]), DiscRoot(k, equation))
                continue
            if quadratic := self._in_radicals(root := Root(names[0], polynomial)):
                self.quadratics[root.name] = quadratic
                meaning = self._short(quadratic[1]).xreplace(self.radicals)
            else:
                meaning = DiscRoot(1, self._equation(polynomial), evaluate=False)
            is_positive = self.region.sign(polynomial[0] * horner(polynomial, ONE)) == -1
            kind = {"positive" if is_positive else "real": True}
            self._name(root.name, self.names.fresh(letters[root.name], **kind), meaning)

    def _with_roots(self, value: Scalar) -> list[Scalar]:
        """Short forms of the value, by the equation of each single root and in square roots."""
        forms, in_radicals = [value], [value]
        for (name, *others), polynomial in self.roots:
            if others or name not in names_in(value):
                continue
            forms = _fewest(y for x in forms for y in _rewritten(Root(name, polynomial), x))
            if name in self.quadratics:
                radical, solution = self.quadratics[name]
                inline = (replaced(x, name, solution) for x in (*in_radicals, *forms))
                in_radicals = _fewest(y for x in inline for y in _quotients(radical, x))
        return list(dict.fromkeys([*forms, *in_radicals]))

    def _with_load(self, forms: Sequence[Scalar]) -> list[Scalar]:
        """Short forms with ρ: as the factor 1 − ρ, or in place of a rate that scales the load."""
        if not self.load:
            return []
        load, rho = self.load.value, RationalFunction.variable(_LOAD)
        rates = {
            name: rate * (rho / load) ** k
            for name, k in product(names_in(load), (1, -1))
            if name not in names_in(load / (rate := RationalFunction.variable(name)) ** k)
        }
        found = []
        for value in (x for x in forms if terms_in(x) <= _TERMS_WORTH_REWRITING):
            found += _fewest(value * ((1 - rho) / (1 - load)) ** k for k in (-2, -1, 1))[:1]
            found += (replaced(value, name, rate) for name, rate in rates.items())
        return sorted(found, key=rough_length)[: 2 * _FORMS_KEPT]

    def _form(self, scalar: Scalar) -> _Form:
        """The value as it would be printed. A denominator that is seen to pass 0 is a condition."""
        value = self._short(scalar).xreplace(self.radicals)
        value = value if value.free_symbols else sympy.expand(sympy.radsimp(value))
        letters = {x: meaning for x, meaning in self.letters.items() if value.has(x)}
        conditions = list(self.conditions)
        if self.load and (rho := self.symbols[_LOAD]) in letters:
            conditions[-1] = rho < 1
        below = above_and_below(scalar)[1]
        factors = below.factors() if isinstance(below, RationalFunction) else []
        doubtful = (self._short(x).xreplace(self.radicals) for x in factors if x.sign() is None)
        zeros = [
            sympy.Ne(x, 0)
            for x in doubtful
            if len(sampled_signs(x.xreplace(self.letters), self.conditions)) > 1
        ]
        return _Form(value, letters, [*conditions, *zeros], _COST_OF_A_POLE * len(zeros))

    def _best(self, value: Scalar, is_alone: bool) -> tuple[_Form, Expression]:
        """The form to print, and the shortest that has no letters."""
        scalars = self._with_roots(value)
        scalars += self._with_load(scalars)
        least = min(map(rough_length, scalars))
        scalars = [x for x in scalars if rough_length(x) <= 1.2 * least + _SLACK]
        forms = list(map(self._form, scalars if is_alone else _fewest(scalars)))
        best = min(forms, key=lambda x: x.cost(with_letters=is_alone))
        return best, shortest(x.whole for x in (best, *forms) if x is best or not x.penalty)

    def formula(
        self,
        name: str,
        left: Expression,
        values: Sequence[Scalar],
        joined: Callable[..., Expression],
    ) -> Formula:
        """The shortest formula that is found for what `joined` makes of these values."""
        values = list(map(self._without_roots, values))
        self._name_roots({name for value in values for name in names_in(value)})
        if self.load:
            self._name(_LOAD, self.names.fresh("rho", positive=True), self._short(self.load.value))
        forms, wholes = zip(*(self._best(x, is_alone=len(values) == 1) for x in values))
        value = joined(*(form.value for form in forms))
        letters = {x: meaning for x, meaning in self.letters.items() if value.has(x)}
        # A root that is built anew is evaluated, if its coefficients are numbers.
        whole = joined(*wholes).replace(DiscRoot, DiscRoot)
        whole = whole if all(x.is_real for x in letters) else RealPart(whole)
        ratios = {x: y for x, y in letters.items() if x == self.symbols.get(_LOAD)}
        stated = [
            x
            for form in sorted(forms, key=lambda x: not x.value.has(*ratios))
            for x in form.conditions
        ]
        conditions = needed_conditions(stated, ratios)
        return Formula(
            name, [(left, value)], letters, [], _conditions=conditions, _expression=whole
        )


def _quotients(root: Root, value: Scalar) -> list[Scalar]:
    is_short = terms_in(value) <= _TERMS_WORTH_REWRITING
    return _fewest([value, *(root.quotients(value) if is_short else ())])


def _rewritten(root: Root, value: Scalar) -> Iterator[Scalar]:
    for form in _quotients(root, value):
        yield form
        if terms_in(form) <= _TERMS_WORTH_REWRITING:
            yield from root.eliminations(form)


def stated_load(value: Scalar, plain: Condition, facts: Facts) -> Load:
    """The load, with the shortest way to say that it is below 1. `plain` is one way."""
    forms = [short_form(to_sympy(value), facts) < 1]
    if sign((sides := above_and_below(value))[1]) == 1:
        top, bottom = (short_form(to_sympy(x), facts) for x in sides)
        forms.insert(0, top < bottom)
    return Load(value, shortest([*forms, plain]))
