"""The optimum and its standard errors, against closed forms, SciPy and NIST."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize

import kenkf
from kenkf.store.history import History
from tests.helpers import CONFIGS
from tests.methods.inverting import invert, normal
from validation import nist
from validation.check import summary_of

fit = partial(invert, "least_squares")

X = np.linspace(0, 4, 25)
Y = 2.5 * np.exp(-0.8 * X) + 0.3 + 0.02 * np.random.default_rng(0).standard_normal(25)
START = normal([1, 0.3, 1], [1, 0.3, 1])
LINE = np.column_stack([np.ones(25), X])


def decay(u):
    return u[:, :1] * np.exp(-u[:, 1:2] * X) + u[:, 2:]


def reference(**options):
    """SciPy's estimate with exact derivatives, the noise, and the covariance for unit noise."""
    found = optimize.least_squares(
        lambda u: decay(u[None])[0] - Y,
        [1, 0.3, 1],
        "cs",
        xtol=1e-15,
        ftol=None,
        gtol=None,
        **options,
    )
    return found.x, np.sqrt(2 * found.cost / 22), np.linalg.inv(found.jac.T @ found.jac)


def errors(inversion):
    """With NaN where the summary has null."""
    blocks = inversion.summary["parameters"].values()
    return np.hstack([np.array(block["std"], dtype=float) for block in blocks])


@pytest.mark.filterwarnings("ignore:The prior of u is taken as a Gaussian")
@pytest.mark.parametrize(
    "prior",
    [
        START,
        normal([1, 0.3, 1], 1e4),
        normal([1, 0.3, 1], 1e-3),
        {"kind": "lognormal", "median": 1, "sigma": 1, "size": 3},
        {"kind": "uniform", "low": 0, "high": 10, "size": 3},
        {"kind": "loguniform", "low": 1e-3, "high": 100, "size": 3},
        {"kind": "truncated_normal", "mean": 1, "std": 1, "low": 0, "size": 3},
        {"kind": "uniform", "low": 0, "high": 2, "size": 3, "keep_bounds": False},
        {"kind": "multivariate_normal", "mean": [1, 1, 1], "covariance": (np.eye(3) + 1).tolist()},
    ],
)
def test_estimate_errors_and_correlation_are_scipys_whatever_the_prior(prior):
    estimate, noise, covariance = reference()
    inversion, std = fit(decay, prior, Y, "estimate"), np.sqrt(np.diag(covariance))
    summary = inversion.summary
    assert inversion.mean == pytest.approx(estimate, rel=1e-7)
    assert summary["noise_std"] == pytest.approx(noise, rel=1e-9)
    assert errors(inversion) == pytest.approx(noise * std, rel=1e-5)
    assert summary["correlation"]["names"] == ["u[0]", "u[1]", "u[2]"]
    np.testing.assert_allclose(
        summary["correlation"]["matrix"], covariance / np.outer(std, std), atol=1e-5
    )
    assert (summary["converged"], summary["spread"]) == (True, "standard_error")


def test_a_stated_noise_sets_the_errors_and_J_only_the_ensemble_shown():
    estimate, _, covariance = reference()
    large, small = (fit(decay, START, Y, 0.05, J=J) for J in (50_000, 2))
    assert errors(small) == pytest.approx(0.05 * np.sqrt(np.diag(covariance)), rel=1e-5)
    assert large.summary["noise_std"] is None
    assert large.summary["evaluations"] == small.summary["evaluations"] < 200
    assert large.ensemble.mean(axis=0) == pytest.approx(estimate, rel=1e-7)
    assert large.ensemble.std(axis=0) == pytest.approx(errors(large), rel=0.02)


def test_fixed_parameters_stay_and_cost_no_degree_of_freedom():
    prior = {"u": normal([0, 0.5], [1, 0]), "c": {"kind": "fixed", "value": 2}}
    inversion = fit(lambda u: u[:, :1] + u[:, 1:2] * u[:, 2:] * X, prior, Y, "estimate")
    assert inversion.mean == pytest.approx([np.mean(Y - X), 0.5, 2])
    assert errors(inversion) == pytest.approx([np.std(Y - X, ddof=1) / 5, 0, 0])


@pytest.mark.parametrize("stated", [0.7, "estimate"])
def test_regularize_gives_the_gaussian_posterior_of_a_linear_model(stated):
    std = np.sqrt(np.linalg.lstsq(LINE, Y)[1][0] / 23) if stated == "estimate" else stated
    covariance = np.linalg.inv(LINE.T @ LINE / std**2 + np.eye(2) / 0.1**2)
    inversion = fit(lambda u: u @ LINE.T, normal(1, 0.1, 2), Y, stated, regularize=True)
    assert inversion.mean == pytest.approx(covariance @ (LINE.T @ Y / std**2 + 100), rel=1e-8)
    assert errors(inversion) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-7)


def test_the_map_point_of_a_lognormal_prior_is_that_of_the_logarithms():
    prior = {"kind": "lognormal", "median": 1, "sigma": 0.2, "size": 3}
    found = optimize.least_squares(
        lambda v: np.append((decay(np.exp(v)[None])[0] - Y) / 0.3, v / 0.2),
        np.zeros(3),
        "cs",
        xtol=1e-15,
        ftol=None,
        gtol=None,
    )
    assert fit(decay, prior, Y, 0.3, regularize=True).mean == pytest.approx(np.exp(found.x), 1e-7)


@pytest.mark.parametrize(("unit", "data_unit"), [(1e-9, 1e9), (1e9, 1e-9)])
def test_the_units_do_not_matter(unit, data_unit):
    plain, prior = fit(decay, START, Y, "estimate"), normal(*[unit * np.array([1, 0.3, 1])] * 2)
    scaled = fit(lambda u: data_unit * decay(u / unit), prior, data_unit * Y, "estimate")
    assert scaled.mean / unit == pytest.approx(plain.mean, rel=1e-8)
    assert errors(scaled) / unit == pytest.approx(errors(plain), rel=1e-7)
    np.testing.assert_allclose(scaled.ensemble / unit, plain.ensemble, rtol=1e-6)


T = np.arange(1, 21) / 5
CLASSICS = {
    "Rosenbrock": (lambda a, b: [10 * (b - a * a), 1 - a], [-12, 10]),
    "Powell, badly scaled": (
        lambda a, b: [1e4 * a * b - 1, np.exp(-a) + np.exp(-b) - 1.0001],
        [0, 1],
    ),
    "Powell, singular": (
        lambda a, b, c, d: [a + 10 * b, c - d, (b - 2 * c) ** 2, (a - d) ** 2],
        [3, -1, 0, 1],
    ),
    "Brown and Dennis": (
        lambda a, b, c, d: (a + T * b - np.exp(T)) ** 2 + (c + d * np.sin(T) - np.cos(T)) ** 2,
        [25, 5, -5, -1],
    ),
    "solved at the start": (lambda a, b: [a, b], [0, 0]),
}


@pytest.mark.parametrize(("function", "start"), CLASSICS.values(), ids=CLASSICS)
def test_classic_hard_problems_end_as_low_as_with_scipy(function, start):
    found = optimize.least_squares(lambda u: function(*u), start, xtol=1e-15, ftol=1e-15)
    data = np.zeros(len(found.fun))
    summary = fit(lambda U: [function(*u) for u in U], normal(start), data, 1).summary
    assert summary["converged"]
    assert summary["misfit"] <= 2 * found.cost * (1 + 1e-10) + 1e-20


@pytest.mark.parametrize(
    "name", ["MGH09", "MGH10", "MGH17", "Eckerle4", "Bennett5", "BoxBOD", "Nelson"]
)
def test_the_hardest_nist_problems_are_solved_from_the_far_start(reference_data, name):
    case = nist.case(reference_data, name, 1)
    digits, error_digits = case.digits(summary_of(case.config, {"solver.starts": 1}))
    assert digits >= 6
    assert error_digits >= 4


def test_a_run_cut_off_claims_no_optimum_and_resumes_to_the_same_result(tmp_path):
    config = CONFIGS / "least_squares.yaml"
    whole = kenkf.run(config, tmp_path / "whole")
    cut = kenkf.run(config, tmp_path / "cut", overrides={"stop.max_iterations": 0})
    assert (cut.summary["converged"], cut.summary["spread"]) == (False, "none")
    for bound in range(1, whole.summary["iterations"] + 1):
        cut = kenkf.resume(tmp_path / "cut", overrides={"stop.max_iterations": bound})
    np.testing.assert_array_equal(cut.ensemble, whole.ensemble)
    for key in ("parameters", "evaluations", "converged"):
        assert cut.summary[key] == whole.summary[key]


@pytest.mark.filterwarnings("ignore:.*left out")
def test_every_row_is_predicted_with_the_error_of_a_regression_line(tmp_path):
    data = np.where(X < 3, Y, np.nan)
    config = {
        "model": {"kind": "formula", "formula": "a + b*x", "constants": {"x": X.tolist()}},
        "prior": {"a": normal(), "b": {"kind": "uniform", "low": -5, "high": 5}},
        "data": {"values": data.tolist()},
        "noise": {"std": "estimate"},
        "solver": {"method": "least_squares"},
    }
    kenkf.run(config, tmp_path)
    stored, fitted = History(tmp_path).estimates(), LINE[X < 3]
    estimate, (squares,), *_ = np.linalg.lstsq(fitted, Y[X < 3])
    covariance = squares / (len(fitted) - 2) * np.linalg.inv(fitted.T @ fitted)
    assert stored["outputs_mean"] == pytest.approx(LINE @ estimate, rel=1e-7)
    assert stored["outputs_std"] ** 2 == pytest.approx(np.diag(LINE @ covariance @ LINE.T), 1e-6)
