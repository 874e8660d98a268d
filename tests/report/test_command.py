import csv
import json
import shutil
import threading

import h5py
import numpy as np
import pytest

import kenkf
from tests.helpers import CONFIGS
from tests.report.conftest import HOSTILE, invoke, linear_config, quietly

pytestmark = pytest.mark.usefixtures("undrawn")


def page_of(directory):
    return (directory / "report.html").read_text(encoding="utf-8")


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_a_page_opens_with_the_verdict_the_estimates_and_what_the_spread_means(copy):
    directory = copy("pumping")
    result, summary = invoke("report", directory), kenkf.load(directory).summary
    opening = page_of(directory).partition("<figure")[0]
    assert result.exit_code == 0
    assert 'class="verdict good"' in opening
    median = summary["parameters"]["k"]["median"]
    for text in ("Converged", f"{median:.2f}", summary["spread_note"]):
        assert text in opening
        assert text in result.stdout


def test_a_fit_far_from_the_noise_level_does_not_look_reassuring(tmp_path):
    overrides = {"noise.std": 1e-4, "solver": {"method": "enkf", "J": 200}}
    run = quietly(kenkf.run, CONFIGS / "pumping_test.yaml", tmp_path / "a", overrides=overrides)
    invoke("report", run.path)
    assert run.summary["converged"]
    assert 'class="verdict bad"' in page_of(run.path)
    assert "Converged" not in page_of(run.path)


@pytest.mark.parametrize(("method", "shown"), [("least_squares", "Correlations"), ("smc", "97.5%")])
def test_what_a_method_adds_to_the_summary_is_shown(tmp_path, method, shown):
    overrides = {"solver.method": method}
    run = quietly(kenkf.run, CONFIGS / "pumping_test.yaml", tmp_path / "a", overrides=overrides)
    assert invoke("report", run.path).exit_code == 0
    assert shown in page_of(run.path)


def test_a_failed_run_is_reported_without_its_model(tmp_path):
    model = tmp_path / "broken.py"
    model.write_text("def f(a):\n    raise ValueError('<b>no licence</b>')\n")
    config = {
        "model": {"kind": "python", "function": f"{model}:f"},
        "prior": {"a": {"kind": "normal", "mean": 0, "std": 1}},
        "data": {"values": [1]},
        "noise": {"std": 1},
    }
    with pytest.raises(kenkf.RunError):
        kenkf.run(config, tmp_path / "a")
    model.unlink()
    assert invoke("report", tmp_path / "a").exit_code == 0
    for text in ("Failed", "&lt;b&gt;no licence", "No iteration has been stored"):
        assert text in page_of(tmp_path / "a")


def test_a_diverged_run_shows_its_history_and_no_estimate(tmp_path):
    with pytest.raises(kenkf.RunError, match="diverged"):
        kenkf.run(linear_config(solver={"J": 20, "step": 1.0, "guard": False}), tmp_path / "a")
    assert invoke("report", tmp_path / "a").exit_code == 0
    assert "Convergence" in page_of(tmp_path / "a")
    assert "Estimate" not in page_of(tmp_path / "a")


def test_a_live_run_is_reported_and_ends_as_an_unwatched_one(tmp_path, monkeypatch):
    from kenkf.config.source import Source
    from kenkf.driving.observer import Observer
    from kenkf.driving.running import Launch, start

    monkeypatch.setattr("kenkf.store.writer.PUBLISH_SECONDS", 0)
    seen = []

    def look():
        seen.extend(json.loads(invoke("report", tmp_path / "a", "--json").stdout))

    class Watcher(Observer):
        def iteration_finished(self, iteration, *rest):
            if iteration == 1:
                reader = threading.Thread(target=look)
                reader.start()
                reader.join()

    start(Source.of(linear_config()), tmp_path / "a", Launch(Watcher()))
    assert [(s["status"], s["iterations"]) for s in seen] == [("running", 1)]
    assert "Still running" in page_of(tmp_path / "a")
    unwatched = kenkf.run(linear_config(), tmp_path / "b")
    np.testing.assert_array_equal(kenkf.load(tmp_path / "a").ensemble, unwatched.ensemble)


def test_json_and_csv_list_every_run_of_every_path_exactly(stored, tmp_path):
    paths = [stored / name for name in ("sweep", "pumping", "moments")]
    outputs = ["--html", tmp_path / "new/a.html", "--csv", tmp_path / "a.csv", "--json"]
    listed, rows = (
        json.loads(invoke("report", *paths, *outputs).stdout),
        rows_of(tmp_path / "a.csv"),
    )
    assert len(listed) == len(rows) == 14
    assert listed[0]["overrides"] == {"solver.J": 20, "solver.M": 10}
    assert [float(row["misfit"]) for row in rows] == [summary["misfit"] for summary in listed]
    assert (rows[3]["solver.J"], rows[3]["solver.M"]) == ("20", "all")
    assert float(rows[12]["Ss.mean"]) == kenkf.load(paths[1]).mean[1]
    assert not (paths[0] / "report.html").exists()


def test_a_folder_stands_for_the_results_in_it(copy, tmp_path):
    copy("linear"), copy("pumping")
    assert "2 runs: 2 converged" in invoke("report", tmp_path).stdout


def test_the_ensemble_is_written_by_name_at_full_precision(copy, tmp_path):
    directory = copy("linear")
    invoke("report", directory, "--ensemble", tmp_path / "e.csv")
    assert list(rows_of(tmp_path / "e.csv")[0]) == [f"u[{i}]" for i in range(16)]
    written = np.loadtxt(tmp_path / "e.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(written, kenkf.load(directory).ensemble)


def test_hostile_names_stay_text_everywhere(copy, tmp_path):
    directory, out = copy("hostile"), tmp_path / "out/deep"
    files = ["--csv", out / "a.csv", "--ensemble", out / "e.csv", "--figures", out / "figures"]
    result = invoke("report", directory, *files)
    assert "<script" not in page_of(directory)
    assert "&lt;script&gt;" in page_of(directory)
    assert all(name in result.stdout for name in HOSTILE)
    assert "'=1+1" in rows_of(out / "e.csv")[0]
    assert "'=1+1.mean" in rows_of(out / "a.csv")[0]
    invoke("report", directory, copy("linear"), "--figures", out / "figures")
    assert "\x1b" not in result.output + page_of(directory) + (out / "a.csv").read_text()
    assert {p.parent for p in tmp_path.rglob("*.p[nd][gf]")} == {out / "figures"}


def _truncate(directory):
    (directory / "result.h5").write_bytes((directory / "result.h5").read_bytes()[:999])


def _flip_a_bit_of_the_mean(directory):
    with h5py.File(directory / "result.h5") as file:
        offset = file["mean"].id.get_chunk_info(0).byte_offset
    content = bytearray((directory / "result.h5").read_bytes())
    content[offset] ^= 1
    (directory / "result.h5").write_bytes(content)


def _drop_the_observations(directory):
    with h5py.File(directory / "result.h5", "a") as file:
        del file["observations"]


def _edit_summary(**changes):
    def edit(directory):
        summary = json.loads((directory / "summary.json").read_text())
        (directory / "summary.json").write_text(json.dumps(summary | changes))

    return edit


DAMAGES = [
    (_truncate, "result.h5 is damaged"),
    (_flip_a_bit_of_the_mean, "result.h5 is damaged"),
    (_drop_the_observations, "result.h5 is damaged"),
    (_edit_summary(warnings=5), "summary.json is damaged"),
    (_edit_summary(misfit="low"), "summary.json is damaged"),
    (_edit_summary(format_version=99), "newer"),
]


@pytest.mark.parametrize(("damage", "message"), DAMAGES)
def test_a_damaged_run_is_refused_by_the_name_of_its_file(copy, damage, message):
    damage(directory := copy("linear"))
    result = invoke("report", directory)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not (directory / "report.html").exists()


@pytest.mark.parametrize(("damage", "message"), DAMAGES[:4])
def test_in_a_sweep_a_damaged_or_missing_run_hides_no_other(copy, damage, message):
    sweep = copy("sweep")
    runs = sorted(sweep.glob("*-r0"))
    damage(runs[0])
    shutil.rmtree(runs[1])
    result = invoke("report", sweep)
    assert result.exit_code == 0
    assert f"{runs[0].name}/{message}" in result.stderr
    for text in (result.stdout, page_of(sweep)):
        assert "1 damaged" in text
        assert "1 not started" in text
        assert runs[0].name in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere"], "does not exist"),
        (["linear/history"], "is not a run"),
        (["linear/result.h5"], "is a file"),
        (["linear", "--html", "linear"], "is a directory"),
        (["linear", "--csv", "linear/summary.json"], "not overwritten"),
        (["linear", "--html", "linear/config.yaml/a.html"], "not a directory"),
        (["sweep", "--ensemble", "e.csv"], "exactly one run"),
    ],
)
def test_bad_arguments_are_refused_with_their_cause(stored, monkeypatch, arguments, message):
    monkeypatch.chdir(stored)
    result = invoke("report", *arguments)
    assert result.exit_code == 2
    assert message in result.stderr
    assert not list(stored.rglob("*.part"))


def test_a_sweep_closes_with_a_table_that_shows_its_failed_runs(tmp_path):
    settings = ["execution.kind=serial", "model.points=16", "solver.J=20", "stop.max_iterations=50"]
    sets = [word for setting in settings for word in ("--set", setting)]
    over = ["--over", "solver.step.safety=1,1000", "--set", "solver.guard=false"]
    result = invoke("sweep", CONFIGS / "elliptic_constant.yaml", *over, *sets, "--out", tmp_path)
    assert result.exit_code == 1
    assert "1 failed" in result.stdout
    assert "diverged" in result.stdout
