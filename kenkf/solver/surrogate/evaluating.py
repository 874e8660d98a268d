"""How the emulator asks for model runs, and takes in their outputs."""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from kenkf.problem.observations import Observations
from kenkf.problem.prior import Prior
from kenkf.solver.failures import screen
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.surrogate.archive import Archive
from kenkf.support.arrays import Array, Indices


def trial(members: Array) -> Request:
    """No run is lost by failing, since it shows where the model fails."""
    return Request(members, trial=True, may_all_fail=True)


def row_by_row(z: Array, prior: Prior) -> Array:
    """Latent members, each the same to the last bit in whatever company it comes."""
    return np.vstack([prior.colour(row[None]) for row in z]) if len(z) else prior.colour(z)


def evaluate(z: Array, context: Context) -> Generator[Request, Batch, Archive]:
    return Archive.answered(z, (yield trial(row_by_row(z, context.problem.prior))))


def some_of(z: Array, context: Context) -> Generator[Request, Batch, tuple[Indices, Archive]]:
    """Under overlap: the rows of the first runs to end, and those runs. The others go on."""
    batch = yield replace(trial(row_by_row(z, context.problem.prior)), is_partial=True)
    assert batch.rows is not None
    return batch.rows, Archive.answered(z[batch.rows], batch)


def as_batch(outputs: Array, observations: Observations) -> Batch:
    """Stored outputs, as the engine would answer with them."""
    batch = screen(observations.select(outputs), {}, observations, overwrite=False).batch
    return replace(batch, unfitted=outputs[:, observations.unfitted_index])
