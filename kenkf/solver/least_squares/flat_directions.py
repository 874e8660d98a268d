"""What lies along a direction in which A is zero: a plateau, a jump, a saddle or a trough.

A coordinate without effect is scanned along its line. Along a null direction p of A, the objective
is f + c t² + …, and a second difference of the outputs gives c = −Rᵀ(Y₊ + Y₋ − 2Y)/t². A trough has
c > 0, a saddle c < 0 and a ridge of equal fits c = 0. The procedure is ours.

These only look. A better point that they come upon is kept by the caller's `Incumbent`.
"""

from enum import IntEnum

import numpy as np

from kenkf.solver.least_squares.asking import Asking, together, uneven
from kenkf.solver.least_squares.differences import VISIBLE
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel, truncated_svd
from kenkf.solver.least_squares.optimality import is_near
from kenkf.solver.protocol import Batch
from kenkf.support.arrays import Array

# Where a coordinate is scanned: at these shares of its value, and at these values. Heuristic.
WAY_BACK = np.array([0.9, 0.75, 0.6, 0.45, 0.3, 0.15, 0.05, 0.0])
ACROSS = np.array([-3, -1, 1, 3])
# Each zoom divides the intervals at both ends of the best stretch so many times, which locates a
# jump to 5⁻⁸ of the scan's spacing in 64 evaluations. Set to find a narrow stretch beside a jump.
MOST_ZOOMS, DIVISIONS = 8, 5
# A jump below this share of the residuals' scatter is no fault of the model. An integrator with a
# tolerance of 1e-8 made some of 2e-5 on Rahman's model in validation/petab.py. Heuristic.
LEAST_JUMP = 1e-3
# It bounds the cost, of 4 evaluations for each.
MOST_DIRECTIONS = 4
# A parameter is weakly fixed if one sd of its prior adds less to χ² than two standard errors do.
WEAKLY_FIXED = 4
# The values of t. Heuristic.
REACHES = np.array([0.03, 0.3])


class Idle(IntEnum):
    """Why a coordinate has no slope."""

    NO = 0
    """It has one, or has no effect anywhere."""
    FADED = 1
    """It has an effect further off, on one side."""
    TROUGH = 2
    """It is where all the outputs turn, or between jumps that are too small to matter."""
    JUMPS = 3


def _changes(fit: GaussNewtonModel, batch: Batch) -> Array:
    """Of the weighted outputs, from the point to each member."""
    return fit.deviance.changes(fit.point, fit.point.residual - batch.residuals)


def _scan(fit: GaussNewtonModel, index: int, zooms: int = MOST_ZOOMS) -> Asking[Idle]:
    """Along one coordinate, back to the prior's centre and past it, then closer to the best."""
    here, least = fit.point.z[index], VISIBLE * fit.differences.noise
    # Only jumps are closed in on; a slope would lead there faster.
    rise = np.linalg.norm(fit.differences.weighted[0][index])
    is_flat = not fit.chart.at_bound[index] and not 0 < rise <= least
    seen, outputs = {here: fit.objective}, {here: fit.point.residual}
    beyond = [] if fit.chart.at_bound[index] else [here + np.copysign(0.3, here)]
    places = np.concatenate([here * WAY_BACK, ACROSS, beyond])
    for _ in range(1 + zooms):
        places = np.setdiff1d(places, list(seen))
        trials = np.tile(fit.point.z, (len(places), 1))
        trials[:, index] = places
        batch = yield trials
        worked = places[batch.alive]
        seen |= zip(worked, fit.objectives(trials, batch.residuals)[batch.alive], strict=True)
        outputs |= zip(worked, batch.residuals[batch.alive], strict=True)
        line = np.array(sorted(seen))
        values = np.array([seen[place] for place in line])
        best = np.flatnonzero(values <= values.min() + fit.objective_noise)
        if not is_flat or best[0] == 0 or best[-1] == len(line) - 1:
            break
        ends = [(line[best[0] - 1], line[best[0]]), (line[best[-1]], line[best[-1] + 1])]
        # Where only one output has jumped, no narrow stretch can hide in between.
        ends = [(a, b) for a, b in ends if np.count_nonzero(outputs[a] != outputs[b]) > 1]
        if not ends:
            break
        places = np.concatenate([np.linspace(a, b, DIVISIONS + 1)[1:-1] for a, b in ends])
    changes = {at: fit.deviance.changes(fit.point, outputs[at] - outputs[here]) for at in line}
    felt = np.array([place for place in line if np.linalg.norm(changes[place]) > least])
    if not ((felt < here).any() and (felt > here).any()):
        return Idle.FADED if len(felt) else Idle.NO
    # At the bottom of a smooth trough the outputs move the same way on both sides.
    down, up = changes[felt[felt < here][-1]], changes[felt[felt > here][0]]
    sizes = np.linalg.norm([up, down], axis=1)
    is_abrupt = sizes.min() > VISIBLE * least and up @ down < 0.9 * sizes.prod()
    is_large = sizes.max() > LEAST_JUMP * fit.mean_square**0.5
    return Idle.JUMPS if is_abrupt and is_large else Idle.TROUGH


def along_idle(fit: GaussNewtonModel) -> Asking[Array]:
    """Why each coordinate is `Idle`, (r,)."""
    chosen = np.flatnonzero(fit.idle | fit.chart.at_bound).tolist()
    found = np.zeros(len(fit.idle))
    if chosen:
        found[chosen] = yield from together([_scan(fit, index) for index in chosen])
    return found


def along_weak(fit: GaussNewtonModel) -> Asking[None]:
    """Along the coordinates that the data fix less well here than the prior does."""
    weak = fit.chart.at_bound | (
        np.square(fit.jacobian).sum(axis=0) < WEAKLY_FIXED * fit.mean_square
    )
    yield from together([_scan(fit, index, 0) for index in np.flatnonzero(weak).tolist()])


def _stiffness(fit: GaussNewtonModel, direction: Array, reaches: Array) -> Asking[float]:
    """What the model's curvature adds to the objective over a unit step; 0 unless that is clear."""
    room = 0.5 * (fit.chart.room.min(axis=0) / np.abs(direction)).min()
    reaches = reaches * min(1, room / reaches.max())
    steps = np.outer(reaches, direction)
    z = fit.chart.moved(np.vstack([steps, -steps]))
    batch = yield z
    # A misfit that only levels off curves upwards too.
    furthest = fit.objectives(z, batch.residuals).reshape(2, -1)[:, -1]
    if not (furthest > fit.objective + fit.objective_noise).all():
        return 0.0
    up, down = np.split(_changes(fit, batch), 2)
    rises = -(up + down) @ fit.residual
    clear = np.logical_and(*np.split(batch.alive, 2)) & (np.abs(rises) > 4 * fit.objective_noise)
    # Far less than the curvature could add is what a curved ridge of equally good points leaves.
    clear &= np.abs(rises) > 1e-3 * np.linalg.norm(up + down, axis=1) * fit.objective**0.5
    return max(float((rises / reaches**2)[clear][0]), 0) if clear.any() else 0.0


def along_open(fit: GaussNewtonModel) -> Asking[int]:
    """The directions that A leaves open: a saddle falls along one, and a trough rises.

    Returns how many of them rise.
    """
    _, projector, scales = fit.covariance
    open_part = projector * np.outer(~fit.idle, ~fit.idle)
    if not (count := min(round(np.trace(open_part)), MOST_DIRECTIONS)):
        return 0
    mixtures = np.sin(np.outer(uneven(len(scales)), 1 + np.arange(len(scales))[:count]) * 7)
    directions = truncated_svd(open_part @ mixtures / scales[:, None])[0].T
    rises = yield from together([_stiffness(fit, direction, REACHES) for direction in directions])
    return int(np.count_nonzero(rises))


def true_decrement(fit: GaussNewtonModel) -> Asking[float]:
    """The Newton decrement, allowing for the real curvature along the Gauss–Newton steps.

    Where parameters act alike at an optimum, A predicts much for a very long step.
    """
    rows = np.empty((0, len(fit.point.z)))
    step, decrement = fit.full_step()
    for _ in range(MOST_DIRECTIONS):
        if is_near(fit, decrement):
            break
        direction = step / np.linalg.norm(step)
        if not (stiffness := (yield from _stiffness(fit, direction, REACHES / 10))):
            break
        rows = np.vstack([rows, stiffness**0.5 * direction])
        step, decrement = fit.full_step(rows)
    return decrement
