"""The subspace regime's mathematics, against differences, literal loops and closed forms."""

import numpy as np
import pytest
from scipy import stats

from kenkf.errors import InputError
from kenkf.problem.prior import Prior
from kenkf.problem.priors.independent import Independent
from kenkf.solver.regression.error_model import error_covariance, regress_errors, robust_weights
from kenkf.solver.regression.metric_process import Metric, MetricProcess, first_parameters
from kenkf.solver.subspace.active_subspace import leading_directions
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.solver.subspace.initial_design import prior_draws
from kenkf.solver.subspace.sampling import balanced_subset


@pytest.fixture
def fitted():
    generator = np.random.default_rng(0)
    x, remoteness = generator.standard_normal((30, 6)), generator.random(30)
    metrics = [Metric.of_diagonal(generator.random(6)), Metric.of_factor(generator.random((6, 2)))]
    y = np.column_stack([np.sin(x[:, 0]) + x[:, 1], x[:, 2] * x[:, 3]])
    process = MetricProcess(x, metrics, remoteness)
    process.factorise(first_parameters(2) + generator.random(6))
    return process, metrics, remoteness, y


def covariance(a, b, metrics, parameters):
    """The kernel as the module states it, with dense metrics."""
    l1, l2, m1, m2, amplitude, _ = np.exp(parameters)
    first, second = (np.diag(m.diagonal) + m.factor @ m.factor.T for m in metrics)
    gaps = a[:, None] - b
    r = np.sqrt(5 * np.einsum("ijk,kl,ijl->ij", gaps, m1 * first + m2 * second, gaps))
    smooth = amplitude * (1 + r + r * r / 3) * np.exp(-r)
    return 10 * (l1 + l2 + amplitude) + a @ (l1 * first + l2 * second) @ b.T + smooth


def test_predictions_variances_and_left_out_errors_are_those_of_the_stated_kernel(fitted):
    process, metrics, remoteness, y = fitted
    x, parameters = process.points, process.parameters
    new = np.random.default_rng(1).standard_normal((4, 6))
    nugget = 1 + np.exp(parameters[-1]) * remoteness + (remoteness / 10) ** 2
    whole = covariance(x, x, metrics, parameters) + np.diag(nugget)
    cross = covariance(new, x, metrics, parameters)
    assert process.mean(y)(new)[0] == pytest.approx(cross @ np.linalg.solve(whole, y))
    left = covariance(new, new, metrics, parameters) - cross @ np.linalg.solve(whole, cross.T)
    assert process.variance(new) == pytest.approx(1 + np.diag(left))
    for row, error in enumerate(process.left_out_errors(y, np.arange(3))):
        rest = np.arange(len(x)) != row
        predicted = whole[row, rest] @ np.linalg.solve(whole[np.ix_(rest, rest)], y[rest])
        assert error == pytest.approx(y[row] - predicted)


def test_the_gradients_agree_with_differences(fitted):
    process, _, _, y = fitted
    at, rows, steps = process.parameters, np.arange(20, 30), 1e-5 * np.eye(6)
    mean, point = process.mean(y), np.full((1, 6), 0.3)
    differences = (mean(point + steps)[0] - mean(point - steps)[0]).T / 2e-5
    assert mean.jacobians(point)[0] == pytest.approx(differences, abs=1e-7)
    losses = [process.loss(at + h, y, rows)[0] - process.loss(at - h, y, rows)[0] for h in steps]
    assert process.loss(at, y, rows)[1] == pytest.approx(np.array(losses) / 2e-5, abs=1e-6)


def test_relevances_raise_the_likelihood_and_tell_no_effect_from_a_small_one():
    generator, sizes = np.random.default_rng(8), np.repeat([1.0, 0.1, 0.0], 5)
    x = generator.standard_normal((60, 15))
    y = (x * sizes) @ generator.standard_normal((15, 30)) + 0.3 * generator.standard_normal(
        (60, 30)
    )
    process = MetricProcess(x, [Metric.of_diagonal(np.ones(15))], np.zeros(60))
    process.factorise(np.array([np.log(np.sum(sizes**2) / 0.3**2), -14, -14, -14]))
    found = process.relevances(y)
    assert found[:10] == pytest.approx(sizes[:10] ** 2 / 0.3**2, rel=0.9)
    assert found[10:].max() < found[5:10].min() / 2

    def log_likelihood(g):
        covariance = 0.3**2 * ((x * g) @ x.T + np.eye(60) + 10 * g.sum())
        return stats.multivariate_normal(cov=covariance).logpdf(y.T).sum()

    assert log_likelihood(found) > log_likelihood(sizes**2 / 0.3**2) - 5
    assert np.isfinite(process.relevances(0 * y)).all()


def test_one_wild_error_does_not_widen_the_covariance():
    errors = np.random.default_rng(2).standard_normal((400, 3)) * [3, 1, 0.1]
    errors[7] = 1e4
    found = error_covariance(robust_weights(errors, len(errors)) * errors)
    assert np.sqrt(np.diag(found)) == pytest.approx([3, 1, 0.1], rel=0.25)


def test_a_forecasts_error_is_explained_only_where_it_is_linked():
    generator = np.random.default_rng(3)
    errors, own = generator.standard_normal((200, 40)), generator.standard_normal((200, 2))
    gains, rest = regress_errors(errors, np.column_stack([2 * errors[:, 0], own[:, 0]]) + 0.1 * own)
    assert gains[0, 0] == pytest.approx(2, abs=0.05)
    assert rest == pytest.approx([0.0125, 1.21], rel=0.3)
    assert np.abs(gains[:, 1]).max() < 0.1


@pytest.mark.parametrize("shape", [(5, 12), (12, 5)])
def test_leading_directions_are_the_singular_vectors(shape):
    rows = np.random.default_rng(4).standard_normal(shape)
    (values, vectors), (_, singular, right) = leading_directions(rows, 3), np.linalg.svd(rows)
    assert values == pytest.approx(singular[:3] ** 2)
    assert np.abs(right[:3] @ vectors) == pytest.approx(np.eye(3), abs=1e-9)


def test_prior_draws_meet_a_rare_condition_and_give_up_on_an_impossible_one():
    def draws(condition):
        prior = Prior({"a": Independent((), 0.0, 1.0)}, require=[condition])
        return prior_draws(5, Coordinates(prior), np.random.default_rng(6))

    assert np.count_nonzero(draws("a > 3") > 3) == 5
    with pytest.raises(InputError, match="only 0 of 50,000 draws"):
        draws("a > 30")


def test_a_balanced_subset_has_the_wholes_moments_and_tails():
    values = np.random.default_rng(5).standard_normal((20_003, 10))
    rows = balanced_subset(values, 4000)
    chosen = values[rows]
    assert len(set(rows)) == 4000
    # Chance would give a root mean square of 0.016.
    assert np.abs(chosen.mean(axis=0) - values.mean(axis=0)).max() < 0.004
    assert chosen.std(axis=0) == pytest.approx(values.std(axis=0), abs=0.01)
    assert np.mean(np.abs(chosen) > 2.576) == pytest.approx(0.01, abs=0.002)
