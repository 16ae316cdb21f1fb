"""What follows from the conditions of a formula, as shown by Z3.

Integers are taken as reals, with a < b read as a + 1 ≤ b, so every question is one of real
arithmetic. A part that is not rational, such as ρ^N, is an unknown of which only the sign and a
few bounds are told. So what is shown is true, and what is not shown may be true as well.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache, reduce
from operator import mul
from typing import NamedTuple

import sympy
import z3

from qexact.display import printers
from qexact.expressions.evaluation import RELATIONS
from qexact.formulas.deadline import check_time
from qexact.formulas.substitution import Condition, Expression
from qexact.formulas.witnesses import has_witness, sampled_signs
from qexact.prover.obligations import check

_STEPS = 150_000  # of Z3's own counting, so that a question fares alike on every machine
_MILLISECONDS = 5000
_HIGHEST_POWER = 12


class Facts:
    """Conditions that hold, beside what SymPy's symbols assume of themselves."""

    def __init__(self, conditions: Iterable[Condition] = ()) -> None:
        parts = (x for whole in conditions for x in sympy.And.make_args(sympy.S(whole)))
        self.conditions = frozenset(x for x in parts if x is not sympy.true and not x.is_Symbol)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Facts) and self.conditions == other.conditions

    def __hash__(self) -> int:
        return hash(self.conditions)

    def given(self, *conditions: Condition) -> Facts:
        """These facts, and the conditions too."""
        return Facts([*self.conditions, *conditions])

    def shows(self, claim: Condition) -> bool:
        """Whether the claim is shown to hold wherever the facts do."""
        check_time()
        if (claim := sympy.S(claim)) in (sympy.true, sympy.false):
            return bool(claim)
        return claim in self.conditions or _contradict(self._about(claim) | {~claim})

    def decides(self, condition: Condition) -> bool | None:
        """The truth of the condition, or None if neither it nor its opposite is shown."""
        return True if self.shows(condition) else False if self.shows(~condition) else None

    def sign(self, value: Expression) -> int | None:
        """1 if the value is shown never to be negative, or else −1 if it is never positive."""
        signs = ((1, sympy.Lt), (-1, sympy.Gt))
        for sign, opposite in signs:
            if _contradict(self._about(value) | {opposite(value, 0, evaluate=False)}):
                return sign
        return None

    def likely_sign(self, value: Expression) -> int | None:
        """The one sign that the value seems to have. That is enough to choose how it is written."""
        signs = sampled_signs(value, self._about(value))
        return self.sign(value) if not signs else signs[0] if len(signs) == 1 else None

    def is_nonzero(self, value: Expression) -> bool:
        """Whether the value is shown never to be zero."""
        return bool(value.is_nonzero) or self.shows(sympy.Ne(value, 0))

    @property
    def are_contradictory(self) -> bool:
        """Whether it is shown that no values satisfy them."""
        return _contradict(self.conditions)

    def _about(self, claim: Condition) -> frozenset[Condition]:
        """The conditions that share a symbol with the claim, or with another that does."""
        symbols, found = claim.free_symbols, set[Condition]()
        while more := {x for x in self.conditions - found if x.free_symbols & symbols}:
            found |= more
            symbols = symbols.union(*(x.free_symbols for x in more))
        return frozenset(found)


def without_implied(conditions: Iterable[Condition], facts: Facts) -> list[Condition]:
    """The conditions in their order, less each that follows from the facts and the others."""
    kept = list(dict.fromkeys(conditions))
    for condition in kept[::-1]:
        others = [x for x in kept if x != condition]
        if not condition.is_Symbol and facts.given(*others).shows(condition):
            kept = others
    return kept


class _Encoded(NamedTuple):
    term: z3.ExprRef
    known: tuple[z3.BoolRef, ...] = ()  # what is true of the unknowns in it


@lru_cache(maxsize=20_000)
def _contradict(conditions: frozenset[Condition]) -> bool:
    if has_witness(conditions):
        return False
    solver = z3.SimpleSolver()
    solver.set(rlimit=_STEPS, timeout=_MILLISECONDS)
    for statement in map(_condition, sorted(conditions, key=sympy.default_sort_key)):
        solver.add(statement.term, *statement.known)
    return bool(check(solver) == z3.unsat)


def _known(parts: Iterable[_Encoded]) -> tuple[z3.BoolRef, ...]:
    return tuple({x.get_id(): x for part in parts for x in part.known}.values())


@lru_cache(maxsize=20_000)
def _condition(condition: Condition) -> _Encoded:
    if condition in (sympy.true, sympy.false):
        return _Encoded(z3.BoolVal(bool(condition)))
    if not condition.is_Relational:
        normal = condition.to_nnf(simplify=False)
        if not isinstance(normal, sympy.And | sympy.Or):
            return _condition(normal) if normal != condition else _Encoded(z3.BoolVal(True))
        parts = list(map(_condition, normal.args))
        joined = z3.And if isinstance(normal, sympy.And) else z3.Or
        return _Encoded(joined(*(x.term for x in parts)), _known(parts))
    sides = list(map(_value, condition.args))
    gap, relation = sides[0].term - sides[1].term, condition.rel_op
    if relation in ("<", ">", "!=") and all(x.is_integer for x in condition.args):
        below, above = gap <= -1, gap >= 1
        statement = {"<": below, ">": above, "!=": z3.Or(below, above)}[relation]
    else:
        statement = RELATIONS[relation](gap, 0)
    return _Encoded(statement, _known(sides))


@lru_cache(maxsize=20_000)
def _value(value: Expression) -> _Encoded:
    if value.is_Rational:
        return _Encoded(z3.RealVal(printers.plain(value)))
    if value.is_Pow and value.exp.is_Integer and abs(value.exp) <= _HIGHEST_POWER:
        base = _value(value.base)
        power = reduce(mul, [base.term] * abs(int(value.exp)))
        return _Encoded(power if value.exp > 0 else 1 / power, base.known)
    if not isinstance(value, sympy.Add | sympy.Mul | sympy.Min | sympy.Max):
        return _unknown(value)
    parts = list(map(_value, value.args))
    operation = {
        sympy.Add: lambda a, b: a + b,
        sympy.Mul: mul,
        sympy.Min: lambda a, b: z3.If(a <= b, a, b),
        sympy.Max: lambda a, b: z3.If(a >= b, a, b),
    }[value.func]
    return _Encoded(reduce(operation, (x.term for x in parts)), _known(parts))


_unknowns: dict[Expression, z3.ArithRef] = {}


def _unknown(value: Expression) -> _Encoded:
    """A real variable for the value, with its sign and the bounds that its form gives."""
    x = _unknowns.setdefault(value, z3.Real(f"x{len(_unknowns)}"))
    known, parts = [], []
    if value.is_positive or isinstance(value, sympy.factorial):
        known.append(x >= 1 if value.is_integer else x > 0)
    elif value.is_nonnegative:
        known.append(x >= 0)
    if value.is_Pow:
        parts = list(map(_value, value.args))
        base, exponent = (part.term for part in parts)
        known.append(z3.Implies(base > 0, x > 0))
        if value.exp == sympy.S.Half:
            known.append(z3.Implies(base >= 0, z3.And(x >= 0, x * x == base)))
        else:
            rises = z3.If(base > 1, exponent > 0, exponent < 0)
            differs = z3.And(base > 0, base != 1, exponent != 0)
            known.append(z3.Implies(differs, z3.If(rises, x > 1, x < 1)))
    elif isinstance(value, sympy.floor):
        parts = [_value(value.args[0])]
        known += [x <= parts[0].term, parts[0].term < x + 1]
    return _Encoded(x, (*known, *_known(parts)))
