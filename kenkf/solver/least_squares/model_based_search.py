"""The cheap first stage of a search: derivative-free Gauss–Newton, at one evaluation a step.

A is interpolated from the points that have been evaluated (`interpolation`). A step solves

    minimise m(v) = ‖R − Av‖² + ω‖z + v‖² subject to ‖v‖ ≤ Δ,

and Δ follows the ratio ρ = (f(z) − f(z + v)) / (m(0) − m(v)) of actual to predicted reduction. That
is the scheme of Cartis and Roberts (2019). Ours are the interpolation of more than r + 1 points,
the correction for curvature, and the repair of the set: only when a step disappoints is every
coordinate probed again, on one side and in one batch.
"""

import math
from dataclasses import replace
from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key
from kenkf.solver.least_squares.asking import Asking, Point, evaluate
from kenkf.solver.least_squares.deviance_residuals import DevianceResiduals
from kenkf.solver.least_squares.differences import LARGEST_CHANGE, RETRIES, VISIBLE
from kenkf.solver.least_squares.interpolation_set import InterpolationSet, row_of
from kenkf.solver.least_squares.model_noise import ROUNDED
from kenkf.solver.least_squares.optimality import COARSE, has_arrived
from kenkf.solver.least_squares.trust_region import GOOD, StepPlan, plan_step
from kenkf.support.arrays import EPS
from kenkf.support.bundles import bundle

# All of these are heuristic. benchmarks/more_wild.py counts the evaluations that they lead to.
STEPS_AN_ITERATION = 3
# Δ at first; where the model is suspected of noise; and where this stage ends.
FIRST_RADIUS, SUSPECT, STUCK = 1.5, 1e-2, 1e-3
# A probe's length as a share of the last step's, and the quadratic term that is expected at first,
# as a share of the residual.
PROBE, FIRST_QUADRATIC_SIZE = 1e-4, 0.03
# Below these values of ρ the coordinates are probed again, and Δ shrinks.
STALE, POOR = 0.05, 0.1
# The next Δ, as a multiple of the step's length.
GROWTH, SHRINKING = 2.0, 0.4
# How often in a row a step that only missed the valley's curvature is tried again at its length.
SECOND_TRIES = 2
# Central differences take over once a full step would remove this share of the residual's length,
# or steps keep reducing f by less than this share.
NEAR, PRODUCTIVE = 1e-3, 1e-4
# A point with so many times the objective would swamp the interpolation.
OUTLIER = 1e4


@bundle
class ModelBasedSearch(InterpolationSet):
    last_step: Annotated[float, Key("last_step")] = 1.0
    age: Annotated[float, Key("age")] = math.inf
    """The steps taken since the last probes; infinite when new ones are due."""
    unproductive: Annotated[float, Key("fruitless")] = 0
    """The evaluations since the last real reduction; infinite when this stage is over."""
    first_rank: Annotated[float, Key("first_rank")] = 0
    """Of A at the start."""
    restarts: Annotated[float, Key("leaps")] = 0
    tries: Annotated[float, Key("tries")] = 0
    """The second tries in a row."""
    is_ordinary: Annotated[bool | None, Key("ordinary")] = None
    """True if it is to take no quadratic steps under overlap."""

    @classmethod
    def begin(
        cls, point: Point, deviance: DevianceResiduals, relative_noise: float, restarts: float = 0
    ) -> Asking["ModelBasedSearch"]:
        deviance, size = deviance.refitted(point), len(point.z)
        misfit = float(np.linalg.norm(deviance.residuals(point.residual)))
        quadratic_size = FIRST_QUADRATIC_SIZE * max(
            misfit, VISIBLE * relative_noise * deviance.output_size(point)
        )
        remembered = np.empty((0, len(row_of(point))))
        begun = cls(
            deviance,
            point,
            relative_noise,
            remembered,
            np.ones(size),
            quadratic_size,
            FIRST_RADIUS,
            restarts=restarts,
        )
        probed = yield from begun._probed()
        error = max(10 * PROBE, 10 * math.sqrt(relative_noise))
        return replace(probed, first_rank=probed.fit.rank_within(error))

    @property
    def is_over(self) -> bool:
        return self.unproductive > 2 * len(self.point.z) + 6 or self.radius < STUCK

    @property
    def may_be_noisy(self) -> bool:
        """A model that is smooth between two close runs may still be rough on a wider scale."""
        return (
            self.relative_noise > COARSE
            or self.radius < SUSPECT
            or (self.is_over and self.unproductive < math.inf)
        )

    @property
    def cost(self) -> int:
        return STEPS_AN_ITERATION + (len(self.point.z) if self.age == math.inf else 0)

    def _probed(self) -> Asking["ModelBasedSearch"]:
        """A probe that fails is turned round, and one without effect is made longer."""
        point, size, chart = self.point, len(self.point.z), self.chart
        noisy = min(1.5 * math.sqrt(self.noise / self.quadratic_size), self.radius)
        length = max(PROBE * min(self.last_step, self.radius), noisy)
        # Away from the nearer bound; else alternating, so that the centre's noise averages out.
        turns = np.arange(size) + len(self.remembered) if len(self.remembered) else 0
        signs = np.where(chart.at_bound, -np.sign(point.z), (-1) ** turns)
        steps = signs * np.maximum(length, 1e6 * EPS * np.abs(point.z))
        rows, has_effect = np.full((size, self.remembered.shape[1]), np.nan), np.zeros(size)
        again, floor = np.ones(size, dtype=bool), VISIBLE * EPS * self.deviance.output_size(point)
        for _ in range(1 + RETRIES):
            z = chart.moved(np.diag(steps)[again])
            batch = yield z
            worked, asked = batch.alive, np.flatnonzero(again)
            rows[asked[worked]] = np.hstack([z, batch.residuals, batch.other_outputs])[worked]
            changes = self.deviance.changes(point, batch.residuals - point.residual)
            has_effect[asked] = worked & (np.linalg.norm(changes, axis=1) > floor)
            failed = np.isnan(rows[:, 0])
            longer = (np.abs(steps) * LARGEST_CHANGE).clip(None, self.radius / 2)
            again = failed | (has_effect < self.has_effect) & (longer > 2 * np.abs(steps))
            steps = np.where(failed, -steps, np.sign(steps) * longer)
            if not again.any():
                break
        unproductive = (
            math.inf if failed.any() else self.unproductive + size * (len(self.remembered) > 0)
        )
        remembered = self.remembering(rows[~failed])
        return replace(
            self, remembered=remembered, has_effect=has_effect, age=0, unproductive=unproductive
        )._at_its_best()

    def _at_its_best(self) -> "ModelBasedSearch":
        """A probe may have done better than the point itself."""
        ends = np.cumsum([len(self.point.z), len(self.point.residual)])
        z, residuals, _ = np.split(self.remembered, ends, axis=1)
        reductions = self.fit.objective - self.fit.objectives(z, residuals)
        if not reductions.max(initial=0) > max(self.fit.objective_noise, 1e-3 * self.fit.objective):
            return self
        best, remembered = int(np.argmax(reductions)), self.remembered.copy()
        remembered[best] = row_of(self.point)
        return replace(
            self, point=Point(*np.split(self.remembered[best], ends)), remembered=remembered
        )

    def _stepped(self) -> Asking["ModelBasedSearch"]:
        fit = self.fit
        least = fit.rounding * VISIBLE
        if (
            self.interpolation is None
            or fit.newton_decrement <= max(NEAR * fit.objective**0.5, least)
            or (self.relative_noise > ROUNDED and has_arrived(fit))
        ):
            # A coordinate without effect at the last probes may have one by now.
            if self.age and not self.has_effect.all():
                return replace(self, age=math.inf)
            return replace(self, unproductive=math.inf)
        plan = plan_step(fit, self.radius)
        if not plan.predicted_reduction > 0:
            return replace(self, unproductive=math.inf)
        step = self.corrected_step(plan)
        trial = yield from evaluate(fit.chart.moved(step))
        after, reduction = (
            self._judged(plan, trial, float(np.linalg.norm(step))),
            fit.actual_reduction(trial),
        )
        after = replace(after, quadratic_size=self.interpolation.quadratic_size)
        if trial is None or -reduction > OUTLIER * fit.objective:
            return after
        if reduction <= 0:
            return replace(after, remembered=self.remembering(row_of(trial)))
        return replace(after, point=trial, remembered=self.remembering(row_of(self.point)))

    def _only_missed_curvature(self, plan: StepPlan, trial: Point | None) -> bool:
        """Whether a small correction would have brought most of the predicted reduction."""
        fit = self.fit
        if trial is None or -fit.actual_reduction(trial) > OUTLIER * fit.objective:
            return False
        residual = fit.deviance.residuals(trial.residual)
        aim = plan.response(residual - (fit.residual - fit.jacobian @ plan.step))
        hoped = fit.objective - np.square(residual - fit.jacobian @ aim).sum()
        return bool(np.linalg.norm(aim) < plan.length / 2 and hoped > plan.predicted_reduction / 2)

    def _judged(self, plan: StepPlan, trial: Point | None, length: float) -> "ModelBasedSearch":
        """With the radius and the counts that follow from how the step did."""
        fit, reduction, radius = self.fit, self.fit.actual_reduction(trial), self.radius
        ratio, age = (
            (reduction + fit.objective_noise / 2) / plan.predicted_reduction,
            self.age + (reduction > 0),
        )
        again = (
            ratio < POOR and self.tries < SECOND_TRIES and self._only_missed_curvature(plan, trial)
        )
        if ratio > GOOD:
            radius = max(radius, GROWTH * length)
        elif ratio < POOR and not again:
            # An old Jacobian may be to blame, and not the length.
            radius = min(
                radius, max(length, radius / 2) if self.age else SHRINKING * min(radius, length)
            )
        enough = min(
            PRODUCTIVE * fit.objective, GOOD * plan.predicted_reduction if plan.is_cut else math.inf
        )
        return replace(
            self,
            radius=radius,
            last_step=length if reduction > 0 else self.last_step,
            tries=(self.tries + 1) * again,
            age=math.inf
            if age and not again and reduction < STALE * plan.predicted_reduction
            else age,
            unproductive=0
            if reduction > max(fit.objective_noise, enough)
            else self.unproductive + 1,
        )

    def advanced(self) -> Asking["ModelBasedSearch"]:
        """One iteration: the probes if they are due, and a few steps."""
        search = (yield from self._probed()) if self.age == math.inf else self
        for _ in range(STEPS_AN_ITERATION):
            if search.is_over or search.age == math.inf:
                break
            search = yield from search._stepped()
        if search.point is self.point or not self.deviance.w.size:
            return search
        return replace(search, deviance=self.deviance.refitted(search.point))
