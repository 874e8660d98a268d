"""Bounds, failures, few digits and parameters that the data do not fix."""

import numpy as np
import pytest

import kenkf
from tests.methods.inverting import normal, warned
from tests.methods.test_least_squares import LINE, START, X, Y, decay, errors, fit, reference


def printed(digits):
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))


@pytest.mark.parametrize(
    "blur",
    [printed(6), printed(4), np.float32, lambda y: y + 1e-5 * np.sin(1e12 * y)],
    ids=["6 digits", "4 digits", "single precision", "noise"],
)
def test_imprecise_outputs_still_give_the_optimum_and_its_errors(blur):
    estimate, noise, covariance = reference()
    std = noise * np.sqrt(np.diag(covariance))
    inversion = fit(lambda u: blur(decay(u)), START, Y, "estimate")
    assert inversion.summary["converged"]
    assert np.abs((inversion.mean - estimate) / std).max() < 0.1
    assert errors(inversion) == pytest.approx(std, rel=0.03)


def test_an_optimum_on_a_bound_is_found_and_has_no_error_there():
    low, high = [0, 0, 0], [5, 0.6, 5]
    inversion = fit(decay, {"kind": "uniform", "low": low, "high": high}, Y, 0.02)
    columns = np.column_stack([np.exp(-0.6 * X), np.ones(25)])
    amplitude, level = np.linalg.lstsq(columns, Y)[0]
    assert inversion.mean == pytest.approx([amplitude, 0.6, level], rel=1e-6)
    first, last = 0.02 * np.sqrt(np.diag(np.linalg.inv(columns.T @ columns)))
    assert errors(inversion) == pytest.approx([first, np.nan, last], rel=1e-5, nan_ok=True)
    assert inversion.summary["converged"]
    assert warned(inversion, "against its upper bound")


def test_a_positive_parameter_that_the_data_want_negative_goes_to_zero():
    prior = {"a": normal(), "b": {"kind": "lognormal", "median": 1, "sigma": 1}}
    inversion = fit(lambda u: u @ LINE.T, prior, Y, "estimate")
    assert inversion.mean == pytest.approx([Y.mean(), 0], abs=1e-7)
    assert inversion.summary["converged"]
    assert warned(inversion, "no standard error for b:")


def test_parameters_that_act_alike_have_no_errors_and_the_others_keep_theirs():
    estimate, noise, covariance = reference()

    def model(u):
        return decay(np.column_stack([u[:, 0] * u[:, 3], u[:, 1:3]]))

    inversion = fit(model, normal([1, 0.3, 1, 2, 7], 0.5), Y, "estimate")
    rate, level = noise * np.sqrt(np.diag(covariance))[1:]
    assert errors(inversion) == pytest.approx(
        [np.nan, rate, level, np.nan, np.nan], 1e-5, nan_ok=True
    )
    assert inversion.mean[[1, 2, 4]] == pytest.approx([*estimate[1:], 7], rel=1e-7)
    assert inversion.summary["converged"]
    assert warned(inversion, "no standard error for u[0], u[3], u[4]:")


@pytest.mark.parametrize("size", [2, 3])
def test_without_spare_observations_no_noise_is_estimated(size):
    inversion = fit(lambda u: u[:, :2] + u[:, -1:], normal(size=size), [1, 2], "estimate")
    assert inversion.summary["misfit"] < 1e-20
    assert inversion.summary["noise_std"] is None
    assert np.isnan(errors(inversion)).all()
    assert np.isfinite(inversion.ensemble).all()
    assert warned(inversion, "cannot be estimated")
    with pytest.raises(kenkf.InputError, match="nothing to estimate the noise"):
        fit(lambda u: u[:, :2], normal(size=size), [1, 2], "estimate", regularize=True)


def test_fitting_the_noise_of_an_ill_posed_problem_is_warned_of():
    assert warned(fit(lambda u: 1e-3 * u, normal(size=3), [1, -1, 2], 1), "solver.regularize")


def test_a_model_that_ignores_its_input_is_an_error():
    with pytest.raises(kenkf.RunError) as caught:
        fit(lambda u: np.ones((len(u), 25)), START, Y, 0.1)
    assert caught.value.reason == "no_spread"


def test_a_model_that_always_fails_is_an_error():
    with pytest.raises(kenkf.RunError) as caught:
        fit(lambda u: np.full((len(u), 25), np.nan), START, Y, 0.1)
    assert caught.value.reason == "too_many_failures"


@pytest.mark.parametrize(
    "works",
    [lambda u: u[:, :1] > 1.5, lambda u: u[:, :1] >= 1, lambda u: u[:, 1:2] < 0.8154],
    ids=["at the start", "beside the start", "beside the optimum"],
)
def test_failures_do_not_keep_it_from_the_optimum(works):
    inversion = fit(lambda u: np.where(works(u), decay(u), np.nan), START, Y, "estimate")
    assert inversion.mean == pytest.approx(reference()[0], rel=1e-7)


def test_it_slides_along_a_region_of_failure_that_lies_in_its_way():
    def valley(u):
        outputs = np.column_stack([10 * (u[:, 1] - u[:, 0] ** 2), u[:, 0]])
        return np.where(u[:, 1:] < 1.2, outputs, np.nan)

    assert fit(valley, normal([-3, 1.19], [0.1, 1]), [0, 1], 1).mean == pytest.approx([1, 1])


def test_a_start_where_every_slope_is_zero_is_left():
    assert abs(fit(np.square, normal(), [4], 0.1).mean[0]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda u: np.where(u < 1, u, np.nan), "stalled"),
        (np.tanh, "stalled"),
        (lambda u: np.minimum(u, 1.3), "plateau"),
    ],
)
def test_where_there_is_no_optimum_none_is_claimed(model, reason):
    summary = fit(model, normal(), [2], 0.1).summary
    assert (summary["stop_reason"], summary["converged"], summary["spread"]) == (
        reason,
        False,
        "none",
    )


def test_too_few_digits_to_tell_parameters_apart_are_reported():
    columns = np.column_stack([1 + X, 1 + X + 1e-7 * X**2])
    inversion = fit(lambda u: printed(6)(u @ columns.T), normal(1, 1, 2), Y, "estimate")
    assert inversion.summary["stop_reason"] == "imprecise"


def test_too_many_parameters_are_refused_before_any_evaluation():
    with pytest.raises(kenkf.InputError, match="Use enkf"):
        fit(None, normal(size=6000), [1], 1, J=2)
