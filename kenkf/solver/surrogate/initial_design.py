"""The emulator's first evaluations: those of earlier runs, and a Latin hypercube of the prior."""

import math
from collections.abc import Generator
from dataclasses import field

import numpy as np

from kenkf.errors import RunError
from kenkf.problem.prior import Prior
from kenkf.solver.diagnostics import has_collapsed, no_spread
from kenkf.solver.ensemble import Ensemble
from kenkf.solver.hypercube import spread_draws
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.surrogate.archive import Archive, spread_out
from kenkf.solver.surrogate.evaluating import as_batch, evaluate, some_of
from kenkf.solver.surrogate.inputs import input_size
from kenkf.solver.surrogate.training import best_noise
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle

# Reused evaluations add nothing to one within this many of the posterior's sd, per √d; and
# they stand in for a prior draw if they are this many of the prior's sd, per √d, from the others.
# Both are tuned.
TOO_CLOSE, WELL_APART = 0.25, 0.15
# More residuals are projected at random to this many, which keeps a distance to 1/√64, or 12%.
PROJECTED = 32
# The further rounds of draws where too few have worked. Our choice.
MOST_TOP_UPS = 100


@bundle
class Earlier:
    """Evaluations of other runs."""

    members: Array
    """In this run's latent coordinates."""
    outputs: Array
    """(n, rows); NaN where the model failed."""
    reused: int | None = field(default=None, kw_only=True)
    """How many are of other runs, if this one has made the rest."""


def usual_batch(d: int) -> int:
    """The runs of a round. Tuned."""
    return 4 + round(2.3 * d)


def initial_size(d: int, batch: int, given: int = 0) -> int:
    """In whole rounds. Earlier evaluations are topped up only if they fall far short."""
    wanted = 2 * usual_batch(d) - given
    return 0 if given >= usual_batch(d) else batch * math.ceil(wanted / batch)


def _taken_over(earlier: Earlier, context: Context) -> Archive:
    problem, observations = context.problem, context.problem.observations
    z = problem.prior.whiten(earlier.members)
    archive = Archive.answered(z, as_batch(earlier.outputs, observations))
    if not archive.alive.any():
        return archive
    likelihood = problem.likelihood
    noise = best_noise(archive, np.zeros(likelihood.size), likelihood)
    white = likelihood.whiten(archive.residuals, noise)
    if observations.size > PROJECTED:
        generator = context.randomness.generator("sketch")
        white = (
            white @ generator.standard_normal((observations.size, PROJECTED)) / math.sqrt(PROJECTED)
        )
    order = archive.useful[np.argsort(archive.energies(likelihood, noise), kind="stable")]
    return archive.thinned(np.hstack([z, white]), TOO_CLOSE * math.sqrt(z.shape[1]), order)


def initial_archive(
    earlier: Earlier, batch: int, context: Context
) -> Generator[Request, Batch, tuple[Archive, Array]]:
    """Also returns the draws that are still running: under overlap, half of them will do."""
    prior, archive = context.problem.prior, _taken_over(earlier, context)
    d = input_size(prior)
    given = len(archive.z)
    apart = spread_out(archive.z, WELL_APART * math.sqrt(d), archive.useful)
    generator, count = (
        context.randomness.generator("first draws"),
        initial_size(d, batch, len(apart)),
    )
    out = archive.z[:0]
    for _ in range(MOST_TOP_UPS + 1):
        if not count:
            break
        out = _first_draws(prior, count, generator)
        enough = max(2 * d + 4, len(archive.useful) + count // 2)
        while len(out) and not (context.workers and len(archive.useful) >= enough):
            if context.workers:
                rows, runs = yield from some_of(out, context)
            else:
                rows, runs = np.arange(batch), (yield from evaluate(out[:batch], context))
            archive, out = archive.joined(runs), np.delete(out, rows, axis=0)
        alive = np.append(archive.alive[given:], np.ones(len(out), bool))
        require_survivors(alive, context.max_failures, bool(len(apart)))
        count = batch if len(archive.useful) < 2 * d + 4 else 0
    if count and len(archive.useful) < d + 2:
        worked = f"Only {len(archive.useful)} of {len(archive.z)} draws from the prior worked"
        raise RunError(f"{worked}, which is too few to learn from.", "too_many_failures")
    rows = archive.useful
    require_spread(archive.z[rows], archive.residuals[rows], archive.misfits[rows], context)
    return archive, out


def _first_draws(prior: Prior, count: int, generator: np.random.Generator) -> Array:
    z = spread_draws(count, prior.rank, generator, margin=0.01)
    if (outside := ~prior.allows(prior.colour(z))).any():
        z[outside] = prior.standard_draws(int(outside.sum()), generator)
    return z


def require_spread(z: Array, residuals: Array, misfits: Array, context: Context) -> None:
    if has_collapsed(Ensemble(z, residuals, misfits), context.problem.observations):
        raise no_spread()


def require_survivors(alive: Mask, max_failures: float, works: bool) -> None:
    failed = int(np.count_nonzero(~alive))
    allowed = min(int(max_failures * len(alive) * (1 + 1e-12)), len(alive) - (1 if works else 2))
    if failed > allowed:
        raise RunError(
            f"{failed} of {len(alive)} draws from the prior failed, and at most {allowed} may "
            "(execution.max_failures; two must survive).",
            "too_many_failures",
        )
