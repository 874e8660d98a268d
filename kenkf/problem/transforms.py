"""Increasing maps from a normal variable onto a bounded one, entry by entry."""

from typing import Protocol

import numpy as np

from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle


class Transform(Protocol):
    def __call__(self, latent: Array) -> Array: ...


def strictly_inside(values: Array, low: Array, high: Array) -> Array:
    """Rounding can reach a bound and models often divide by it."""
    return np.clip(values, np.nextafter(low, high), np.nextafter(high, low))


def exponential(latent: Array) -> Array:
    """Positive and finite, however far the solver strays."""
    return np.exp(np.clip(latent, -700, 700))


@bundle
class Interval:
    """Takes N(0, 1) to the uniform distribution, or to the log-uniform one."""

    low: Array
    high: Array
    logarithmic: bool = False

    def __call__(self, latent: Array) -> Array:
        from scipy.special import ndtr

        # Measured from the nearer end, so that digits are kept next to both.
        tail = ndtr(-np.abs(latent))
        end, tail = np.where(latent < 0, self.low, self.high), np.where(latent < 0, tail, -tail)
        if self.logarithmic:
            values = end * np.exp(tail * (np.log(self.high) - np.log(self.low)))
        else:
            values = end + tail * (self.high - self.low)
        return strictly_inside(values, self.low, self.high)


@bundle
class Truncation:
    """Takes N(0, 1) to N(mean, std²) cut to (low, high)."""

    mean: Array
    std: Array
    low: Array
    high: Array

    def __call__(self, latent: Array) -> Array:
        from scipy.special import log_ndtr, ndtri_exp

        # In logarithms, and from the nearer tail, so that a cut far from the mean works too.
        a, b = (self.low - self.mean) / self.std, (self.high - self.mean) / self.std
        below, above = log_ndtr(latent), log_ndtr(-latent)
        log_lower = np.logaddexp(log_ndtr(a) + above, log_ndtr(b) + below)
        log_upper = np.logaddexp(log_ndtr(-a) + above, log_ndtr(-b) + below)
        score = np.where(log_lower < log_upper, 1, -1) * ndtri_exp(np.minimum(log_lower, log_upper))
        return strictly_inside(self.mean + self.std * score, self.low, self.high)
