"""The interrupted runs of each release resume. checkpoints/make.py made them; never do so anew."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import optimize

import kenkf
from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.driving.recorder import restored_engine
from kenkf.errors import InputError
from kenkf.solver.least_squares.checkpoint import multistart_of, state_of
from kenkf.store.history import History
from tests.store.checkpoints.make import DATA, MATRIX, TIMES, VALUES

HERE = Path(__file__).with_name("checkpoints")
RUNS = sorted(str(path.parent.relative_to(HERE)) for path in HERE.glob("*/*/history"))


def runs(*methods):
    chosen = [name for name in RUNS if name.partition("/")[2].startswith(methods)]
    assert chosen
    return chosen


def copied(name, tmp_path):
    return shutil.copytree(HERE / name, tmp_path / "run")


def decay(t, amount, rate):
    return amount * np.exp(-rate * np.asarray(t))


def posterior(is_estimated):
    """By quadrature. An estimated level has the prior 1/σ, and is integrated out."""
    grid = np.stack(np.meshgrid(np.linspace(5, 7, 300), np.linspace(0.3, 0.5, 300))).reshape(2, -1)
    squares = np.square(decay(TIMES, *grid[..., None]) - DATA).sum(axis=1)
    weights = squares ** (-len(DATA) / 2) if is_estimated else np.exp(-squares / 2 / 0.1**2)
    mean = np.average(grid, 1, weights)
    return mean, np.sqrt(np.average((grid - mean[:, None]) ** 2, 1, weights))


def resumed(name, tmp_path):
    before = kenkf.load(HERE / name)
    assert before.summary["status"] == "interrupted"
    run = kenkf.resume(copied(name, tmp_path))
    assert run.summary["converged"]
    misfits = before.diagnostics["misfit"]
    np.testing.assert_array_equal(run.diagnostics["misfit"][: len(misfits)], misfits)
    return run


@pytest.mark.parametrize("name", runs("least_squares"))
def test_a_fit_resumes_to_scipys_optimum_and_errors(name, tmp_path):
    run, sigma = resumed(name, tmp_path), np.full(len(DATA), 0.1)
    best, covariance = optimize.curve_fit(decay, TIMES, DATA, [6, 0.4], sigma, "starts" not in name)
    assert run.mean == pytest.approx(best, rel=1e-6)
    assert run.std == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


@pytest.mark.parametrize("name", runs("smc", "emulator"))
def test_a_sampler_resumes_to_the_posterior(name, tmp_path):
    run, (mean, std) = resumed(name, tmp_path), posterior("noise" in name)
    # Four standard errors or more, for 100 members.
    assert (np.abs(run.mean - mean) < 0.5 * std).all()
    assert run.std == pytest.approx(std, rel=0.35)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:2 of 10 observations are missing")
@pytest.mark.parametrize("name", runs("subspace"))
def test_the_subspace_regime_resumes_to_the_posterior_and_its_forecasts(name, tmp_path):
    run, (A, ahead) = resumed(name, tmp_path), np.split(np.array(MATRIX), [len(VALUES)])
    assert run.summary["surrogate"]["regime"] == "subspace"
    covariance = np.linalg.inv(np.eye(A.shape[1]) + A.T @ A / 0.1**2)
    both, forecast = np.vstack([np.eye(A.shape[1]), ahead]), run.prediction
    mean, std = (
        both @ covariance @ A.T @ VALUES / 0.1**2,
        np.diag(both @ covariance @ both.T) ** 0.5,
    )
    # Four standard errors, for 200 members.
    assert (np.abs(np.append(run.mean, forecast.mean[-2:]) - mean) < 0.3 * std).all()
    assert np.append(run.std, forecast.std[-2:]) == pytest.approx(std, rel=0.2)


@pytest.mark.parametrize("name", [n for n in runs("least_squares") if not n.startswith("2796e33")])
def test_the_searches_lose_nothing_that_was_stored(name):
    plan = make_plan(Source.of(HERE / name / "config.yaml"))
    record = restored_engine(plan, HERE / name, History(HERE / name)).record
    with np.errstate(all="ignore"):
        again = state_of(multistart_of(record.state, record.context.problem, False)).carry
    for key, array in record.state.carry.items():
        assert again[key] == pytest.approx(array, rel=1e-12), key


@pytest.mark.parametrize(
    ("name", "key"),
    [
        ("2796e33/least_squares", "radius"),
        ("73b11b8/least_squares_starts", "0/slow"),
        ("73b11b8/least_squares_starts", "2/tries"),
        ("73b11b8/smc", "sizes"),
        ("73b11b8/emulator", "experience_doubt"),
    ],
)
@pytest.mark.parametrize("is_missing", [True, False])
def test_a_missing_or_unknown_key_is_refused_and_nothing_is_lost(name, key, is_missing, tmp_path):
    path = copied(name, tmp_path)
    segment = History(path).segments[-1].path
    with h5py.File(segment, "r+") as file:
        carry = file["checkpoint/state/carry"]
        if is_missing:
            del carry[key]
        else:
            carry[key + "_later"] = 0.0
    before = segment.read_bytes()
    with pytest.raises(InputError, match=f"lacks '{key}'" if is_missing else f"holds {key}_later"):
        kenkf.resume(path)
    assert segment.read_bytes() == before
    assert History(path).last == History(HERE / name).last
