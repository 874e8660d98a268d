import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import kenkf
from kenkf.building.plan import make_plan
from kenkf.building.scenario import build_scenario
from kenkf.config.source import Source
from kenkf.errors import InputError
from kenkf.problem.layout import Layout
from kenkf.problem.rows import Role

TABLE = """\
# gauges
date,sown,site,well,t,hare,lynx
03.01.2020,20.12.2019,b  2,2,1,10,-9999
01.01.2020,20.12.2019,A,1,2,20,2
15.01.2020,25.12.2019,A,1,3,30,3
31.01.2020,25.12.2019,b  2,2,4,,4
"""
F, H, W, N = Role.FITTED, Role.HELD_BACK, Role.UNUSED, Role.UNOBSERVED


@pytest.fixture
def plan(tmp_path):
    def make(formula="a*t", per=None, table=TABLE, model=None, **data):
        (tmp_path / "data.csv").write_text(table)
        config = {
            "model": model or {"kind": "formula", "formula": formula},
            "prior": {"a": {"kind": "normal", "per": per}},
            "data": {"file": tmp_path / "data.csv", "column": "hare", "missing": -9999} | data,
            "noise": {"std": 1},
        }
        return make_plan(Source.of(config))

    return make


def test_each_output_has_its_role_series_and_place(plan):
    made = plan(
        {"lynx": "-a*t", "hare": "a*t"},
        column=["hare", "lynx"],
        x="date",
        by="site",
        fit="date > '2020-01-01'",
        validate="t == 3",
    )
    rows = made.measured.rows
    assert rows.roles.tolist() == [F, N, W, W, H, H, N, F]
    assert rows.series_names == ("hare[b  2]", "lynx[b  2]", "hare[A]", "lynx[A]")
    assert rows.series.tolist() == [0, 1, 2, 3, 2, 3, 0, 1]
    assert (rows.x[::2].tolist(), rows.epoch) == ([2, 0, 14, 30], np.datetime64("2020-01-01"))
    assert rows.lines.tolist() == [3, 3, 4, 4, 5, 5, 6, 6]
    assert made.measured.values.tolist() == [10, 4]
    assert made.model(np.array([[2.0]])).tolist() == [[2, -2, 4, -4, 6, -6, 8, -8]]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("date", [2, 0, 14, 30]),
        ("date - '2020-01-10'", [-7, -9, 5, 21]),
        ("maximum(date, '15.01.2020')", [14, 14, 14, 30]),
        ("date - sown", [14, 12, 21, 37]),
        ("date > sown", [1, 1, 1, 1]),
        ("'2020-01-02' <= date < '2020-01-31'", [1, 0, 1, 0]),
        ("date >= '2020' and sown < '2019-12-21'", [1, 1, 0, 0]),
        ("date == '2020-01-15'", [0, 0, 1, 0]),
        ("site == 'b  2'", [1, 0, 0, 1]),
        ('"A" != site or well == 1 and t > 2', [1, 0, 1, 1]),
    ],
)
def test_a_formula_sees_dates_and_labels(plan, formula, expected):
    assert plan(f"a*({formula})").model(np.ones((1, 1))).tolist() == [expected]


def test_a_block_has_an_entry_for_each_label_in_order_of_appearance(plan):
    made = plan("a[site]*t + a['A'] + a[A] + a[0]", per="site")
    layout = Layout.described_by(made.prior.layout.describe())
    assert layout.entry_names() == ["a[b  2]", "a[A]"]
    assert made.model(np.array([[1.0, 10], [0, 1]])).tolist() == [[22, 41, 51, 25], [2, 4, 5, 2]]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"fit": "date >= 2020-01-02"}, "data.fit: .*write a date in quotes"),
        ({"fit": "date >= 2020"}, "data.fit: .*2020 would count days.*'2020'"),
        ({"fit": "date > '01/02/2020'"}, "cannot read '01/02/2020' as one date"),
        ({"fit": "date > '2021-01-01'"}, "no row with an observation"),
        ({"fit": "t - 1"}, "expected a condition"),
        ({"fit": "site == 'a'"}, "no row has 'a' .* Did you mean 'A'"),
        ({"fit": "site == A"}, "'A' is not a data column"),
        ({"fit": "site > 'A'"}, "holds text"),
        ({"fit": "t > '2'"}, "without quotes"),
        ({"fit": "site in ['A']"}, "there is no `in`"),
        ({"fit": "site = 'A'"}, "write == to compare"),
        ({"validate": "t > 0"}, "data.validate: .*leaves none to fit"),
        ({"x": "site"}, "data.x: .*goes under `by`"),
        ({"x": "lynx"}, "data.x: data.csv, line 3, column 'lynx': a value is missing"),
        ({"by": "sites"}, "data.by: .*Did you mean 'site'"),
        ({"date_format": "dd.mm.yyyy"}, "as for strptime"),
        ({"column": ["hare", "HARE"]}, "listed twice"),
        ({"column": ["hare", "lynx"]}, "a formula for each data column"),
        ({"column": ["hare", "lynx"], "formula": {"hare": "a*t"}}, "'lynx' is missing"),
        ({"formula": {"hare": "a*t", "wolf": "t"}}, "'wolf' is not in `data.column`"),
        ({"formula": "a*site"}, "holds text, such as 'b  2'"),
        ({"formula": "a[site]*t"}, "with `per`"),
        ({"formula": "a*t", "per": "t"}, r"row's own as a\[COLUMN\]"),
        ({"formula": "a[1]*t", "per": "well"}, r"a\[1\] is unclear"),
        ({"formula": "a[well]*t", "per": "site"}, "line 3, column 'well': a has no entry for '2'"),
        ({"formula": "a*lynx"}, "data.csv, line 3, column 'lynx': a value is missing"),
        ({"per": "hare"}, "prior.a.per: data.csv, line 6, column 'hare': the label is missing"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_slip_is_refused_with_the_way_forward(plan, keys, message):
    with pytest.raises(InputError, match=message):
        plan(**keys)


def test_an_empty_input_does_no_harm_where_it_is_not_needed(plan):
    assert plan("a*hare").model.output_size == 4
    assert plan("a*where(lynx > 0, lynx, 0)").model(np.ones((1, 1))).tolist() == [[0, 2, 3, 4]]


def test_a_function_gets_dates_and_labels_and_an_empty_input_is_named(plan, tmp_path):
    def model(a, date, site, lynx):
        assert date[0] == np.datetime64("2020-01-03") and site.tolist()[:2] == ["b  2", "A"]
        return a * lynx

    made = plan(model={"kind": "python", "function": model, "inputs": ["date", "site", "lynx"]})
    where = "data.csv, line 3, column 'lynx'"
    assert [where in c.message for c in made.concerns if c.code == "missing_inputs"] == [True]
    with pytest.raises(kenkf.RunError, match=f"returned NaN, and an input of it is empty: {where}"):
        kenkf.run(made.source.data, tmp_path / "run")


def test_synthetic_data_take_their_rows_from_the_table(plan):
    made = plan(column=None, truth={"a": 2}, by="site", validate="t > 2")
    observations = made.setup(np.array([2.0, 4, 6, 8])).problem.observations
    assert observations.rows.roles.tolist() == [F, F, H, H]
    assert observations.rows.series.tolist() == [0, 1, 1, 0]
    assert_array_equal(observations.values, observations.rows.values[:2])
    assert np.abs(observations.rows.values - [2, 4, 6, 8]).min() > 0


def test_a_new_table_keeps_the_epoch_and_the_entries_of_the_fit(plan, tmp_path):
    made = plan("a[site]*date + (site == 'b  2')", per="site", x="date", skip_rows=1)
    (tmp_path / "data.csv").unlink()

    def scenario(text):
        (tmp_path / "new.csv").write_text(text)
        return build_scenario(made.config, made.prior.layout, epochs, tmp_path / "new.csv")

    epochs = made.data.frame.epochs
    new = scenario("site,date\nA,2020-02-01\nA,2020-02-02\n")
    assert_allclose(new.model(np.array([[1.0, 10]])), [[310, 320]])
    assert (new.data.template.x.tolist(), new.data.template.roles.tolist()) == ([31, 32], [N, N])
    assert scenario("site,date,hare\nA,2020-02-01,3\n").data.template.roles.tolist() == [H]
    with pytest.raises(
        InputError, match=r"new\.csv, line 3, column 'site': a has no entry for 'C'"
    ):
        scenario("site,date\nA,2020-02-01\nC,2020-02-02\n")
    with pytest.raises(InputError, match=r"new\.csv, line 3, column 'date': .* is missing"):
        scenario("site,date\nA,2020-02-01\nA,\n")


@pytest.mark.parametrize(("column", "label"), [("site", "A"), ("well", "1")])
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_function_picks_entries_by_label_as_a_formula_does(
    plan, tmp_path, column, label, vectorized
):
    def model(a, **inputs):
        assert type(2 * a) is np.ndarray and a.sum() == 11 and a[label] == a[..., 1] == 10
        return a[inputs[column]]

    keys = {"kind": "python", "function": model, "inputs": [column], "vectorized": vectorized}
    made, member = plan(model=keys, per=column), np.array([[1.0, 10]] if vectorized else [1.0, 10])
    assert made.model(member).ravel().tolist() == [1, 10, 10, 1]
    (tmp_path / "new.csv").write_text("site,well\nA,1\n")
    new = build_scenario(made.config, made.prior.layout, {}, tmp_path / "new.csv")
    assert new.model(member).ravel().tolist() == [10]
    assert [concern.code for concern in new.model.concerns] == ["label_order"]


def test_the_columns_that_a_model_reads_are_hashed_by_their_values(plan):
    def hashes(old="", new=""):
        return plan("a[well]*t*(site == 'A')", "well", TABLE.replace(old, new)).column_hashes

    assert set(hashes()) == {"the column t", "the column site", "the column well"}
    assert hashes(",3,30,", ",3.0,31,") == hashes() != hashes(",3,30,", ",3.5,30,")
