"""stop.max_evaluations and the count of rounds, for every method."""

import numpy as np
import pytest

import kenkf
from kenkf.cli.spending import Spending
from tests.helpers import EVERY_METHOD
from tests.problems import LinearGaussian

PROBLEM = LinearGaussian.random(2, 6)


def told(config):
    inversion, sizes = kenkf.Inversion(config), []
    while not inversion.done:
        sizes.append(len(members := inversion.ask()))
        inversion.tell(PROBLEM(members))
    return inversion.summary, sizes


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_budget_is_never_exceeded_and_a_larger_one_ends_as_an_unbroken_run(tmp_path, method):
    solver = {"method": method, "J": 40}
    whole = kenkf.run(PROBLEM.run_config(solver, {}), tmp_path / "whole")
    budget = whole.summary["evaluations"] - 1
    summary, sizes = told(PROBLEM.config(solver, {"max_evaluations": budget}))
    assert summary["evaluations"] == sum(sizes) <= budget
    assert summary["rounds"] == len(sizes)

    cut = kenkf.run(PROBLEM.run_config(solver, {"max_evaluations": budget}), tmp_path / "cut")
    assert (cut.summary["stop_reason"], cut.summary["converged"]) == ("max_evaluations", False)
    assert cut.summary["evaluations"] == sum(sizes)
    further = kenkf.resume(cut.path, overrides={"stop.max_evaluations": budget + 1})
    np.testing.assert_array_equal(further.ensemble, whole.ensemble)
    for key in ("evaluations", "rounds", "stop_reason"):
        assert further.summary[key] == whole.summary[key]


@pytest.mark.parametrize("method", EVERY_METHOD)
def test_a_budget_below_the_first_iteration_is_refused_before_any_run(method):
    with pytest.raises(kenkf.InputError, match=r"stop.max_evaluations.*needs at least"):
        kenkf.Inversion(PROBLEM.config({"method": method}, {"max_evaluations": 2}))


def test_the_time_left_follows_from_this_process_alone():
    spending = Spending(before=100, budget=400, began=0.0)
    assert spending.describe(150, 600.0) == "150 of 400 runs, at most 50 min left"
    assert spending.describe(100, 5.0) == "100 of 400 runs"
    assert Spending(0, None).describe(1200, 1.0) == "1,200 runs"


@pytest.mark.filterwarnings("ignore:.*missing")
@pytest.mark.parametrize("method", ["esmda", "smc"])
def test_a_row_without_an_observation_is_predicted_from_the_members(tmp_path, method):
    config = PROBLEM.run_config({"method": method, "J": 40}, {})
    config["data"]["values"][3] = None
    run = kenkf.run(config, tmp_path)
    outputs = PROBLEM(run.ensemble)
    assert run.arrays["outputs_mean"] == pytest.approx(outputs.mean(axis=0))
    assert run.arrays["outputs_std"] == pytest.approx(outputs.std(axis=0))
