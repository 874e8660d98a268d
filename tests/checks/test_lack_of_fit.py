"""A wrong curve through few rows is found, and a right one is left alone."""

import numpy as np
import pytest
from scipy import stats

from kenkf.building.plan import make_plan
from kenkf.checks import patterns
from kenkf.checks.lack_of_fit import OWN_CHANCE, lack_of_fit
from kenkf.checks.residuals import Residuals
from kenkf.config.source import Source
from kenkf.problem.observations import Problem
from validation.check import summary_of

DOSES = np.repeat([0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10], 2)
NOISE = np.random.default_rng(0).standard_normal((1000, 40))


def config_of(folder, x, y, formula="a * x / (b + x)", std="estimate"):
    np.savetxt(folder / "d.csv", np.c_[x, y], delimiter=",", header="x,y", comments="")
    prior = {"a": {"kind": "lognormal", "median": 30, "sigma": 1}}
    return {
        "model": {"kind": "formula", "formula": formula},
        "prior": prior | {"b": {"kind": "lognormal", "median": 1, "sigma": 1}},
        "data": {"file": str(folder / "d.csv"), "column": "y", "x": "x"},
        "noise": {"std": std},
        "solver": {"method": "least_squares", "starts": 1},
    }


def line_fits(folder, x, curves, std="estimate"):
    """The residuals of a straight line through each curve."""
    plan = make_plan(Source.of(config_of(folder, x, 1 + x, std=std)))
    slopes = np.vstack([x**0, x])
    for left in curves - curves @ np.linalg.pinv(slopes) @ slopes:
        white = left / plan.measured.noise.std
        found = Residuals.of(Problem(plan.prior, plan.measured), white, slopes)
        # The table's values are not these curves, so replicates would have other predictions.
        found.predictions[:] = x
        yield found


def is_found(residuals):
    return lack_of_fit(residuals, np.ones(len(residuals.white), bool)) is not None


@pytest.mark.parametrize("x", [np.arange(7.0), np.arange(40.0), DOSES], ids=len)
def test_a_right_model_is_rejected_no_more_often_than_stated(x, tmp_path):
    alarms = sum(map(is_found, line_fits(tmp_path, x, NOISE[:, : len(x)])))
    assert alarms <= stats.binom.ppf(0.999, len(NOISE), OWN_CHANCE)


def test_a_bend_in_twelve_rows_is_found_where_neighbours_do_not_show_it(tmp_path):
    x = np.linspace(-1, 1, 12)
    fits = list(line_fits(tmp_path, x, 5 * x**2 + NOISE[:200, :12]))
    by_neighbours = [patterns.correlation(r.white, r.series, False) is not None for r in fits]
    assert np.mean(by_neighbours) < 0.2
    assert np.mean(list(map(is_found, fits))) > 0.85


def test_a_ragged_misfit_is_held_against_the_replicates_as_by_the_textbook(tmp_path):
    curves = 2 * np.repeat(NOISE[:100, 20:28], 2, axis=1) + NOISE[:100, :16]
    verdicts = []
    for fit in line_fits(tmp_path, DOSES, curves):
        pure = np.square(fit.white[::2] - fit.white[1::2]).sum() / 2
        if stats.f.sf((fit.misfit - pure) / 6 / (pure / 8), 6, 8) < OWN_CHANCE / 4:
            verdicts.append(is_found(fit))
    assert len(verdicts) > 20
    assert all(verdicts)


def test_a_pattern_far_below_a_known_noise_is_none(tmp_path):
    x = np.linspace(-1, 1, 12)
    small, large = line_fits(tmp_path, x, np.outer([0.1, 10], x**2), std=1)
    assert (is_found(small), is_found(large)) == (False, True)


@pytest.mark.parametrize("method", ["least_squares", "smc"])
@pytest.mark.parametrize(("inhibition", "codes"), [(0, []), (1 / 14, ["correlated_residuals"])])
def test_a_run_with_the_wrong_curve_says_so(method, inhibition, codes, tmp_path):
    y = 48 * DOSES / (0.6 + DOSES + inhibition * DOSES**2) + 0.6 * NOISE[0, :16]
    changes = {"solver": {"method": method, "J": 300}} if method == "smc" else {}
    summary = summary_of(config_of(tmp_path, DOSES, y), changes)
    assert [concern["code"] for concern in summary["concerns"]] == codes
    assert "autocorrelation" not in " ".join(summary["warnings"])
