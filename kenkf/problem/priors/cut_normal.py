"""Blocks whose entries, or their logarithms, are normal and cut at bounds, each in its own way."""

import numpy as np

from kenkf.problem.covariance import square_root
from kenkf.problem.priors.multivariate import FactoredNormal
from kenkf.problem.transforms import Truncation, exponential, strictly_inside
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle


@bundle
class Scales:
    """Between the user's units, and the scale on which each entry's prior is stated."""

    is_log: Mask
    low: Array
    high: Array

    def stated(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self.is_log, np.log(np.maximum(values, 0)), values)

    def user(self, stated: Array) -> Array:
        values = np.where(self.is_log, exponential(stated), stated)
        return strictly_inside(values, self.low, self.high)


class CutNormal:
    """Takes N(0, 1) to N(centre, std²) cut at the bounds; all in logarithms where `is_log`."""

    def __init__(self, centre: Array, std: Array, scales: Scales) -> None:
        self.scales = scales
        low, high = scales.stated(scales.low), scales.stated(scales.high)
        self._cut = Truncation(scales.stated(centre), std, low, high)

    def __call__(self, latent: Array) -> Array:
        return self.scales.user(self._cut(latent))


class CorrelatedCutNormal(FactoredNormal):
    """A Gaussian copula: each entry keeps its cut normal distribution, and so its bounds."""

    is_identity = False

    def __init__(self, correlation: Array, marginals: CutNormal) -> None:
        size = len(marginals.scales.low)
        super().__init__((size,), np.zeros(size), *square_root(correlation, size))
        self._marginals, self.bounds = marginals, (marginals.scales.low, marginals.scales.high)

    def to_user(self, latent: Array) -> Array:
        return self._marginals(latent)
