"""The public `Model`, and the questions that it answers."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from qexact.api.ways import PASSAGES, WAYS
from qexact.chains.law import Law
from qexact.display.results import Derivatives, Results
from qexact.display.table import Table, Tabular, label
from qexact.errors import InputError, nearest_or_all, notify, quoted
from qexact.expressions import reading
from qexact.expressions.typography import as_declared, by_declared_name
from qexact.files import about, decoded, read_bytes
from qexact.languages.model_file import FileBuilder, Source, keys_of_text, read_description
from qexact.models.builder import Builder
from qexact.models.instance import Instance
from qexact.models.measures import MeasureKeys, keys_in, of_delays
from qexact.models.parameter_values import varied
from qexact.numbers.scalars import Scalar
from qexact.numbers.values import DIGITS, Value, published, read_digits

if TYPE_CHECKING:  # each loads when it is needed, so that a small queue starts quickly
    from qexact.chains.chain import Chain
    from qexact.chains.space import StateFunction
    from qexact.display.timelines import Passage, Transient
    from qexact.languages.python_function import Moves
    from qexact.queues.wait.waiting_time import Wait

_OF_A_PROGRAM = r'(?m)^[^#\n]*\bendmodule\b|^[ \t]*(?:[cd]tmc|module)\b|"jani-version"\s*:'
_OF_A_MODEL_FILE = r"(?m)^[ \t]*(?:coordinates[ \t]*=|\[queue\][ \t]*$)"
_NO_WAIT = "is about the wait in a queue, which a model file has not"


def named_values(values: Mapping[str, object] | None) -> dict[str, object]:
    """The values under names that are text. A SymPy symbol stands for its name."""
    if not hasattr(values or {}, "items"):
        raise InputError("needs a dict of names and values", "values")
    return {str(name): value for name, value in (values or {}).items()}


def read_threshold(threshold: object) -> Scalar | None:
    """The time T in measures of "within T", if one is given."""
    return None if threshold is None else reading.nonnegative(threshold, "threshold", symbols=True)


def _builder_of_keys(keys: Source) -> Builder:
    if not isinstance(keys, Mapping) or "queue" not in keys:
        return FileBuilder(read_description(keys))
    from qexact.languages.queue_table import QueueTableBuilder

    return QueueTableBuilder(keys)


def builder_of(source: Source | Builder) -> Builder:
    """Read a model from a dict, a model file, or a file in PRISM's language or JANI."""
    if not isinstance(source, str | os.PathLike):
        return source if isinstance(source, Builder) else _builder_of_keys(source)
    with about(source):
        text = decoded(read_bytes(source))
        if not re.search(_OF_A_PROGRAM, text) or re.search(_OF_A_MODEL_FILE, text):
            return _builder_of_keys(keys_of_text(text))
        from qexact.languages.prism.program_builder import ProgramBuilder, read_program

        return ProgramBuilder(read_program(text))


class Model(Instance, Tabular):
    """A Markov model: coordinates, parameters, moves and measures.

    Its chain is made of the states that can be reached from its start.

    Parameters
    ----------
    source : path or dict
        A model file, a dict with the keys of one, or a file in PRISM's language or JANI.
    values : dict, optional
        Values of parameters, in place of the model's defaults. A positive parameter that has no
        value stays a symbol.
    **named
        More values, as keywords. `lambda` is a word of Python's, so it goes in `values`.

    Raises
    ------
    InputError
        If the model cannot be read, or a value does not suit its parameter.

    Examples
    --------
    >>> from qexact import Model
    >>> Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=3).measures()["blocking"]
    4/19
    """

    ways, passages = WAYS, PASSAGES
    name: ClassVar[str] = "A model"
    model = "model"  # its name in JSON: a file's path, or the name of a built-in queue

    def __init__(
        self, source: Source | Builder, values: Mapping[str, object] | None = None, **named: object
    ) -> None:
        if isinstance(source, str | os.PathLike):
            self.model = self.path = os.fspath(source)
        builder, self.settings = builder_of(source), named_values(values) | named
        with self.blaming():
            builder = builder.fitted(self.settings)
            super().__init__(builder, builder.values(self.settings))

    @staticmethod
    def from_function(
        moves: Moves, start: Hashable, measures: Mapping[str, StateFunction | str] | None = None
    ) -> Model:
        """A model over any hashable states, whose moves a Python function gives.

        Parameters
        ----------
        moves : function
            From a state to its moves, each as `(target, rate)` or `(target, rate, name)`.
        start : hashable
            The first state.
        measures : dict, optional
            By name, a function of the state, whose mean is taken, or text in `flow(name)` and
            earlier measures.

        Returns
        -------
        Model

        Raises
        ------
        InputError
            If a measure cannot be read. A bad move is refused when the states are built.

        Examples
        --------
        >>> from qexact import Model
        >>> moves = {"up": [("down", 1)], "down": [("up", 9)]}
        >>> Model.from_function(moves.get, "up").probability("up")
        9/10
        """
        return of_function(moves, start, measures or {})

    def at(self, values: Mapping[str, object] | None = None, **named: object) -> Model:
        """The same model, with these values in place of those that it has.

        The arguments are those of `Model`.

        Examples
        --------
        >>> from qexact import Model
        >>> loss = Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=3)
        >>> loss.at(C=1).measures()["blocking"]
        2/3
        """
        names = self.description.parameters
        old, new = (
            by_declared_name(x, names) for x in (self.settings, named_values(values) | named)
        )
        other = Model(self.builder, old | new)
        other.model, other.path = self.model, self.path
        return other

    def varied(self, name: str) -> Model:
        """The model in which this parameter is a dual number, so that measures are derivatives."""
        if (name := as_declared(name, self.description.positive)) not in self.description.positive:
            listed = ", ".join(self.description.positive) or "none"
            cause = f"{quoted(name)} is not a positive parameter; the model has {listed}"
            raise InputError(cause, "derivative")
        twin = copy(self)
        with self.blaming():
            twin.values = {**self.values, **varied(self.description, self.settings, name)}
        return twin

    def __getstate__(self) -> dict[str, object]:
        """What defines the model, without anything that was computed from it."""
        kept = ("builder", "values", "settings", "model", "path")
        return {name: getattr(self, name) for name in kept}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, _laws={})
        if "builder" not in state:  # release 0028773 stored the description alone
            self.builder = builder_of(vars(self).pop("description"))

    @property
    def parameters(self) -> dict[str, object]:
        """The value of each parameter, but for integers that have none.

        Examples
        --------
        >>> from qexact import Model
        >>> Model("examples/erlang_loss.toml", {"lambda": 0.1}, C=3).parameters
        {'C': 3, 'lambda': 1/10, 'mu': mu}
        """
        integers = self.description.integers
        found = {name: published(value) for name, value in self.values.items()}
        return {name: int(x) if name in integers else x for name, x in found.items()}

    @property
    def title(self) -> str:
        """Its name and its sizes, as results show them."""
        sizes = (f"{x} = {self.values[x]}" for x in self.description.integers if x in self.values)
        return ", ".join([os.path.basename(self.path) if self.path else "The model", *sizes])

    def notes(self) -> list[str]:
        """What a reader of any of its results should be told."""
        if self.description.discrete and self.is_symbolic():
            return ["The symbols are taken to make every chance positive, with sums of at most 1."]
        return []

    def chain(self) -> Chain:
        """The Markov chain on the states that can be reached.

        Examples
        --------
        >>> from qexact import Model
        >>> Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=1).chain().rates()
        {((0,), (1,)): 2, ((1,), (0,)): 1}
        """
        from qexact.chains.chain import Chain

        return Chain.of_space(self.space)

    def own_state(self, state: tuple[object, ...]) -> Hashable:
        """The state that a user means by its coordinates, or by one tuple of them."""
        return self.builder.state(state)

    def probability(self, *state: object, exact: bool | None = None, digits: int = DIGITS) -> Value:
        """The stationary probability of one state.

        Parameters
        ----------
        *state
            Its coordinates, or one tuple of them.
        exact, digits
            As for `measures`.

        Returns
        -------
        Rational, Certified or a SymPy expression

        Raises
        ------
        InputError
            If that is no state that can be reached, or the model is unstable.

        Examples
        --------
        >>> from qexact import Model
        >>> Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=3).probability(0)
        3/19
        """
        own = self.own_state(state)

        def question(law: Law) -> Value:
            if law.is_unreached(own):
                raise InputError(f"{label(own)} is no state that can be reached", "state")
            return law.distribution([own]).values(exact, digits)[own]

        return self.answer(question)

    def distribution(self, *, exact: bool | None = None, digits: int = DIGITS) -> Results:
        """The stationary probability of every state, or of the likeliest of infinitely many.

        Parameters
        ----------
        exact, digits
            As for `measures`.

        Returns
        -------
        mapping
            A probability for each state. It shows itself as a table.

        Raises
        ------
        InputError
            If the model is unstable, or lacks a size.

        Examples
        --------
        >>> from qexact import Model
        >>> dict(Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=2).distribution())
        {(0,): 1/5, (1,): 2/5, (2,): 2/5}
        """

        def question(law: Law) -> Results:
            found = law.distribution(law.listing()).values(exact, digits)
            notes = [*self.notes(), *law.notes(), *law.listing_notes()]
            title, notation = f"Probability P. {self.title}", self.builder.notation
            return Results(
                found, "state", read_digits(digits), title, notes, notation, "probability"
            )

        return self.answer(question)

    def state_columns(
        self, *, exact: bool | None = None, digits: int = DIGITS
    ) -> dict[str, Results]:
        """All that is listed for each state."""
        return {"probability": self.distribution(exact=exact, digits=digits)}

    def offered(self, only: Iterable[str] | None, threshold: Scalar | None = None) -> MeasureKeys:
        """The measures that are asked for, which by default are all."""
        if threshold is not None:
            raise InputError(_NO_WAIT, "threshold")
        names = self.description.measures
        wanted = reading.names(only, names)
        for name in (name for name in wanted if name not in names):
            advice = nearest_or_all(name, names)
            raise InputError(f"the model has no measure {quoted(name)}{advice}", "only")
        return {name: name for name in wanted}

    def offered_in_time(self, only: Iterable[str] | None) -> MeasureKeys:
        """The measures that are asked for at a time. By default they are all without a delay."""
        wanted, steady = self.offered(only), of_delays(self.description.measures)
        for name in (name for name in wanted if name in steady and only is not None):
            raise InputError(f"{name} uses a delay, which only the steady state has", "only")
        return {name: keys for name, keys in wanted.items() if name not in steady}

    def not_smooth(self) -> Mapping[str, str]:
        """The measures that get no derivative, each with the reason."""
        return dict.fromkeys(
            of_delays(self.description.measures), "derivatives of delays are not computed"
        )

    def evaluated(
        self,
        keys: list[str],
        threshold: Scalar | None,
        may_omit: bool,
        exact: bool | None,
        digits: int,
    ) -> tuple[dict[str, Value], list[str]]:
        """The values of these parts of measures, and the notes of the law that gave them."""

        def question(law: Law) -> tuple[dict[str, Value], list[str]]:
            found = self.measured(law, keys).values(exact, digits, keys) if keys else {}
            return {key: law.presented(value) for key, value in found.items()}, law.notes()

        with self.blaming():
            return self.answer(question)

    def measures(
        self,
        threshold: object = None,
        *,
        only: Iterable[str] | None = None,
        exact: bool | None = None,
        digits: int = DIGITS,
    ) -> Results:
        """The model's stationary measures.

        Parameters
        ----------
        threshold : number, optional
            The time T in a built-in queue's measures of "within T".
        only : list of str, optional
            The measures to compute. By default they are all that apply.
        exact : bool, optional
            True asks for fractions and False for decimals. By default the values are fractions
            while those are cheap. A value that is not rational is always a certified decimal.
        digits : int, default 15
            The significant digits of a decimal, all of which are correct.

        Returns
        -------
        mapping
            A value for each measure. It shows itself as a table.

        Raises
        ------
        InputError
            If the model is unstable, lacks a size, or has no such measure.
        UndecidedError
            If neither stability nor instability could be shown, or a digit could not be settled.
        LimitError
            If the work is past a limit.

        Examples
        --------
        >>> from qexact import Model
        >>> loss = Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=3)
        >>> loss.measures(exact=False, digits=20)["blocking"]
        0.21052631578947368421
        """
        within, digits = read_threshold(threshold), read_digits(digits)
        wanted = self.offered(only, within)
        found, notes = self.evaluated(keys_in(wanted), within, only is None, exact, digits)
        values, notes = _by_measure(wanted, found), [*self.notes(), *notes]
        return Results(values, "measure", digits, self.title, notes, self.builder.notation)

    def derivatives(
        self,
        *names: str,
        threshold: object = None,
        only: Iterable[str] | None = None,
        exact: bool | None = None,
        digits: int = DIGITS,
    ) -> Derivatives:
        """The derivatives of the stationary measures by some of the rates.

        Parameters
        ----------
        *names : str
            Positive parameters. A built-in queue's are lambda1, mu1, theta1 and so on.
        threshold, only, exact, digits
            As for `measures`.

        Returns
        -------
        mapping
            For each parameter, a mapping of each measure's derivative by it.

        Raises
        ------
        InputError
            If there is no such parameter, or a measure has a kink or a jump at these values.

        Examples
        --------
        >>> from qexact import Model
        >>> loss = Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=1)
        >>> loss.derivatives("lambda")["lambda"]["blocking"]
        1/9
        """
        within, digits = read_threshold(threshold), read_digits(digits)
        wanted, notes = dict(self.offered(only, within)), []
        twins = {name: self.varied(name) for name in names}
        for measure, reason in self.not_smooth().items():
            if measure in wanted and only is not None:
                raise InputError(f"{measure} has no derivative: {reason}", "only")
            if wanted.pop(measure, None):
                notes.append(f"{measure} is left out: {reason}.")
        if notes and not wanted:  # no table is left to carry them
            notify(" ".join(notes))
        found, notation = {}, self.builder.notation
        for name, twin in twins.items():
            slopes, _ = twin.evaluated(keys_in(wanted), within, only is None, exact, digits)
            values, title = _by_measure(wanted, slopes), f"Derivatives by {name}"
            found[name] = Results(values, "measure", digits, title, notes, notation, "derivative")
        return Derivatives(found)

    def transient(
        self,
        at: object,
        start: object = None,
        *,
        average: bool = False,
        states: bool = False,
        only: Iterable[str] | None = None,
        exact: bool | None = None,
        digits: int = DIGITS,
    ) -> Transient:
        """The measures under the law of the chain at given times.

        Parameters
        ----------
        at : number or list of numbers
            The times, which in discrete time count steps.
        start : state or dict, optional
            The first state, or a probability for each. By default it is the model's own start.
        average : bool
            Whether to take the average law over [0, T] in place of the law at T.
        states : bool
            Whether to give each state's probability too.
        only, exact, digits
            As for `measures`.

        Returns
        -------
        sequence
            For each time, an object with `time`, `measures` and `states`.

        Raises
        ------
        InputError
            If the start is no state, or a rate in continuous time is a symbol.

        Examples
        --------
        >>> from qexact import Model
        >>> loss = Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=1)
        >>> loss.transient(1)[0].measures["blocking"]
        0.633475287754757
        """
        from qexact.models.time_questions import ModelInTime

        names = self.offered_in_time(only)
        with self.blaming():
            questions = ModelInTime(self, self.title, self.notes())
            if questions.may_be_infinite_from(start):
                from qexact.infinite.truncated_transient import transient_on_a_cut

                asked = at, average, states or not names, names, exact, digits
                found = transient_on_a_cut(self, questions.weights(start), *asked, self.title)
            else:
                found = questions.transient(at, start, average, states, names, exact, digits)
        return replace(found, _wording=self.description.wording)

    def passage(
        self,
        until: object = None,
        start: object = None,
        *,
        delay: str | None = None,
        returning: bool = False,
        at: object = (),
        quantiles: object = (),
        reward: object = None,
        states: bool = False,
        visits: bool = False,
        transform: bool = False,
        exact: bool | None = None,
        digits: int = DIGITS,
    ) -> Passage:
        """The time until the chain first stands in a set of states, or a customer's delay.

        Parameters
        ----------
        until : str, function, state or list of states
            The set: a condition in the coordinates and parameters, a function that is true in it,
            or its states.
        start : state or dict, optional
            The first state, or a probability for each. By default it is the model's own start.
        delay : str, optional
            The name of one of the model's delays, in place of `until` and `start`.
        returning : bool
            Whether the chain must move first, so that a start in the set gives the return time.
        at : list of numbers
            Times by which to give the chance of having got there.
        quantiles : list of numbers
            Chances for which to give the least such time.
        reward : str or function, optional
            A rate in each state. The mean of what is gathered at that rate until then is added.
        states : bool
            Whether to add the probability and the mean from every state.
        visits : bool
            Whether to add the mean time, or number of steps, in each state until then.
        transform : bool
            Whether to add the Laplace transform, or in discrete time the generating function.
        exact, digits
            As for `measures`.

        Returns
        -------
        object
            With `probability`, `mean`, `variance`, `mean_if_reached` and `reward`; the mappings
            `within` by time, `quantiles` by share, `states` to (probability, mean), and `visits`
            by state; and `transform` with its `variable`. An infinite mean is None. With sizes left
            out, a model of one coordinate gives formulas, which hold under its `conditions`.

        Raises
        ------
        InputError
            If the set or the start cannot be read.
        UndecidedError
            If infinitely many states come first, and the moments were not shown to be finite.

        Examples
        --------
        >>> from qexact import Model
        >>> Model("examples/erlang_loss.toml", {"lambda": 2}, mu=1, C=2).passage("n == C").mean
        5/4
        """
        from qexact.api.passage_in_general import passage_in_general
        from qexact.chains.passage_questions import Asked
        from qexact.models.time_questions import ModelInTime

        if delay is not None and (until is not None or start is not None or returning):
            raise InputError("a delay has its own start and end, so give neither", "delay")
        if delay is None and until is None:
            raise InputError("needs the set to be reached, or else a delay", "until")
        asked = Asked(at, quantiles, states, visits, transform, exact, digits)
        with self.blaming():
            questions = ModelInTime(self, self.title, self.notes())
            if delay is not None:
                found = questions.delay(delay, reward, asked)
                return replace(found, _wording=self.description.wording, _delay=delay)
            if not returning and (
                general := passage_in_general(self, self.title, until, start, reward, asked)
            ):
                return general
            found = questions.passage(until, start, reward, returning, asked)
        return replace(found, _wording=self.description.wording)

    def wait(self) -> Wait:
        """An admitted customer's time in line, which only a built-in queue has ready."""
        raise InputError(_NO_WAIT, "wait")

    def file(self) -> dict[str, Any]:
        """The keys of a model file that spells the model out, where it has no such file yet."""
        if not self.builder.keys:
            cause = "only the two built-in queues and [queue] can be written as model files"
            raise InputError(cause, "dialect")
        return {**self.builder.keys, "values": dict(self.values)}

    def by_name(self) -> dict[str, Any]:
        """The arguments of `formula` and `verify` that stand for this model, if it has a name."""
        return {}

    def usual_picture(self) -> str:
        """The picture that `solve --plot` draws by default."""
        return "heat"

    def picture_axes(self) -> dict[str, Callable[[tuple[int, ...]], int]]:
        """The axes on which its law is drawn, by their labels, if they are not its coordinates."""
        return {}

    def tables(self) -> list[Table]:
        model = self.description
        notes = [
            f"Coordinates: {', '.join(model.coordinates)}.",
            f"Measures: {', '.join(model.measures) or 'none'}.",
        ]
        rows = [[name, self.parameters.get(name)] for name in model.parameters]
        return [Table(["parameter", "value"], rows, self.title, notes, model.notation)]


def of_function(
    moves: Moves, start: Hashable, measures: Mapping[str, StateFunction | str]
) -> Model:
    """The model of `Model.from_function`. Pickles of release 0028773 call this."""
    from qexact.languages.python_function import FunctionBuilder

    return Model(FunctionBuilder(moves, start, measures))


def _by_measure(wanted: MeasureKeys, found: Mapping[str, Value]) -> dict[str, Value | list[Value]]:
    """The values of the measures whose parts were found, with a list where one is by class."""
    return {
        name: found[keys] if isinstance(keys, str) else [found[key] for key in keys]
        for name, keys in wanted.items()
        if not isinstance(keys, str) or keys in found
    }
