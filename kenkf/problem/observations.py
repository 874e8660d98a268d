"""The data, their noise, and the problem that they make with a prior."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kenkf.arrays import Array, Indices
from kenkf.problem.noise import Noise
from kenkf.problem.prior import Prior
from kenkf.problem.rows import Rows
from kenkf.tiles import by_rows


@dataclass(frozen=True)
class Observations:
    values: Array
    """y, (K,), without the missing ones."""
    noise: Noise
    index: Indices
    """Which of the model's outputs each value belongs to."""
    rows: Rows
    """All the model's outputs, fitted or not."""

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

    def residuals(self, predictions: Array, out: Array | None = None) -> Array:
        """W (y − G) for observed outputs, (K,) or (n, K)."""
        difference = by_rows(np.subtract, self.values, predictions, out=out)
        self.noise.whiten(difference)
        return difference

    def predictions(self, residuals: Array) -> Array:
        return self.values - self.noise.colour(residuals)

    @cached_property
    def magnitude(self) -> Array:
        """|W y|, the scale of the rounding error in a residual."""
        return np.abs(self.residuals(np.zeros(self.size)))


@dataclass(frozen=True)
class Truth:
    """What synthetic data were made from."""

    parameters: Array
    """u†, (d,)"""
    residual: Array
    """W η = W (y − G(u†)), (K,)"""


@dataclass(frozen=True)
class Problem:
    prior: Prior
    observations: Observations
    truth: Truth | None = None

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
