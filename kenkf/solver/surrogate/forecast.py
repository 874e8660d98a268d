"""Every row's output over the posterior, from the surrogate."""

import numpy as np

from kenkf.problem.observations import Observations
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.support.arrays import Array
from kenkf.support.tiles import split, sum_tiles

# Where the rows are many, fewer samples are used, to bound the work. The fewest still give a mean
# to 1/√400 = 0.05 sd.
MOST_NUMBERS, FEWEST_SAMPLES = 1 << 22, 400
# Each thread holds about four copies of a tile, so with many rows a tile has few samples. With
# fewer than these, the time would go to reading the surrogate's basis once for each tile.
TILE_SAMPLES = 8


def forecast(surrogate: Surrogate, z: Array, observations: Observations) -> Array:
    """(2, rows): the mean and the standard deviation."""
    z = z[: max(FEWEST_SAMPLES, MOST_NUMBERS // observations.output_size)]

    def outputs(rows: slice) -> Array:
        fitted = observations.predictions(surrogate.residuals(z[rows]))
        return np.hstack([fitted, surrogate.unfitted(z[rows])])

    def sums(rows: slice) -> Array:
        deviations = outputs(rows) - first
        return np.array([deviations.sum(axis=0), np.square(deviations).sum(axis=0)])

    first = outputs(slice(1))[0]
    mean, square = sum_tiles(sums, split(len(z), len(first), TILE_SAMPLES)) / len(z)
    both = np.empty((2, observations.output_size))
    order = np.concatenate([observations.index, observations.unfitted_index])
    both[:, order] = first + mean, np.sqrt(np.maximum(square - mean * mean, 0))
    return both
