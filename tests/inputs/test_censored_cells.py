import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kenkf.errors import InputError


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("t,y\n1,<0.5\n2,2\n3,>30\n", "y"),
        ("t;y\n1;< 0,5\n2;2\n3;>=30\n", "y"),
        ("site\ty\nA\t≤0.5\nB\t2\nC\t≥ 30\n", "y"),
        ("t y\n1 <0.5\n2 2\n3 >30\n", 1),
        ("y\n<0.5\n2\n>30\n", None),
    ],
)
def test_a_bound_is_read_only_where_it_is_asked_for(table, text, column):
    read = table(text)
    values, marks = read.bounded(column)
    assert values.tolist() == [0.5, 2, 30]
    assert marks.tolist() == [-1 if "≤" in text else -2, 0, 2 if ">3" in text else 1]
    with pytest.raises(InputError, match=r"line 2.*is not a number"):
        read.column_or_vector(column)


def test_a_bound_that_is_listed_as_missing_stays_missing(table):
    values, marks = table("t,y\n1,<5\n2,7\n3,<6\n4,\n", missing=["<5"]).bounded("y")
    assert_array_equal(values, [np.nan, 7, 6, np.nan])
    assert marks.tolist() == [0, 0, -2, 0]


def test_a_bound_needs_its_number(table):
    with pytest.raises(InputError, match=r"line 3.*'<LOD' is not a number"):
        table("t,y\n1,<5\n2,<LOD\n3,7\n").bounded("y")
