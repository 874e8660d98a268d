"""Telling that an iteration has diverged, from the misfits or from the members' spread."""

from collections.abc import Sequence

import numpy as np

from kenkf.errors import RunError
from kenkf.solver.statistics import column_statistics
from kenkf.support.arrays import Array

# A misfit this many times the first, for this many iterations, is a blow-up and not an outlier.
DIVERGED_GROWTH, DIVERGED_WINDOW = 1e4, 3


def has_blown_up(misfits: Sequence[float], noise_level: float, window: int) -> bool:
    """Whether the last `window` misfits are all far above the first, and not on their way down."""
    recent = misfits[-window:]
    far_above = min(recent) > DIVERGED_GROWTH * max(misfits[0], noise_level)
    return far_above and recent[-1] >= recent[0]


def has_spread_out(members: Array, first_variance: float) -> bool:
    """Whether an update has thrown the members far beyond the first ensemble."""
    with np.errstate(all="ignore"):
        variance = column_statistics(members)[1].sum()
    return not variance < DIVERGED_GROWTH**2 * first_variance


def divergence(symptom: str) -> RunError:
    return RunError(
        f"The iteration diverged: {symptom}. Take smaller steps (solver.step.safety or .size). "
        "For kinetic, keep solver.guard on, raise solver.M or lower solver.Lambda; enkf is stable "
        "at any step. Lower solver.inflation if it is set.",
        "diverged",
    )
