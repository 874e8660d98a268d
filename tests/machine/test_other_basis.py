"""A singular covariance has many factors. Another processor, or the first release on two threads,
may have stored a run with another than the one that is found on resuming."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kenkf
from kenkf.problem.priors import multivariate

FACTOR = np.array([[1.0, 0.5, 1.5], [0.0, 1.0, 1.0]])
TRUTH = np.array([0.6, -0.4]) @ FACTOR
SOLVERS = {"least_squares": {}, "smc": {"J": 200}, "aldi": {"J": 30}, "enkf": {"J": 30}}


def model(u):
    return np.exp(u)


@pytest.mark.parametrize("method", SOLVERS)
def test_a_run_resumes_to_the_right_answer_with_another_factor(tmp_path, monkeypatch, method):
    prior = {"kind": "multivariate_normal", "mean": [0, 0, 0], "covariance": FACTOR.T @ FACTOR}
    config = {
        "model": {"kind": "python", "function": f"{__name__}:model", "vectorized": True},
        "prior": {"u": prior},
        "data": {"values": np.exp(TRUTH)},
        "noise": {"std": 0.01},
        "solver": {"method": method, **SOLVERS[method]},
        "stop": {"max_iterations": 2},
    }
    square_root = multivariate.square_root
    with monkeypatch.context() as then:
        then.setattr(multivariate, "square_root", lambda *of: [-m for m in square_root(*of)])
        assert not kenkf.run(config, tmp_path).summary["converged"]
    run = kenkf.resume(tmp_path, overrides={"stop.max_iterations": 1000})
    assert run.summary["converged"]
    assert_allclose(run.mean, TRUTH, atol=0.03)
