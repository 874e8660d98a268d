"""Synthetic data have the noise that the config describes, and the bands hold them."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from kenkf.building.data import read_data
from kenkf.building.noise import read_noise
from kenkf.building.scatter import scatter_of_new_rows
from kenkf.config.data import DataSection
from kenkf.config.noise import NoiseSection
from kenkf.errors import InputError
from kenkf.problem.rows import Role, Rows
from tests.noise.building import observe, write_table

CLEAN = np.linspace(20, 60, 20_000)


def synthesize(noise, rows=None):
    recipe = read_noise(NoiseSection(**noise), read_data(DataSection(truth={"u": 1})))
    return recipe.synthesize(rows or Rows.plain(CLEAN), seed=0)


def innovations(errors, rho):
    return (errors[1:] - rho * errors[:-1]) / np.sqrt(1 - rho**2)


@pytest.mark.parametrize(
    ("noise", "standardise", "law"),
    [
        ({"std": 2, "relative": 0.05}, lambda y: (y - CLEAN) / np.hypot(2, CLEAN / 20), stats.norm),
        (
            {"std": 0.3, "transform": "log10", "offset": 5},
            lambda y: np.log10((y + 5) / (CLEAN + 5)) / 0.3,
            stats.norm,
        ),
        ({"std": 0.5, "transform": "sqrt"}, lambda y: 2 * (y**0.5 - CLEAN**0.5), stats.norm),
        ({"std": 2, "distribution": "student_t", "dof": 3}, lambda y: (y - CLEAN) / 2, stats.t(3)),
        ({"std": 2, "autocorrelation": 0.6}, lambda y: innovations(y - CLEAN, 0.6) / 2, stats.norm),
        ({"std": {"kind": "uniform", "low": 1, "high": 5}}, lambda y: (y - CLEAN) / 3, stats.norm),
        ({"distribution": "poisson"}, None, None),
    ],
)
def test_synthetic_data_follow_the_noise_and_lie_in_its_band(noise, standardise, law):
    observations, residual = synthesize(noise)
    y, likelihood = observations.values, observations.likelihood
    if law is None:
        assert np.var((y - CLEAN) / CLEAN**0.5) == pytest.approx(1, abs=0.04)
    else:
        assert stats.kstest(standardise(y), law.cdf).pvalue > 1e-3
    w = likelihood.best(residual)
    assert stats.kstest(likelihood.white(residual, w), "norm").pvalue > 1e-3
    coloured = observations.noise.colour(residual) / observations.noise.std
    kept = likelihood.white(coloured, likelihood.uncorrelated(w))
    assert kept[1:] @ kept[:-1] / len(y) == pytest.approx(noise.get("autocorrelation", 0), abs=0.04)
    low, high = observations.scatter.band(CLEAN, 0 * CLEAN, likelihood.describe_best(residual, w))
    # A band of whole numbers holds a little more.
    assert 0.94 < np.mean((low <= y) & (y <= high)) < (0.96 if law else 0.97)


@pytest.mark.parametrize(
    "noise", [{"std": 3}, {"std": 0.1, "transform": "log"}, {"distribution": "poisson"}]
)
def test_a_band_allows_for_the_doubt_about_the_output(noise):
    outputs = CLEAN * np.random.default_rng(0).normal(1, 0.1, len(CLEAN))
    observations, _ = synthesize(noise, Rows.plain(outputs))
    low, high = observations.scatter.band(CLEAN, 0.1 * CLEAN, None)
    assert 0.94 < np.mean((low <= observations.values) & (observations.values <= high)) < 0.97


def test_small_counts_have_normal_residuals():
    observations, residual = synthesize({"distribution": "poisson"}, Rows.plain(CLEAN / 100))
    assert stats.kstest(observations.likelihood.white(residual, np.zeros(0)), "norm").pvalue > 1e-3


def test_rows_that_are_held_back_get_their_noise_too():
    roles = np.where(CLEAN < 40, Role.FITTED, Role.HELD_BACK)
    observations, residual = synthesize({"std": 2}, replace(Rows.plain(CLEAN), roles=roles))
    assert len(residual) == observations.size == 10_000
    assert np.std((observations.rows.values - CLEAN)[10_000:]) == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("noise", [{"std": "estimate"}, {"std": 1, "autocorrelation": "estimate"}])
def test_synthetic_data_need_numbers(noise):
    with pytest.raises(InputError, match="synthetic data need the"):
        synthesize(noise)


@pytest.mark.parametrize(
    ("noise", "expected"),
    [
        ({"std": "estimate", "by": "site"}, [np.nan, 2, 1]),
        ({"std": {"column": "sd"}}, [4, 5, 6]),
        ({"std": 3, "relative": 0.4}, [5, 5, 5]),
        ({"std": [1, 2, 3]}, [np.nan] * 3),
        ({"std": {"column": "absent"}}, [np.nan] * 3),
    ],
)
def test_new_rows_take_their_noise_by_label_or_column_and_never_by_position(
    tmp_path, noise, expected
):
    file = write_table(tmp_path / "new.csv", site="cba", sd=[4, 5, 6], y=[1, 2, 3])
    data = read_data(DataSection(file=file, column="y"))
    scatter = scatter_of_new_rows(NoiseSection(**noise), data, data.measured)
    found = scatter.std(np.full(3, 10.0), {"std[a]": {"mean": 1}, "std[b]": {"mean": 2}})
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "noise", [{"std": 2, "distribution": "student_t"}, {"distribution": "poisson"}]
)
def test_whitened_changes_carry_the_variance_of_the_score(noise):
    observations, residual = synthesize(noise)
    likelihood, w = observations.likelihood, np.zeros(0)
    above, below = (likelihood.deviances(residual + step, w) ** 2 for step in (1e-5, -1e-5))
    information = likelihood.whiten(np.ones(len(CLEAN)), w) ** 2
    assert np.mean(((above - below) / 4e-5) ** 2) == pytest.approx(information.mean(), rel=0.04)


def test_a_band_with_the_std_estimated_from_few_rows_is_students():
    scatter = observe({"std": "estimate"}, values=[1, 2, 3]).scatter
    high = scatter.band(np.zeros(3), np.zeros(3), {"std": {"mean": 2, "std": 2 / 10**0.5}})[1]
    np.testing.assert_allclose(high, stats.t(5, scale=2).ppf(0.975))


@pytest.mark.parametrize("dof", [5, 7, 30])
def test_a_samplers_band_counts_the_doubt_about_the_std_once(dof):
    observations = observe({"std": "estimate"}, values=[1, 2, 3])
    likelihood = observations.likelihood
    stds = 2 * np.sqrt(dof / stats.chi2(dof).ppf((np.arange(20_000) + 0.5) / 20_000))
    estimates = likelihood.describe(likelihood.unknown.flat_coordinates(stds[:, None]))
    output_sd = np.full(3, stats.t(dof, scale=1.5).std())
    high = observations.scatter.band(np.zeros(3), output_sd, estimates)[1]
    np.testing.assert_allclose(high, stats.t(dof, scale=2.5).ppf(0.975), rtol=0.01)
