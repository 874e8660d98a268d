"""The stored ensemble: the latest tests, which the model has run, and then other samples."""

import math
from collections.abc import Mapping

import numpy as np

from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.solver.protocol import Batch, State
from kenkf.solver.regression.validation import ValidationScore, ValidationSet
from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.evaluating import row_by_row
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.solver.surrogate.progress import Answer
from kenkf.support.arrays import Array

# Tests were drawn from slightly earlier surrogates, and all in one mirror image. As this share of
# the ensemble, they move the share of one of two images by 0.025, and so a mean by 0.05 sd.
LARGEST_SHARE = 0.05
# A test whose log-likelihood erred by more was no sample of the posterior. Our choice.
LARGEST_ERROR = 1.0
# The state holds residuals for as many samples as make this many numbers, but at least these.
# That keeps them to 2 MB in a checkpoint.
STATE_NUMBERS, STATE_MEMBERS = 1 << 18, 50


def run_samples(
    archive: Archive, validation: ValidationSet, score: ValidationScore, J: int
) -> Array:
    """The tests that the surrogate has passed, latest first."""
    rows = np.flatnonzero(validation.is_test)[::-1][: int(score.tests * score.passed)]
    were_run = {z.tobytes() for z in archive.z[archive.alive]}
    z = validation.z[rows[np.abs(validation.errors[rows]) <= LARGEST_ERROR]]
    z = z[[row for row, point in enumerate(z) if point.tobytes() in were_run]]
    return np.asarray(z[: int(LARGEST_SHARE * J)])


def latent_members(answer: Answer, prior: Prior) -> Array:
    """Those that were run are the same to the last bit as they were then."""
    z, count = answer.samples[:, : prior.rank], int(answer.members_run)
    return np.vstack([row_by_row(z[:count], prior), prior.colour(z[count:])])


def first_members(
    answer: Answer, surrogate: Surrogate, problem: Problem, carry: Mapping[str, Array]
) -> State:
    """The state, whose members are the first samples, with the surrogate's residuals."""
    prior, observations = problem.prior, problem.observations
    count = max(STATE_MEMBERS, STATE_NUMBERS // observations.output_size)
    z = surrogate.symmetry.folded(answer.samples[:count, : prior.rank])
    residuals = surrogate.residuals(z)
    unfitted = surrogate.unfitted(z) if len(observations.unfitted_index) else None
    batch = Batch(residuals, squared_norms(residuals), None, unfitted)
    return State(latent_members(answer, prior)[:count], batch, math.nan, carry)
