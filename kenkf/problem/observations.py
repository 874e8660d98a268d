"""The data, their noise, and the problem that they make with a prior."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from kenkf.problem.distributions.base import Distribution
from kenkf.problem.likelihood.base import Likelihood
from kenkf.problem.noise import DiagonalNoise, Noise
from kenkf.problem.prior import Prior
from kenkf.problem.rescaling import Rescaling
from kenkf.problem.rows import Rows
from kenkf.problem.scatter import Scatter
from kenkf.problem.serial import SerialNoise
from kenkf.problem.shared_sizes import SharedSizes
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle
from kenkf.support.tiles import by_rows


@bundle
class Observations:
    values: Array
    """y, (K,), without the missing ones."""
    noise: Noise
    """W, on the transform's scale."""
    index: Indices
    """Which of the model's outputs each value belongs to."""
    rows: Rows
    """All the model's outputs, fitted or not."""
    likelihood: Likelihood
    """Of the residuals."""
    scatter: Scatter
    """The noise on each of `rows`."""
    shared: SharedSizes | None = None
    """Where the noise's size depends on u. Then `noise` holds for one member only."""

    def at(self, member: Array) -> Self:
        """With the rows weighted as this member weights them."""
        if self.shared is None:
            return self
        factors = np.exp(self.shared.logs(member[None], self.noise.std)[0][0])
        return replace(self, noise=DiagonalNoise(self.noise.std * factors, self.noise.estimated))

    @cached_property
    def transform(self) -> Rescaling | None:
        """T. Counts have the one in which their noise is even."""
        return self.scatter.transform and self.scatter.transform.of_rows(self.index)

    @property
    def distribution(self) -> Distribution:
        return self.scatter.distribution

    @property
    def is_plain(self) -> bool:
        """Whether a residual is no more than its own row's difference over a number."""
        return self.transform is None and isinstance(self.noise, DiagonalNoise)

    @property
    def output_size(self) -> int:
        return len(self.rows.values)

    @property
    def size(self) -> int:
        return len(self.values)

    def select(self, outputs: Array) -> Array:
        """The outputs that are observed, along the last axis."""
        return outputs if self.size == self.output_size else outputs[..., self.index]

    @cached_property
    def unfitted_index(self) -> Indices:
        """The outputs that no fitted value belongs to."""
        return np.setdiff1d(np.arange(self.output_size), self.index, assume_unique=True)

    def transformed(self, values: Array) -> Array:
        return values if self.transform is None else self.transform(values)

    @cached_property
    def _target(self) -> Array:
        return self.transformed(self.values)

    def residuals(self, predictions: Array, out: Array | None = None) -> Array:
        """W (T(y) − T(G)) for observed outputs, (K,) or (n, K)."""
        difference = by_rows(np.subtract, self._target, self.transformed(predictions), out=out)
        self.noise.whiten(difference)
        return difference

    def missed(self, residuals: Array) -> Array:
        """With zero for a censored reading whose bound is met."""
        if self.rows.sides is None:
            return residuals
        return np.where(self.rows.sides[self.index] * residuals < 0, 0, residuals)

    def predictions(self, residuals: Array) -> Array:
        """The inverse of `residuals`."""
        images = self._target - self.noise.colour(residuals)
        return images if self.transform is None else self.transform.inverse(images)

    @cached_property
    def magnitude(self) -> Array:
        """|W T(y)|, the scale of the rounding error in a residual."""
        sizes = self.transform.magnitude(self.values) if self.transform else self.values.copy()
        if isinstance(self.noise, SerialNoise):
            return np.abs(sizes) / (self.noise.std * self.noise.innovation_share)
        self.noise.whiten(sizes)
        return np.abs(sizes)

    @cached_property
    def constant(self) -> float:
        """−2 log p(y | u, w) less `likelihood.misfits`, in the data's own units.

        Not finite if the square root's slope is not, at an observation of zero.
        """
        if self.distribution.of_counts:
            return self.likelihood.constant
        # A censored row has a probability, which has no units.
        read = self.rows.side_of_each[self.index] == 0
        stretch = np.log(self.transform.slope(self.values)[read]).sum() if self.transform else 0.0
        volume = self.noise.log_volume if read.all() else np.log(self.noise.std[read]).sum()
        return self.likelihood.constant + 2 * (float(volume) - float(stretch))

    def log_likelihood(self, residual: Array, w: Array | None = None) -> float:
        """log p(y | G) with all its constants; by default for the w that fits best."""
        if not np.isfinite(residual).all():
            return float("nan")
        with np.errstate(all="ignore"):
            w = self.likelihood.best(residual) if w is None else w
            return -(float(self.likelihood.misfits(residual, w)) + self.constant) / 2


@bundle
class Truth:
    """What synthetic data were made from."""

    parameters: Array
    """u†, (d,)"""
    residual: Array
    """W η = W (y − G(u†)), (K,)"""


@bundle
class Problem:
    prior: Prior
    observations: Observations
    truth: Truth | None = None
    labels: Callable[[], Mapping[str, Indices]] = dict
    """For the checks: the data's columns of labels that no block is `per`, output by output."""

    @property
    def likelihood(self) -> Likelihood:
        return self.observations.likelihood

    @property
    def noise_level(self) -> float:
        """The misfit that noise alone explains."""
        if self.truth is not None:
            return float(self.truth.residual @ self.truth.residual)
        return plausible_misfit(self.observations.size)


def plausible_misfit(count: int) -> float:
    """For noise that is not known: three standard deviations above the mean of χ².

    Half of all noise draws lie above the mean itself, and to meet it they would have to be fitted.
    """
    return count + 3 * float(np.sqrt(2 * count))
