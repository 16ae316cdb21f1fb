"""A model file, or a dict with its keys, read and checked."""

import os
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, cast

from qexact import limits
from qexact.display import notation
from qexact.errors import InputError, QexactError, locating, nearest, quoted
from qexact.expressions.evaluation import folded
from qexact.expressions.parser import KEYWORDS, Scope, is_name, parse
from qexact.expressions.tree import TRUTH_VALUES, Node, Operator, as_condition, indicator
from qexact.expressions.typography import as_declared, by_declared_name, mention_lookalike_names
from qexact.files import Path, about, decoded, read_bytes
from qexact.languages import delay_tables
from qexact.languages.model_notices import notice_new_values
from qexact.models.builder import Builder
from qexact.models.description import ALWAYS, Delay, Description, Move, steps
from qexact.models.lower_bounds import least_values

Source = Path | Mapping[str, Any] | Description

_LISTS = ("coordinates", "integers", "positive", "functions")
_TABLES = ("start", "define", "up", "down", "delays", "measures", "values", "notation", "words")
_KEYS = (*_LISTS, "states", "assume", "law", "lyapunov", "time", "move", "queue", *_TABLES)
_LONGEST_WORDS = 60  # characters
_MOVE_KEYS = ("change", "set", "rate", "when", "name")
_IN_A_LAW = {"factorial": 1, "binomial": 2, "product": 4}
_IN_A_MEASURE = {"mean": 1, "probability": 1, "flow": 1}
_RESERVED = {"min": 2, "max": 2} | _IN_A_LAW | _IN_A_MEASURE
_ARGUMENTS = _RESERVED | {"abs": 1, "floor": 1, "variance": 1}  # a file may define its own of these


def read_description(source: Source) -> Description:
    """The description in a model file or a dict. A description is returned as it is."""
    if isinstance(source, Description):
        return source
    if isinstance(source, Mapping):
        return _Reader(source).description()
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a model is a file or a dict, not a {type(source).__name__}")
    with about(source):
        return _Reader(keys_of_text(decoded(read_bytes(source)))).description()


def keys_of_text(text: str) -> Mapping[str, Any]:
    """The keys in the text of a model file."""
    from qexact.languages.toml_text import read_toml  # a built-in queue starts without it

    limits.MODEL_LENGTH.check(len(text))
    if not text.strip():
        raise InputError("it is empty")
    return read_toml(text)


def number_reader(given: Mapping[str, Any]) -> delay_tables.Read:
    """What reads an expression in the parameters and abbreviations that these keys declare."""
    declared = {key: given[key] for key in (*_LISTS, "define") if key in given}
    reader = _Reader(declared | {"coordinates": ["n"]})
    return partial(reader.tree, wanted="a number", names=reader.declared("integers", "positive"))


def read_expression(model: Description, text: str, argument: str, wanted: str) -> Node:
    """The tree of a text in the model's coordinates, parameters and abbreviations.

    `wanted` says what it must be, such as "a condition". An error names `argument`.
    """
    with _reading(model, argument) as reader:
        return reader.tree(argument, text, wanted)


def read_requirement(model: Description, text: str, argument: str) -> Node:
    """A condition on the model's measures, which may use all that a measure may."""
    with _reading(model, argument) as reader:
        reader.kinds |= dict.fromkeys(model.measures, "measures")
        reader.kinds |= {delay.name: "delays" for delay in model.delays}
        return reader.measure(model, argument, text, "a condition", model.measures)


@contextmanager
def _reading(model: Description, argument: str) -> Iterator["_Reader"]:
    """A reader that knows the model's names. Errors in the block name the argument."""
    reader = _Reader({key: getattr(model, key) for key in _LISTS} | {"define": model.definitions})
    reader.definitions = dict(model.definitions)
    try:
        yield reader
    except QexactError as error:
        raise type(error)(error.cause.removeprefix(f"{argument}: "), argument) from None


class FileBuilder(Builder):
    """A description whose expressions are written as in a model file."""

    def __init__(self, description: Description) -> None:
        self.description = description

    def expression(self, text: str, argument: str, wanted: str) -> Node:
        return read_expression(self.description, text, argument, wanted)


def _check_size(tree: Node) -> None:
    """Refuse a tree that is larger, with its abbreviations spelled out, than any text may be."""
    layer, size, depth = [tree], 0, 0
    while layer:
        size, depth = size + len(layer), depth + 1
        limits.EXPRESSION_LENGTH.check(size // 2, "that is with its abbreviations spelled out")
        limits.NESTING.check(depth // 3)
        layer = [child for node in layer for child in node.children]


def _check_words(text: str) -> None:
    if not 0 < len(text.strip()) <= _LONGEST_WORDS:
        raise InputError(f"needs a few words, of at most {_LONGEST_WORDS} characters in all")


def _outside_means(tree: Node) -> Node:
    return Node.of(0) if tree.operator == "mean" else tree.rebuilt(_outside_means)


def _statistic(function: str, tree: Node, given: Node | None = None) -> Node:
    """A mean, variance or probability, perhaps on a condition, written in plain means."""
    if function == "probability":
        if not (tree := as_condition(tree)).is_condition:
            raise InputError("probability needs a condition, such as 'n == C'")
        return _statistic("mean", indicator(tree), given)
    if tree.is_condition:
        raise InputError(f"{function} needs a number, not a condition")
    if function == "variance":
        square = _statistic("mean", Node("**", tree, Node.of(2)), given)
        return square - Node("**", _statistic("mean", tree, given), Node.of(2))
    if given is None:
        return Node("mean", tree)
    return Node("mean", Node("if", given, tree, Node.of(0))) / _statistic("probability", given)


def _step_to(value: Node, coordinate: str) -> Node:
    """The change that gives a coordinate this value. For n + 1, that is plainly 1."""
    slope, rest = value.linear_in(coordinate) or (0, value)
    return folded(rest, {}) if slope == 1 else value - Node("name", coordinate)


class _Reader(Scope):
    """It checks the keys of one model, and gives names and calls their meaning."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = given
        self.kinds: dict[str, str] = {}  # each name, and the key that declares it
        self.definitions: dict[str, Node] = {}
        self.defining: list[str] = []
        for key in given:
            if key not in _KEYS:
                raise InputError(f"unknown key {quoted(key)}; the keys are {', '.join(_KEYS)}")
        for key in _LISTS:
            names = given.get(key, [])
            if not isinstance(names, list | tuple) or (key == "coordinates" and not names):
                raise InputError(f'{key}: needs a list of names, such as ["i", "j"]')
            self.declare(key, names)
        for key in ("define", "delays", "measures"):
            self.declare(key, self.table(key))
        limits.COORDINATES.check(len(self.declared("coordinates")))

    def declare(self, key: str, names: Collection[Any]) -> None:
        """Record the names that this key declares."""
        limits.SYMBOLS.check(len(names))
        for name in names:
            is_taken = name in KEYWORDS or (key == "functions" and str(name) in _RESERVED)
            if not isinstance(name, str) or not is_name(name) or is_taken:
                raise InputError(f"{key}: {quoted(name)} is not a name")
            if name in self.kinds:
                where = "" if self.kinds[name] == key else f": it is also in {self.kinds[name]}"
                raise InputError(f"{key}: {quoted(name)} is declared twice{where}")
            self.kinds[name] = key

    def declared(self, *keys: str) -> tuple[str, ...]:
        """The names that these keys declare, in order."""
        return tuple(name for name, key in self.kinds.items() if key in keys)

    def table(self, key: str) -> Mapping[str, Any]:
        """The table under a key, which is empty if it is left out."""
        table = self.given.get(key, {})
        if not isinstance(table, Mapping):
            raise InputError(f"{key}: needs a table, such as [{key}] with lines below it")
        return table

    def keyed(self, key: str, table: Mapping[str, Any], names: Collection[str], kind: str) -> None:
        """Refuse a table with keys other than these."""
        for name in table:
            if name not in names:
                advice = "; put it above the tables" if name in _KEYS else nearest(name, names)
                raise InputError(f"{key}: {quoted(name)} is not {kind}{advice}")

    def kind(self, name: str) -> str | None:
        return self.kinds.get(as_declared(name, self.kinds))

    def is_factor(self, token: str) -> bool:
        return token == "(" or token in _ARGUMENTS or (is_name(token) and bool(self.kind(token)))

    def name(self, name: str) -> Node:
        name = as_declared(name, self.kinds)
        if name in TRUTH_VALUES and name not in self.kinds:
            return TRUTH_VALUES[name]
        return self.defined(name) if self.kinds.get(name) == "define" else Node("name", name)

    def defined(self, name: str) -> Node:
        """The tree of an abbreviation."""
        if name in self.defining:
            circle = " → ".join([*self.defining[self.defining.index(name) :], name])
            raise InputError(f"the definition is circular: {circle}")
        if name not in self.definitions:
            limits.NESTING.check(len(self.defining))
            self.defining.append(name)
            with locating(f"define.{name}"):
                self.definitions[name] = self.parsed(self.table("define")[name])
            self.defining.pop()
        return self.definitions[name]

    def takes_a_word(self, function: str) -> bool:
        return function == "flow"

    def call(self, function: str, arguments: list[Node]) -> Node:
        function = as_declared(function, self.declared("functions"))
        if found := delay_tables.statistic(function, arguments, self.declared("delays")):
            for name in (x for x in found.names() if self.kinds.get(x) not in (None, *_LISTS[1:])):
                raise InputError(
                    f"a delay is compared with parameters, and not with {quoted(name)}"
                )
            return found
        if function not in _ARGUMENTS and self.kinds.get(function) != "functions":
            known = ", ".join([*_ARGUMENTS, *self.declared("functions")])
            product = f"; for a product, write {function}*(" if self.kind(function) else ""
            raise InputError(
                f"unknown function {quoted(function)}; the functions are {known}{product}"
            )
        if len(arguments) != (count := _ARGUMENTS.get(function, 1)):
            raise InputError(f"{function} takes {count} argument{'s' if count > 1 else ''}")
        if self.is_statistic(function):
            return _statistic(function, *arguments)
        if any(argument.is_condition for argument in arguments):
            raise InputError(f"{function} needs a number, not a condition")
        if self.kinds.get(function) == "functions":
            return Node("function", function, *arguments)
        if function == "abs":
            return Node("max", arguments[0], Node("negative", arguments[0]))
        if function == "flow":
            if arguments[0].operator != "name":
                raise InputError("flow needs the name of a move")
            return Node("flow", *arguments[0].operands)
        if function == "product":
            term, index, first, last = arguments
            if index.operator != "name" or index.operands[0] in self.kinds:
                raise InputError("product(term, index, first, last) needs a new name as its index")
            return Node("product", term, index.operands[0], first, last)
        return Node(cast(Operator, function), *arguments)

    def is_statistic(self, function: str) -> bool:
        """Whether the function is the built-in mean, variance or probability."""
        is_own = self.kinds.get(function) == "functions"
        return function in ("mean", "variance", "probability") and not is_own

    def conditional(self, function: str, arguments: list[Node], given: Node) -> Node:
        if not self.is_statistic(function):
            return super().conditional(function, arguments, given)
        if len(arguments) != 1:
            raise InputError(f"{function} takes 1 argument")
        if not given.is_condition:
            raise InputError("after '|' comes a condition, such as 'n > 0'")
        return _statistic(function, arguments[0], given)

    def parsed(self, text: object) -> Node:
        """The tree of a text, all of whose names are declared."""
        if isinstance(text, bool):
            return TRUTH_VALUES[str(text).lower()]
        if isinstance(text, list | dict):
            raise InputError("needs an expression in quotes")
        try:
            tree = parse(str(text), logic=True, scope=self)
        except RecursionError:
            limits.NESTING.check(sys.getrecursionlimit())
            raise
        _check_size(tree)
        for name in tree.names():
            if self.kinds.get(name) == "functions":
                raise InputError(f"the function {quoted(name)} needs an argument")
            if self.kinds.get(name) == "delays":
                raise InputError(
                    f"{quoted(name)} is a delay; write {delay_tables.USES.format(name)}"
                )
            if name not in self.kinds:
                halves = ((name[:k], name[k:]) for k in range(1, min(len(name), 40)))
                products = [f"{a}*{b}" for a, b in halves if self.kind(a) and self.kind(b)]
                advice = f"; is {products[0]} meant?" if products else nearest(name, self.kinds)
                raise InputError(
                    f"the name {quoted(name)} is not declared in coordinates, "
                    f"integers or positive{advice}"
                )
        return tree

    def tree(
        self,
        key: str,
        text: object,
        wanted: str,
        names: Collection[str] | None = None,
        functions: Collection[str] = (),
    ) -> Node:
        """The tree under a key, checked to be what is `wanted`, such as "a rate".

        It may use `names`, by default the coordinates and parameters, and the special `functions`.
        """
        with locating(key):
            tree = self.parsed(text)
            tree = as_condition(tree) if wanted == "a condition" else tree
            if tree.is_condition and wanted != "a condition":
                raise InputError(f"needs {wanted}, not a condition")
            if wanted == "a condition" and not tree.is_condition:
                raise InputError("needs a condition, such as 'i + j <= N'")
            for kind in dict.fromkeys(part.operator for part in tree.parts()):
                if kind in (*_IN_A_MEASURE, "delay") and "mean" not in functions:
                    raise InputError("mean, variance, probability and flow belong in [measures]")
                if kind in _IN_A_LAW and kind not in functions:
                    raise InputError(f"{kind} belongs in the law")
            allowed = set(self.declared(*_LISTS) if names is None else names)
            for name in (name for name in tree.names() if name not in allowed):
                raise InputError(f"it cannot use {quoted(name)}, which is in {self.kinds[name]}")
        return tree

    def condition(self, key: str, text: object, names: Collection[str] | None = None) -> Node:
        """The condition under a key, which always holds if it is left out."""
        return ALWAYS if text is None else self.tree(key, text, "a condition", names)

    def by_coordinate(
        self, key: str, table: Mapping[str, Any], wanted: str, names: Collection[str] | None = None
    ) -> dict[str, Node]:
        """The trees of a table whose keys are coordinates."""
        coordinates = self.declared("coordinates")
        table = by_declared_name(table, coordinates)
        self.keyed(key, table, coordinates, "a coordinate")
        return {
            x: self.tree(f"{key}.{x}", table[x], wanted, names) for x in coordinates if x in table
        }

    def steps(self, direction: str) -> list[Move]:
        """The moves under [up] or [down]. With no other moves, a rate left out is likely a slip."""
        is_whole = "move" not in self.given
        if is_whole and not isinstance(self.given.get(direction), Mapping):
            raise InputError(
                f"{direction}: the table [{direction}] is missing; "
                "it needs a rate for each coordinate, unless the moves are under [[move]]"
            )
        rates = self.by_coordinate(direction, self.table(direction), "a rate")
        for name in self.declared("coordinates") if is_whole else ():
            if name not in rates:
                raise InputError(f"{direction}.{name}: this rate is missing")
        return steps(direction, rates)

    def move(self, number: int, given: Mapping[str, Any]) -> Move:
        """The move of one [[move]] table, with its new values turned into changes."""
        key, name = f"move {number}", given.get("name")
        if name is not None:
            if not isinstance(name, str):
                raise InputError(f"{key}: its name needs quotes")
            key += f" ({name if is_name(name) else quoted(name)})"
        self.keyed(key, given, _MOVE_KEYS, "change, set, rate, when or name")
        if not isinstance(given.get("set", {}), Mapping):
            raise InputError(f"{key}: set needs new values, such as {{ i = 0, j = 1 }}")
        if not isinstance(given.get("change", {} if "set" in given else None), Mapping):
            raise InputError(f"{key}: needs a change, such as {{ i = 1, j = -1 }}")
        if "rate" not in given:
            raise InputError(f"{key}: needs a rate")
        change = self.by_coordinate(f"{key}: change", given.get("change", {}), "a whole number")
        values = self.by_coordinate(f"{key}: set", given.get("set", {}), "a whole number")
        for coordinate in (x for x in values if x in change):
            raise InputError(f"{key}: {quoted(coordinate)} is in both change and set")
        return Move(
            key,
            change | {x: _step_to(value, x) for x, value in values.items()},
            self.tree(f"{key}: rate", given["rate"], "a rate"),
            self.condition(f"{key}: when", given.get("when")),
            name,
        )

    def moves(self) -> tuple[Move, ...]:
        """All the moves: up, down, and then the listed ones."""
        listed = self.given.get("move", [])
        if not isinstance(listed, list | tuple) or not all(isinstance(x, Mapping) for x in listed):
            raise InputError("move: needs a list of tables; head each with [[move]]")
        limits.SYMBOLS.check(len(listed))
        others = (self.move(number, given) for number, given in enumerate(listed, 1))
        return (*self.steps("up"), *self.steps("down"), *others)

    def measure(
        self, model: Description, key: str, text: object, wanted: str, earlier: Collection[str]
    ) -> Node:
        """An expression in the parameters, in means, and in `earlier` measures."""

        def with_flows(tree: Node) -> Node:
            if tree.operator != "flow":
                return tree.rebuilt(with_flows)
            (name,) = tree.operands
            if named := [move for move in model.moves if move.name == name]:
                return Node("mean", model.flow(named))
            names = [move.name for move in model.moves if move.name]
            raise InputError(f"no move has the name {quoted(name)}{nearest(name, names)}")

        tree = self.tree(key, text, wanted, self.kinds, _IN_A_MEASURE)
        with locating(key):
            for used in tree.names():
                if self.kinds[used] == "measures" and used not in earlier:
                    is_own = key == f"measures.{used}"
                    cause = "is circular" if is_own else "is not an earlier measure"
                    raise InputError(f"{quoted(used)} {cause}")
            for used in (x for x in _outside_means(tree).names() if x in model.coordinates):
                raise InputError(f"{quoted(used)} varies with the state; write mean({used})")
            return with_flows(tree)

    def measures(self, model: Description) -> dict[str, Node]:
        found: dict[str, Node] = {}
        for name, text in self.table("measures").items():
            found[name] = self.measure(model, f"measures.{name}", text, "a number", found)
        return found

    def delays(self, model: Description) -> tuple[Delay, ...]:
        moves = dict.fromkeys(move.name for move in model.moves if move.name)
        number = partial(self.tree, wanted="a number", names=model.parameters)
        return tuple(
            delay_tables.read_delay(name, given, moves, self.condition, number)
            for name, given in self.table("delays").items()
        )

    def texts(self, key: str, check: Callable[[str], object]) -> Mapping[str, str]:
        """A table with a text for some of the model's names."""
        table = by_declared_name(self.table(key), self.kinds)
        self.keyed(key, table, self.kinds, "a name of this model")
        for name, text in table.items():
            with locating(f"{key}.{name}"):
                if not isinstance(text, str):
                    raise InputError("needs text in quotes")
                check(text)
        return table

    def time(self) -> str:
        time = self.given.get("time", "continuous")
        if time not in ("continuous", "discrete"):
            raise InputError(f'time: needs "continuous" or "discrete", not {quoted(time)}')
        return str(time)

    def description(self) -> Description:
        """The whole model."""
        given, parameters = self.given, self.declared("integers", "positive")
        definitions = {name: self.defined(name) for name in self.table("define")}
        mention_lookalike_names(self.kinds)
        values = by_declared_name(self.table("values"), parameters)
        self.keyed("values", values, parameters, "a parameter")
        notations, words = (
            self.texts("notation", notation.checked),
            self.texts("words", _check_words),
        )
        law, lyapunov = given.get("law"), given.get("lyapunov")
        states = self.condition("states", given.get("states"))
        model = Description(
            coordinates=self.declared("coordinates"),
            integers=self.declared("integers"),
            positive=self.declared("positive"),
            functions=self.declared("functions"),
            states=states,
            assume=self.condition("assume", given.get("assume"), parameters),
            moves=self.moves(),
            time=self.time(),
            start=self.by_coordinate(
                "start", self.table("start"), "a whole number", self.declared("integers")
            ),
            law=None if law is None else self.tree("law", law, "a weight", None, _IN_A_LAW),
            values=values,
            definitions=definitions,
            notation=notations,
            words={name: " ".join(text.split()) for name, text in words.items()},
            least=least_values(states, self.declared("coordinates"), self.declared("integers")),
            lyapunov=None if lyapunov is None else self.tree("lyapunov", lyapunov, "a number"),
        )
        for move, keys in zip(model.moves[::-1], given.get("move", [])[::-1]):
            notice_new_values(model, move, keys.get("change", {}))
        return replace(model, delays=self.delays(model), measures=self.measures(model))
