import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from kenkf.building.data import read_data
from kenkf.checks.models import worded
from kenkf.config.data import DataSection
from kenkf.errors import InputError
from kenkf.models.alignment.columns import Alignment, Pick
from kenkf.tables import read_table
from kenkf.tables.arrays import ColumnTable


@pytest.fixture(scope="module")
def line_up(tmp_path_factory):
    """The outputs for data given as text, and the concern."""
    path = tmp_path_factory.mktemp("matching") / "data.csv"

    def run(data, output, match=(), **keys):
        path.write_text(data)
        frame = read_data(DataSection(file=path, **{"column": "y"} | keys)).frame
        alignment = Alignment(frame, [Pick(match={name: name for name in match})])
        outputs, fact = alignment([ColumnTable("out", output)])
        return outputs, fact and worded(fact)

    return run


GROUPS = st.dictionaries(
    st.sampled_from(["north", "NA", "7", "a b", "Ö"]),
    st.tuples(
        st.lists(st.integers(0, 500), min_size=1, max_size=8, unique=True),
        st.lists(st.floats(0, 1), min_size=1, max_size=4),
    ),
    min_size=1,
)


@settings(max_examples=80)
@given(GROUPS, st.booleans(), st.integers(0, 2**32))
def test_matching_is_interpolation_within_each_label_in_any_order(line_up, groups, dated, seed):
    generator = np.random.default_rng(seed)
    output, data = [("elsewhere", 3, 0.0)], []
    for site, (times, shares) in groups.items():
        times, values = sorted(times), generator.normal(size=len(times))
        output += zip([site] * len(times), times, values, strict=True)
        for share in shares:
            time = times[0] + round(share * (times[-1] - times[0]))
            data.append((site, time, np.interp(time, times, values)))
    output, data = ([rows[i] for i in generator.permutation(len(rows))] for rows in (output, data))

    def stamp(time):
        return np.datetime64("2024-02-27T00:00") + np.timedelta64(time, "h") if dated else time

    text = "site,t,y\n" + "".join(f"{site},{stamp(time)},1\n" for site, time, _ in data)
    sites, times, values = zip(*output, strict=True)
    columns = {"y": values, "t": list(map(stamp, times)), "site": sites}
    found, concern = line_up(text, columns, ["t", "site"], by="site")
    assert_allclose(found, [value for *_, value in data], atol=1e-12)
    assert concern is None


DATA = "site,t,y\nA,1,0\nB,1.5,0\nB,3,0\n"
OUTPUT = {"site": list("AABB"), "t": [0, 2, 1, 3], "y": [0, 2, 10, 30]}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"t": [0, 2, 1, 2.99]},
            "line 4: .* covers t from 1 to 2.99, and so not site = 'B', t = 3",
        ),
        ({"t": [1.01, 2, 1, 3]}, "line 2: .* from 1.01 to 2"),
        ({"site": list("AAbb")}, r"line 3 \(and 1 more\): .* no row with site = 'B'"),
        ({"t": np.arange(4).astype("datetime64[D]")}, "holds dates in out, but 't' holds numbers"),
    ],
)
def test_an_observation_that_the_output_does_not_reach_is_named(line_up, changes, message):
    with pytest.raises(InputError, match=message):
        line_up(DATA, OUTPUT | changes, ["site", "t"])


def test_a_clock_that_stops_a_rounding_error_short_has_arrived(line_up):
    found, _ = line_up(DATA, OUTPUT | {"t": [0, 2, 1, 3 - 1e-9]}, ["site", "t"])
    assert_allclose(found, [1, 15, 30])


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [0, 2, 1, 3]], ids=["by site", "by time"])
def test_a_label_left_out_of_match_is_no_jump(line_up, order):
    output = {"t": np.array([1, 3, 1, 3])[order], "y": np.array([1, 3, 10, 30])[order]}
    with pytest.raises(InputError, match="several rows with t = 1, and their values differ"):
        line_up(DATA, output, ["t"])


def test_a_label_left_out_of_match_is_noticed_where_the_times_differ(line_up):
    assert "'site'" in line_up(DATA, OUTPUT | {"t": [0, 2, 1, 3]}, ["t"])[1].message


def test_a_jump_has_a_value_on_either_side_and_a_nan_spoils_no_neighbour(line_up):
    output = {"t": [0, 1, 1, 2, 3], "y": [0, 1, 5, 7, np.nan]}
    found, _ = line_up("t,y\n0.5,0\n1,0\n1.5,0\n2,0\n2.5,0\n", output, ["t"])
    assert_array_equal(found, [0.5, 5, 6, 7, np.nan])


@pytest.mark.parametrize("match", [["well", "t"], ["t", "well"]])
@pytest.mark.parametrize("by", [None, "well"])
def test_numbered_wells_are_never_interpolated(line_up, match, by):
    data = "well,t,y\n1,0.5,0\n2,1.5,0\n2,0.25,0\n"
    output = {"well": [1.0, 1, 2, 2], "t": [0, 2, 0, 2], "y": [0, 2, 0, 20]}
    assert_allclose(line_up(data, output, match, by=by)[0], [0.5, 15, 2.5])
    with pytest.raises(InputError, match=r"no row with well = '?2"):
        line_up(data, output | {"well": [1, 1, 3, 3]}, match, by=by)


@pytest.mark.parametrize("match", [["date", "time"], ["time", "date"], ["date time"]])
def test_a_day_and_its_time_are_one_axis(line_up, match):
    output = {"date": ["2024-01-01", "2024-01-02"], "time": ["23:00", "03:00"], "level": [0, 4]}
    assert_allclose(line_up("date,time,y\n02 Jan 2024,01:00,0\n", output, match)[0], [2])


def test_the_units_of_the_axis_do_not_matter(line_up):
    for offset, scale in ((0, 1e-12), (1.7e9, 1), (0, 1e12)):
        times = (offset + scale * np.array([0, 1, 4.0])).tolist()
        data = f"t,y\n{times[1]!r},0\n"
        assert_allclose(line_up(data, {"t": times[::2], "y": [0, 8]}, ["t"])[0], [2])
        with pytest.raises(InputError, match="covers"):
            line_up(f"t,y\n{times[2]!r},0\n", {"t": times[:2], "y": [0, 8]}, ["t"])


@pytest.mark.parametrize(
    ("times", "warned"),
    [
        ([0.333333, 0.666667, 1], False),
        ([0, 1 / 3, 2 / 3], True),
        ([1, 2 / 3, 1 / 3], True),
        ([20, 40, 60], True),
    ],
)
def test_without_match_a_shared_column_must_agree(line_up, times, warned):
    data = f"Time (h),y\n{1 / 3},0\n{2 / 3},0\n1,0\n"
    found, concern = line_up(data, {"time": times, "y": [1, 2, 3]})
    assert found.tolist() == [1, 2, 3]
    assert (concern is not None) == warned


def test_a_second_of_unix_time_is_a_difference(line_up):
    _, concern = line_up(
        "t,y\n1700000000,0\n1700000001,0\n", {"t": [17e8 + 1, 17e8 + 2], "y": [1, 2]}
    )
    assert "line 2 has 1700000000, where the output has 1700000001" in concern.message


def test_another_length_points_to_match(line_up):
    with pytest.raises(InputError, match=r"4 values, .* 3 observations.*`match: \[site, t\]`"):
        line_up(DATA, OUTPUT)


@pytest.mark.slow
def test_a_million_dated_and_labelled_rows_match_a_million(tmp_path):
    count, sites = 10**6, np.array([f"well {number}" for number in range(10)])
    step, site = np.divmod(np.arange(count), 10)
    start, minute = np.datetime64("2020-01-13T00:00"), np.timedelta64(1, "m")
    typed = pd.DatetimeIndex(start + minute * (1 + 9 * np.arange(count // 10)))
    days = np.array(typed.strftime("%d.%m.%Y %H:%M"))
    pd.DataFrame({"site": sites[site], "date": days[step], "y": 1}).to_csv(tmp_path / "d.csv")
    output = {"date": start + 10 * minute * step, "site": sites[site], "y": 10 * step * (site + 1)}
    pd.DataFrame(output)[::-1].to_csv(tmp_path / "out.csv", index=False)
    keys = {"column": "y", "x": "date", "by": "site", "validate": "date >= '2021-01-01'"}
    data = read_data(DataSection(file=tmp_path / "d.csv", **keys))
    alignment = Alignment(data.frame, [Pick(match={"site": "site", "date": "date"})])
    assert_allclose(alignment([read_table(tmp_path / "out.csv")])[0], (1 + 9 * step) * (site + 1))


def test_a_failures_flag_is_not_interpolated_away(line_up):
    found, _ = line_up("t,y\n0,1\n0.25,1\n1.5,1\n", {"t": [0, 1, 2], "y": [1, 1e30, 3]}, ["t"])
    assert found.tolist() == [1, 1e30, 1e30]
    assert_allclose(line_up("t,y\n0.25,1e32\n", {"t": [0, 1], "y": [0, 4e32]}, ["t"])[0], [1e32])


def test_rows_that_are_not_fitted_may_lie_outside_the_output(line_up):
    data = "site,t,y\nA,-5,0\nA,1,0\nA,7,\nC,1,0\nB,2,0\n"
    for match in (["site", "t"], ["t", "site"]):
        found, concern = line_up(data, OUTPUT, match, fit="t > 0 and site != 'C'")
        assert_array_equal(found, [np.nan, 1, np.nan, np.nan, 20])
        assert concern is None
    with pytest.raises(InputError, match=r"line 2: .* covers"):
        line_up(data, OUTPUT, ["site", "t"], fit="t > 0 and site != 'C'", validate="t < 0")


def test_times_with_a_zone_against_times_without_are_a_warning(line_up):
    output = {"t": ["2024-01-01 00:00Z", "2024-01-01 04:00Z"], "y": [0, 4]}
    found, concern = line_up("t,y\n2024-01-01 03:00,0\n", output, ["t"])
    assert found == [3] and concern.code == "unmatched_zone" and "`timezone`" in concern.message
    assert line_up("t,y\n2024-01-01 03:00,0\n", output, ["t"], timezone="+01:00") == ([2], None)


def test_an_outputs_times_are_minutes_if_the_datas_are(line_up):
    output = {"t": ["0:00", "2:00"], "y": [0, 4]}
    assert line_up("t (mm:ss),y\n0:30,0\n", output, ["t"]) == ([1], None)
    assert line_up("t,y\n0:00:30,0\n", output, ["t"])[1].code == "doubtful_times"


def test_a_label_matches_in_either_unicode_form(line_up):
    output = {"site": ["Zoe\u0308"], "y": [4]}
    assert line_up("site,y\nZo\u00eb,0\nZoe\u0308,1\n", output, ["site"])[0].tolist() == [4, 4]
