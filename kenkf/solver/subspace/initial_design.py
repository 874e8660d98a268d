"""The first evaluations: those of earlier runs, or else a Latin hypercube of the prior."""

from collections.abc import Generator

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.inverse import FURTHEST
from kenkf.solver.hypercube import spread_draws
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.statistics import squared_norms
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.solver.subspace.runs import Origin, Runs
from kenkf.solver.surrogate.evaluating import as_batch, trial
from kenkf.solver.surrogate.initial_design import Earlier, require_spread, require_survivors
from kenkf.solver.surrogate.reruns import require_same_model
from kenkf.support.arrays import Array

# Of the reused runs, spread evenly over them; half of what the surrogate can learn from.
MOST_REUSED = 1000
# Earlier runs stand in for the prior's draws if so many of them are distinct: further apart than
# this many of the prior's sd. Finite differences are not.
FEWEST_REUSED, APART = 30, 1.0
# For each draw that is wanted: ten times what the rarest conditions that a config may have need.
MOST_TRIES = 10_000


def evaluate(members: Array, batch: int) -> Generator[Request, Batch, Batch]:
    """In rounds of `batch`."""
    parts = []
    for first in range(0, len(members), batch):
        parts.append((yield trial(members[first : first + batch])))
    unfitted = [part.unfitted for part in parts if part.unfitted is not None]
    return Batch(
        np.vstack([part.residuals for part in parts]),
        np.concatenate([part.misfits for part in parts]),
        unfitted=np.vstack(unfitted) if unfitted else None,
    )


def prior_draws(count: int, coordinates: Coordinates, generator: np.random.Generator) -> Array:
    """Within the constraints."""
    z = spread_draws(count, coordinates.size, generator, margin=0.01)
    z = z[coordinates.allows(z)]
    for _ in range(MOST_TRIES):
        if len(z) >= count:
            return z[:count]
        more = generator.standard_normal((count, coordinates.size))
        z = np.vstack([z, more[coordinates.allows(more)]])
    raise InputError(
        f"only {len(z)} of {MOST_TRIES * count:,} draws from the prior meet these conditions. "
        "Centre or narrow the priors on where they hold",
        "require",
    )


def _taken_over(earlier: Earlier, coordinates: Coordinates, context: Context) -> tuple[Runs, Array]:
    """With the best one's latent member."""
    observations, z = context.problem.observations, coordinates.of_latent(earlier.members)
    rows = np.flatnonzero((np.abs(z) <= FURTHEST).all(axis=1))
    if not len(rows):
        raise InputError("those runs have no evaluations within this prior", "solver.reuse")
    rows = rows[:: -(-len(rows) // MOST_REUSED)]
    batch = as_batch(earlier.outputs[rows], observations)
    runs = Runs.answered(
        z[rows], batch, np.full(len(rows), -1.0), np.full(len(rows), Origin.REUSED)
    )
    return runs, earlier.members[rows[[np.argmin(batch.misfits)]]]


def _are_enough(z: Array) -> bool:
    for _ in range(FEWEST_REUSED):
        if not len(z):
            return False
        z = z[squared_norms(z - z[0]) > APART**2]
    return True


def initial_runs(
    earlier: Earlier | None, count: int, batch: int, coordinates: Coordinates, context: Context
) -> Generator[Request, Batch, tuple[Runs, int, Array]]:
    """Also returns the runs spent, and the change in R of one that was made twice."""
    reused, spent, likelihood = None, 0, context.problem.likelihood
    if earlier is not None:
        reused, best = _taken_over(earlier, coordinates, context)
    if reused is not None and reused.alive.any():
        again, before = (yield trial(best)), reused.residuals[np.argmin(reused.misfits)]
        change, spent = (again.residuals[0] - before) * again.alive[0], 1
        if change.any():
            noise = likelihood.best(before)
            spent += yield from require_same_model(best, before, before + change, noise, context)
        if _are_enough(reused.z[reused.alive]):
            return reused, spent, change

    # The last run repeats the first, which shows whether the model's outputs scatter.
    labels = np.append(np.arange(count - 1), 0).astype(float)
    z = prior_draws(count - 1, coordinates, context.randomness.generator("first draws"))
    members = coordinates.members(z[labels.astype(int)], labels, context)
    answer = yield from evaluate(members, batch)
    require_survivors(answer.alive, context.max_failures, works=False)
    change = (answer.residuals[-1] - answer.residuals[0]) * answer.alive[[0, -1]].all()
    runs = Runs.answered(z, answer.take(np.arange(count - 1)), labels[:-1], np.zeros(count - 1))
    living = runs.take(runs.alive)
    require_spread(living.z, living.residuals, living.misfits, context)
    return runs if reused is None else reused.joined(runs), spent + count, change
