"""emulator against quadrature, also where the model misbehaves; and its word when it is wrong."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

import kenkf
from kenkf.solver.surrogate.annealing import CAREFUL, Annealer
from tests.emulator import decay
from tests.emulator.decay import VALUES, T, config, error, gaussian, model
from tests.problems import LinearGaussian, finish, invert

pytestmark = pytest.mark.slow


def codes(summary):
    return [concern["code"] for concern in summary["concerns"]]


def test_it_gives_the_posterior_and_the_evidence_from_few_runs_in_rounds_of_the_batch():
    inversion, sizes = kenkf.Inversion(config({"batch": 7, "J": 3000})), []
    finish(inversion, lambda members: sizes.append(len(members)) or model(members))
    summary = inversion.summary
    assert (summary["stop_reason"], summary["spread"], codes(summary)) == ("posterior",) * 2 + ([],)
    assert set(sizes) == {7}
    assert summary["evaluations"] <= 80
    assert summary["model_scatter"] is None
    assert len(np.unique(inversion.ensemble, axis=0)) > 2900
    assert error(inversion.ensemble, gaussian()) < 0.1
    assert summary["log_evidence"] == pytest.approx(decay.quadrature(gaussian())[2], abs=0.15)


def test_rounds_of_one_run_get_there_too():
    inversion = invert(config({"batch": 1, "J": 400}), model)
    assert inversion.summary["converged"]
    assert error(inversion.ensemble, gaussian()) < 0.1


def test_the_units_do_not_matter():
    prior = decay.PRIOR | {"amount": {"kind": "uniform", "low": 1e-9, "high": 6e-9}}
    scaled = config(prior=prior, data={"values": 1e9 * VALUES}, noise={"std": 2e8})
    members = invert(scaled, lambda u: 1e18 * model(u)).ensemble
    assert error(members * [1e9, 1], gaussian()) < 0.1


def test_both_modes_get_their_shares():
    given = {"prior": {"u": {"kind": "normal", "mean": 0.2}}, "data": {"values": [4]}}
    members = invert(config(**given), np.square).ensemble
    # The modes at ±2 are equally wide, so the prior's density alone weighs them.
    assert np.mean(members > 0) == pytest.approx(1 / (1 + np.exp(-0.8)), abs=0.04)


@pytest.mark.parametrize(
    ("noise", "log_likelihood"),
    [
        (
            {"std": "estimate"},
            lambda outputs, _: -len(T) / 2 * np.log(((VALUES - outputs) ** 2).sum(axis=1)),
        ),
        (
            {"std": 0.2, "distribution": "student_t"},
            lambda outputs, _: stats.t.logpdf(VALUES, 4, outputs, 0.2).sum(axis=1),
        ),
    ],
    ids=["estimated", "student_t"],
)
def test_it_takes_other_likelihoods(noise, log_likelihood):
    inversion = invert(config(noise=noise), model)
    assert inversion.summary["converged"]
    assert error(inversion.ensemble, log_likelihood) < 0.1


def test_a_stochastic_model_stops_at_its_averages_posterior_and_its_scatter_is_told():
    generator = np.random.default_rng(0)
    inversion = invert(config(), lambda u: generator.normal(model(u), 0.06))
    summary = inversion.summary
    assert summary["converged"]
    assert "model_scatter" in codes(summary)
    assert summary["model_scatter"]["std"] == pytest.approx(0.06, rel=0.3)
    assert error(inversion.ensemble, gaussian()) < 0.3


def test_a_model_with_small_jumps_stops():
    def stepped(members):
        return model(members) + 0.04 * (np.floor(members[:, :1] * 15) % 2 - 0.5) * np.cos(5 * T)

    inversion = invert(config(), stepped)
    assert inversion.summary["converged"]
    assert error(inversion.ensemble, lambda _, u: gaussian()(stepped(u), u)) < 0.2


def test_where_the_model_fails_the_posterior_is_zero():
    def works(members):
        return members[:, 0] - 2 * members[:, 1] < 1.4

    inversion = invert(
        config(execution={"max_failures": 0.9}),
        lambda u: np.where(works(u)[:, None], model(u), np.nan),
    )

    def cut(outputs, points):
        return np.where(works(points), gaussian()(outputs, points), -np.inf)

    assert inversion.summary["converged"]
    assert error(inversion.ensemble, gaussian()) > 0.3
    assert error(inversion.ensemble, cut) < 0.15


def send_samples_astray(monkeypatch, share):
    """As if the surrogate saw a good fit in a corner of the prior, where the model never ran."""
    anneal = Annealer.anneal

    def misled(self, count, patience, generator, ridges):
        path = anneal(self, count, patience, generator, ridges)
        if patience == CAREFUL:
            # A stray may be drawn as a test, and its corner is then known.
            known, corners = self._surrogate.z.tolist(), ([-8, 8], [8, 8], [-8, -8], [8, -8])
            path.samples[: round(share * count), :2] = next(c for c in corners if c not in known)
        return path

    monkeypatch.setattr(Annealer, "anneal", misled)


@pytest.mark.parametrize("J", [2000, 4000])
def test_a_few_samples_where_the_surrogate_guesses_do_not_spoil_the_moments(monkeypatch, J):
    send_samples_astray(monkeypatch, 0.001)
    inversion = invert(config({"J": J}, stop={"max_evaluations": 120}), model)
    assert inversion.summary["converged"]
    assert len(inversion.ensemble) == J
    assert error(inversion.ensemble, gaussian()) < 0.1


def test_more_of_them_are_not_left_out_and_the_run_is_not_called_converged(monkeypatch):
    send_samples_astray(monkeypatch, 0.01)
    summary = invert(config(stop={"max_evaluations": 80}), model).summary
    assert summary["surrogate"]["passed"]
    assert not summary["converged"]
    assert summary["stop_reason"] == "max_evaluations"


def test_a_model_that_cannot_be_learnt_is_not_called_converged():
    def wild(members):
        return model(members) + np.sin(60 * members[:, :1] * members[:, 1:] + 7 * T)

    summary = invert(config(stop={"max_evaluations": 150}), wild).summary
    assert (summary["converged"], summary["spread"]) == (False, "none")
    assert not summary["surrogate"]["passed"]
    assert "unsettled" in codes(summary)


@pytest.mark.filterwarnings("ignore:.*missing")
def test_rows_that_are_not_fitted_are_forecast_with_their_spread():
    later = np.append(T, [5.0, 8.0])
    inversion = invert(config(data={"values": [*VALUES, None, None]}), lambda u: model(u, later))
    points, weights, _ = decay.quadrature(gaussian())
    mean = weights @ model(points, later)
    std = np.sqrt(weights @ (model(points, later) - mean) ** 2)
    assert np.abs((inversion.prediction.mean - mean) / std).max() < 0.1
    assert inversion.prediction.std == pytest.approx(std, rel=0.15)


def test_a_hundred_thousand_rows_take_memory_in_proportion_to_the_runs():
    K, generator = 100_000, np.random.default_rng(0)
    G = generator.normal(size=(K, 2))
    problem = LinearGaussian(G, G @ [1, 2] + generator.normal(size=K), None, np.zeros(2), np.eye(2))
    given = problem.config({"method": "emulator"}) | {"noise": {"std": 1}}
    tracemalloc.start()
    # Each thread holds a tile of its own, which is no part of what grows with the runs.
    with threadpool_limits(2):
        inversion = invert(given, problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    covariance = np.linalg.inv(G.T @ G + np.eye(2))
    std = np.sqrt(np.diag(covariance))
    assert np.abs((inversion.mean - covariance @ G.T @ problem.y) / std).max() < 0.1
    assert inversion.summary["parameters"]["u"]["std"] == pytest.approx(std, rel=0.1)
    assert peak < 12 * 8 * K * inversion.summary["evaluations"]
