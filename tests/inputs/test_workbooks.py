import datetime
import io
import re
import zipfile

import numpy as np
import pytest
import xlsxwriter
from numpy.testing import assert_array_equal

import kenkf
from kenkf.config.base import FromFile
from kenkf.errors import InputError
from kenkf.tables import read_table

TABLE = [["t", "flow"], [1, 2.0], [2, 4.1], [3, 5.9]]
READ_ME = [["Gauge 12, measured in 2021"], ["flow", "in litres a second"], ["version", 2]]


def written(fill=None, hidden=(), **sheets):
    """By XlsxWriter, which pandas also uses. It calculates nothing."""
    with xlsxwriter.Workbook(file := io.BytesIO(), {"default_date_format": "dd/mm/yy"}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
            sheet.hide() if name in hidden else sheet.activate()
        if fill:
            fill(sheet, book)
    return file.getvalue()


def doubled(results):
    def fill(sheet, _):
        for row, result in enumerate(results, 1):
            sheet.write_formula(row, 1, f"=A{row + 1}*2", None, result)

    return fill


@pytest.mark.parametrize(
    "fill",
    [doubled([0, 0, 0]), lambda sheet, _: sheet.write_array_formula("B2:B4", "{=A2:A4*2}")],
    ids=["formulas", "array formula"],
)
def test_formulas_that_were_never_calculated_are_no_zeros(table, fill):
    read = table(written(fill, data=TABLE))
    assert_array_equal(read.column("t"), [1, 2, 3])
    for take in (read.column, read.entries, read.labels):
        with pytest.raises(InputError, match=r"row 2, column 'flow'.*recalculate and save"):
            take("flow")


def test_a_sheet_of_nothing_but_such_formulas_is_refused_for_that(table):
    with pytest.raises(InputError, match="recalculate and save"):
        table(written(data=[["y"], ["=SQRT(2)"], ["=SQRT(3)"]])).column("y")


def test_true_zeros_are_read(table):
    assert_array_equal(table(written(doubled([0, 4, 6]), data=TABLE)).column("flow"), [0, 4, 6])
    assert_array_equal(table(written(data=[["y"], [0], [0]])).column("y"), [0, 0])
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(written(doubled([0, 0, 0]), data=TABLE))) as source,
        zipfile.ZipFile(saved, "w") as target,
    ):
        for name in source.namelist():  # A spreadsheet drops the flag once it has calculated.
            target.writestr(name, re.sub(b' fullCalcOnLoad="1"', b"", source.read(name)))
    assert_array_equal(table(saved.getvalue()).column("flow"), [0, 0, 0])


@pytest.mark.parametrize("label", ["#3", "# 3", "#N/A", "#DIV/0!", "#A7", "% cover", "!", "//2"])
@pytest.mark.parametrize("row", [0, 1, 2])
def test_a_row_that_starts_like_a_comment_is_a_row(table, label, row):
    labels = ["a", "b", "c"]
    labels[row] = label
    rows = [["# by hand"], ["# site", "north"], ["#", "y"], *zip(labels, [1, 2, 3], strict=True)]
    read = table(written(data=[*rows, ["# outlier", 9], ["#Total", 6], ["#end"]]))
    assert_array_equal(read.column("y"), [1, 2, 3])
    assert read.texts("#") == labels


def test_the_results_of_failed_formulas_keep_their_rows(table):
    def fill(sheet, _):
        sheet.write_formula(1, 0, "=NA()", None, "#N/A")
        sheet.write_formula(3, 0, "=1/0", None, "#DIV/0!")

    read = table(written(fill, data=TABLE))
    assert_array_equal(read.column("flow"), [2, 4.1, 5.9])
    with pytest.raises(InputError, match=r"row 4, column 't': '#DIV/0!' is not a number"):
        read.column("t", allow_missing=True)


@pytest.mark.parametrize(
    ("others", "hidden"),
    [
        ({"Read me": READ_ME}, ()),
        ({"Read me": [["Ask before you use this"]]}, ()),
        ({"old": [["t", "flow"], [1, 9], [2, 9]]}, ["old"]),
        ({"rain": [["t", "rain"], [1, 9], [2, 9]]}, ()),
    ],
)
def test_the_one_sheet_that_has_the_columns_is_taken(tmp_path, others, hidden):
    (tmp_path / "a.xlsx").write_bytes(written(hidden=hidden, **others, data=TABLE))
    config = {
        "model": {"kind": "formula", "formula": "a*t"},
        "prior": {"a": {"kind": "normal"}},
        "data": {"file": tmp_path / "a.xlsx", "column": "flow"},
        "noise": {"std": 0.1},
        "solver": {"method": "least_squares"},
    }
    estimate = kenkf.run(config, tmp_path / "run").summary["parameters"]["a"]["mean"]
    assert estimate == pytest.approx(27.9 / 14)


@pytest.mark.parametrize("other", [TABLE, [*TABLE, ["Total", 12]]], ids=["sound", "damaged"])
def test_two_sheets_that_have_the_columns_need_the_key(tmp_path, other):
    (tmp_path / "a.xlsx").write_bytes(written(a=other, b=TABLE))
    with pytest.raises(InputError, match=r"`sheet` \(a, b\)"):
        read_table(tmp_path / "a.xlsx", columns=["flow"])


def test_a_workbooks_own_dates_need_no_format_however_they_are_shown(table):
    days = [datetime.date(2024, 2, 21), datetime.datetime(2024, 3, 1, 6, 30), "14/03/2024"]
    read = table(written(data=[["day", "y"], *([day, 1] for day in days)]))
    expected = ["2024-02-21", "2024-03-01T06:30", "2024-03-14"]
    assert_array_equal(read.entries("day"), np.array(expected, "datetime64[us]"))


def test_elapsed_times_may_pass_a_day(table):
    def fill(sheet, book):
        sheet.write_column(1, 0, [0.25, 1, 1.5], book.add_format({"num_format": "[h]:mm"}))

    times = table(written(fill, data=TABLE)).dates("t")
    assert_array_equal(np.diff(times) / np.timedelta64(1, "h"), [18, 12])


@pytest.mark.parametrize("date_format", [None, "%d/%m/%Y"])
@pytest.mark.parametrize("month", [1, 12])
def test_dates_that_a_spreadsheet_has_swapped_are_refused(table, month, date_format):
    days = [
        datetime.date(2024, day, month) if day < 13 else f"{day}/{month}/2024"
        for day in range(9, 16)
    ]
    read = table(written(data=[["day", "y"], *([day, 1] for day in days)]), date_format=date_format)
    with pytest.raises(InputError, match=r"row 2.*true date among texts.*swapped"):
        read.dates("day")


@pytest.mark.parametrize(
    ("shown", "values", "expected"),
    [
        (31, [45323, 45324, 45325], ["2024-02-01", "2024-02-02", "2024-02-03"]),
        ("h:mm", [0.75, 1, 1.25], ["1900-01-01T18", "1900-01-02", "1900-01-02T06"]),
        ("h:mm", [45323.5, 45324, 45325], ["2024-02-01T12", "2024-02-02", "2024-02-03"]),
    ],
)
def test_a_date_or_time_is_known_by_any_of_its_formats(table, shown, values, expected):
    def fill(sheet, book):
        sheet.write_column(1, 0, values, book.add_format({"num_format": shown}))

    # XlsxWriter spells out a format that it does not know; a spreadsheet gives its number alone.
    saved = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(written(fill, data=TABLE))) as source,
        zipfile.ZipFile(saved, "w") as target,
    ):
        for name in source.namelist():
            target.writestr(name, re.sub(rb'<numFmt numFmtId="31"[^>]*>', b"", source.read(name)))
    assert_array_equal(table(saved.getvalue()).entries("t"), np.array(expected, "datetime64[us]"))


def test_a_sheet_that_is_named_after_a_year_needs_no_quotes(tmp_path):
    (file := tmp_path / "years.xlsx").write_bytes(written(**{"2023": TABLE[:3], "2024": TABLE}))
    section = FromFile.model_validate({"file": file, "sheet": 2024})
    assert_array_equal(section.table().column("flow"), [2.0, 4.1, 5.9])
