import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from kenkf.errors import InputError


@pytest.fixture(scope="module")
def dates(table):
    def read(cells, **options):
        rows = "".join(f"{cell};{row}\n" for row, cell in enumerate(cells))
        return table(f"when;y\n{rows}", **options).entries("when")

    return read


def moments(*texts):
    return np.array(texts, dtype="datetime64[us]")


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *(
            (cell, "2012-12-31")
            for cell in (
                *("2012-12-31", "2012/12/31", "2012.12.31.", "31.12.2012", "31. 12. 2012"),
                *("12/31/2012", "31/12/2012", "31-12-2012", "31.12.12", "12/31/12"),
                *("31 Dec 2012", "31-DEC-12", "31Dec2012", "December 31, 2012", "2012-Dec-31"),
                *("Dec. 31st, 2012", "Monday, 31 December 2012", "2012-12-30 24:00"),
            )
        ),
        ("3 Sept 2012", "2012-09-03"),
        ("2012-03", "2012-03-01"),
        ("03/2012", "2012-03-01"),
        ("March 2012", "2012-03-01"),
        ("2012-12-31T23:59:58.25", "2012-12-31T23:59:58.25"),
        ("2012-12-31 23:59:58.123456789", "2012-12-31T23:59:58.123457"),
        ("31.12.2012 7:05", "2012-12-31T07:05"),
        ("12/31/2012 12:05 AM", "2012-12-31T00:05"),
        ("12/31/2012 1:05:09 p.m.", "2012-12-31T13:05:09"),
        ("2012-12-31T01:00:00Z", "2012-12-31T01:00"),
        ("2012-12-31T01:00+05:30", "2012-12-30T19:30"),
        ("Mon, 31 Dec 2012 01:00:00 -0200", "2012-12-31T03:00"),
        ("36:30", "1900-01-02T12:30"),
    ],
)
def test_a_date_is_read_as_people_write_it(dates, cell, expected):
    assert_array_equal(dates([cell, cell]), moments(expected, expected))


def test_one_date_settles_the_order_for_its_column(dates):
    assert dates(["01/02/2024", "13/02/2024"])[0] == np.datetime64("2024-02-01")
    assert dates(["01/02/2024", "01/13/2024"])[0] == np.datetime64("2024-01-02")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/01/2024", "01/02/2024"], 'line 3.*"%d/%m/%Y"` or `date_format: "%m/%d/%Y"'),
        (["13/02/24", "14/02/24"], 'line 2.*"%d/%m/%y"` or `date_format: "%y/%m/%d"'),
        (["Mar-12", "Apr-12"], '"%b-%y"` or `date_format: "%b-%d"'),
        (["13/02/2024", "02/14/2024"], "line 3.*is not a date like '13/02/2024'"),
        (["2023-02-28", "2023-02-29"], "line 3.*'2023-02-29' is not a date"),
        (["2023-02-27", "2023-02-28", "soon"], "line 4.*'soon' is not a date"),
        (["2023-02-27", "2023-02-28", "12:00"], "line 4.*'12:00' is not a date"),
        (["2023-02-28 10:00", "2023-02-28 25:00"], "line 3.*no valid time"),
        (["2023-02-28 10:00Z", "2023-02-28 11:00"], "line 3.*only some times have a zone"),
        (["31.12.68", "31.12.69"], "century"),
        (["2023-02-28", "NA"], "line 3, column 'when': the date is missing"),
    ],
)
def test_a_doubtful_or_wrong_date_is_refused_by_its_line(dates, cells, message):
    with pytest.raises(InputError, match=message):
        dates(cells)


@pytest.mark.parametrize(
    ("cell", "date_format", "expected"),
    [
        ("01/02/2024 06:00", "%d/%m/%Y", "2024-02-01T06:00"),
        ("01/02/2024 06:00", "%m/%d/%Y %H:%M", "2024-01-02T06:00"),
        ("01/02/2024 06:00 PM", "%m/%d/%Y %I:%M %p", "2024-01-02T18:00"),
        ("20240201", "%Y%m%d", "2024-02-01"),
        ("2024:032", "%Y:%j", "2024-02-01"),
        ("2024-02-01", "%m/%d/%Y", "2024-02-01"),
        ("2024-02-01", "%Y-%d-%m", "2024-01-02"),
        ("12:30", "%M:%S", "1900-01-01T00:12:30"),
    ],
)
def test_the_format_is_obeyed(dates, cell, date_format, expected):
    assert_array_equal(dates([cell], date_format=date_format), moments(expected))


def test_a_format_leaves_numbers_alone_and_names_what_does_not_fit_it(dates):
    assert_array_equal(dates(["201211", "201212"], date_format="%Y%m%d"), [201211, 201212])
    with pytest.raises(InputError, match=r"line 3.*'01/13/2024' is not a date of the `date_f"):
        dates(["01/02/2024", "01/13/2024"], date_format="%d/%m/%Y")


DAYS = ["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%m-%d-%Y", "%d.%m.%y"]
DAYS += ["%m/%d/%y", "%y/%m/%d", "%d %b %Y", "%B %d, %Y", "%d-%b-%y"]
CLOCKS = ["", " %H:%M", "T%H:%M:%S", " %H:%M:%S.%f", " %I:%M:%S %p"]
MOMENTS = st.datetimes(datetime(1995, 1, 1), datetime(2035, 1, 1))


@settings(max_examples=200)
@given(st.lists(MOMENTS, min_size=1, max_size=5), st.sampled_from(DAYS), st.sampled_from(CLOCKS))
def test_dates_are_read_rightly_or_refused_with_the_format_that_does(dates, values, day, clock):
    cells = [value.strftime(day + clock) for value in values]
    expected = moments(*(datetime.strptime(cell, day + clock) for cell in cells))
    assert_array_equal(dates(cells, date_format=day + clock), expected)
    try:
        assert_array_equal(dates(cells), expected)
    except InputError as error:
        assert day in re.findall('date_format: "(.*?)"', str(error))
        assert_array_equal(dates(cells, date_format=day), expected)


@given(st.lists(st.tuples(MOMENTS, st.integers(-48, 56)), min_size=1, max_size=5))
def test_times_with_a_zone_keep_their_distances(dates, pairs):
    local = [at.replace(tzinfo=timezone(timedelta(minutes=15 * zone))) for at, zone in pairs]
    expected = moments(*(at.astimezone(UTC).replace(tzinfo=None) for at in local))
    assert_array_equal(dates([at.isoformat() for at in local]), expected)


@pytest.mark.parametrize(
    ("cells", "kind"),
    [
        (["1", "2", "x3"], "numbers"),
        (["NA", "NA"], "numbers"),
        (["1.234.567", "2.345.678"], "numbers"),
        (["May", "June"], "labels"),
        (["K12", "none", "B7"], "labels"),
        (["1.2.3", "1.2.4"], "labels"),
        (["2024-01-01", "", "2024-01-03"], "dates"),
    ],
)
def test_a_column_is_what_most_of_it_holds(table, cells, kind):
    assert table("a;y\n" + "".join(f"{cell};1\n" for cell in cells)).kind("a") == kind


@pytest.mark.parametrize(
    "text",
    [
        "day\n2024-01-30\n2024-01-31\n",
        "day\n30.01.2024\n31.01.2024\n",
        "day\n30 Jan 2024\n31 Jan 2024\n",
        "day\n2024-01-30 00:00\n2024-01-31 00:00\n",
        "site,day\nnorth,2024-01-30\nsouth,2024-01-31\n",
        "site,day\nnorth,30 Jan 2024\nsouth,31 Jan 2024\n",
        "day;site;flow\n30.01.2024;A;\n31.01.2024;B;\n",
        "day,flow\n2024-01-30,\n2024-01-31,\n",
        "day,flow\n2024-01-30,NA\n2024-01-31,NA\n",
        'day,flow\n"Jan 30, 2024",1\n"Jan 31, 2024",2\n',
        "day flow\n2024-01-30 00:00 1\n2024-01-31 00:00 2\n",
        "day                  flow\n2024-01-30 00:00:00  1\n2024-01-31 00:00:00  2\n",
        "day time flow\n2024-01-30 06:00 1\n2024-01-31 06:00 2\n",
    ],
)
def test_a_table_of_dates_needs_no_numbers_beside_them(table, text):
    assert_array_equal(table(text).entries("day"), moments("2024-01-30", "2024-01-31"))


@pytest.mark.parametrize("date_format", [None, "%m/%d/%Y", "%m/%d/%Y %H:%M"])
def test_a_day_and_a_time_side_by_side_are_also_one_column(table, date_format):
    read = table("y Date Time\n1 01/13/1998 23:45\n2 01/14/1998 00:15\n", date_format=date_format)
    assert_array_equal(read.entries("date_time"), moments("1998-01-13T23:45", "1998-01-14T00:15"))
    assert np.diff(read.entries("Time")) == np.timedelta64(30 - 24 * 60, "m")
    assert read.name_of("date time") == "Date Time" and not read.has("y Date")


def test_a_table_of_labels_alone_has_a_header(table):
    assert table("strain\nwild\nmutant\nwild\n").texts("strain") == ["wild", "mutant", "wild"]
    assert table("strain,sex\nwild,f\nK12,m\n").texts("strain") == ["wild", "K12"]


def test_records_hold_labels_and_dates(table, tmp_path):
    fields = [("site", "S1"), ("day", "datetime64[D]"), ("y", "f4")]
    np.save(tmp_path / "a.npy", np.array([("A", "2024-01-30", -99.9)] * 3, dtype=fields))
    read = table((tmp_path / "a.npy").read_bytes(), rows=2, missing=[-99.9])
    assert read.entries("site").tolist() == ["A", "A"]
    assert_array_equal(read.entries("day"), moments("2024-01-30", "2024-01-30"))
    assert np.isnan(read.column("y", allow_missing=True)).all()
