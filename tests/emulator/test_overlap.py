"""`emulator` under `execution.overlap`, on a simulated clock."""

from dataclasses import replace

import numpy as np
import pytest

from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.solver.regression.validation import ValidationSet
from kenkf.solver.stopping import Stopping
from kenkf.solver.surrogate.acquisition import Purpose, Round
from kenkf.solver.surrogate.open_rounds import OpenRound, OpenRounds
from validation.overlap import evenly, simulate, with_straggler
from validation.posteriors.problems import PROBLEMS, normal

EMULATOR = {"method": "emulator"}


def line(model):
    """u is N(0, 1), and G(u) = 0 ± 1 is observed."""
    return replace(PROBLEMS["elliptic"](), model=model, prior={"u": normal()}, values=[0], noise=1)


def run(problem, duration, workers=8, **more):
    config = problem.config(EMULATOR, **more)
    return simulate(config, problem.model, duration, overlap=True, workers=workers)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [8, 32])
def test_the_verdict_waits_for_a_slow_region_in_which_the_model_differs(workers):
    # The quick runs alone show a straight line, and would pass any test.
    problem = line(lambda u: u + 2 * np.maximum(u - 0.3, 0) ** 2)
    found = run(problem, lambda u: 100 if u[0] > 0.3 else 1, workers)
    u = np.linspace(-6, 6, 4001)
    weights = np.exp(-(u**2 + problem.model(u) ** 2) / 2)
    mean = np.average(u, weights=weights)
    sd = np.average((u - mean) ** 2, weights=weights) ** 0.5
    members = found.engine.record.ensemble
    assert found.engine.outcome.converged and found.time > 100
    assert abs(members.mean() - mean) < 0.1 * sd and abs(members.std() / sd - 1) < 0.07
    assert (ValidationSet.of(found.engine.record.state.carry).z > 0.3).any()


@pytest.mark.slow
def test_a_run_that_is_slow_by_chance_is_overtaken():
    found = run(line(lambda u: u), with_straggler(evenly(0), 2))
    assert found.engine.outcome.converged and found.time < 25 * 5.5 / 2


class Constant:
    """A surrogate that predicts one number everywhere."""

    def __init__(self, value):
        self.residuals = self.unfitted = lambda z: np.full((len(z), 1), value)


def test_only_tests_that_are_out_and_from_the_same_posterior_are_predicted_anew():
    purposes = np.array([Purpose.TEST] * 4 + [Purpose.REPLICATE] * 2 + [Purpose.REFINE], float)
    old, samples = np.zeros((6, 1)), np.linspace(-1, 1, 50)[:, None]
    asked = Round(np.zeros((7, 1)), purposes, old[:, :0], old, old, np.ones(1), np.zeros(()))
    planned = OpenRound.planned(asked, 1, 0, samples)
    # The first test's replicate is back, and so is the third test.
    planned.places[[4, 2]] = 0, 1
    rounds = OpenRounds([planned], samples)
    rounds.predict_anew(Constant(1.0), samples + 0.1)
    rounds.predict_anew(Constant(2.0), samples + 0.5)
    rounds.predict_anew(Constant(3.0), samples * 2)
    after = OpenRound.of(rounds.carry(), "open0/").asked
    assert after.residuals.ravel().tolist() == after.unfitted.ravel().tolist() == [0, 1, 0, 1, 0, 1]
    assert not old.any()


@pytest.mark.parametrize(("workers", "is_whole"), [(32, True), (4, False)])
def test_many_workers_make_all_the_tests_of_a_verdict_at_once(workers, is_whole):
    found = run(line(lambda u: u), evenly(0), workers, stop={"max_iterations": 0})
    assert (Round.of(found.engine.record.state.carry).count(Purpose.TEST) >= 8) == is_whole


def test_the_budget_is_spent_on_runs_that_are_used():
    found = run(line(lambda u: np.sin(9 * u)), evenly(0), stop={"max_evaluations": 19})
    assert found.engine.outcome.reason == "max_evaluations"
    assert found.runs == len(found.engine.record.state.carry["archive_z"]) == 19


def test_a_state_with_open_rounds_goes_on_without_overlap():
    problem = line(lambda u: u)
    engine = run(problem, evenly(0), stop={"max_iterations": 1}).engine
    before = engine.record.state.carry
    stopping = replace(engine.setup.stopping, max_iterations=2)
    engine.setup, engine.outcome = replace(engine.setup, workers=0, stopping=stopping), None
    asked = engine.ask()
    assert before["open_count"] and len(asked) > len(before["round_z"])
    after = engine.tell(problem.model(asked)).state.carry
    assert "open_count" not in after
    assert len(after["archive_z"]) == len(before["archive_z"]) + len(asked)


def test_the_regime_for_many_parameters_says_that_it_keeps_to_rounds():
    execution = {"kind": "processes", "overlap": True}
    problem = replace(line(None), prior={"u": normal(size=50)})
    (warning,) = make_plan(Source.of(problem.config(EMULATOR, execution=execution))).warnings
    assert warning.startswith("execution.overlap is ignored: for so many parameters, emulator")


def test_with_one_run_a_round_the_budget_ends_the_run_and_not_the_iterations():
    assert Stopping(None, max_evaluations=2000).outcome([9.0] * 1999, np.nan, False) is None
    bounded = Stopping(None, max_iterations=1000, max_evaluations=2000)
    assert bounded.outcome([9.0] * 1002, np.nan, False).reason == "max_iterations"
