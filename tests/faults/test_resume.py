import json

import h5py
import pytest

import kenkf
from kenkf.errors import InputError
from tests.faults.project import CONFIG, EVALUATIONS, ITERATIONS, J
from validation.kills import differences, stored_arrays

DATA = {"file": "data.csv", "column": "y"}
FURTHER = ["--set", f"stop.max_iterations={ITERATIONS + 2}"]


def contents(directory):
    return {path: path.read_bytes() for path in directory.rglob("*") if path.is_file()}


@pytest.fixture
def finished(project):
    (project.folder / "data.csv").write_text("y\n0.5\n-0.5\n0\n")
    project.write(data=DATA).run_here("run")
    return project


def test_resuming_a_finished_run_says_so_and_changes_nothing(finished):
    before = contents(finished.out)
    assert "finished" in finished.resume().said
    assert contents(finished.out) == before
    assert len(finished.lines("calls")) == EVALUATIONS


def test_raising_a_bound_continues_a_finished_run_as_if_it_had_been_set_so(finished):
    finished.resume(*FURTHER)
    assert len(finished.lines("calls")) == EVALUATIONS + 2 * J
    finished.write(data=DATA, stop=CONFIG["stop"] | {"max_iterations": ITERATIONS + 2})
    assert differences(finished.out, stored_arrays(finished.run_here("longer"))) == []


@pytest.mark.parametrize("key", ["solver.J", "noise.std", "seed"])
def test_changed_settings_are_refused_by_name(finished, key):
    before = contents(finished.out)
    with pytest.raises(InputError, match=f"{key} changed"):
        kenkf.resume(finished.out, overrides={key: 20})
    assert contents(finished.out) == before


def test_a_changed_data_file_is_refused_by_name(finished):
    (finished.folder / "data.csv").write_text("y\n0.5\n-0.5\n0.1\n")
    assert "data.csv" in finished.resume(*FURTHER, code=2).said


def cut_short(path):
    path.write_bytes(path.read_bytes()[:100])


def make_newer(path):
    if path.suffix == ".json":
        path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 99}))
    else:
        with h5py.File(path, "r+") as file:
            file.attrs["format_version"] = 99


@pytest.mark.parametrize("pattern", ["summary.json", "result.h5", "history/*0*.h5"])
@pytest.mark.parametrize(("spoil", "word"), [(cut_short, "damaged"), (make_newer, "newer")])
def test_a_damaged_or_newer_file_is_named_and_left_alone(finished, pattern, spoil, word):
    path = max(finished.out.glob(pattern))
    spoil(path)
    before = contents(finished.out)
    with pytest.raises(InputError) as caught:
        kenkf.resume(finished.out, overrides={"stop.max_iterations": ITERATIONS + 2})
    said = str(caught.value)
    assert path.name in said
    assert word in said.replace(str(finished.folder), "")
    assert contents(finished.out) == before
