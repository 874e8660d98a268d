"""Whole runs on files as instruments write them. The right values come from SciPy."""

import os
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kenkf
from kenkf.building.plan import make_plan
from kenkf.config.source import Source, parse_overrides
from kenkf.errors import InputError, RunError
from tests.helpers import KENKF, ROOT
from tests.report.test_charts import axes_of, charts_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CASES = ROOT / "tests" / "cases"


def concerns_of(config, overrides=None):
    return dict(make_plan(Source.of(config).overridden(overrides or {})).concerns)


@pytest.mark.parametrize(
    ("folder", "overrides", "K", "name", "mean", "std"),
    [
        ("minutes_seconds", {"data.date_format": "%M:%S"}, 61, "k", 0.12646, 0.00106),
        ("mixed_clock", {}, 49, "k", 0.033737, 0.000282),
        ("midnight", {"data.day_starts": "12:00"}, 49, "tau", 6.844, 0.181),
        ("toa5", {}, 58, "tau", 129.81, 0.83),
        ("usgs_rdb", {}, 42, "tau", 12.101, 0.153),
        ("labview", {}, 100, "tau", 0.0219868, 0.0000402),
        ("ndbc", {"data.missing": [99]}, 97, "c", 0.018100, 0.000223),
    ],
)
def test_a_case_gives_its_right_result(folder, overrides, K, name, mean, std, tmp_path):
    run = kenkf.run(CASES / folder / "config.yaml", tmp_path, overrides=overrides)
    found = run.summary["parameters"][name]
    assert len(run.arrays["observations"]) == K
    assert found["mean"] == pytest.approx(mean, abs=0.01 * std)
    assert found["std"] == pytest.approx(std, rel=0.01)
    assert {concern["code"] for concern in run.summary["concerns"]} <= {"missing_observations"}


def test_as_they_are_written_two_cases_name_their_cause():
    assert "date_format" in concerns_of(CASES / "minutes_seconds/config.yaml")["doubtful_times"]
    message = concerns_of(CASES / "midnight/config.yaml")["times_backwards"]
    assert "line 22" in message and "runs backwards" in message and "`day_starts`" in message


@pytest.fixture
def config(tmp_path):
    def make(text, model="a * t", **data):
        (tmp_path / "data.csv").write_text(text, encoding="utf-8")
        return {
            "model": {"kind": "formula", "formula": model} if isinstance(model, str) else model,
            "prior": {"a": {"kind": "normal", "std": 10}},
            "data": {"file": tmp_path / "data.csv", "column": "y", **data},
            "noise": {"std": 1},
            "solver": {"method": "least_squares"},
        }

    return make


def hours(*values, site="A"):
    return "".join(f"{site},{hour}:00:00,1\n" for hour in values)


@pytest.mark.parametrize(
    ("rows", "keys", "warned"),
    [
        (hours(22, 23, 0, 1), {}, True),
        (hours(1, 0, 23, 22), {}, True),
        (hours(19, 20, 21, 7), {}, True),
        (hours(10, 11, 12, 1, 2), {}, True),
        (hours(*range(24), 0, 1), {}, True),
        (hours(22, 23, 0, 1) + hours(22, 23, 0, 1, site="B"), {"by": "site"}, True),
        (hours(*range(24), 0, 1), {"day_starts": "0:00"}, False),
        (hours(*range(24)) + hours(*range(24), site="B"), {"by": "site"}, False),
        (hours(0, 1, 2, 3) * 3, {}, False),
        (hours(5, 2, 9, 1, 7, 3), {}, False),
    ],
)
def test_a_clock_that_starts_again_is_told_from_repeats(config, rows, keys, warned):
    assert ("times_backwards" in concerns_of(config("site,t,y\n" + rows, **keys))) == warned


def test_times_that_are_used_with_their_days_or_not_at_all_raise_no_doubt(config):
    text = "day,t,y\n2024-01-01,22:00,1\n2024-01-01,23:00,1\n2024-01-02,0:00,1\n"
    for formula in ("a * (day + t)", "a * day_t", "a * day"):
        assert not concerns_of(config(text, formula))
    assert "'day t' has their days" in concerns_of(config(text))["times_backwards"]


def test_a_quoted_time_is_read_as_its_column_is(config):
    plan = make_plan(Source.of(config("t (mm:ss),y\n0:30,1\n1:00,1\n9:00,1\n", fit="t < '2:00'")))
    assert plan.measured.size == 2
    text = "t,y\n2024-01-01 23:30,1\n2024-01-02 00:30,1\n"
    plan = make_plan(Source.of(config(text, fit="t < '2024-01-02'", timezone="Asia/Tokyo")))
    assert plan.measured.size == 1


@pytest.mark.parametrize("other", ["north", "North.", "Zoe\u0308"])
def test_labels_that_look_alike_are_one_or_a_warning(config, other):
    settings = config(f"site,y\nNorth,1\nZo\u00eb,2\n{other},3\n", "a[site] + a['Zoe\u0308']")
    settings["prior"]["a"]["per"] = "site"
    plan = make_plan(Source.of(settings))
    is_same = other.startswith("Z")
    assert plan.prior.size == (2 if is_same else 3)
    assert ("line 4" in dict(plan.concerns).get("similar_labels", "")) != is_same


def days(a, t):
    return a * (t - t.min()) / np.timedelta64(1, "D")


def predicted(run, tmp_path, text, **overrides):
    (tmp_path / "new.csv").write_text(text)
    return kenkf.predict(run, tmp_path / "new.csv", members=0, overrides=overrides)


@pytest.mark.parametrize("model", ["a * t", {"kind": "python", "function": days, "inputs": ["t"]}])
def test_new_rows_must_hold_dates_where_the_fit_had_them(config, model, tmp_path):
    run = kenkf.run(config("t,y\n2024-01-30,0\n2024-01-31,2\n", model), tmp_path / "run")
    for cell, words in (
        ("20240201", "line 2.*not a date"),
        ("45323", "date_format"),
        ("7:00:00", "without a day"),
    ):
        with pytest.raises(InputError, match=words):
            predicted(run, tmp_path, f"t,z\n{cell},1\n")
    found = predicted(run, tmp_path, "t\n20240130\n20240201\n", **{"data.date_format": "%Y%m%d"})
    assert_allclose(found.mean, [0, 4], atol=1e-6)


def test_new_rows_are_read_as_the_fitted_ones_were(config, tmp_path):
    run = kenkf.run(config("t (mm:ss),y\n0:00,0\n1:00,2\n", "a * t * 1440"), tmp_path / "one")
    found = predicted(run, tmp_path, "t,z\n3:00,1\n")
    assert found.mean == pytest.approx([6]) and not found.summary["warnings"]
    text = "t,y\n2024-01-01 00:00+06:00,0\n2024-01-02 00:00+06:00,2\n"
    run = kenkf.run(config(text), tmp_path / "two")
    assert "`timezone`" in predicted(run, tmp_path, "t\n2024-01-03\n").summary["warnings"][0]
    found = predicted(run, tmp_path, "t\n2024-01-03\n", **{"data.timezone": "+06:00"})
    assert found.mean == pytest.approx([4]) and not found.summary["warnings"]


def line(a, t):
    return a * t


def test_an_infinite_input_is_named_if_it_does_harm(config, tmp_path):
    text = "t,y\n1,1\ninf,2\n3,3\n"
    with pytest.raises(InputError, match=r"data.csv, line 3, column 't': the value is infinite"):
        concerns_of(config(text))
    assert not concerns_of(config(text, "a * (1 - exp(-t))"))
    with pytest.raises(RunError, match=r"infinite: data.csv, line 3, column 't'"):
        kenkf.run(
            config(text, {"kind": "python", "function": line, "inputs": ["t"]}), tmp_path / "r"
        )


def storm(a):
    return {"t": [2, 4], "y": [2 * a, 4 * a]}


@pytest.mark.parametrize(
    "method", ["least_squares", "esmda", pytest.param("emulator", marks=pytest.mark.slow)]
)
def test_one_storm_can_be_fitted_out_of_a_record(config, method, tmp_path):
    text = "t,y\n1,9\n2,4\n3,6\n4,8\n5,9\n"
    settings = config(
        text, {"kind": "python", "function": storm, "match": "t"}, fit="t > 1 and t < 5"
    )
    run = kenkf.run(settings, tmp_path / "run", overrides={"solver.method": method})
    assert run.summary["parameters"]["a"]["mean"] == pytest.approx(2, abs=0.1)
    assert np.isnan(run.prediction.mean).tolist() == [True, False, False, False, True]


@pytest.mark.parametrize(
    ("key", "text"),
    [*(("delimiter", mark) for mark in ",;|:# "), ("date_format", "%d/%m/%Y"), ("thousands", "'")],
)
def test_a_mark_needs_no_quotes_on_the_command_line(key, text):
    assert parse_overrides([f"data.{key}={text}"]) == {f"data.{key}": text}


@pytest.mark.slow
def test_a_name_that_the_locale_cannot_spell_runs(config, tmp_path):
    config("t,y\n1,1\n2,2\n")
    (tmp_path / "c.yaml").write_text(
        "name: Zoë\nmodel: {kind: formula, formula: a * t}\nprior: {a: {kind: normal}}\n"
        "data: {file: data.csv, column: y}\nnoise: {std: 1}\nsolver: {method: least_squares}\n",
        encoding="utf-8",
    )
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    subprocess.run([*KENKF, "run", "c.yaml"], cwd=tmp_path, env=os.environ | locale, check=True)
    (directory,) = (tmp_path / "runs").iterdir()
    assert kenkf.load(directory).summary["name"] == "Zoë"


@pytest.mark.parametrize(("scale", "title"), [(None, "y (mm)"), (0.001, "y")])
def test_the_units_of_a_header_stand_on_the_axes(config, scale, title, tmp_path):
    kenkf.run(config("t,y\nmin,mm\n1,1\n2,2.5\n3,3\n", scale=scale), tmp_path / "run")
    charts = charts_of(tmp_path / "run")
    axes = axes_of(charts["fit"])[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("t (min)", title)
    assert axes_of(charts["residuals"])[0].get_xlabel() == "t (min)"


def test_skip_rows_gets_a_warning_only_where_the_file_has_no_lines(config, tmp_path):
    settings = config("A title\nt,y\n1,2\n2,4\n", skip_rows=1)
    assert "ignored_key" not in concerns_of(settings)
    np.save(tmp_path / "data.npy", np.array([(1, 2), (2, 4)], [("t", float), ("y", float)]))
    settings["data"]["file"] = tmp_path / "data.npy"
    assert "data.skip_rows is ignored: data.npy" in concerns_of(settings)["ignored_key"]
    assert make_plan(Source.of(settings)).measured.size == 2
    assert "ignored_key" not in concerns_of(settings, {"data.skip_rows": 0})
