"""A Gaussian process for many inputs, whose kernel has a few parameters whatever their number.

    k(x, x′) = c + xᵀL x′ + a · matérn₅⸝₂(‖x − x′‖_M),     L = Σ lᵢ Mᵢ,   M = Σ mᵢ Mᵢ

The caller gives the metrics Mᵢ, each of trace 1. A point of remoteness ρ has the nugget
1 + bρ + (ρ/10)², which sets the scale. The logarithms of l, m, a and b minimise the leave-one-out
errors of chosen points, which have a standard closed form. With C the covariance matrix,

    eⱼ = (C⁻¹Y)ⱼ / (C⁻¹)ⱼⱼ,     loss = mean over j of log ‖eⱼ‖²

The logarithm keeps one wild point from deciding. This choice of kernel and loss is ours.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# c, as a multiple of the other amplitudes: large, so that the mean is as good as free.
CONSTANT = 10.0
# At e²² the nugget is still a million roundings of the largest entry.
LOG_BOUNDS = (-14.0, 22.0)
# Of a and b. Without them the diffusion problem's first runs were all taken for nugget, and there
# the loss is flat, so that no later search got away.
AMPLITUDE_BOUNDS, GROWTH_BOUNDS = (2.0, 22.0), (-14.0, 3.0)
# The weight of the squared step from the last parameters, against the summed loss. On the
# aquifers, ten times as much did no better and no worse.
INERTIA = 0.02
# Errors far below the noise are all as good as each other.
SMALLEST_SQUARE = 1e-3
# Of the relevances' update. On the Freyberg aquifer one did worse, and ten no better.
RELEVANCE_STEPS = 3

# Values at some points, and the map from a row v for each point to v times the Jacobian there.
Linearised: TypeAlias = tuple[Array, Callable[[Array], Array]]


@bundle
class Metric:
    """diag(diagonal) + factor factorᵀ"""

    diagonal: Array
    factor: Array

    @classmethod
    def of_diagonal(cls, diagonal: Array) -> "Metric":
        return cls(diagonal / (diagonal.sum() or 1.0), np.empty((len(diagonal), 0)))

    @classmethod
    def of_factor(cls, factor: Array) -> "Metric":
        return cls(np.zeros(len(factor)), factor / (np.linalg.norm(factor) or 1.0))

    @classmethod
    def sum_of(cls, metrics: Sequence["Metric"], weights: Array) -> "Metric":
        pairs = list(zip(metrics, weights, strict=True))
        diagonal = np.sum([weight * metric.diagonal for metric, weight in pairs], axis=0)
        return cls(diagonal, np.hstack([weight**0.5 * metric.factor for metric, weight in pairs]))

    def times(self, x: Array) -> Array:
        return np.asarray(x * self.diagonal + (x @ self.factor) @ self.factor.T)

    def gram(self, x: Array) -> Array:
        along = x @ self.factor
        if self.diagonal.any():
            along = np.hstack([x * np.sqrt(self.diagonal), along])
        return np.asarray(along @ along.T)


def matern(squares: Array) -> tuple[Array, Array]:
    """Of smoothness 5/2, and its derivative by the squared distance. Overwrites `squares`."""
    np.maximum(squares, 0, out=squares)
    squares *= 5
    root = np.sqrt(squares)
    decay = np.exp(-root)
    root += 1
    root *= decay
    squares *= decay
    squares /= 3
    squares += root
    root *= -5 / 6
    return squares, root


def first_parameters(metrics: int) -> Array:
    """Nearly linear, with a signal well above the nugget."""
    return np.concatenate([np.full(metrics, 2.0), np.full(metrics, -3.0), [3.0, 0.0]])


class MetricProcess:
    """`fit` or `factorise` it before any other use."""

    def __init__(self, points: Array, metrics: Sequence[Metric], remoteness: Array) -> None:
        self.points, self._metrics, self._remoteness = points, metrics, remoteness
        self._grams = np.array([metric.gram(points) for metric in metrics])

    def factorise(self, parameters: Array) -> tuple[Array, Array]:
        """Takes these parameters. Returns the Matérn part's correlations, and their slopes."""
        self.parameters, count = parameters, len(self._metrics)
        values = np.exp(parameters)
        self._linear, self._distance = values[:count], values[count:-2]
        self._amplitude, growth = values[-2:]
        self._constant = CONSTANT * (self._linear.sum() + self._amplitude)
        covariance, squares = np.tensordot([self._linear, -2 * self._distance], self._grams, 1)
        lengths = np.diag(squares) / -2
        squares += lengths
        squares += lengths[:, None]
        correlations, slopes = matern(squares)
        covariance += self._amplitude * correlations + self._constant
        nugget = 1 + growth * self._remoteness + (self._remoteness / 10) ** 2
        # The second term only matters for a point so far out that rounding would swamp its nugget.
        covariance[np.diag_indices_from(covariance)] += nugget + 1e-12 * np.diag(covariance)
        self._cholesky = cho_factor(covariance.T, overwrite_a=True, check_finite=False)
        return correlations, slopes

    def solve(self, outputs: Array) -> Array:
        """C⁻¹Y, the weights of `cross_covariance`."""
        return np.asarray(cho_solve(self._cholesky, outputs, check_finite=False))

    def _inverse_columns(self, rows: Indices) -> tuple[Array, Array]:
        """Those columns of C⁻¹, and their diagonal entries."""
        units = np.zeros((len(self.points), len(rows)))
        units[rows, np.arange(len(rows))] = 1
        columns = self.solve(units)
        return columns, columns[rows, np.arange(len(rows))]

    def left_out_errors(self, outputs: Array, rows: Indices) -> Array:
        """Each row's outputs, less their prediction from all the other points."""
        columns, diagonal = self._inverse_columns(rows)
        return np.asarray(columns.T @ outputs / diagonal[:, None])

    def loss(self, parameters: Array, outputs: Array, rows: Indices) -> tuple[float, Array]:
        """With its gradient, from the adjoint A for which d loss = tr(Aᵀ dC)."""
        correlations, slopes = self.factorise(parameters)
        (columns, diagonal), weights = self._inverse_columns(rows), self.solve(outputs)
        errors = weights[rows] / diagonal[:, None]
        squares = squared_norms(errors) + SMALLEST_SQUARE
        pull = 2 * errors / (len(rows) * squares * diagonal)[:, None]
        adjoint = columns @ (np.vecdot(pull, errors)[:, None] * columns.T - pull @ weights.T)
        by_squares = self._amplitude * adjoint * slopes
        margins, by_constant = by_squares.sum(axis=0) + by_squares.sum(axis=1), adjoint.sum()
        lengths = np.diagonal(self._grams, axis1=1, axis2=2)
        gradient = (
            np.tensordot(self._grams, adjoint) + CONSTANT * by_constant,
            lengths @ margins - 2 * np.tensordot(self._grams, by_squares),
            [np.vdot(adjoint, correlations) + CONSTANT * by_constant],
            [np.diag(adjoint) @ self._remoteness],
        )
        return float(np.log(squares).mean()), np.concatenate(gradient) * np.exp(parameters)

    def fit(self, starts: Sequence[Array], outputs: Array, rows: Indices, evaluations: int) -> None:
        """A local search from each of the `starts`; the best is kept."""
        from scipy.optimize import minimize

        def objective(parameters: Array, start: Array) -> tuple[float, Array]:
            (value, gradient), step = self.loss(parameters, outputs, rows), parameters - start
            inertia = INERTIA / len(rows)
            return value + inertia * float(step @ step), gradient + 2 * inertia * step

        options = {"maxfun": evaluations, "maxiter": evaluations, "ftol": 1e-4}
        bounds = [LOG_BOUNDS] * (len(starts[0]) - 2) + [AMPLITUDE_BOUNDS, GROWTH_BOUNDS]
        found = [
            minimize(objective, x, x, jac=True, bounds=bounds, options=options) for x in starts
        ]
        self.factorise(min(found, key=lambda result: result.fun).x)

    def relevances(self, outputs: Array) -> Array:
        """The diagonal g of L, moved towards the largest marginal likelihood. Its sum is kept.

        This is automatic relevance determination, which is standard. If the outputs have the
        covariance B, the likelihood's slope by gⱼ is zero where this factor is 1:

            gⱼ ← gⱼ · qⱼ B⁻¹ qⱼᵀ / (tr(B⁻¹ YᵀC⁻¹Y/n) · xⱼᵀC⁻¹xⱼ),     qⱼ = xⱼᵀC⁻¹Y

        Many outputs so tell an input without effect from one with a small effect. B is YᵀC⁻¹Y/n,
        shrunk halfway to a multiple of I, so that outputs of mere noise do not decide.
        """
        x, g = self.points, Metric.sum_of(self._metrics, self._linear).diagonal
        lower, total = np.triu(self._cholesky[0]).T, g.sum()
        others = lower @ lower.T - (x * g) @ x.T
        for step in range(RELEVANCE_STEPS):
            if step:
                lower = cholesky(others + (x * g) @ x.T, lower=True, check_finite=False)
            X, Y = (
                solve_triangular(lower, a, lower=True, check_finite=False) for a in (x, outputs)
            )
            values, turn = np.linalg.eigh(Y.T @ Y / len(x))
            if not values.any():
                break
            weights = 1 / (values + values.mean())
            found = np.square(X.T @ (Y @ turn)) @ weights
            g = g * found / np.maximum(squared_norms(X.T), 1e-300)
            g *= total / g.sum()
        return g

    def mean(self, outputs: Array) -> "PosteriorMean":
        weights = self.solve(outputs)
        slopes = Metric.sum_of(self._metrics, self._linear).times(weights.T @ self.points)
        metric = Metric.sum_of(self._metrics, self._distance)
        constant, images = self._constant * weights.sum(axis=0), metric.times(self.points)
        lengths = np.vecdot(images, self.points)
        return PosteriorMean(constant, slopes, self._amplitude * weights, metric, images, lengths)

    def cross_covariance(self, x: Array) -> Array:
        """k(x, points), for more outputs than `mean` could hold the slopes of."""
        metric = Metric.sum_of(self._metrics, self._distance)
        images = metric.times(self.points)
        squares = np.vecdot(metric.times(x), x)[:, None] + np.vecdot(images, self.points)
        linear = x @ Metric.sum_of(self._metrics, self._linear).times(self.points).T
        correlations = matern(squares - 2 * x @ images.T)[0]
        return np.asarray(self._constant + linear + self._amplitude * correlations)

    def variance(self, x: Array) -> Array:
        """Of a new point's value, in units of the least nugget."""
        explained = solve_triangular(self._cholesky[0], self.cross_covariance(x).T, trans="T")
        linear = np.vecdot(Metric.sum_of(self._metrics, self._linear).times(x), x)
        unknown = self._constant + self._amplitude + linear - squared_norms(explained.T)
        return np.asarray(1 + np.maximum(unknown, 0))


@bundle
class PosteriorMean:
    constant: Array
    slopes: Array
    """(outputs, inputs), of the linear part."""
    weights: Array
    metric: Metric
    images: Array
    """The points times the metric."""
    lengths: Array

    def __call__(self, x: Array) -> Linearised:
        image = self.metric.times(x)
        squares = (-2 * x) @ self.images.T
        squares += self.lengths
        squares += np.vecdot(image, x)[:, None]
        correlations, slopes = matern(squares)

        def pull_back(v: Array) -> Array:
            each = ((2 * v) @ self.weights.T) * slopes
            radial = each.sum(axis=1, keepdims=True) * image
            return np.asarray(v @ self.slopes + radial - each @ self.images)

        return self.constant + x @ self.slopes.T + correlations @ self.weights, pull_back

    def jacobians(self, x: Array) -> Array:
        """(len(x), outputs, inputs)"""
        return np.array([self(point[None])[1](np.eye(len(self.constant))) for point in x])
