"""Dense matrices of any scalars, behind the few operations that FLINT's matrices have.

Rationals go into an `fmpq_mat`, balls into an `arb_mat` and symbols into a `SymbolicMatrix`.
A matrix of dual numbers is a `Dual` of two such matrices.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, cast

from flint import arb_mat, fmpq, fmpq_mat

from qexact.numbers.arithmetic import BALLS, Arithmetic
from qexact.numbers.duals import Dual
from qexact.numbers.scalars import ONE, ZERO, Scalar, is_symbolic, simplest

Rows = Sequence[Mapping[int, Scalar]]  # a sparse matrix: the nonzero entries of each row


class Matrix(Protocol):
    """A matrix, for which `*` is the matrix product."""

    def __add__(self, other: Matrix, /) -> Matrix: ...
    def __sub__(self, other: Matrix, /) -> Matrix: ...
    def __mul__(self, other: Matrix, /) -> Matrix: ...
    def __neg__(self) -> Matrix: ...


def _rows(matrix: object) -> list[list[Scalar]]:
    return cast("SymbolicMatrix", matrix).tolist()


@dataclass
class SymbolicMatrix:
    """A matrix of rational functions. It mixes with matrices of rationals."""

    rows: list[list[Scalar]]

    def tolist(self) -> list[list[Scalar]]:
        return self.rows

    def transpose(self) -> SymbolicMatrix:
        return SymbolicMatrix([list(column) for column in zip(*self.rows)])

    def __add__(self, other: Matrix) -> SymbolicMatrix:
        if isinstance(other, _DualMatrix):
            return NotImplemented
        pairs = zip(self.rows, _rows(other))
        return SymbolicMatrix([[a + b for a, b in zip(*pair)] for pair in pairs])

    def __neg__(self) -> SymbolicMatrix:
        return SymbolicMatrix([[-x for x in row] for row in self.rows])

    def __sub__(self, other: Matrix) -> SymbolicMatrix:
        return self + -other

    def __mul__(self, other: Matrix) -> SymbolicMatrix:
        if isinstance(other, _DualMatrix):
            return NotImplemented
        columns = list(zip(*_rows(other)))
        return SymbolicMatrix([[dot(row, column) for column in columns] for row in self.rows])

    __radd__ = __add__

    def __rsub__(self, other: Matrix) -> SymbolicMatrix:
        return -self + other

    def __rmul__(self, other: Matrix) -> SymbolicMatrix:
        return SymbolicMatrix(_rows(other)) * self

    def solve(self, right: Matrix) -> SymbolicMatrix:
        """The X with self·X = right."""
        size = len(self.rows)
        rows = echelon([a + b for a, b in zip(self.rows, _rows(right))], size)
        return SymbolicMatrix([row[size:] for row in rows])


def dot(left: Sequence[Scalar], right: Sequence[Scalar]) -> Scalar:
    """The sum of the products of two vectors' entries."""
    return sum((a * b for a, b in zip(left, right) if not (a == 0 or b == 0)), ZERO)


def echelon(rows: list[list[Scalar]], unknowns: int) -> list[list[Scalar]]:
    """The rows with the identity in their first columns, by Gauss-Jordan elimination."""
    rows = [list(map(simplest, row)) for row in rows]
    for k in range(unknowns):
        candidates = [i for i in range(k, len(rows)) if rows[i][k]]
        if not candidates:
            raise ZeroDivisionError("the matrix is singular")
        best = min(candidates, key=lambda i: sum(getattr(x, "terms", bool(x)) for x in rows[i]))
        rows[k], rows[best] = rows[best], rows[k]
        rows[k] = pivot = [x and simplest(x / rows[k][k]) for x in rows[k]]
        for i, row in enumerate(rows):
            if i != k and row[k]:
                rows[i] = [simplest(a - row[k] * b) if b else a for a, b in zip(row, pivot)]
    return rows[:unknowns]


def dense(rows: Rows, width: int, arithmetic: Arithmetic) -> Matrix:
    """The matrix with these entries, in this arithmetic."""
    values = [x for row in rows for x in row.values()]
    if Dual in map(type, values):
        duals = [{j: Dual.of(x) for j, x in row.items()} for row in rows]
        value = dense([{j: x.value for j, x in row.items()} for row in duals], width, arithmetic)
        slope = dense([{j: x.slope for j, x in row.items()} for row in duals], width, arithmetic)
        return paired(value, slope)
    if is_symbolic(values):
        return SymbolicMatrix([[row.get(j, ZERO) for j in range(width)] for row in rows])
    matrix = (arb_mat if arithmetic is BALLS else fmpq_mat)(len(rows), width)
    for i, row in enumerate(rows):
        for j, x in row.items():
            matrix[i, j] = cast(fmpq, x)
    return cast(Matrix, matrix)


def identity(size: int, arithmetic: Arithmetic) -> Matrix:
    return dense([{i: ONE} for i in range(size)], size, arithmetic)


def paired(value: Matrix, slope: Matrix) -> Matrix:
    """The matrix of dual numbers with these values and slopes."""
    return _DualMatrix(value, slope)


@dataclass
class _DualMatrix:
    value: Matrix
    slope: Matrix

    def __add__(self, other: Matrix) -> Matrix:
        value, slope = parts(other)
        return paired(self.value + value, self.slope if slope is None else self.slope + slope)

    def __neg__(self) -> Matrix:
        return paired(-self.value, -self.slope)

    def __sub__(self, other: Matrix) -> Matrix:
        return self + -other

    def __mul__(self, other: Matrix) -> Matrix:
        value, slope = parts(other)
        first = self.slope * value
        return paired(self.value * value, first if slope is None else first + self.value * slope)

    __radd__ = __add__

    def __rsub__(self, other: Matrix) -> Matrix:
        return -self + other

    def __rmul__(self, other: Matrix) -> Matrix:
        return paired(other * self.value, other * self.slope)


def parts(matrix: Matrix) -> tuple[Matrix, Matrix | None]:
    """A matrix's values, and its slopes if it has any."""
    return (matrix.value, matrix.slope) if isinstance(matrix, _DualMatrix) else (matrix, None)


def entries(matrix: Matrix) -> list[list[Scalar]]:
    """The rows of a matrix, as lists."""
    value, slope = parts(matrix)
    if slope is None:
        return _rows(value)
    return [list(map(Dual, *pair)) for pair in zip(_rows(value), _rows(slope))]


Division = Callable[[Matrix], Matrix]


def _direct(matrix: Matrix) -> Division:
    transposed = cast(SymbolicMatrix, matrix).transpose()

    def divide(left: Matrix) -> Matrix:
        right = cast(SymbolicMatrix, left).transpose()
        if isinstance(transposed, arb_mat):  # too little precision gives NaN, and more is tried
            return transposed.solve(right, nonstop=True).transpose()
        if isinstance(right, SymbolicMatrix):
            return SymbolicMatrix(transposed.tolist()).solve(right).transpose()
        return transposed.solve(right).transpose()

    return divide


def division_by(matrix: Matrix, plain: Callable[[Matrix], Division] = _direct) -> Division:
    """The function that takes X to X·matrix⁻¹. `plain` makes it for a matrix without slopes."""
    value, slope = parts(matrix)
    by_value = plain(value)

    def divide(left: Matrix) -> Matrix:
        top, change = parts(left)
        quotient = by_value(top)
        if slope is not None:
            change = -(quotient * slope) if change is None else change - quotient * slope
        return quotient if change is None else paired(quotient, by_value(change))

    return divide
