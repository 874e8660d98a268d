"""A Levenberg–Marquardt step within a trust region, corrected to follow a curved valley.

    minimise ‖b − Mv‖² subject to ‖v‖ ≤ Δ:    v(λ) = (MᵀM + λI)⁻¹ Mᵀb

M and b are the Gauss–Newton model's rows. λ is 0, or solves ‖v(λ)‖ = Δ (Moré, 1977); one SVD of M
serves every λ. Δ follows the ratio ρ of the actual to the predicted reduction of f.

Where the residual at z + v misses its linear prediction by e, the step is corrected by
(MᵀM + λI)⁻¹ Mᵀe. That is the idea of geodesic acceleration (Transtrum and Sethna, 2012), with the
trial itself in place of a second derivative.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from kenkf.solver.least_squares.asking import Asking, Point, evaluate
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel, truncated_svd
from kenkf.solver.statistics import unit_columns
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# One sd of the prior.
FIRST_RADIUS = 1.0
# The values of ρ that suffice to take a step, to keep Δ, and to widen it. The last two are the
# usual ones, as in SciPy's least_squares; the first only asks for some reduction.
ENOUGH, FAIR, GOOD = 1e-4, 0.25, 0.75
# A model whose ρ is as close to 1 as this is linear for much further. Heuristic.
EXACT = 1e-3
# Each rejected trial divides Δ by 3, so these span 14 decades. The second bounds a trial's cost.
MOST_TRIALS, MOST_CORRECTIONS = 30, 4
# The residual is large if a full step would remove less than this share of f. Heuristic.
REMOVABLE = 0.9
# After a failure, less than this share of the mean square is not worth another trial: it is a
# thousandth of a standard error from an optimum.
TRIFLE = 1e-6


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


@bundle
class StepPlan:
    step: Array
    predicted_reduction: float
    """Of f, if the model were linear."""
    is_cut: bool
    response: Callable[[Array], Array]
    """The change of step that a change of residual (K,) calls for."""

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.step))


def _graded_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """As `truncated_svd`, but a column that is merely small is not taken for rounding."""
    unit, norms = unit_columns(matrix)
    if norms.max() < 1e4 * norms.min():
        return truncated_svd(matrix)
    left, values, right = truncated_svd(unit)
    # With the longest columns first, the small singular values keep their digits.
    order = np.argsort(-norms, kind="stable")
    basis, triangle = np.linalg.qr((values[:, None] * right * norms)[:, order])
    inner, values, right = np.linalg.svd(triangle, full_matrices=False)
    kept = values > 1e-100 * values.max(initial=0)
    return left @ (basis @ inner[:, kept]), values[kept], right[kept][:, np.argsort(order)]


def solve_within(matrix: Array, target: Array, limits: Array, radius: float) -> StepPlan:
    """Coordinates stop at their limits, and the others adjust. `response` is to the target.

    A pinned coordinate is not released, so where several meet their limits the step may fall short
    of the best one. Exact steps save runs there, but in validation/petab.py they found Fiedler's
    optimum on fewer seeds.
    """
    pinned, free = np.zeros(matrix.shape[1]), np.ones(matrix.shape[1], dtype=bool)
    while True:
        left, values, right = _graded_svd(matrix * free)
        along = (target - matrix @ pinned) @ left
        damping = _damping(values, along, radius)
        inverse = (values / (values**2 + damping))[:, None] * right * free
        step = pinned + along @ inverse
        limit = np.where(step > 0, limits[0], -limits[1])
        shares = np.where(free & (step != 0), np.abs(step / limit), 0)
        if not shares.max() > 1:
            break
        first = (shares > 1) & (shares >= shares.max() / 2)
        pinned[first], free[first] = limit[first], False
    change = matrix @ step
    predicted_reduction = float(change @ (2 * target - change))
    return StepPlan(
        step, predicted_reduction, damping > 0, lambda rows: rows @ left[: len(rows)] @ inverse
    )


def plan_step(fit: GaussNewtonModel, radius: float, curvature: Array | float = 0.0) -> StepPlan:
    """Gauss–Newton's, with `curvature` added to the Hessian's diagonal."""
    return solve_within(*fit.system(curvature), fit.limits, radius)


def initial_radius(fit: GaussNewtonModel) -> float:
    """To begin with. A step whose reduction the noise hides could never earn a wider one."""
    radius, wanted = FIRST_RADIUS, min(100 * fit.objective_noise, fit.newton_decrement**2 / 100)
    while (plan := plan_step(fit, radius)).is_cut and plan.predicted_reduction < wanted:
        radius *= 10
    return radius


def _newton_plan(fit: GaussNewtonModel, radius: float, secant_term: Array) -> StepPlan | None:
    """With what Gauss–Newton leaves out of the Hessian; None if squaring would lose a direction."""
    unit, norms = unit_columns(fit.system()[0])
    values, vectors = np.linalg.eigh(unit.T @ unit + secant_term / np.outer(norms, norms))
    least = 1e-12 * np.abs(values).max()
    if np.count_nonzero(np.abs(values) > least) < fit.rank:
        return None
    roots = np.sqrt(np.abs(values).clip(least))
    inverse = vectors / roots / norms[:, None]
    plan = solve_within((vectors * roots).T * norms, fit.descent @ inverse, fit.limits, radius)
    return StepPlan(
        plan.step * fit.differences.visible,
        plan.predicted_reduction,
        plan.is_cut,
        lambda residual: plan.response(residual @ fit.jacobian @ inverse),
    )


def secant_update(known: Array, fit: GaussNewtonModel, before: GaussNewtonModel) -> Array:
    """The update of Dennis, Gay and Welsch (1981), without their sizing of S.

    For the step s, the change y of half the gradient, and e = y − (AᵀA + ωI + S) s, it is
    S + (eyᵀ + yeᵀ)/yᵀs − (eᵀs) yyᵀ/(yᵀs)². The model's Hessian then takes s to y.
    """
    used = ~(fit.idle | fit.chart.at_bound | before.idle)
    step = before.chart.steps_to(fit.point.z) * used
    change, moved = (before.descent - fit.descent) * used, fit.jacobian @ step
    # Over a long step the change of gradient says more about the valley's course than about S.
    if moved @ moved > fit.mean_square or not (rise := change @ step) > 0:
        return np.zeros_like(known)
    missed = change - (moved @ fit.jacobian + fit.prior_weight * step + known @ step) * used
    half = np.outer(missed - (missed @ step) / (2 * rise) * change, change / rise)
    return np.asarray((known + half + half.T) * np.outer(used, used))


def _attempt(fit: GaussNewtonModel, plan: StepPlan) -> Asking[tuple[Point | None, float]]:
    """The best point found near the plan's, and its actual reduction."""
    step, largest = plan.step, plan.length
    expected = fit.residual - fit.jacobian @ step
    best, actual_reduction = None, -np.inf
    for _ in range(1 + MOST_CORRECTIONS):
        point = yield from evaluate(fit.chart.moved(step))
        if point is None or (reduction := fit.actual_reduction(point)) <= actual_reduction:
            break
        best, actual_reduction = point, reduction
        # What the linear model missed is its curvature along the step: aim off by that much.
        correction = plan.response(fit.deviance.residuals(point.residual) - expected)
        size = float(np.linalg.norm(correction))
        if (
            actual_reduction >= GOOD * plan.predicted_reduction - fit.objective_noise
            or size > GOOD * largest
        ):
            break
        # A miss that no other step makes up for is not worth a run.
        if np.square(fit.jacobian @ correction).sum() < FAIR * (
            plan.predicted_reduction - actual_reduction
        ):
            break
        step, largest = step + correction, size
    return best, actual_reduction


def _plans(fit: GaussNewtonModel, radius: float, secant_term: Array) -> Iterator[StepPlan]:
    """Where Gauss–Newton disappoints, the curvature of large residuals may be why."""
    if secant_term.any() and (plan := _newton_plan(fit, radius, secant_term)):
        yield plan
    yield plan_step(fit, radius)
    if fit.newton_decrement**2 < REMOVABLE * fit.objective and fit.curvature.any():
        yield plan_step(fit, radius, fit.curvature)


def _best_attempt(
    fit: GaussNewtonModel, radius: float, secant_term: Array
) -> Asking[tuple[StepPlan, Point | None, float]]:
    plans = _plans(fit, radius, secant_term)
    plan = next(plans)
    point, actual_reduction = yield from _attempt(fit, plan)
    while actual_reduction < GOOD * plan.predicted_reduction - fit.objective_noise and (
        other := next(plans, None)
    ):
        if other.predicted_reduction > actual_reduction:
            other_point, other_reduction = yield from _attempt(fit, other)
            if other_reduction > max(actual_reduction, FAIR * other.predicted_reduction):
                plan, point, actual_reduction = other, other_point, other_reduction
    return plan, point, actual_reduction


def _along_wall(
    fit: GaussNewtonModel, plan: StepPlan, radius: float
) -> Asking[tuple[Point | None, float]]:
    """After a step on which the model failed: without the coordinates that fail on their own."""
    batch = yield fit.chart.moved(np.vstack([np.diag(plan.step), 0 * plan.step]))
    walls = np.where(batch.alive[:-1], fit.differences.walls, np.sign(plan.step))
    sliding = plan_step(replace(fit, walls=walls), radius)
    if batch.alive.all() or not sliding.predicted_reduction > max(
        fit.objective_noise, plan.predicted_reduction / 100
    ):
        return None, radius
    point, actual_reduction = yield from _attempt(fit, sliding)
    if actual_reduction < FAIR * sliding.predicted_reduction:
        return None, radius
    return point, max(radius, 3 * sliding.length)


def descend(
    fit: GaussNewtonModel, radius: float, secant_term: Array
) -> Asking[tuple[Point | None, float]]:
    """A better point, or None if there is none to be had; and the next radius."""
    failures = 0
    for _ in range(MOST_TRIALS):
        plan, point, actual_reduction = yield from _best_attempt(fit, radius, secant_term)
        failures += point is None
        if point is None and failures == 1 and len(plan.step) > 1:
            slid, wider = yield from _along_wall(fit, plan, radius)
            if slid is not None:
                return slid, wider
        if abs(plan.predicted_reduction) <= fit.objective_noise:
            # The objective cannot judge so small a step, but the Jacobian still can.
            if actual_reduction >= -fit.objective_noise and not plan.is_cut:
                return point, radius
            if actual_reduction <= fit.objective_noise:
                break
        ratio = (
            actual_reduction / abs(plan.predicted_reduction) if plan.predicted_reduction else GOOD
        )
        if ratio >= GOOD:
            return point, max(radius, (30 if abs(ratio - 1) < EXACT else 3) * plan.length)
        radius = radius if ratio >= FAIR else min(radius, plan.length) / 3
        if ratio >= ENOUGH:
            return point, radius
        if plan.predicted_reduction < TRIFLE * fit.mean_square:
            break
    return None, radius
