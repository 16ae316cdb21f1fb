"""Numbers as spreadsheets spell them. Where a spelling has two readings, neither is guessed."""

import re
from collections.abc import Iterable
from unicodedata import normalize

from flint import fmpq

from qexact.errors import InputError, quoted
from qexact.expressions.reading import scalar
from qexact.numbers.scalars import Scalar

_MONTHS = (
    "jan|ene|feb|fév|mar|mär|mrz|apr|avr|abr|may|mai|jun|jui|jul|aug|aoû|ago|sep|oct|okt|nov"
    "|dec|dez|déc|dic"
)
_MONTH = rf"(?:{_MONTHS})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DATE = re.compile(
    rf"(?:\d{{1,2}}[-./ ]+{_MONTH}(?:[-./ ]+\d{{2,4}})?|{_MONTH}[-./ ]+\d{{1,4}}(?:,? \d{{4}})?"
    r"|\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d|(?:19|20)\d\d))"
    r"(?:[ T][\d:]+(?: ?[AP]M)?)?",
    re.IGNORECASE,
)
_AS_ASCII = str.maketrans("−–－．／⁄０１２３４５６７８９", "---.//0123456789")
_BLANK = ("", "-", "–", "—", "*", ".", "⋅", "·")
# Julia's 1//3 and 1.0f-5, Mathematica's 1.5`*^-7, SymPy's 2⋅a, and MATLAB's a./2
_OF_PROGRAMS = [
    (re.compile(pattern), plain)
    for pattern, plain in (
        (r"//|(?<=[^\d.])\./", "/"),
        (r"(?<=[\d.])`[\d.]*", ""),
        (r"(?<=[\d.])\*\^", "e"),
        (r"^(-?\d+\.\d+)f(?=-?\d+$)", r"\1e"),
        (r"[⋅·]|(?<=[^\d.])\.\*", "*"),
    )
]
_MISSING = {"na", "n/a", "null", "none", "true", "false"}
_SPREADSHEET_ERROR = re.compile(r"#[A-ZÄÖÜ/0]{3,10}[!?]?|#{3,}|Err:\d{3}")
_GROUP_MARKS = " \u00a0\u202f\u2009'’"
_NUMERIC = re.compile(rf"([-+]?)([\d.,][\d.,{_GROUP_MARKS}]*)([eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_WHOLE = re.compile(r"\d*|[1-9]\d{0,2}(\D)\d{3}(?:\1\d{3})*")
_GROUPED = re.compile(r"(?<![\w.,])[1-9]\d{0,2}(?:[.,]\d{3})+(?:[.,]\d+)?(?![\d.,])")
_BY_PROGRAM = re.compile(r"(-?[0-9]{1,40})\.([0-9]{1,40})(?:[eE]([-+]?[0-9]{1,3}))?")


class Number(str):
    """The text of a cell that a workbook stores as a number, and so has one reading."""


def is_blank(cell: str) -> bool:
    """Whether a matrix's cell is empty, or has a dash or a dot in place of 0."""
    return cell in _BLANK


def _bare(cell: str) -> str:
    text = cell.removesuffix("%").strip()
    if text.isascii():
        return text
    return re.sub(r"(?<![\w.])[¼-¾⅐-⅞]$", lambda x: normalize("NFKC", x[0]), text).translate(
        _AS_ASCII
    )


def is_numeric(cell: str) -> bool:
    """Whether the cell is a number in some spelling, as opposed to a label or a symbol."""
    parts = _bare(cell).replace("//", "/").split("/")
    return all(_NUMERIC.fullmatch(part.strip()) for part in parts)


def reads_either_way(cell: str) -> bool:
    """Whether the cell's value depends on which mark is the decimal one."""
    return (
        bool(_EITHER_WAY.search(cell))
        and is_numeric(cell)
        and not _mark_shown(_bare(cell).lstrip("+-"))
    )


def _mark_shown(digits: str) -> str | None:
    """The decimal mark, if this spelling shows which it is."""
    marks = re.findall("[.,]", digits)
    if not marks or _EITHER_WAY.fullmatch(digits):
        return None
    if len(marks) > 1 and len(set(marks)) == 1:  # only thousands marks repeat
        return "," if marks[0] == "." else "."
    return str(marks[-1])


class Spelling:
    """How one file writes its numbers: given by `decimal`, or shown by its own cells."""

    def __init__(self, cells: Iterable[str], delimiter: str, decimal: str | None) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"must be '.' or ',', not {quoted(decimal)}", "decimal")
        self.delimiter = delimiter
        marked = {x for x in cells if ("." in x or "," in x) and not isinstance(x, Number)}
        # There may be millions of plain decimals, and one with a single reading speaks for all.
        plain = set(filter(_BY_PROGRAM.fullmatch, marked))
        if telling := next((x for x in plain if not re.search(r"\.\d{3}(?!\d)", x)), None):
            marked = marked - plain | {telling}
        numbers = (_NUMERIC.fullmatch(_bare(cell)) for cell in marked if not is_blank(cell))
        shown = {_mark_shown(n[2]) for n in numbers if n and not _DATE.fullmatch(n[0])} - {None}
        self.marks = {decimal} if decimal else shown

    def _mark(self, digits: str, cell: str) -> str:
        if len(self.marks) == 1:
            return str(next(iter(self.marks)))
        if shown := _mark_shown(digits):
            return shown
        if not self.marks and "." in digits and self.delimiter != ";":
            return "."
        raise InputError(
            f"{quoted(cell)} could have a decimal mark or a thousands mark; "
            "say which with --decimal . or --decimal ,"
        )

    def value(self, cell: str) -> Scalar:
        if isinstance(cell, Number):
            return scalar(cell)
        if self.marks == {"."} and (parts := _BY_PROGRAM.fullmatch(cell)):
            digits, power = int(parts[1] + parts[2]), int(parts[3] or 0) - len(parts[2])
            return fmpq(digits * 10**power) if power > 0 else fmpq(digits, 10**-power)
        text = _bare(cell)
        if len(text) < 40 and _DATE.fullmatch(text):
            raise InputError(
                f"{quoted(cell)} is a date; a spreadsheet may have made it of a fraction, "
                "so format the cell as text"
            )
        if _SPREADSHEET_ERROR.fullmatch(text):
            raise InputError(f"{quoted(cell)} is a spreadsheet's error; mend that cell's formula")
        if text.lower() in _MISSING or is_blank(text):
            raise InputError(f"{quoted(cell)} is not a number")
        if mixed := re.fullmatch(
            r"([-+]?)(\d+) +(\d+/\d+)", text
        ):  # as spreadsheets show fractions
            text = f"{mixed[1]}({mixed[2]}+{mixed[3]})"
        elif number := _NUMERIC.fullmatch(text):
            text = f"{number[1]}{self._plain(number[2], cell)}{number[3] or ''}"
        else:
            text = self._expression(text, cell)
        return scalar(f"{text}/100" if cell.endswith("%") else text)

    def _plain(self, digits: str, cell: str) -> str:
        """A number with no thousands marks, and with a point for its decimal mark."""
        if digits.isdigit():
            return digits
        mark = self._mark(digits, cell) if re.search("[.,]", digits) else "."
        whole, _, fraction = digits.partition(mark)
        if not _WHOLE.fullmatch(whole) or not re.fullmatch(r"\d*", fraction):
            raise InputError(
                f"cannot read {quoted(cell)} as a number whose decimal mark is '{mark}'"
            )
        return f"{re.sub('[^0-9]', '', whole)}.{fraction}"

    def _expression(self, text: str, cell: str) -> str:
        """A fraction or a formula, with its numbers read as they would be in cells of their own."""
        for pattern, plain in _OF_PROGRAMS:
            text = pattern.sub(plain, text)
        if not re.search(r"\w\(", text):  # in a call, a comma parts the arguments
            text = _GROUPED.sub(lambda number: self._plain(number[0], cell), text)
        if self.marks == {","} or self.delimiter == ";":
            text = re.sub(r"(?<=\d),(?=\d)", ".", text)
        return text
