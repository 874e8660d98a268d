"""Errors whose size is a formula, or some of which are censored.

With e = R / s(R, w), a row's term is −2 log f(e) + 2 log s, or −2 log F(±e) if it is censored.
f is the distribution's density, and F its distribution function.
"""

import math
from collections.abc import Mapping
from functools import partial
from typing import Protocol

import numpy as np

from kenkf.problem.distributions.base import SMALLEST, Errors
from kenkf.problem.likelihood.minimising import compass_search
from kenkf.problem.likelihood.rowwise import Rowwise
from kenkf.problem.likelihood.unknowns import Unknowns
from kenkf.support.arrays import Array, Indices

# A scale that is zero or no number counts as the least, and makes its row as unlikely as any gets.
LEAST_SCALE, LARGEST_TERM = 1e-100, 1e100
# Of differences, in units of the noise.
STEP = 1e-4


class Scale(Protocol):
    uses_output: bool

    def __call__(self, R: Array, parameters: Mapping[str, Array]) -> Array:
        """s, in the units of R."""


class LocationScale(Rowwise):
    def __init__(
        self, distribution: Errors, scale: Scale, unknowns: Unknowns, sides: Indices
    ) -> None:
        super().__init__(unknowns, sides)
        self._distribution, self._scale = distribution, scale
        self._known_least: tuple[bytes | None, Array, Array] = None, np.empty(0), np.empty(0)
        # The terms count from their least at the typical w, and so are free of the data's units.
        self._origin = self._least(self._typical)[1]
        self.constant = float((self._origin + distribution.constant)[sides == 0].sum())
        self.funnel = self._funnel_of_levels()

    def scales(self, R: Array, w: Array) -> Array:
        return self._bounded(R, self._unknowns.by_row(w))

    def _bounded(self, R: Array, parameters: Mapping[str, Array]) -> Array:
        return np.fmin(np.fmax(self._scale(R, parameters), LEAST_SCALE), 1 / LEAST_SCALE)

    def _of_bounds(self, e: Array) -> Array:
        """The terms of the censored rows, from their own e."""
        return -2 * self._distribution.log_cdf(-self._sides[self._censored] * e)

    def terms(self, R: Array, w: Array) -> Array:
        scales = self.scales(R, w)
        with np.errstate(over="ignore"):
            e = R / scales
            terms = self._distribution.squares(e) + (2 * np.log(scales) - self._origin)
            terms[..., self._censored] = self._of_bounds(e[..., self._censored])
        return np.asarray(np.fmin(terms, LARGEST_TERM))

    def _least(self, w: Array) -> tuple[Array, Array]:
        """Where each row's term is least, and that least, as if no row were censored."""
        if w.ndim > 1 and (w == w[0]).all():
            w = w[0]
        origin = np.zeros((*w.shape[:-1], len(self._sides)))
        if not self._scale.uses_output:
            return origin, 2 * np.log(self.scales(origin, w)) + origin
        if (known := self._known_least)[0] != w.tobytes():
            scales = partial(self._bounded, parameters=self._unknowns.by_row(w))
            with np.errstate(all="ignore"):
                known = w.tobytes(), *compass_search(self._smooth_terms, scales, origin)
            self._known_least = known
        return known[1:]

    def _smooth_terms(self, R: Array, scales: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.asarray(self._distribution.deviances(R / scales) ** 2 + 2 * np.log(scales))

    def _scales_and_slopes(self, R: Array, w: Array) -> tuple[Array, Array]:
        """s and ds/dR."""
        scales = self.scales(R, w)
        step = STEP * np.minimum(scales, 1 + np.abs(R))
        return scales, (self.scales(R + step, w) - self.scales(R - step, w)) / (2 * step)

    def _at_fixed_scales(self, R: Array, scales: Array) -> Array:
        """The deviances, if the scales did not follow the outputs."""
        rows, largest = self._censored, math.sqrt(LARGEST_TERM)
        e = (R / scales).clip(-largest, largest)
        found = np.array(self._distribution.deviances(e))
        found[..., rows] = self._sides[rows] * np.sqrt(self._of_bounds(e[..., rows]))
        return found

    def deviances(self, R: Array, w: Array) -> Array:
        scales = self.scales(R, w)
        found = self._at_fixed_scales(R, scales)
        if not self._scale.uses_output:
            return found
        at, least = self._least(w)
        sizes = np.sqrt((self._smooth_terms(R, scales) - least).clip(0, LARGEST_TERM))
        return np.where(self._sides, found, np.copysign(sizes, R - at))

    def guides(self, R: Array, w: Array) -> Array:
        """An output near zero may have a deviance that would throw a linear fit far out."""
        return self._at_fixed_scales(R, self.scales(np.median(R, axis=0), w))

    def white(self, R: Array, w: Array) -> Array:
        """A censored row gets a random score from its side of the bound."""
        from scipy.special import ndtri_exp

        e, rows = R / self.scales(R, w), self._censored
        scores = np.array(self._distribution.normal_scores(e))
        logs = (
            np.log1p(-self._shares("censored residuals")[rows]) - self._of_bounds(e[..., rows]) / 2
        )
        scores[..., rows] = -self._sides[rows] * ndtri_exp(np.minimum(logs, -SMALLEST))
        return np.asarray(scores)

    def whiten(self, changes: Array, w: Array) -> Array:
        return super().whiten(changes, w) * math.sqrt(self._distribution.information)

    def _information(self, e: Array) -> tuple[Array, Array, Array]:
        """(a, κ, b) for each row, whose information is a (dR/s − κ d log s)² + b (d log s)².

        It is Fisher's, with κ = 0. Censoring ties the location to the scale, and there it is the
        observed information in the coordinates (R/s, 1/s), in which e is linear: κ = e. Only the
        normal distribution has enough curvature at every e for that to serve its other rows too.
        """
        distribution, rows = self._distribution, self._censored
        is_observed = bool(len(rows)) and distribution.is_normal
        a = np.full(len(e), distribution.information)
        b = np.full(len(e), distribution.scale_information - is_observed)
        step = 10 * STEP * np.maximum(1, np.abs(e[rows]))
        left, middle, right = self._of_bounds(e[rows] + np.outer([-1, 0, 1], step))
        a[rows], b[rows] = np.maximum(left - 2 * middle + right, 0) / (2 * step**2), 0
        return a, np.where(is_observed | (self._sides != 0), e, 0), b

    def whiten_at(self, R: Array, changes: Array, w: Array) -> Array:
        """With w unknown, the information is the Schur complement D − B C⁻¹ Bᵀ, group by group."""
        scales, slopes = self._scales_and_slopes(R, w)
        a, kappa, b = self._information(R / scales)
        along = (1 - kappa * slopes) / scales
        root = np.sqrt(a * along**2 + b * (slopes / scales) ** 2)
        whitened = changes * root
        if not self.size:
            return whitened
        own = self._log_scale_slopes(R, w)
        B = own * (b * slopes / scales - a * kappa * along) / np.where(root > 0, root, 1)
        # The flat prior's stand-in counts too: it keeps C regular, and is too weak to matter.
        for group in range(self._unknowns.shape[1]):
            rows = np.flatnonzero(self._unknowns.groups == group)
            C = (own[:, rows] * (a * kappa**2 + b)[rows]) @ own[:, rows].T + np.eye(len(own))
            sizes, axes = np.linalg.eigh(C)
            scaled = axes.T @ B[:, rows] / np.sqrt(np.maximum(sizes, 1))[:, None]
            _, shared, directions = np.linalg.svd(scaled, full_matrices=False)
            lost = 1 - np.sqrt(np.maximum(1 - shared**2, 0))
            whitened[..., rows] -= (whitened[..., rows] @ directions.T * lost) @ directions
        return whitened
