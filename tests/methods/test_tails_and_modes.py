"""Ridges, funnels and mirror images, for smc and for the parts that emulator shares with it."""

import math

import numpy as np
import pytest
from scipy import stats

from kenkf.problem.likelihood.base import FixedGaussian
from kenkf.problem.randomness import Randomness
from kenkf.solver.protocol import Batch, Context
from kenkf.solver.sampling.bridge import optimal_bridge
from kenkf.solver.sampling.mixing import has_edge_advanced, slowest_correlation, tail_correlation
from kenkf.solver.sampling.ridges import RidgeChains
from tests.methods.inverting import invert, normal
from validation.check import NoReferenceData
from validation.posteriors.problems import PROBLEMS


class Standard:
    """A problem and its prior, N(0, I)."""

    likelihood = FixedGaussian(1)
    prior = property(lambda self: self)
    colour = whiten = staticmethod(np.array)


@pytest.mark.parametrize("roughness", [0, 0.5])
def test_ridge_moves_keep_a_thin_parabola_as_it_is_even_with_useless_slopes(roughness):
    """z₂ = z₁² ± 0.02. The rough residual has the same square, so the same posterior."""

    def batch_at(z):
        R = (z[:, 1:] - z[:, :1] ** 2) / 0.02
        R = R * np.where(np.sin(3000 * z[:, :1]) > 1 - roughness, -1, 1)
        return Batch(R, R[:, 0] ** 2)

    generator, grid = np.random.default_rng(0), np.linspace(-3, 3, 60_001)
    cdf = np.cumsum(stats.norm.pdf(grid) * stats.norm.pdf(grid**2, 0, math.hypot(1, 0.02)))
    start = np.interp(generator.random(6000), cdf / cdf[-1], grid)
    given = generator.normal(start**2 / 1.0004, 0.02 / math.sqrt(1.0004))
    z = np.column_stack([start, given])
    for iteration in range(5):
        context = Context(Standard(), Randomness(0, iteration))
        chains = RidgeChains(z, batch_at(z), np.arange(len(z)), 1.0, context)
        steps = chains.follow_ridges(0.5)
        with pytest.raises(StopIteration):
            request = next(steps)
            while True:
                request = steps.send(batch_at(request.members))
        z = chains.z
    assert np.std(z[:, 0] - start) > (0.1 if roughness else 0.4)
    assert stats.kstest(np.interp(z[:, 0], grid, cdf / cdf[-1]), "uniform").pvalue > 1e-3
    assert stats.kstest((z[:, 1] - z[:, 0] ** 2) / 0.02, "norm").pvalue > 1e-3


def test_a_tail_that_stays_is_seen_though_the_bulk_has_mixed():
    earlier, now = np.random.default_rng(0).standard_normal((2, 4000, 3))
    stuck = earlier[:, 0] > 1.7
    now[:, 0] = np.where(stuck, earlier[:, 0], np.where(now[:, 0] > 1.7, 0, now[:, 0]))
    assert slowest_correlation(earlier, now) < 0.3
    assert tail_correlation(earlier, now) > 0.8
    assert tail_correlation(earlier[:, 1:], now[:, 1:]) < 0.05


def test_an_edge_that_advances_is_seen_and_one_in_equilibrium_seldom_is():
    pairs = np.random.default_rng(0).standard_normal((200, 2, 1000, 7))
    assert sum(has_edge_advanced(*pair) for pair in pairs) <= 10
    earlier, now = pairs[0]
    earlier[:, 0] = np.where(earlier[:, 0] > 1.7, -earlier[:, 0], earlier[:, 0])
    assert has_edge_advanced(earlier, now)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_smc_follows_a_posterior_into_its_narrow_end(seed):
    try:
        problem = PROBLEMS["endless_search"]()
    except NoReferenceData as missing:
        pytest.skip(str(missing))
    offset, ratio = problem.errors(problem.invert({"method": "smc", "J": 2000}, seed).ensemble)
    assert offset < 0.1
    assert ratio == pytest.approx(1, abs=0.1)


def test_the_bridge_finds_a_known_constant_with_an_honest_error():
    generator, scores = np.random.default_rng(0), []
    for _ in range(200):
        x = generator.normal([[0], [1.5]], [[1], [2]], (2, 300))
        ratios = 7 + stats.norm.logpdf(x) - stats.norm.logpdf(x, 1.5, 2)
        value, variance = optimal_bridge(*ratios)
        scores.append((value - 7) / math.sqrt(variance))
    assert abs(np.mean(scores)) < 0.25
    assert np.std(scores) == pytest.approx(1, abs=0.2)


def test_the_evidence_is_within_its_error_bar():
    A, scores = np.random.default_rng(0).standard_normal((5, 8)), []
    y = np.ones(5) @ A
    exact = stats.multivariate_normal(np.zeros(8), A.T @ A + 1e-4 * np.eye(8)).logpdf(y)
    for method in ("smc", "emulator"):
        summary = invert(method, lambda u: u @ A, normal(size=5), y, 0.01).summary
        assert 0 < summary["log_evidence_error"] < 0.06
        scores.append((summary["log_evidence"] - exact) / summary["log_evidence_error"])
    assert np.abs(scores).max() < 3.5


@pytest.mark.slow
def test_smc_finds_the_whole_spread_of_a_funnel_that_is_written_by_hand():
    problem = PROBLEMS["funnel"]()
    inversion = problem.invert({"method": "smc"})
    offset, ratio = problem.errors(inversion.ensemble)
    assert inversion.summary["converged"]
    assert offset < 0.15
    assert ratio == pytest.approx(1, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["smc", "emulator"])
def test_three_like_parts_take_every_order_equally_often(method):
    """The data give the three symmetric sums, so each of six narrow modes is one order."""

    def sums(u):
        return np.column_stack([(u**power).sum(axis=1) for power in (1, 2, 3)])

    truth = np.array([[-1.0, 0.2, 1.3]])
    inversion = invert(method, sums, normal(size=3), sums(truth)[0], 0.01)
    members, summary = inversion.ensemble, inversion.summary
    counts = np.unique(members.argsort(axis=1), axis=0, return_counts=True)[1]
    assert counts / len(members) == pytest.approx(np.full(6, 1 / 6), abs=0.04)
    assert np.sort(members).mean(axis=0) == pytest.approx(truth[0], abs=0.005)
    volume = 1 / abs(np.linalg.det(np.vstack([truth**0, 2 * truth, 3 * truth**2])))
    exact = math.log(6 * volume) + stats.norm.logpdf(truth).sum()
    assert summary["log_evidence"] == pytest.approx(exact, abs=0.1)
