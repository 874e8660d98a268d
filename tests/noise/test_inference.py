"""smc with the noise unknown, against quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import kenkf
from tests.driving.test_resume import assert_same
from tests.methods.inverting import invert, normal, warned
from validation.noise import coverage, lynx_hare_errors

X = np.linspace(1, 2, 12)
Y = np.array([3.1, 3.9, 4.1, 4.0, 3.6, 3.5, 4.4, 5.2, 5.9, 5.1, 5.0, 6.6])
PRIOR = {"kind": "lognormal", "median": 0.3, "sigma": 1}
# The grid's axes: the slope, the logarithm of the std, and the autocorrelation.
U, LOG_STD, RHO = np.ix_(np.linspace(1, 5, 81), np.linspace(-5, 3, 61), np.arange(-39, 40, 2) / 40)
STD, G = np.exp(LOG_STD), U[..., None] * X


def serial(errors, std, rho):
    later = stats.norm.logpdf(
        errors[..., 1:], rho[..., None] * errors[..., :-1], (std * np.sqrt(1 - rho**2))[..., None]
    )
    return stats.norm.logpdf(errors[..., 0], 0, std) + later.sum(axis=-1)


CASES = {
    "estimate": ({"std": "estimate"}, lambda: stats.norm.logpdf(Y, G, STD[..., None]).sum(-1)),
    "log": (
        {"std": PRIOR, "transform": "log"},
        lambda: stats.lognorm.logpdf(Y, STD[..., None], scale=G).sum(-1),
    ),
    "student_t": (
        {"std": PRIOR, "distribution": "student_t"},
        lambda: stats.t.logpdf(Y, 4, G, STD[..., None]).sum(-1),
    ),
    "given student_t": (
        {"std": 0.2, "distribution": "student_t"},
        lambda: stats.t.logpdf(Y, 4, G, 0.2).sum(-1),
    ),
    "serial": ({"std": PRIOR, "autocorrelation": "estimate"}, lambda: serial(Y - G, STD, RHO)),
    "given serial": ({"std": 0.6, "autocorrelation": "estimate"}, lambda: serial(Y - G, 0.6, RHO)),
    "poisson": ({"distribution": "poisson"}, lambda: stats.poisson.logpmf(Y.round(), G).sum(-1)),
}


@pytest.mark.parametrize("case", CASES)
def test_the_posterior_and_the_evidence_are_those_of_quadrature(case):
    noise, log_likelihood = CASES[case]
    logs = log_likelihood() + stats.norm.logpdf(U, 2.5, 0.5) + np.log(4 / 80 / RHO.size)
    if noise.get("std") != "estimate":
        logs = logs + stats.norm.logpdf(LOG_STD, np.log(0.3)) + np.log(8 / 60)
    logs = logs + 0 * RHO
    weights = np.exp(logs - logsumexp(logs))
    data = Y.round() if case == "poisson" else Y
    summary = invert("smc", lambda u: u * X, normal(2.5, 0.5), data, noise, J=2000).summary
    found = summary["parameters"] | (summary.get("noise") or {})
    estimated = [key for key in ("std", "autocorrelation") if noise.get(key) in (PRIOR, "estimate")]
    assert list(found) == ["u", *estimated]
    for name, entry in found.items():
        axis = {"u": U, "std": STD, "autocorrelation": RHO}[name]
        mean = (weights * axis).sum()
        std = np.sqrt((weights * (axis - mean) ** 2).sum())
        assert entry["mean"] == pytest.approx(mean, abs=0.1 * std)
        assert entry["std"] == pytest.approx(std, rel=0.15)
    expected = None if case == "estimate" else pytest.approx(logsumexp(logs), abs=0.15)
    assert summary["log_evidence"] == expected
    assert summary["noise_std"] == found.get("std", {}).get("mean")


@pytest.mark.slow
def test_the_evidence_holds_where_the_noise_is_far_below_the_signal():
    """Plain tempering falls to this posterior in one stage, which does not mix."""
    generator = np.random.default_rng(0)
    A = generator.normal(size=(40, 3))
    y = A @ [1, -0.5, 0.3] + generator.normal(0, 1e-3, 40)
    logs = np.linspace(-8, -6, 41)
    terms = [
        stats.multivariate_normal(cov=A @ A.T + np.exp(2 * s) * np.eye(40)).logpdf(y) for s in logs
    ]
    expected = logsumexp(terms + stats.norm.logpdf(logs, np.log(0.3), 3)) + np.log(0.05)
    noise = {"std": PRIOR | {"sigma": 3}}
    summary = invert("smc", lambda u: u @ A.T, normal(size=3), y, noise, J=400).summary
    assert summary["log_evidence"] == pytest.approx(expected, abs=0.8)


def test_the_answer_does_not_depend_on_the_units():
    factor = 2.0**-30

    def run(unit):
        noise = {"std": "estimate", "autocorrelation": "estimate"}
        return invert("smc", lambda u: unit * u * X, normal(), unit * Y, noise, J=100)

    plain, scaled = run(1), run(factor)
    np.testing.assert_allclose(scaled.ensemble, plain.ensemble, rtol=1e-9)
    assert scaled.summary["noise_std"] == pytest.approx(factor * plain.summary["noise_std"])


def test_a_noise_that_the_data_leave_open_is_said_to_be():
    found = invert("smc", lambda u: u, normal(size=3), [1, 0, -0.5], {"std": "estimate"}, J=200)
    assert warned(found, "Give noise.std a number or a prior")


@pytest.mark.slow
def test_data_without_any_noise_end_at_the_truth():
    summary = invert("smc", lambda u: u * X, normal(), 0.7 * X, {"std": "estimate"}, J=100).summary
    assert summary["converged"]
    assert summary["parameters"]["u"]["mean"] == pytest.approx(0.7, abs=1e-11)


@pytest.mark.slow
def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    config = {
        "model": {"kind": "formula", "formula": "u * x", "constants": {"x": X.tolist()}},
        "prior": {"u": normal(1, 1)},
        "data": {"values": [*Y[:-1].tolist(), None]},
        "noise": {"std": "estimate", "transform": "log", "autocorrelation": "estimate"},
        "solver": {"method": "smc", "J": 60},
    }
    with pytest.warns(UserWarning):
        whole = kenkf.run(config, tmp_path / "whole")
        kenkf.run(config | {"stop": {"max_iterations": 3}}, tmp_path / "cut")
        resumed = kenkf.resume(tmp_path / "cut", overrides={"stop.max_iterations": None})
    assert_same(resumed, whole)
    assert whole.summary["failed_evaluations"] > 0
    assert resumed.summary["noise"] == whole.summary["noise"]


@pytest.mark.slow
def test_the_lynx_and_hare_give_all_eight_reference_parameters(reference_data):
    means, stds, _ = lynx_hare_errors(reference_data / "lynx_hare", {"method": "smc", "J": 2000}, 0)
    assert means.max() < 0.1
    assert stds.max() < 10


@pytest.mark.slow
def test_intervals_cover_the_truth_with_the_options_combined():
    found = coverage("log + AR(1) + by", {"method": "least_squares", "starts": 1}, seed=0)
    assert all(90 <= share <= 99 for share in found.values()), found
