"""Runs that are made again, to find out whether the model is still the same."""

import math
from collections.abc import Generator, Iterable

import numpy as np

from kenkf.errors import InputError, RunError
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.surrogate.evaluating import trial
from kenkf.support.arrays import Array

# A model that fails half its runs by chance passes 98 times in 100.
RETRIES = 6


def require_working(worked: Iterable[Array]) -> Generator[Request, Batch, int]:
    """After a round in which all failed: is it the place, or has the model broken?

    Each of `worked` is one latent member, (1, d). Returns the runs that it took.
    """
    for count, member in enumerate(worked, 1):
        if (yield trial(member)).alive[0]:
            return count
    message = "A whole round failed, and the model now also fails where it worked before."
    raise RunError(message, "too_many_failures")


def require_same_model(
    member: Array, before: Array, again: Array, noise: Array, context: Context
) -> Generator[Request, Batch, int]:
    """A reused member has been run `again`, since files cannot show all that a model depends on.

    Where its residuals differ, a third run tells a changed model from one that scatters. Returns
    the runs that it took.
    """

    def gap(other: Array) -> float:
        return float(np.linalg.norm(context.problem.likelihood.whiten(again - other, noise)))

    if (changed := gap(before)) <= 1:
        return 0
    third = yield trial(member)
    if third.alive[0] and changed > 5 * gap(third.residuals[0]):
        raise InputError(
            "the model is not the one of those runs: at their best parameters its outputs now "
            f"differ by {changed / math.sqrt(len(again)):.3g} times the noise. Leave out `reuse`",
            "solver.reuse",
        )
    return 1
