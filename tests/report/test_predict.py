"""`kenkf predict`, against the regression's closed form and a command of our own."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

import kenkf
from tests.report.conftest import invoke, quietly
from tests.report.test_results import FIT, WIDE, line_config, read_columns, regression

LATER = np.array([[1, 61], [1, 92]])


@pytest.fixture
def line(tmp_path):
    return quietly(kenkf.run, line_config(tmp_path, solver=FIT | {"J": 2000}), tmp_path / "run")


def test_new_dates_count_from_the_fitted_tables_first_and_that_table_may_be_gone(line, tmp_path):
    (tmp_path / "gauge.csv").unlink()
    (tmp_path / "new.csv").write_text("date\n2021-05-01\n2021-06-01\n")
    files = ["--data", tmp_path / "new.csv", "--csv", tmp_path / "out.csv"]
    result = invoke("predict", line.path, *files, "--json")
    said, found = json.loads(result.stdout), read_columns(tmp_path / "out.csv")
    best, covariance, variance = regression()
    assert (said["warnings"], said["evaluations"]) == ([], 2001)
    assert list(found) == list(said["columns"])
    assert (found["date"], found["role"]) == (["2021-05-01", "2021-06-01"], ["forecast"] * 2)
    np.testing.assert_allclose(np.float64(found["prediction"]), LATER @ best, rtol=1e-6)
    sd = np.sqrt(np.diag(LATER @ covariance @ LATER.T))
    np.testing.assert_allclose(np.float64(found["prediction_sd"]), sd, rtol=4 / np.sqrt(4000))
    half = np.float64(found["band_high"]) - LATER @ best
    np.testing.assert_allclose(half, 2.05 * np.sqrt(sd**2 + variance), rtol=0.1)


def test_observations_in_a_new_table_judge_the_prediction(line, tmp_path):
    (tmp_path / "new.csv").write_text("date,level\n2021-05-01,30\n2021-06-01,\n")
    found = kenkf.predict(line, tmp_path / "new.csv", members=0)
    assert found.columns["role"] == ["validate", "forecast"]
    assert found.summary["validation"]["all"]["bias"] == pytest.approx(found.mean[0] - 30)
    assert found.summary["evaluations"] == 1
    assert np.isnan(found.std).all()


def test_a_scenario_changes_the_model_and_leaves_the_run_alone(line):
    before = {path: path.read_bytes() for path in line.path.rglob("*") if path.is_file()}
    found = kenkf.predict(line.path, overrides={"model.formula": "a + 2*b*date"})
    np.testing.assert_allclose(found.mean, line.mean @ [np.ones(40), 2 * np.arange(40)])
    assert before == {path: path.read_bytes() for path in line.path.rglob("*") if path.is_file()}
    assert "last 20 of 40 rows" in invoke("predict", line.path).stdout


def test_all_of_a_samplers_members_give_back_its_own_prediction(tmp_path):
    config = line_config(tmp_path, solver={"method": "esmda", "J": 50}, noise={"std": 0.4})
    config["model"]["formula"] = "a + b*date + 0.01*a**2"
    run = quietly(kenkf.run, config, tmp_path / "run")
    found = quietly(kenkf.predict, run)
    np.testing.assert_allclose(found.mean, run.prediction.mean)
    np.testing.assert_allclose(found.std, run.prediction.std * np.sqrt(50 / 49))
    a, b = run.mean
    np.testing.assert_allclose(found.at_estimate, a + b * np.arange(40) + 0.01 * a**2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "prior.a.std=3"], "prior.a.std cannot be set"),
        (["--set", "data.fit=date>3"], "data.fit cannot be set"),
        (["--set", "model.formula=a+c"], "model.formula"),
        (["--members", "5000"], "has 2,000"),
        (["--members", "1"], "no spread"),
        (["--keep", "files"], "kind `command`"),
        (["--csv", "gauge.csv"], "not overwritten"),
        (["--data", "other.csv", "--csv", "other.csv"], "not overwritten"),
        (["--csv", "other.csv/out.csv"], "not a directory"),
        (["--data", "other.csv"], "date"),
        (["--data", "nowhere.csv"], "nowhere.csv"),
    ],
)
def test_a_bad_question_is_refused_with_its_cause(line, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "other.csv").write_text("time,level\n1,2\n")
    result = invoke("predict", line.path, *arguments)
    assert result.exit_code == 2
    assert message in result.stderr


MODEL = """
import os
import numpy as np

def f(a, limit=None, blank=None, log=None):
    if log:
        with open(log, "a") as file:
            print(os.getpid(), file=file)
    if limit is not None and a > limit:
        raise ValueError("too high")
    return [a, np.nan if blank is not None and a > blank else 2 * a]
"""


@pytest.fixture
def fragile(tmp_path):
    (tmp_path / "fragile.py").write_text(MODEL)
    config = {
        "model": {"kind": "python", "function": f"{tmp_path}/fragile.py:f"},
        "prior": {"a": WIDE},
        "data": {"values": [1, 2]},
        "noise": {"std": 1},
        "solver": FIT | {"J": 100},
        "execution": {"max_failures": 0.3},
    }
    return kenkf.run(config, tmp_path / "run")


@pytest.mark.parametrize("option", ["limit", "blank"])
def test_failed_members_are_left_out_and_counted_up_to_the_runs_limit(fragile, option):
    a = fragile.ensemble[:, 0]
    with pytest.warns(UserWarning, match="10 of 100 members failed"):
        found = kenkf.predict(fragile, overrides={f"model.options.{option}": np.sort(a)[-11]})
    assert found.std[0] == pytest.approx(np.sqrt(np.sum((np.sort(a)[:90] - 1) ** 2) / 89))
    assert (found.summary["members"], found.summary["failed_evaluations"]) == (90, 10)
    with pytest.raises(kenkf.RunError, match="at most 30 may"):
        kenkf.predict(fragile, overrides={f"model.options.{option}": 1.01})


def test_a_model_that_fails_at_the_estimate_costs_one_run(fragile, tmp_path):
    options = json.dumps({"limit": -99, "log": str(tmp_path / "calls")})
    result = invoke("predict", fragile.path, "--set", f"model.options={options}")
    assert (result.exit_code, len((tmp_path / "calls").read_text().split())) == (1, 1)
    assert "too high" in result.stderr


def test_an_output_that_no_member_gives_is_left_empty(fragile):
    with pytest.warns(UserWarning, match="no number for 1 output: 1 "):
        found = kenkf.predict(fragile, overrides={"model.options.blank": -99})
    assert np.isnan(found.mean).tolist() == np.isnan(found.high).tolist() == [False, True]


def test_a_model_that_has_changed_since_the_run_is_named(fragile, tmp_path):
    (tmp_path / "fragile.py").write_text(MODEL.replace("2 * a", "3.0 * a"))
    with pytest.warns(UserWarning, match=r"has changed: .*fragile\.py"):
        kenkf.predict(fragile, members=0)


@pytest.mark.slow
def test_workers_give_the_same_prediction(fragile, tmp_path):
    overrides = {"execution.kind": "processes", "model.options.log": str(tmp_path / "calls")}
    found = kenkf.predict(fragile, overrides=overrides)
    np.testing.assert_array_equal(found.high, kenkf.predict(fragile).high)
    assert str(os.getpid()) not in (tmp_path / "calls").read_text().split()


@pytest.mark.parametrize("kind", ["serial", pytest.param("processes", marks=pytest.mark.slow)])
def test_keep_holds_the_files_of_the_estimate_and_of_no_member(tmp_path, kind):
    (tmp_path / "in.tpl").write_text("{{ a }}\n{{ 2 * a }}\n")
    model = {"kind": "command", "command": ["cp", "in.txt", "out.txt"], "output": "out.txt"}
    config = {
        "model": model | {"templates": {str(tmp_path / "in.tpl"): "in.txt"}},
        "prior": {"a": WIDE},
        "data": {"values": [1, 2.5]},
        "noise": {"std": 1},
        "solver": FIT,
    }
    run = kenkf.run(config, tmp_path / "run")
    arguments = ["--members", 3, "--keep", tmp_path / "best", "--set", f"execution.kind={kind}"]
    assert invoke("predict", run.path, *arguments).exit_code == 0
    for name in ("in.txt", "out.txt"):
        assert np.loadtxt(tmp_path / "best" / name).tolist() == [run.mean[0], 2 * run.mean[0]]
    assert "not overwritten" in invoke("predict", run.path, *arguments).stderr


def test_a_run_of_the_first_release_predicts(tmp_path):
    stored = Path(__file__).parents[1] / "store" / "format_1" / "finished"
    run = kenkf.load(shutil.copytree(stored, tmp_path / "run"))
    found = quietly(kenkf.predict, run)
    np.testing.assert_allclose(found.mean, run.arrays["predictions_mean"])
    assert found.summary["fit"]["all"]["count"] == run.summary["K"]


def test_outputs_as_large_as_the_data_are_no_flags_of_failure(tmp_path):
    model = {"kind": "formula", "formula": "1e33 * a * t", "constants": {"t": [1, 2, 3]}}
    config = {"model": model, "prior": {"a": WIDE}, "solver": FIT, "noise": {"std": 1e31}}
    run = quietly(kenkf.run, config | {"data": {"values": [2e33, 4e33, None]}}, tmp_path)
    for found in (run.prediction, kenkf.predict(run)):
        np.testing.assert_allclose(found.mean, [2e33, 4e33, 6e33])


def test_an_infinite_observation_in_a_new_table_is_refused(line, tmp_path):
    (tmp_path / "new.csv").write_text("date,level\n2021-05-01,30\n2021-06-01,inf\n")
    with pytest.raises(kenkf.InputError, match="line 3, column 'level': must be finite"):
        kenkf.predict(line, tmp_path / "new.csv")


def test_a_table_that_an_override_names_is_not_overwritten(line, tmp_path):
    moved = (tmp_path / "gauge.csv").rename(tmp_path / "moved.csv")
    before = moved.read_bytes()
    result = invoke("predict", line.path, "--set", f"data.file={moved}", "--csv", moved)
    assert (result.exit_code, moved.read_bytes()) == (2, before)
