"""Errors of one size in each group, which may be unknown, as may their autocorrelation.

With the innovations eᵢ = (Rᵢ − aᵢ Rᵢ₋₁) / (σ √(1 − aᵢ²)) and the distribution's density f,

    −2 log L = Σ −2 log f(eᵢ) + 2 log σ + log(1 − aᵢ²)

σ is the level of the row's group. aᵢ = ρ^gap if ρ is estimated; a known ρ is whitened out of R.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from kenkf.problem.distributions.base import SMALLEST, Errors
from kenkf.problem.likelihood.base import (
    PRIOR_REACH,
    Density,
    Funnel,
    Likelihood,
    Parts,
    Restricted,
)
from kenkf.problem.likelihood.levels import Levels
from kenkf.problem.likelihood.minimising import grid_search
from kenkf.problem.likelihood.strata import Strata
from kenkf.problem.serial import correlations
from kenkf.support.arrays import Array, Mask

# Nearer to 1 than this, an innovation's variance would be lost to rounding.
LARGEST_RHO = 1 - 1e-7


@dataclass(eq=False)
class Scaled(Likelihood):
    strata: Strata
    unknown: Levels | None
    distribution: Errors

    def __post_init__(self) -> None:
        self.estimates_autocorrelation = self.strata.previous is not None
        self.names = self.unknown.names if self.unknown else ()
        self.levels = len(self.names)
        self.names += ("autocorrelation",) * self.estimates_autocorrelation
        self.is_proper = self.unknown is None or self.unknown.prior is not None
        self.is_normal = self.distribution.is_normal
        self._counts = self.strata.by_group(self.strata.counts)
        self._units = self.unknown.units if self.unknown else np.ones(1)
        each = self.distribution.constant
        self.constant = float(self._counts @ (each + 2 * np.log(self._units)))
        self.funnel = self._funnel()
        if self.is_normal and not (self.estimates_autocorrelation or self.is_proper):
            self.flat_level_rows = self._counts

    def _funnel(self) -> Funnel | None:
        rows = float(self._counts.sum())
        if power := self.distribution.tail_power:
            return Funnel(rows if self.levels else rows * power, math.inf)
        if self.unknown is None:
            return None
        # The levels follow the residuals no further than their prior lets them.
        highest = self.unknown.logs(np.full(self.levels, 2.0))
        return Funnel(rows, float(self._counts @ (1 + 2 * highest)))

    @property
    def prior_counts(self) -> Mask:
        return self.has_prior & (self.unknown is None or not self.unknown.is_bounded_only)

    def _logs(self, w: Array) -> Array:
        if self.unknown is None:
            return np.zeros((*w.shape[:-1], 1))
        return self.unknown.logs(w[..., : self.levels])

    def _rho(self, w: Array) -> Array:
        """Its prior is uniform on (−1, 1)."""
        from scipy.special import erf

        return np.asarray(LARGEST_RHO * erf(w[..., self.levels :] / math.sqrt(2)))

    def values(self, w: Array) -> Array:
        std = self._units * np.exp(self._logs(w))
        return np.concatenate([std[..., : self.levels], self._rho(w)], axis=-1)

    def _innovations(self, R: Array, w: Array) -> Array:
        strata = self.strata
        terms, std = strata.own(R), (self._units * np.exp(self._logs(w)))[..., strata.groups]
        if strata.previous is not None:
            a = correlations(self._rho(w), strata.gaps)
            terms = terms - a[..., strata.of_term] * R[..., strata.previous]
            std = std * np.sqrt(1 - a**2)
        return np.asarray(terms / (std if std.shape[-1] == 1 else std[..., strata.of_term]))

    def _log_volumes(self, w: Array) -> Array:
        """Each group's term in w alone."""
        volumes = 2 * self._counts * self._logs(w)
        if self.estimates_autocorrelation:
            a = correlations(self._rho(w), self.strata.gaps)
            volumes += self.strata.by_group(self.strata.counts * np.log1p(-(a**2)))
        return volumes

    @cached_property
    def _term_units(self) -> Array:
        return self._units[self.strata.groups][self.strata.of_term]

    def _squares(self, R: Array) -> Parts:
        """From w to each group's sum of squared innovations, at the levels' units."""
        strata, own = self.strata, self.strata.own(R) / self._term_units
        if strata.previous is None:
            total = strata.sums(own * own)
            return lambda _: total
        # In differences, which keep their digits where neighbours are nearly equal.
        before = R[..., strata.previous] / self._term_units
        change = own - before
        first, mixed, last = map(strata.sums, (change * change, change * before, before * before))

        def squares(w: Array) -> Array:
            rest = 1 - correlations(self._rho(w), strata.gaps)
            sums = np.abs(first + rest * (2 * mixed + rest * last))
            return strata.by_group(sums / (rest * (2 - rest)))

        return squares

    def given(self, R: Array) -> Parts:
        if self.is_normal:
            squares = self._squares(R)
            return lambda w: squares(w) * np.exp(-2 * self._logs(w)) + self._log_volumes(w)

        def parts(w: Array) -> Array:
            total = self.strata.sums(self.terms(R, w))
            return self.strata.by_group(total) + self._log_volumes(w)

        return parts

    def terms(self, R: Array, w: Array) -> Array:
        return self.distribution.squares(self._innovations(R, w))

    def deviances(self, R: Array, w: Array) -> Array:
        return self.distribution.deviances(self._innovations(R, w))

    def white(self, R: Array, w: Array) -> Array:
        return self.distribution.normal_scores(self._innovations(R, w))

    def whiten(self, changes: Array, w: Array) -> Array:
        return self._innovations(changes, w) * math.sqrt(self.distribution.information)

    def mean_square(self, w: Array) -> float:
        """Against changes that are independent from row to row, only the innovations count."""
        if self.strata.previous is None:
            return super().mean_square(w)
        a = correlations(self._rho(w), self.strata.gaps)[self.strata.of_term]
        return super().mean_square(w) / float(np.mean((1 + a**2) / (1 - a**2)))

    def hints(self, R: Array) -> Array:
        strata, own = self.strata, self.strata.own(R) / self._term_units

        def log_sizes(terms: Array) -> Array:
            # Of heavy tails a low power, which no single row rules.
            sizes = strata.sums(terms * terms if self.is_normal else np.sqrt(np.abs(terms)))
            return np.log(strata.by_group(sizes) + SMALLEST)

        found = log_sizes(own)
        if strata.previous is None:
            return found[:, : self.levels]
        changes = log_sizes(own - R[:, strata.previous] / self._term_units)
        return np.column_stack([changes[:, : self.levels], (found - changes) @ self._counts])

    def best(self, R: Array, leverages: Array | None = None) -> Array:
        used = np.zeros(len(self._counts))
        if leverages is not None:
            used = np.minimum(self.strata.by_group(self.strata.sums(leverages)), self._counts - 0.5)
        parts, squares = self.given(R), self._squares(R)

        def costs(w: Array) -> Array:
            found = parts(w) - 2 * used * self._logs(w)
            return found + w[..., : self.levels] ** 2 if self.prior_counts.any() else found

        def with_best_levels(rest: Array) -> Array:
            def whole(levels: Array) -> Array:
                return np.hstack([levels, np.tile(rest, (len(levels), 1))])

            if (unknown := self.unknown) is None:
                return rest
            if self.is_normal and unknown.prior is None:
                mean = squares(np.append(np.zeros(self.levels), rest)) / (self._counts - used)
                return np.append(unknown.flat_coordinates(self._units * np.sqrt(mean)), rest)
            reach = PRIOR_REACH if unknown.is_bounded_only else 40
            levels = grid_search(lambda levels: costs(whole(levels)), self.levels, reach, 1e-4)
            if unknown.prior is None:
                levels = unknown.flat_coordinates(unknown.std(levels))
            return np.append(levels, rest)

        def profile(points: Array) -> Array:
            found = costs(np.array([*map(with_best_levels, points)]))
            return np.asarray(found.sum(axis=1, keepdims=True))

        with np.errstate(all="ignore"):
            if not self.estimates_autocorrelation:
                return with_best_levels(np.zeros(0))
            # The allowance favours a large σ, which ρ → 1 gives for free. So ρ is found without it.
            rest = (
                grid_search(profile, 1, 5, 1e-3)
                if leverages is None
                else self.best(R)[self.levels :]
            )
            return with_best_levels(rest)

    def covariance(self, R: Array, w: Array) -> Array:
        """By differences. The levels can all be moved at once, since each has its own group."""
        step, parts, levels = 1e-3, self.given(R), np.arange(self.levels)
        along = step * (np.arange(self.size) < self.levels)
        across = step - along
        grid = np.array(
            [[parts(w + i * along + j * across) for j in (-1, 0, 1)] for i in (-1, 0, 1)]
        )
        hessian = np.zeros((self.size, self.size))
        if self.levels:
            hessian[levels, levels] = grid[0, 1] - 2 * grid[1, 1] + grid[2, 1]
        if self.estimates_autocorrelation:
            mixed = (grid[0, 0] - grid[0, 2] - grid[2, 0] + grid[2, 2]) / 4
            hessian[-1, levels] = hessian[levels, -1] = mixed[levels]
            hessian[-1, -1] = (grid[1, 0] - 2 * grid[1, 1] + grid[1, 2]).sum()
        information = hessian / (2 * step**2) + np.diag(self.prior_counts | self._at_bound(w))
        try:
            return np.asarray(np.linalg.inv(information))
        except np.linalg.LinAlgError:
            return np.full_like(information, np.nan)

    def restricted(self, offset: Array, basis: Array) -> Density:
        if self.is_normal and (short := self.strata.shortened(np.vstack([offset, basis]))):
            return Restricted(replace(self, strata=short[0]), short[1], is_small=True)
        return super().restricted(offset, basis)
