"""The shortest of a few ways to write a rational function.

It is written as one factored fraction, or as a sum of such: its value where one variable is zero
or infinite, and the rest. That gives 1/(μ − λ) + 1/θ. A factor is multiplied out, or collected by
one variable, which gives μ − λ·(2 − p). No form divides by anything that may be zero where the
function's own denominator is not.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from functools import lru_cache
from itertools import combinations

import sympy
from flint import fmpq
from sympy import Add, Mul, S, binomial, factorial

from qexact.formulas.deadline import check_time
from qexact.formulas.function_field import Factors, FunctionField, Powers, key_of, number
from qexact.formulas.substitution import Expression
from qexact.numbers import scalars
from qexact.numbers.rational_functions import RationalFunction, factorisation
from qexact.numbers.scalars import ZERO, Scalar, above_and_below, simplest

_TERMS_WORTH_TRYING = 80  # a longer function is only factored
_SPLITS_TRIED = 3


@lru_cache(maxsize=20_000)
def length(value: Expression) -> int:
    """The number of operations in the value as it is printed."""
    if value.is_Rational:
        return int(value.p < 0) + int(value.q != 1)
    if value.is_Add:
        signs = [bool(x.as_coeff_Mul()[0] < 0) for x in value.args]
        return sum(map(length, value.args)) + len(signs) - 1 - sum(signs) + all(signs)
    if value.is_Mul or (value.is_Pow and _is_below(value)):
        constant, rest = value.as_coeff_Mul(rational=True)
        factors = Mul.make_args(rest)
        below = [x.base**-x.exp for x in factors if _is_below(x)]
        above = [x for x in factors if not _is_below(x)]
        count = max(len(above) + (abs(constant.p) != 1), 1) + len(below) + (constant.q != 1)
        return int(count - 1 + (constant.p < 0) + sum(map(length, above + below)))
    return sum(map(length, value.args)) + bool(value.args)


def _is_below(factor: Expression) -> bool:
    return bool(factor.is_Pow and factor.exp.as_coeff_Mul()[0] < 0)


def shortest(forms: Iterable[Expression]) -> Expression:
    """The first of those with the fewest operations."""
    return min(forms, key=length)


def _has_inner_fractions(product: Expression) -> bool:
    """Whether it has a sum of fractions above the line, as (a/b + c/d)/e has."""
    factors = Mul.make_args(product)
    parts = (z for x in factors if x.is_Add for y in x.args for z in Mul.make_args(y))
    return any(map(_is_below, factors)) and any(_is_below(x) and x.exp.is_Integer for x in parts)


def _cost(value: Expression) -> int:
    """The length, and more for each term past the second and for a number less the rest."""
    constant, rest = value.as_coeff_Add()
    is_complement = constant > 0 and rest.as_coeff_Mul()[0] < 0
    return length(value) + 2 * max(len(Add.make_args(value)) - 2, 0) + 4 * bool(is_complement)


class Writer:
    """It writes the functions of one field in SymPy."""

    def __init__(self, field: FunctionField) -> None:
        self.field = field
        self._written: dict[Hashable, Expression] = {}

    def __call__(self, value: Scalar) -> Expression:
        """The shortest form that is found for the function."""
        return shortest(self._as_sum(x, 2) for x in self._with_roots_moved(simplest(value)))

    def _with_roots_moved(self, value: Scalar) -> list[Scalar]:
        """The function with no square of a square root, and with the root on one side only."""
        field, found = self.field, [value]
        for root in field.atoms_of(value):
            base, exponent = field.powers.get(root, (root, S.One))
            if exponent != S.Half:
                continue
            square, x = field.read(base), field.atom(root)

            def reduced(polynomial: Scalar) -> Scalar:
                powers = enumerate(field.coefficients(polynomial, root))  # noqa: B023
                return sum((c * square ** (k // 2) * x ** (k % 2) for k, c in powers), ZERO)  # noqa: B023

            top, bottom = map(reduced, above_and_below(found[0]))
            found = [simplest(top / bottom)]
            for side in (bottom, top):
                conjugate = field.at(side, root, -x)
                if divisor := reduced(bottom * conjugate):
                    found.append(simplest(reduced(top * conjugate) / divisor))
            found[1:] = [y for y in found[1:] if self._is_defined_with(y, found[0])]
        return found

    def _is_defined_with(self, value: Scalar, other: Scalar) -> bool:
        """Whether its denominator is shown not to be zero where that of the other is not."""
        field = self.field
        _, new = field.factored(above_and_below(value)[1] / above_and_below(other)[1])
        known = above_and_below(other)[1]
        return all(
            above_and_below(known / x)[1] == 1 or field.facts.is_nonzero(field.expanded(x))
            for x, power in new
            if power > 0
        )

    def _as_sum(self, value: Scalar, depth: int, is_term: bool = False) -> Expression:
        whole = self.fraction(value, is_term=is_term)
        if not depth or not isinstance(value, RationalFunction):
            return whole
        if value.terms > _TERMS_WORTH_TRYING or length(whole) < 3:
            return whole
        splits = sorted(self._splits(value), key=lambda parts: sum(map(rough_length, parts)))
        count = _SPLITS_TRIED if value.terms <= _TERMS_WORTH_TRYING // 4 else 1
        splits = [x for x in splits[:count] if self._is_defined_with(x[0], value)]
        sums = {Add(*(self.fraction(x, is_term=True) for x in parts)): parts for parts in splits}
        if not sums:
            return whole
        best = min(sums, key=_cost)
        deeper = Add(*(self._as_sum(x, depth - 1, is_term=True) for x in sums[best]))
        return min([whole, best, deeper], key=_cost)

    def _splits(self, value: RationalFunction) -> list[tuple[Scalar, Scalar]]:
        """Its value where one atom is zero or infinite, and the rest."""
        found: list[tuple[Scalar, Scalar]] = []
        for x in self.field.atoms_of(value):
            top, bottom = (self.field.coefficients(p, x) for p in above_and_below(value))
            order = next(k for k, c in enumerate(bottom) if c)
            parts = [top[0] / bottom[order] / self.field.atom(x) ** order]
            if len(top) >= len(bottom):
                parts.append(top[-1] / bottom[-1] * self.field.atom(x) ** (len(top) - len(bottom)))
            for part in map(simplest, parts):
                rest = simplest(value - part)
                if part and rest and not any(part in pair for pair in found):
                    found.append((part, rest))
        return found

    def fraction(self, value: Scalar, is_nested: bool = False, is_term: bool = False) -> Expression:
        """The function as one factored fraction. Only as a term of a sum may it gain a minus."""
        check_time()
        constant, factors = self.field.factored(value)
        choices = [] if is_nested else self._divisors(factors)
        choices.append([{} for _ in factors])
        forms = (self._product(constant, factors, x, is_nested, is_term) for x in choices)
        return min(forms, key=lambda form: length(form) + 2 * _has_inner_fractions(form))

    def _divisors(self, factors: Factors) -> list[list[Powers]]:
        """Ways to divide each factor by a product, as in 1 − (λ/μ)^N and in a/b + c/d."""
        field = self.field
        atoms = {x for factor, _ in factors if factor.terms > 2 for x in field.atoms_of(factor)}
        raised = {field.powers[x][0] for x in atoms if x in field.powers}
        bases = sorted(raised, key=sympy.default_sort_key, reverse=True)
        found = [
            [self._leading_powers(x, base) for x, _ in factors]
            for base in ([x for x in bases if x.is_integer] or bases)[:_SPLITS_TRIED]
        ]
        below = {field.expanded(x): -k for x, k in factors if x.terms == 2 and k < 0}
        sums = [x for x, k in factors if x.terms > 2 and k > 0]
        if len(sums) == 1 and len(factors) > len(below) + 1 and sums[0].terms <= 5:
            shared = {x: k for x, k in below.items() if x in field.atoms_of(sums[0])}
            found += [[shared if x is sums[0] else {} for x, _ in factors]] * (len(shared) > 1)
        return [x for x in found if any(x)]

    def _leading_powers(self, polynomial: RationalFunction, base: Expression) -> Powers:
        """The powers in the term with the highest power of this base, if each term has some."""
        terms, powers = [x for _, x in self.field.terms(polynomial)], self.field.powers
        if len(terms) < 2 or not all(powers.keys() & atoms for atoms in terms):
            return {}

        def exponent(atoms: Powers) -> Expression:
            return Add(
                *(powers[x][1] * k for x, k in atoms.items() if powers.get(x, [x])[0] == base != x)
            )

        top = terms[0]
        for atoms in terms:
            gain = exponent(atoms) - exponent(top)
            top = atoms if gain != 0 and self.field.facts.sign(gain) == 1 else top
        bases = [powers[x][0] for x in top if x in powers]
        if base not in bases or not all(map(self.field.facts.is_nonzero, bases)):
            return {}
        return {x: k for x, k in top.items() if x in powers or (x in bases and len(terms) == 2)}

    def _product(
        self,
        constant: fmpq,
        factors: Factors,
        divisors: list[Powers],
        is_nested: bool,
        is_term: bool,
    ) -> Expression:
        field, factors = self.field, list(factors)

        def flip(k: int) -> None:
            nonlocal constant
            factor, power = factors[k]
            constant, factors[k] = -constant if power % 2 else constant, (-factor, power)

        free = [k for k, (x, _) in enumerate(factors) if x.sign() is None and not field.sign(x)]
        for k in free:
            if (fmpq(-1), divisors[k]) in field.terms(factors[k][0]) and divisors[k]:
                flip(k)
        odd = [k for k in free if factors[k][1] % 2 and not is_term]
        if constant < 0 and odd:
            flip(odd[0])
        found: Powers = defaultdict(int)
        for (factor, power), divisor in zip(factors, divisors):
            for x, k in divisor.items():
                found[x] += k * power
            found[self._polynomial(factor, is_nested, divisor)] += power
        return self._monomial(constant, found)

    def _polynomial(self, value: RationalFunction, is_nested: bool, divisor: Powers) -> Expression:
        if (key := (key_of(value), is_nested, tuple(divisor.items()))) not in self._written:
            self._written[key] = self._shortest_polynomial(value, is_nested, divisor)
        return self._written[key]

    def _shortest_polynomial(
        self, value: RationalFunction, is_nested: bool, divisor: Powers
    ) -> Expression:
        field, atoms = self.field, self.field.atoms_of(value)
        if value.terms == 2:
            return field.expanded(value)
        below = scalars.product(field.atom(x) ** k for x, k in divisor.items())
        terms = (
            self._monomial(c, {x: powers.get(x, 0) - divisor.get(x, 0) for x in atoms})
            for c, powers in field.terms(value)
        )
        forms = [Add(*terms)]
        if 3 < value.terms <= _TERMS_WORTH_TRYING and not is_nested:
            special = [x for x in atoms if not x.is_Symbol]
            for chosen in [special] if special else [[x] for x in atoms]:
                parts = (
                    c * scalars.product(field.atom(x) ** k for x, k in zip(chosen, powers)) / below
                    for powers, c in field.collected(value, chosen).items()
                )
                forms.append(Add(*(self.fraction(x, not special, is_term=True) for x in parts)))
        return shortest(forms)

    def _monomial(self, constant: fmpq, powers: Powers) -> Expression:
        """A product, with its factorials and its powers each gathered."""
        powers = self._with_factorials_gathered({x: k for x, k in powers.items() if k})
        exponents: dict[Expression, Expression] = defaultdict(int)
        for x in [x for x in powers if x in self.field.powers]:
            base, unit = self.field.powers[x]
            exponents[base] += unit * powers.pop(x)
        for base in [x for x, power in exponents.items() if len(power.free_symbols) > 2]:
            if self.field.facts.shows(sympy.Eq(exponents[base], 0)):
                del exponents[base]
        for base in (x for x in exponents if x.is_Integer and x > 1):
            while constant and not (constant.p % int(base) and constant.q % int(base)):
                step = 1 if constant.q % int(base) else -1
                constant, powers[base] = (
                    constant / fmpq(int(base)) ** step,
                    powers.get(base, 0) + step,
                )
        if S.Exp1 in exponents:
            field = FunctionField(self.field.facts)
            powers[sympy.exp(Writer(field).fraction(field.read(exponents.pop(S.Exp1))))] = 1
        steps = {base: powers.pop(base, 0) for base in exponents}
        plain = [number(constant), *(x**k for x, k in powers.items())]
        return shortest(_multiplied([*plain, *x]) for x in _gathered(exponents, steps))

    def _with_factorials_gathered(self, powers: Powers) -> Powers:
        """With (n + 1)! for (n + 1)·n!, (n − 1)! for n!/n, and a binomial for three factorials."""
        powers = defaultdict(int, powers)
        pending = [x for x in powers if isinstance(x, factorial)]
        for call in pending:
            n, side = call.args[0], 1 if powers[call] > 0 else -1
            for factor, step in ((n + 1, 1), (n, -1)):
                is_there = powers[call] and powers[factor] * side * step > 0
                if is_there and (step > 0 or self.field.facts.shows(n >= 1)):
                    powers[call] -= side
                    powers[factor] -= side * step
                    powers[factorial(n + step)] += side
                    pending.append(factorial(n + step))
        calls = sorted((x for x in powers if isinstance(x, factorial)), key=length)
        for a, b in [*combinations(calls, 2), *zip(calls, calls)]:
            whole = factorial(sympy.expand(a.args[0] + b.args[0]))
            while powers[a] * powers[b] > (a == b) and powers[a] * powers[whole] < 0:
                side = 1 if powers[whole] > 0 else -1
                for x, k in ((a, 1), (b, 1), (whole, -1), (binomial(*whole.args, *a.args), 1)):
                    powers[x] += side * k
        return {x: k for x, k in powers.items() if k}


def _gathered(
    exponents: dict[Expression, Expression], steps: dict[Expression, int]
) -> Iterator[list[Expression]]:
    """Ways to write the powers base^(exponent + step): by exponent, or else base by base."""
    groups: dict[Expression, dict[Expression, int]] = defaultdict(dict)
    for base, exponent in exponents.items():
        opposite = -exponent in groups or (exponent not in groups and exponent.is_negative)
        groups[-exponent if opposite else exponent][base] = -1 if opposite else 1
    found = []
    for exponent, sides in groups.items():
        above = [x for x, side in sides.items() if side > 0]
        if all(x.is_integer for x in above) and not all(x.is_integer for x in sides):  # ρ/c
            exponent, sides = -exponent, {x: -side for x, side in sides.items()}
        ratio = Mul(*(x**side for x, side in sides.items()))
        forms = (
            Mul(ratio ** (exponent + k), *(x ** (steps[x] - k * side) for x, side in sides.items()))
            for k in [*(steps[x] * side for x, side in sides.items()), 0]
        )
        found.append(shortest(forms))
    yield [base ** (exponent + steps[base]) for base, exponent in exponents.items()]
    if any(len(sides) > 1 for sides in groups.values()):
        yield found


def _multiplied(factors: list[Expression]) -> Expression:
    """Their product. SymPy alone would multiply a number into a sum."""
    flat = [x for factor in factors for x in Mul.make_args(factor)]
    numbers, others = sympy.sift(flat, lambda x: bool(x.is_Rational), binary=True)
    constant, rest = Mul(*numbers), Mul(*others)
    return Mul(constant, rest, evaluate=False) if rest.is_Add and constant != 1 else constant * rest


def rough_length(value: Scalar) -> int:
    """A quick estimate of its length, once it is factored."""
    if not isinstance(value, RationalFunction):
        return 1
    factors = (x for part in (value.numerator, value.denominator) for x in factorisation(part)[1])
    return sum(
        int(power > 1) + sum(max(1, sum(min(int(k), 2) for k in term)) for term in factor.monoms())
        for factor, power in factors
    )
