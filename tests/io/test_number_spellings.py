"""A number within a fraction or a formula is read as it would be in a cell of its own."""

import pytest

from qexact import InputError
from qexact.expressions.reading import scalar
from qexact.io.number_spellings import Spelling


@pytest.mark.parametrize(
    ("cell", "delimiter", "decimal", "value"),
    [
        ("1,000/3", ";", ".", "1000/3"),
        ("1.000/3", ";", ",", "1000/3"),
        ("1,000/3", ";", ",", "1/3"),
        ("1.500/3", ",", None, "1/2"),
        ("1.234,5*a", ";", ",", "1234.5*a"),
        ("2/1,000,000", ";", None, "2/1000000"),
        ("0,125*a", ";", None, "a/8"),
        ("1+2%", ",", None, "1.02"),
        ("1-5%", ",", None, "0.95"),
        ("1/4%", ",", None, "1/400"),
        ("-1 1/2", ",", None, "-3/2"),
        ("1 1/2%", ",", None, "3/200"),
    ],
)
def test_a_cell_has_its_value(cell, delimiter, decimal, value):
    assert Spelling([cell], delimiter, decimal).value(cell) == scalar(value)


@pytest.mark.parametrize("cell", ["1.500/3", "1,500/3", "a*1,500"])
def test_a_mark_that_reads_either_way_is_not_guessed(cell):
    with pytest.raises(InputError, match="a decimal mark or a thousands mark"):
        Spelling([cell], ";", None).value(cell)
