"""Independent rows, each with a term of its own: −2 log L = Σ fᵢ(Rᵢ, w) + a constant.

A censored row has the probability of its side of the bound in place of a density.
"""

import math
from abc import abstractmethod
from functools import cached_property

import numpy as np

from kenkf.problem.likelihood.base import PRIOR_REACH, Funnel, Likelihood, Parts
from kenkf.problem.likelihood.levels import FLAT_WIDTH
from kenkf.problem.likelihood.minimising import Costs, derivatives, scan_and_descend
from kenkf.problem.likelihood.unknowns import Unknowns
from kenkf.problem.randomness import Randomness
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.tiles import split

# How far `best` scans: in the logarithm about a parameter's typical size, where that reaches down
# to the least that `Levels` allows.
FLAT_REACH = 30.0
# With less information than this, a standard error would exceed that reach.
LEAST_INFORMATION = 1 / FLAT_REACH**2


class Rowwise(Likelihood):
    is_normal = may_be_serial = False

    def __init__(self, unknowns: Unknowns, sides: Indices) -> None:
        """`sides` are those of `Rows`."""
        self._unknowns, self._sides, self._censored = unknowns, sides, np.flatnonzero(sides)
        self.names, self.levels = unknowns.names, len(unknowns.names)
        self.is_proper = bool(unknowns.has_prior.all())
        self._no_residual, self._typical = np.zeros(len(sides)), np.zeros(self.levels)

    @abstractmethod
    def terms(self, R: Array, w: Array) -> Array:
        """The fᵢ. They are never negative if there is no w."""

    @abstractmethod
    def scales(self, R: Array, w: Array) -> Array:
        """The size of each row's noise, in the units of R."""

    @property
    def has_prior(self) -> Mask:
        return self._unknowns.has_prior

    @cached_property
    def prior_counts(self) -> Mask:
        is_flat = [levels.is_bounded_only for levels in self._unknowns.parameters.values()]
        return np.where(np.repeat(is_flat, self._unknowns.shape[1]), False, self.has_prior)

    def values(self, w: Array) -> Array:
        return self._unknowns.values(w)

    def given(self, R: Array) -> Parts:
        if self.size:
            return lambda w: self._unknowns.sums(self.terms(R, w))
        total = self._unknowns.sums(self.terms(R, self._typical))
        return lambda _: total

    def floor(self, w: Array, rows: int) -> float:
        R = self._no_residual
        return float(self.misfits(R, w) - np.square(self.deviances(R, w)).sum())

    def whiten(self, changes: Array, w: Array) -> Array:
        return changes / self.scales(self._no_residual, w)

    def mean_square(self, w: Array) -> float:
        return float(np.mean(np.square(self.scales(self._no_residual, w))))

    def _shares(self, name: str) -> Array:
        """Uniform numbers, the same at every call, for randomised quantile residuals."""
        return Randomness(0).generator(name).random(len(self._sides))

    def _funnel_of_levels(self) -> Funnel | None:
        """The noise follows the residuals no further than its prior lets it."""
        if not self.levels:
            return None
        rows, wide = len(self._sides), np.outer([-2, 2], np.ones(self.levels))
        knee = rows + float(self.misfits(self._no_residual, wide).max())
        return Funnel(rows - len(self._censored), knee) if len(self._censored) < rows else None

    @cached_property
    def _stretch(self) -> Array:
        """From w to the coordinates of the search: the logarithm, where there is no prior."""
        return np.where(self.has_prior, 1.0, FLAT_WIDTH)

    def _log_scale_slopes(self, R: Array, w: Array) -> Array:
        """(parameters, K): of each row's log scale, by the w of its own group."""
        step = 1e-5
        changes = step * np.repeat(np.eye(self._unknowns.shape[0]), self._unknowns.shape[1], axis=1)
        return np.log(self.scales(R, w + changes) / self.scales(R, w - changes)) / (2 * step)

    @cached_property
    def _hint_weights(self) -> Array:
        """How much each parameter has to say in each row, over the row's typical variance."""
        R, w = self._no_residual, self._typical
        return np.square(self._log_scale_slopes(R, w) / self.scales(R, w))

    def hints(self, R: Array) -> Array:
        if not self.size:
            return super().hints(R)
        # On the side of its bound, a row says nothing of the noise's size.
        squares = np.where(self._sides * R < 0, 0, R * R)
        sums = [self._unknowns.sums(squares * weights) for weights in self._hint_weights]
        return np.log(np.hstack(sums) + 1e-100)

    def _costs(self, R: Array, leverages: Array | None) -> Costs:
        """From points (n, parameters, groups) of the search to each group's cost."""

        def of_a_tile(points: Array) -> Array:
            w = points.reshape(len(points), -1) / self._stretch
            terms = self.terms(R, w)
            if leverages is not None:
                terms = terms - 2 * leverages * np.log(self.scales(R, w))
            prior = (w * w * self.prior_counts).reshape(points.shape).sum(axis=1)
            return np.asarray(self._unknowns.sums(terms) + prior)

        return lambda points: np.vstack([of_a_tile(points[t]) for t in split(len(points), len(R))])

    def best(self, R: Array, leverages: Array | None = None) -> Array:
        if not self.size:
            return super().best(R)
        if leverages is not None:
            # As for the plain estimate, half a row is always left to each group.
            room = np.maximum(self._unknowns.sums(1.0 - np.abs(self._sides)) - 0.5, 0)
            share = room / np.maximum(self._unknowns.sums(leverages), np.maximum(room, 0.5))
            leverages = leverages * share[self._unknowns.groups]
        reach = np.where(self.has_prior, PRIOR_REACH, FLAT_REACH).reshape(self._unknowns.shape)
        with np.errstate(all="ignore"):
            return scan_and_descend(self._costs(R, leverages), reach).ravel() / self._stretch

    def covariance(self, R: Array, w: Array) -> Array:
        """NaN for an entry that the data leave open, as when they have no need of its term."""
        count, groups = self._unknowns.shape
        point = (w * self._stretch).reshape(count, groups)
        with np.errstate(all="ignore"):
            hessians = np.nan_to_num(derivatives(self._costs(R, None), point)[2])
        found = np.diag(np.full(self.size, math.nan))
        for group, information in enumerate(hessians / 2):
            kept = np.flatnonzero(np.diag(information) > LEAST_INFORMATION)
            values, vectors = np.linalg.eigh(information[np.ix_(kept, kept)])
            if (values > LEAST_INFORMATION).all():
                entries = kept * groups + group
                found[np.ix_(entries, entries)] = (vectors / values) @ vectors.T
        return found / np.outer(self._stretch, self._stretch)
