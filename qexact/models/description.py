"""What a model is: coordinates, parameters, moves and measures, all as expression trees."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import MISSING, dataclass, field, fields, replace

from qexact.display.wording import Wording
from qexact.errors import InputError, QexactError, located
from qexact.expressions.evaluation import evaluate, integer
from qexact.expressions.tree import Node
from qexact.models.lower_bounds import least_values
from qexact.numbers.scalars import Scalar

State = tuple[int, ...]
ALWAYS = Node("and")


def shifted(state: State, k: int, step: int) -> State:
    """The state with `step` added to its coordinate number k."""
    return (*state[:k], state[k] + step, *state[k + 1 :])


@dataclass(frozen=True)
class Move:
    """A kind of transition. `change` has the step of each coordinate that it alters.

    It exists where `when` holds and both its ends are states. Its trees are read at the state that
    it leaves. `key` names it in messages.
    """

    key: str
    change: Mapping[str, Node]
    rate: Node
    when: Node = ALWAYS
    name: str | None = None

    @property
    def target(self) -> dict[str, Node]:
        """The new value of each coordinate that it alters."""
        return {name: Node("name", name) + step for name, step in self.change.items()}

    def mapped(self, function: Callable[[Node], Node]) -> Move:
        """The move with what the function makes of each of its trees."""
        change = {name: function(step) for name, step in self.change.items()}
        return replace(self, change=change, rate=function(self.rate), when=function(self.when))


def steps(direction: str, rates: Mapping[str, Node]) -> list[Move]:
    """The moves of one step "up" or "down" in each coordinate."""
    step = Node.of(1 if direction == "up" else -1)
    return [Move(f"{direction}.{name}", {name: step}, rate) for name, rate in rates.items()]


@dataclass(frozen=True)
class PhaseType:
    """The time until a chain with this start and generator leaves its phases, as trees in the
    parameters. It is run `stages` times in a row. In messages it is called `key`, and has
    the keys that were `written`."""

    key: str
    start: tuple[Node, ...]
    generator: tuple[tuple[Node, ...], ...]
    stages: Node = field(default_factory=lambda: Node.of(1))
    written: tuple[str, ...] = ()


@dataclass(frozen=True)
class Delay:
    """The time from a move named in `after`, in the steady state, until a condition holds.

    The moves named in `without` stop while it runs. `plus` is an independent time at its end.
    """

    name: str
    after: tuple[str, ...]
    without: tuple[str, ...]
    until: Node
    plus: PhaseType | None = None

    def trees(self) -> list[Node]:
        """The expressions in it."""
        if not (time := self.plus):
            return [self.until]
        return [self.until, time.stages, *time.start, *(x for row in time.generator for x in row)]


@dataclass(frozen=True)
class Description:
    """A model without its values. Abbreviations are spelled out in every tree.

    Integers count from 1. A coordinate counts from its entry in `least`, which is a whole number
    in the parameters, or else from 0. A state is a point from there up that satisfies `states`.

    A measure is a tree in parameters, earlier measures and means. A probability is the mean of
    1 or 0, and a flow the mean of a rate. `start` leaves out the coordinates that start at 0.

    `time` is "continuous" or "discrete". In discrete time a rate is the chance of a move in one
    step, and with the chance that is left the chain stays put.

    The rest is for PRISM and JANI, whose `moves` are a `Composition`. If the model is `strict`, a
    move out of the states is an error and not just absent. If it is `signed`, a parameter may be
    given any number: being positive and `assume` then bind only symbols.
    """

    coordinates: tuple[str, ...]
    integers: tuple[str, ...]
    positive: tuple[str, ...]
    states: Node
    moves: Sequence[Move]
    functions: tuple[str, ...] = ()
    assume: Node = ALWAYS
    start: Mapping[str, Node] = field(default_factory=dict)
    law: Node | None = None
    measures: Mapping[str, Node] = field(default_factory=dict)
    values: Mapping[str, object] = field(default_factory=dict)
    definitions: Mapping[str, Node] = field(default_factory=dict)
    notation: Mapping[str, str] = field(default_factory=dict)
    least: Mapping[str, Node] = field(default_factory=dict)
    lyapunov: Node | None = None
    delays: tuple[Delay, ...] = ()
    time: str = "continuous"
    strict: bool = False
    signed: bool = False
    words: Mapping[str, str] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        """Give a pickle of an earlier release the fields that it lacks."""
        empty = {
            x.name: x.default_factory() for x in fields(self) if x.default_factory is not MISSING
        }
        vars(self).update(empty | state)
        if "least" not in state:
            vars(self)["least"] = least_values(self.states, self.coordinates, self.integers)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.integers, *self.positive)

    @property
    def wording(self) -> Wording:
        return Wording(self.notation, self.words)

    @property
    def discrete(self) -> bool:
        return self.time == "discrete"

    def least_of(self, coordinate: str) -> Node:
        """The value from which this coordinate counts."""
        return self.least.get(coordinate, Node.of(0))

    def start_of(self, coordinate: str) -> Node:
        """The value that this coordinate has in the first state."""
        return self.start.get(coordinate, Node.of(0))

    def first_state(self, values: Mapping[str, Scalar]) -> State:
        """The coordinates of the model's own start, at these values of its parameters."""
        start = dict.fromkeys(self.coordinates, 0)
        for name, tree in self.start.items():
            try:
                start[name] = integer(evaluate(tree, values), "the value")
            except (QexactError, ZeroDivisionError) as error:
                raise InputError(located(error, f"start.{name}").cause) from None
        return tuple(start.values())

    def started_in(self, state: State) -> Description:
        """The same model with this state as its start."""
        return replace(self, start=dict(zip(self.coordinates, map(Node.of, state))))

    @property
    def is_state(self) -> Node:
        """The condition that a point with whole coordinates is a state."""
        counts = (Node(">=", Node("name", x), self.least_of(x)) for x in self.coordinates)
        return Node("and", *counts, self.states)

    def exists(self, move: Move) -> Node:
        """The condition, at a state, that the move can be made from there."""
        target = move.target
        counts = (Node(">=", x, self.least_of(name)) for name, x in target.items())
        return Node("and", move.when, *counts, self.states.substituted(target))

    def flow(self, moves: Iterable[Move]) -> Node:
        """The rate, at a state, at which any of these moves is made."""
        return Node("+", *(Node("if", self.exists(x), x.rate, Node.of(0)) for x in moves))

    def drifts(self) -> list[Node]:
        """The rate, at a state, at which each coordinate grows. Its stationary mean is 0."""
        return [
            self.flow(replace(x, rate=x.rate * x.change[name]) for x in moves)
            for name in self.coordinates
            if (moves := [move for move in self.moves if name in move.change])
        ]
