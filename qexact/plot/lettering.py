"""Names, values, rates and titles as Matplotlib sets them, in a model's own notation.

Each function gives text in which dollars enclose mathematics, and users' own dollars are escaped.
"""

import math
import re
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

from qexact.display import escape, notation, symbol_names
from qexact.display.notation import Notation
from qexact.display.table import brief
from qexact.display.wording import Wording
from qexact.numbers.values import Value

SIZE = 8  # points
_LETTERS_PER_INCH = 15
_SPACE = 0.04  # inches
_PIECE = re.compile(r"(?:\\\$|\$.*?\$|\([^()$]{,24}\)| [=≤≥≠<>] |[^ ])+")
# How results name a file or a delay. A caption does that better.
_NAMING = re.compile(
    r"(?:[^,.]*\.(?:toml|prism|jani|[psn]m)\b|The model)(?:, )?|^\w+ of the delay \w+"
)
# A built-in queue is always named, so that neither is taken for the other.
_QUEUES = {r"[^.]*\(hypergeometric\)": " Hypergeometric model", r"[^.]*\(fcfs\)": " FCFS queue"}
_WORD = re.compile(r"(?<![\w'])[^\W\d]\w*")


def literal(text: str) -> str:
    """A user's text, with nothing in it taken for mathematics."""
    return escape.terminal(text).replace("$", r"\$")


def shortened(text: str, most: int) -> str:
    """The text, cut to at most so many characters."""
    return escape.terminal(text if len(text) <= most else text[: most - 1] + "…")


def wrapped(text: str, inches: float) -> list[str]:
    """Plain text in lines of about this width."""
    return textwrap.wrap(escape.terminal(text), int(inches * _LETTERS_PER_INCH))


@cache
def extent(text: str) -> complex:
    """The width of a text in inches, plus i times its height. Bad mathematics is a ValueError."""
    from matplotlib.cbook import is_math_text
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=SIZE)
    width, height, _ = text_to_path.get_text_width_height_descent(text, font, is_math_text(text))
    return complex(width, max(height, 0.75 * SIZE)) / 72


def _mathematics(latex: str) -> str | None:
    """The LaTeX between dollars, if Matplotlib can draw it."""
    with suppress(ValueError):
        extent(text := f"${latex}$")
        return text
    return None


def _symbol(name: str, own: Notation) -> str | None:
    return notation.of_symbol(name, own) if name in own or symbol_names.is_letter(name) else None


def lettered(name: str, own: Notation) -> str:
    """A name in its notation, or as words if it has none that can be drawn."""
    latex = _symbol(name, own)
    return (latex and _mathematics(latex)) or literal(name.replace("_", " "))


def packed(pieces: Sequence[str], inches: float) -> list[str]:
    """Pieces of text in the fewest lines of this width, which are then made even."""
    widths = [extent(piece).real + _SPACE for piece in pieces]

    def lines(room: float) -> list[str]:
        found: list[str] = []
        used = math.inf
        for piece, width in zip(pieces, widths):
            if (used := used + width) <= room + _SPACE:
                found[-1] += f" {piece}"
            else:
                found.append(piece)
                used = width
        return found

    fewest = len(lines(inches))
    narrower = (lines(inches * share / 20) for share in range(10, 21))
    return next(x for x in narrower if len(x) == fewest)


def flowed(text: str, inches: float) -> list[str]:
    """Text in lines of this width. Formulas, settings and states stay whole."""
    return packed(_PIECE.findall(text), inches)


def _words_and_symbol(name: str, words: str, latex: str | None, own: Wording, comma: str) -> str:
    symbol = _mathematics(latex) if latex else None
    if symbol and symbol_names.is_letter(name) and name not in own.words:
        return symbol
    words = literal(own.words.get(name, words))
    comma = "," if re.search(r"(\d|\b\w)$", words) else comma  # or "class 1 μ" is one name
    return f"{words}{comma} {symbol}" if symbol else words


def described(name: str, own: Wording) -> str:
    """A parameter or a measure in words, followed by its symbol if it has one."""
    latex, words = notation.of_measure(name, own.notation)
    return _words_and_symbol(name, words, latex, own, "")


def counted(name: str, own: Wording) -> str:
    """What a coordinate counts, followed by its symbol if it has one."""
    return _words_and_symbol(name, name.replace("_", " "), _symbol(name, own.notation), own, ",")


def axis_label(text: str, inches: float) -> str:
    """The text, broken to fit along an axis of this length."""
    return "\n".join(flowed(text, inches))


def setting(name: str, value: str, own: Notation) -> str:
    """A parameter with its value, such as λ = 0.5."""
    return f"{lettered(name, own)} = {literal(shortened(value, 24)).replace('inf', '∞')}"


def title_lines(title: str, own: Notation, inches: float) -> list[str]:
    """A result's title for a paper: with no file's name, and with its symbols as mathematics."""
    for name, short in _QUEUES.items():
        title = re.sub(name, short, title)
    title = " ".join(_NAMING.sub(" ", title).split())
    title = re.sub(r"\((-?\d+)\)", r"\1", title).strip(" .,")
    title = re.sub(r"\. (?=\w+ = )", "; ", title)
    for typed, sign in (("==", "="), ("<=", "≤"), (">=", "≥"), ("!=", "≠")):
        title = title.replace(typed, sign)
    title = re.sub(r"(?<![^ (])-", "−", re.sub(r"^from ", "From ", title))
    title = re.sub(r"(?<=\d)\*(?=\w)| \* ", "·", title)

    def typeset(word: re.Match[str]) -> str:
        is_set = word.string[word.end() :].startswith(" = ")
        if word[0] in own or (symbol_names.is_letter(word[0]) and (is_set or word[0] not in "aA")):
            return lettered(word[0], own)
        return "∞" if word[0] == "inf" else word[0]

    return flowed(_WORD.sub(typeset, literal(title)), inches)


def in_symbols(rate: Value, own: Notation) -> str:
    """A rate that has symbols, as mathematics on one line."""
    import sympy

    from qexact.display import printers

    def side(part: sympy.Expr, is_enclosed: bool) -> str:
        latex = printers.latex(part, own).replace(r"\left", "").replace(r"\right", "")
        latex = re.sub(r"\\textit", r"\\mathrm", latex)
        return f"({latex})" if is_enclosed else latex

    above, below = sympy.fraction(rate)
    latex = side(above, below != 1 and above.is_Add)
    if below != 1:
        latex += "/" + side(below, below.is_Add or below.is_Mul)
    return _mathematics(latex) or literal(brief(rate))
