"""What the full regime leaves out, how long it searches, and what it hands back."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import kenkf
from kenkf.solver.regression.validation import ValidationSet
from kenkf.solver.sampling.stages import Ridges
from kenkf.solver.surrogate import annealing, planning
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.progress import History
from kenkf.solver.surrogate.search import is_fruitless, may_search
from kenkf.solver.surrogate.training import Training
from validation.posteriors.problems import PROBLEMS, Problem, normal

EMULATOR = {"method": "emulator"}


def history_until(runs, first_pass=50):
    evaluations = np.arange(10.0, runs + 1, 10)
    zeros = np.zeros(len(evaluations))
    return History(evaluations, zeros, zeros, zeros, 1.0 * (evaluations >= first_pass), zeros)


def test_exploded_runs_are_not_learnt_from_however_few_the_others():
    energies = np.array([3, 40, 90, 200, 500, 800, *np.logspace(12, 48, 16)])
    assert sorted(Training.chosen(np.arange(22), energies, 3, 300).rows) == list(range(6))


@pytest.mark.parametrize(
    ("runs", "find", "ends"), [(100, 20, False), (140, 20, True), (140, 90, False)]
)
def test_exploring_ends_once_it_has_long_found_nothing(runs, find, ends):
    z = np.random.default_rng(0).uniform(-1, 1, (runs, 2))
    z[find] = 30
    inputs = type("Inputs", (), {"size": 2, "__call__": lambda self, z: z})()
    training = Training(np.arange(runs), np.ones(runs), np.zeros(runs))
    surrogate = SimpleNamespace(training=training, inputs=inputs, z=z)
    assert is_fruitless(surrogate, Archive(z, z, z, z, z), history_until(runs)) == ends


@pytest.mark.parametrize("leaves_pattern", [False, True])
@pytest.mark.parametrize("place", [0.5, 2.3])
def test_a_patterned_fit_at_the_edge_of_the_prior_is_searched_on(leaves_pattern, place):
    samples = np.random.default_rng(0).normal([place, 0], [0.4, 1], (500, 2))
    surrogate = SimpleNamespace(search_factor=0, leaves_pattern=leaves_pattern, z=samples)
    assert may_search(surrogate, samples, history_until(140)) == (leaves_pattern and place > 2)
    assert not may_search(surrogate, samples, history_until(150))


def test_the_first_members_are_runs_to_the_last_bit():
    prior = {
        "u": {"kind": "multivariate_normal", "mean": [0, 1], "covariance": [[1, 0.7], [0.7, 2]]}
    }
    inversion, seen = kenkf.Inversion(Problem(None, prior, [1, 2], 0.1).config(EMULATOR)), set()
    while not inversion.done:
        seen |= {member.tobytes() for member in inversion.ask()}
        inversion.tell(np.sinh(inversion.ask()))
    were_run = [member.tobytes() in seen for member in inversion.ensemble]
    count = inversion.summary["members_run"]
    assert count >= 6
    assert were_run[: count + 1] == [True] * count + [False]


def test_a_run_that_is_cut_off_draws_its_samples_carefully(monkeypatch):
    anneal, counts = annealing.Annealer.anneal, []

    def counted(self, count, *rest, **more):
        counts.append(count)
        return anneal(self, count, *rest, **more)

    monkeypatch.setattr(annealing.Annealer, "anneal", counted)
    problem = Problem(lambda u: u, {"a": normal(), "b": normal(1)}, [1, 1], 1)
    inversion = problem.invert(EMULATOR, stop={"max_evaluations": 26})
    assert inversion.summary["stop_reason"] == "max_evaluations"
    assert counts == [400, 4000]
    assert inversion.ensemble.mean(axis=0) == pytest.approx([0.5, 1], abs=0.07)


def test_annealing_that_does_not_arrive_ends_and_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(annealing, "MOST_ITERATIONS", 2)
    monkeypatch.setattr("kenkf.solver.surrogate.sampling.MOST_EFFORT", 0)
    summary = PROBLEMS["elliptic"]().invert(EMULATOR, stop={"max_evaluations": 63}).summary
    assert not summary["converged"]


def test_leaving_out_the_variance_of_refused_moves_changes_no_sample(monkeypatch):
    def first_samples():
        stop = {"max_evaluations": 18}
        return PROBLEMS["two_modes"]().invert(EMULATOR, stop=stop).ensemble

    spared = first_samples()
    monkeypatch.setattr(annealing.Annealer, "_bounded", lambda self, z, _: self._evaluate(z))
    assert spared == pytest.approx(first_samples(), abs=1e-6)


def test_a_surrogate_that_is_exact_at_once_is_tested_in_one_round():
    problem = Problem(lambda u: u, {"a": normal(), "b": normal(1)}, [1, 1], 1)
    summary = problem.invert(EMULATOR).summary
    assert summary["converged"]
    assert summary["surrogate"]["tests"]["iteration"] == [1] * 8


@pytest.mark.parametrize(("latest", "wanted"), [(0, 8), (4, 8), (8, 0)])
def test_a_failed_round_of_tests_is_followed_by_one_that_refines(latest, wanted):
    rounds = np.full(latest, 3.0)
    validation = ValidationSet(rounds, np.zeros((latest, 2)), *np.zeros((5, latest)))
    assert planning._closing_tests(validation, batch=9) == wanted


@pytest.mark.parametrize(
    ("has_mixed", "share", "wanted"), [(True, 0, "II"), (False, 0.1, "IEE"), (False, 0.5, "IE")]
)
def test_after_a_careful_run_that_has_not_mixed_ridges_are_followed_throughout(
    monkeypatch, has_mixed, share, wanted
):
    anneal, asked = annealing.Annealer.anneal, []

    def noted(self, count, patience, generator, ridges):
        if patience == annealing.CAREFUL:
            asked.append("E" if ridges is Ridges.IN_EVERY_STAGE else "I")
        path = anneal(self, count, patience, generator, Ridges.NEVER)
        return replace(path, has_mixed=has_mixed, share_on_ridges=share)

    monkeypatch.setattr(annealing.Annealer, "anneal", noted)
    Problem(lambda u: u, {"a": normal(), "b": normal(1)}, [1, 1], 1).invert(EMULATOR)
    assert "".join(asked) == wanted
