"""A model in JANI: its variables, its automata and their synchronisations."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import groupby, product
from typing import NamedTuple

from qexact import limits
from qexact.errors import InputError, locating, quoted, unquoted
from qexact.languages.prism.jani_syntax import JaniScope, Json, loaded, well_formed
from qexact.languages.prism.operators import Typed, node
from qexact.languages.prism.program import Program, Reward, Variable, refuse_type
from qexact.languages.prism.syntax import TRUE, Syntax, integer, syntax
from qexact.models.composition import Action, Command
from qexact.models.description import Move

_TIMES = {"ctmc": "continuous", "dtmc": "discrete"}
_OF_AN_EDGE = ("location", "action", "rate", "guard", "destinations", "assignments", "comment")
_TYPES = {"bool": "bool", "int": "int", "real": "double"}


class _Assignment(NamedTuple):
    """Assignments are made in the order of their levels, and those of one level all at once."""

    level: int
    name: str
    value: Syntax


class _Destination(NamedTuple):
    probability: Syntax
    assignments: list[_Assignment]


class _Edge(NamedTuple):
    key: str
    action: str | None
    guard: Syntax  # which includes the location
    rate: Syntax
    destinations: list[_Destination]


class _Earning(NamedTuple):
    """A command, and for each of its moves, the values that it gives to transient variables."""

    command: Command
    values: list[dict[str, Typed]]

    def weighted(self, name: str) -> Command:
        """The command with each rate multiplied by what its move gives to this variable."""
        moves = (
            replace(move, rate=node("*", move.rate, values[name].number))
            for move, values in zip(self.command.moves, self.values)
            if name in values
        )
        return replace(self.command, moves=tuple(moves))


def _named(scope: JaniScope, given: Json) -> str:
    """The model's name for a variable that is declared or assigned."""
    if not isinstance(given, str):
        raise InputError("arrays are not supported, and a variable needs a name")
    return str(scope.read(given).operands[0])


def _type(declared: Json) -> str:
    if isinstance(declared, dict):
        declared = declared["base" if declared["kind"] == "bounded" else "kind"]
    if declared not in _TYPES:
        raise InputError(f"the type {quoted(declared)} is not supported")
    return _TYPES[declared]


def _assignments(edge: Json, destination: Json) -> list[Json]:
    """Storm writes those that all destinations share on the edge itself."""
    return [*edge.get("assignments", []), *destination.get("assignments", [])]


def _assigned_in(automata: Sequence[Json]) -> set[str]:
    edges = (edge for automaton in automata for edge in automaton["edges"])
    names = [x["ref"] for y in edges for each in y["destinations"] for x in _assignments(y, each)]
    return {name for name in names if isinstance(name, str)}


def _together(edges: Sequence[_Edge]) -> _Edge:
    """Synchronised edges as one."""
    destinations = [
        _Destination(
            syntax("*", *(x.probability for x in parts)), [y for x in parts for y in x.assignments]
        )
        for parts in product(*(edge.destinations for edge in edges))
    ]
    key = " with ".join(edge.key for edge in edges)
    guards, rates = (edge.guard for edge in edges), (edge.rate for edge in edges)
    return _Edge(key, None, syntax("and", *guards), syntax("*", *rates), destinations)


class JaniProgram(Program):
    """The reader of JANI. A transient variable is a label or a reward.

    A local variable x of the automaton a is named a_x. One that no edge changes is a formula.
    """

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._transient: dict[str, Syntax] = {}  # the initial value of each
        with well_formed():
            model = loaded(text)
            self.time = _TIMES.get(model["type"]) or refuse_type(unquoted(model["type"]))
            self.scope, self.properties = JaniScope().within(model, {}), model.get("properties", [])
            for constant in model.get("constants", []):
                self.names.constants[self.names.new(constant["name"])] = _type(constant["type"])
                if "value" in constant:
                    self.names.trees[constant["name"]] = self.scope.read(constant["value"])
            automata = dict(_elements(model))
            self._declare(model, self.scope, _assigned_in(list(automata.values())))
            self.rewards = [name for name in self._transient if f'"{name}"' not in self.names]
            self._edges = [self._automaton(name, each) for name, each in automata.items()]
            self._synchronised = list(self._synchronisations(model["system"]))

    def _unused(self, name: str, others: Sequence[str] = ()) -> str:
        while name in self.names or name in others:
            name += "_"
        return name

    def _declare(self, owner: Json, scope: JaniScope, assigned: set[str]) -> None:
        if "restrict-initial" in owner:
            condition = scope.read(owner["restrict-initial"]["exp"])
            self.restrictions.append(("restrict-initial", condition))
        for variable in owner.get("variables", []):
            given, declared = variable["name"], variable["type"]
            name, kind = self.names.new(_named(scope, given)), _type(declared)
            bounds = declared if isinstance(declared, dict) else {}
            keys = (bounds, "lower-bound"), (bounds, "upper-bound"), (variable, "initial-value")
            lower, upper, first = (scope.read(x[key]) if key in x else None for x, key in keys)
            if variable.get("transient"):
                self.names.trees[name] = self._transient[name] = scope.read(
                    variable["initial-value"]
                )
                if kind == "bool":
                    self.names.trees[f'"{name}"'] = syntax("name", name)
            elif first and given not in assigned:
                self.names.trees[name] = first
            elif kind == "double":
                raise InputError(f"the real variable {given} is not supported")
            else:
                self.names.variables[name] = kind
                self.variables[name] = Variable(f"the variable {given}", lower, upper, first)

    def _automaton(self, name: str, automaton: Json) -> list[_Edge]:
        local: dict[str, str] = {}
        for variable in automaton.get("variables", []):
            local[variable["name"]] = self._unused(f"{name}_{variable['name']}", [*local.values()])
        scope = self.scope.within(automaton, {x: syntax("name", y) for x, y in local.items()})
        with locating(place := f"automaton {quoted(name)}"):
            self._declare(automaton, scope, _assigned_in([automaton]))
            locations = self._locations(name, automaton, scope)
        edges = []
        for number, edge in enumerate(automaton["edges"], 1):
            with locating(key := f"{place}, edge {number}"), well_formed():
                edges.append(self._edge(key, edge, scope, locations))
        return edges

    def _locations(self, name: str, automaton: Json, scope: JaniScope) -> "_Locations":
        """Declare the variable of an automaton's location, and the values that those give."""
        found = _Locations(
            self._unused(f"_loc_{name}"), [x["name"] for x in automaton["locations"]]
        )
        if len(firsts := automaton["initial-locations"]) != 1:
            raise InputError(f"it has {len(firsts)} initial locations; several are not supported")
        first, last = found.number(firsts[0]), integer(len(found.names) - 1)
        if len(found.names) > 1:
            self.names.variables[found.variable] = "int"
            self.variables[found.variable] = Variable(f"automaton {name}", integer(0), last, first)
            self.locations[found.variable] = name, found.names
        tables: dict[str, list[Syntax]] = defaultdict(list)
        for location in automaton["locations"]:
            if "time-progress" in location:
                raise InputError("time-progress is not supported")
            for x in location.get("transient-values", []):
                if (variable := _named(scope, x["ref"])) not in self._transient:
                    raise InputError(f"a location sets {quoted(x['ref'])}, which is not transient")
                tables[variable] += [found.is_at(location["name"]), scope.read(x["value"])]
        for variable, table in tables.items():
            self.names.trees[variable] = syntax("if", *table, self.names.trees[variable])
        return found

    def _edge(self, key: str, edge: Json, scope: JaniScope, locations: "_Locations") -> _Edge:
        def part(owner: Json, name: str, usual: Syntax) -> Syntax:
            return scope.read(owner[name]["exp"]) if name in owner else usual

        for word in (x for x in edge if x not in _OF_AN_EDGE and not x.startswith("x-")):
            raise InputError(f"{quoted(word)} is not supported")
        if not edge["destinations"]:
            raise InputError("it has no destination")
        if "rate" in edge and self.time == "discrete":
            raise InputError("it has a rate, but time is discrete")
        if "rate" not in edge and "action" not in edge and self.time == "continuous":
            raise InputError("it needs a rate")
        destinations = []
        for destination in edge["destinations"]:
            assignments = [
                _Assignment(x.get("index", 0), _named(scope, x["ref"]), scope.read(x["value"]))
                for x in _assignments(edge, destination)
            ]
            target = locations.number(destination["location"])
            if destination["location"] != edge["location"]:
                last = max((x.level for x in assignments), default=0)
                assignments.append(_Assignment(last, locations.variable, target))
            destinations.append(
                _Destination(part(destination, "probability", integer(1)), assignments)
            )
        guard = syntax("and", locations.is_at(edge["location"]), part(edge, "guard", TRUE))
        return _Edge(key, edge.get("action"), guard, part(edge, "rate", integer(1)), destinations)

    def _synchronisations(self, system: Json) -> Iterator[tuple[str | None, list[list[_Edge]]]]:
        """Each action's name, and the edges of each automaton that takes part in it.

        An edge with an action is taken only in a synchronisation, unless the system is one
        automaton and names none.
        """
        is_lone = len(self._edges) == 1 and "syncs" not in system
        for edges in self._edges:
            yield from ((x.action, [[x]]) for x in edges if x.action is None or is_lone)
        for sync in system.get("syncs", []):
            if len(actions := sync["synchronise"]) != len(self._edges) or not any(actions):
                raise InputError("a synchronisation needs an action or null for each automaton")
            pairs = ((action, edges) for action, edges in zip(actions, self._edges) if action)
            modules = [[x for x in edges if x.action == action] for action, edges in pairs]
            assignments = (y for edges in modules for x in edges for y in x.destinations)
            if len({x.level for each in assignments for x in each.assignments}) > 1:
                modules = [_interleaved(modules)]  # since one may read what another has assigned
            yield sync.get("result") or next(filter(None, actions)), modules

    def _values(self, assignments: Sequence[_Assignment]) -> dict[str, Typed]:
        """The last value of each variable that is assigned, in terms of the state before."""
        values: dict[str, Typed] = {}
        for _, level in groupby(sorted(assignments, key=lambda x: x.level), lambda x: x.level):
            made: dict[str, Typed] = {}
            for _, name, value in level:
                if name not in self.variables and name not in self._transient:
                    raise InputError(f"it assigns {quoted(name)}, which is no variable")
                if name in made:
                    raise InputError(f"it assigns {name} twice at one index")
                made[name] = self.names.resolved(value, scope=values)
            values |= made
        return values

    def _earning(self, edge: _Edge) -> _Earning:
        moves: list[Move] = []
        with locating(edge.key):
            guard, rate = self.names.condition(edge.guard), self.names.quantity(edge.rate)
            chances = [self.names.quantity(x.probability) for x in edge.destinations]
            values = [self._values(x.assignments) for x in edge.destinations]
            for number, (chance, given) in enumerate(zip(chances, values), 1):
                key = f"{edge.key}, destination {number}" if len(chances) > 1 else edge.key
                lasting = {name: x for name, x in given.items() if name in self.variables}
                moves.append(self.move(key, guard, node("*", rate, chance), lasting))
        return _Earning(Command(edge.key, guard, tuple(moves), node("+", *chances)), values)

    @cached_property
    def _earnings(self) -> list[tuple[str | None, list[list[_Earning]]]]:
        return [
            (name, [list(map(self._earning, edges)) for edges in modules])
            for name, modules in self._synchronised
        ]

    def is_constant(self, written: Syntax) -> bool:
        """Whether an expression names only constants."""
        if written.operator == "name":
            return written.operands[0] in self.names.constants
        return all(self.is_constant(x) for x in written.operands if isinstance(x, Syntax))

    def actions(self) -> Iterator[Action]:
        for name, modules in self._earnings:
            yield Action(name, tuple(tuple(x.command for x in module) for module in modules))

    def reward(self, number: int) -> Reward:
        name, weighted = self.rewards[number], []
        for action, (_, modules) in zip(self.actions(), self._earnings):
            for k, module in enumerate(modules):
                if any(name in values for x in module for values in x.values):
                    own = tuple(x.weighted(name) for x in module)
                    weighted.append(
                        Action(None, (*action.modules[:k], own, *action.modules[k + 1 :]))
                    )
        state = self.names.quantity(syntax("name", name))
        if not weighted:
            return Reward(state)
        if self.names.number(self._transient[name]):
            raise InputError(f"{name} is a reward on edges, so its initial value must be 0")
        return Reward(state, self.composition.rate(weighted))


class _Locations(NamedTuple):
    """An automaton's locations, and the variable that has the number of the present one."""

    variable: str
    names: list[str]

    def number(self, name: str) -> Syntax:
        if name not in self.names:
            raise InputError(f"there is no location {quoted(name)}")
        return integer(self.names.index(name))

    def is_at(self, name: str) -> Syntax:
        number = self.number(name)
        return syntax("==", syntax("name", self.variable), number) if self.names[1:] else TRUE


def _elements(model: Json) -> Iterator[tuple[str, Json]]:
    """Each automaton of the system under a name of its own, since one may run several times."""
    automata, uses = {x["name"]: x for x in model["automata"]}, Counter[str]()
    for element in model["system"]["elements"]:
        if element.get("input-enable"):
            raise InputError("input-enable is not supported")
        uses[name := element["automaton"]] += 1
        own = name if uses[name] == 1 else f"{name}_copy{uses[name]}"
        while own != name and own in automata:
            own += "_"
        yield own, automata[name]


def _interleaved(modules: Sequence[Sequence[_Edge]]) -> list[_Edge]:
    """The edges of one automaton that does what these do together."""
    count = 1
    for edges in modules:
        limits.SINGLE_MOVES.check(count := count * sum(len(x.destinations) for x in edges))
    return list(map(_together, product(*modules)))
