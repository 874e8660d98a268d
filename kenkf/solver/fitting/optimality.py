"""When a least-squares search is over, and whether it is then at an optimum."""

import math
from enum import IntEnum

import numpy as np

from kenkf.arrays import Mask
from kenkf.solver.fitting.differences import output_size
from kenkf.solver.fitting.linear_fit import LinearFit
from kenkf.solver.protocol import Outcome

# The search ends when a full step would remove less than this share of the residual's length.
TOLERANCE = 1e-9
# Where no step helps any more, this many standard errors from the optimum are near enough.
NEAR_ENOUGH = 0.1
# With more relative noise than this, a model may hide a direction that the data do fix.
COARSE = 1e-9


class Status(IntEnum):
    SEARCHING = 0
    OPTIMUM = 1
    STALLED = 2
    PLATEAU = 3
    IMPRECISE = 4


OUTCOMES = {
    Status.OPTIMUM: Outcome("optimum", True, "The fit is at a local optimum."),
    Status.STALLED: Outcome(
        "stalled",
        False,
        "No step lowers the misfit, but the slopes do not confirm an optimum. The model may fail, "
        "jump or be noisy here, or two parameters act alike. Try another start, or use smc.",
    ),
    Status.PLATEAU: Outcome(
        "plateau",
        False,
        "The fit went to where some parameters no longer have an effect of their own, so this may "
        "be no optimum. Centre the prior nearer the answer, bound it, or set solver.regularize.",
    ),
    Status.IMPRECISE: Outcome(
        "imprecise",
        False,
        "The model's outputs have too few good digits to tell some parameters apart, so this may "
        "be no optimum. Make it print or compute more digits, or fix some parameters.",
    ),
}


def has_arrived(fit: LinearFit, before: LinearFit) -> bool:
    if fit.gap <= TOLERANCE * math.sqrt(fit.objective(fit.point)) + fit.differences.noise:
        return True
    gained = fit.objective(before.point) - fit.objective(fit.point)
    return gained <= fit.blur and fit.gap > 0.9 * before.gap


def verdict(fit: LinearFit, highest_rank: float, matters: Mask) -> Status:
    """`matters` marks the idle coordinates that have an effect elsewhere."""
    objective, freedoms = fit.objective(fit.point), max(len(fit.slopes) - fit.rank, 1)
    # A perfect fit, as far as the model's noise lets one tell.
    if fit.rank and objective <= 10 * fit.blur:
        return Status.OPTIMUM
    scatter = objective / freedoms
    if (fit.differences.sides == 0).any() or fit.gap**2 > np.clip(
        10 * fit.blur, NEAR_ENOUGH**2 * scatter, scatter
    ):
        return Status.STALLED
    held = fit.idle & fit.at_bound
    lost = fit.rank + held.sum() < max(highest_rank, 1) or (matters & ~fit.at_bound).any()
    if lost and not fit.weight:
        return Status.PLATEAU
    is_coarse = fit.differences.noise > COARSE * output_size(fit.point, fit.problem)
    is_short = fit.rank < min(len(fit.slopes), int(np.count_nonzero(~fit.idle)))
    return Status.IMPRECISE if is_coarse and is_short and not fit.weight else Status.OPTIMUM
