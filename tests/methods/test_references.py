"""The references of validation/posteriors/kinds, which no sampler of kenkf's has made."""

import json

import numpy as np
import pytest
from scipy import stats

import kenkf
from validation.posteriors.kinds import UNSEEN_KINDS
from validation.posteriors.kinds.__main__ import ALLOWED_ERROR, statistics
from validation.posteriors.kinds.importance import by_importance
from validation.posteriors.problems import REFERENCES, TAILS, Problem, normal


@pytest.mark.parametrize("name", UNSEEN_KINDS)
def test_each_problem_is_a_config_with_a_reference(name):
    problem, known = UNSEEN_KINDS[name](), json.loads(REFERENCES.read_text())[name]
    members = kenkf.Inversion(problem.config({"method": "least_squares"})).ask()
    assert problem.model(members).shape == (len(members), len(problem.values))
    assert np.shape(known["tails"]) == (2, members.shape[1])
    assert known["error"] < ALLOWED_ERROR


def test_importance_sampling_gives_the_posterior_of_a_linear_model():
    matrix, values = np.array([[1.0, 2, 0], [1, 2.1, 0.1]]), np.array([1.0, 1.2, 0.1])
    problem = Problem(lambda u: u @ matrix, {"u": normal(0, 2, size=2)}, values, 0.05)
    covariance = np.linalg.inv(matrix @ matrix.T / 0.05**2 + np.eye(2) / 4)
    mean, std = covariance @ matrix @ values / 0.05**2, np.sqrt(np.diag(covariance))
    points, logs = by_importance(problem, 50_000, np.random.default_rng(0))
    right = np.vstack([mean, std, stats.norm(mean, std).ppf(np.array(TAILS)[:, None])])
    assert np.abs((statistics(points, np.exp(logs - logs.max())) - right) / std).max() < 0.05
