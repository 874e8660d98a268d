"""The least-squares problem, linearised at a point: minimise ‖R − A v‖² + weight · ‖z + v‖²."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kenkf.arrays import EPS, Array, Mask
from kenkf.problem.observations import Problem
from kenkf.solver.fitting.bounds import MOST_OF_THE_WAY, at_bound, flattening
from kenkf.solver.fitting.differences import VISIBLE, Differences, Point, output_size
from kenkf.solver.statistics import unit_columns
from kenkf.solver.svd import thin_svd

# A direction is known once its singular value is this many times the slopes' error along it.
RESOLVED = 2.0


def modes(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD, without the singular values that are only rounding."""
    left, values, right = thin_svd(matrix)
    kept = values > len(values) * 4 * EPS * values[0]
    return left[:, kept], values[kept], right[kept]


def _resolved(slopes: Array, errors: Array) -> tuple[Array, Array]:
    """The slopes (K, r) less the directions lost in their errors, and a basis of their range."""
    unit, norms = unit_columns(slopes)
    left, values, right = modes(unit)
    kept = values > RESOLVED * np.linalg.norm(right * errors, axis=1)
    if not kept.all():
        slopes = (left[:, kept] * values[kept]) @ right[kept] * norms * slopes.any(axis=0)
    return slopes, left[:, kept]


@dataclass(frozen=True)
class LinearFit:
    point: Point
    differences: Differences
    problem: Problem
    regularize: bool

    @property
    def estimates_noise(self) -> bool:
        return self.problem.observations.noise.estimated

    @cached_property
    def _measured(self) -> Array:
        found = self.differences
        return np.asarray(found.first.T / found.steps * found.visible)

    @cached_property
    def flattening(self) -> Array:
        """1/(the room left towards a bound). A prior that counts keeps the point off them."""
        z = self.point.z
        return np.zeros_like(z) if self.regularize else flattening(self.problem.prior, z)

    @cached_property
    def at_bound(self) -> Mask:
        return at_bound(self.problem.prior, self.point.z)

    @cached_property
    def _pressure(self) -> Array:
        """The curvature that a transform adds where the data press towards its bound."""
        return np.maximum(self.flattening * (self.point.residual @ self._measured), 0)

    @cached_property
    def idle(self) -> Mask:
        """The coordinates that have no effect, or are pressed against a bound."""
        held = self._pressure > np.square(self._measured).sum(axis=0)
        return np.asarray((held & self.at_bound) | ~self.differences.visible)

    @cached_property
    def _active(self) -> tuple[Array, Array]:
        errors = np.where(self.idle, 0, self.differences.errors)
        return _resolved(self._measured * ~self.idle, errors)

    @cached_property
    def slopes(self) -> Array:
        """A, (K, r)"""
        return np.where(self.idle, self._measured, self._active[0])

    @property
    def rank(self) -> int:
        """How many directions the data fix, among the coordinates that are not idle."""
        return int(self._active[1].shape[1])

    @cached_property
    def _rest(self) -> Array:
        """The part of the residual that no step could remove."""
        residual, basis = self.point.residual, self._active[1]
        return np.asarray(residual - basis @ (residual @ basis))

    @cached_property
    def allowance(self) -> Array:
        """The share of the way to its bound that each coordinate may go in one step.

        It stops while its slope can still be measured, or it could never come back.
        """
        noise, size = self.differences.noise, output_size(self.point, self.problem)
        least = max(VISIBLE**2 * noise, math.sqrt(noise * size) / VISIBLE**2)
        effect = np.linalg.norm(self._measured, axis=0) / np.abs(self.flattening)
        share = np.clip(1 - least / effect, 0, MOST_OF_THE_WAY)
        return np.where(self.at_bound & (effect > 0), share, MOST_OF_THE_WAY)

    @cached_property
    def weight(self) -> float:
        """The prior's, which is the noise variance."""
        if not (self.regularize and self.estimates_noise):
            return float(self.regularize)
        return float(self._rest @ self._rest) / (len(self._rest) - self.rank)

    def objective(self, point: Point) -> float:
        return float(point.residual @ point.residual + self.weight * (point.z @ point.z))

    @cached_property
    def blur(self) -> float:
        """The change in the objective that the model's noise can cause."""
        noise = self.differences.noise
        return noise * (2 * math.sqrt(self.objective(self.point)) + noise)

    @property
    def curvature(self) -> Array:
        """What Gauss–Newton leaves out of the Hessian's diagonal, where that is positive."""
        found = self.differences
        return np.where(
            self.idle, 0, np.maximum(-(found.second @ self.point.residual) / found.steps**2, 0)
        )

    def system(self, curvature: Array) -> tuple[Array, Array]:
        """The matrix and right-hand side of the step; the data's rows come first."""
        root = np.sqrt(self.weight + curvature)
        pull = -self.weight * self.point.z / np.where(root > 0, root, 1)
        return np.vstack([self.slopes, np.diag(root)]), np.append(self.point.residual, pull)

    @cached_property
    def gap(self) -> float:
        """The root of what a full step would gain: the distance to go, in units of the noise."""
        matrix, target = self.system(self._pressure)
        matrix[:, self.idle & (self.allowance < 0.5)] = 0
        return float(np.linalg.norm(target @ modes(unit_columns(matrix)[0])[0]))

    @property
    def variance(self) -> float:
        """Of the whitened noise; NaN if it is to be estimated and no residual is left for that."""
        if self.regularize or not self.estimates_noise:
            return self.weight if self.estimates_noise else 1.0
        freedoms = len(self.point.residual) - self.rank
        return self.objective(self.point) / freedoms if freedoms else math.nan

    @cached_property
    def covariance(self) -> tuple[Array, Array, Array]:
        """For unit variance: a root F with FᵀF the covariance of z, where that exists.

        Then the projector on the directions where it does not, and the scales of its coordinates.
        """
        size = len(self.point.z)
        unit, norms = unit_columns(np.vstack([self._active[0], np.eye(size) * self.weight**0.5]))
        _, values, right = modes(unit)
        # Symmetric, so that draws from it do not depend on the singular vectors' signs.
        return (right.T / values) @ right / norms, np.eye(size) - right.T @ right, norms
