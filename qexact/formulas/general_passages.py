"""The formulas of a passage, and of the measures of an absorbing model, in one coordinate.

Each interval in which the chain may move gives sums, which are closed and tidied. The callers
compare the formulas with the direct solve.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import sympy
from sympy import Piecewise, S

from qexact.errors import LimitError
from qexact.expressions.tree import Node
from qexact.formulas.absorption import Absorption
from qexact.formulas.branches import cases
from qexact.formulas.deadline import within
from qexact.formulas.domains import chance_conditions, divisors
from qexact.formulas.facts import Facts, without_implied
from qexact.formulas.inequalities import plain_condition
from qexact.formulas.presentation import presented, unsplit
from qexact.formulas.result import Formula
from qexact.formulas.series import Divergent, Summer
from qexact.formulas.substitution import Condition, Expression
from qexact.formulas.translation import Translation
from qexact.formulas.weighted_sums import FINITE_MEAN
from qexact.methods import GaveUp
from qexact.models.description import Description
from qexact.prover import trees
from qexact.prover.intervals import BirthDeath

_SECONDS_TO_TIDY = 6  # for each quantity, after which its sums are left open


class PassageFormulas(NamedTuple):
    """A formula for each quantity that is finite, by the names that `Passage` gives them."""

    formulas: dict[str, Formula]
    conditions: list[Condition]
    is_bounded: bool  # whether finitely many states come first


class _Sums(NamedTuple):
    """The quantities in one interval, and the conditions under which their series converge."""

    values: dict[str, Expression]
    convergence: Sequence[Condition] = ()


class _Line:
    """The intervals of one model. `model` has its values put in, and `original` has not."""

    def __init__(self, model: Description, original: Description, until: Node) -> None:
        chain = BirthDeath(model, until)
        self.translated = Translation(chain.region, original)
        self.parts = [Absorption(chain, x, self.translated) for x in chain.intervals()]
        general = self.translated.conditions(model.assume, chain.region.starts)
        some = sympy.Or(*(sympy.And(*x.conditions) for x in self.parts))
        plain = (plain_condition(x, Facts()) for x in (*general, *sympy.And.make_args(some)))
        chances = chance_conditions(model, original) if model.discrete else []
        conditions = (x for x in (*plain, *chances) if x is not sympy.true)
        self.conditions = without_implied(conditions, Facts())

    def formula(
        self, name: str, values: Sequence[Expression], conditions: list[Condition]
    ) -> Formula:
        """One formula that has each interval's value under that interval's conditions."""
        earlier = [sympy.And(*x.conditions) for x in self.parts[:-1]]
        value, letters = Piecewise(*zip(values, [*earlier, sympy.true])), self.translated.letters
        own = copy(letters)  # so that the letters which it tries stay free for the next
        own.taken = set(letters.taken)
        with suppress(GaveUp, LimitError), within(_SECONDS_TO_TIDY):
            return presented(name, sympy.Symbol(name), value, own, conditions)
        return unsplit(name, sympy.Symbol(name), value, letters, conditions)


def absorbed_measure(model: Description, original: Description, name: str) -> Formula:
    """The formula of a measure, for a chain that surely ends in one of at most two states."""
    line = _Line(model, original, trees.FALSE)
    if any(part.last is sympy.oo for part in line.parts):
        raise GaveUp("it may never be absorbed")
    values, conditions = [], list(line.conditions)
    for part in line.parts:
        tree, close = _in_chances(part, model, name), _Closer(part.facts).closed
        for where, divisor in divisors(tree):
            is_read = sympy.And(*part.conditions, part.translated(where))
            below = part.translated.letters.spelled_out(close(part.translated(divisor)))
            conditions += _not_zero(below, is_read, Facts(line.conditions))
        values.append(close(part.translated(tree)))
    return line.formula(name, values, conditions)


def _not_zero(value: Expression, where: Condition, facts: Facts) -> Iterator[Condition]:
    """Conditions under which the value is not 0 where it is read, but for those that are shown."""
    for case in cases([value], facts.given(where)):
        differs = plain_condition(sympy.Ne(case.values[0], 0), case.facts)
        if not case.facts.shows(differs):
            here = without_implied([*sympy.And.make_args(where), *case.conditions], facts)
            yield sympy.Or(differs, *(~x for x in here))


def _in_chances(part: Absorption, model: Description, name: str) -> Node:
    """The measure's tree, in which each mean is a sum over the exits by their chances."""
    symbols, exits = part.translated.symbols, part.exits()
    for side in exits:
        symbols[f"the chance {side}"] = part.chance(side)

    def resolved(tree: Node) -> Node:
        if tree.operator == "delay":
            raise GaveUp("it has a delay")
        if tree.operator == "name" and tree.operands[0] in model.measures:
            return resolved(model.measures[tree.operands[0]])
        tree = tree.rebuilt(resolved)
        if tree.operator != "mean":
            return tree
        ends = ((part.chain.at(tree.children[0], state), side) for side, state in exits.items())
        return trees.total(x * trees.name(f"the chance {side}") for x, side in ends)

    return resolved(model.measures[name])


def passage_formulas(
    model: Description, original: Description, until: Node, reward: Node | None
) -> PassageFormulas:
    """The probability and the moments of the time until a condition holds."""
    line = _Line(model, original, until)
    conditions, found, earlier = list(line.conditions), [], sympy.false
    for part in line.parts:
        values, convergence = _passage(part, reward)
        found.append(values)
        own = sympy.And(*part.conditions)
        elsewhere = earlier if part is line.parts[-1] else earlier | ~own
        conditions += [x if x.is_Symbol else elsewhere | x for x in convergence]
        earlier |= own
    if len({tuple(x) for x in found}) > 1:
        raise GaveUp("whether its mean is finite depends on the values")
    conditions = without_implied(conditions, Facts())
    formulas = {key: line.formula(key, [x[key] for x in found], conditions) for key in found[0]}
    return PassageFormulas(formulas, conditions, all(x.last is not sympy.oo for x in line.parts))


def _passage(part: Absorption, reward: Node | None) -> _Sums:
    targets, closer = part.targets(), _Closer(part.facts)
    if not targets:
        return _Sums({"probability": S.Zero})
    if len(targets) < len(part.exits()):
        chance = part.chance(*targets)
        sums = {"probability": chance, "mean_if_reached": part.time_before(*targets) / chance}
        return _Sums({key: closer.closed(x) for key, x in sums.items()})
    chain = part.chain
    if part.last is sympy.oo and not chain.region.is_regular() and not chain.model.discrete:
        raise GaveUp("it was not shown that it does not explode")
    try:
        mean = closer.closed(part.mean(), may_diverge=True)
    except Divergent:
        return _escape(part)
    values = {"probability": S.One, "mean": mean}
    values["variance"] = part.variance(closer.closed)
    if reward is not None:
        values["reward"] = closer.closed(part.gathered(reward))
    return _Sums(values, closer.convergence)


def _escape(part: Absorption) -> _Sums:
    """The quantities where there is no end above, and the mean is infinite."""
    closer = _Closer(part.facts)
    try:
        chance = closer.closed(part.chance_of_return(), may_diverge=True)
    except Divergent:  # it is sure to return
        return _Sums({"probability": S.One})
    time = closer.closed(part.time_of_return())
    return _Sums({"probability": chance, "mean_if_reached": time}, closer.convergence)


class _Closer:
    """It closes sums under some facts, and collects the conditions that their series need."""

    def __init__(self, facts: Facts) -> None:
        self.facts, self.convergence = facts, list[Condition]()

    def closed(self, value: Expression, may_diverge: bool = False) -> Expression:
        """The value with its sums closed, or as it is if that fails or takes too long.

        A nested series may converge though its parts do not. So `Divergent` is raised only with
        `may_diverge`, which is for series that have no series within them.
        """
        summer = Summer(reduces=False)
        try:
            with within(_SECONDS_TO_TIDY):
                value = summer.closed(value, self.facts)
        except (GaveUp, LimitError, Divergent) as failure:
            if may_diverge and isinstance(failure, Divergent):
                raise
        else:
            self.convergence += summer.convergence
            self.facts = self.facts.given(*summer.convergence)
        self.convergence += [sympy.Symbol(FINITE_MEAN)] if value.has(sympy.oo) else []
        return value
