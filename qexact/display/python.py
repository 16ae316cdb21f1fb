"""SymPy expressions as the source of a Python function that is exact on exact arguments."""

import keyword
import re
import unicodedata
from collections.abc import Collection, Sequence

from sympy import (
    Add,
    Eq,
    Expr,
    Function,
    Max,
    Min,
    Mul,
    Pow,
    Product,
    Symbol,
    factorial,
    floor,
    oo,
    true,
)
from sympy.core.function import AppliedUndef
from sympy.printing.precedence import PRECEDENCE

from qexact.display.printers import Plain, indicated, sides
from qexact.errors import InputError

_FROM_MATH = ("ceil", "comb", "exp", "factorial", "floor", "log", "prod")
_RESERVED = {
    *_FROM_MATH,
    *keyword.kwlist,
    "Fraction",
    "ValueError",
    "P",
    "abs",
    "d",
    "int",
    "max",
    "min",
    "range",
    "sum",
    "warn",
    "__debug__",
}
_NAMES = {"Abs": "abs", "ceiling": "ceil"}
# The iteration of Weierstrass, Durand and Kerner, for all the roots at once.
_DISC_ROOT = """\
def disc_root(k, *coefficients):
    while not coefficients[0]:
        coefficients = coefficients[1:]
    monic = [float(c / coefficients[0]) for c in coefficients]
    roots = [(0.4 + 0.9j) ** n for n in range(len(monic) - 1)]
    for _ in range(500):
        for i, z in enumerate(roots):
            value = sum(c * z**n for n, c in enumerate(reversed(monic)))
            roots[i] -= value / (prod(z - w for w in roots[:i] + roots[i + 1 :]) or 1)
    return sorted(roots, key=abs)[k - 1]"""
_NAMES_IN_DISC_ROOT = {"disc_root", "enumerate", "float", "len", "reversed", "sorted"}
_TERMS_IN_ONE_SUM = 30  # Python's compiler recurses on each + sign


class _Python(Plain):
    """A printer of Python source whose arithmetic is exact."""

    def __init__(self, reserved: Collection[str] = ()) -> None:
        super().__init__()
        self.reserved = {*_RESERVED, *reserved}
        self.identifiers: dict[Expr, str] = {}
        self.whole: set[Expr] = set()  # the letters whose definitions may give an int

    def _print_Symbol(self, symbol: Expr) -> str:
        if symbol not in self.identifiers:
            name = re.sub(r"\W", "_", unicodedata.normalize("NFKC", symbol.name))
            name = name if name.isidentifier() else "x"
            while name in self.reserved or name in self.identifiers.values():
                name += "_"
            self.identifiers[symbol] = name
        return self.identifiers[symbol]

    def name_of(self, function: Expr) -> str:
        return function.name if function.name in ("P", "d") else self._print_Symbol(function)

    def _print_Function(self, call: Expr) -> str:
        name = call.func.__name__
        name = self.name_of(call.func) if isinstance(call, AppliedUndef) else _NAMES.get(name, name)
        return f"{name}({self.stringify(call.args, ', ')})"

    def _count(self, value: Expr) -> str:
        """A whole number as an int. Python will not count with a Fraction, as n/2 or 2**N is."""
        return str(self._print(value)) if _is_int(value) else f"int({self._print(value)})"

    def _print_DiscRoot(self, root: Expr) -> str:
        return f"disc_root({self.stringify([root.args[0], *root.coefficients], ', ')})"

    def _print_RealPart(self, call: Expr) -> str:
        return f"({self._print(call.args[0])})"  # `function` takes the real part of the whole

    def _print_Exp1(self, _: Expr) -> str:
        return "exp(1)"

    def _print_Mod(self, call: Expr) -> str:
        return "(({}) % ({}))".format(*map(self._print, call.args))

    def _print_factorial(self, call: Expr) -> str:
        return f"factorial({self._count(call.args[0])})"

    def _print_binomial(self, call: Expr) -> str:
        top, bottom = call.args
        if top.is_integer:
            return f"comb({self._count(top)}, {self._count(bottom)})"
        k = Symbol("k'", integer=True)
        return self._print_Product(Product((top + 1 - k) / k, (k, 1, bottom)))

    def _print_Integer(self, number: Expr) -> str:
        return _integer(number.p)

    def _print_Rational(self, number: Expr) -> str:
        return f"Fraction({_integer(number.p)}, {_integer(number.q)})"

    def may_be_int(self, value: Expr) -> bool:
        """Whether its source may give an int. Rates and functions are made Fractions on entry."""
        if value.is_Symbol or isinstance(value, AppliedUndef):
            return (
                bool(value.is_integer) or (value if value.is_Symbol else value.func) in self.whole
            )
        if value.is_Add or value.is_Mul:
            return all(map(self.may_be_int, value.args))
        if value.is_Pow:
            return value.exp.is_Integer and value.exp > 0 and self.may_be_int(value.base)
        is_float = type(value).__name__ in ("exp", "DiscRoot", "RealPart")
        return bool(value.is_Integer or not (value.is_Rational or is_float))

    def _divisible(self, value: Expr) -> str:
        """The value in brackets and as no int, whose quotients and negative powers are floats."""
        if self.may_be_int(value):
            return f"Fraction({self._print(value)})"
        return str(self.parenthesize(value, PRECEDENCE["Pow"]))

    def _print_Pow(self, power: Expr, rational: bool = False) -> str:
        if power.exp.is_Integer and power.exp > 0:
            return f"{self.parenthesize(power.base, PRECEDENCE['Pow'])}**{power.exp}"
        return f"{self._divisible(power.base)}**{self.parenthesize(power.exp, PRECEDENCE['Pow'])}"

    def _print_Mul(self, product: Expr) -> str:
        if product.args[0].is_Number and product.args[0] < 0:
            return f"-{self.parenthesize(-product, PRECEDENCE['Add'])}"
        below = [1 / f for f in product.args if f.is_Pow and f.exp.is_Integer and f.exp < 0]
        above = [f for f in product.args if not (f.is_Pow and f.exp.is_Integer and f.exp < 0)]
        top = "*".join(self.parenthesize(factor, PRECEDENCE["Add"]) for factor in above) or "1"
        return "/".join([top, *map(self._divisible, below)])

    def _print_Add(self, total: Expr, order: str | None = None) -> str:
        if len(total.args) <= _TERMS_IN_ONE_SUM:
            return str(super()._print_Add(total))
        return (
            "sum([\n" + "".join(f"        {self._print(term)},\n" for term in total.args) + "    ])"
        )

    def _over_ranges(self, name: str, call: Expr) -> str:
        if call.has(oo):
            raise InputError(
                "an infinite series has no exact Python function; give a finite capacity", "format"
            )
        loops = (
            f"for {self._print(k)} in range({self._count(a)}, {self._count(b + 1)})"
            for k, a, b in call.limits[::-1]
        )
        return f"{name}({self._print(call.function)} {' '.join(loops)})"

    def _print_Sum(self, call: Expr) -> str:
        return self._over_ranges("sum", call)

    def _print_Product(self, call: Expr) -> str:
        return self._over_ranges("prod", call)

    def _print_LatticeOp(self, call: Expr) -> str:
        return f"{type(call).__name__.lower()}({self.stringify(call.args, ', ')})"

    def _print_Heaviside(self, step: Expr) -> str:
        return "int({} > {})".format(*map(self._print, sides(step)))

    def _print_Relational(self, relation: Expr) -> str:
        return f"{self._print(relation.lhs)} {relation.rel_op} {self._print(relation.rhs)}"

    def _print_And(self, condition: Expr) -> str:
        return f"({' and '.join(sorted(map(self._print, condition.args)))})"

    def _print_Or(self, condition: Expr) -> str:
        return f"({' or '.join(sorted(map(self._print, condition.args)))})"

    def _print_Not(self, condition: Expr) -> str:
        return f"(not {self._print(condition.args[0])})"

    def _print_Piecewise(self, cases: Expr) -> str:
        if (condition := indicated(cases)) is not None:
            return f"int({self._print(condition)})"
        if cases.args[-1].cond is not true:
            raise InputError("a formula that is undefined in some case has no function", "format")
        branches = (
            f"{self._print(x)} if {self._print(holds)} else " for x, holds in cases.args[:-1]
        )
        return f"({''.join(branches)}{self._print(cases.args[-1].expr)})"

    def result(self, value: Expr) -> str:
        if value.is_Equality:
            return f"({self.doprint(value.lhs)}) - ({self.doprint(value.rhs)})"
        return str(self.doprint(value))


def _is_int(value: Expr) -> bool:
    """Whether its source is sure to give an int."""
    if value.is_Pow:
        return bool(value.exp.is_Integer and value.exp > 0 and _is_int(value.base))
    if isinstance(value, Add | Mul | Min | Max):
        return all(map(_is_int, value.args))
    return bool(value.is_integer) if value.is_Atom else isinstance(value, floor | factorial)


def _checks(printer: _Python, requirements: Sequence[Expr], optional: Sequence[Expr]) -> list[str]:
    """Lines that raise ValueError unless each requirement holds, if its symbols were given."""
    groups: dict[tuple[Expr, ...], list[str]] = {}
    for requirement in requirements:
        absent = tuple(x for x in optional if requirement.has(x))
        groups.setdefault(absent, []).append(printer.doprint(requirement))
    lines = []
    for absent, conditions in groups.items():
        given = "".join(f"{printer.doprint(x)} is not None and " for x in absent)
        for condition in _joined(list(dict.fromkeys(conditions))):
            lines += [
                f"if {given}not ({condition}):",
                f"    raise ValueError({f'needs {condition}'!r})",
            ]
    return lines


def _joined(conditions: list[str]) -> list[str]:
    """The conditions, with those that only give a sign or ask for a whole number as one."""
    plain = [x for x in conditions if re.fullmatch(r"\w+ (>=? 0|== int\(\w+\))", x)]
    return [" and ".join(plain)] * bool(plain) + [x for x in conditions if x not in plain]


def _integer(value: int) -> str:
    return str(value) if value.bit_length() < 2000 else hex(value)  # Python limits decimal literals


def function(
    name: str,
    arguments: Sequence[Expr],
    requirements: Sequence[Expr],
    definitions: Sequence[tuple[Expr, Expr]],
    results: Sequence[Expr],
    is_list: bool,
    optional: Sequence[Expr] = (),
    warnings: Sequence[str] = (),
) -> str:
    """The source of a function of the arguments, which checks the requirements.

    `definitions` pair a letter with its value. An equation gives left side − right side. A function
    that is used and not defined, other than the law P, becomes a last argument. The `optional`
    symbols are keywords, which only the requirements use. Each call gives the `warnings`.
    """
    parts = (x for value in (*results, *(y for _, y in definitions)) for x in value.atoms(Function))
    has_roots = any(type(x).__name__ == "DiscRoot" for x in parts)
    printer = _Python(_NAMES_IN_DISC_ROOT if has_roots else ())
    write = printer.doprint
    names = [write(symbol) for symbol in arguments]
    rates = [write(symbol) for symbol in arguments if not symbol.is_integer]
    body = [f"{rate} = {rate} * Fraction(1)" for rate in rates]
    for x in (write(x) for x in optional if not x.is_integer):
        body.append(f"{x} = {x} and {x} * Fraction(1)")
    whole = [x for x in (*arguments, *optional) if x.is_integer]
    wholeness = [Eq(x, Function("int")(x), evaluate=False) for x in whole]
    values = (*results, *requirements, *(value for _, value in definitions))
    used = {call.func for value in values for call in value.atoms(AppliedUndef)}
    given = used - {letter.func for letter, _ in definitions}
    for f in sorted(
        printer.name_of(f) for f in given if f.name != "P" or not results[0].is_Equality
    ):
        names.append(f)
        body.append(f"{f} = lambda *n, given={f}: given(*n) * Fraction(1)")
    printer.identifiers[Function("int")] = "int"
    body += _checks(printer, wholeness, optional)
    body += [f"{write(x)} = int({write(x)})" for x in whole if x not in optional]
    body += _checks(printer, requirements, optional)
    body += [f"warn({text!r})" for text in warnings]
    letters = {
        x: Symbol(re.sub(r"\W+", "_", str(x)).strip("_"))
        for x, _ in definitions
        if not x.free_symbols
    }
    for letter, value in definitions:
        source = write(value.xreplace(letters))
        if printer.may_be_int(value.xreplace(letters)):
            printer.whole.add(letters.get(letter, letter.func if letter.is_Function else letter))
        if letter.is_Function and letter not in letters:
            body += [f"def {write(letter)}:", f"    return {source}"]
        else:
            body += [f"{write(letters.get(letter, letter))} = {source}"]
    sources = [
        printer.result(result.xreplace(letters) if letters else result) for result in results
    ]
    if has_roots:
        body, sources = [*_DISC_ROOT.splitlines(), *body], [f"({x}).real" for x in sources]
    body += (
        ["return [", *(f"    {source}," for source in sources), "]"]
        if is_list
        else [f"return {sources[0]}"]
    )
    needed = [f for f in _FROM_MATH if any(re.search(rf"\b{f}\(", line) for line in body)]
    is_equation = results[0].is_Equality
    summary = (
        "Flow out less flow in, under the law P."
        if is_equation
        else "Exact for int and Fraction arguments."
    )
    powers = (x for value in (*results, *(y for _, y in definitions)) for x in value.atoms(Pow))
    inexact: list[str] = [f for f in ("exp", "log") if f in needed]
    inexact += ["a power that may not be whole"] * any(not x.exp.is_integer for x in powers)
    inexact += ["a root of a polynomial"] * has_roots
    head = [f'"""In floating point, because of {inexact[0]}."""' if inexact else f'"""{summary}"""']
    head += [
        "from fractions import Fraction",
        *(["from warnings import warn"] if warnings else []),
        *([f"from math import {', '.join(needed)}"] if needed else []),
        "",
    ]
    name = name if name in ("P", "d") else _Python(printer.reserved).doprint(Symbol(name))
    names += ["*", *(f"{write(x)}=None" for x in optional)] if optional else []
    signature = f"def {name}({', '.join(['P', *names] if is_equation else names)}):"
    return "\n".join([signature, *(f"    {line}".rstrip() for line in head + body)])
