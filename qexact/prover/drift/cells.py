"""The states that a model may reach, in finitely many cells on which its moves are formulas.

A cell is a set of whole points, given by polynomial conditions. On it the same moves exist, each
with one rational function for its rate and for each coordinate of its target. Cells are added until
Z3 shows that no move leaves their union, so they hold every state that can be reached.

A coordinate with few values is part of the phase, which is constant on a cell. The others are free.
The size |x| of a state is the sum of its free coordinates, each counted from its least value.
"""

# mypy: warn-return-any=false
# (Arithmetic on rational functions is typed as Any, since it mixes with dual numbers.)

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from operator import mul
from typing import NamedTuple

from flint import arb, fmpq, fmpq_mat, fmpz_mat

from qexact.display.table import label
from qexact.errors import InputError, QexactError
from qexact.expressions.evaluation import evaluate, folded, integer
from qexact.expressions.tree import Node
from qexact.methods import GaveUp
from qexact.models.build.growing_coordinates import growing
from qexact.models.description import Description, Move, State
from qexact.numbers.duals import Dual
from qexact.numbers.rational_functions import Polynomial, RationalFunction, factorisation
from qexact.numbers.scalars import Scalar
from qexact.prover.algebra import Algebra, substituted
from qexact.prover.drift.conditions import Condition, PolynomialOracle, joined, smt
from qexact.prover.drift.copositivity import extreme_rays, sign_on
from qexact.prover.drift.tracing import Ring, Scope, Trace, value_at

SECONDS = 60
_MOST_CELLS = 1_200
_MOST_VALUES_OF_A_PHASE = 512
_VARIATION = fmpq(1, 2**24)  # of a parameter by which something is differentiated


class Place(NamedTuple):
    """Either end of a move, in the variables of the cell that it leaves.

    `watched` has the value there of each tree that the cells were asked to watch.
    """

    phase: State
    coordinates: tuple[RationalFunction, ...]
    watched: tuple[RationalFunction, ...]


class Jump(NamedTuple):
    move: Move
    rate: RationalFunction
    target: Place


@dataclass(frozen=True, eq=False)
class Cell:
    """`point` is one of its states, followed by the values there of the other variables."""

    point: tuple[fmpq, ...]
    conditions: tuple[Condition, ...]
    here: Place
    jumps: tuple[Jump, ...]
    ranges: tuple[Condition, ...]  # of the powers

    @cached_property
    def smt(self) -> str:
        return joined("and", (x.smt for x in self.conditions), "true")

    def is_recession(self, direction: Sequence[int]) -> bool:
        """Whether its linear conditions let it go on for ever in this direction."""
        return all(sum(map(mul, row, direction)) >= 0 for row in self.rows)

    @cached_property
    def rows(self) -> list[tuple[int, ...]]:
        return [row for condition in self.conditions for row in condition.rows()]


class PowerBound(NamedTuple):
    """The bound constant·(1 + |x|)^degree."""

    constant: fmpq
    degree: int


class Cells:
    """The cells of a model at numeric values, from its start or from all of `firsts`.

    A parameter whose value is a dual number is a variable, within a small interval. All that is
    shown then holds over that interval. Raises GaveUp where the cells cannot be found.
    """

    ends = False  # whether this is a chain that `stopped` gave

    def __init__(
        self,
        model: Description,
        values: Mapping[str, Scalar],
        firsts: Sequence[State] = (),
        watched: Sequence[Node] = (),
        seconds: float = SECONDS,
    ) -> None:
        self.model, self.values, self.watched = model, values, watched
        self.names = model.coordinates
        self.varied = {x: value for x, value in values.items() if isinstance(value, Dual)}
        plain = {x: Dual.of(value).value for x, value in values.items()}
        self.numbers = {x: value for x, value in plain.items() if isinstance(value, fmpq)}
        if model.strict and model.discrete:
            raise GaveUp("it does not take a DTMC in PRISM's language")
        if self.varied.keys() - self.numbers.keys():
            raise GaveUp("it needs numbers in place of symbols and functions")
        self.least = [self._whole(model.least_of(x)) for x in self.names]
        start = model.first_state(values)
        self.firsts = list(firsts) or [start]
        endless = [self.names.index(x) for x in growing(model, values)]
        rates = (x for move in model.moves for x in folded(move.rate, self.numbers).parts())
        powers = {x.key() for x in rates if x.operator == "**" and any(x.operands[1].names())}
        self.ring = Ring(self.least, endless, len(self.varied), len(powers))
        self.variables, self.zero = self.ring.variables, self.ring.zero
        self.oracle = PolynomialOracle(len(self.variables), seconds)
        self.phases = [k for k, name in enumerate(self.names) if self._is_only_set(name)]
        self.cells = self._closure()
        self.phases = [
            k
            for k in range(len(self.names))
            if k in self.phases or self._is_below(k, _MOST_VALUES_OF_A_PHASE)
        ]
        self.free = [k for k in range(len(self.names)) if k not in self.phases]
        if self.phases:
            self.cells = self._closure()
        self.size: RationalFunction = sum(
            (self.variables[k] - self.least[k] for k in self.free), self.zero
        )

    def __iter__(self) -> Iterator[Cell]:
        return iter(self.cells)

    def is_end(self, place: Place) -> bool:
        return self.ends and bool(place.watched[0])

    def stopped(self, without: Collection[str]) -> Cells:
        """The chain without the moves of these names, ended where its watched tree is not 0."""
        moves = tuple(move for move in self.model.moves if move.name not in without)
        found = copy(self)
        vars(found).pop("union", None)
        found.model, found.ends = replace(self.model, moves=moves), True
        found.cells = [
            replace(cell, jumps=tuple(x for x in cell.jumps if x.move.name not in without))
            for cell in self
            if not found.is_end(cell.here)
        ]
        return found

    def _whole(self, tree: Node) -> int:
        return integer(evaluate(tree, self.values), "the value")

    def _is_only_set(self, name: str) -> bool:
        """Whether each move that changes this coordinate sets it to a number."""
        changes = (move.change[name] for move in self.model.moves if name in move.change)
        lines = (folded(change, self.numbers).linear_in(name) for change in changes)
        return all(line and line[0] == -1 and not any(line[1].names()) for line in lines)

    def _is_below(self, k: int, count: int) -> bool:
        """Whether coordinate k has at most this many values."""
        high = Condition.not_negative((self.variables[k] - self.least[k] - count).numerator)
        anywhere = joined("or", (cell.smt for cell in self), "false")
        return self.oracle.example(f"(and {high.smt} {anywhere})", whole=True) is None

    @cached_property
    def _invariants(self) -> list[Condition]:
        """That the way from the start is a whole combination of the moves' changes."""
        size, first = len(self.names), self.firsts[0]
        steps = [[a - b for a, b in zip(other, first)] for other in self.firsts]
        for move in self.model.moves:
            trees = (folded(move.change.get(x, Node.of(0)), self.numbers) for x in self.names)
            change = [Algebra().integer(tree) for tree in trees]
            steps.append([step or 0 for step in change])
            steps += [[int(j == k) for j in range(size)] for k in range(size) if change[k] is None]
        way = [x - a for x, a in zip(self.variables, first)]
        basis = [row for row in fmpz_mat(steps).hnf().tolist() if any(row)]
        pivots = [next(k for k, step in enumerate(row) if step) for row in basis]
        inverse = fmpq_mat([[row[k] for k in pivots] for row in basis]).inv()
        found = []
        rest = way
        for j, row in enumerate(basis):
            count = sum((way[k] * inverse[i, j] for i, k in enumerate(pivots)), self.zero)
            rest = [x - count * step for x, step in zip(rest, row)]
            if (modulus := int(count.denominator.leading_coefficient())) > 1:
                found.append(Condition(count.numerator, "mod", modulus))
        return found + [Condition(x.numerator, "=") for x in rest if x]

    def _scope(self, coordinates: Sequence[RationalFunction]) -> Scope:
        numbers = {x: self.zero + value for x, value in self.numbers.items()}
        varied = dict(zip(self.varied, self.variables[len(self.names) :]))
        return _Scope(numbers | varied | dict(zip(self.names, coordinates)))

    def _place(self, trace: Trace, coordinates: Sequence[RationalFunction]) -> Place:
        phase = tuple(int(trace.fixed(coordinates[k]).p) for k in self.phases)
        scope = self._scope(coordinates)
        return Place(phase, tuple(coordinates), tuple(trace.value(x, scope) for x in self.watched))

    def _jump(self, trace: Trace, move: Move, scope: Scope) -> Jump | None:
        """The move as the explorer makes it, reading no more of its trees than that does."""
        if not trace.holds(move.when, scope):
            return None
        steps = {x: trace.value(step, scope) for x, step in move.change.items()}
        if any(trace.floor(step) != step for step in steps.values()):
            raise InputError("its change is not a whole number")
        target = [scope[x] + steps.get(x, 0) for x in self.names]
        is_state = trace.holds(self.model.is_state, self._scope(target))
        if not is_state and not self.model.strict:
            return None
        rate = trace.value(move.rate, scope)
        if (side := trace.sign(rate)) < 0:
            raise InputError("its rate is negative")
        if side and not is_state:
            raise InputError("it leads out of the states")
        return Jump(move, rate, self._place(trace, target)) if side else None

    def _cell(self, state: Sequence[fmpq]) -> Cell:
        """The cell around a state."""
        point = (*state, *(self.numbers[x] for x in self.varied))
        trace = Trace(self.ring, point)
        coordinates = self.variables[: len(self.names)]
        for k, x in enumerate(coordinates):
            if k in self.phases or not trace.sign(x - self.least[k]):
                coordinates[k] = self.zero + trace.fixed(x)
        for condition in self._invariants:
            trace.record(condition)
        scope, jumps, key = self._scope(coordinates), list[Jump](), "states"
        try:
            if not trace.holds(self.model.is_state, scope):
                raise InputError("it is no state")
            here = self._place(trace, coordinates)
            for move in self.model.moves:
                key = move.key
                jumps += filter(None, [self._jump(trace, move, scope)])
            total = sum((jump.rate for jump in jumps), self.zero)
            if self.model.discrete and trace.sign(total - 1) > 0:
                key = "time is discrete"
                raise InputError("the chances of the moves sum to more than 1")
        except (QexactError, ZeroDivisionError) as error:
            cause = getattr(error, "cause", "it divides by zero")
            where = label(tuple(int(x.p) for x in state))
            raise GaveUp(f"{key}, in the state {where}, which may be reached: {cause}") from None
        cell = Cell(
            tuple(trace.point),
            tuple(trace.conditions.values()),
            here,
            tuple(jumps),
            tuple(trace.ranges.values()),
        )
        for polynomial in trace.steady:
            conditions = [*(x.smt for x in self._relaxed(cell)), f"(<= {smt(polynomial)} 0)"]
            if self.oracle.example(joined("and", conditions, "true"), whole=False):
                raise GaveUp("a rate may have a kink, a jump or a change of sign near these values")
        return cell

    def _closure(self) -> list[Cell]:
        by_phase: dict[State, list[Cell]] = {}
        cells: list[Cell] = []

        def add(state: Sequence[fmpq]) -> None:
            cell = self._cell(state)
            if cell.smt not in (other.smt for other in by_phase.setdefault(cell.here.phase, [])):
                by_phase[cell.here.phase].append(cell)
                cells.append(cell)
            if len(cells) > _MOST_CELLS:
                raise GaveUp(
                    f"its rates are not rational functions in {_MOST_CELLS} cases or fewer"
                )

        def escapes(target: Place) -> str:
            known = joined("or", (x.smt for x in by_phase.get(target.phase, [])), "false")
            bound = (f"(x{k} {_quotient(x)})" for k, x in enumerate(target.coordinates))
            return f"(let ({' '.join(bound)}) (not {known}))"

        for first in self.firsts:
            add(list(map(fmpq, first)))
        for cell in cells:
            targets = [jump.target for jump in cell.jumps]
            point: Sequence[fmpq] | None = cell.point
            while point is not None:
                for target in targets:
                    add([at(x, point) for x in target.coordinates])
                any_escapes = joined("or", map(escapes, targets), "false")
                point = self.oracle.example(f"(and {cell.smt} {any_escapes})", whole=True)
        return cells

    @property
    def intervals(self) -> list[tuple[fmpq, fmpq]]:
        """The ends between which each variable lies that is not a coordinate."""
        centres = (self.numbers[x] for x in self.varied)
        found = [(x - abs(x) * _VARIATION, x + abs(x) * _VARIATION) for x in centres]
        highest = max((beta ** self.least[k] for k, beta in self.ring.bases), default=fmpq(1))
        return found + [(fmpq(0), highest)] * (len(self.variables) - self.ring.first_power)

    def _relaxed(self, cell: Cell, radius: int = 0) -> list[Condition]:
        """Conditions on real points that hold the cell from this size on, at all parameters."""
        sides = [self.size - radius] if radius else []
        for x, (low, high) in zip(self.variables[len(self.names) :], self.intervals):
            sides += [x - low, high - x]
        own = [x for x in cell.conditions if x.relation != "mod"]
        return [*own, *cell.ranges] + [Condition(side.numerator, ">=") for side in sides]

    def _signed(self, cell: Cell, value: RationalFunction) -> Polynomial:
        """A polynomial with the sign of the value, whose denominator keeps its sign on the cell."""
        return value.numerator * (1 if value_at(value.denominator, cell.point) > 0 else -1)

    def denial(self, cell: Cell, value: RationalFunction, radius: int = 0) -> str:
        """In SMT-LIB, that the value is negative at a real point of the cell with |x| ≥ radius."""
        conditions = (x.smt for x in self._relaxed(cell, radius))
        return joined("and", [*conditions, f"(< {smt(self._signed(cell, value))} 0)"], "true")

    def where_negative(
        self, cell: Cell, value: RationalFunction, radius: int = 0
    ) -> tuple[fmpq, ...] | None:
        """A point that `denial` speaks of, or None if it is proved that there is none."""
        conditions, polynomial = self._relaxed(cell, radius), self._signed(cell, value)
        corner = [*self.least, *(int(low.floor()) for low, _ in self.intervals)]
        rays = extreme_rays(corner, [row for x in conditions for row in x.rows()])
        found = sign_on(polynomial, rays)
        if found is True:
            return None
        if found and all(x.polynomial.total_degree() <= 1 for x in conditions):
            vertex = next(ray for ray in rays if ray[-1])
            for far in (0, 2**10, 2**20, 2**40) if not found[-1] else ():
                ray = [a + far * vertex[-1] * b for a, b in zip(vertex, found)]
                if value_at(polynomial, point := tuple(fmpq(x, ray[-1]) for x in ray[:-1])) < 0:
                    return point
            if found[-1]:
                return tuple(fmpq(x, found[-1]) for x in found[:-1])
        return self.oracle.example(self.denial(cell, value, radius), whole=False)

    def value(self, cell: Cell, tree: Node) -> RationalFunction | None:
        """The tree as one rational function on the whole cell, or None if it is not one."""
        trace = Trace(self.ring, cell.point)
        try:
            found = trace.value(self.without_duals(tree), self._scope(cell.here.coordinates))
        except (GaveUp, QexactError, ZeroDivisionError):
            return None
        needed = joined("and", trace.conditions, "true")
        if trace.conditions and self.oracle.example(f"(and {cell.smt} (not {needed}))", True):
            return None
        return None if trace.steady or trace.ranges else found

    def without_duals(self, tree: Node) -> Node:
        """The tree with each dual number written in a varied parameter, to first order."""
        if tree.operator != "number" or not isinstance(dual := tree.operands[0], Dual):
            return tree.rebuilt(self.without_duals)
        name, own = next((name, x) for name, x in self.varied.items() if x.slope)
        change = Node("name", name) - Node("number", own.value)
        return change * Node("number", dual.slope / own.slope) + Node("number", dual.value)

    def partial(self, value: RationalFunction, k: int) -> RationalFunction:
        """The derivative by variable k."""
        parts = (value.numerator, value.denominator)
        every = (*parts, *(part.derivative(k) for part in parts))
        top, bottom, top_slope, bottom_slope = (RationalFunction(value.names, x) for x in every)
        return self.zero + (top_slope * bottom - top * bottom_slope) / bottom**2

    def slope(self, value: RationalFunction) -> RationalFunction:
        """The derivative along the slopes of the varied parameters."""
        varied = enumerate(self.varied.values(), len(self.names))
        return sum((self.partial(value, k) * x.slope for k, x in varied), self.zero)

    def centred(self, value: RationalFunction) -> RationalFunction:
        """The function with each varied parameter at its own value."""
        for name, x in zip(self.zero.names[len(self.names) :], self.varied.values()):
            value = self.zero + substituted(value, name, x.value)
        return value

    def directions(self, cell: Cell) -> list[tuple[int, ...]]:
        """Some directions in which the cell is endless."""
        steps = range(3 if len(self.free) < 4 else 2)
        choices = (steps if k in self.free else [0] for k in range(len(self.variables)))
        return [v for v in product(*choices) if math.gcd(*v) == 1 and cell.is_recession(v)]

    def ceiling(self, value: RationalFunction, radius: int) -> fmpq:
        """A bound on |value| at the states of a cell that have |x| ≤ radius."""
        most = [*(fmpq(abs(x) + radius) for x in self.least), *(b for _, b in self.intervals)]
        top = value.numerator
        absolute = top.context().from_dict({powers: abs(c) for powers, c in top.terms()})
        return value_at(absolute, most) / self._floor(value.denominator)

    def _floor(self, denominator: Polynomial) -> fmpq:
        """A positive bound from below on |denominator|. Whole numbers but 0 are at least 1."""
        size, (constant, factors) = len(self.names), factorisation(denominator)
        found, balls = fmpq(abs(constant)), [arb(a).union(arb(b)) for a, b in self.intervals]
        for factor, power in factors:
            if not any(factor.degrees()[size:]):
                continue
            terms: dict[State, arb] = {}
            for powers, coefficient in factor.terms():
                part = math.prod((x ** int(n) for x, n in zip(balls, powers[size:])), start=arb(1))
                terms[powers[:size]] = terms.get(powers[:size], arb(0)) + part * coefficient
            first = terms.get((0,) * size, arb(0))
            if not all(x * first > 0 for x in terms.values()) or min(self.least) < 0:
                raise GaveUp("no bound was found on a denominator that varies")
            found *= first.abs_lower().fmpq() ** int(power)
        return found

    def growth(self, values: Sequence[RationalFunction]) -> PowerBound:
        """One bound on the absolute values of functions, each on the cell that it came from."""
        size = len(self.names)
        degrees = (sum(powers[:size]) for x in values for powers in x.numerator.monoms())
        constant = max((self.ceiling(x, 1) for x in values), default=fmpq(0))
        return PowerBound(constant, int(max(degrees, default=0)))

    def tree(self, value: RationalFunction) -> Node:
        """The function, written in the model's own names."""
        names = (Node("name", x) for x in (*self.names, *self.varied))
        return Algebra().tree(value, dict(zip(self.zero.names, names)))

    def condition(self, cell: Cell) -> Node:
        """The condition that a point lies in the cell."""

        def stated(condition: Condition) -> Node:
            tree = self.tree(RationalFunction(self.zero.names, condition.polynomial))
            if condition.relation == "mod":
                tree = Node("mod", tree, Node.of(condition.modulus))
            return Node(">=" if condition.relation == ">=" else "==", tree, Node.of(0))

        return Node("and", *map(stated, cell.conditions))

    @cached_property
    def union(self) -> Node:
        """The condition that a point lies in some cell."""
        return Node("or", *map(self.condition, self))


class _Scope(dict[str, RationalFunction]):
    def __missing__(self, name: str) -> RationalFunction:
        raise GaveUp(f"it needs a number for {name}")


def at(value: RationalFunction, point: Sequence[fmpq]) -> fmpq:
    """The value of a function at a point."""
    return value_at(value.numerator, point) / value_at(value.denominator, point)


def _quotient(value: RationalFunction) -> str:
    """A whole number in SMT-LIB, which the conditions of its cell show to be whole."""
    top = smt(value.numerator)
    return top if value.denominator.is_one() else f"(div {top} {smt(value.denominator)})"
