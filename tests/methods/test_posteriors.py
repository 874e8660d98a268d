"""One harness for every method that claims to sample: the linear-Gaussian posterior."""

import numpy as np
import pytest

from tests.problems import LinearGaussian, fixed, invert

SAMPLERS = ["enkf", "esmda", "etki", "aldi", "smc"]
J = 64_000


def posterior_errors(method, seed, d=3, K=5):
    """The largest errors of the mean and the covariance, where the posterior is N(0, I)."""
    problem = LinearGaussian.random(d, K, seed)
    members = invert(problem.config({"method": method, "J": J}, seed=seed), problem).ensemble
    mean, covariance = problem.posterior()
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (members - mean).T)
    return np.abs(whitened.mean(axis=1)).max(), np.abs(np.cov(whitened) - np.eye(d)).max()


# Independent draws would err by 1/√J = 0.004 in the mean and 0.006 in a variance. The Kalman
# methods add the error of their gain, times the data's distance from the prior, which on
# one of these problems makes it ten times that.
MEAN_LIMIT, COVARIANCE_LIMIT = 0.06, 0.04


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("method", SAMPLERS)
def test_a_sampler_with_its_defaults_meets_the_linear_gaussian_posterior(method, seed):
    mean_error, covariance_error = posterior_errors(method, seed)
    assert mean_error < MEAN_LIMIT
    assert covariance_error < COVARIANCE_LIMIT


def test_the_harness_rejects_a_point_estimator():
    problem = LinearGaussian.random(3, 5)
    solver = {"method": "enkf", "J": J, "perturb": False, "step": fixed(0.1)}
    result = invert(problem.config(solver), problem)
    ratio = np.trace(np.cov(result.ensemble.T)) / np.trace(problem.posterior()[1])
    assert ratio < 0.8
    assert result.summary["spread"] == "none"


def test_aldi_is_right_on_average_with_few_members():
    """Without its (d + 1)/J correction the variance would be 4/12 too small."""
    import kenkf

    problem, seen = LinearGaussian.random(3, 5), []
    solver = {"method": "aldi", "J": 12, "step": {"safety": 0.1}}
    inversion = kenkf.Inversion(problem.config(solver, {"final_time": 120}))
    while not inversion.done:
        seen.append(inversion.ask())
        inversion.tell(problem(seen[-1]))
    mean, covariance = problem.posterior()
    whitened = np.linalg.solve(np.linalg.cholesky(covariance), (np.vstack(seen[200:]) - mean).T)
    assert np.mean(whitened**2) == pytest.approx(1, abs=0.1)
