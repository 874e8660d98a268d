"""Between one command and the next, users edit their files and move their folders."""

import itertools
import json
import os
import sys

import numpy as np
import pytest

import kenkf
from tests.cli.test_commands import invoke
from tests.helpers import CONFIGS, kenkf_process

MODEL = "def f(a, t, gain):\n    assert gain\n    return gain * a * t\n"
CONFIG = """\
model: {kind: python, function: 'm.py:f', inputs: [t], options: {gain: 1}}
prior: {a: {kind: normal, std: 3}}
data: {file: d.csv, column: y}
noise: {std: 0.1}
solver: {method: enkf, J: 20, step: {size: 0.1}}
execution: {kind: serial}
"""


@pytest.fixture
def project(tmp_path, monkeypatch):
    folder = tmp_path / "project"
    folder.mkdir()
    for name, text in {"m.py": MODEL, "c.yaml": CONFIG, "d.csv": "t,y\n1,2\n2,4\n3,6\n"}.items():
        (folder / name).write_text(text)
    monkeypatch.chdir(folder)
    return folder


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_sweep_refuses_changed_data_also_where_the_file_is_swept(project):
    over = {"data.file": [project / "d.csv"]}
    kenkf.sweep("c.yaml", "s", over=over)
    edit(project / "d.csv", "6", "7")
    with pytest.raises(kenkf.InputError, match=r"different sweep: data\.file"):
        kenkf.sweep("c.yaml", "s", over=over)


def test_a_sweep_says_that_its_model_changed_and_so_does_its_report(project):
    kenkf.sweep("c.yaml", "s", over={"solver.J": np.array([10])})
    edit(project / "m.py", "gain * a", "2 * a")
    with pytest.warns(UserWarning, match=r"model has changed.*m\.py"):
        kenkf.sweep("c.yaml", "s", over={"solver.J": [10, 20]})
    assert "model has changed" in invoke("report", "s").stdout


def test_a_failed_sweep_is_finished_from_a_mended_and_moved_config(project, monkeypatch):
    edit(project / "c.yaml", "gain: 1", "gain: 0")
    assert kenkf.sweep("c.yaml", "s", repeats=2)[0]["status"] == "failed"
    edit(project / "c.yaml", "gain: 0", "gain: 1")
    monkeypatch.chdir(project.rename(project.with_name("moved")))
    for summary in kenkf.sweep("c.yaml", "s", repeats=2):
        assert summary["parameters"]["a"]["mean"] == pytest.approx(2, abs=0.05)


def test_a_sweep_on_processes_survives_the_crashes_that_a_run_does(project):
    first = kenkf.run("c.yaml", "r", overrides={"solver.J": 12}).ensemble_at(0)
    edit(project / "m.py", "assert gain", f"if a == {first[3, 0]}: __import__('os')._exit(9)")
    edit(project / "c.yaml", "kind: serial", "kind: processes, workers: 2")
    over = {"stop.max_iterations": [0], "solver.J": [12]}
    (summary,) = kenkf.sweep("c.yaml", "s", over=over)
    assert (summary["status"], summary["failed_evaluations"]) == ("finished", 1)


def test_a_moved_project_resumes_with_its_config_and_no_warning(project, monkeypatch):
    kenkf.run("c.yaml", "r", overrides={"stop.max_iterations": 2, "solver.J": 9})
    monkeypatch.chdir(project.rename(project.with_name("moved")))
    more = ["resume", "r", "--set", "stop.max_iterations=99", "--json"]
    assert invoke("resume", "r").exit_code == 0
    assert "--config FILE" in invoke(*more).stderr
    summary = json.loads(invoke(*more, "--config", "c.yaml").stdout)
    assert (summary["converged"], summary["J"], summary["warnings"]) == (True, 9, [])


def test_a_path_set_on_resuming_starts_at_the_configs_folder(project):
    kenkf.run("c.yaml", "r", overrides={"stop.max_iterations": 2})
    (project / "d.csv").rename(project / "e.csv")
    assert kenkf.resume("r", overrides={"data.file": "e.csv", "stop": {}}).summary["converged"]


@pytest.mark.parametrize("change", [{"model.options.gain": 2}, {"stop.final_time": 0.5}])
def test_a_resume_that_computes_nothing_changes_nothing(project, change):
    directory = kenkf.run("c.yaml", "r").path
    files = [directory / "config.yaml", directory / "summary.json"]
    before = [file.read_text() for file in files]
    kenkf.resume("r", overrides=change)
    assert [file.read_text() for file in files] == before


@pytest.mark.filterwarnings("ignore:The model changed")
def test_the_warning_of_a_changed_model_outlives_the_change(project):
    kenkf.run("c.yaml", "r", overrides={"stop.max_iterations": 2})
    kenkf.resume("r", overrides={"stop.max_iterations": 4, "model.options.gain": 2})
    assert kenkf.resume("r", overrides={"stop.max_iterations": 2}).summary["iterations"] == 4
    run = kenkf.resume("r", overrides={"stop.max_iterations": 99, "model.options.gain": 1})
    assert any("model.options.gain" in warning for warning in run.summary["warnings"])


@pytest.mark.parametrize(
    ("flag", "name"), [("--csv", "d.csv"), ("--html", "c.yaml"), ("--ensemble", "m.py")]
)
def test_a_report_never_overwrites_a_runs_inputs(project, flag, name):
    kenkf.run("c.yaml", "r")
    before = (project / name).read_text()
    assert invoke("report", "r", flag, name).exit_code == 2
    assert (project / name).read_text() == before


def test_resume_leaves_a_result_of_moments_alone(tmp_path):
    assert invoke("moments", CONFIGS / "moments_stable.yaml", "--out", tmp_path).exit_code == 0
    assert invoke("resume", tmp_path).exit_code == 2
    assert not (tmp_path / "history").exists()


def test_headers_with_spaces_and_units_can_be_named(project):
    (project / "d.csv").write_text("Run time (min);Y [°C]\n1;2\n2;4\n3;6\n")
    model = {"kind": "formula", "formula": "a * (run_time + Run_time_min) / 2"}
    assert kenkf.run("c.yaml", "r", overrides={"model": model}).mean == pytest.approx([2], abs=0.05)


@pytest.mark.parametrize("descriptor", [0, 1, 2])
def test_a_closed_standard_stream_does_not_stop_a_run(project, descriptor):
    done = kenkf_process("run", "c.yaml", "--out", "r", preexec_fn=lambda: os.close(descriptor))
    assert (done.returncode, kenkf.load("r").summary["status"]) == (0, "finished")


BREAKING = """
import pathlib, time
def f(a, t, gain):
    time.sleep(0.002)  # Slow enough for its outputs to be kept.
    with open("calls", "a") as calls:
        calls.write(".")
    if len(pathlib.Path("calls").read_text()) == 39:
        raise KeyboardInterrupt
    return 1 * a * t
"""


@pytest.mark.parametrize("mended", [False, True])
@pytest.mark.parametrize("home", ["a notebook, by name", "a notebook, itself", "site-packages"])
def test_a_mended_function_without_a_file_beside_the_config_is_noticed(
    project, monkeypatch, recwarn, home, mended
):
    (packages := project.parent / "site-packages").mkdir()
    monkeypatch.syspath_prepend(packages)
    monkeypatch.setattr("kenkf.executors.pieces.perf_counter", itertools.count().__next__)

    def define(text):
        if home == "site-packages":
            (packages / "installed_model.py").write_text(text)
            sys.modules.pop("installed_model", None)
            return {"model.function": "installed_model:f"}
        exec(text, cell := {"__name__": "__main__"})
        monkeypatch.setattr("__main__.f", cell["f"], raising=False)
        return {"model.function": cell["f"] if "itself" in home else "__main__:f"}

    with pytest.raises(KeyboardInterrupt):
        kenkf.run("c.yaml", "r", overrides=define(BREAKING) | {"stop.max_iterations": 1})
    again = define(BREAKING.replace("1 * a", "1.25 * a") if mended else BREAKING)
    summary = kenkf.resume("r", overrides=again).summary
    assert ("model_changed" in [concern["code"] for concern in summary["concerns"]]) == mended
    assert len((project / "calls").read_text()) - 39 == (20 if mended else 2)
