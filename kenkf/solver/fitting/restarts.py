"""Other points to go on from, where the slopes at this one say nothing."""

import numpy as np

from kenkf.arrays import Mask
from kenkf.solver.diagnostics import has_collapsed, no_spread
from kenkf.solver.failures import HOPELESS_TRIALS
from kenkf.solver.fitting.differences import VISIBLE, Asking, Point, evaluate
from kenkf.solver.fitting.linear_fit import LinearFit
from kenkf.solver.protocol import Context, State

WAY_BACK = np.array([0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05, 0.0])
ACROSS = (-3, -1, 1, 3)


def best_draw(context: Context) -> Asking[Point]:
    """From the prior. If every draw fails, the engine ends the run with the model's error."""
    problem, generator = context.problem, context.randomness.generator("start")
    z = generator.standard_normal((HOPELESS_TRIALS, problem.prior.rank))
    batch = yield from evaluate(z, problem)
    living = State(z, batch).living
    if len(living.members) > 1 and has_collapsed(living, problem.observations):
        raise no_spread()
    best = int(np.argmin(batch.misfits))
    return Point.of(z[best], batch, best)


def off_the_plateau(fit: LinearFit) -> Asking[tuple[Point | None, Mask]]:
    """Move each idle coordinate back to the prior's centre and past it.

    Returns a better point, if there is one, and the coordinates that had an effect somewhere.
    """
    best, z = fit.point, fit.point.z
    matters = np.zeros(len(z), dtype=bool)
    for index in np.flatnonzero(fit.idle | fit.at_bound):
        trials = np.tile(z, (len(WAY_BACK) + len(ACROSS), 1))
        trials[:, index] = [*z[index] * WAY_BACK, *ACROSS]
        batch = yield from evaluate(trials, fit.problem)
        changes = np.linalg.norm(batch.residuals[batch.alive] - fit.point.residual, axis=1)
        matters[index] = (changes > VISIBLE * fit.differences.noise).any()
        points = [Point.of(trials[row], batch, row) for row in np.flatnonzero(batch.alive).tolist()]
        best = min([best, *points], key=fit.objective)
    is_better = fit.objective(best) < fit.objective(fit.point) - 4 * fit.blur
    return best if is_better else None, matters
