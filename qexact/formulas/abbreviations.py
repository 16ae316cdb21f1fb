"""Letters for parts of a formula, and the formula with what they stand for in their place."""

from collections.abc import Mapping, Sequence

import sympy

from qexact.display import symbol_names
from qexact.formulas.products import in_steps
from qexact.formulas.substitution import Definition, Expression, SumLetter

Meanings = tuple[dict[Expression, Expression], list[Definition]]
P = sympy.Function("P")


class Abbreviations:
    """Letters for parts of a formula, none of which is the name of one of the user's symbols.

    `ratios` are those of the letters that stand for a rational function of the parameters.
    """

    def __init__(self, taken: set[str]) -> None:
        self.taken = set(map(symbol_names.as_text, taken))
        self.definitions: dict[Expression, Expression] = {}
        self.ratios: set[Expression] = set()

    def is_free(self, name: str) -> bool:
        """Whether no symbol is printed as this name would be."""
        return symbol_names.as_text(name) not in self.taken

    def fresh(self, name: str, **assumptions: bool) -> Expression:
        """A new symbol with this name, or with one like it if that is taken."""
        candidates = (
            f"{name}{'_' if name.isalpha() else ''}{'x' * n}" if n else name
            for n in range(len(self.taken) + 1)
        )
        name = next(filter(self.is_free, candidates))
        self.taken.add(symbol_names.as_text(name))
        return sympy.Symbol(name, **assumptions)

    def __call__(
        self, name: str, value: Expression, kind: type[Expression] = SumLetter
    ) -> Expression:
        """A letter for the value, unless it is as short as a letter."""
        if value.is_Atom:
            return value
        letter = kind(self.fresh(name).name, positive=True)
        self.definitions[letter] = value
        return letter

    def ratio(self, name: str, value: Expression) -> Expression:
        """A letter for a rational function of the parameters, which equal ones share."""
        known = (x for x in self.ratios if self.definitions[x] == value)
        letter = next(known, None) or self(name, value, sympy.Symbol)
        self.ratios |= {letter} & self.definitions.keys()
        return letter

    def spelled_out(self, value: Expression) -> Expression:
        """The value with what each letter stands for in the letter's place."""
        return without_letters(value, *meanings(self.definitions))


def meanings(definitions: Mapping[Expression, Expression]) -> Meanings:
    """What each plain letter stands for, and what each that is a function does."""
    plain, functions = dict[Expression, Expression](), list[Definition]()
    for letter, value in definitions.items():
        if letter.is_Function and letter.free_symbols:
            functions.append((letter.func, sympy.Lambda(letter.args, value)))
    for letter, value in definitions.items():
        if not (letter.is_Function and letter.free_symbols):
            plain[letter] = without_letters(value, plain, functions)
    return plain, functions


def without_letters(
    value: Expression, plain: Mapping[Expression, Expression], functions: Sequence[Definition]
) -> Expression:
    """The value with the meaning of each letter in its place."""
    if value.is_Equality and value.has(P):
        return value
    for letter, function in reversed(functions):
        value = value.replace(letter, function)
    conditions = sympy.Tuple(
        *(x.cond for cases in value.atoms(sympy.Piecewise) for x in cases.args)
    )
    # Within a condition, SymPy would lift a Piecewise out of its sum, away from its index.
    compared = {x: in_steps(plain[x]) for x in conditions.free_symbols if x in plain}
    return value.xreplace({**plain, **compared})
