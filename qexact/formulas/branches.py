"""The branches of min, max and if: those that the facts decide, and cases for the others."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import sympy
from sympy import Abs, Heaviside, Max, Min, Piecewise, Product, S, Sum

from qexact.formulas.facts import Facts, without_implied
from qexact.formulas.inequalities import plain_condition
from qexact.formulas.products import TERMS_WRITTEN_OUT, multiplied, ranging, require_small
from qexact.formulas.short_forms import length
from qexact.formulas.substitution import Condition, Expression, line
from qexact.methods import GaveUp

_BRANCHING = (Piecewise, Min, Max, Heaviside, Abs, Product, Sum)
MOST_CASES = 6
_WORTH_EXPANDING = 100  # operations


def in_range(facts: Facts, index: Expression, low: Expression, high: Expression) -> Facts:
    """The facts within a sum or a product."""
    return facts.given(
        *(x for x in (low <= index, index <= high) if not x.has(sympy.oo, -sympy.oo))
    )


def decided(condition: Condition, facts: Facts) -> Condition:
    """The condition without those of its comparisons that the facts decide."""
    if condition.is_Relational:
        condition = condition.func(*(settled(x, facts) for x in condition.args))
    elif condition.args:
        condition = condition.func(*(decided(x, facts) for x in condition.args))
    truth = facts.decides(condition)
    return condition if truth is None else S(truth)


def settled(value: Expression, facts: Facts) -> Expression:
    """The value without the branches that the facts rule out.

    A product whose factors change their form is split there, if that is shown to be in its range.
    """
    if not value.has(*_BRANCHING):
        return value
    if isinstance(value, Piecewise):
        branches = []
        for branch, condition in value.args:
            if (condition := decided(condition, facts)) is not sympy.false:
                branches.append((settled(branch, facts.given(condition)), condition))
                facts = facts.given(~condition)
            if condition is sympy.true:
                break
        return Piecewise(*branches)
    if isinstance(value, Sum | Product):
        *inner, (index, *ends) = value.limits
        low, high = (settled(x, facts) for x in ends)
        term = value.func(value.function, *inner) if inner else value.function
        if isinstance(value, Product):
            return _product(term, index, low, high, facts)
        if (count := high - low + 1).is_Integer and 0 <= count <= TERMS_WRITTEN_OUT:
            return settled(sympy.Add(*(term.subs(index, low + k) for k in range(count))), facts)
        return ranging(Sum, settled(term, in_range(facts, index, low, high)), (index, low, high))
    parts = []
    for part in sorted(value.args, key=lambda x: not isinstance(x, Heaviside) or not value.is_Mul):
        parts.append(settled(part, facts))
        if value.is_Mul and parts[-1] == 0:  # the other factors may be undefined
            return S.Zero
    if isinstance(value, Min | Max):
        side = 1 if isinstance(value, Min) else -1
        for part in list(parts):
            if any(facts.shows(side * x <= side * part) for x in parts if x is not part):
                parts.remove(part)
    elif isinstance(value, Heaviside) and (truth := facts.decides(parts[0] > 0)) is not None:
        return S(int(truth))
    elif isinstance(value, Abs) and (sign := facts.sign(parts[0])):
        return sign * parts[0]
    elif isinstance(value, sympy.factorial):
        require_small(parts[0])
    return value.func(*parts)


def _product(
    term: Expression, m: Expression, first: Expression, last: Expression, facts: Facts
) -> Expression:
    if facts.shows(last < first):
        return S.One
    term = settled(term, in_range(facts, m, first, last))
    for turn in turns_of_factors(term, m, facts):
        splits = facts.shows((first <= turn) & (turn <= last + 1))
        if splits and not facts.shows(turn <= first) and not facts.shows(turn > last):
            return _product(term, m, first, turn - 1, facts) * _product(term, m, turn, last, facts)
    if not facts.shows(last >= first - 1):
        return ranging(Product, term, (m, first, last))
    return multiplied(term, m, first, last - first + 1, facts)


def comparisons(value: Expression) -> Iterator[Condition]:
    """The comparisons that choose among the value's branches, from the outermost in.

    Those that have the index of a sum or a product within the value are left out.
    """
    if isinstance(value, Sum | Product):
        inner = (x for part in value.args for x in comparisons(part))
        yield from (x for x in inner if not x.has(*value.variables))
        return
    parts = value.args
    if isinstance(value, Piecewise):
        parts = [*(x.cond for x in parts), *(x.expr for x in parts)]
    if value.is_Relational:
        yield from (x for part in parts for x in comparisons(part))
        yield value
        return
    if isinstance(value, Min | Max):
        yield from (sympy.Le(a, b, evaluate=False) for a, b in combinations(parts, 2))
    elif isinstance(value, Heaviside | Abs):
        yield sympy.Gt(parts[0], 0, evaluate=False)
    yield from (x for part in parts for x in comparisons(part))


def _root(comparison: Condition, n: Expression) -> Expression | None:
    """The n at which the two sides are equal, if that is linear in integers."""
    slope, offset = line(sympy.expand(comparison.lhs - comparison.rhs), n) or (S.Zero, S.Zero)
    if not (slope.is_positive or slope.is_negative):
        return None
    root = sympy.cancel(-offset / slope)
    return root if root.as_content_primitive()[1].is_integer else None


def turns(term: Expression, n: Expression, facts: Facts) -> Iterator[Expression]:
    """Values of n at which the term takes another form than it has just below."""
    for call in sorted(term.atoms(Product), key=sympy.default_sort_key):
        m, _, last = call.limits[-1]
        slope, offset = line(last, n) or (S.Zero, S.Zero)
        for turn in turns_of_factors(call.function, m, facts) if abs(slope) == 1 else ():
            if not turn.has(n):  # with last = turn − 1, the product has both forms
                yield turn - 1 - offset if slope > 0 else offset - turn + 1
    for comparison in comparisons(term):
        if (root := _root(comparison, n)) is not None:
            require_small(root)
            if not root.is_integer:
                yield sympy.floor(sympy.together(root)) + 1
                continue
            at_root, below = (comparison.subs(n, x) for x in (root, root - 1))
            is_tied = _agree(term, n, root, facts)
            if is_tied or facts.decides(at_root) != facts.decides(below):
                yield root
            yield root + 1


def _agree(term: Expression, n: Expression, root: Expression, facts: Facts) -> bool:
    """Whether the term's forms below and above n = root are shown to have one value there."""
    below, above = (settled(term, facts.given(x)) for x in (n < root, n > root))
    if below.has(Product, Sum) or length(below) + length(above) > _WORTH_EXPANDING:
        return False
    return bool(sympy.expand((below - above).subs(n, root)) == 0)


def turns_of_factors(term: Expression, m: Expression, facts: Facts) -> Iterator[Expression]:
    """The turns of a product's term. Where both forms hold, the earlier one is kept."""
    for turn in turns(term, m, facts):
        yield turn + 1 if _agree(term, m, turn, facts) else turn


def solved(
    equation: Condition, facts: Facts, among: Sequence[Expression] = ()
) -> dict[Expression, Expression]:
    """One symbol's value in the others, if the equation is linear in one. Otherwise it is empty."""
    gap = sympy.expand(sympy.numer(sympy.together(equation.lhs - equation.rhs)))
    symbols = sorted(among or gap.free_symbols, key=lambda x: (bool(x.is_integer), x.name))
    for x in symbols:
        if (straight := line(gap, x)) and facts.is_nonzero(straight[0]):
            value = sympy.cancel(-straight[1] / straight[0])
            if value.is_integer or not x.is_integer:
                return {x: value}
    return {}


def _as_equation(condition: Condition, facts: Facts) -> Condition:
    """N = 1 for N ≤ 1, where the facts leave no other value."""
    if condition.is_Relational and all(x.is_integer for x in condition.args):
        step = {"<": -1, ">": 1}.get(condition.rel_op, 0)
        edge = sympy.Eq(condition.lhs, condition.rhs + step)
        if condition.rel_op != "!=" and facts.given(condition).shows(edge):
            return edge
    return condition


def fork(condition: Condition, facts: Facts, derive: Callable[[Facts], Expression]) -> Expression:
    """What `derive` gives where the condition holds, and what it gives elsewhere."""
    return Piecewise(
        (derive(facts.given(condition)), condition), (derive(facts.given(~condition)), True)
    )


class FormulaCase(NamedTuple):
    """Values that have no branches left. The case holds where its `conditions` do.

    `solution` has the symbols that its equations have removed from the values.
    """

    conditions: tuple[Condition, ...]
    facts: Facts
    values: list[Expression]
    solution: dict[Expression, Expression]


def cases(values: Sequence[Expression], facts: Facts) -> list[FormulaCase]:
    """Cases that exclude each other and cover the facts. It gives up if there are too many."""
    found, pending = [], [FormulaCase((), facts, list(values), {})]
    while pending:
        conditions, facts, values, solution = pending.pop()
        values = [settled(settled(x, facts).xreplace(solution), facts) for x in values]
        if (question := next(_questions(values, facts), None)) is None:
            found.append(FormulaCase(conditions, facts, values, solution))
            continue
        if len(found) + len(pending) + 2 > MOST_CASES:
            raise GaveUp(f"it has more than {MOST_CASES} cases")
        sides = [_as_equation(x, facts) for x in (question, ~question)]
        for side in sorted(sides, key=lambda x: not x.is_Equality)[::-1]:
            more = solved(side, facts) if side.is_Equality else {}
            known = {x: value.xreplace(more) for x, value in solution.items()} | more
            pending.append(FormulaCase((*conditions, side), facts.given(side), values, known))
    return found


def _questions(values: Sequence[Expression], facts: Facts) -> Iterator[Condition]:
    """The comparisons in the values that the facts leave open, and that have no sum."""
    found = [x for value in values[::-1] for x in comparisons(value) if not x.has(Sum)]
    for value in values:
        for call in sorted(value.atoms(Product), key=sympy.default_sort_key):
            m, _, last = call.limits[-1]
            if call.free_symbols <= value.free_symbols:
                found += [turn - 1 <= last for turn in turns_of_factors(call.function, m, facts)]
    plain = (y for x in found for y in sympy.Or.make_args(plain_condition(x, facts)))
    questions = (x for x in plain if x.is_Relational and facts.decides(x) is None)
    return (x for x in questions if not x.has(Piecewise, Min, Max))


def joined(found: Sequence[FormulaCase], values: Sequence[Expression], facts: Facts) -> Expression:
    """One value for each case as a Piecewise, whose conditions exclude each other."""
    branches = [
        (value, sympy.And(*without_implied(case.conditions, facts)))
        for case, value in zip(found, values)
    ]
    *others, (last, _) = branches
    others.sort(key=lambda branch: branch[1].count(sympy.Eq))  # special values come later
    return Piecewise(*others, (last, True))
