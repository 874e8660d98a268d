"""What every likelihood offers.

Notation: R is residuals W (T(y) − T(G)), with T the transform and W the known part of the noise.
w is the noise's own parameters, in coordinates where their prior is N(0, I): first the levels, and
then the autocorrelation, if that is estimated. A level sets the noise's size in one group of rows:
it is a std, a dispersion or a parameter of a formula. Where a group has several, w holds the first
of every group, then the second. R is (n, K) or (K,), w is (n, size) or (size,), and one of either
goes with all of the other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from kenkf.support.arrays import Array, Mask
from kenkf.support.tiles import map_tiles, split

# From w to each group's share of the misfit, (n, groups). A level acts on its own group alone.
Parts: TypeAlias = Callable[[Array], Array]
Described: TypeAlias = dict[str, dict[str, float]]
# How far `best` looks for a w with a prior, and from where on a uniform one is at its bound: there
# it is within 1e-15, and 3e-7, of the range from it.
PRIOR_REACH, AT_BOUND = 8.0, 5.0


@dataclass(frozen=True)
class Funnel:
    """Up to a misfit of `knee`, the misfit grows as `depth` × log ‖R‖², and not as ‖R‖²."""

    depth: float
    knee: float


class Density(ABC):
    """All that a sampler needs."""

    is_fixed_gaussian = False
    """Whether the misfit is ‖R‖², which the engine has found already."""
    levels = 0
    estimates_autocorrelation = False
    funnel: Funnel | None = None
    flat_level_rows: Array | None = None
    """The rows of each group, if the noise is normal and each has only a std to `estimate`."""

    @property
    def size(self) -> int:
        return self.levels + self.estimates_autocorrelation

    @abstractmethod
    def given(self, R: Array) -> Parts:
        """For trying many w. Where the noise is Gaussian, a try does not pass over the rows."""

    def misfits(self, R: Array, w: Array) -> Array:
        """−2 log L, less a constant that is the same for all R and w."""
        return np.asarray(self.given(R)(w).sum(axis=-1))

    @abstractmethod
    def deviances(self, R: Array, w: Array) -> Array:
        """Residuals whose squares sum to the misfit, less a term in w alone."""

    def guides(self, R: Array, w: Array) -> Array:
        """For an ensemble and one w: residuals to whose linear fit a proposal may be shaped."""
        return self.deviances(R, w)

    def terms(self, R: Array, w: Array) -> Array:
        """Each row's share of the misfit, less a term in w alone."""
        return np.square(self.deviances(R, w))

    def hints(self, R: Array) -> Array:
        """(n, size): quick statistics that rise with the best w."""
        return np.zeros((len(R), self.size))


class Likelihood(Density):
    is_normal = True
    """Whether the deviances are linear in R, so that the misfit is quadratic in it."""
    may_be_serial = True
    """Whether `noise.autocorrelation` goes with this noise."""
    names: tuple[str, ...] = ()
    """Those of w's entries, in the summary."""
    is_proper = True
    """False if the prior of the levels only stands in for one that is flat in the logarithm."""
    constant: float
    """−2 log of the density of R, less the misfit."""

    @property
    def has_prior(self) -> Mask:
        """The entries of w whose prior the user gave."""
        return (np.arange(self.size) < self.levels) & self.is_proper

    @property
    def prior_counts(self) -> Mask:
        """Those for which `best` counts w². For a uniform prior that would favour the middle."""
        return self.has_prior

    def _at_bound(self, w: Array) -> Mask:
        return self.has_prior & ~self.prior_counts & (np.abs(w) > AT_BOUND)

    def best(self, R: Array, leverages: Array | None = None) -> Array:
        """The most likely w for one R.

        With each row's `leverages`, (K,), the levels allow for the fit's degrees of freedom.
        """
        return np.zeros(0)

    def values(self, w: Array) -> Array:
        """In the user's terms: the levels, and the autocorrelation."""
        return w

    def covariance(self, R: Array, w: Array) -> Array:
        """Of w about the best, for one R."""
        return np.zeros((0, 0))

    def uncorrelated(self, w: Array) -> Array:
        """With an estimated autocorrelation set to zero."""
        return np.where(np.arange(self.size) < self.levels, w, 0)

    def white(self, R: Array, w: Array) -> Array:
        """Independent and N(0, 1), if model and noise are right."""
        return self.deviances(R, w)

    def whiten(self, changes: Array, w: Array) -> Array:
        """The linear map of changes in R whose squared norm is the Fisher information."""
        return changes

    def whiten_at(self, R: Array, changes: Array, w: Array) -> Array:
        """As `whiten`, for a fit with this one R, and less what the unknown w takes away.

        Where the information depends on the outputs, `whiten` takes them to be the data.
        """
        return self.whiten(changes, w)

    def floor(self, w: Array, rows: int) -> float:
        """The misfit, less the squares of the deviances."""
        return float(self.misfits(np.zeros(rows), w))

    def mean_square(self, w: Array) -> float:
        """Of the noise's scale, in the units of R."""
        return float(np.mean(np.square(self.values(w)[: self.levels]))) if self.levels else 1.0

    def describe(self, samples: Array) -> Described:
        """The summary's `noise`, from samples of w."""
        values = self.values(samples)
        found = self._described(values.mean(axis=0), values.std(axis=0, ddof=1))
        for entry, median in zip(found.values(), np.median(values, axis=0).tolist(), strict=True):
            entry["median"] = median
        return found

    def describe_best(self, R: Array, w: Array) -> Described:
        """The summary's `noise`, with standard errors, for the best w."""
        slopes = (self.values(w + 1e-5) - self.values(w - 1e-5)) / 2e-5
        slopes[self._at_bound(w)] = np.nan
        with np.errstate(invalid="ignore"):
            return self._described(self.values(w), slopes * np.sqrt(np.diag(self.covariance(R, w))))

    def _described(self, means: Array, stds: Array) -> Described:
        entries = zip(self.names, means.tolist(), stds.tolist(), strict=True)
        return {name: {"mean": mean, "std": std} for name, mean, std in entries}

    def restricted(self, offset: Array, basis: Array) -> Density:
        """The same misfits, taking coefficients (n, m) for R = offset + coefficients @ basis."""
        return Restricted(self, np.vstack([offset, basis]))


class Restricted(Density):
    """Rebuilds the residuals from `span`: the offset, above the basis."""

    def __init__(self, whole: Density, span: Array, is_small: bool = False) -> None:
        """`is_small` says that the residuals of a whole ensemble may be held at once."""
        self._whole, self._span, self._is_small = whole, span, is_small
        self.levels, self.estimates_autocorrelation = whole.levels, whole.estimates_autocorrelation
        self.funnel, self.flat_level_rows = whole.funnel, whole.flat_level_rows

    def _rebuilt(self, coefficients: Array) -> Array:
        return np.asarray(self._span[0] + coefficients @ self._span[1:])

    def _by_tiles(self, work: Callable[[Array, Array], Array], R: Array, w: Array) -> Array:
        if R.ndim == 1 or len(R) == 1:
            return work(self._rebuilt(R), w)
        w, width = np.broadcast_to(w, (len(R), self.size)), self._span.shape[1]
        tiles = split(len(R), width)
        parts = map_tiles(lambda t: work(self._rebuilt(R[t]), w[t]), tiles, len(R) * width)
        return np.concatenate(parts)

    def given(self, R: Array) -> Parts:
        if self._is_small:
            return self._whole.given(self._rebuilt(R))
        return lambda w: self._by_tiles(lambda rows, own: self._whole.given(rows)(own), R, w)

    @cached_property
    def _directions(self) -> Array:
        return np.asarray(np.linalg.qr(self._span.T)[0])

    def deviances(self, R: Array, w: Array) -> Array:
        """Of many rows, only the part within the span: enough to guide a proposal."""
        if self._is_small:
            return self._whole.deviances(self._rebuilt(R), w)
        onto = self._directions
        return self._by_tiles(lambda rows, own: self._whole.deviances(rows, own) @ onto, R, w)

    def hints(self, R: Array) -> Array:
        return self._by_tiles(lambda rows, _: self._whole.hints(rows), R, np.zeros(self.size))


def shortened(span: Array) -> Array:
    """With no more columns than rows, and the same norm for every combination of the rows."""
    return np.asarray(np.linalg.qr(span.T, mode="r")).T


class FixedGaussian(Likelihood):
    is_fixed_gaussian = True

    def __init__(self, count: int) -> None:
        self.constant = count * float(np.log(2 * np.pi))

    def given(self, R: Array) -> Parts:
        squares = np.vecdot(R, R)[..., None]
        return lambda _: squares

    def deviances(self, R: Array, w: Array) -> Array:
        return R

    def restricted(self, offset: Array, basis: Array) -> Density:
        return Restricted(self, shortened(np.vstack([offset, basis])), is_small=True)
