"""Where least_squares starts, what it spends, and what it makes of several optima."""

from fractions import Fraction

import numpy as np
import pytest
from scipy import optimize

import kenkf
from kenkf.solver.least_squares.interpolation import Interpolation
from tests.methods.inverting import normal, warned
from tests.methods.test_least_squares import START, X, Y, decay, errors, fit, reference
from validation import hard_fits
from validation.posteriors.problems import PROBLEMS, lognormal, uniform

WAVE_X = np.linspace(0, 20, 80)
WAVE = np.sin(2.6 * WAVE_X) + 0.1 * np.random.default_rng(0).standard_normal(80)


def wave(u):
    return np.sin(u * WAVE_X)


def codes(inversion):
    return [concern["code"] for concern in inversion.summary["concerns"]]


def first_asked(prior, **solver):
    config = {"prior": prior, "data": {"values": [1.0]}, "noise": {"std": 1}}
    return kenkf.Inversion(config | {"solver": {"method": "least_squares", **solver}}).ask()[0]


KINDS = {
    "n": normal(1, 2, 2),
    "l": lognormal(1, 1),
    "u": uniform(1e-5, 1e5, "loguniform"),
    "t": {"kind": "truncated_normal", "mean": 1, "std": 1, "low": 0},
    "m": {"kind": "multivariate_normal", "mean": [0, 0], "covariance": [[2, 1], [1, 2]]},
    "f": {"kind": "fixed", "value": 4},
}


def test_the_search_begins_at_the_start_given_for_any_prior():
    start = {"n[1]": -7, "l": 1e3, "u": 3e-4, "t": 0.01, "m": [5, 6], "f": 4}
    assert first_asked(KINDS, start=start) == pytest.approx([1, -7, 1e3, 3e-4, 0.01, 5, 6, 4], 1e-9)


@pytest.mark.filterwarnings("ignore:The prior of s is taken as a Gaussian")
def test_the_search_begins_at_the_start_given_for_correlated_entries_with_bounds(tmp_path):
    file, matrix, members = (tmp_path / name for name in ("prior.csv", "c.npy", "members.npy"))
    file.write_text("name,centre,std,low,high\na,1,1,-5,9\nb,2,1,-5,9\nc,0,2,-5,9\n")
    np.save(matrix, [[1, 0.95, -0.9], [0.95, 1, -0.8], [-0.9, -0.8, 1]])
    np.save(members, np.random.default_rng(0).uniform(1, 2, (30, 2)))
    prior = {
        "k": {"kind": "table", "file": file, "correlation": matrix},
        "s": {"kind": "samples", "file": members, "low": 0, "high": 10},
    }
    start = {"k": [2, 1.5, 1], "s": [5, 1.5]}
    assert first_asked(prior, start=start) == pytest.approx([2, 1.5, 1, 5, 1.5], 1e-9)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ({"L": 1}, r"solver.start.L.*Did you mean 'l'"),
        ({"l": -1}, "must be above 0"),
        ({"u": 1e6}, "within the prior's bounds"),
        ({"f": 5}, "holds this parameter"),
        ({"n": [1, 2, 3]}, "3 numbers here for 2 entries"),
    ],
)
def test_a_start_that_the_prior_rules_out_is_refused(start, words):
    with pytest.raises(kenkf.InputError, match=words):
        first_asked(KINDS, start=start)


def test_a_start_on_a_bound_is_left():
    prior = {"kind": "uniform", "low": 0, "high": 5, "size": 3}
    found = fit(decay, prior, Y, "estimate", start={"u": [5, 1, 0]})
    assert found.mean == pytest.approx(reference()[0], rel=1e-7)


def test_several_starts_run_side_by_side_and_list_their_optima():
    one, many = (fit(wave, uniform(0.5, 3), WAVE, 0.1, starts=starts) for starts in (1, 12))
    best = optimize.least_squares(lambda u: wave(u) - WAVE, [2.6], xtol=1e-14)
    assert abs(one.mean[0] - 2.6) > 0.1
    assert warned(one, "solver.starts")
    assert many.mean == pytest.approx(best.x, rel=1e-7)
    assert many.summary["rounds"] < 2 * one.summary["rounds"]
    modes = many.summary["modes"]
    places = [mode["parameters"]["u"]["mean"] for mode in modes]
    misfits = np.square((wave(np.array(places)[:, None]) - WAVE) / 0.1).sum(axis=1)
    assert [mode["misfit"] for mode in modes] == pytest.approx(sorted(misfits))
    assert np.diff(sorted(places)).min() > 0.1


@pytest.mark.parametrize("start", [-1, 1])
def test_the_first_start_keeps_its_optimum_against_an_equal_one(start):
    found = fit(np.square, normal(0, 2), [4], 0.1, start={"u": start}, starts=8)
    assert found.mean == pytest.approx([2 * start])
    assert "several_optima" in codes(found)


def test_terms_that_swap_places_are_listed_but_are_no_concern():
    summary = hard_fits.biexp(np.random.default_rng(0)).summary(starts=8)
    assert len(summary["modes"]) == 2
    assert summary["concerns"] == []


@pytest.mark.parametrize("kind", hard_fits.KINDS)
@pytest.mark.parametrize("seed", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_a_formula_is_searched_globally(kind, seed):
    hard = kind(np.random.default_rng(seed))
    assert hard.is_solved_by(hard.summary(seed))


def test_a_global_search_fits_itself_into_the_bound_on_evaluations():
    noise = WAVE - wave(2.6)
    hard = hard_fits.HardFit("sin(a*x)", {"a": uniform(0.5, 3)}, {"a": 2.6}, WAVE_X, noise)
    local, small = (hard.summary(stop={"max_evaluations": bound}) for bound in (300, 1500))
    assert local["converged"]
    assert not hard.is_solved_by(local)
    assert hard.is_solved_by(small)


@pytest.mark.parametrize("seed", [2, [0, 11], [0, 19]])
def test_a_jump_is_located_and_has_no_error_even_from_one_start(seed):
    hard = hard_fits.step(np.random.default_rng(seed))
    summary = hard.summary(starts=1)
    assert hard.is_solved_by(summary)
    assert summary["parameters"]["x0"]["std"] is None
    assert [concern["code"] for concern in summary["concerns"]] == ["not_smooth"]


@pytest.mark.parametrize(("height", "code"), [(1, "not_smooth"), (1e-6, "undetermined")])
def test_jumps_far_below_the_noise_are_not_called_a_fault_of_the_model(height, code):
    def model(u):
        return np.hstack([decay(u[:, :3]), height * (u[:, 3:] < X)])

    prior, data = {"u": START, "edge": uniform(0, 4.2)}, np.append(Y, height * (X > 2.1))
    found = codes(fit(model, prior, data, 0.02, starts=1))
    assert {"not_smooth", "undetermined"} & set(found) == {code}


def test_a_saddle_is_left_where_no_slope_points_off_it():
    def model(u):
        return np.column_stack([u.sum(axis=1), (u[:, 0] - u[:, 1]) ** 2])

    found = fit(model, normal(size=2), [0, 1], 0.1)
    assert np.abs(found.mean) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("function", "start", "least"),
    [
        (
            lambda a, b: [a - 13 + ((5 - b) * b - 2) * b, a - 29 + ((b + 1) * b - 14) * b],
            [0.5, -2],
            48.98425,
        ),
        (
            lambda a, b: [2 + 2 * i - np.exp(i * a) - np.exp(i * b) for i in range(1, 11)],
            [0.3, 0.4],
            124.3622,
        ),
    ],
    ids=["Freudenstein and Roth", "Jennrich and Sampson"],
)
def test_an_optimum_at_which_parameters_act_alike_is_known_for_one(function, start, least):
    zeros = np.zeros(len(function(*start)))
    summary = fit(lambda U: [function(*u) for u in U], normal(start, 0.3), zeros, 1).summary
    assert summary["converged"]
    assert summary["misfit"] == pytest.approx(least, rel=1e-6)


def exact_line(u, times):
    rows = [[Fraction(a) + Fraction(b) * Fraction(time) for time in times] for a, b in u]
    return np.array(rows, dtype=float)


@pytest.mark.parametrize("first", [1.66e9, 1.7e9, 1.8e9])
def test_a_line_is_fitted_over_unix_time(first):
    times = first + 10 * X
    (slope, level), covariance = np.polyfit(times - first, Y, 1, cov=True)

    def rounded_line(u):
        return u[:, :1] + u[:, 1:] * times

    exact = fit(lambda u: exact_line(u, times), normal(size=2), Y, "estimate")
    rounded = fit(rounded_line, normal(size=2), Y, "estimate")
    for found in (exact, rounded):
        assert found.summary["converged"]
        assert errors(found)[1] == pytest.approx(np.sqrt(covariance[0, 0]), rel=1e-4)
        assert "fits_noise" not in codes(found)
    assert exact.mean[1] == pytest.approx(slope, rel=1e-7)
    # No search can tell apart points whose misfits differ by less than their rounding scatters.
    slopes = slope + 1e-9 * np.arange(-100, 100)
    alike = np.column_stack([level - slopes * first, slopes])
    misfits = np.square(rounded_line(alike) - Y).sum(axis=1)
    scatter = misfits.std() / misfits.mean() * (len(Y) - 2)
    assert (rounded.mean[1] - slope) ** 2 / covariance[0, 0] < scatter < 1e-6


def test_a_model_that_is_rough_only_on_a_wider_scale_is_not_fitted_to_its_ripples():
    estimate, noise, covariance = reference()
    std = noise * np.sqrt(np.diag(covariance))
    found = fit(lambda u: decay(u) + 1e-3 * np.sin(2e4 * decay(u)), START, Y, "estimate")
    assert found.summary["converged"]
    assert found.summary["evaluations"] < 150
    assert np.abs((found.mean - estimate) / std).max() < 0.3
    assert errors(found) == pytest.approx(std, rel=0.1)


@pytest.mark.parametrize(("std", "is_doubtful"), [(0.02, False), (1.5, True)])
def test_errors_are_tested_against_the_real_misfit(std, is_doubtful):
    assert ("doubtful_errors" in codes(fit(decay, START, Y, std))) == is_doubtful


@pytest.mark.parametrize("bound", [8, 14, 20, 30, 500])
def test_the_result_is_the_best_point_seen_wherever_the_run_ends(bound):
    seen = []

    def model(u):
        seen.extend(np.square((decay(u) - Y) / 0.02).sum(axis=1))
        return decay(u)

    summary = fit(model, START, Y, 0.02, stop={"max_evaluations": bound}).summary
    assert len(seen) <= bound
    assert summary["misfit"] <= min(seen) * (1 + 1e-3)


def test_the_interpolation_of_a_quadratic_has_its_gradient_and_its_values():
    steps = np.random.default_rng(0).normal(size=(9, 3))

    def function(v):
        return v @ [1, -2, 3] + v[..., 0] * v[..., 1] - 0.5 * v[..., 2] ** 2

    found = Interpolation.through(steps, 1e5, np.full(10, 1e-12), 1, lambda weights: 1)
    assert found.jacobian_weights @ function(steps) == pytest.approx([1, -2, 3], rel=1e-6)
    assert found.at(np.ones(3)) @ function(steps) == pytest.approx(2.5, rel=1e-6)


@pytest.mark.slow
def test_boehms_model_asks_for_more_starts_and_they_find_its_optimum(reference_data):
    boehm, solver = PROBLEMS["boehm"](), {"method": "least_squares"}
    assert "more_starts" in codes(boehm.invert(solver))
    assert boehm.invert(solver | {"starts": 20}).summary["misfit"] == pytest.approx(47.98, abs=0.01)


@pytest.mark.slow
def test_several_starts_resume_to_the_same_result(tmp_path):
    config = {
        "model": {"kind": "formula", "formula": "sin(a*x)", "constants": {"x": WAVE_X.tolist()}},
        "prior": {"a": uniform(0.5, 3)},
        "data": {"values": WAVE.tolist()},
        "noise": {"std": "estimate", "distribution": "student_t"},
        "solver": {"method": "least_squares", "starts": 5, "start": {"a": 1}},
    }
    whole = kenkf.run(config, tmp_path / "whole")
    kenkf.run(config, tmp_path / "cut", overrides={"stop.max_iterations": 2})
    cut = kenkf.resume(tmp_path / "cut", overrides={"stop.max_iterations": 1000})
    np.testing.assert_array_equal(cut.ensemble, whole.ensemble)
    assert cut.summary["modes"] == whole.summary["modes"]
