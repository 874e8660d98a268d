import hashlib
import json
import shutil
import signal
import subprocess
import time
from unittest.mock import Mock

import numpy as np
import pytest

import kenkf
from tests.helpers import KENKF, kenkf_process

CONFIG = {
    "model": {"kind": "elliptic", "points": 12},
    "prior": {"u": {"kind": "brownian_bridge"}},
    "data": {"truth": {"u": "sin(x)"}},
    "noise": {"std": 0.01},
    "stop": {"max_iterations": 3},
    "execution": {"kind": "serial"},
}
GRID = {"solver.J": [8, 20], "solver.M": [10, "all"]}


def test_repeats_change_the_seed_and_share_their_data(tmp_path):
    summaries = kenkf.sweep(CONFIG, tmp_path, over=GRID, repeats=2)
    settings = [(*s["overrides"].values(), s["repeat"]) for s in summaries]
    assert settings == [(J, M, r) for J, M in [(8, "all"), (20, 10), (20, "all")] for r in (0, 1)]
    data = [tuple(kenkf.load(s["run_dir"]).arrays["observations"]) for s in summaries]
    assert data == data[:2] * 3
    assert data[0] != data[1]
    assert [s["seed"] for s in summaries] == [0, 1] * 3


def test_a_continued_sweep_reads_an_input_once_for_all_its_finished_runs(tmp_path, monkeypatch):
    np.savetxt(tmp_path / "y.txt", np.linspace(0, 0.1, 12))
    config = CONFIG | {"data": {"file": tmp_path / "y.txt"}}
    first = kenkf.sweep(config, tmp_path / "sweep", over=GRID)
    spy = Mock(wraps=hashlib.file_digest)
    monkeypatch.setattr(hashlib, "file_digest", spy)
    assert kenkf.sweep(config, tmp_path / "sweep", over=GRID) == first
    assert spy.call_count == 1


def test_an_axis_may_be_a_file_of_numbers(tmp_path):
    (tmp_path / "sizes.csv").write_text("J\n8\n2e1\n")
    config = CONFIG | {"sweep": {"solver.J": {"file": tmp_path / "sizes.csv"}}}
    assert [summary["J"] for summary in kenkf.sweep(config, tmp_path / "sweep")] == [8, 20]


def test_a_sweep_over_the_seed_keeps_the_data_of_a_repeat(tmp_path):
    summaries = kenkf.sweep(CONFIG | {"sweep": {"seed": [3, 4]}}, tmp_path)
    first, second = (kenkf.load(s["run_dir"]) for s in summaries)
    np.testing.assert_array_equal(first.arrays["observations"], second.arrays["observations"])
    assert not np.array_equal(first.ensemble, second.ensemble)


@pytest.mark.parametrize("kind", ["processes", "dask"])
@pytest.mark.slow
def test_runs_in_workers_equal_runs_alone(tmp_path, kind):
    config = CONFIG | {"execution": {"kind": kind}}
    for summary in kenkf.sweep(config, tmp_path / "sweep", over={"solver.J": [8, 20]}, workers=2):
        alone = kenkf.run(CONFIG, tmp_path / str(summary["J"]), overrides=summary["overrides"])
        np.testing.assert_array_equal(kenkf.load(summary["run_dir"]).ensemble, alone.ensemble)


def test_the_same_sweep_again_runs_only_what_is_missing(tmp_path):
    first = kenkf.sweep(CONFIG, tmp_path, over=GRID)
    results = [kenkf.load(s["run_dir"]).path / "result.h5" for s in first]
    stamps = [path.stat().st_mtime_ns for path in results]
    shutil.rmtree(first[1]["run_dir"])
    second = kenkf.sweep(CONFIG, tmp_path, over=GRID, repeats=2)
    assert [s["misfit"] for s in second[::2]] == [s["misfit"] for s in first]
    assert [p.stat().st_mtime_ns == t for p, t in zip(results, stamps, strict=True)] == [1, 0, 1]


def test_another_config_is_not_mixed_into_a_sweep(tmp_path):
    kenkf.sweep(CONFIG, tmp_path, over=GRID)
    with pytest.raises(kenkf.InputError, match=r"different sweep: noise\.std"):
        kenkf.sweep(CONFIG | {"noise": {"std": 0.1}}, tmp_path, over=GRID)


@pytest.mark.parametrize(
    ("over", "words"),
    [
        ({"solver.J": [8, 1]}, "solver.J"),
        ({"noise.std": [1, 0]}, "positive"),
        ({"solver.j": [8]}, "Did you mean 'J'"),
        ({"solver.J": [4], "solver.M": [5]}, "nothing to run"),
        ({key: range(1000) for key in ("seed", "solver.J", "solver.M")}, "limited to 10,000"),
        ({}, "nothing to sweep"),
        ({"solver.method": "enkf"}, "list of values"),
        ({"solver.J": []}, "list of values"),
    ],
)
def test_the_whole_grid_is_validated_before_the_first_run(tmp_path, over, words):
    with pytest.raises(kenkf.InputError, match=words):
        kenkf.sweep(CONFIG, tmp_path / "sweep", over=over)
    assert not (tmp_path / "sweep").exists()


def test_swept_text_cannot_leave_the_sweep(tmp_path):
    summaries = kenkf.sweep(
        CONFIG, tmp_path / "sweep", over={"name": ["../../a", "..", "/b", "<b>"]}
    )
    assert {kenkf.load(s["run_dir"]).path.parent for s in summaries} == {tmp_path / "sweep"}
    assert len({s["run_dir"] for s in summaries}) == 4


@pytest.mark.slow
def test_a_run_that_fails_or_crashes_stops_no_other_and_is_finished_once_mended(tmp_path):
    model = tmp_path / "model.py"
    model.write_text(
        "import os\ndef f(a, mood):\n    if mood == 'crash': os._exit(9)\n"
        "    if mood == 'raise': raise ValueError('no licence')\n    return [a]\n"
    )
    (tmp_path / "c.yaml").write_text(
        "model: {kind: python, function: 'model.py:f'}\nprior: {a: {kind: normal}}\n"
        "data: {values: [1]}\nnoise: {std: 0.1}\nsolver: {J: 10}\n"
    )
    command = ["sweep", "c.yaml", "--over", "model.options.mood=crash,fine,raise", "--out", "s"]
    result = kenkf_process(*command, "--json", cwd=tmp_path)
    summaries = json.loads(result.stdout)
    assert result.returncode == 1
    assert [s["status"] for s in summaries] == ["failed", "finished", "failed"]
    assert "no licence" in summaries[2]["message"]
    assert kenkf.load(summaries[0]["run_dir"]).summary["stop_reason"] == "worker_died"
    model.write_text("def f(a, mood):\n    return [a]\n")
    assert kenkf_process(*command, cwd=tmp_path).returncode == 0


def test_swept_seeds_and_repeats_never_meet(tmp_path):
    summaries = kenkf.sweep(CONFIG, tmp_path, over={"seed": [0, 1]}, repeats=2)
    assert len({summary["seed"] for summary in summaries}) == 4


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.slow
def test_a_signal_ends_a_parallel_sweep_quietly_and_it_can_be_finished(tmp_path, number):
    (tmp_path / "m.py").write_text(
        "import pathlib, time\ndef f(a):\n    pathlib.Path('began').touch()\n"
        "    while not pathlib.Path('go').exists(): time.sleep(0.01)\n    return [a]\n"
    )
    (tmp_path / "c.yaml").write_text(
        "model: {kind: python, function: 'm.py:f'}\nprior: {a: {kind: normal}}\n"
        "data: {values: [1]}\nnoise: {std: 0.1}\n"
    )
    arguments = ["sweep", "c.yaml", "--J", "5,6", "--out", "s"]
    with subprocess.Popen(
        [*KENKF, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True
    ) as process:
        while not (tmp_path / "began").exists() and process.poll() is None:
            time.sleep(0.01)
        process.send_signal(number)
        said = process.communicate(timeout=60)[1]
    assert (process.returncode, "Traceback" in said) == (130, False)
    (tmp_path / "go").touch()
    assert kenkf_process(*arguments, cwd=tmp_path).returncode == 0


def test_functions_may_be_swept_and_other_objects_are_refused(tmp_path):
    config = {
        "model": {"kind": "python", "function": lambda a: [a]},
        "prior": {"a": {"kind": "normal"}},
        "data": {"values": [1.0]},
        "noise": {"std": 0.1},
        "solver": {"method": "least_squares"},
        "execution": {"kind": "serial"},
    }
    over = {"model.function": [lambda a: [2 * a], lambda a: [4 * a]]}
    found = kenkf.sweep(config, tmp_path / "sweep", over=over)
    assert [run["parameters"]["a"]["mean"] for run in found] == pytest.approx([0.5, 0.25])
    with pytest.raises(kenkf.InputError, match=r"sweep\.noise\.std: expected numbers"):
        kenkf.sweep(config, tmp_path / "other", over={"noise.std": [object()]})
