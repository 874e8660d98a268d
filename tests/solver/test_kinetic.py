import itertools

import numpy as np
import pytest
from scipy import stats

import kenkf
from kenkf.problem.randomness import Randomness
from kenkf.solver.kalman.interaction import diffusion, drift
from kenkf.solver.kalman.interaction.subsets import draw_subsets
from kenkf.solver.methods import kinetic
from tests.problems import LinearGaussian, fixed, invert, one_step, steps
from tests.solver.printed_algorithm import printed_epsilon, printed_step


def recorded(monkeypatch, module, name):
    draws, original = [], getattr(module, name)

    def spy(*arguments):
        draws.append(original(*arguments))
        return draws[-1]

    monkeypatch.setattr(module, name, spy)
    return draws


@pytest.mark.parametrize(("J", "d", "K"), [(40, 5, 7), (12, 30, 7), (12, 5, 30), (14, 30, 40)])
@pytest.mark.parametrize(("M", "gather"), [("all", False), (3, False), (3, True), (9, True)])
@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(("safety", "perturb"), [(1, False), (3, False), (1, True)])
def test_the_fast_update_is_the_printed_algorithm(
    monkeypatch, J, d, K, M, gather, guard, safety, perturb
):
    monkeypatch.setattr(drift, "prefers_gather", lambda *shape: gather)
    subsets = recorded(monkeypatch, kinetic, "draw_subsets")
    noise = recorded(monkeypatch, diffusion, "unit_draws")
    problem, variances = LinearGaussian.random(d, K), np.linspace(0.5, 2, d)
    solver = {"J": J, "M": M, "Lambda": variances, "guard": guard, "perturb": perturb}
    config = problem.config(solver | {"step": {"safety": safety}}, steps(1))
    first, second, _ = one_step(config, problem)

    precision = np.linalg.inv(problem.noise)
    epsilon, y = safety * printed_epsilon(first, problem.G, precision), problem.y
    if perturb:
        zeta = Randomness(0, 1).generator("perturbations", 0).standard_normal((J, K))
        y = y + zeta @ np.linalg.cholesky(problem.noise).T / np.sqrt(epsilon)
    chosen = [np.arange(J)] * J if M == "all" else np.vstack(subsets)
    xi = np.vstack(noise) * np.sqrt(variances)
    expected = printed_step(first, problem.G, precision, y, epsilon, chosen, xi, guard)
    assert np.abs(second - expected).max() < 1e-10 * np.abs(expected - first).max()


@pytest.mark.parametrize(("size", "population"), [(2, 9), (3, 12), (3, 6), (5, 6)])
def test_every_subset_is_equally_likely_and_has_no_repeats(size, population):
    subsets = draw_subsets(60_000, size, population, np.random.default_rng(0))
    found, counts = np.unique(subsets, axis=0, return_counts=True)
    assert list(map(tuple, found)) == list(itertools.combinations(range(population), size))
    assert stats.chisquare(counts).pvalue > 1e-4


def test_subsets_are_fresh_for_each_member_and_iteration(monkeypatch):
    subsets = recorded(monkeypatch, kinetic, "draw_subsets")
    problem = LinearGaussian.random(3, 4)
    invert(problem.config({"J": 3000, "M": 8}, steps(2)), problem)
    assert len(np.unique(np.vstack(subsets), axis=0)) == 6000


@pytest.mark.parametrize("solver", [{}, {"M": 3}, {"perturb": True}, {"method": "enkf"}])
def test_without_diffusion_members_stay_in_the_span_of_the_first_ensemble(solver):
    problem = LinearGaussian.random(20, 10)
    inversion = kenkf.Inversion(problem.config({"J": 6, **solver}, steps(4)))
    first = inversion.ask()
    while not inversion.done:
        inversion.tell(np.tanh(problem(inversion.ask())))
    basis, moves = (first[1:] - first[0]).T, (inversion.ensemble - first[0]).T
    outside = moves - basis @ np.linalg.lstsq(basis, moves)[0]
    assert np.abs(outside).max() < 1e-10 * np.abs(inversion.ensemble - first).max()


MATRIX = np.array([[2, 0.6, 0], [0.6, 1, -0.3], [0, -0.3, 0.5]])


def diffusion_term(problem, J, **solver):
    def second(**more):
        return one_step(problem.config({"J": J, "step": fixed(0.01), **more}, steps(1)), problem)

    first, still, _ = second()
    return first, (second(**solver)[1] - still) / np.sqrt(0.01)


@pytest.mark.parametrize("xi", ["normal", "uniform", "sign"])
@pytest.mark.parametrize("B", ["identity", "covariance"])
@pytest.mark.parametrize(
    ("given", "Lambda"),
    [
        (0.3, 0.3 * np.eye(3)),
        ([1, 0, 4], np.diag([1, 0, 4])),
        (MATRIX, MATRIX),
        (np.ones((3, 3)),) * 2,
    ],
)
def test_the_diffusion_has_covariance_B_Lambda_B(xi, B, given, Lambda):
    first, term = diffusion_term(
        LinearGaussian.random(3, 2), 40_000, Lambda=given, xi=xi, diffusion=B
    )
    factor = np.cov(first.T, bias=True) if B == "covariance" else np.eye(3)
    expected = factor @ Lambda @ factor
    assert np.abs(term.T @ term / len(term) - expected).max() < 0.03 * expected.max()


@pytest.mark.parametrize(("xi", "kurtosis"), [("normal", 3), ("uniform", 1.8), ("sign", 1)])
def test_xi_has_its_distribution(xi, kurtosis):
    _, term = diffusion_term(LinearGaussian.random(3, 2), 40_000, Lambda=1, xi=xi)
    assert np.mean(term**4) == pytest.approx(kurtosis, rel=0.04)


def test_covariance_diffusion_is_the_same_product_where_d_is_above_J():
    problem = LinearGaussian.random(12, 2)
    first, plain = diffusion_term(problem, 5, Lambda=2)
    _, scaled = diffusion_term(problem, 5, Lambda=2, diffusion="covariance")
    np.testing.assert_allclose(scaled, plain @ np.cov(first.T, bias=True), atol=1e-10)
