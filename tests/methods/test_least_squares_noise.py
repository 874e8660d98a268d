"""least_squares under each kind of noise, against SciPy's densities and closed forms."""

import numpy as np
import pytest
from scipy import linalg, optimize, signal, stats

from tests.methods.inverting import normal, warned
from tests.methods.test_least_squares import START, X, Y, decay, errors, fit
from validation.least_squares import boehm_with_unknown_noise

CLEAN = decay(np.array([[2.5, 0.8, 0.3]]))[0]
COUNTS = np.random.default_rng(1).poisson(3 * CLEAN)
GLITCHED = Y + 1.0 * (np.arange(25) == 7)
LAGS = np.abs(np.subtract.outer(np.arange(25), np.arange(25)))
WANDERING = CLEAN + 0.05 * linalg.cholesky(0.7**LAGS).T @ np.random.default_rng(2).normal(size=25)

# The noise, the data, their log-density given the outputs and the noise's parameters, and a guess.
NOISES = {
    "estimate": ({"std": "estimate"}, Y, lambda g, s: stats.norm.logpdf(Y, g, s), [0.02]),
    "poisson": ({"distribution": "poisson"}, COUNTS, lambda g: stats.poisson.logpmf(COUNTS, g), []),
    "student_t": (
        {"std": "estimate", "distribution": "student_t"},
        GLITCHED,
        lambda g, s: stats.t.logpdf(GLITCHED, 4, g, s),
        [0.02],
    ),
    "log": (
        {"std": 0.05, "transform": "log"},
        Y,
        lambda g: stats.lognorm.logpdf(Y, 0.05, scale=g),
        [],
    ),
    "autocorrelation": (
        {"std": "estimate", "autocorrelation": "estimate"},
        WANDERING,
        lambda g, s, rho: stats.multivariate_normal.logpdf(WANDERING, g, s * s * rho**LAGS),
        [0.05, 0.3],
    ),
}


@pytest.mark.parametrize(("noise", "data", "density", "guess"), NOISES.values(), ids=NOISES)
def test_the_estimate_maximises_scipys_likelihood(noise, data, density, guess):
    inversion = fit(decay, START, data, noise)
    found = optimize.minimize(
        lambda v: -np.sum(density(decay(v[None, :3])[0], *v[3:])),
        [*1.02 * inversion.mean, *guess],
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-8},
    )
    assert inversion.summary["converged"]
    assert inversion.summary["log_likelihood"] == pytest.approx(-found.fun, abs=1e-4)
    assert np.abs((inversion.mean - found.x[:3]) / errors(inversion)).max() < 0.01


def test_the_errors_of_counts_are_those_of_the_fisher_information():
    inversion = fit(decay, START, COUNTS, {"distribution": "poisson"})
    slopes = decay(inversion.mean + 1e-20j * np.eye(3)).imag / 1e-20
    information = slopes / decay(inversion.mean[None]) @ slopes.T
    assert errors(inversion) ** 2 == pytest.approx(np.diag(np.linalg.inv(information)), rel=1e-5)


def test_a_mean_under_heavy_tails_has_the_textbook_error():
    inversion = fit(lambda u: u + 0 * X, normal(), Y, {"std": 0.5, "distribution": "student_t"})
    assert errors(inversion) == pytest.approx(0.5 * np.sqrt(7 / 5 / 25), rel=1e-6)


def test_correlated_residuals_get_errors_that_allow_for_it():
    count, rho = 600, 0.8
    line = np.column_stack([np.ones(count), np.linspace(-1, 1, count)])
    truth = linalg.toeplitz(rho ** np.arange(count)) / (1 - rho**2)
    right = np.sqrt(np.diag(np.linalg.pinv(line) @ truth @ np.linalg.pinv(line).T))
    noises = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=(12, count)))
    summaries = [fit(lambda u: u @ line.T, normal(size=2), y, "estimate").summary for y in noises]
    found = np.mean([summary["sandwich_std"]["u"] for summary in summaries], axis=0)
    assert found == pytest.approx(right, rel=0.15)
    said = {"std": "estimate", "autocorrelation": "estimate"}
    told = fit(lambda u: u @ line.T, normal(size=2), noises[0], said)
    assert told.summary.get("sandwich_std") is None
    assert errors(told) == pytest.approx(right, rel=0.3)
    assert fit(decay, START, Y, "estimate").summary.get("sandwich_std") is None


def test_the_errors_include_the_scatter_of_a_model_that_is_not_repeatable():
    exact, scores = fit(decay, START, Y, 0.02), []
    for generator in np.random.default_rng(0).spawn(10):
        inversion = fit(
            lambda u, g=generator: decay(u * (1 + 0.005 * g.normal(size=u.shape))), START, Y, 0.02
        )
        assert warned(inversion, "not repeatable")
        scores.append(errors(inversion) / np.hypot(errors(exact), 0.005 * exact.mean))
        assert np.abs((inversion.mean - exact.mean) / errors(inversion)).max() < 1
    assert np.mean(scores, axis=0) == pytest.approx(1, abs=0.1)


@pytest.mark.slow
def test_boehms_published_optimum_is_reached_with_its_three_noise_levels(reference_data):
    summary = boehm_with_unknown_noise()
    assert summary["log_likelihood"] == pytest.approx(-138.222, abs=0.005)
    levels = [level["mean"] for level in summary["noise"].values()]
    assert levels == pytest.approx([3.85261, 6.59148, 3.15271], rel=1e-3)
