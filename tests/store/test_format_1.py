"""What the first release stored opens, whole, and resumes. Never regenerate format_1/."""

import json
import shutil
from pathlib import Path

import pytest

import kenkf
from tests.cli.test_commands import invoke

# As that release computed them, in unbroken runs.
KINETIC_MEAN = [5.97320561508366, 0.40629784297854216]
KINETIC_MEMBER = [5.216111491902128, 0.30030410059962453]
KINETIC_MISFITS = [996.491865, 333.722623, 61.9771392, 17.6127595, 12.5034775, 10.1194762]
BEST_FIT = [5.9008236797793705, 0.39494099054544574]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "stored")


def assert_is_the_kinetic_run(run):
    assert (run.summary["status"], run.summary["evaluations"]) == ("finished", 72)
    assert run.mean == pytest.approx(KINETIC_MEAN, rel=1e-9)
    assert run.ensemble.mean(axis=0) == pytest.approx(KINETIC_MEAN, rel=1e-9)
    assert run.ensemble_at(1)[0] == pytest.approx(KINETIC_MEMBER, rel=1e-9)
    assert run.diagnostics["misfit"] == pytest.approx(KINETIC_MISFITS, rel=1e-8)
    assert run.layout.names == ["amount", "rate"]


def test_a_finished_run_opens_repeats_and_goes_further(stored):
    assert_is_the_kinetic_run(kenkf.load(stored / "finished"))
    assert_is_the_kinetic_run(kenkf.run(stored / "finished" / "config.yaml", stored / "again"))
    further = kenkf.resume(stored / "finished", overrides={"stop.max_iterations": 7})
    assert further.summary["iterations"] == 7


def test_a_killed_run_resumes_to_the_unbroken_runs_arrays(stored):
    summary = kenkf.load(stored / "unfinished_kinetic").summary
    assert (summary["status"], summary["iterations"]) == ("interrupted", 1)
    assert_is_the_kinetic_run(kenkf.resume(stored / "unfinished_kinetic"))


@pytest.mark.parametrize(("method", "error"), [("least_squares", 1e-6), ("smc", 0.03)])
def test_a_method_with_a_memory_resumes(stored, method, error):
    run = kenkf.resume(stored / f"unfinished_{method}")
    assert run.summary["converged"]
    assert run.mean == pytest.approx(BEST_FIT, rel=error)


@pytest.mark.slow
def test_every_kind_of_directory_is_reported(stored):
    result = invoke("report", stored, "--json")
    statuses = [summary["status"] for summary in json.loads(result.stdout)]
    assert statuses == ["finished"] * 3 + ["interrupted"] * 3
