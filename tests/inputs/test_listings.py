import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kenkf.errors import InputError

ABOVE = "Solver 2.1\n 1 2 3\n 4 5 6\n\nRESULTS at step 1\n"
BODY = " 1  0.5\n 2  0.25\n 3  8\n"
TABLES = {
    "bare": BODY,
    "header": "\n t  head\n" + BODY,
    "ruled": "------\n t  head\n [s] [m]\n------\n" + BODY,
    "titled": "Heads in layer 2 of the model\n\n t  head\n" + BODY,
    "commas": "t,head\n1,0.5\n2,0.25\n\n3,8\n",
    "labelled": "node kind head\nJ1 junction 0.5\nJ2 junction 0.25\nO1 outfall 8\n",
}
BELOW = [
    "",
    "\nTotal time 0.3 seconds in all\n",
    "--------\n 9 9\n",
    "\nFLUXES\n t q\n 1 7\n 2 7\n",
]


@pytest.mark.parametrize("rows", [None, 3])
@pytest.mark.parametrize("below", BELOW, ids=["end", "footer", "rule", "table"])
@pytest.mark.parametrize("text", TABLES.values(), ids=TABLES)
def test_a_table_is_found_inside_a_listing(table, text, below, rows):
    read = table(ABOVE + text + below, after="RESULTS", rows=rows)
    assert_array_equal(read.column("head" if "head" in text else 1), [0.5, 0.25, 8])


@pytest.mark.parametrize("text", [text for name, text in TABLES.items() if name != "titled"])
def test_one_row_may_be_taken(table, text):
    read = table(ABOVE + text, after="RESULTS", rows=1)
    assert_array_equal(read.column("head" if "head" in text else 1), [0.5])


def test_one_row_may_be_a_sentence(table):
    assert (
        table(ABOVE + "The tip moves by 0.5 mm\n 1 2\n", after="RESULTS", rows=1).column(4) == 0.5
    )


def test_the_line_of_after_may_be_the_header_and_lines_count_from_the_top(table):
    read = table(ABOVE + " t  head\n" + BODY, after="t  head")
    assert (read.names, read.line_of(0)) == (("t", "head"), "data.csv, line 7")


def test_rows_counts_those_without_numbers_and_spares_a_total(table):
    read = table("day,y\n2024-01-01,\n2024-01-02,2\n2024-01-03,\nTotal,2\n", rows=3)
    assert_array_equal(read.column("y", allow_missing=True), [np.nan, 2, np.nan])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (BODY, {"after": "RESULT:"}, "no line that holds 'RESULT:'"),
        (BODY, {"after": "RESULTS", "rows": 4}, "only 3 rows there, but `rows` is 4"),
        (BODY + "The end of it\n", {"after": "RESULTS", "rows": 4}, "line 9"),
        (" 1 2\n 2 ****\n 3 4\n", {"after": "RESULTS"}, r"line 7, column 1: '\*\*\*\*'"),
        (" 1 2\n 2\n 3 4\n", {"after": "RESULTS"}, "line 7: 1 field"),
    ],
)
def test_a_table_that_is_not_all_there_is_refused(table, text, options, message):
    with pytest.raises(InputError, match=message):
        table(ABOVE + text, **options).column(1)


def test_a_table_goes_on_over_the_pages_of_a_listing(table):
    head = "Index   time            v(out)          \n" + "-" * 40 + "\n"
    pages = [f"{row}\t{row}.5e+00\t{row + 5}.0e+00\t\n" for row in range(3)]
    text = f"Transient\n-----\n{head}{pages[0]}{pages[1]}\f\n{head}{pages[2]}\nAC\n{head}9\t9\t9\n"
    assert_array_equal(table(text, after="Transient").column("v(out)"), [5, 6, 7])


@pytest.mark.parametrize("text", ["y\ngap\n1\n", "strain,y\nwild,gap\nK12,1\n"])
def test_a_first_row_without_data_is_no_header(table, text):
    assert_array_equal(table(text, missing=["gap"]).column("y", allow_missing=True), [np.nan, 1])


def test_a_numbered_label_does_not_pass_for_a_comment(table):
    with pytest.raises(InputError, match=r"line 2: '#1' may be a label"):
        table("site,y\n#1,1\nB,3\n").labels("site")
    assert table('site,y\n"#1",1\n##2,2\nB,3\n').labels("site").names == ("#1", "B")


def test_further_codes_stand_for_no_data(table):
    read = table("t;y\n1;n.d.\n2;-9999,0\n3;2,5\n4;M\n", missing=[-9999.0, "n.d.", "M"])
    assert_array_equal(read.column("y", allow_missing=True), [np.nan, np.nan, 2.5, np.nan])
    with pytest.raises(InputError, match="line 2, column 'y': a value is missing"):
        read.column("y")
