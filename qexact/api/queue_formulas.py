"""From a question about a queue to its formula: the choice of route."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import partial

import sympy

from qexact import limits
from qexact.api.catalogue import ModelName, own_model, queue_class
from qexact.api.hypergeometric_queue import HypergeometricQueue
from qexact.api.queue_template import QueueTemplate, read_template
from qexact.errors import InputError, LimitError, QexactError, quoted
from qexact.expressions import reading
from qexact.formulas.abbreviations import P
from qexact.formulas.deadline import within
from qexact.formulas.facts import Facts
from qexact.formulas.presentation import presented
from qexact.formulas.queue_sums import ClosedForms, d
from qexact.formulas.result import Formula
from qexact.formulas.series import Summer
from qexact.formulas.short_forms import length
from qexact.formulas.spot_checks import PLACES, Estimate, Point, check
from qexact.formulas.substitution import Condition, Definition, Expression, to_sympy
from qexact.methods import Citation, GaveUp, cite
from qexact.models.description import State
from qexact.numbers.rational_functions import all_names
from qexact.numbers.scalars import Scalar, is_symbolic
from qexact.numbers.values import Certified, Value
from qexact.queues.birth_death import require_stable
from qexact.queues.occupancy import MEASURES, STATE_DELAY, keys_of
from qexact.queues.parameters import read_state
from qexact.queues.shortcuts import QueueLaw

CLOSED_FORMS = Citation("the queue's closed forms", "qexact's own; see docs/theory.md")
_TERMS_WORTH_FACTORING = 400
_SECONDS_TO_CLOSE = 10
_LONGEST_CHECKED = 1000  # operations
_OF_THE_QUEUE = (*MEASURES, "wait_distribution")


def formula(
    what: str,
    *state: object,
    arrival: object = None,
    service: object = None,
    servers: object = None,
    capacity: object = None,
    reneging: object = None,
    model: ModelName = "hypergeometric",
    threshold: object = None,
    classes: object = None,
    values: Mapping[str, object] | None = None,
) -> Formula:
    """Derive a formula for a stationary probability or a measure.

    A rate or a size that is left out stays a symbol.

    Parameters
    ----------
    what : str
        "P" for the law, "balance" for its equations, or the name of a measure. A built-in queue
        also has "d", the state delay, and "wait_distribution".
    *state
        The coordinates of one state, for "P" or "d".
    arrival, service, servers, capacity, reneging : optional
        As for `HypergeometricQueue`.
    model : str, path, dict or Model
        "hypergeometric" or "fcfs", or else a model of your own.
    threshold : number or symbol, optional
        The time T in a built-in queue's measures of "within T".
    classes : int, default 2
        The number of classes, where no rates give it.
    values : dict, optional
        Values for a model of your own. Its defaults hold, and `{"N": "N"}` frees one.

    Returns
    -------
    Formula

    Raises
    ------
    InputError
        If there is no such measure, or the model needs sizes that were left out.
    UndecidedError
        If a law was needed and none was proved, or the time ran out.

    Examples
    --------
    >>> from qexact import formula
    >>> blocking = formula("blocking", model="examples/erlang_loss.toml")
    >>> blocking(C=3, lambda_=2, mu=1)
    4/19
    """
    given = {"arrival": arrival, "service": service, "reneging": reneging, "classes": classes}
    given |= {"servers": servers, "capacity": capacity, "threshold": threshold}
    own = own_model(model, values, **given)
    if own and (arguments := own.by_name()):
        return formula(what, *state, **arguments)
    if own:
        from qexact.api.model_formulas import formula_of

        return formula_of(own, what, state)
    return _of_a_queue(what, state, str(model), **given)


def _of_a_queue(
    what: str,
    state: tuple[object, ...],
    model: str,
    *,
    arrival: object,
    service: object,
    reneging: object,
    classes: object,
    servers: object,
    capacity: object,
    threshold: object,
) -> Formula:
    """The formula for a built-in queue, with the name of its model."""
    if what not in ("P", "d", "balance", *_OF_THE_QUEUE):
        raise InputError(
            f"there is no formula for {quoted(what)}; ask for P, d, balance, "
            f"{', '.join(_OF_THE_QUEUE)}"
        )
    if state and what in _OF_THE_QUEUE:
        raise InputError(f"{what} is a measure of the whole queue, and takes no state")
    if len(state) == 1 and isinstance(state[0], tuple | list):
        state = tuple(state[0])
    if state and classes is None and arrival is None and service is None:
        classes = max(len(state) - queue_class(model).kind.in_line_coordinates, 1)
    outline = read_template(
        model,
        classes,
        arrival,
        service,
        reneging,
        servers,
        capacity,
        with_reneging=what == "abandonment",
    )
    uses_time = what in ("service_level", "state_delay_qos", "wait_distribution")
    time = reading.nonnegative(
        ("t" if threshold is None else threshold) if uses_time else 0, "threshold", symbols=True
    )
    if uses_time and threshold is None and "t" in all_names(outline.queue.given.rates):
        raise InputError("a rate has the name t, so the time needs another", "threshold")
    derivation = _Derivation(outline, time)
    found = derivation.formula(what, derivation.state(state))
    title = f"Model: {queue_class(model).name}."
    return found.of_model(model, title, positive=derivation.forms.positive())


def _exactly(value: Value) -> Expression:
    """The value in SymPy. One that has only certified digits is refused."""
    if isinstance(value, Certified):
        raise InputError(
            "with no bound on the line, this has no formula; solve gives its certified value",
            "capacity",
        )
    return sympy.S(value)


class _Derivation:
    """The choice of route for one queue, whose blanks are symbols."""

    def __init__(self, outline: QueueTemplate, time: Scalar) -> None:
        self.outline, self.time = outline, time
        self.queue, self.q = outline.queue, outline.queue.given
        self.forms = ClosedForms(outline, time)
        self.counts_classes = not self.queue.kind.in_line_coordinates
        self.has_no_line = outline.is_sized and self.q.capacity == self.q.servers

    def formula(self, what: str, counts: State) -> Formula:
        """The formula with its domain, tidied and checked where that is of use."""
        forms, lines = self.forms, self._lines(what, counts)
        is_list = what.endswith("_by_class") or len(lines) > 1
        state = () if what in _OF_THE_QUEUE or is_list else counts or forms.any_state
        domain = forms.domain(state, with_capacity=what != "d")
        letters = forms.letters.definitions
        found = Formula(what, lines, letters, [], is_list, _conditions=domain)
        if letters:
            cite(CLOSED_FORMS)
        if what == "balance" or not (letters or self._is_unbounded or what == "d"):
            return found
        if not is_list and what not in ("d", *STATE_DELAY) and self._is_worth_closing:
            with suppress(GaveUp, LimitError), within(_SECONDS_TO_CLOSE):
                closed = self._closed(what, *lines[0], domain)
                # Programs have always had the paper's sums from `expression`, with no cases.
                found = closed.standing_for(found) if self._is_the_papers else closed
        if sum(length(x) for _, x in found.printed()) <= _LONGEST_CHECKED:
            given = (*forms.arrival, *forms.reneging, *forms.positive(), forms.t, *state)
            symbols = [*sympy.Tuple(*given).free_symbols]
            for k, value in enumerate(found.spelled_out()):
                solve = partial(self._solved, what, state, k)
                check(
                    [value] if is_list else [found.expression, value],
                    found.conditions,
                    solve,
                    symbols,
                )
        return found

    def _lines(self, what: str, counts: State) -> list[Definition]:
        """The left side of each line, or None for an equation, and what it equals."""
        if what == "balance":
            return [(None, equation) for equation in self.balance(counts)]
        if what not in _OF_THE_QUEUE:
            function, value = (P, self.probability) if what == "P" else (d, self.delay)
            return [(function(*(counts or self.forms.any_state)), value(counts))]
        if isinstance(values := self.measure(what), list):
            stem = what.removesuffix("_by_class")
            return [(sympy.Symbol(f"{stem}{k}"), x) for k, x in enumerate(values, 1)]
        return [(sympy.Symbol(what), values)]

    @property
    def _is_unbounded(self) -> bool:
        return self.outline.has_capacity and self.q.capacity is None

    @property
    def _is_worth_closing(self) -> bool:
        """Whether its sums are to be closed. At a given size they are written out."""
        return self._is_unbounded or not self.outline.is_sized

    @property
    def _is_the_papers(self) -> bool:
        return self.q.classes > 1 and not (self.outline.has_servers or self.outline.has_capacity)

    def _closed(
        self, name: str, left: Expression, value: Expression, domain: list[Condition]
    ) -> Formula:
        """The formula with its sums closed, in the letters that make it shortest."""
        load, summer = self.forms.load, Summer()
        letters, plain = copy(self.forms.letters), to_sympy(self.q.load)
        lettered = [x.xreplace({plain: load}) if isinstance(x, sympy.Lt) else x for x in domain]
        facts = Facts(lettered)
        letters.definitions = {x: summer.closed(y, facts) for x, y in letters.definitions.items()}
        found = presented(name, left, summer.closed(value, facts), letters, lettered)
        return found if len(found.printed()) > 1 else replace(found, _conditions=domain)

    def _solved(
        self, what: str, state: Sequence[Expression], line: int, point: Point
    ) -> Estimate | None:
        """What the queue's own solver gives at a point, for one line of the formula."""
        forms = self.forms

        def at(value: Expression) -> Expression:
            value = sympy.S(value)
            return value.xreplace({x: sympy.S(point[x.name]) for x in value.free_symbols})

        arrival, service, reneging = (
            list(map(at, x)) for x in (forms.arrival, forms.service, forms.reneging)
        )
        servers, counts = int(at(forms.servers)), [int(at(x)) for x in state]
        capacity = "inf" if self._is_unbounded else at(forms.capacity)
        capacity = max(sum(counts), servers) if what == "d" else capacity
        if len(counts) == 1 and not self.counts_classes:  # those in service, and those in line
            counts = [min(counts[0], servers), max(counts[0] - servers, 0)]
        reneges = any(reneging) or what == "abandonment"
        try:
            queue = type(self.queue)(
                arrival, service, servers, capacity, reneging if reneges else None
            )
            if what == "P":
                value = queue.probability(*counts, digits=PLACES)
            elif what == "d":
                delays = HypergeometricQueue(arrival, service, servers, capacity)
                value = delays.state_delay(*counts, digits=PLACES)
            elif what == "wait_distribution":
                value = queue.wait().cdf(at(forms.t), digits=PLACES)
            else:
                value = queue.measures(at(forms.t), only=[what], digits=PLACES)[what]
        except QexactError:
            return None
        return Estimate.of(value[line] if isinstance(value, list) else value)

    def state(self, state: tuple[object, ...]) -> State:
        """The user's state as counts, which are none if no state was given."""
        if not state:
            return ()
        q = self.q
        capacity = q.capacity if self.outline.has_capacity else None
        if self.counts_classes:
            return read_state(state, q.classes, capacity)
        if not self.outline.has_servers:
            raise InputError("which FCFS states exist depends on the servers", "servers")
        return type(self.queue)(q.arrival, q.service, q.servers, capacity or "inf").own_state(state)

    def has_product_form(self, of_states: bool = False) -> bool:
        return self.has_no_line or self.queue.rules.has_product_form(of_states)

    def require_size(self) -> None:
        """Refuse a formula that has no general form, unless both sizes are given."""
        for name, given in (
            ("servers", self.outline.has_servers),
            ("capacity", self.outline.has_capacity),
        ):
            if not given:
                raise InputError(
                    "this formula has no general form, so it needs the servers and the capacity",
                    name,
                )

    @property
    def is_all_numbers(self) -> bool:
        if not self.outline.is_sized or self.q.symbolic:
            return False
        law = self.queue.law
        return isinstance(law, QueueLaw) and law.solution.is_rational

    def factored(self, value: Expression) -> Expression:
        """The value in lowest terms if it is short. A long one reads better as it was built."""
        if (
            not self.outline.is_sized
            or value.has(sympy.Sum)
            or len(list(sympy.preorder_traversal(value))) > _TERMS_WORTH_FACTORING
        ):
            return value
        return to_sympy(reading.scalar(value))

    def probability(self, state: State) -> Expression:
        """The probability of the state, or of any state if it is empty."""
        if not self.has_product_form(of_states=True) or (state and self.is_all_numbers):
            self.require_size()
            if not state:
                raise InputError("without the product form, P has a formula only for a given state")
            return _exactly(self.queue.probability(state, exact=True))
        state = state and self.queue.rules.with_counts(state)
        limits.TERMS.check(sum(state))
        self.require_stable()
        return self.forms.probability(*(map(sympy.S, state) if state else self.forms.any_state))

    def require_stable(self) -> None:
        if self.outline.is_sized and self.q.capacity is None and not self.q.impatience:
            require_stable(self.q.load, self.q.servers)

    def delay(self, state: State) -> Expression:
        """The state delay d of the state, or of any state if it is empty."""
        if (not self.counts_classes and self.q.classes > 1) or any(self.q.reneging):
            raise InputError("d belongs to the model hypergeometric, without reneging")
        state = state and self.queue.rules.with_counts(state)
        return self.forms.delay(*(map(sympy.S, state) if state else self.forms.any_state))

    def balance(self, state: State) -> list[Expression]:
        """The balance equation of the state, or else those of all states."""
        is_finite = self.outline.is_sized and self.q.capacity is not None
        if self.counts_classes and (state or not is_finite):
            return [
                self.forms.balance(list(map(sympy.S, state)) if state else self.forms.any_state)
            ]
        self.require_size()
        limits.TERMS.check(self.queue.rules.size * (2 * self.q.classes + 1))
        chain = self.queue.chain()
        if state and state not in chain.states:
            raise InputError("that state cannot be reached", "state")
        return [
            equation
            for x, equation in zip(chain.states, chain.balance_equations())
            if state in ((), x)
        ]

    def measure(self, name: str) -> Expression:
        """The value of a measure, or a list of values for one that is given by class."""
        is_wait = name in ("service_level", "wait_distribution")
        if reason := self.queue.why_not("service_level" if is_wait else name):
            raise InputError(reason)
        if is_wait:
            if self.outline.is_sized or self.q.merged.classes > 1 or any(self.q.reneging):
                self.require_size()
                return self.queue.wait().closed_form(self.time, served=name == "service_level")
            return self.forms.service_level()
        has_form = name in STATE_DELAY or self.has_product_form()
        if not has_form or (self.is_all_numbers and not is_symbolic([self.time])):
            self.require_size()
            value = self.queue.measures(self.time, only=[name], exact=True)[name]
            return list(map(_exactly, value)) if isinstance(value, list) else _exactly(value)
        if name in STATE_DELAY:
            return self.forms.state_delay_measure(name)
        self.require_stable()
        averages = self.forms.averages()
        if name in averages:
            return self.factored(averages[name])
        return [self.factored(averages[key]) for key in keys_of(name, self.q.classes)]
