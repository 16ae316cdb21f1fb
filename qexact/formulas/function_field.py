"""SymPy expressions as rational functions in FLINT, which cancels and factors them.

A part that is not rational is an atom, which is a variable of its own: ρ^N, c!, a square root, a
sum that stays open. Parts that differ by a whole step share one atom, so ρ^(N + 1) is ρ·ρ^N, and
(c − 1)! is c!/c. The function has the value of the expression wherever that is defined.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import sympy
from flint import fmpq, fmpz
from sympy import Add, Product, S, Sum, binomial, factorial

from qexact import limits
from qexact.expressions import reading
from qexact.formulas.deadline import check_time
from qexact.formulas.facts import Facts
from qexact.formulas.substitution import Expression, SumLetter
from qexact.numbers import scalars
from qexact.numbers.rational_functions import RationalFunction, factorisation
from qexact.numbers.scalars import ONE, ZERO, Scalar, above_and_below, horner, names_in, simplest

Powers = dict[Expression, int]  # a product of atoms, with the exponent of each
Factors = list[tuple[RationalFunction, int]]
_LONGEST_STEP = 12
_TERMS_WORTH_ASKING = 24
_BITS_WORTH_FACTORING = 64
_DEGREE_WORTH_FACTORING = 100


class FunctionField:
    """The rational functions in the atoms that it has met so far, under these facts.

    `powers` has the base and the exponent of each atom that is a power. With `keeps_high_powers`,
    ρ^40 is such an atom too, so that 1 − ρ^40 is not divided by 1 − ρ.
    """

    def __init__(self, facts: Facts, keeps_high_powers: bool = False) -> None:
        self.facts, self.keeps_high_powers = facts, keeps_high_powers
        self.atoms: dict[str, Expression] = {}
        self.powers: dict[Expression, tuple[Expression, Expression]] = {}
        self._values: dict[Expression, Scalar] = {}
        self._factors: dict[Hashable, tuple[fmpq, Factors]] = {}
        self._signs: dict[Hashable, int | None] = {}
        self._firsts: dict[tuple[Expression, ...], Expression] = {}

    def atom(self, value: Expression) -> Scalar:
        """The variable that stands for the value."""
        name = next((x for x, known in self.atoms.items() if known == value), None)
        self.atoms[name := name or f"#{len(self.atoms):04}"] = value
        return RationalFunction.variable(name)

    def read(self, value: Expression) -> Scalar:
        """The value as a rational function. It raises ZeroDivisionError if that has none."""
        if value not in self._values:
            check_time()
            self._values[value] = simplest(self._read(value))
        return self._values[value]

    def _read(self, value: Expression) -> Scalar:
        if value.is_Rational:
            return fmpq(value.p, value.q)
        if value in (S.NaN, S.ComplexInfinity):
            raise ZeroDivisionError
        if value.is_Add:
            return sum(map(self.read, value.args), ZERO)
        if value.is_Mul:
            return scalars.product(map(self.read, value.args))
        if value.is_Pow or isinstance(value, sympy.exp) or value is S.Exp1:
            return self._power(*value.as_base_exp())
        if isinstance(value, factorial):
            return self._factorial(sympy.expand(value.args[0]))
        if isinstance(value, binomial):
            return self._binomial(*value.args)
        if isinstance(value, Sum | Product) and len(value.limits) == 1:
            return self._ranging(value)
        return self.atom(value)

    def _power(self, base: Expression, exponent: Expression) -> Scalar:
        found = ONE
        if self.keeps_high_powers and base.is_Symbol and is_high(exponent):
            first = self._firsts.setdefault((sympy.Pow, base), abs(exponent))
            count = round(exponent / first)
            found, exponent = self._raised(base, first) ** int(count), exponent - count * first
        for term in Add.make_args(sympy.expand(exponent)):
            count, unit = term.as_coeff_Mul()
            if base is S.Exp1 or not (unit == 1 and count.is_Integer):
                unit /= count.q
                parts = (self._raised(x, unit) ** k for x, k in self._bases(base, unit))
                found *= scalars.product(parts) ** int(count.p)
            else:
                found *= reading.power(self.read(base), fmpq(int(count)))
        return found

    def _raised(self, base: Expression, unit: Expression) -> Scalar:
        self.powers[atom := base**unit] = base, unit
        return self.atom(atom) if not atom.is_Rational else self.read(atom)

    def _bases(self, base: Expression, unit: Expression) -> list[tuple[Expression, int]]:
        """Factors of the base and their powers, such that each can be raised to `unit` apart."""
        if base is S.Exp1 or unit.is_Rational:
            return [(base, 1)]
        constant, factors = self.factored(self.read(base))
        found = [(self.expanded(x), k) for x, k in factors]
        is_positive = constant > 0 and all(self.facts.shows(x > 0) for x, _ in found)
        if not constant or not (unit.is_integer or is_positive):
            return [(base, 1)]
        found += [(S.NegativeOne, 1)] if constant < 0 else []
        for number, side in ((abs(constant.p), 1), (constant.q, -1)):
            is_small = number.bit_length() <= _BITS_WORTH_FACTORING
            primes = fmpz(number).factor() if is_small else [(number, 1)]
            found += [(S(int(prime)), side * int(k)) for prime, k in primes]
        return found

    def _factorial(self, argument: Expression) -> Scalar:
        step, stem = argument.as_coeff_Add()
        if not stem:
            return self.read(factorial(argument))
        if not step.is_Integer or abs(step) > _LONGEST_STEP:
            return self.atom(factorial(argument))
        first = stem if self.facts.shows(stem >= 0) else argument
        first = self._firsts.setdefault((factorial, stem), first)
        found, step = self.atom(factorial(first)), int(argument - first)
        for k in range(min(step, 0), max(step, 0)):
            found *= self.read(first + k + 1) ** (1 if step > 0 else -1)
        return found

    def _binomial(self, top: Expression, bottom: Expression) -> Scalar:
        for count in (bottom, top - bottom) if top.is_nonnegative else (bottom,):
            if count.is_Integer and 0 <= count <= _LONGEST_STEP:
                return scalars.product(self.read((top - k) / (k + 1)) for k in range(count))
        if top.is_integer and self.facts.shows((bottom >= 0) & (bottom <= top)):
            return self.read(factorial(top) / factorial(bottom) / factorial(top - bottom))
        return self.atom(binomial(top, bottom))

    def _ranging(self, call: Expression) -> Scalar:
        """The first such sum or product that was met, with the terms in which the two differ."""
        ((index, low, high),) = call.limits
        stems = (x.as_coeff_Add()[1] for x in (low, high))
        first = self._firsts.setdefault((call.func, call.function, index, *stems), call)
        _, start, end = first.limits[0]
        steps = [x - y if x != y else S.Zero for x, y in ((start, low), (high, end))]
        if not all(x.is_Integer and abs(x) <= _LONGEST_STEP for x in steps):
            return self.atom(call)
        if steps[0] * steps[1] and not self.facts.shows((low <= end + 1) & (start <= high + 1)):
            return self.atom(call)  # a term between the two ranges may be undefined
        found = self.atom(first)
        for step, edge in zip(steps, (low, end + 1)):
            for k in range(min(step, 0), max(step, 0)):
                term = self.read(call.function.subs(index, edge + k))
                side = 1 if step > 0 else -1
                found = found + term * side if call.func is Sum else found * term**side
        return found

    def terms(self, polynomial: Scalar) -> list[tuple[fmpq, Powers]]:
        """The coefficient and the atoms of each term of a function whose denominator is 1."""
        if not isinstance(polynomial, RationalFunction):
            return [(scalars.rational(polynomial), {})]
        limits.TERMS.check(polynomial.terms)
        atoms = [self.atoms[x] for x in polynomial.names]
        return [
            (fmpq(c), {x: int(k) for x, k in zip(atoms, exponents) if k})
            for exponents, c in polynomial.numerator.terms()
        ]

    def atoms_of(self, value: Scalar) -> list[Expression]:
        """The atoms on which the function depends, in SymPy's order."""
        return sorted((self.atoms[name] for name in names_in(value)), key=sympy.default_sort_key)

    def expanded(self, value: Scalar) -> Expression:
        """The function in SymPy, multiplied out above and below the line."""

        def total(polynomial: Scalar) -> Expression:
            return Add(*(monomial(*term) for term in self.terms(polynomial)))

        top, bottom = above_and_below(value)
        return total(top) / total(bottom)

    def factored(self, value: Scalar) -> tuple[fmpq, Factors]:
        """A constant, and the irreducible factors with their powers.

        A factor has the sign that the facts make positive. If they leave that open, its term of
        least degree is positive, as in 1 − ρ.
        """
        if not isinstance(value := simplest(value), RationalFunction):
            return scalars.rational(value), []
        if (key := key_of(value)) not in self._factors:
            self._factors[key] = self._factored(value)
        return self._factors[key]

    def _factored(self, value: RationalFunction) -> tuple[fmpq, Factors]:
        constant, found = fmpq(1), []
        for part, side in ((value.numerator, 1), (value.denominator, -1)):
            is_low = part.total_degree() <= _DEGREE_WORTH_FACTORING
            number, factors = factorisation(part) if is_low else part.factor_squarefree()
            constant *= fmpq(number) ** side
            for polynomial, power in factors:
                factor = RationalFunction(value.names, polynomial)
                if (self.sign(factor) or self._usual_sign(factor)) < 0:
                    factor, constant = -factor, constant * (-1) ** int(power)
                found.append((factor, side * int(power)))
        return constant, found

    def sign(self, polynomial: RationalFunction) -> int | None:
        """The sign that a polynomial seems to have under the facts, apart from zeros."""
        if (key := key_of(polynomial)) not in self._signs:
            sign, atoms = polynomial.sign(), self.atoms_of(polynomial)
            if not sign or (polynomial.terms > 2 and not all(x.is_nonnegative for x in atoms)):
                is_short = polynomial.terms <= _TERMS_WORTH_ASKING
                sign = self.facts.likely_sign(self.expanded(polynomial)) if is_short else None
            for letter in (x for x in atoms if isinstance(x, SumLetter) and not sign):
                sign = self.facts.likely_sign(
                    self.expanded(self.coefficients(polynomial, letter)[-1])
                )
            self._signs[key] = sign
        return self._signs[key]

    def _usual_sign(self, polynomial: RationalFunction) -> int:
        """The sign of the term of least degree. A tie goes to a size, or else to the later name."""

        def rank(term: tuple[fmpq, Powers]) -> tuple[object, ...]:
            is_size = all(x.is_integer for x in term[1])
            return -sum(term[1].values()), is_size, sorted(map(sympy.default_sort_key, term[1]))

        return 1 if max(self.terms(polynomial), key=rank)[0] > 0 else -1

    def collected(
        self, value: Scalar, atoms: Sequence[Expression]
    ) -> dict[tuple[int, ...], Scalar]:
        """The coefficient of each product of powers of these atoms, which no denominator has."""
        if not isinstance(value, RationalFunction):
            return {(0,) * len(atoms): value} if value else {}
        own = [self.atoms[x] for x in value.names]
        places = [own.index(x) if x in own else None for x in atoms]
        groups: dict[tuple[int, ...], dict[tuple[int, ...], fmpz]] = defaultdict(dict)
        for exponents, c in value.numerator.terms():
            key = tuple(0 if k is None else int(exponents[k]) for k in places)
            groups[key][tuple(0 if k in places else x for k, x in enumerate(exponents))] = c
        ring, below = value.numerator.context(), above_and_below(value)[1]
        return {
            key: simplest(RationalFunction(value.names, ring.from_dict(terms)) / below)
            for key, terms in sorted(groups.items())
        }

    def coefficients(self, polynomial: Scalar, x: Expression) -> list[Scalar]:
        """The coefficients of a polynomial in one atom, from the constant up."""
        found = {k: c for (k,), c in self.collected(polynomial, [x]).items()}
        return [found.get(k, ZERO) for k in range(max(found, default=-1) + 1)]

    def at(self, value: Scalar, x: Expression, other: Scalar) -> Scalar:
        """The function with `other` in place of one atom."""
        top, bottom = (horner(self.coefficients(p, x), other) for p in above_and_below(value))
        return simplest(top / bottom)

    def substituted(self, value: Scalar, x: Expression, other: Expression) -> Scalar:
        """The function with `other` in place of a symbol, in every atom that has it."""
        for atom in (y for y in self.atoms_of(value) if y.has(x)):
            value = self.at(value, atom, self.read(atom.xreplace({x: other})))
        return value

    def derivative(self, value: Scalar, x: Expression) -> Scalar:
        """The derivative of the function by a symbol, by the chain rule over its atoms."""

        def slope(polynomial: Scalar) -> Scalar:
            found = ZERO
            for atom in (y for y in self.atoms_of(polynomial) if y.has(x)):
                steps = [k * c for k, c in enumerate(self.coefficients(polynomial, atom))][1:]
                found += horner(steps, self.atom(atom)) * self.read(atom.diff(x))
            return found

        top, bottom = above_and_below(value)
        return simplest((slope(top) - value * slope(bottom)) / bottom)


def is_high(exponent: Expression) -> bool:
    """Whether a whole exponent is so high that a geometric sum to it reads better closed."""
    return bool(exponent.is_Integer and abs(exponent) > _LONGEST_STEP)


def key_of(value: Scalar) -> Hashable:
    """A key for a function, which compares far sooner than the function itself."""
    if not isinstance(value, RationalFunction):
        return str(value)
    return value.names, str(value.numerator), str(value.denominator)


def number(value: fmpq) -> Expression:
    """A rational in SymPy."""
    return sympy.Rational(int(value.p), int(value.q))


def monomial(coefficient: fmpq, powers: Powers) -> Expression:
    """A term of a polynomial in SymPy."""
    return sympy.Mul(number(coefficient), *(x**k for x, k in powers.items()))
