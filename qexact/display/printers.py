"""SymPy expressions as plain text, as an author's text, and as LaTeX.

SymPy's own printers fail on integers of over 4,300 digits, and pass names into LaTeX unescaped.
"""

import re
from collections.abc import Callable, Mapping

from flint import fmpz
from sympy import Add, Basic, Expr, Mul, Product, Sum, fraction, true
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from qexact.display import symbol_names
from qexact.display.notation import Notation, of_symbol

# TeX would run these factors together: i!j!, Gn!, and a word with what stands before it.
_TOO_CLOSE = r"(?<=!) (?=\w|\\(?!right|leq|geq|neq|wedge|vee))|(?<=\w) (?=\w!|\\textit)"
_MANY_TERMS = 8
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class Plain(StrPrinter):  # type: ignore[misc]
    """A printer with Python's operators, and names as they were typed."""

    def _print_Rational(self, number: Expr) -> str:
        return str(fmpz(number.p)) + (f"/{fmpz(number.q)}" if number.q != 1 else "")

    _print_Integer = _print_Rational

    def _print_Dummy(self, symbol: Expr) -> str:
        return str(self._print_Symbol(symbol))


def in_order(value: Expr) -> list[Expr]:
    """The terms of a sum. A series or its classes rise, and what is subtracted comes last."""
    if not value.is_Add:
        return [value]
    is_series = len(value.free_symbols) == 1 and len(value.args) > 2
    terms = value.as_ordered_terms("rev-lex" if is_series else None)
    if len(terms) >= _MANY_TERMS:
        return list(terms)
    numbers = [set(re.findall(r"(?<=[a-z])\d+", plain(x))) for x in terms]
    if all(len(x) == 1 for x in numbers) and len(set().union(*numbers)) == len(terms):
        terms = [x for _, x in sorted(zip((int(min(x)) for x in numbers), terms))]  # by class
    return sorted(terms, key=lambda term: term.could_extract_minus_sign())


def ends_open(value: Expr) -> bool:
    """Whether the value ends in a Σ or a Π, which would take in a factor that follows."""
    return any(isinstance(factor, Sum | Product) for factor in Mul.make_args(value))


def indicated(cases: Expr) -> Basic | None:
    """The condition of a Piecewise that is 1 where that holds and 0 elsewhere, or else None."""
    (first, condition), *rest = cases.args
    return condition if first == 1 and rest == [(0, true)] else None


def _facing(relation: Basic) -> Basic:
    """The relation with a size to the right, as n ≤ C where SymPy has C ≥ n."""
    if relation.is_Equality:
        return relation
    left, right = (any(x.name.islower() for x in side.free_symbols) for side in relation.args)
    return relation.reversed if right and not left and relation.lhs.free_symbols else relation


def _which(root: Expr) -> str:
    """The words for a polynomial's roots in the disc, given the last of them."""
    return "the root" if root.args[0] == 1 else f"the {root.args[0]} roots"


class _AsAuthors:
    _print: Callable[[Basic], str]

    def _print_Tuple(self, letters: Basic) -> str:
        return ", ".join(map(self._print, letters.args))

    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        return in_order(total)


class _Text(_AsAuthors, Plain):
    def _print_Symbol(self, symbol: Expr) -> str:
        return symbol_names.as_text(symbol.name)

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        base = self.parenthesize(power.base, PRECEDENCE["Pow"])
        if power.exp.is_Integer and power.exp > 0:
            return f"{base}{str(power.exp).translate(_SUPERSCRIPTS)}"
        if power.exp.is_Integer:
            return f"1/{self.parenthesize(1 / power, PRECEDENCE['Mul'])}"
        if power.exp.is_Rational and power.exp * 2 == 1:
            return f"√{base}"
        return f"{base}^{self.parenthesize(power.exp, PRECEDENCE['Pow'])}"

    def _print_Mul(self, product: Expr) -> str:
        return str(super()._print_Mul(product)).replace("*", "·")

    def _print_factorial(self, call: Expr) -> str:
        return f"{self.parenthesize(call.args[0], PRECEDENCE['Pow'])}!"

    def _print_Derivative(self, call: Expr) -> str:
        return " ".join([*(f"∂/∂{self._print(x)}" for x in call.variables), self._print(call.expr)])

    def _over_ranges(self, sign: str, call: Expr) -> str:
        ranges = (f"{sign}[{'{}={}..{}'.format(*map(self._print, r))}] " for r in call.limits[::-1])
        return f"({''.join(ranges)}{self.parenthesize(call.function, PRECEDENCE['Add'])})"

    def _print_Sum(self, call: Expr) -> str:
        return self._over_ranges("Σ", call)

    def _print_Product(self, call: Expr) -> str:
        return self._over_ranges("Π", call)

    def _print_Heaviside(self, step: Expr) -> str:
        return "[{} > {}]".format(*map(self._print, sides(step)))

    def _print_Relational(self, relation: Basic) -> str:
        relation = _facing(relation)
        sign = {"==": "=", "!=": "≠", "<=": "≤", ">=": "≥"}.get(relation.rel_op, relation.rel_op)
        return f"{self._print(relation.lhs)} {sign} {self._print(relation.rhs)}"

    def _print_And(self, condition: Basic) -> str:
        parts = sorted(condition.args, key=self._print)
        return " and ".join(
            f"({self._print(x)})" if x.is_Boolean else self._print(x) for x in parts
        )

    def _print_Or(self, condition: Basic) -> str:
        return " or ".join(sorted(map(self._print, condition.args)))

    def _print_Not(self, condition: Basic) -> str:
        return f"not ({self._print(condition.args[0])})"

    def _print_Piecewise(self, cases: Expr) -> str:
        if (condition := indicated(cases)) is not None:
            return f"[{self._print(condition)}]"
        branches = (
            self._print(value) + (" otherwise" if holds is true else f" if {self._print(holds)}")
            for value, holds in cases.args
        )
        return f"{{{'; '.join(branches)}}}"

    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        name = symbol_names.as_text(name) if isinstance(call, AppliedUndef) else name
        return f"{name}({self.stringify(call.args, ', ')})"

    def _print_DiscRoot(self, root: Expr) -> str:
        (z,), polynomial = root.args[1].args
        return f"{_which(root)} with |{self._print(z)}| < 1 of {self._print(polynomial)}"

    def _print_Infinity(self, _: Expr) -> str:
        return "∞"

    def _print_LatticeOp(self, call: Expr) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(sorted(call.args, key=str), ', ')})"


class _Latex(_AsAuthors, LatexPrinter):  # type: ignore[misc]
    def __init__(self, notation: Notation, written: Mapping[Expr, str]) -> None:
        super().__init__()
        self.notation, self.written = notation, written

    def _print_Symbol(self, symbol: Expr, style: str = "plain") -> str:
        return self.written.get(symbol) or of_symbol(symbol.name, self.notation)

    def _print_DiscRoot(self, root: Expr, exp: str | None = None) -> str:
        (z,), polynomial = root.args[1].args
        words = rf"\text{{{_which(root)} with }} |{self._print(z)}| < 1 \text{{ of }}"
        latex = f"{words} {self._print(polynomial)}"
        return latex if exp is None else rf"\left({latex}\right)^{{{exp}}}"

    def _print_Function(self, call: Expr, exp: str | None = None) -> str:
        if not isinstance(call, AppliedUndef):
            return str(super()._print_Function(call, exp))
        arguments = ",".join(map(self._print, call.args))
        latex = rf"{of_symbol(call.name, self.notation)}{{\left({arguments} \right)}}"
        return latex if exp is None else f"{latex}^{{{exp}}}"

    def _print_Relational(self, relation: Basic) -> str:
        return str(super()._print_Relational(_facing(relation)))

    def _print_Sum(self, call: Expr) -> str:
        sign = r"\sum" if isinstance(call, Sum) else r"\prod"
        ranges = (r"{}_{{{}={}}}^{{{}}} ".format(sign, *map(self._print, r)) for r in call.limits)
        return "".join(reversed(list(ranges))) + self._factor(call.function)

    _print_Product = _print_Sum

    def _factor(self, value: Expr) -> str:
        is_sum = value.is_Add or value.could_extract_minus_sign()
        return rf"\left({self._print(value)}\right)" if is_sum else str(self._print(value))

    def _print_Piecewise(self, cases: Expr, exp: str | None = None) -> str:
        if (condition := indicated(cases)) is not None:
            latex = rf"\left[{self._print(condition)}\right]"
        else:
            branches = (
                self._print(value)
                + (
                    r" & \text{otherwise}"
                    if holds is true
                    else rf" & \text{{if }} {self._print(holds)}"
                )
                for value, holds in cases.args
            )
            latex = r"\begin{cases} " + r" \\ ".join(branches) + r" \end{cases}"
        return latex if exp is None else rf"\left({latex}\right)^{{{exp}}}"

    def _needs_mul_brackets(self, factor: Expr, first: bool = False, last: bool = False) -> bool:
        if factor.is_Piecewise:
            return indicated(factor) is None
        return bool(super()._needs_mul_brackets(factor, first, last))

    def _print_Rational(self, number: Expr) -> str:
        sign, top = "- " if number.p < 0 else "", fmpz(abs(number.p))
        return f"{sign}{top}" if number.q == 1 else rf"{sign}\frac{{{top}}}{{{fmpz(number.q)}}}"

    def _print_Mul(self, product: Expr) -> str:
        """Print Σ, Π and sums of fractions after their coefficient, and C^(−n) below the line."""
        factors = Mul.make_args(product)  # SymPy sends a negative power here too
        top, bottom = fraction(product)
        tall = [x for x in factors if isinstance(x, Sum | Product)]
        if bottom.has(Sum):
            tall = []
        elif bottom != 1 and not tall:
            tall = [x for x in factors if _is_sum_of_fractions(x)]
        has_minus = any(
            x.is_Pow and x.exp.is_Mul and x.exp.could_extract_minus_sign() for x in factors
        )
        if not (tall or ((has_minus or bottom.has(Sum)) and bottom != 1)):
            return str(super()._print_Mul(product))
        if product.is_Mul and product.as_coeff_Mul()[0] < 0:
            return f"- {self._factor(-product)}"
        if not tall:
            return rf"\frac{{{self._print(top)}}}{{{self._print(bottom)}}}"
        rest = Mul(*(factor for factor in factors if factor not in tall))
        parts = [] if rest == 1 else [self._factor(rest)]
        if rest.is_Piecewise and indicated(rest) is None:
            parts = [rf"\left({parts[0]}\right)"]
        parts += [rf"\left({self._print(factor)}\right)" for factor in tall[:-1]]
        return " ".join([*parts, self._factor(tall[-1])])

    def _print_Heaviside(self, step: Expr, exp: str | None = None) -> str:
        return r"\left[{} > {}\right]".format(*map(self._print, sides(step)))


def _is_sum_of_fractions(value: Expr) -> bool:
    return bool(value.is_Add) and any(fraction(term)[1].free_symbols for term in value.args)


def sides(step: Expr) -> tuple[Expr, Expr]:
    """The sides a and b of a step function that is 1 where a > b."""
    above = Add(
        *(term for term in Add.make_args(step.args[0]) if not term.could_extract_minus_sign())
    )
    return above, above - step.args[0]


def plain(expression: Expr) -> str:
    """The expression with Python's operators."""
    return str(Plain().doprint(expression))


def text(expression: Expr) -> str:
    """The expression for a terminal, with Greek letters and raised powers."""
    return str(_Text().doprint(expression))


def latex(
    expression: Expr, notation: Notation | None = None, written: Mapping[Expr, str] | None = None
) -> str:
    """The expression in LaTeX. `notation` is an author's, and `written` ours, by symbol."""
    source = _Latex(notation or {}, written or {}).doprint(expression)
    return re.sub(_TOO_CLOSE, r"\\, ", source)
