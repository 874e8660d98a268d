"""The subspace regime against posteriors from closed forms and from importance sampling."""

import numpy as np
import pytest
from scipy import stats

from tests.subspace.linear import MATRIX, NOISE, VALUES, D, K, draws, errors, exact, invert, model

pytestmark = pytest.mark.slow
# What a converged run promises is 0.25 sd and 20%, as root mean squares. These are of the worst.
SHIFT, WIDTH = 0.25, 0.15


def assert_right(inversion, reference, weights=None, function=model):
    assert inversion.summary["converged"], inversion.summary["warnings"]
    shift, width = errors(inversion, reference, weights, function)
    assert shift < SHIFT
    assert width < WIDTH


def as_weights(logs):
    weights = np.exp(logs - logs.max())
    assert weights.sum() ** 2 / (weights @ weights) > 2000
    return weights


def test_a_linear_model_gives_its_posterior_its_evidence_and_members_that_were_run():
    asked = []
    inversion = invert(lambda u: (asked.append(u.copy()), model(u))[1])
    assert_right(inversion, draws())
    summary, asked = inversion.summary, np.vstack(asked)
    assert summary["evaluations"] <= 250
    assert abs(summary["log_evidence"] - exact()[2]) < 3 * summary["log_evidence_error"] < 1
    assert summary["members_run"] >= 40
    run = inversion.ensemble[: summary["members_run"]]
    assert all((asked == member).all(axis=1).any() for member in run)
    expected = np.square((model(draws())[:, :K] - VALUES) / NOISE).sum(axis=1).mean()
    misfits = np.square((model(run)[:, :K] - VALUES) / NOISE).sum(axis=1)
    assert misfits.mean() == pytest.approx(expected, rel=0.3)


def test_the_data_do_not_move_a_parameter_that_only_the_forecasts_depend_on():
    generator, (past, future, rows) = np.random.default_rng(9), (400, 10, 60)
    slopes = generator.standard_normal((past, rows)) / (1 + np.arange(past)[:, None]) ** 0.75

    def rain(u):
        return np.hstack([u[:, :past] @ slopes, u[:, :1] + u[:, past:]])

    values = generator.standard_normal(past) @ slopes + 0.1 * generator.standard_normal(rows)
    inversion = invert(
        rain,
        prior={"u": {"kind": "normal", "size": past + future}},
        data={"values": [*values, *[None] * future]},
        noise={"std": 0.1},
        stop={"max_evaluations": 250},
    )
    mean = slopes @ np.linalg.solve(slopes.T @ slopes + 0.1**2 * np.eye(rows), values)
    # One kernel for both kinds of row gives 0.25.
    assert np.sqrt(np.mean(inversion.mean[past:] ** 2)) < 0.12
    assert np.abs(inversion.prediction.mean[rows:] - mean[0]).max() < 0.25


@pytest.mark.parametrize("rows", [1, 20])
def test_forecasts_that_never_vary_are_given_as_they_are(rows):
    inversion = invert(
        lambda u: np.hstack([model(u)[:, :K], np.full((len(u), rows), 3.0)]),
        data={"values": [*VALUES, *[None] * rows]},
        stop={"max_evaluations": 100},
    )
    assert inversion.prediction.mean[K:] == pytest.approx(3)
    assert inversion.prediction.std[K:] == pytest.approx(0)


def test_an_unknown_noise_is_integrated_out():
    inversion = invert(noise={"std": {"kind": "lognormal", "median": 0.3, "sigma": 0.7}})
    levels = np.exp(np.linspace(-4.5, 1.5, 120))
    logs = [exact(level)[2] for level in levels] + stats.norm.logpdf(np.log(levels / 0.3), 0, 0.7)
    shares = np.exp(logs) / np.exp(logs).sum()
    counts = np.round(50_000 * shares).astype(int)
    reference = np.vstack([draws(n, level) for n, level in zip(counts, levels, strict=True)])
    assert_right(inversion, reference)
    assert inversion.summary["noise_std"] == pytest.approx(shares @ levels, rel=0.1)
    evidence = np.log(np.exp(logs).sum() * np.log(levels[1] / levels[0]))
    assert inversion.summary["log_evidence"] == pytest.approx(evidence, abs=0.5)


def test_heavy_tails_let_an_outlier_go():
    values = VALUES + 30 * NOISE * (np.arange(K) == 3)
    noise = {"std": NOISE, "distribution": "student_t", "dof": 4}
    inversion = invert(values=values, noise=noise)
    widths = np.where(np.arange(K) == 3, 1e3, 2.5 * NOISE)
    u = draws(400_000, widths)
    outputs = model(u)[:, :K]
    logs = stats.t.logpdf(values, 4, outputs, NOISE) - stats.norm.logpdf(VALUES, outputs, widths)
    assert_right(inversion, u, as_weights(logs.sum(axis=1)))


def test_censored_readings_are_bounds():
    limit = float(np.median(VALUES))
    values, below = np.maximum(VALUES, limit), limit > VALUES
    inversion = invert(values=values, noise={"std": NOISE, "censored": {"below": limit}})
    u = draws(600_000, np.where(below, 1e6, NOISE))
    logs = stats.norm.logcdf(limit, model(u)[:, :K][:, below], NOISE).sum(axis=1)
    assert_right(inversion, u, as_weights(logs))


def test_counts():
    def rates(u):
        return 3 * np.exp(model(u) / 2)

    counts = np.array([0, 1, 5, 2, 7, 3, 0, 4.0])
    inversion = invert(rates, values=counts, noise={"distribution": "poisson"})
    u = np.random.default_rng(2).standard_normal((600_000, D))
    logs = stats.poisson.logpmf(counts, rates(u)[:, :K]).sum(axis=1)
    assert_right(inversion, u, as_weights(logs), rates)


def test_where_the_model_fails_the_posterior_is_zero():
    def failing(u):
        return np.where(u[:, 20:21] > 0.5, np.nan, model(u))

    u = draws()
    assert_right(invert(failing), u[u[:, 20] <= 0.5])


def test_failures_by_chance_change_nothing():
    generator = np.random.default_rng(3)
    inversion = invert(lambda u: np.where(generator.random((len(u), 1)) < 0.2, np.nan, model(u)))
    assert_right(inversion, draws())


def test_a_condition_holds_in_every_run_and_member():
    def checked(u):
        assert (u[:, 5] > u[:, 6]).all()
        return model(u)

    inversion, u = invert(checked, require=["u[5] > u[6]"]), draws()
    assert_right(inversion, u[u[:, 5] > u[:, 6]])
    assert not inversion.summary["failed_evaluations"]


@pytest.mark.parametrize("seed", range(3))
def test_a_mirror_image_is_kept_or_the_run_is_not_converged(seed):
    def mirrored(u):
        outputs = model(np.hstack([0 * u[:, :1], u[:, 1:]]))
        outputs[:, 0] = u[:, 0] ** 2
        return outputs

    values = np.append(2.0, VALUES[1:])
    inversion = invert(mirrored, values=values, seed=seed, stop={"max_evaluations": 400})
    share = np.mean(inversion.ensemble[:, 0] > 0)
    assert not inversion.summary["converged"] or abs(share - 0.5) < 0.15


def test_too_small_a_budget_gives_a_widened_answer_that_says_so():
    matrix = np.random.default_rng(4).standard_normal((K + 2, 200))
    prior = {"u": {"kind": "normal", "size": 200}}
    inversion = invert(lambda u: u @ matrix.T, prior=prior, stop={"max_evaluations": 100})
    summary = inversion.summary
    assert (summary["converged"], summary["spread"]) == (False, "approximate")
    assert "unsettled" in [concern["code"] for concern in summary["concerns"]]
    assert summary["surrogate"]["hidden"] > 0.3


def test_a_model_that_scatters_is_handed_to_the_full_regime_if_that_can_take_it():
    generator, matrix = np.random.default_rng(5), MATRIX[:, :16]
    inversion = invert(
        lambda u: generator.normal(u @ matrix.T, 0.3 * NOISE),
        prior={"u": {"kind": "normal", "size": 16}},
        stop={"max_iterations": 2},
    )
    summary = inversion.summary
    assert "regime" not in summary["surrogate"]
    assert (summary["evaluations"], summary["reused_evaluations"]) == (82, 0)


def test_samples_on_a_plateau_that_misses_the_data_are_not_called_converged():
    def threshold(u):
        outputs = model(u)
        outputs[:, 0] = 5 * np.maximum(u[:, 30] - 3.5, 0)
        return outputs

    summary = invert(threshold, values=np.append(2.0, VALUES[1:])).summary
    assert (summary["converged"], summary["stop_reason"]) == (False, "poor_fit")
