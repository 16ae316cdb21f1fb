"""Expressions broken into lines: between terms, then factors, and last by naming their parts."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple, TypeAlias

from flint import fmpz
from sympy import (
    Expr,
    Function,
    Integer,
    Lambda,
    Mul,
    Product,
    S,
    Sum,
    Symbol,
    Tuple,
    preorder_traversal,
)
from sympy.core.function import AppliedUndef

from qexact.display import polynomials, printers
from qexact.display.denominators import common_denominator
from qexact.display.media import Medium

Expression: TypeAlias = Expr
Definition = tuple[Expression, Expression]
_MANY_TERMS = 30  # a sum of more fits no line, and is not measured
_BRACKETS, _WORTH_A_LETTER = 18, 50  # points
_SHORTEST_SHARED = 13  # characters: a shorter denominator reads better than a letter for it


class BrokenEquation(NamedTuple):
    """An equation that is broken into lines. If `left` is empty, the lines hold both sides."""

    left: str
    lines: list[str]


class Setter:
    """It breaks formulas into lines, and gives letters to parts that are too long.

    No such letter is written like a symbol of the values `among`.
    """

    def __init__(self, medium: Medium, among: Iterable[Expression]) -> None:
        self.medium = medium
        atoms = {atom for value in among for atom in value.atoms(Symbol, AppliedUndef)}
        self.taken = {medium.write(x if x.is_Symbol else Symbol(x.name)) for x in atoms}
        self.letters: dict[tuple[Expression, ...], Expression] = {}
        self.undefined: list[Definition] = []  # the letters that are yet to be explained

    def _fresh(self, names: Iterable[str]) -> str:
        name = next(x for x in names if self.medium.write(Symbol(x)) not in self.taken)
        self.taken.add(self.medium.write(Symbol(name)))
        return name

    def _named(self, part: Expression, varying: set[Expression]) -> Expression:
        """A letter for the part, as a function of those indices and arguments that it has."""
        arguments = sorted(part.free_symbols & varying, key=str)
        if (key := (part, *arguments)) not in self.letters:
            name = self._fresh(f"A{k}" for k in count(len(self.letters) + 1))
            self.letters[key] = Function(name)(*arguments) if arguments else Symbol(name)
            self.undefined.append((self.letters[key], part))
        return self.letters[key]

    def sharing_denominators(self, values: Sequence[Expression]) -> list[Expression]:
        """The values, with a letter for each long product of sums that divides several of them.

        On a page, a law in numbers gets one for its common denominator.
        """
        if self.medium.has_edge and (common := common_denominator(values)):
            letter = Symbol(self._fresh(f"D{k or ''}" for k in count()))
            self.undefined.append((letter, Integer(common)))
            return [value * common / letter for value in values]
        factored = [[x.as_base_exp() for x in Mul.make_args(value)] for value in values]
        uses, together = defaultdict(list), defaultdict(list)
        for k, powers in enumerate(factored):
            for base, power in powers:
                if base.is_Add and power.is_Integer and power < 0:
                    uses[base].append((k, power))
        for base, places in uses.items():
            together[tuple(places)].append(base)
        shared = [
            bases
            for places, bases in together.items()
            if len(places) > 1 and _is_worth_sharing(Mul(*bases))
        ]
        letters: dict[Expression, Expression] = {}
        for first, *rest in shared:
            letter = Symbol(self._fresh(f"D{k or ''}" for k in count(int(len(shared) > 1))))
            letters |= {first: letter} | dict.fromkeys(rest, S.One)
            self.undefined.append((letter, Mul(first, *rest)))

        def shortened(value: Expression, powers: list[Definition]) -> Expression:
            below = {x for x, power in powers if x in letters and power.is_Integer and power < 0}
            factors = ((letters[x] if x in below else x) ** power for x, power in powers)
            return Mul(*factors) if below else value

        return list(map(shortened, values, factored))

    def width(self, part: Expression) -> float:
        if any(len(x.args) > _MANY_TERMS and x.is_Add for x in preorder_traversal(part)):
            return 100 * self.medium.line
        return self.medium.width(self.medium.write(part))

    def _without_long_sums(self, part: Expression, varying: set[Expression]) -> Expression:
        """The value with letters for its factors that are long sums, those above the line first."""
        if part.is_Add and self.width(part) > 0.6 * self.medium.line:
            return self._named(part, varying)
        if not (part.is_Mul or part.is_Pow):
            return part
        parts = sorted(part.args, key=lambda x: x.is_Pow) if part.is_Mul else part.args
        shorter = [self._without_long_sums(x, varying) for x in parts]
        return part if shorter == list(parts) else part.func(*shorter)

    def narrowed(self, whole: Expression, room: float, varying: set[Expression]) -> Expression:
        """The value with letters for parts until it fits: the least that will do, or the widest."""
        if whole.is_Rational and self.width(whole) > room:
            top, bottom = (self._short_integer(Integer(x), room) for x in (abs(whole.p), whole.q))
            return (top if whole > 0 else -top) / bottom
        varying = varying.union(*(x.variables for x in whole.atoms(Sum, Product, Lambda)))
        while self.width(whole) > room:
            parts = sorted(dict.fromkeys(self._parts(whole)), key=self.width)
            if not parts:
                break
            trials = sorted(parts, key=lambda part: part.is_Mul or part.is_Pow)
            letter = Function("A1")(*sorted(varying & whole.free_symbols, key=str)[:1], Symbol("k"))
            enough = (x for x in trials if self.width(whole.xreplace({x: letter})) <= room)
            part = next(enough, parts[-1])
            whole = whole.xreplace({part: self._named(part, varying)})
        return whole

    def _short_integer(self, number: Expression, room: float) -> Expression:
        return number if self.width(number) < room - _BRACKETS else self._named(number, set())

    def _parts(self, whole: Expression) -> Iterator[Expression]:
        """The parts of a value that a letter would shorten."""
        for part in whole.args:
            if isinstance(part, Tuple) and self.width(part) < self.medium.line / 2:
                continue  # the range of a sum reads best in full
            if isinstance(part, Lambda):  # the equation of a root
                yield from () if part.expr in self.letters.values() else [part.expr]
                continue
            is_value = isinstance(part, Expr) and not part.is_Symbol
            if (
                is_value
                and part not in self.letters.values()
                and self.width(part) > _WORTH_A_LETTER
            ):
                yield part
            if len(part.args) <= _MANY_TERMS:
                yield from self._parts(part)

    def _term(self, term: Expression, room: float, varying: set[Expression]) -> list[str]:
        """One term, in pieces that fit the room."""
        write = self.medium.write
        if self.width(term) > room:
            term = self._without_long_sums(term, varying)
        if not self.medium.has_edge or self.width(term) <= room:
            return [write(term)]
        if term.is_Integer:
            digits, size = str(fmpz(term.p)), max(int(room / self.medium.width("0")) - 6, 5)
            runs = (digits[k : k + size] for k in range(0, len(digits), size))
            return r"\ldots|\ldots ".join(runs).split("|")
        room -= self.medium.width(r"\times")
        groups: list[Expression] = []
        *first, last = sorted(Mul.make_args(term), key=_place_in_a_product)
        for factor in (*first, last):
            space = room if factor is last and not factor.is_Add else room - _BRACKETS
            if groups and self.width(groups[-1] * factor) <= space:
                groups[-1] *= factor
            else:
                groups.append(self.narrowed(factor, space, varying))
        if self.width(Mul(*groups)) <= room and not Mul(*groups).is_Add:
            return [write(Mul(*groups))]
        pieces = [
            rf"\left({write(x)}\right)"
            if x.is_Add or (k < len(groups) and printers.ends_open(x))
            else write(x)
            for k, x in enumerate(groups, 1)
        ]
        return [pieces[0], *(rf"\times {piece}" for piece in pieces[1:])]

    def _groups(self, value: Expression, room: float, varying: set[Expression]) -> list[list[str]]:
        """Each term, with its sign, in pieces."""
        groups = polynomials.collected(value, self.medium, room)
        if groups is None:
            room -= self.medium.width("+ ") if value.is_Add else 0
            groups = [self._term(term, room, varying) for term in printers.in_order(value)]
            for group in groups[1:]:
                is_negative = group[0].startswith("-")
                group[0] = f"- {group[0][1:].lstrip()}" if is_negative else f"+ {group[0]}"
        groups[0][0] = groups[0][0].removeprefix("+ ")
        return groups

    def _filled(self, groups: list[list[str]], room: float) -> list[str]:
        """Fill lines with groups, each on a new line unless it fits. Brackets indent theirs."""
        lines: list[str] = []
        left, space, depth = 0.0, self.medium.width(" "), 0
        opening, closing = self.medium.brackets[1]
        for group in groups:
            widths = [self.medium.width(piece) + space for piece in group]
            for k, (piece, width) in enumerate(zip(group, widths)):
                if not lines or (width if k else sum(widths)) > left + space:
                    left = room - (depth + bool(lines)) * self.medium.indent
                    lines.append(self.medium.tab * depth + piece)
                else:
                    lines[-1] += f" {piece}"
                left, depth = left - width, depth + piece.count(opening) - piece.count(closing)
        return lines

    def lines(self, value: Expression, room: float) -> list[str]:
        return self._filled(self._groups(value, room - self.medium.indent, set()), room)

    def equation(self, left: Expression, right: Expression, margin: float | None) -> BrokenEquation:
        """Set one equation. `margin` is the width of a column of left sides, if there is one."""
        room = self.medium.line - (margin or 0)
        varying = left.free_symbols if isinstance(left, AppliedUndef) else set()
        piece = room - self.medium.indent
        before = [] if margin is not None else self._groups(left, room, set())
        after = self._groups(right, piece, varying)
        after[0][0] = f"= {after[0][0]}"
        if margin is not None:
            return BrokenEquation(self.medium.write(left), self._filled(after, room))
        if len(whole := self._filled(before + after, room)) == 1:
            return BrokenEquation("", whole)
        start = f"{self.medium.write(left)} {after[0][0]}" if self.width(left) < room / 3 else ""
        if start and (self.medium.width(start) <= room or not self.medium.has_edge):
            return BrokenEquation("", self._filled([[start, *after[0][1:]], *after[1:]], room))
        return BrokenEquation("", [*self._filled(before, room), *self._filled(after, piece)])

    def explained(self, margin: float | None) -> Iterator[BrokenEquation]:
        """The letters given so far, each before those that it uses."""
        pending, self.undefined = self.undefined, []
        for letter, part in pending:
            fits = margin is not None and self.width(letter) <= margin
            yield self.equation(letter, part, margin if fits else None)
            yield from self.explained(margin)


def _is_worth_sharing(product: Expression) -> bool:
    terms = sum(len(total.args) for total in Mul.make_args(product))
    return terms > 3 or len(printers.text(product)) >= _SHORTEST_SHARED


def _place_in_a_product(factor: Expression) -> tuple[bool, bool, list[str], bool]:
    """A key that sorts sums and products last, and keeps the factors in each count together."""
    counts = sorted(x.name for x in factor.free_symbols if x.is_integer)
    return printers.ends_open(factor), not factor.is_Number, counts[-1:], factor.is_Pow
