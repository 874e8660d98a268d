import numpy as np
import pytest

import kenkf
from tests.problems import LinearGaussian, example, fixed, invert, one_step, steps

PROBLEM = LinearGaussian.random(3, 12)


def solve(solver, stop=None, problem=PROBLEM):
    return invert(problem.config({"J": 50, **solver}, stop), problem)


@pytest.mark.parametrize(
    ("stop", "threshold"),
    [({}, 12 + 3 * 24**0.5), ({"tau": 2}, 24 + 6 * 24**0.5), ({"threshold": 99}, 99)],
)
def test_the_discrepancy_rule_stops_at_the_first_misfit_under_its_threshold(stop, threshold):
    problem = LinearGaussian(**vars(PROBLEM) | {"y": PROBLEM(PROBLEM.prior_mean + 1)})
    result = solve({"step": {"safety": 0.3}}, stop, problem)
    misfit = result.diagnostics["misfit"]
    assert result.summary["threshold"] == pytest.approx(threshold)
    assert misfit[-1] <= threshold < misfit[:-1].min()
    assert (result.summary["stop_reason"], result.summary["converged"]) == ("discrepancy", True)


@pytest.mark.parametrize(
    "solver", [{"step": {"safety": 0.2}}, {"method": "enkf"}, {"step": fixed(0.01)}]
)
def test_the_last_step_lands_on_the_final_time(solver):
    diagnostics = solve(solver, {"rule": "time", "final_time": 0.07}).diagnostics
    assert diagnostics["time"][-1] == 0.07
    assert diagnostics["step"][1:].min() > 1e-6
    np.testing.assert_allclose(np.cumsum(diagnostics["step"]), diagnostics["time"])


def test_the_misfit_step_follows_its_formula():
    first, _, inversion = one_step(PROBLEM.config({"method": "enkf", "J": 50}), PROBLEM)
    residuals = PROBLEM.y - PROBLEM(first)
    potential = np.einsum("ji,ik,jk->j", residuals, np.linalg.inv(PROBLEM.noise), residuals) / 2
    inversion.tell(PROBLEM(inversion.ask()))
    expected = max(12 / (2 * potential.mean()), np.sqrt(12 / (2 * potential.var())))
    assert inversion.diagnostics["step"][1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("stop", "reason", "converged"),
    [
        (steps(4), "iterations", True),
        ({"threshold": 1e-9, "max_iterations": 4}, "max_iterations", False),
        ({"threshold": 1e-9, "final_time": 0.004}, "final_time", False),
        ({"rule": "time", "max_iterations": 4}, "max_iterations", False),
    ],
)
def test_only_the_chosen_rule_counts_as_converged(stop, reason, converged):
    summary = solve({"step": fixed(0.001)}, stop).summary
    assert (summary["iterations"], summary["stop_reason"]) == (4, reason)
    assert summary["converged"] is converged


def test_the_stall_rule_stops_when_the_misfit_no_longer_falls():
    result = solve({"step": {"safety": 0.2}}, {"rule": "stall", "tolerance": 0.01, "patience": 3})
    misfit = result.diagnostics["misfit"]
    gains = 1 - misfit[3:] / misfit[:-3]
    assert gains[-1] <= 0.01 < gains[:-1].min()
    assert result.summary["converged"]


@pytest.mark.parametrize("solver", [{}, {"M": 10}, {"method": "enkf"}, {"step": {"safety": 0.1}}])
def test_noise_set_too_small_ends_by_itself_at_the_best_fit_with_advice(solver):
    problem = LinearGaussian(**vars(PROBLEM) | {"noise": 1e-8 * np.eye(12)})
    result = solve(solver, {"rule": "discrepancy"}, problem)
    assert not result.summary["converged"]
    assert result.summary["iterations"] < 1000
    assert result.summary["poor_fit"]
    assert "noise is not set too small" in result.summary["message"]
    assert any("far above the noise level" in warning for warning in result.summary["warnings"])
    best = np.linalg.lstsq(problem.G, problem.y)[1][0] / 1e-8
    assert best <= result.summary["misfit"] < 3 * best


def test_a_collapsed_ensemble_says_so_and_stays_where_it_is():
    problem = LinearGaussian.random(1, 5)
    problem.noise = 1e-6 * np.eye(5)
    ended, continued = solve({}, {}, problem), solve({}, steps(6), problem)
    assert (ended.summary["stop_reason"], ended.summary["converged"]) == ("collapsed", False)
    for result in (ended, continued):
        assert result.mean == pytest.approx(np.linalg.lstsq(problem.G, problem.y)[0], rel=1e-9)
        assert any("collapsed" in warning for warning in result.summary["warnings"])


def test_a_large_lambda_holds_the_misfit_up_and_the_message_names_it():
    summary = solve({"Lambda": 1e4}).summary
    assert (summary["stop_reason"], summary["converged"]) == ("max_iterations", False)
    assert "Lambda" in summary["message"]


@pytest.mark.parametrize("size", [0.1, 1e3, 1e200])
def test_too_large_a_step_is_reported_as_divergence(size):
    with pytest.raises(kenkf.RunError, match=r"diverged.*smaller steps") as raised:
        solve({"step": fixed(size), "guard": False})
    assert raised.value.reason == "diverged"


@pytest.mark.parametrize("M", [10, 25])
@pytest.mark.slow
def test_small_subsets_converge_with_the_guard_and_diverge_without(M):
    assert example("elliptic_constant", solver__M=M).summary["converged"]
    with pytest.raises(kenkf.RunError, match=r"diverged.*guard"):
        example("elliptic_constant", solver__M=M, solver__guard=False)
