"""How many runs a round has, and which."""

import math

import numpy as np

from kenkf.solver.subspace.correction import corrected
from kenkf.solver.subspace.runs import Origin, Planned, Runs
from kenkf.solver.subspace.sampling import Samples, chain_count
from kenkf.support.arrays import Array

# The runs between two fits, by the runs made so far. On the aquifers, rounds of 25 did no better
# than 50. Later ones are longer, since a fit's cost grows and each run adds less.
SIZES = ((2000, 200), (600, 100), (0, 40))
# The share of a round that corrects earlier samples, once so many runs are known.
CORRECTED, CORRECTED_FROM = 0.2, 120
# The share of the other runs that may go to samples where the surrogate's variance is so many times
# its median. On the diffusion problem that cut the largest error by a quarter.
EXPLORING, WORTH_EXPLORING = 0.4, 1.5


def round_size(runs: int, batch: int) -> int:
    """In whole batches. It ignores the budget, so that resuming with more changes nothing."""
    return batch * math.ceil(next(size for start, size in SIZES if runs >= start) / batch)


def _doubtful(samples: Samples, chains: int, taken: int, most: int) -> Array:
    """Of the chains' last draws, but for the last `taken`: those that the surrogate doubts most."""
    rows = np.arange(len(samples.z) - chains, len(samples.z) - taken)
    rows = rows[np.argsort(-samples.doubts[rows], kind="stable")][:most]
    return np.asarray(samples.z[rows[samples.doubts[rows] > WORTH_EXPLORING]])


def fitting_points(
    runs: Runs, count: int, samples: Samples, last: tuple[Runs, Array] | None
) -> tuple[Array, Array]:
    """Up to `count` points that should fit, with their labels. `last` is as for `next_round`."""
    if last is None:
        return samples.z[:count], runs.labels.max() + 1 + np.arange(count)
    rows = np.flatnonzero(last[0].alive)[:count]
    chosen = last[0].take(rows)
    return corrected(chosen, last[1][rows], samples.target), chosen.labels


def next_round(
    runs: Runs, batch: int, samples: Samples, last: tuple[Runs, Array] | None
) -> Planned:
    """`last` has the latest round's samples and their aims, if they need correcting."""
    size, surrogate = round_size(len(runs), batch), samples.target.surrogate
    moved, labels = samples.z[:0], np.zeros(0)
    if last is not None and len(runs) >= CORRECTED_FROM:
        moved, labels = fitting_points(runs, round(CORRECTED * size), samples, last)
    new, chains = size - len(moved), chain_count(samples.z.shape[1])
    doubtful = _doubtful(samples, chains, new, 0 if surrogate.is_wild else int(EXPLORING * new))
    fresh = slice(len(doubtful) - new, None)
    parts = {Origin.SAMPLE: samples.z[fresh], Origin.EXPLORING: doubtful, Origin.CORRECTED: moved}
    return Planned(
        np.vstack(list(parts.values())),
        np.concatenate([runs.labels.max() + 1 + np.arange(new), labels]),
        np.repeat(list(parts), [len(z) for z in parts.values()]).astype(float),
        surrogate.residuals(samples.predicted[fresh]),
        surrogate.forecasts.predict(samples.z[fresh] - surrogate.origin, samples.predicted[fresh]),
        surrogate.residuals(samples.components[fresh]),
    )
