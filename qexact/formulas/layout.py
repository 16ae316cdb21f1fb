"""A formula set in lines that fit a terminal or a page."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

from sympy import And, Piecewise, Symbol, true

from qexact.display import escape, extent, media, printers
from qexact.display.lines import BrokenEquation, Definition, Expression, Setter
from qexact.display.notation import Notation, of_measure, of_symbol
from qexact.display.table import paragraph
from qexact.expressions.typography import stem_and_index

_NOTEBOOK_LINES = 60
_WIDEST_MARGIN = 75  # points, as are the heights
_BRACE = 45
_TALLEST_WHOLE = 430
_TALLEST_PART = 160
# No environment that may stand inside a display can break across pages. This ends the display
# and starts another, whether it was opened by \[, by $$ or as an equation.
_NEXT_DISPLAY = "\n$$ % a page may end here\n$$\n"


class _Row(NamedTuple):
    left: str
    right: str

    @property
    def height(self) -> float:
        return extent.of_mathematics(self.right).height

    @property
    def gap(self) -> int:
        """The points of room below it, beyond what LaTeX leaves."""
        return 3 if self.height > 20 else 0


@dataclass(frozen=True)
class Layout:
    """The parts of a formula, to be set as text or as LaTeX.

    A left side that is a plain symbol names a measure, and gets its notation in LaTeX.
    """

    lines: Sequence[Definition]  # a left side, or None for an equation, and what it equals
    definitions: Sequence[Definition]  # each before those that it uses
    notation: Notation
    title: str = ""  # what it describes: a first line of text, or a comment in LaTeX
    conditions: Sequence[Expression] = ()  # relations that are printed after it

    def _pairs(self) -> list[Definition]:
        """The lines, and then the definitions, with those of one letter in rising order."""
        pairs = [(left, right) if left is not None else right.args for left, right in self.lines]
        for _, alike in groupby(self.definitions, lambda x: stem_and_index(str(x[0]))[0][0]):
            pairs += reversed(list(alike))
        return pairs

    def _setter(self, medium: media.Medium) -> Setter:
        return Setter(medium, [*(x for pair in self._pairs() for x in pair), *self.conditions])

    def _equations(
        self, setter: Setter, margin: float | None
    ) -> tuple[list[BrokenEquation], list[BrokenEquation]]:
        """The equations of the lines, and those that explain their letters."""
        pairs, count = self._pairs(), len(self.lines)
        values = [right for _, right in pairs[:count]]
        if all(left.is_Symbol or not left.free_symbols for left, _ in pairs[:count]):
            values = setter.sharing_denominators(values)
        lines = [y for (x, _), value in zip(pairs, values) for y in _set(setter, x, value, margin)]
        definitions = list(setter.explained(margin))
        for left, right in pairs[count:]:
            definitions += [*_set(setter, left, right, margin), *setter.explained(margin)]
        return lines, definitions

    def text(self) -> str:
        """The formula for a terminal."""
        setter = self._setter(media.terminal())
        parts = [paragraph(self.title)] if self.title else []
        for indent, equations in zip(("", "  "), self._equations(setter, None)):
            parts += ["where"] if indent and equations else []
            for _, (first, *rest) in equations:
                parts += [f"{indent}{first}", *(f"{indent}    {line}" for line in rest)]
        if self.conditions:
            parts.append(f"provided {', '.join(map(setter.medium.write, self.conditions))}")
        return "\n".join(parts)

    def first_lines(self) -> str:
        """The text, cut short for a notebook."""
        lines = self.text().splitlines()
        more = len(lines) - _NOTEBOOK_LINES
        return "\n".join(
            lines[:_NOTEBOOK_LINES] + ([f"... {more:,} more lines"] if more > 0 else [])
        )

    def _measures(self) -> dict[Expression, str]:
        """The LaTeX of each measure: words if it has no notation, or if a symbol has the same."""
        pairs = self._pairs()
        lefts = (left.expr if left.is_Derivative else left for left, _ in pairs)
        measures = {left for left in lefts if left.is_Symbol}
        others = {x for _, right in pairs for x in right.atoms(Symbol)} - measures
        taken = {of_symbol(x.name, self.notation) for x in others}
        written = {}
        for measure in measures:
            symbol, words = of_measure(measure.name, self.notation)
            is_free = symbol not in taken or measure.name in self.notation
            written[measure] = symbol if symbol and is_free else escape.in_mathematics(words)
        return written

    def _rows(self) -> list[_Row]:
        setter = self._setter(media.page(self.notation, self._measures()))
        widest = max(20, *(setter.width(left) for left, _ in self._pairs()))
        margin = widest if widest <= _WIDEST_MARGIN else None

        def rows(equations: Iterable[BrokenEquation]) -> Iterator[_Row]:
            for left, (first, *rest) in equations:
                yield from (_Row(left, first), *(_Row("", rf"\quad {line}") for line in rest))

        lines, definitions = self._equations(setter, margin)
        found = list(rows(lines + _side_by_side(definitions, setter, margin)))
        room = setter.medium.line - (margin or 0) - 45
        relations = (x for condition in self.conditions for x in And.make_args(condition))
        written = [setter.medium.write(setter.narrowed(x, room, set())) for x in relations]
        written = [_in_words(f"({x})" if r"\vee" in x and len(written) > 1 else x) for x in written]
        groups: list[str] = []
        for latex in written:
            if (
                groups
                and setter.medium.width(both := rf"{groups[-1]} \text{{ and }} {latex}") <= room
            ):
                groups[-1] = both
            else:
                groups.append(latex)
        for k, latex in enumerate(groups):
            found.append(_Row("", rf"\text{{{'and' if k else 'provided'} }} {latex}"))
        return found + list(rows(setter.explained(margin)))

    def latex(self) -> str:
        """One display if it fits on a page, and otherwise a run of short ones."""
        rows = self._rows()
        comment = f"% {escape.terminal(self.title)}\n" if self.title else ""
        heights = [max(row.height + row.gap + 4, 15) for row in rows]
        if sum(heights) <= _TALLEST_WHOLE:
            return comment + _aligned(rows)
        parts: list[list[_Row]] = []
        room = 0.0
        for row, height in zip(rows, heights):
            if height > room:
                parts.append([])
                room = _TALLEST_PART
            parts[-1].append(row)
            room -= height
        # An unseen last row gives every display the same columns.
        left, right = (max(extent.of_mathematics(x).width for x in side) for side in zip(*rows))
        unseen = rf" \\[-1.7em] \hspace{{{left / 10:.1f}em}} & \hspace{{{right / 10:.1f}em}}"
        return comment + _NEXT_DISPLAY.join(_aligned(part, unseen) for part in parts)

    def notebook(self) -> str:
        """One display of the first rows, for MathJax."""
        rows = self._rows()
        if (more := len(rows) - _NOTEBOOK_LINES) > 0:
            rows[_NOTEBOOK_LINES:] = [_Row("", rf"\text{{and {more:,} more lines}}")]
        return f"$${_aligned(rows)}$$"


def _set(
    setter: Setter, left: Expression, right: Expression, margin: float | None
) -> list[BrokenEquation]:
    """One equation, or one for each case if they do not fit a page as a brace."""
    if not isinstance(right, Piecewise) or printers.indicated(right) is not None:
        return [setter.equation(left, right, margin)]
    medium, branches = setter.medium, [x.args for x in right.args]
    words = (r"\text{if } ", r"\text{otherwise}") if medium.has_edge else ("if ", "otherwise")
    labels = [words[1] if x is true else words[0] + _in_words(medium.write(x)) for _, x in branches]
    if len(branches) == 2 and (special := branches[0][1]).is_Equality:  # the usual case first
        usual, branches = words[0] + medium.write(~special), branches[::-1]
        labels = [usual, usual.replace(r"\neq", "=").replace("≠", "=")]
    room = medium.line - (margin or setter.width(left))
    widths = [setter.width(value) for value, _ in branches]
    if medium.has_edge and max(widths) + max(map(medium.width, labels)) + _BRACE <= room:
        rows = (rf"\displaystyle {medium.write(x)} & {y}" for (x, _), y in zip(branches, labels))
        brace = "= \\begin{cases} " + r" \\[12pt] ".join(rows) + r" \end{cases}"
        written = medium.write(left)
        return [
            BrokenEquation(written, [brace])
            if margin
            else BrokenEquation("", [f"{written} {brace}"])
        ]
    found = [setter.equation(left, value, margin) for value, _ in branches]
    for (_, lines), label in zip(found, labels):
        last = rf"{lines[-1]} \quad {label}" if medium.has_edge else f"{lines[-1]}  {label}"
        fits = medium.width(last) <= medium.line - (margin or 0) - medium.indent * (len(lines) > 1)
        lines[-1:] = [last] if fits else [lines[-1], label]
    return found


def _in_words(condition: str) -> str:
    """A condition in LaTeX, with words for its connectives."""
    return condition.replace(r"\vee", r"\text{ or }").replace(r"\wedge", r"\text{ and }")


def _side_by_side(
    equations: list[BrokenEquation], setter: Setter, margin: float | None
) -> list[BrokenEquation]:
    """The definitions, with short ones on one line."""
    room, width = setter.medium.line - (margin or 0), setter.medium.width
    joined: list[BrokenEquation] = []
    for left, lines in equations:
        if joined and len(lines) == len(joined[-1].lines) == 1 and width(lines[0]) < room / 3:
            both = rf"{joined[-1].lines[0]}, \quad {left} {lines[0]}"
            if width(both) < 0.9 * room and r"\text{" not in both:
                joined[-1].lines[0] = both
                continue
        joined.append(BrokenEquation(left, lines))
    return joined


def _aligned(rows: list[_Row], ending: str = "") -> str:
    if len(rows) == 1 and not ending:
        return " ".join(filter(None, rows[0]))
    ends = [*(rf" \\[{row.gap}pt]" if row.gap else r" \\" for row in rows[:-1]), ending]
    lines = (f"{left} &{right}{end}".lstrip() for (left, right), end in zip(rows, ends))
    return "\n".join([r"\begin{aligned}", *lines, r"\end{aligned}"])
