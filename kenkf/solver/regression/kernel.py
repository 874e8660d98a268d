"""The covariance function that all outputs share.

    k(z, z′) = (1 + ‖(x − x′) A‖²)^(−1/2) + b (1 + x·x′),     A = diag(scales) · mixing
    x_i = o_i + (√(1 + c_i² o_i²) − 1) / c_i,                  o = z − centre

That is an inverse multiquadric plus a linear kernel, both standard; the warping x is ours. It bends
each axis towards an exponential, so a model that is linear in a lognormal parameter itself is
nearly linear in x. A is a full matrix, since outputs often depend on combinations. The inverse
multiquadric converges as fast as a Gaussian and has longer tails.

A training point also has a variance of its own, nugget + slack · remoteness. The caller gives the
remoteness: 0 for a *near* point, and the more, the less the point matters.
"""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# The prior sd of a warp c_i, and of an entry of `mixing` up to d = 4. Tuned.
WARP_SD, MIXING_SD = 0.3, 0.5
# Relative to the diagonal. It is 450 roundings, about the error of a Cholesky factor of some
# hundred points, and keeps that factor in existence where points nearly coincide.
JITTER = 1e-13


def _with_columns(points: Array, *columns: Array | float) -> Array:
    found = np.empty((len(points), points.shape[1] + len(columns)))
    found[:, : points.shape[1]] = points
    for place, column in enumerate(columns, points.shape[1]):
        found[:, place] = column
    return found


def inverse_multiquadric(left: Array, right: Array) -> Array:
    """One product gives 1 + ‖l − r‖², since passes over the matrix would take twice as long."""
    of_left = _with_columns(left, 1 + squared_norms(left), 1)
    values = of_left @ _with_columns(-2 * right, 1, squared_norms(right)).T
    np.sqrt(np.maximum(values, 1, out=values), out=values)
    return np.asarray(np.divide(1, values, out=values))


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹, where L Lᵀ is the matrix."""
    factor, failed = lapack.dpotrf(matrix, lower=True, clean=True)
    if failed:
        raise np.linalg.LinAlgError("the surrogate's covariance is not positive definite")
    return np.asarray(lapack.dtrtri(factor, lower=True, overwrite_c=True)[0])


@bundle
class Kernel:
    parameters: Array
    """d log scales, d warps, d² mixings, log b, and a third of the logs of nugget and slack."""

    @classmethod
    def initial(cls, d: int) -> "Kernel":
        """No warp, no mixing, b = 1, and a nugget and slack of e⁻¹⁵ and e⁻¹², which are tuned.

        Two standard normal points are √(2d) apart, so ‖(x − x′) A‖² starts near ½ for any d.
        """
        log_scales = np.full(d, -math.log(2 * math.sqrt(d)))
        return cls(np.concatenate([log_scales, np.zeros(d + d * d), [0, -5, -4]]))

    @property
    def d(self) -> int:
        return math.isqrt(len(self.parameters) - 2) - 1

    @cached_property
    def scales(self) -> Array:
        return np.exp(self.parameters[: self.d])

    @property
    def mixing_unit(self) -> float:
        """It falls as 1/√d, so that the norm of a row does not grow."""
        return MIXING_SD / math.sqrt(max(self.d / 4, 1))

    @cached_property
    def mixing(self) -> Array:
        d = self.d
        return np.eye(d) + self.mixing_unit * self.parameters[2 * d : -3].reshape(d, d)

    @property
    def linear(self) -> float:
        """b"""
        return math.exp(self.parameters[-3])

    @property
    def nugget(self) -> float:
        return math.exp(3 * self.parameters[-2])

    @property
    def slack(self) -> float:
        """The variance that is granted to a point for each unit of its remoteness."""
        return math.exp(3 * self.parameters[-1])

    def warped(self, offsets: Array) -> tuple[Array, Array]:
        """x, and the derivative of each entry by its warp's parameter."""
        turn = WARP_SD * self.parameters[self.d : 2 * self.d] * offsets
        root = np.sqrt(1 + turn * turn)
        return offsets * (1 + turn / (1 + root)), WARP_SD * offsets**2 / (root * (1 + root))

    def transformed(self, x: Array) -> Array:
        """x A"""
        return (x * self.scales) @ self.mixing

    def between(self, left: Array, right: Array) -> Array:
        """k, for points that are warped already."""
        values = inverse_multiquadric(self.transformed(left), self.transformed(right))
        if not values.size:
            return values
        of_left, of_right = _with_columns(left, 1), _with_columns(right, 1)
        # In place: values += linear · of_left @ of_rightᵀ.
        total = blas.dgemm(self.linear, of_right, of_left.T, 1, values.T, overwrite_c=True)
        return np.asarray(total.T)

    def diagonal(self, x: Array) -> Array:
        return 1 + self.linear * (1 + squared_norms(x))

    def own_variances(self, x: Array, remoteness: Array) -> Array:
        return self.nugget + self.slack * remoteness + JITTER * self.diagonal(x)
