import pytest
from numpy.testing import assert_array_equal

from kenkf.errors import InputError
from kenkf.tables import read_table

ROWS = "2,2.5\n3,3.5\n4,4.5\n"


@pytest.mark.parametrize("header", ["", "t,y\n", "Title\nt,y\n"])
@pytest.mark.parametrize(
    "first", ["1,1.x", "1,abc", "1", "1.5", "1,1,5", "1;1.5", "1 1.5", "l.0,O.5", "1,#DIV/0!"]
)
def test_a_damaged_first_row_is_not_taken_for_a_title_or_header(table, header, first):
    line = header.count("\n") + 1
    with pytest.raises(InputError, match=f"data.csv, line {line}"):
        table(f"{header}{first}\n{ROWS}").column(1)


@pytest.mark.parametrize("header", ["", "y\n"])
@pytest.mark.parametrize("first", ["1.x", "1..5", "<0.1", "*****", "#VALUE!", "ERROR", "1 2 3"])
def test_a_damaged_first_value_of_a_single_column_is_reported(table, header, first):
    with pytest.raises(InputError, match=f"data.csv, line {2 if header else 1}"):
        table(f"{header}{first}\n2.5\n3.5\n").vector()


@pytest.mark.parametrize("first", ["-x0.00000e+00", "+O1.5", "-l2", "x1.50e+01", "X-1.5D-3"])
def test_a_letter_before_a_first_value_does_not_make_it_a_header(table, first):
    text = f"{first}\n2.5\n3.5\n"
    with pytest.raises(InputError, match="line 1: cannot tell"):
        table(text).vector()
    assert_array_equal(table(text, header=True).vector(), [2.5, 3.5])
    assert_array_equal(table(text).column(first), [2.5, 3.5])


@pytest.mark.parametrize("name", ["x1", "V1.5", "P-1.5", "PM2.5", "-x", "e1"])
def test_a_name_with_digits_is_still_a_header(table, name):
    assert_array_equal(table(f"{name}\n2.5\n3.5\n").vector(), [2.5, 3.5])


@pytest.mark.parametrize("header", ["", "level\n"])
@pytest.mark.parametrize("damaged", ["3,5*", "3,5 (dry)", "3,O5", "3,5e+0x"])
def test_one_damaged_value_does_not_turn_decimal_commas_into_columns(table, header, damaged):
    with pytest.raises(InputError, match=r"ambiguous|2 fields where the table has 1"):
        table(f"{header}12,25\n{damaged}\n7,75\n").column(0)


@pytest.mark.parametrize(
    "text",
    ["1,25\n3,NA\n7,75\n", "1,25\n3,-5\n7,75\n", "1,2a\n3,5b\n7,7\n", "y,id\n1,2\n3,5a\n7,7\n"],
)
def test_other_signs_still_show_that_commas_separate(table, text):
    assert_array_equal(table(text).column(0), [1, 3, 7])


@pytest.mark.parametrize("key", ["decimal", "thousands"])
def test_a_header_of_two_names_keeps_a_column_of_labels_apart_whatever_the_marks(table, key):
    assert_array_equal(table("y,id\n1,2\n3,A5\n7,7\n", **{key: ","}).column("y"), [1, 3, 7])


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("t,y\n1,2.5\n2\n3,4.5\n", "t", "line 3: 1 field where the table has 2"),
        ("t,y\n1,2.5\n2,3.5\n3,4,5\n", "t", "line 4: 3 fields"),
        ("t,y\n1,2.5\n2,3,5\n", "t", "line 3: 3 fields"),
        ("t y\n1 2.5\n2\n", "t", "line 3: 1 field"),
        ("t,y\n1,0,5\n2,0,7\n", 1, "line 1: there are 2 names"),
        ("t,y\n1,2.5\nt,y\n2,3.5\n", "y", "line 3, column 'y': 'y' is not a number"),
        ("t,y\n1,1_000\n2,3.5\n", "y", "line 2.*not a number"),
        ("day,y\n2024-01-01,dry\n2024-01-02,3.5\n", "y", "line 2.*'dry' is not a number"),
        ("site,y\nA,dry\nB,3.5\nC,4.5\n", 1, "line 2"),
        ("site,y\nA,dry\nB,3.5\nC,4.5\n", "y", "line 2"),
        ("W1,dry\nW2,3.5\nW10,4.5\n", 1, "line 1"),
        ("2024-01-01,dry\n2024-01-01,3.5\n", 1, "line 1"),
        ("y\ndry\n3.5\n4.5\n", 0, "line 2"),
        ("1 2 3\n4 5 6\nt y\n1 2\n", "y", "line 1: these numbers do not fit"),
        ("t,y\n" + ROWS + "Total,10.5\n", "y", "line 5.*summary"),
        ("t;y\n1;2,5\n2;3.5\n3;4,5\n", "y", "line 3.*mixes decimal points"),
        ("t,y,y\n1,2.5,3\n", "y", "columns 1 and 2 are each called 'y'"),
        ("time,level\n" + ROWS, "levle", "Did you mean 'level'"),
        (ROWS, "level", "no header"),
        (ROWS, 2, "columns count from 0 to 1"),
        ("", 0, "no data"),
        ("# nothing\n", 0, "no data"),
        ("t,y\n", 0, "no rows"),
        (b"1.5\n2.5\n\0\0\0\0", 0, "zero bytes"),
        (b"\x1f\x8b\x08", 0, "compressed"),
        (b"\xd0\xcf\x11\xe0", 0, "save it as .xlsx"),
    ],
)
def test_a_fault_is_reported_with_its_cause_and_place(table, text, column, message):
    with pytest.raises(InputError, match=message):
        table(text).column(column)


@pytest.mark.parametrize(
    ("text", "key", "value", "first_column"),
    [
        ("1,234\n2,345\n", "delimiter", ",", [1, 2]),
        ("1,234\n2,345\n", "decimal", ",", [1.234, 2.345]),
        ("1,234\n2,345\n", "thousands", ",", [1234, 2345]),
        ("y\n1,234\n987\n", "thousands", ",", [1234, 987]),
        ("Test 2, deep\n1,5\n", "decimal", ",", [1.5]),
        ("1,5\n2,25\n", "decimal", ",", [1.5, 2.25]),
        ("Level, m\n1,5\n2,25\n", "decimal", ",", [1.5, 2.25]),
        ("y;t\n1,234;1\n2,345;2\n", "decimal", ",", [1.234, 2.345]),
        ("y;t\n1.234;0,5\n987;1,5\n", "thousands", ".", [1234, 987]),
        ('y,t\n"1,234",1\n2.5,2\n', "thousands", ",", [1234, 2.5]),
        ("t,400,500\n1,2.5,3\n2,3.5,4\n", "header", True, [1, 2]),
        ("0,1,2\n1.5,2.5,3.5\n", "header", True, [1.5]),
        ("0,1,2\n1.5,2.5,3.5\n", "header", False, [0, 1.5]),
        ("3\n" + ROWS, "skip_rows", 1, [2, 3, 4]),
        ("Site, north\nt,y\n" + ROWS, "skip_rows", 1, [2, 3, 4]),
        ("ť\n1\n".encode("cp1250"), "encoding", "cp1250", [1]),
    ],
)
def test_a_doubt_names_the_key_that_settles_it(table, text, key, value, first_column):
    with pytest.raises(InputError, match=f"`{key}"):
        table(text).column(0)
    assert_array_equal(table(text, **{key: value}).column(0), first_column)


@pytest.mark.parametrize("request_", ["vector", "matrix"])
@pytest.mark.parametrize("text", ["1,234\n2,345\n", "y\n1,234\n2,345\n", "0,05\n1,5\n"])
def test_one_number_or_two_is_never_guessed(table, text, request_):
    with pytest.raises(InputError, match="ambiguous"):
        getattr(table(text), request_)()


def test_an_empty_line_in_one_column_is_ambiguous_where_values_may_be_missing(table):
    with pytest.raises(InputError, match=r"line 3 is empty.*Write NA"):
        table("y\n1\n\n3\n4\n").column("y", allow_missing=True)
    assert_array_equal(table("1\n\n2\n\n3\n\n4\n").vector(allow_missing=True), [1, 2, 3, 4])


def test_a_vector_from_several_columns_asks_for_column(table):
    with pytest.raises(InputError, match=r"`column` \(t, y\)"):
        table("t,y\n" + ROWS).vector()


@pytest.mark.parametrize(
    "options",
    [
        {"delimiter": "ab"},
        {"encoding": "no-such"},
        {"thousands": "12"},
        {"thousands": ",", "decimal": ","},
        {"skip_rows": 9},
        {"header": False},
    ],
)
def test_a_key_that_cannot_hold_is_refused(table, options):
    with pytest.raises(InputError):
        table("t,y\n" + ROWS, **options).matrix()


def test_a_missing_file_or_a_folder_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.csv: no such file"):
        read_table(tmp_path / "gone.csv")
    with pytest.raises(InputError, match="cannot read"):
        read_table(tmp_path)
