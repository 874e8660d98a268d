"""The size that is stated for a model's own scatter."""

import numpy as np
import pytest

from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.problem.observations import Problem
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.scatter import measured_scatter, model_scatter
from kenkf.solver.surrogate.training import best_noise

T = np.arange(40.0)
CLEAN = 0.05 * np.exp(-T / 15)
NOISES = [
    {"std": 0.001},
    {"std": 0.001, "autocorrelation": 0.8},
    {"std": "estimate", "autocorrelation": "estimate"},
]


def problem_with(noise, kind="normal"):
    values = CLEAN + 0.001 * np.random.default_rng(0).standard_normal(len(T))
    prior = {"a": {"kind": "normal"}, "b": {"kind": kind}}
    if kind == "integer":
        prior["b"] |= {"low": 0, "high": 9}
    config = {"prior": prior, "data": {"values": values.tolist()}, "noise": noise}
    plan = make_plan(Source.of(config | {"solver": {"method": "emulator"}}))
    return Problem(plan.prior, plan.measured)


def archive_of(problem, spoil):
    z = np.random.default_rng(1).standard_normal((100, 2))
    z *= np.where(np.arange(100) < 20, 10, 1)[:, None]
    outputs = 0.05 * np.exp(0.02 * z[:, :1] - T / 15 * (1 + 0.02 * z[:, 1:]))
    residuals = problem.observations.residuals(spoil(outputs))
    return Archive(z, residuals, z[:, :0], (residuals**2).sum(axis=1), np.zeros(100))


def stated(problem, spoil, variance=np.nan):
    archive, likelihood = archive_of(problem, spoil), problem.likelihood
    noise = best_noise(archive, np.zeros(likelihood.size), likelihood)
    return model_scatter(variance, archive, noise, problem)


def to_two_digits(outputs):
    return np.vectorize(lambda value: float(f"{value:.2g}"))(outputs)


@pytest.mark.parametrize("noise", NOISES)
def test_an_independent_scatter_keeps_its_size_under_any_noise(noise):
    observations = problem_with(noise).observations
    likelihood, scatter = observations.likelihood, np.random.default_rng(2).normal(0, 3e-4, 20_000)
    w = np.array([0.1, 1.0])[: likelihood.size]
    changes = observations.residuals(observations.values + scatter.reshape(-1, len(T)))
    variance = np.square(likelihood.whiten(changes, w)).sum(axis=1).mean()
    assert measured_scatter(variance, w, observations).std == pytest.approx(3e-4, rel=0.05)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("spoil", [lambda g: g.round(3), lambda g: g.round(4), to_two_digits])
def test_rounded_outputs_scatter_as_their_rounding_does(noise, spoil):
    nearby = CLEAN * np.random.default_rng(3).uniform(0.9, 1.1, (200, 1))
    found = stated(problem_with(noise), spoil, variance=0.01)
    if (right := np.std(spoil(nearby) - nearby)) > 1e-4:
        assert found.step == pytest.approx(0.001)
        assert found.std == pytest.approx(right, rel=0.1)
    else:
        assert found.std < 1e-4


def test_rounding_is_stated_on_the_scale_of_the_noise():
    found = stated(problem_with({"std": 0.1, "transform": "log"}), lambda g: g.round(3))
    right = np.sqrt(np.mean((0.001 / CLEAN) ** 2) / 12)
    assert (found.std, found.ratio) == pytest.approx((right, right / 0.1), rel=0.15)


@pytest.mark.parametrize("spoil", [lambda g: g, lambda g: g.clip(0.01, 0.04), np.float32])
def test_smooth_clipped_and_finely_rounded_outputs_have_no_scatter(spoil):
    assert stated(problem_with(NOISES[1]), spoil) is None


def test_rounding_is_not_blamed_for_an_integer_or_for_a_larger_scatter():
    assert stated(problem_with(NOISES[0], "integer"), lambda g: g.round(3)) is None
    found = stated(problem_with(NOISES[0]), lambda g: g.round(3), variance=len(T))
    assert (found.std, found.step) == pytest.approx((0.001, 0))


def test_the_surrogate_takes_independent_residuals_for_no_random_walk():
    problem = problem_with(NOISES[2])
    w = best_noise(archive_of(problem, lambda g: g), np.zeros(2), problem.likelihood)
    std, rho = problem.likelihood.values(w)
    assert std == pytest.approx(0.001, rel=0.3)
    assert abs(rho) < 0.5
