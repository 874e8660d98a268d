"""A Levenberg–Marquardt step within a trust region, bent to follow a curved valley."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kenkf.arrays import Array
from kenkf.solver.fitting.bounds import straightened
from kenkf.solver.fitting.differences import Asking, Point, evaluate
from kenkf.solver.fitting.linear_fit import LinearFit, modes

FIRST_RADIUS = 1.0
# Shares of the promised gain: enough to take a step, to keep the radius, and to widen it.
ENOUGH, FAIR, GOOD = 1e-4, 0.25, 0.75
MOST_TRIALS, MOST_CORRECTIONS = 30, 4
# The residual is large if a full step would remove less than this share of the objective.
REMOVABLE = 0.9


def _damping(values: Array, target: Array, radius: float) -> float:
    """The λ at which the step has the length `radius`, by Newton's method on 1/length."""
    damping = 0.0
    for _ in range(50):
        step = values * target / (values**2 + damping)
        length = float(np.linalg.norm(step))
        if length <= radius * (1 + 1e-9):
            break
        damping += (length / radius - 1) / float(
            ((step / length) ** 2 / (values**2 + damping)).sum()
        )
    return damping


@dataclass(frozen=True)
class _Plan:
    step: Array
    promised: float
    """The gain, if the model were linear."""
    length: float
    is_cut: bool
    response: Callable[[Array], Array]
    """The change of step that a change of residual (K,) calls for."""


def _plan(fit: LinearFit, curvature: Array, radius: float) -> _Plan:
    """Coordinates stop short of a bound, or of where the model fails, and the others adjust."""
    matrix, target = fit.system(curvature)
    pinned, free = np.zeros(len(curvature)), np.ones(len(curvature), dtype=bool)
    while True:
        left, values, right = modes(matrix * free)
        along = (target - matrix @ pinned) @ left
        damping = _damping(values, along, radius)
        gain = (values / (values**2 + damping))[:, None] * right * free
        step = pinned + along @ gain
        shares = fit.flattening * step * free
        if (blocked := fit.differences.walls * step * free > 0).any():
            free &= ~blocked
            continue
        if not (crossing := shares > fit.allowance).any():
            break
        first = crossing & (shares > shares[crossing].max() / 2)
        pinned[first], free[first] = fit.allowance[first] / fit.flattening[first], False
    change, data_rows = matrix @ step, left[: len(fit.slopes)]
    return _Plan(
        step,
        float(change @ (2 * target - change)),
        float(np.linalg.norm(step)),
        damping > 0,
        lambda residual: residual @ data_rows @ gain,
    )


def _attempt(fit: LinearFit, plan: _Plan) -> Asking[tuple[Point | None, float]]:
    """The best point found near the plan's, and its gain."""
    step, largest = plan.step, np.linalg.norm(plan.step)
    expected = fit.point.residual - fit.slopes @ step
    best, gained = None, -np.inf
    for _ in range(1 + MOST_CORRECTIONS):
        z = fit.point.z + straightened(step, fit.flattening)
        batch = yield from evaluate(z, fit.problem)
        point = Point.of(z, batch)
        gain = fit.objective(fit.point) - fit.objective(point)
        if not batch.alive[0] or gain <= gained:
            break
        best, gained = point, gain
        # What the linear model missed is its curvature along the step: aim off by that much.
        correction = plan.response(point.residual - expected)
        size = np.linalg.norm(correction)
        if gained >= GOOD * plan.promised - fit.blur or size > GOOD * largest:
            break
        step, largest = step + correction, size
    return best, gained


def _best_attempt(fit: LinearFit, radius: float) -> Asking[tuple[_Plan, Point | None, float]]:
    """Gauss–Newton first. Where that disappoints, the curvature of large residuals may be why."""
    plan = _plan(fit, np.zeros_like(fit.point.z), radius)
    point, gained = yield from _attempt(fit, plan)
    is_large = fit.gap**2 < REMOVABLE * fit.objective(fit.point)
    if gained < GOOD * plan.promised - fit.blur and is_large and fit.curvature.any():
        curved = _plan(fit, fit.curvature, radius)
        if curved.promised > gained:
            other, other_gain = yield from _attempt(fit, curved)
            if other_gain > max(gained, FAIR * curved.promised):
                return curved, other, other_gain
    return plan, point, gained


def descend(fit: LinearFit, radius: float) -> Asking[tuple[Point | None, float]]:
    """A better point, or None if there is none to be had; and the next radius."""
    for _ in range(MOST_TRIALS):
        plan, point, gained = yield from _best_attempt(fit, radius)
        if abs(plan.promised) <= fit.blur:
            # The objective cannot judge so small a step, but the slopes still can.
            if gained >= -fit.blur and not plan.is_cut:
                return point, radius
            if gained <= fit.blur:
                break
        share = gained / abs(plan.promised) if plan.promised else GOOD
        if share >= GOOD:
            return point, max(radius, 2 * plan.length)
        radius = radius if share >= FAIR else min(radius, plan.length) / 3
        if share >= ENOUGH:
            return point, radius
    return None, radius
