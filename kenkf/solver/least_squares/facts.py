"""What `least_squares` reports to the checks. A mask or an `entry` is over the entries of u."""

from typing import NamedTuple

import numpy as np

from kenkf.support.arrays import Array, Mask


class RivalOptimum(NamedTuple):
    """One that fits about as well as the best, and lies outside its standard errors."""

    entry: int
    """That in which they differ most."""
    value: float
    best_value: float
    exchanged: Mask
    """Those whose priors differ and whose values have changed places, if that is all."""


class Searches(NamedTuple):
    """Not reported of a global search."""

    starts: int
    finds: list[int]
    """For each optimum, from the best down, the searches that came to it."""
    has_run_off: bool
    """Whether the best one lost rank on its way, and then failed the profile check."""


class Jumps(NamedTuple):
    entries: Mask


class RoughModel(NamedTuple):
    """It is repeatable, but not smooth."""

    shift: float
    """How far its roughness about the optimum moves the estimate, in standard errors."""
    is_rounded: bool
    jump: float
    """The size of one that was found further off, as a multiple of the noise; else 0."""


class Undetermined(NamedTuple):
    entries: Mask
    """Those without a standard error, unless jumps are the cause."""
    rank: int
    directions: int


class StandardEstimate(NamedTuple):
    """In the coordinates z. Reported where the prior does not count."""

    z: Array
    std: Array


class NoDegreesOfFreedom(NamedTuple):
    """The noise was to be estimated, and no residual is left for that."""

    observations: int


class Replicates(NamedTuple):
    """Runs at the same parameters differ."""

    share: float
    """The largest share of an entry's variance that is due to that."""


class FailedProfiles(NamedTuple):
    entries: Mask
    ratios: Array
    reach: float
    """How many standard errors out they were taken."""


class Linearisation(NamedTuple):
    """For the errors of functions of u. Reported where the prior has derived quantities."""

    root: Array
    """F, (n, d), with FᵀF the covariance of u."""
    moves: Array
    """(r, d): how u moves along each of the search's coordinates."""
    open_moves: Array
    """The part of those that the data leave open."""
    open_share: float
    """A function with more than this share in the open part has no standard error."""

    def std_of(self, gradients: Array) -> Array:
        """Of the functions with these gradients, (d, m)."""
        std, whole, outside = (np.linalg.norm(part @ gradients, axis=0) for part in self[:3])
        return np.where(outside > self.open_share * whole, np.nan, std)
