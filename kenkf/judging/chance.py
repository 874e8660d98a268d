"""How large a statistic may be by chance alone."""

import math

import numpy as np
from numpy.typing import ArrayLike

from kenkf.arrays import Array

# Each check's chance of a false alarm. There are about ten, so one sound run in fifty has one.
CHANCE = 0.002


def normal_limit(chance: float) -> float:
    """What a standard normal variable exceeds with this chance."""
    from scipy.special import ndtri

    return -float(ndtri(chance))


def square_limit(freedoms: float, chance: float) -> float:
    """Likewise for χ²."""
    from scipy.special import chdtri

    return float(chdtri(freedoms, chance))


def ratio_limit(above: ArrayLike, below: ArrayLike, chance: ArrayLike) -> Array:
    """Likewise for the ratio of two mean squares, with these degrees of freedom."""
    from scipy.special import fdtri

    # From the lower tail of the reciprocal, where a tiny chance keeps its digits.
    return np.asarray(1 / fdtri(below, above, chance))


def root_mean_square(values: Array) -> float:
    return math.sqrt(float(values @ values) / len(values))
