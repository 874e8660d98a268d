from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import fractional_matrix_power

from kenkf.errors import RunError
from kenkf.theory.moments import MomentFlow
from kenkf.theory.scalar import PhasePlane
from kenkf.theory.system import MomentSystem


def random_system(K=5, d=4, seen=4, prior=4, noise=4, **options):
    """`seen`, `prior` and `noise` are the ranks of H, C₀ and Λ."""
    draw = np.random.default_rng(1).standard_normal
    L, S = draw((d, prior)), 0.1 * draw((d, noise))
    A = draw((K, seen)) @ draw((seen, d))
    return MomentSystem(A, draw(K), draw(d), L @ L.T, S @ S.T, **options)


def scalar_system(G, y, Lambda, **options):
    column, one = np.atleast_1d(G).astype(float)[:, None], np.ones((1, 1))
    return MomentSystem(column, np.atleast_1d(y) * 1.0, np.zeros(1), one, Lambda * one, **options)


def solve(system, final_time, truth=None):
    flow = MomentFlow(system)
    return flow.solve(flow.times(final_time, 5), truth)


def by_runge_kutta(system, final_time):
    A, d = system.operator, system.size

    def slope(_, state):
        m, C = state[:d], state[d:].reshape(d, d)
        B = C if system.by_covariance else np.eye(d)
        dC = (system.perturbed - 2) * C @ A.T @ A @ C + B @ system.Lambda @ B.T
        return np.concatenate([C @ A.T @ (system.data - A @ m), dC.ravel()])

    start = np.concatenate([system.prior_mean, system.prior_covariance.ravel()])
    end = solve_ivp(slope, (0, final_time), start, "DOP853", rtol=1e-12, atol=1e-13).y[:, -1]
    return end[:d], end[d:].reshape(d, d)


@pytest.mark.parametrize("options", [{}, {"by_covariance": True}, {"perturbed": True}], ids=str)
@pytest.mark.parametrize(
    "ranks",
    [
        {},
        {"noise": 0},
        {"noise": 1},
        {"prior": 2},
        {"prior": 0},
        {"seen": 2},
        {"seen": 0},
        {"K": 2},
        {"K": 2, "noise": 0},
        {"seen": 2, "prior": 3, "noise": 0},
        {"seen": 3, "prior": 1, "noise": 2},
    ],
    ids=str,
)
def test_the_solution_is_that_of_a_general_ode_solver(ranks, options):
    system = random_system(**ranks, **options)
    mean, covariance = by_runge_kutta(system, 0.7)
    solved = solve(system, 0.7)
    np.testing.assert_allclose(solved.means[-1], mean, atol=1e-7)
    np.testing.assert_allclose(solved.covariance, covariance, atol=1e-9)


@pytest.mark.parametrize("Lambda", [0, 1e-30])
def test_without_noise_a_stiff_problem_meets_the_closed_form(Lambda):
    system = replace(random_system(), Lambda=Lambda * np.eye(4))
    system = replace(system, operator=300 * system.operator)
    A, C0 = system.operator, system.prior_covariance
    best, growth = np.linalg.lstsq(A, system.data)[0], np.eye(4) + 2 * 3 * C0 @ A.T @ A
    solved = solve(system, 3)
    expected = fractional_matrix_power(growth, -0.5) @ (system.prior_mean - best)
    np.testing.assert_allclose(solved.means[-1] - best, expected.real, rtol=1e-6)
    np.testing.assert_allclose(solved.covariance, np.linalg.solve(growth, C0), rtol=1e-6)


@pytest.mark.parametrize("stiffness", [1, 1e4])
def test_with_noise_the_moments_settle_where_it_balances_the_contraction(stiffness):
    system = random_system()
    system = replace(system, operator=stiffness * system.operator)
    solved, A = solve(system, 1e5), system.operator
    C = solved.covariance
    np.testing.assert_allclose(2 * C @ A.T @ A @ C, system.Lambda, rtol=1e-7)
    np.testing.assert_allclose(solved.means[-1], np.linalg.lstsq(A, system.data)[0], rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"noise": 0}])
def test_the_units_of_the_parameters_play_no_part(options):
    system, unit = random_system(**options), np.array([1e-9, 1, 1e9, 1e3])
    square = np.outer(unit, unit)
    scaled = MomentSystem(
        system.operator / unit,
        system.data,
        system.prior_mean * unit,
        system.prior_covariance * square,
        system.Lambda * square,
    )
    plain, solved = solve(system, 2), solve(scaled, 2)
    np.testing.assert_allclose(solved.means / unit, plain.means, atol=1e-7)
    np.testing.assert_allclose(solved.covariance / square, plain.covariance, atol=1e-10)


def test_the_diagnostics_are_the_expectations_over_a_gaussian_sample():
    system, truth = random_system(), np.array([0.3, -0.2, 0.1, 0.4])
    solved, A = solve(system, 0.2, truth), system.operator
    u = np.random.default_rng(0).multivariate_normal(solved.means[-1], solved.covariance, 200_000)
    squares = {
        "misfit": np.sum((system.data - u @ A.T) ** 2, axis=1),
        "v": np.sum((u - u.mean(0)) ** 2, axis=1),
        "r": np.sum((u - truth) ** 2, axis=1),
        "V": np.sum(((u - u.mean(0)) @ A.T) ** 2, axis=1) ** 2,
        "R": np.sum(((u - truth) @ A.T) ** 2, axis=1) ** 2,
    }
    for name, values in squares.items():
        error = values.std() / np.sqrt(len(values))
        assert solved.diagnostics[name][-1] == pytest.approx(values.mean(), abs=4 * error)


def test_a_covariance_that_blows_up_is_reported_with_its_time():
    with pytest.raises(RunError, match=r"infinite at t = 0\.25"):
        solve(scalar_system(1, 2, 6, by_covariance=True), 1)


def test_the_papers_stable_point_is_2_8_with_eigenvalues_4_and_16():
    plane = PhasePlane.of(scalar_system(1, 2, 32))
    stable, unstable = plane.equilibria()
    assert (stable.m, stable.E, stable.eigenvalues, stable.stable) == (2, 8, [-4, -16], True)
    assert (unstable.E, unstable.eigenvalues, unstable.stable) == (0, [4, 16], False)
    assert plane.lambda_bound == pytest.approx(np.sqrt(32))


@pytest.mark.parametrize(("G", "y"), [(-3, 2), (0.5, -7), ([1, -2, 4], [3, 1, -2])])
@pytest.mark.parametrize("Lambda", [0, 5])
def test_equilibria_rest_and_have_the_eigenvalues_of_the_printed_system(G, y, Lambda):
    h, g = np.dot(G, G), np.dot(G, y)

    def printed(m, E):
        return np.array([(E - m * m) * (g - h * m), 2 * (E - m * m) * (g * m - h * E) + Lambda])

    plane = PhasePlane.of(scalar_system(G, y, Lambda))
    np.testing.assert_allclose(plane.velocity(0.3, 1.7), printed(0.3, 1.7))
    m = np.linspace(-2, 3, 7)
    upper, lower = plane.resting_variances(m)
    assert (upper != lower).all()
    for C in (upper, lower):
        np.testing.assert_allclose(printed(m, m * m + C)[1], 0, atol=1e-9)
    for point in plane.equilibria():
        np.testing.assert_allclose(printed(point.m, point.E), 0, atol=1e-9)
        columns = [printed(point.m + 1e-20j, point.E), printed(point.m, point.E + 1e-20j)]
        eigenvalues = np.linalg.eigvals(np.imag(columns) / 1e-20)
        np.testing.assert_allclose(np.sort(eigenvalues), sorted(point.eigenvalues), atol=1e-6)
        assert point.stable == (Lambda > 0 and eigenvalues.max() < 0)
    at_bound = PhasePlane.of(scalar_system(G, y, plane.lambda_bound**2)).equilibria()[1]
    np.testing.assert_allclose(at_bound.E, 0, atol=1e-9)
