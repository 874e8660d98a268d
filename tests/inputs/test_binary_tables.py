import datetime
import io

import h5py
import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

from kenkf.errors import InputError

VALUES = np.array([[1, 1.234], [2, 1e-7], [3, 0.125]])


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def hdf5(attributes=(), **datasets):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for name, values in datasets.items():
            file.create_dataset(f"group/{name}", data=values).attrs.update(attributes)
    return buffer.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("save", [npy, lambda array: hdf5(y=array)], ids=["npy", "hdf5"])
def test_arrays_and_records_are_tables(table, save):
    assert_array_equal(table(save(VALUES)).matrix(), VALUES)
    assert_array_equal(table(save(VALUES)).column(1), VALUES[:, 1])
    assert_array_equal(table(save(np.arange(3))).vector(), [0, 1, 2])
    assert_array_equal(table(save(np.float32(2))).vector(), [2])
    records = np.array([(b"A", 1.5), (b"B", 2.5)], dtype=[("site", "S1"), ("y", "f8")])
    assert_array_equal(table(save(records)).column("Y"), [1.5, 2.5])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (npy(np.array([{}], dtype=object)), "not a readable .npy"),
        (npy(VALUES)[:-8], "not a readable .npy"),
        (npy(VALUES * 1j), "not real numbers"),
        (npy(np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (npy(np.array([1, np.nan])), "row 1.*missing"),
        (hdf5(y=VALUES)[:500], "not a readable HDF5"),
        (hdf5(a=VALUES, b=VALUES), r"`dataset` \(group/a, group/b\)"),
        (xlsx(a=[[1]])[:500], "not a readable .xlsx"),
        (xlsx(a=[[1]], b=[[2]]), r"`sheet` \(a, b\)"),
        (xlsx(a=[["y"], [1], ["=A2*2"], [3]]), "row 3.*formula without a stored result"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_table_of_numbers_is_refused(table, content, message):
    with pytest.raises(InputError, match=message):
        table(content).matrix()


def test_a_dataset_or_sheet_is_chosen_by_name(table):
    assert table(hdf5(a=[1], b=[2]), dataset="/group/b").vector() == [2]
    assert table(xlsx(a=[[1]], b=[[2]]), sheet="B").vector() == [2]
    with pytest.raises(InputError, match="Did you mean 'group/b'"):
        table(hdf5(b=[2]), dataset="grup/b")


def test_netcdf_fill_values_are_missing_and_packed_values_are_unpacked(table):
    content = hdf5({"_FillValue": -99, "scale_factor": 0.5, "add_offset": 10}, y=[2, -99])
    assert_array_equal(table(content).vector(allow_missing=True), [11, np.nan])


def test_a_sheet_may_have_a_title_a_margin_dates_and_gaps(table):
    day = datetime.date(2024, 1, 2)
    rows = [["Well 3"], [], [None, "day", "level\n(m)", "t"]]
    rows += [[None, day, 1.234, 1], [None, day, None, "2,5"], [None, day, 7, 3]]
    read = table(xlsx(data=rows))
    assert_array_equal(read.column("level (m)", allow_missing=True), [1.234, np.nan, 7])
    assert_array_equal(read.column("t"), [1, 2.5, 3])
    assert read.line_of(0) == "data.csv, row 4"


@pytest.mark.parametrize("options", [{}, {"decimal": ","}, {"thousands": "."}])
def test_the_numbers_of_a_sheet_do_not_depend_on_the_decimal_mark(table, options):
    content = xlsx(data=[[None, *row] for row in VALUES.tolist()])
    assert_array_equal(table(content, **options).matrix(), VALUES)
