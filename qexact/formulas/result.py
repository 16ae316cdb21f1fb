"""A formula with its abbreviations, as SymPy, text, LaTeX or Python."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import sympy

from qexact.display import escape, printers, python
from qexact.display.notation import Notation
from qexact.errors import InputError, notify, quoted
from qexact.expressions import reading
from qexact.expressions.typography import as_declared, stem_and_index
from qexact.formulas.abbreviations import (
    Abbreviations,
    Meanings,
    P,
    meanings,
    without_letters,
)
from qexact.formulas.differentiation import derivative
from qexact.formulas.facts import Facts
from qexact.formulas.inequalities import projected
from qexact.formulas.layout import Layout
from qexact.formulas.named_roots import with_letters_for_roots
from qexact.formulas.short_forms import length
from qexact.formulas.spot_checks import check, difference_quotient
from qexact.formulas.substitution import Condition, Definition, Expression, evaluated, to_sympy
from qexact.numbers.values import Value, published

_LINES_CHECKED, _LONGEST_CHECKED = 10, 1000  # of a derivative; the second is in operations


@dataclass(frozen=True, repr=False)
class Formula:
    """A formula, with the conditions under which it holds.

    It is what `formula` returns. Its text and LaTeX abbreviate, and `expression` is in the
    parameters alone. Every form has the same domain: the text, the LaTeX and `conditions` state it,
    and the call, `subs`, `diff` and the Python function refuse values outside it.

    Attributes
    ----------
    model : str
        The name of the queue, or the file of the model, that it describes.
    title : str
        A sentence that says so.

    Examples
    --------
    >>> import qexact
    >>> wait = qexact.formula("mean_wait", classes=1, servers=1, capacity="inf")
    >>> wait.conditions
    [lambda1/mu1 < 1]
    >>> wait(lambda1=2, mu1=3)
    2/3
    """

    _name: str
    _lines: list[Definition]  # a left side, or None for an equation, and what it equals
    _definitions: dict[Expression, Expression]  # each may use those before it
    _domain: list[Condition]  # relations that it must satisfy; an equation is a value that was set
    _is_list: bool = False
    # Released pickles lack the rest, and take these defaults.
    _notation: Notation | None = None
    model: str | None = None  # a queue's name, or a model's file
    title: str = ""  # a sentence that says which model that is
    _conditions: Sequence[Condition] = ()  # more of them, which may use letters; a symbol is words
    _vocabulary: Sequence[Expression] = ()  # a model's symbols and functions, used or not
    _coordinates: Sequence[Expression] = ()  # which choose a line, where each state has one
    _positive: Sequence[Expression] = ()  # values that must be above 0, which goes without saying
    _signed: Sequence[str] = ()  # the coordinates that may be negative
    _expression: Expression | None = None  # the line in a short form that has no letters
    _smooth: Expression | None = None  # the line in sums that hold at its special values too

    def of_model(
        self,
        model: str,
        title: str,
        notation: Notation | None = None,
        vocabulary: Sequence[Expression] = (),
        settings: Sequence[Condition] = (),
        positive: Sequence[Expression] = (),
        signed: Sequence[str] = (),
    ) -> Formula:
        """The formula with the model that it describes.

        `settings` equate symbols with the values that were put in. The values in `positive` must be
        above 0, and only the integers in `signed` may be below it.
        """
        named = replace(self, model=model, title=title, _notation=notation, _vocabulary=vocabulary)
        named = replace(named, _positive=positive, _signed=signed)
        return replace(named, _domain=list(settings), _conditions=self._stated())

    def provided(self, conditions: Sequence[Condition]) -> Formula:
        """The formula with those of these conditions too that its own do not imply."""
        known = Facts(self._provisos())
        if conditions and known.given(*conditions).are_contradictory:
            stated = " and ".join(map(_in_text, conditions))
            raise InputError(f"no values that are allowed make it a chain, which needs {stated}")
        more = [x for x in conditions if x.is_Symbol or not known.shows(x)]
        return replace(self, _conditions=[*self._conditions, *more])

    def standing_for(self, other: Formula) -> Formula:
        """This way to print another formula, which gives it its expression and its conditions."""
        ratios = {value: x for x, value in self._definitions.items() if x.is_Symbol}
        conditions = [x.xreplace(ratios) for x in other._provisos()]
        return replace(self, _expression=other.expression, _conditions=conditions)

    def smooth_with(self, definitions: Mapping[Expression, Expression]) -> Formula:
        """The formula, which is to be differentiated with these other meanings of its letters."""
        return replace(self, _smooth=without_letters(self._lines[0][1], *meanings(definitions)))

    def written_out(self) -> Formula:
        """The formula with each term of the sums and products whose limits are numbers."""
        return replace(
            self,
            _lines=[(left, evaluated(value, {})) for left, value in self._lines],
            _definitions={x: evaluated(value, {}) for x, value in self._definitions.items()},
            _expression=None,
            _smooth=None,
        )

    @cached_property
    def _meanings(self) -> Meanings:
        return meanings(self._definitions)

    def spelled_out(self) -> list[Expression]:
        """Each line as it is printed, with what each letter stands for in the letter's place."""
        return [without_letters(value, *self._meanings) for _, value in self._lines]

    @cached_property
    def expression(self) -> Expression:
        """The formula in SymPy. A measure by class, or all balance equations, are a list.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> wait.expression
        lambda1/(mu1*(-lambda1 + mu1))
        """
        if self._expression is not None:
            return self._expression
        return self.spelled_out() if self._is_list else self.spelled_out()[0]

    @property
    def conditions(self) -> list[Condition | str]:
        """What the formula rests on: SymPy relations, and text for what is no relation.

        It goes without saying that rates and sizes are positive, and that counts are whole.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> wait.conditions
        [lambda1/mu1 < 1]
        """
        return [x.name if x.is_Symbol else x for x in self._provisos()]

    def _stated(self) -> list[Condition]:
        """The conditions that do not go without saying, in the formula's letters."""

        def is_plain(x: Condition) -> bool:
            if not x.is_Relational:
                return x is sympy.true
            is_count = isinstance(x, sympy.Le | sympy.Ge) and x.lts == 0 and x.gts.is_Symbol
            return (is_count and x.gts.name not in self._signed) or x.func(*x.args) is sympy.true

        found = [*(x for x in self._domain if not x.is_Equality), *self._conditions]
        found += [x > 0 for x in self._positive if not x.is_Symbol]
        return [x for x in dict.fromkeys(found) if not is_plain(x)]

    def _provisos(self) -> list[Condition]:
        return [without_letters(x, *self._meanings) for x in self._stated()]

    def _relations(self) -> list[Condition]:
        """Every relation that values must satisfy, whether it is stated or not."""
        signs = (sympy.Gt(x, 0, evaluate=False) for x in self._positive)
        found = (*signs, *self._domain, *self._provisos())
        return [x for x in dict.fromkeys(found) if not x.is_Symbol]

    def _used(self) -> list[Definition]:
        """The definitions that are needed, each before those that it uses."""
        values = (*(value for _, value in self._lines), *self._conditions)
        needed = {atom for value in values for atom in _letters(value)}
        used = []
        for letter, value in reversed(self._definitions.items()):
            if letter in needed or (letter.free_symbols and letter.func in needed):
                used.append((letter, value))
                needed |= _letters(value)
        return used

    def printed(self) -> list[Definition]:
        """Its lines, and the definitions of the letters that they use."""
        return [*self._lines, *self._used()]

    def _symbols(self) -> list[Expression]:
        return _in_order(x for value in self._values() for x in value.free_symbols)

    @property
    def symbols(self) -> dict[str, Expression]:
        """Each SymPy symbol in `expression`, by its name.

        Rates are positive symbols, and sizes are integer ones. To SymPy a plain `Symbol("mu1")` is
        another symbol, by which `expression.diff` gives 0 and `expression.subs` does nothing.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> wait.symbols["mu1"].is_positive
        True
        """
        return {symbol.name: symbol for symbol in self._symbols()}

    def _named(self, name: str) -> Expression:
        others = (x for relation in self._relations() for x in relation.free_symbols)
        known = {x.name: x for x in (*_in_order(others), *self._vocabulary)} | self.symbols
        if (spelling := as_declared(name, known)) in known:
            return known[spelling]
        listed = ", ".join(known) or "none"
        raise InputError(f"the formula has no symbol {quoted(name)}; it has {listed}")

    def _substitution(
        self, given: Mapping[Expression, object]
    ) -> Callable[[Expression], Expression]:
        """A function that puts these values into an expression."""
        functions = {f: _function(f.name, x) for f, x in given.items() if not f.is_Symbol}
        numbers = {x.name: self._value(x, value) for x, value in given.items() if x.is_Symbol}

        def at(expression: Expression) -> Expression:
            named = {x: numbers[x.name] for x in expression.free_symbols if x.name in numbers}
            try:
                expression = evaluated(expression, named)
            except (TypeError, ValueError):  # SymPy will not compare with 1/0
                expression = sympy.nan
            for letter, function in functions.items():
                expression = expression.replace(letter, function)
            if expression.has(sympy.nan, sympy.zoo):
                raise InputError(
                    "the formula divides by zero at these values; derive it with them given"
                )
            return expression

        return at

    def _value(self, symbol: Expression, value: object) -> Expression:
        if symbol.is_integer:
            least = -math.inf if symbol.name in self._signed else 0
            return sympy.S(reading.whole(value, symbol.name, least))
        return to_sympy(reading.nonnegative(value, symbol.name, symbols=True))

    def _require(self, at: Callable[[Expression], Expression]) -> None:
        """Refuse values at which a relation fails, or that leave no way to satisfy them all."""
        left: dict[Condition, Condition] = {}
        for relation in self._relations():
            if (truth := at(relation)) is sympy.false:
                raise InputError(f"the formula holds only where {_in_text(relation)}")
            left |= {} if truth is sympy.true else {relation: truth}
        if any(relation != truth for relation, truth in left.items()):
            symbols = {x for truth in left.values() for x in truth.free_symbols}
            named = {x.name: x for x in _in_order(symbols)}
            counts = (x >= 0 for x in named.values() if x.name not in self._signed)
            same = {x: named[x.name] for x in symbols}
            if Facts([*counts, *(x.xreplace(same) for x in left.values())]).are_contradictory:
                changed = (_in_text(x) for x, truth in left.items() if x != truth)
                raise InputError(f"the formula holds only where {' and '.join(changed)}")

    def _derived(self, lefts: Iterable[Expression], rights: Iterable[Expression]) -> Formula:
        lines, provisos = list(zip(lefts, rights)), self._provisos()
        plain = replace(self, _definitions={}, _expression=None, _smooth=None)
        return replace(plain, _lines=lines, _conditions=provisos)

    def _values(self) -> list[Expression]:
        return self.expression if self._is_list else [self.expression]

    def subs(self, values: Mapping[object, object] | None = None, /, **named: object) -> Formula:
        """The formula with values, or other expressions, in place of the symbols of these names.

        It takes values as the call does, refuses the same ones, and returns another `Formula`.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> wait.subs(mu1=1).conditions
        [lambda1 < 1]
        """
        given = {self._named(str(x)): y for x, y in (*(values or {}).items(), *named.items())}
        at = self._substitution(given)
        self._require(at)
        found = self._of_one_state(given)
        lefts = (x if x is None or not x.is_Function else at(x) for x, _ in found._lines)
        domain, conditions = (
            [r for r in map(at, relations) if r is not sympy.true]
            for relations in (self._domain, self._provisos())
        )
        spent = {x.name for x in given}
        stays_general = self._smooth is not None and not spent.issuperset(self.symbols)
        return replace(
            found._derived(lefts, map(at, found._values())),
            _smooth=at(self._smooth) if stays_general else None,
            _domain=domain,
            _conditions=conditions,
            _positive=[x for x in map(at, self._positive) if not x.is_number],
            _vocabulary=[x for x in (*self._vocabulary, *self._symbols()) if x.name not in spent],
        )

    def _of_one_state(self, given: Mapping[Expression, object]) -> Formula:
        if not any(x in given for x in self._coordinates):
            return self
        if not all(x in given for x in self._coordinates):
            raise InputError(f"a state needs all of {', '.join(map(str, self._coordinates))}")
        wanted = P(*(self._value(x, given[x]) for x in self._coordinates))
        if not (lines := [line for line in self._lines if line[0].has(wanted)]):
            raise InputError("that state cannot be reached")
        return replace(self, _lines=lines, _is_list=False, _coordinates=())

    def __call__(self, values: Mapping[object, object] | None = None, /, **named: object) -> Value:
        """The exact value at these values of the symbols. Any left out stay symbols.

        A `Notice` names each condition on which the value rests and that could not be checked.

        Parameters
        ----------
        values, **named
            Values by name, in a dict or as keywords. `lambda_` stands for `lambda`, and a model's
            function takes a callable. A parameter of the model that is not needed is ignored.

        Raises
        ------
        InputError
            If the formula does not hold at these values, or a parameter already had another value.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> wait(lambda1=2, mu1=3)
        2/3
        >>> wait(lambda1=4, mu1=3)
        Traceback (most recent call last):
        qexact.errors.InputError: the formula holds only where ...
        """
        found = self.subs(values, **named)
        if not any(x.has(sympy.oo) for x in found._values()):  # a series is no value yet
            for doubt in self._doubts():
                notify(doubt)
        if not found._symbols():
            for x in (x for x in found._provisos() if not x.is_Symbol):
                if x.has(sympy.oo) or not all(y.is_integer for y in x.free_symbols):
                    notify(f"the value is right only where {_in_text(x)}")
        exact = [published(reading.scalar(x)) if x.is_Rational else x for x in found._values()]
        return exact if found._is_list else exact[0]

    def _doubts(self) -> list[str]:
        """A warning for each condition that is in words, and so cannot be checked."""
        words = (x.name for x in self._conditions if x.is_Symbol)
        return [f"the value is right only if {x}, which was not shown" for x in words]

    def diff(self, *names: object) -> Formula:
        """The derivative by the rate of each of these names in turn.

        Its conditions also rule out the values at which the formula may have a kink or a jump.

        A name that is no rate, or that already has a value, raises InputError.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> wait.diff("lambda1")(lambda1=1, mu1=3)
        1/4
        """
        rates = [self._named(str(name)) for name in names]
        if not rates or self._lines[0][0] is None:
            raise InputError("diff needs the name of a rate, and a formula that is no equation")
        fixed = {r.lhs for r in self._domain if r.is_Equality}
        for x in (x for x in rates if not x.is_Symbol or x.is_integer or x in fixed):
            cause = f"has a value; free it as {x}={x}" if x in fixed else "is no rate"
            raise InputError(f"{quoted(x)} {cause}")
        provisos = self._provisos()
        for x in (x for x in provisos if x.is_Equality and x.has(*rates)):
            raise InputError(f"the formula holds only where {_in_text(x)}, so it has no derivative")
        values = self._values() if self._smooth is None else [self._smooth]
        slopes, more = zip(*(derivative(x, rates, Facts(provisos)) for x in values))
        found = self._derived((sympy.Derivative(x, *rates) for x, _ in self._lines), slopes)
        found = replace(found, _conditions=[*provisos, *(x for some in more for x in some)])
        for slope, value in zip(slopes[:_LINES_CHECKED], self._values()):
            if not value.has(sympy.oo) and length(value) <= _LONGEST_CHECKED:
                symbols = [*value.free_symbols, *rates]
                check([slope], found._relations(), difference_quotient(value, rates), symbols)
        return found

    def _layout(self, title: str = "") -> Layout:
        taken = {x.name for pair in self.printed() for x in pair[1].atoms(sympy.Symbol)}
        parts = with_letters_for_roots(self._lines, self._used(), Abbreviations(taken).is_free)
        return Layout(*parts, self._notation or {}, title, self._stated())

    def __str__(self) -> str:
        return self._layout().text()

    def __repr__(self) -> str:
        return self._layout(self.title).first_lines()

    def to_latex(self) -> str:
        """The formula and its conditions in LaTeX, for mathematics mode with amsmath.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> "E[W] &=" in wait.to_latex()
        True
        """
        return self._layout().latex()

    def _repr_latex_(self) -> str:
        return self._layout().notebook()

    def _repr_markdown_(self) -> str:
        return f"{escape.markdown(self.title)}\n\n{self._repr_latex_()}".lstrip()

    def to_python(self) -> str:
        """The source of a function that needs the standard library alone.

        It raises ValueError outside the domain. A symbol that only the conditions have is an
        optional keyword.

        Examples
        --------
        >>> from qexact import formula
        >>> wait = formula("mean_wait", classes=1, servers=1, capacity="inf")
        >>> "def mean_wait(lambda1, mu1):" in wait.to_python()
        True
        """
        results, used = [value for _, value in self._lines], replace(self, _conditions=())._used()
        symbols = self._symbols()
        known = {*symbols, *(x for letter, _ in used for x in letter.free_symbols)}
        parts = (*results, *(value for _, value in used))
        if any(not value.free_symbols <= known for value in parts):  # its letters cancel
            return self._derived((x for x, _ in self._lines), self._values()).to_python()
        stated = [x for x in self._provisos() if not x.is_Symbol and not x.has(sympy.oo)]
        named = {x.name: x for x in (*(y for x in stated for y in x.free_symbols), *symbols)}
        optional = _in_order(x for x in named.values() if x not in symbols)
        counts = [x for x in named.values() if x.name not in self._signed]
        counts = [x for x in counts if x.name not in map(str, self._positive)]
        relations = [sympy.Ge(x, 0, evaluate=False) for x in counts]
        for relation in (x for x in self._relations() if not x.has(sympy.oo)):
            if all(x.name in named for x in relation.free_symbols):
                with sympy.evaluate(False):
                    relations.append(
                        relation.xreplace(
                            {x: named[x.name] for x in relation.free_symbols if x != named[x.name]}
                        )
                    )
        relations += projected(relations, optional) if optional else []
        source = python.function(
            self._name,
            symbols,
            relations,
            used[::-1],
            results,
            self._is_list,
            optional,
            self._doubts(),
        )
        unchecked = (x for x in self._provisos() if x not in stated or x.has(*optional))
        remarks = [self.title, *(f"It holds provided {_in_text(x)}." for x in unchecked)]
        return source + "".join(f"\n    # {escape.terminal(x)}" for x in remarks if x)


def side_by_side(formulas: Sequence[Formula], conditions: Sequence[Condition]) -> Formula:
    """The lines of several formulas as one. A line is spelled out if its letters are taken."""
    lines, definitions = list[Definition](), dict[Expression, Expression]()
    for formula in formulas:
        ((left, value),), own = formula._lines, dict(formula._used()[::-1])
        is_free = all(definitions.get(x, meaning) == meaning for x, meaning in own.items())
        lines.append((left, value if is_free else formula.expression))
        definitions |= own if is_free else {}
    return Formula("", lines, definitions, [], True, _conditions=conditions)


def _in_order(symbols: Iterable[Expression]) -> list[Expression]:
    """The symbols, each once: coordinates, rates, sizes and then the time."""

    def rank(symbol: Expression) -> tuple[int, str, int, str, bool]:
        stem, index = stem_and_index(symbol.name)
        order = "ijxλμθ?CNt"
        place = order.index(stem if stem in [*order] else "?")
        return place, stem, len(index), index, bool(symbol.is_nonnegative)

    return sorted(set(symbols), key=rank)


def _in_text(relation: Condition) -> str:
    if relation.is_Equality:
        return f"{printers.plain(relation.lhs)} = {printers.plain(relation.rhs)}"
    return printers.plain(relation)


def _function(name: str, given: object) -> Callable[[Expression], Expression]:
    if not callable(given):
        raise InputError("needs a Python function of one whole number", name)

    def at(n: Expression) -> Expression:
        if not n.is_Integer:
            raise InputError("can be given only with all the sizes and coordinates", name)
        if not (value := reading.nonnegative(given(int(n)), name, symbols=True)):
            raise InputError(f"must be positive, and is 0 at {n}", name)
        return to_sympy(value)

    return at


def _letters(value: Expression) -> set[Expression]:
    calls = value.atoms(sympy.core.function.AppliedUndef)
    return {*value.atoms(sympy.Symbol), *calls, *(call.func for call in calls)}
