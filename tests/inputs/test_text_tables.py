import dataclasses
import io
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from kenkf.config.base import TableFormat
from kenkf.tables import TableOptions

CLEAN = "time,level\n1,0.5\n2.5,-0.001\n30,1200\n"
NUMBERS = [[1, 0.5], [2.5, -0.001], [30, 1200]]
SPACED = CLEAN.replace(",", " ")
BODY = CLEAN.partition("\n")[2]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

WITH_HEADER = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "windows-1252": ("Température à 20 °C\n" + CLEAN).encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line break": CLEAN.strip(),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", "  "),
    "quoted decimal commas": 'time,level\n1,"0,5"\n"2,5","-0,001"\n30,1200\n',
    "grouped digits": GERMAN.replace("1200", "1.200,0"),
    "digits grouped by a space": GERMAN.replace("1200", "1\u202f200"),
    "declared delimiter": "sep=:\n" + CLEAN.replace(",", ":"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligning tabs": "time\tlevel\n1\t\t0.5\n2.5\t-0.001\n30\t\t1200\n",
    "bars": CLEAN.replace(",", " | "),
    "aligned": "  time    level\n ----- --------\n   1.0    0.500\n   2.5   -0.001\n 30 1200\n",
    "comma and space": CLEAN.replace(",", ", "),
    "comma and tab": CLEAN.replace(",", ",\t"),
    "title": "Pumping test 1963\n" + CLEAN,
    "title with a comma": "Pumping test, well 3\n\n" + CLEAN,
    "padded title": "Pumping test;\n;\n" + GERMAN,
    "title over spaces": "Pumping test of 1963 at 30 m\n" + SPACED,
    "metadata": "Rate: 788\nSite: north field\n\n" + CLEAN,
    "comments": "# by hand\n" + CLEAN.replace("\n2.5", "\n% pump off\n2.5") + "# end\n",
    "comment after a row": SPACED.replace("0.5", "0.5  # first, uncertain"),
    "empty rows": "\n" + CLEAN.replace("\n2.5", "\n\n,\n2.5") + ",\n\n",
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "trailing delimiters in rows only": "time,level\n" + BODY.replace("\n", ",\n"),
    "padded and cased names": " Time , LEVEL \n" + BODY,
    "units": "time,level\nmin,m\n" + BODY,
    "units in brackets": "time,level\n[fortnight],[-]\n" + BODY,
    "dashes for units": "time,level\n-,-\n" + BODY,
    "fortran": "time level\n1.0D+00 5.0d-1\n0.25E+01 -1.0D-3\n3.D1 +1200.\n",
    "typographic minus": CLEAN.replace("-", "−"),
    "all quoted": '"time","level"\n"1","0.5"\n"2.5","-0.001"\n"30","1200"\n',
    "commented header": "# made by a script\n# time level\n" + BODY.replace(",", " "),
    "commented header with commas": "# time,level\n" + BODY,
    "pandas index": ",time,level\n0,1,0.5\n1,2.5,-0.001\n2,30,1200\n",
    "pandas printed": "   time   level\n0  1  0.5\n1  2.5  -0.001\n2  30  1200\n",
    "R write.csv": '"","time","level"\n"1",1,0.5\n"2",2.5,-0.001\n"3",30,1200\n',
    "R write.table": '"time" "level"\n"1" 1 0.5\n"2" 2.5 -0.001\n"3" 30 1200\n',
}


@pytest.mark.parametrize("content", WITH_HEADER.values(), ids=WITH_HEADER)
def test_a_table_as_people_save_it_gives_the_numbers_of_the_clean_file(table, content):
    read = table(content)
    assert_array_equal(np.column_stack([read.column("time"), read.column("level")]), NUMBERS)
    assert_array_equal(read.matrix(), NUMBERS)


@pytest.mark.parametrize("title", ["", "Pumping test results\n", "# a longer note\n\n"])
@pytest.mark.parametrize("text", [CLEAN, SPACED, GERMAN])
def test_a_table_without_a_header_keeps_its_first_row(table, title, text):
    read = table(title + text.partition("\n")[2])
    assert (read.names, read.rows, read.width) == ((), 3, 2)
    assert_array_equal(read.matrix(), NUMBERS)


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n-3\n",
        "1.5 2 -3",
        "1.5,2,-3\n",
        "Test 2 of the well, deep\n1.5 2 -3\n",
        "a,b,c\n1.5,2,-3\n",
        "water level (m)\n1.5\n2\n-3\n",
        "level\n1,5\n2\n-3\n",
        "level\n[m]\n1.5\n2\n-3\n",
        "Levels at the well\nlevel\n1.5\n2\n-3\n",
        "\t1.5\n\t2\n\t-3\n",
        "1.5,\n2,\n-3,\n",
        "1.5\n\n2\n-3\n\n",
        ",0\n0,1.5\n1,2\n2,-3\n",
    ],
)
def test_a_vector_is_the_only_column_or_the_only_row(table, text):
    assert_array_equal(table(text).vector(), [1.5, 2, -3])


@pytest.mark.parametrize(
    "text",
    [
        "when,site,level\n2024-01-02 12:00,Well 1,0.5\n2024-01-03 12:00,Well 2,2\n",
        'site,level,note\n"North, upper",0.5,"two\nlines"\nSouth,2,5" pipe\n',
        "site;level\nA, B;0,5\nC;2\n",
        "site\tlevel\tnote\nWell 1\t0.5\t\nWell 2\t2\tdry\n",
        'site level\n"Well 1" 0.5\n"Well 2" 2\n',
        "level,30m,1/s\n0.5,1,2\n2,3,4\n",
        "level  time of day\n0.5  12:00\n2  13:00\n",
    ],
)
def test_other_columns_may_hold_anything(table, text):
    assert_array_equal(table(text).column("level"), [0.5, 2])


@pytest.mark.parametrize("marker", ["", "NA", "nan", "#N/A", "n/a", "NULL", "-", '""'])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_a_missing_value_keeps_its_row(table, marker, row):
    cells = ["1.5", "2.5", "3.5"]
    cells[row] = marker
    read = table("y,t\n" + "".join(f"{cell},{t}\n" for t, cell in enumerate(cells)))
    assert_array_equal(np.isnan(read.column("y", allow_missing=True)), np.arange(3) == row)
    with pytest.raises(ValueError, match=rf"data.csv, line {row + 2}, column 'y'.*missing"):
        read.column("y")


@pytest.mark.parametrize("text", ["NA\n1\n", "y\n#N/A\n1\n", 'y\n""\n1\n', "nan 1"])
def test_a_missing_first_value_is_no_header(table, text):
    assert_array_equal(table(text).vector(allow_missing=True), [np.nan, 1])


def test_infinity_and_three_digit_fortran_exponents_are_numbers(table):
    assert_array_equal(table("-inf\nInfinity\n0.25-100\n").vector(), [-np.inf, np.inf, 0.25e-100])


def test_what_numpy_saves_is_read_back_exactly(table):
    values = np.random.default_rng(0).normal(size=(50, 3)) * [1e-200, 1, 1e200]
    text = io.StringIO()
    np.savetxt(text, values, delimiter=",", header="a b c")
    assert table(text.getvalue()).names == ("a", "b", "c")
    assert_array_equal(table(text.getvalue()).matrix(), values)


def test_an_exact_name_wins_over_one_in_another_case(table):
    read = table("T,t\n1.5,2.5\n")
    assert (read.column("T")[0], read.column("t")[0]) == (1.5, 2.5)
    assert read.has(" t") and not read.has("u")


def test_rows_know_their_lines(table):
    assert table("Title\n\nt,y\n1,2.5\n# note\n3,4.5\n").line_of(1) == "data.csv, line 6"


def test_a_matrix_of_whole_numbers_needs_no_key(table):
    assert_array_equal(table("1,0\n0,1\n").matrix(), np.eye(2))
    assert_array_equal(table("1,2,3\n4,5,6\n").matrix(), [[1, 2, 3], [4, 5, 6]])


def test_the_options_are_the_keys_of_the_config():
    assert [field.name for field in dataclasses.fields(TableOptions)] == [*TableFormat.model_fields]


def test_text_tables_and_plain_formulas_import_nothing_heavy():
    code = (
        "import sys, kenkf.tables, kenkf.formula; kenkf.formula.Formula('exp(x)');"
        "print(*{'pandas', 'h5py', 'openpyxl', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b""
