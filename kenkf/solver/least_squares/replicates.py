"""The fit of a model that is not repeatable, from the mean of replicate runs.

A search ends on a lucky run, so a few Gauss–Newton steps are taken on that mean. If one run's
outputs have the covariance Σ, the covariance of z gains C AᵀΣA C, with C = (AᵀA + ωI)⁻¹. That is
the standard propagation of errors to first order.
"""

import math
from dataclasses import replace

import numpy as np

from kenkf.solver.least_squares.asking import Asking, Point
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.solver.least_squares.model_noise import replicate_step
from kenkf.solver.least_squares.optimality import is_coarse
from kenkf.support.arrays import Array

# The runs of each mean, and the steps that are taken on means: 28 evaluations at most, with the
# two pairs that come first. Heuristic.
REPEATS, MOST_AVERAGED_STEPS = 8, 2
# Less noise than this share of the data's adds under 0.1% to a variance.
SLIGHT = 0.03


def _replicated(z: Array, count: int) -> Asking[tuple[Point, Array] | None]:
    """The mean of several runs, and their residuals less it, scaled as a root of the covariance."""
    # Not quite the same point, or a stored evaluation would be recalled for them all.
    batch = yield z + np.outer(np.linspace(0.1, 1, count), replicate_step(z))
    residuals, unfitted = batch.residuals[batch.alive], batch.other_outputs[batch.alive]
    if len(residuals) < 2:
        return None
    mean = Point(z, residuals.mean(axis=0), unfitted.mean(axis=0))
    return mean, (residuals - mean.residual) / math.sqrt(len(residuals) - 1)


def averaged(fit: GaussNewtonModel) -> Asking[tuple[GaussNewtonModel, Array]]:
    """For a model that is not repeatable, the fit of its mean: a search ends on a lucky run.

    Also returns the rows (n, r) that one run's noise adds to the root of the covariance of z.
    """
    none, least = np.empty((0, len(fit.point.z))), SLIGHT * math.sqrt(fit.variance)
    if not (fit.differences.noise > least and is_coarse(fit)):
        return fit, none
    pair = yield from _replicated(fit.point.z, 2)
    if pair is None or np.linalg.norm(fit.deviance.changes(fit.point, pair[1])) < least / 10:
        return fit, none
    z = fit.point.z
    # An adaptive solver may answer the least change with other steps, and yet be repeatable.
    twice = yield np.tile(z + replicate_step(z) / 20, (2, 1))
    if twice.alive.all() and np.array_equal(*twice.residuals):
        return fit, none
    deviations: list[Array] = []
    for _ in range(1 + MOST_AVERAGED_STEPS):
        runs = yield from _replicated(z, REPEATS)
        if runs is None or (
            deviations and fit.actual_reduction(runs[0]) < -fit.objective_noise / math.sqrt(REPEATS)
        ):
            break
        fit = replace(fit, point=runs[0], chart=fit.deviance.chart(runs[0]))
        deviations.append(fit.deviance.changes(fit.point, runs[1]))
        z = fit.chart.moved(fit.full_step()[0])
    if not deviations:
        return fit, none
    root = fit.covariance[0]
    return fit, np.vstack(deviations) @ fit.jacobian @ root.T @ root / math.sqrt(len(deviations))
