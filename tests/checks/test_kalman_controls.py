"""What can be said of a Kalman result that no regression reaches."""

import numpy as np
import pytest

import kenkf
from kenkf.problem.randomness import Randomness
from kenkf.report.estimates import estimates_table
from kenkf.report.result import Result
from kenkf.solver.ensemble import Ensemble
from kenkf.solver.kalman.controls import COLUMNS, _sketch
from kenkf.solver.kalman.gain import kalman_move
from tests.problems import LinearGaussian, invert
from validation.verdict import codes_of


def wide(solver, K, d=400, seed=0):
    """A config and a matrix. The data see `seen` directly, and `idle` not at all."""
    rng = np.random.default_rng(seed)
    G = np.c_[rng.normal(size=(K, d)) / d**0.5, np.zeros((K, 9))]
    G[0] = np.eye(d + 9)[d]
    prior = {
        "u": {"kind": "normal", "size": d},
        "seen": {"kind": "normal"},
        "idle": {"kind": "normal", "size": 8},
    }
    data = {"values": G @ rng.normal(size=d + 9) + 0.2 * rng.normal(size=K)}
    return {"prior": prior, "data": data, "noise": {"std": 0.2}, "solver": solver, "seed": seed}, G


@pytest.mark.parametrize(
    "solver",
    [
        {"method": "esmda"},
        {"method": "enkf"},
        {"method": "etki"},
        {"method": "esmda", "inflation": 1.05},
        {"method": "esmda", "localization": "correlation"},
    ],
)
def test_a_parameter_without_effect_is_not_informed_by_chance(solver):
    config, G = wide(solver, K=50)
    found = invert(config, lambda U: U @ G.T).summary["parameters"]
    assert np.mean(np.square(found["idle"]["std"])) < 0.9
    assert np.mean(found["idle"]["informed"]) < 0.05
    # It is 0.96. Allowing for chance understates it, here where chance takes half of any variance.
    assert 0.85 < found["seen"]["informed"] < 0.98


@pytest.mark.parametrize("method", ["esmda", "enkf", "etki"])
@pytest.mark.parametrize("failing", [0, 5])
def test_a_large_linear_model_is_vouched_for_even_where_members_fail(method, failing):
    config, G = wide({"method": method, "J": 300}, K=4)

    def model(U):
        outputs = U @ G.T
        outputs[:failing] = np.nan
        return outputs

    assert codes_of(invert(config, model)) <= {"failed_evaluations"}


@pytest.mark.parametrize("K", [4, 40])
@pytest.mark.parametrize(("bend", "code"), [(0.35, "not_verified"), (0.7, "nonlinear")])
def test_a_large_bent_model_is_not(K, bend, code):
    config, G = wide({"method": "esmda", "J": 300}, K=4)
    config["data"]["values"] = np.tile(config["data"]["values"], K // 4)
    config["noise"]["std"] *= (K / 4) ** 0.5
    result = invert(config, lambda U: np.tile(U @ G.T + bend * U[:, :4] * U[:, 4:8], K // 4))
    (message,) = [c["message"] for c in result.summary["concerns"] if c["code"] == code]
    assert "method: emulator" in message


def test_too_few_members_for_a_field_are_sent_to_emulator_and_not_to_a_large_ensemble():
    config, G = wide({"method": "esmda"}, K=50)
    (message,) = invert(config, lambda U: U @ G.T).summary["warnings"]
    assert "method: emulator" in message
    assert "solver.J" not in message


@pytest.mark.filterwarnings("ignore:.*missing")
def test_the_stated_error_of_a_forecast_is_the_true_one():
    """The forecast is the one combination in which the members are furthest off."""
    problem = LinearGaussian.random(8, 12, seed=1)
    config = problem.config({"method": "enkf", "J": 16})
    config |= {"noise": {"std": 0.5}, "data": {"values": [*problem.y, None]}}
    problem.noise = 0.25 * np.eye(12)
    mean, covariance = problem.posterior()
    error = invert(config, lambda U: np.c_[problem(U), U[:, 0]]).mean - mean
    worst = np.linalg.solve(covariance, error)
    message = invert(config, lambda U: np.c_[problem(U), U @ worst]).summary["warnings"][0]
    assert (
        f"forecast for observation 12 (from 0) is {np.sqrt(error @ worst):.2g} standard" in message
    )


def test_tables_show_informed_only_where_a_check_vouches_for_it(tmp_path):
    for K, J, is_shown in [(50, 100, False), (4, 300, True)]:
        config, G = wide({"method": "esmda", "J": J}, K)
        run = kenkf.run(config | {"model": {"kind": "matrix", "values": G}}, tmp_path / str(K))
        assert ("informed" in estimates_table(Result.of_run(run)).headers) == is_shown
        assert run.summary["parameters"]["seen"]["informed"] > 0.9


@pytest.mark.parametrize("offset", [0, 1e6], ids=["small residuals", "large residuals"])
@pytest.mark.parametrize(("J", "d", "K"), [(3000, 5, 100), (20, 50, 5), (20, 5, 50)])
def test_controls_that_copy_the_members_move_as_they_do(J, d, K, offset):
    generator = np.random.default_rng(0)
    U = generator.normal(size=(J, d))
    R = offset + U @ generator.normal(size=(d, K)) + generator.normal(size=(J, K))
    ensemble = Ensemble(U, R, np.square(R).sum(axis=1)).with_controls(U[:, :3] + 7)
    moved = kalman_move(ensemble, J - 1.0, 1.0, Randomness(0, 0))
    expected = (moved.members - U)[:, :3]
    assert moved.shift == pytest.approx(expected, abs=1e-9 * np.abs(expected).max())


def test_a_row_has_the_same_sketch_among_few_members_as_among_many():
    K = 100
    weights = _sketch(np.eye(K))
    assert weights.shape == (K, COLUMNS)
    assert (np.abs(weights).sum(axis=1) == 1).all()
    assert (np.count_nonzero(weights, axis=1) == 1).all()
    residuals = np.random.default_rng(0).normal(size=(2 * K, K))
    for rows in (residuals, residuals[:5]):
        assert _sketch(rows) == pytest.approx(rows @ weights, abs=1e-12)
