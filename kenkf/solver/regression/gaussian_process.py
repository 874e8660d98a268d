"""Gaussian process regression of many outputs, which share one kernel and so one Cholesky factor.

For values Y (n, m) at the points Z, and C = k(Z, Z) + diag(own variances),

    mean(z) = k(z, Z) C⁻¹ Y
    variance(z) = s² (k(z, z) − k(z, Z) C⁻¹ k(Z, z))

This is standard Gaussian conditioning. The variance is summed over the outputs, and s² is its
maximum likelihood scale for the near points, given the remote ones.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from kenkf.solver.regression.kernel import Kernel, inverse_cholesky
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array, Mask


class GaussianProcess:
    """The outputs' errors at a point have the covariance `variance` × axes diag(shares) axesᵀ."""

    def __init__(
        self, kernel: Kernel, centre: Array, z: Array, values: Array, remoteness: Array
    ) -> None:
        self.kernel, self._centre = kernel, centre
        self._x = x = self._warped(z)
        self._own_variances = kernel.own_variances(x, remoteness)
        covariance = kernel.between(x, x) + np.diag(self._own_variances)
        self._inverse = np.asfortranarray(inverse_cholesky(covariance))
        self._weights = self.solve(values)
        white = (self._inverse @ values)[remoteness == 0]
        self._scale = float(np.vdot(white, white)) / len(white)
        self.nugget_variance = self._scale * kernel.nugget
        """What the fit takes for the model's scatter, summed over the outputs."""
        spectrum, self.axes = np.linalg.eigh(white.T @ white)
        self.shares: Array = spectrum.clip(0) / max(spectrum.sum(), 1e-300)

    def _warped(self, z: Array) -> Array:
        return self.kernel.warped(z - self._centre)[0]

    def solve(self, values: Array) -> Array:
        """C⁻¹ values. `cross_covariance` times that interpolates them."""
        return self._inverse.T @ (self._inverse @ values)

    def solve_among(self, rows: Mask, values: Array) -> Array:
        """The same, for values at only some of the training points."""
        if rows.all():
            return self.solve(values)
        x = self._x[rows]
        inverse = inverse_cholesky(self.kernel.between(x, x) + np.diag(self._own_variances[rows]))
        return inverse.T @ (inverse @ values)

    def cross_covariance(self, z: Array) -> Array:
        """k(z, Z)"""
        return self.kernel.between(self._warped(z), self._x)

    def mean(self, z: Array) -> Array:
        return np.asarray(self.cross_covariance(z) @ self._weights)

    def predict(
        self, z: Array, matters: Callable[[Array], Mask] | None = None
    ) -> tuple[Array, Array]:
        """The mean, and the variance without the nugget.

        The variance costs the most, and is left at 0 where `matters`, given the means, is false.
        """
        x = self._warped(z)
        cross = self.kernel.between(x, self._x)
        mean, variance = cross @ self._weights, np.zeros(len(x))
        rows = slice(None) if matters is None else matters(mean)
        if len(x := x[rows]):
            known = blas.dtrmm(1.0, self._inverse, cross[rows].T, lower=True, overwrite_b=True).T
            variance[rows] = np.maximum(self.kernel.diagonal(x) - squared_norms(known), 0)
        return mean, self._scale * variance

    def covariance(self, z: Array) -> Array:
        """Between new evaluations at these points, and so with the nugget."""
        x = self._warped(z)
        known = self.kernel.between(x, self._x) @ self._inverse.T
        own = np.diag(self.kernel.own_variances(x, np.zeros(len(x))))
        return np.asarray(self._scale * (self.kernel.between(x, x) + own - known @ known.T))

    def corrected_residuals(self) -> Array:
        """Y − mean(Z), each row over √(1 − its leverage), to make up for what the fit absorbs."""
        factors = np.sqrt(self._own_variances / squared_norms(self._inverse.T))
        return self._weights * factors[:, None]
