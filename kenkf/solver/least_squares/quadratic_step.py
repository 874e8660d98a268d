"""With workers to spare: a step on a quadratic model of the residuals, from one round of runs.

About the point, with spacing h, the runs at ±h eᵢ and at h (eᵢ + eⱼ) give A and the second
derivatives H of every residual by differences. The step then solves

    minimise ‖R − Av − ½ H[v, v]‖² + ω‖z + v‖² subject to ‖v‖ ≤ Δ

by Gauss–Newton iterations on that model, which cost no run. It follows a curved valley, and near
an optimum with large residuals it converges as Newton's method does. Such tensor models are
standard; the spacing and the choice among several radii are ours. Where the workers are too few
for the mixed derivatives, H is left out.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from kenkf.solver.least_squares.asking import Point
from kenkf.solver.least_squares.bounds import Chart
from kenkf.solver.least_squares.deviance_residuals import DevianceResiduals
from kenkf.solver.least_squares.differences import Differences
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.solver.least_squares.trust_region import StepPlan, solve_within
from kenkf.solver.protocol import Batch
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# They bound the work on the model. Each iteration gains about a digit near an optimum.
MOST_ITERATIONS, MOST_HALVINGS = 30, 6
CLEAR = 5.0


def stencil_size(size: int, is_mixed: bool) -> int:
    return 2 * size + is_mixed * size * (size - 1) // 2


@bundle
class Stencil:
    chart: Chart
    spacing: float
    is_mixed: bool

    @cached_property
    def steps(self) -> Array:
        return np.asarray(np.minimum(self.spacing, self.chart.room.min(axis=0) / 2))

    @property
    def points(self) -> Array:
        """Up, down, and then the pairs."""
        axes = np.diag(self.steps)
        first, second = np.triu_indices(len(axes) * self.is_mixed, 1)
        return self.chart.moved(np.vstack([axes, -axes, axes[first] + axes[second]]))


@bundle
class QuadraticModel:
    fit: GaussNewtonModel
    hessians: Array
    """H, (r, r, K); or empty."""

    @classmethod
    def through(
        cls, point: Point, stencil: Stencil, batch: Batch, deviance: DevianceResiduals, noise: float
    ) -> "QuadraticModel":
        steps, size = stencil.steps, len(point.z)
        up, down, _ = np.split(point.residual - batch.residuals, [size, 2 * size])
        above, below, _ = np.split(batch.other_outputs, [size, 2 * size])
        sides, weigh = np.ones((2, size)), partial(deviance.changes, point)
        found = Differences(
            steps, (up - down) / 2, up + down, sides, noise, (above - below) / 2, weigh
        )
        fit = GaussNewtonModel(point, found, deviance, stencil.chart)
        if not stencil.is_mixed:
            return cls(fit, np.zeros(0))
        changes = fit.residual - deviance.residuals(batch.residuals)
        up, down, pairs = np.split(changes, [size, 2 * size])
        first, second = np.triu_indices(size, 1)
        hessians = np.zeros((size, size, changes.shape[1]))
        hessians[first, second] = hessians[second, first] = pairs - up[first] - up[second]
        hessians[range(size), range(size)] = up + down
        # A second difference holds about √6 times the model's noise.
        hessians[np.linalg.norm(hessians, axis=2) < CLEAR * noise] = 0
        used = ~fit.idle / steps
        return cls(fit, hessians * np.outer(used, used)[..., None])

    @property
    def second_order(self) -> Array:
        """What Gauss–Newton leaves out of the objective's Hessian, (r, r); or empty."""
        return -self.hessians @ self.fit.residual if self.hessians.size else np.zeros((0, 0))

    def _linearised(self, step: Array) -> tuple[Array, Array]:
        """The model's Jacobian and residual at the step, with the prior's rows."""
        matrix, target = self.fit.system()
        target, count = target - matrix @ step, len(self.fit.residual)
        if self.hessians.size:
            turn = (step @ self.hessians).T
            matrix[:count] += turn
            target[:count] -= turn @ step / 2
        return matrix, target

    def plan(self, radius: float) -> StepPlan:
        step = np.zeros_like(self.fit.point.z)
        matrix, target = self._linearised(step)
        start = least = float(target @ target)
        for _ in range(MOST_ITERATIONS):
            plan = solve_within(matrix, target + matrix @ step, self.fit.limits, radius)
            for halving in range(MOST_HALVINGS):
                trial = step + (plan.step - step) / 2**halving
                matrix, target = self._linearised(trial)
                if target @ target < least:
                    break
            else:
                break
            step, least = trial, float(target @ target)
        return replace(plan, step=step, predicted_reduction=start - least)
