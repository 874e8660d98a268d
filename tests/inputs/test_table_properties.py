from contextlib import suppress

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from kenkf.errors import InputError

SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=4)
ANY_NUMBERS = arrays(float, SHAPES, elements=st.floats(allow_nan=False, allow_infinity=False))
DIALECTS = st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ","), ("   ", ".")])


def lines_of(values, dialect, header, spelling):
    delimiter, decimal = dialect
    rows = [[spelling.format(value).replace(".", decimal) for value in row] for row in values]
    names = [f"name{index}" for index in range(values.shape[1])]
    return [delimiter.join(row) for row in [names] * header + rows]


@settings(max_examples=100)
@given(
    ANY_NUMBERS,
    DIALECTS,
    st.sampled_from(["", "A title of several words\n", "# 1, 2; 3\n\n"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
)
def test_any_numbers_in_any_dialect_are_read_exactly(table, values, dialect, title, end, encoding):
    text = title + "\n".join(lines_of(values, dialect, True, "{:.17e}"))
    read = table(text.replace("\n", end).encode(encoding))
    for index, column in enumerate(values.T):
        assert_array_equal(read.column(f"name{index}"), column)


@settings(max_examples=150)
@given(arrays(int, SHAPES, elements=st.integers(-20000, 20000)), DIALECTS, st.booleans())
def test_short_numbers_are_read_rightly_or_reported_as_doubtful(table, eighths, dialect, header):
    values = eighths / 8
    try:
        read = table("\n".join(lines_of(values, dialect, header, "{:.9g}")))
        columns = [read.column(index) for index in range(values.shape[1])]
    except InputError as error:
        assert "`" in str(error)
    else:
        assert_array_equal(np.column_stack(columns), values)


@settings(max_examples=100)
@given(ANY_NUMBERS, DIALECTS, st.booleans(), st.data())
def test_a_stray_letter_in_a_number_never_passes(table, values, dialect, header, data):
    lines = lines_of(np.vstack([values, values]), dialect, header, "{:.5e}")
    row = data.draw(st.integers(int(header), len(lines) - 1))
    place = data.draw(st.integers(1, len(lines[row])))
    lines[row] = lines[row][:place] + "x" + lines[row][place:]
    with suppress(InputError):
        matrix = table("\n".join(lines)).matrix()
        raise AssertionError(f"{lines} was read as {matrix}")


@settings(max_examples=200)
@given(st.text('012.,; \t\n\n"#-eNA\xa0', max_size=30) | st.binary(max_size=30), st.booleans())
def test_any_file_gives_a_table_or_an_input_error(table, content, header):
    with suppress(InputError):
        read = table(content, header=header or None)
        assert len(read.names) in (0, read.width)
        assert read.column(read.width - 1, allow_missing=True).shape == (read.rows,)
        assert len(read.matrix()) == read.rows
