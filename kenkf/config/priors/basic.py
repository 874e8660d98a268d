"""Blocks of independent entries that are normal, uniform or fixed."""

from collections.abc import Mapping
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field, Tag

from kenkf.config.base import (
    FromFile,
    Number,
    Numbers,
    by_form,
)
from kenkf.config.priors.base import ScalarKind
from kenkf.errors import InputError
from kenkf.problem.expression import Expression
from kenkf.problem.input_numbers import require
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.dependent import Dependent
from kenkf.problem.priors.fixed import Fixed
from kenkf.problem.priors.independent import Independent
from kenkf.problem.transforms import Interval, Truncation, exponential
from kenkf.support.arrays import Array

NumbersOrFormula: TypeAlias = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Field(min_length=1), Tag("<list>")]
    | Annotated[FromFile, Tag("<mapping>")]
    | Annotated[str, Tag("<text>")],
    by_form("a number, a list of numbers, {file: PATH} or a formula"),
]


class _WithFormulas(ScalarKind):
    """Its `may_be_formulas` are the keys of its centre and its spread."""

    @property
    def formulas(self) -> dict[str, str]:
        given = {key: getattr(self, key) for key in self.may_be_formulas}
        return {key: text for key, text in given.items() if isinstance(text, str)}

    def dependent(self, formulas: Mapping[str, Expression]) -> Block:
        self.build(None)
        shape, (centre, spread) = self._entries(*self.may_be_formulas)
        advice = "must be above 0 (a quantity with no spread of its own belongs under `derived`)"
        require(spread > 0, spread, advice, self.may_be_formulas[1])
        if not self.keep_bounds and self.kind == "lognormal":
            raise InputError("a block with formulas keeps its bounds; remove it", "keep_bounds")
        numbers = dict(zip(self.may_be_formulas, map(_fewest, (centre, spread)), strict=True))
        return Dependent(shape, {**numbers, **formulas}, logarithmic=self.kind == "lognormal")


def _fewest(values: Array) -> Array:
    """One number, where all are the same."""
    return values if np.ptp(values) else values[:1]


class NormalPrior(_WithFormulas):
    """Independent normal entries."""

    kind: Literal["normal"]
    mean: NumbersOrFormula = 0.0
    """The mean. It may be a formula in earlier blocks."""
    std: NumbersOrFormula = 1.0
    """The standard deviation. It may be a formula in earlier blocks."""

    may_be_formulas = ("mean", "std")

    def build(self, size_left: int | None) -> Block:
        shape, (mean, std) = self._entries("mean", "std")
        require(std >= 0, std, "must not be negative", "std")
        return Independent(shape, mean, std)


class LognormalPrior(_WithFormulas):
    """Positive entries whose logarithm is normal."""

    kind: Literal["lognormal"]
    median: NumbersOrFormula
    """The median, in the parameter's own units. It may be a formula in earlier blocks."""
    sigma: NumbersOrFormula
    """The standard deviation of the natural logarithm. It may be a formula in earlier blocks."""

    may_be_formulas = ("median", "sigma")

    def build(self, size_left: int | None) -> Block:
        shape, (median, sigma) = self._entries("median", "sigma")
        require(median > 0, median, "must be above 0", "median")
        require(sigma >= 0, sigma, "must not be negative", "sigma")
        return Independent(shape, np.log(median), sigma, exponential)


class UniformPrior(ScalarKind):
    """Entries that are uniform between two bounds, or whose logarithm is."""

    kind: Literal["uniform", "loguniform"]
    low: Numbers
    """The lower bound."""
    high: Numbers
    """The upper bound."""

    def build(self, size_left: int | None) -> Block:
        shape, (low, high) = self._entries("low", "high")
        require(high > low, high, "must be above low", "high")
        if logarithmic := self.kind == "loguniform":
            require(low > 0, low, "must be above 0", "low")
        return Independent(shape, transform=Interval(low, high, logarithmic), bounds=(low, high))


class TruncatedNormalPrior(ScalarKind):
    """Normal entries, cut at one or two bounds."""

    kind: Literal["truncated_normal"]
    mean: Numbers
    """The mean before the cut."""
    std: Numbers
    """The standard deviation before the cut."""
    low: Numbers | None = None
    """The lower bound, if there is one."""
    high: Numbers | None = None
    """The upper bound, if there is one."""

    def build(self, size_left: int | None) -> Block:
        cuts = [key for key in ("low", "high") if getattr(self, key) is not None]
        shape, (mean, std, *given) = self._entries("mean", "std", *cuts)
        bounds = dict(zip(cuts, given, strict=True))
        low = bounds.get("low", np.full(len(mean), -np.inf))
        high = bounds.get("high", np.full(len(mean), np.inf))
        require(std > 0, std, "must be above 0", "std")
        require(high > low, high, "must be above low", "high")
        return Independent(shape, transform=Truncation(mean, std, low, high), bounds=(low, high))


class FixedPrior(ScalarKind):
    """A value that the model is given and that is not estimated."""

    kind: Literal["fixed"]
    value: Numbers
    """The value."""

    def build(self, size_left: int | None) -> Block:
        shape, (value,) = self._entries("value")
        return Fixed(shape, value)
