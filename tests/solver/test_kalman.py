import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from kenkf.solver.ensemble import Ensemble
from kenkf.solver.kalman import gain as kalman
from kenkf.solver.methods import etki
from kenkf.solver.svd import thin_svd
from tests.problems import LinearGaussian, fixed, invert, one_step, steps

# Each order of multiplication, and sizes that take several blocks.
SHAPES = [(30, 4, 6), (10, 40, 6), (10, 4, 30), (10, 40, 30), (700, 130, 120), (40, 2000, 3)]


@pytest.fixture(params=["gram", "svd"])
def route(request, monkeypatch):
    for module in (kalman, etki):
        monkeypatch.setattr(module, "is_stiff", lambda *_: request.param == "svd")


def plain_problem(d, K, solver, seed=0):
    rng = np.random.default_rng(1)
    G, y, std = rng.normal(size=(K, d)) / np.sqrt(d), rng.normal(size=K), rng.uniform(0.3, 1, K)
    config = {
        "seed": seed,
        "prior": {"u": {"kind": "normal", "size": d}},
        "data": {"values": y},
        "noise": {"std": std},
        "solver": solver,
        "stop": steps(1),
    }
    return config, LinearGaussian(G, y, np.diag(std**2), None, None)


def textbook_gain(U, Y, noise, ddof):
    Uc, Yc, count = U - U.mean(axis=0), Y - Y.mean(axis=0), len(U) - ddof
    return np.linalg.solve(Yc.T @ Yc / count + noise, Yc.T @ Uc / count)


@pytest.mark.parametrize(("J", "d", "K"), SHAPES)
def test_unperturbed_enkf_is_the_textbook_update(route, J, d, K):
    solver = {"method": "enkf", "J": J, "perturb": False, "step": fixed(0.3)}
    config, problem = plain_problem(d, K, solver)
    first, second, _ = one_step(config, lambda U: np.sin(problem(U)))
    Y = np.sin(problem(first))
    expected = first + (problem.y - Y) @ textbook_gain(first, Y, problem.noise / 0.3, ddof=0)
    np.testing.assert_allclose(second, expected, atol=1e-10)


@pytest.mark.parametrize(("J", "d", "K"), SHAPES)
def test_etki_gives_the_kalman_update_of_the_ensembles_own_moments(route, J, d, K):
    config, problem = plain_problem(d, K, {"method": "etki", "J": J, "step": fixed(0.3)})
    first, second, _ = one_step(config, problem)
    mean, covariance = problem.posterior(first.mean(axis=0), np.cov(first.T), time=0.3)
    np.testing.assert_allclose(second.mean(axis=0), mean, atol=1e-10)
    np.testing.assert_allclose(np.cov(second.T), covariance, atol=1e-10)


@pytest.mark.parametrize(("J", "d", "K"), SHAPES[:4])
def test_ten_etki_steps_of_a_tenth_equal_one_whole_step(J, d, K):
    problem = LinearGaussian.random(d, K)
    ten, one = (
        invert(problem.config({"method": "etki", "J": J, "step": fixed(size)}), problem)
        for size in (0.1, 1)
    )
    assert (ten.summary["iterations"], ten.summary["time"]) == (10, 1)
    np.testing.assert_allclose(ten.mean, one.mean, atol=1e-10)
    np.testing.assert_allclose(np.cov(ten.ensemble.T), np.cov(one.ensemble.T), atol=1e-10)


@pytest.mark.parametrize(("J", "K"), [(60, 5), (60, 90)])
def test_perturbations_have_the_textbook_covariance_also_when_only_projected(route, J, K):
    whitened = []
    for seed in range(40):
        solver = {"method": "esmda", "J": J, "assimilations": [4, 4 / 3]}
        config, problem = plain_problem(3, K, solver, seed)
        first, second, _ = one_step(config | {"stop": {}}, problem)
        gain = textbook_gain(first, problem(first), 4 * problem.noise, ddof=1)
        extra = second - first - (problem.y - problem(first)) @ gain
        root = np.linalg.cholesky(gain.T @ (4 * problem.noise) @ gain)
        whitened.append(np.linalg.solve(root, extra.T).T)
    draws = np.vstack(whitened)
    assert np.abs(draws.T @ draws / len(draws) - np.eye(3)).max() < 4 * np.sqrt(2 / len(draws))


@pytest.mark.parametrize("method", ["enkf", "etki", "esmda"])
@pytest.mark.parametrize("J", [200, 20])
def test_a_very_precise_observation_does_not_drown_the_others(method, J):
    """The Gram matrix's condition number is 1e20 here."""
    std = np.array([1e-10] + [0.1] * 49)
    G = np.array([[1.0, 0]] + [[0, 1]] * 49)
    solver = {"method": method, "J": J} | (
        {"assimilations": 1} if method == "esmda" else {"step": fixed(1)}
    )
    config = {
        "prior": {"u": {"kind": "normal", "size": 2}},
        "data": {"values": G @ [0.5, -1]},
        "noise": {"std": std},
        "solver": solver,
    }
    mean = invert(config, lambda U: U @ G.T).mean
    assert mean[0] == pytest.approx(0.5, abs=2e-10)
    assert mean[1] == pytest.approx(-1, abs=0.015)


@pytest.mark.parametrize(("J", "d", "K"), [(700, 130, 120), (10, 40, 30), (20_000, 2, 2)])
@pytest.mark.parametrize("solver", [{}, {"M": 5}, {"method": "enkf"}, {"method": "etki"}])
@pytest.mark.slow
def test_a_mean_1e8_times_the_spread_costs_only_those_digits(J, d, K, solver):
    config, problem = plain_problem(d, K, {"J": J, **solver})
    first, second, near = one_step(config, problem)
    config["prior"]["u"]["mean"], config["data"]["values"] = 1e8, problem.y + 1e8
    far_first, far_second, far = one_step(config, lambda U: problem(U - 1e8) + 1e8)
    np.testing.assert_allclose(far_second - far_first, second - first, atol=2e-6)
    for name in ("v", "V", "misfit", "spectral_radius"):
        assert far.diagnostics[name] == pytest.approx(near.diagnostics[name], rel=1e-6)


@pytest.mark.parametrize(("J", "d", "K"), [(1500, 130, 120), (300, 900, 700)])
@pytest.mark.parametrize("solver", [{"Lambda": 1}, {"M": 5}, {"method": "enkf"}])
def test_results_do_not_depend_on_the_number_of_threads(J, d, K, solver):
    config, _ = plain_problem(d, K, {"J": J, **solver})
    results = []
    for threads in (1, 3):
        with threadpool_limits(threads):
            results.append(one_step(config, lambda U: np.sin(U[:, :K]))[1])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize(("J", "K", "rank"), [(50, 20, 20), (900, 450, 450), (450, 900, 2)])
@pytest.mark.parametrize("forms_gram", [True, False])
def test_the_spectral_radius_is_the_largest_singular_value_squared(
    monkeypatch, J, K, rank, forms_gram
):
    if not forms_gram:
        monkeypatch.setattr("kenkf.solver.ensemble.GRAM_WORTH_FORMING", 0)
    rng = np.random.default_rng(0)
    R = 5 + rng.normal(size=(J, rank)) @ rng.normal(size=(rank, K))
    expected = np.linalg.norm(R - R.mean(axis=0), 2) ** 2 / J
    assert Ensemble(R, R, R[:, 0]).spectral_radius == pytest.approx(expected, rel=1e-11)


def test_inflation_widens_the_updated_ensemble_about_its_mean():
    config, problem = plain_problem(4, 3, {"method": "enkf", "J": 20})
    plain = one_step(config, problem)[1]
    config["solver"]["inflation"] = 1.2
    mean = plain.mean(axis=0)
    np.testing.assert_allclose(one_step(config, problem)[1], mean + 1.2 * (plain - mean))


@pytest.mark.parametrize("shape", [(40_000, 9), (9, 40_000), (30, 7)])
def test_the_svd_by_panels_is_lapacks(shape):
    matrix = np.random.default_rng(0).normal(size=shape)
    matrix[:, 0] *= 1e6
    left, values, right = thin_svd(matrix)
    np.testing.assert_allclose(values, np.linalg.svd(matrix, compute_uv=False), rtol=1e-9)
    np.testing.assert_allclose(left * values @ right, matrix, atol=1e-13 * values[0])
    for gram in (left.T @ left, right @ right.T):
        np.testing.assert_allclose(gram, np.eye(min(shape)), atol=1e-13)
