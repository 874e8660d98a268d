"""The model as a linear one near the estimate, from evaluations that were made anyway.

With the prior it gives a Gaussian posterior, against which the run's own answer can be held.
Notation: z are the prior's standard coordinates, and z = centre + x @ axes.
"""

from functools import cached_property

import numpy as np

from kenkf.problem.likelihood.base import Likelihood
from kenkf.problem.prior import Prior
from kenkf.solver.ensemble import Ensemble
from kenkf.solver.record import Record
from kenkf.solver.statistics import squared_distances, unit_columns
from kenkf.solver.svd import full_rank_svd
from kenkf.support.arrays import EPS, Array
from kenkf.support.bundles import bundle
from kenkf.support.tiles import PRODUCT_PANEL, split

# These keep the fit at about a second, whatever J, d and K are.
MOST_MEMBERS, MOST_PARAMETERS, MOST_EFFORT = 3000, 300, 1e10
# Members beyond the d + 1 that any linear fit passes through.
SPARE_MEMBERS = 2
ROUNDINGS = 1e4


@bundle
class LinearModel:
    centre: Array
    """(r,)"""
    axes: Array
    """(r, r)"""
    residual: Array
    """(K,), whitened, at the centre."""
    slopes: Array
    """(r, K), of the residual by x."""

    @cached_property
    def _reduced(self) -> tuple[Array, Array]:
        """The slopes (m, r) and the residual (m,), turned so that m is at most r + 1."""
        triangle = np.asarray(np.linalg.qr(np.vstack([self.slopes, self.residual]).T, mode="r"))
        return triangle[:, :-1], triangle[:, -1]

    def residual_at(self, x: Array) -> Array:
        return np.asarray(self.residual + x @ self.slopes)

    def z_at(self, x: Array) -> Array:
        return np.asarray(self.centre + x @ self.axes)

    def whitened(self, likelihood: Likelihood) -> "LinearModel":
        """In units of the noise as it fits best, whatever its kind."""
        if likelihood.is_fixed_gaussian:
            return self
        w = likelihood.best(self.residual)
        residual = likelihood.deviances(self.residual, w)
        slopes = likelihood.whiten_at(self.residual, self.slopes, w)
        return LinearModel(self.centre, self.axes, residual, slopes)

    def posterior(self, noise: float = 1.0) -> tuple[Array, Array]:
        """The mean of x, and F with FᵀF its covariance, for this multiple of the noise."""
        slopes, residual = self._reduced
        basis, triangle = np.linalg.qr(np.vstack([slopes / noise, self.axes.T]))
        inverse = np.linalg.inv(triangle)
        return -inverse @ (np.append(residual / noise, self.centre) @ basis), inverse.T

    def without_prior(self, blur: float) -> tuple[Array, Array]:
        """As `posterior`, from the data alone. F has a row for each direction that they fix.

        A slope below `blur` is not believed: followed far enough, it would fit anything.
        """
        slopes, residual = self._reduced
        unit, lengths = unit_columns(slopes)
        left, values, right = np.linalg.svd(unit, full_matrices=False)
        steepness = values / np.linalg.norm(right / lengths, axis=1)
        fixed = (values > ROUNDINGS * EPS * values[0]) & (steepness > blur)
        root = right[fixed] / values[fixed, None] / lengths
        return -(residual @ left[:, fixed]) @ root, root


@bundle
class Regression(LinearModel):
    """A linear fit to an ensemble, whose members have mean 0 and covariance I in x."""

    x: Array
    """(n, r)"""
    members: Array
    """(n, latent size)"""
    residuals: Array
    """(n, K)"""

    @property
    def spare(self) -> int:
        return len(self.x) - 1 - len(self.centre)

    @cached_property
    def unexplained(self) -> float:
        """The variance that the fit leaves, summed over the outputs, in units of the noise's."""
        whole = float(squared_distances(self.residuals, self.residual).sum())
        explained = len(self.x) * float(np.square(self.slopes).sum())
        return max(whole - explained, ROUNDINGS * EPS * whole) / self.spare

    @property
    def blur(self) -> float:
        """The slope that chance may give: three standard errors."""
        return 3 * float(np.sqrt(self.unexplained / len(self.x)))

    def is_far_from_linear(self, noise: float = 1.0) -> bool:
        """In a posterior, the linear part has a variance below one for each parameter."""
        return self.unexplained > noise**2 * len(self.centre)

    def latent_posterior(self) -> tuple[Array, Array]:
        """The mean and the standard deviation of each latent coordinate."""
        mean, (x, root) = self.members.mean(axis=0), self.posterior()
        axes = self.x.T @ (self.members - mean) / len(self.x)
        return mean + x @ axes, np.linalg.norm(root @ axes, axis=0)


def is_affordable(size: int, observations: int) -> bool:
    return 0 < size <= MOST_PARAMETERS and size * size * observations <= MOST_EFFORT


def linear_model(record: Record) -> LinearModel | None:
    """From the slopes of a method that has taken them, and in whose fit the prior counts."""
    slopes, state = record.findings.slopes, record.state
    if slopes is None or not record.method.traits.std_counts_prior:
        return None
    if not is_affordable(*slopes.shape[::-1]) or not np.isfinite(slopes).all():
        return None
    z = record.context.problem.prior.whiten(state.members)[0]
    return LinearModel(z, np.eye(len(z)), state.batch.residuals[0], slopes.T)


def regress(ensemble: Ensemble, prior: Prior) -> Regression | None:
    """None where the members are too few or too much alike, or the problem is too large."""
    J, size, K = ensemble.shape
    # The size comes first, since a large field's rank is costly to find.
    if not is_affordable(size, K) or not 0 < prior.rank <= J - 1 - SPARE_MEMBERS:
        return None
    members, residuals = ensemble.members[:MOST_MEMBERS], ensemble.residuals[:MOST_MEMBERS]
    z, count = prior.whiten(members), len(members)
    centre, residual = z.mean(axis=0), residuals.mean(axis=0)
    # Each coordinate against its own size, which is what rounding goes by.
    sizes = unit_columns(z)[1]
    if (factors := full_rank_svd((z - centre) / sizes, ROUNDINGS * EPS)) is None:
        return None
    left, values, right = factors
    x, slopes = left * np.sqrt(count), np.empty((len(centre), K))
    for tile in split(K, count, PRODUCT_PANEL):
        slopes[:, tile] = x.T @ (residuals[:, tile] - residual[tile]) / count
    axes = values[:, None] * right * sizes / np.sqrt(count)
    return Regression(centre, axes, residual, slopes, x, members, residuals)
