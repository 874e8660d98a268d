"""Blocks of independent entries with one of the textbook distributions."""

from typing import Literal

import numpy as np

from kenkf.config.base import Numbers
from kenkf.config.priors.base import ScalarKind
from kenkf.errors import InputError
from kenkf.problem.input_numbers import require
from kenkf.problem.priors import distributions
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.cut_normal import CutNormal, Scales
from kenkf.problem.priors.independent import Independent
from kenkf.problem.priors.integer import Integer
from kenkf.support.arrays import Array

# Beyond this a float cannot hold every whole number.
LARGEST_WHOLE = 2.0**52


class _Distribution(ScalarKind):
    def _positive(
        self, *keys: str, others: tuple[str, ...] = ()
    ) -> tuple[tuple[int, ...], list[Array]]:
        """As `_entries`, with the values of `others` last."""
        shape, found = self._entries(*keys, *others)
        for key, values in zip(keys, found, strict=False):
            require(values > 0, values, "must be above 0", key)
        return shape, found


class HalfNormalPrior(_Distribution):
    """Positive entries: the size of a normal variable about 0."""

    kind: Literal["half_normal"]
    std: Numbers
    """The standard deviation of that normal variable."""

    def build(self, size_left: int | None) -> Block:
        shape, (std,) = self._positive("std")
        return distributions.HalfNormal(shape, std)


class HalfCauchyPrior(_Distribution):
    """Positive entries with a very heavy tail: the size of a Cauchy variable about 0."""

    kind: Literal["half_cauchy"]
    scale: Numbers
    """The median."""

    def build(self, size_left: int | None) -> Block:
        shape, (scale,) = self._positive("scale")
        return distributions.HalfCauchy(shape, scale)


class ExponentialPrior(_Distribution):
    """Positive entries with a density proportional to exp(−rate · x)."""

    kind: Literal["exponential"]
    rate: Numbers
    """One over the mean."""

    def build(self, size_left: int | None) -> Block:
        shape, (rate,) = self._positive("rate")
        return distributions.Exponential(shape, rate)


class GammaPrior(_Distribution):
    """Positive entries with a density proportional to x^(shape − 1) · exp(−rate · x)."""

    kind: Literal["gamma"]
    shape: Numbers
    """The shape parameter."""
    rate: Numbers
    """The rate; the mean is shape/rate."""

    def build(self, size_left: int | None) -> Block:
        entries, (shape, rate) = self._positive("shape", "rate")
        return distributions.Gamma(entries, shape, rate)


class InverseGammaPrior(_Distribution):
    """Positive entries with a density proportional to x^(−shape − 1) · exp(−scale/x)."""

    kind: Literal["inverse_gamma"]
    shape: Numbers
    """The shape parameter."""
    scale: Numbers
    """The scale; the mode is scale/(shape + 1)."""

    def build(self, size_left: int | None) -> Block:
        entries, (shape, scale) = self._positive("shape", "scale")
        return distributions.InverseGamma(entries, shape, scale)


class BetaPrior(_Distribution):
    """Entries between 0 and 1, with a density proportional to x^(a − 1) · (1 − x)^(b − 1)."""

    kind: Literal["beta"]
    a: Numbers
    """The first shape parameter; the mean is a/(a + b)."""
    b: Numbers
    """The second shape parameter."""

    def build(self, size_left: int | None) -> Block:
        shape, (a, b) = self._positive("a", "b")
        return distributions.Beta(shape, a, b)


class StudentTPrior(_Distribution):
    """Entries with heavier tails than a normal's."""

    kind: Literal["student_t"]
    mean: Numbers = 0.0
    """The centre."""
    scale: Numbers = 1.0
    """The scale, which is less than the standard deviation."""
    dof: Numbers
    """The degrees of freedom: the fewer, the heavier the tails. 1 is the Cauchy distribution."""

    def build(self, size_left: int | None) -> Block:
        shape, (scale, dof, mean) = self._positive("scale", "dof", others=("mean",))
        return distributions.StudentT(shape, mean, scale, dof)


class TriangularPrior(ScalarKind):
    """Entries whose density rises in a line from `low` to `mode`, and falls in one to `high`."""

    kind: Literal["triangular"]
    low: Numbers
    """The lower bound."""
    mode: Numbers
    """The most likely value."""
    high: Numbers
    """The upper bound."""

    def build(self, size_left: int | None) -> Block:
        shape, (low, mode, high) = self._entries("low", "mode", "high")
        require(high > low, high, "must be above low", "high")
        require((low <= mode) & (mode <= high), mode, "must lie between low and high", "mode")
        return distributions.Triangular(shape, low, mode, high)


class _Cut(_Distribution):
    low: Numbers | None = None
    """The lower bound, if there is one."""
    high: Numbers | None = None
    """The upper bound, if there is one."""

    def _cut(
        self, centre: str, spread: str, is_log: bool
    ) -> tuple[tuple[int, ...], Array, Array, tuple[Array, Array]]:
        """The shape, the values of these two keys, and the bounds."""
        keys = [spread, centre, *(key for key in ("low", "high") if getattr(self, key) is not None)]
        shape, found = self._positive(*keys[: 1 + is_log], others=tuple(keys[1 + is_log :]))
        given, ones = dict(zip(keys, found, strict=True)), np.ones(len(found[0]))
        low = given.get("low", 0 * ones if is_log else -np.inf * ones)
        high = given.get("high", np.inf * ones)
        if is_log:
            require(low >= 0, low, "must not be negative", "low")
        require(high > low, high, "must be above low", "high")
        return shape, given[centre], given[spread], (low, high)


class TruncatedLognormalPrior(_Cut):
    """Positive entries whose logarithm is normal, cut at one or two bounds."""

    kind: Literal["truncated_lognormal"]
    median: Numbers
    """The median before the cut."""
    sigma: Numbers
    """The standard deviation of the natural logarithm, before the cut."""

    def build(self, size_left: int | None) -> Block:
        shape, median, sigma, bounds = self._cut("median", "sigma", is_log=True)
        transform = CutNormal(median, sigma, Scales(np.ones(len(median), bool), *bounds))
        return Independent(shape, transform=transform, bounds=bounds)


class LaplacePrior(_Cut):
    """Entries with a density proportional to exp(−|x − mean| / scale), cut at any bounds."""

    kind: Literal["laplace"]
    mean: Numbers
    """The mean before the cut."""
    scale: Numbers
    """The mean distance from it, before the cut."""

    def build(self, size_left: int | None) -> Block:
        return distributions.Laplace(*self._cut("mean", "scale", is_log=False), is_log=False)


class LoglaplacePrior(_Cut):
    """Positive entries whose logarithm is as `laplace`."""

    kind: Literal["loglaplace"]
    median: Numbers
    """The median before the cut."""
    scale: Numbers
    """That of the natural logarithm."""

    def build(self, size_left: int | None) -> Block:
        shape, median, scale, bounds = self._cut("median", "scale", is_log=True)
        return distributions.Laplace(shape, np.log(median), scale, bounds, is_log=True)


class IntegerPrior(ScalarKind):
    """Whole numbers, each as likely as any other."""

    kind: Literal["integer"]
    low: Numbers
    """The least value."""
    high: Numbers
    """The greatest value."""

    def build(self, size_left: int | None) -> Block:
        shape, (low, high) = self._entries("low", "high")
        for key, values in (("low", low), ("high", high)):
            require(values == np.round(values), values, "must be a whole number", key)
            require(np.abs(values) < LARGEST_WHOLE, values, "must be smaller than 4.5e15", key)
        require(high > low, high, "must be above low (for one value, use `fixed`)", "high")
        if not self.keep_bounds:
            raise InputError(
                "members that move freely are no whole numbers; remove it", "keep_bounds"
            )
        return Integer(shape, low, high)
