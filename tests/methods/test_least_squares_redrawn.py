"""The starts that least_squares holds back where there are many parameters."""

import numpy as np
import pytest

import kenkf
from kenkf.solver.least_squares import redrawn_starts
from kenkf.solver.least_squares.multistart import Multistart
from tests.methods.inverting import normal
from tests.methods.test_least_squares import fit

CENTRES = np.random.default_rng(0).uniform(0.1, 0.9, (2, 6))
UNIT = {"kind": "uniform", "low": 0, "high": 1, "size": 12}


def spots(u):
    """Six sources, each of which is seen only while both its coordinates are near its own."""
    offsets = (u.reshape(-1, 2, 6) - CENTRES) / 0.12
    seen = np.maximum(1 - np.square(offsets).sum(axis=1), 0) ** 2
    return np.hstack([seen, seen * offsets[:, 0], seen * offsets[:, 1]])


SEEN = spots(CENTRES)[0] + 0.01 * np.random.default_rng(1).standard_normal(18)


def products(u):
    return np.log(np.hstack([u[:, :5] * u[:, 5:]] * 2))


@pytest.fixture
def ending(monkeypatch):
    """Gives the multistart that a fit's summary is made from."""
    found, optima = [], Multistart.optima
    monkeypatch.setattr(Multistart, "optima", lambda *a, **k: found.append(a[0]) or optima(*a, **k))
    return lambda inversion: inversion.summary and found[-1]


def test_a_redrawn_start_keeps_what_the_data_fix_and_nothing_else(ending):
    prior = {"kind": "loguniform", "low": 1e-4, "high": 1e4, "size": 10}
    found = fit(products, prior, np.repeat([0.99, 1.01], 5), 0.01, starts=1)
    best, draws = ending(found).leader.fit, np.random.default_rng(0).uniform(-1, 1, (50, 10))
    before, after = (
        np.log(best.chart.prior.to_user(best.chart.prior.colour(z)))
        for z in (draws, redrawn_starts.redrawn(best, draws))
    )
    assert after[:, :5] + after[:, 5:] == pytest.approx(1, abs=1e-4)
    assert after[:, :5] - after[:, 5:] == pytest.approx(before[:, :5] - before[:, 5:], abs=1e-4)


@pytest.mark.slow
def test_rounds_gather_what_no_independent_start_has_at_once(ending, monkeypatch):
    found = fit(spots, UNIT, SEEN, 0.01, starts=20)
    assert found.mean == pytest.approx(CENTRES.ravel(), abs=0.01)
    assert len(ending(found).searches) == 20
    monkeypatch.setattr(redrawn_starts, "LEAST_STARTS", 21)
    assert fit(spots, UNIT, SEEN, 0.01, starts=20).summary["misfit"] > 1000


def test_where_the_data_fix_everything_all_starts_are_independent(ending):
    found = fit(
        lambda u: np.tile(u, 2), normal(size=10), np.repeat([0.99, 1.01], 10), 0.01, starts=9
    )
    assert len(ending(found).searches) == 9
    assert not ending(found).rounds.size


def test_a_redrawn_start_that_returns_confirms_no_optimum(ending):
    def model(u):
        return np.hstack([u[:, :5] + u[:, 5:]] * 2)

    found = fit(model, normal(size=10), np.repeat([0.99, 1.01], 5), 0.01, starts=8)
    multistart = ending(found)
    with np.errstate(all="ignore"):
        assert multistart.optima()[1] == [8]
        assert multistart.optima(are_rounds_redrawn=True)[1] == [4]


@pytest.mark.slow
def test_the_rounds_resume_to_the_same_result(tmp_path):
    terms = " + ".join(f"a{n} * b{n} * cos({n} * x)" for n in range(5))
    x = np.linspace(0, 3, 12)
    config = {
        "model": {"kind": "formula", "formula": terms, "constants": {"x": x.tolist()}},
        "prior": {f"{name}{n}": normal(1, 1) for name in "ab" for n in range(5)},
        "data": {"values": np.exp(-x).tolist()},
        "noise": {"std": 0.05},
        "solver": {"method": "least_squares", "starts": 8},
    }
    whole = kenkf.run(config, tmp_path / "whole")
    stop = {"stop.max_iterations": whole.summary["iterations"] - 3}
    assert not kenkf.run(config, tmp_path / "cut", overrides=stop).summary["converged"]
    cut = kenkf.resume(tmp_path / "cut", overrides={"stop.max_iterations": 1000})
    np.testing.assert_array_equal(cut.ensemble, whole.ensemble)
    assert cut.summary["evaluations"] == whole.summary["evaluations"]
