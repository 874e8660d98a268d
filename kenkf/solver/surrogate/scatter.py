"""The size of the model's own scatter, in the terms of `noise.std`.

Replicates seldom straddle a step of rounded outputs, and the surrogate learns a part of the steps,
so both understate them. But such outputs lie on a lattice. Its step q can be read off the runs, and
the error of rounding to it has the standard deviation q/√12.
"""

import math

import numpy as np

from kenkf.problem.observations import Observations, Problem
from kenkf.problem.priors.integer import Integer
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.facts import ModelScatter
from kenkf.support.arrays import Array

# As a share of the noise: the least nugget, or rounding, that is reported as a scatter. Tuned.
VISIBLE_SCATTER = 0.03
# The rest are our choices. A lattice is sought in so many rows and runs, to bound the cost, and
# among so many values next to the best run's.
MOST_ROWS, MOST_RUNS, NEIGHBOURS = 64, 200, 8
# Values count as equal within this share of their size, and as on a lattice within this of a step.
EQUAL, ON_LATTICE = 1e-10, 1e-3
# A measured variance of over this many times the rounding's has another cause.
BEYOND_ROUNDING = 2.0
PROBES = 16


def _whitened(sizes: Array, observations: Observations) -> Array:
    """(PROBES, K): changes of these sizes that are independent from row to row, times W."""
    changes: Array = sizes * np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, len(sizes)))
    observations.noise.whiten(changes)
    return changes


def measured_scatter(
    variance: float, noise: Array, observations: Observations
) -> ModelScatter | None:
    """From its variance, summed over the whitened outputs."""
    if math.isnan(variance):
        return None
    sizes, ratio = observations.noise.std, math.sqrt(variance / observations.size)
    # Whitening for a correlated noise magnifies a scatter that is not correlated.
    magnified = np.mean(_whitened(sizes, observations) ** 2)
    square = np.mean(sizes**2) * observations.likelihood.mean_square(noise) / magnified
    return ModelScatter(ratio, ratio * math.sqrt(square))


def lattice_step(values: Array, size: float) -> float:
    """Of one output's values next to the first; 0 if they show none. `size` is that of the numbers
    from which they were computed."""
    ordered = np.sort(values)
    distinct = ordered[np.diff(ordered, prepend=-np.inf) > EQUAL * (size + np.abs(ordered))]
    near = np.sort(distinct[np.argsort(np.abs(distinct - values[0]))[:NEIGHBOURS]])
    if len(gaps := np.diff(near)) < 3 or len(distinct) == len(values):
        return 0.0
    multiples = gaps / gaps.min()
    if not np.abs(multiples - multiples.round()).max() < ON_LATTICE:
        return 0.0
    # With so many significant digits, the step is finer below the first value's power of ten.
    power = 10 ** np.floor(np.log10(abs(values[0])) + ON_LATTICE)
    own = gaps[np.abs(near[1:] + near[:-1]) > 2 * power]
    return float((own if len(own) else gaps).min())


def _rounding(archive: Archive, noise: Array, problem: Problem) -> ModelScatter | None:
    """None with an integer parameter, whose steps are meant."""
    if any(isinstance(block, Integer) for block in problem.prior.blocks.values()):
        return None
    observations, alive = problem.observations, np.flatnonzero(archive.alive)
    runs = alive[np.argsort(archive.misfits[alive], kind="stable")[:MOST_RUNS]]
    with np.errstate(all="ignore"):
        outputs = observations.predictions(archive.residuals[runs])
        stride, values = -(-observations.size // MOST_ROWS), np.abs(observations.values)
        sampled = zip(outputs.T[::stride], values[::stride], strict=True)
        steps = np.repeat([lattice_step(*row) for row in sampled], stride)[: observations.size]
        if not steps.any():
            return None
        stepped = observations.transformed(outputs[0] + steps)
        sizes = np.nan_to_num(stepped - observations.transformed(outputs[0])) / math.sqrt(12)
    white = observations.likelihood.whiten(_whitened(sizes, observations), noise)
    ratio, std = math.sqrt(np.mean(white**2)), math.sqrt(np.mean(sizes**2))
    return ModelScatter(ratio, std, step=float(steps.max())) if ratio > VISIBLE_SCATTER else None


def model_scatter(
    variance: float, archive: Archive, noise: Array, problem: Problem
) -> ModelScatter | None:
    """That of rounding, unless the `variance` that the tests have shown is well above it."""
    measured = measured_scatter(variance, noise, problem.observations)
    rounding = _rounding(archive, noise, problem)
    if rounding is None or (measured and measured.ratio**2 > BEYOND_ROUNDING * rounding.ratio**2):
        return measured
    return rounding
