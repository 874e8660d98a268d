"""From the `noise` section to the noise on the observations."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kenkf.arrays import Array, Indices
from kenkf.config.base import FromFile, as_matrix, as_vector
from kenkf.config.noise import DataColumn, NoiseSection
from kenkf.errors import InputError, blaming
from kenkf.problem.checks import broadcast, require
from kenkf.problem.covariance import cholesky
from kenkf.problem.noise import CorrelatedNoise, DiagonalNoise, Noise
from kenkf.problem.observations import Observations
from kenkf.problem.randomness import Randomness
from kenkf.problem.rows import Role, Rows
from kenkf.tables import Table


@dataclass(frozen=True)
class NoiseRecipe:
    """The `noise` section, read and checked as far as it can be without the observations."""

    key: str
    make: Callable[[Array, Indices], Noise]
    """From all the values, and the index of those that are not missing."""

    def observe(self, rows: Rows) -> Observations:
        values, index = rows.values, rows.having(Role.FITTED)
        with blaming(self.key):
            return Observations(values[index], self.make(values, index), index, rows)

    def synthesize(self, rows: Rows, seed: int) -> tuple[Observations, Array]:
        """From rows whose values are G(u†): observations, and the whitened noise in them."""
        clean = rows.values
        exact = self.observe(rows)
        if exact.noise.estimated:
            raise InputError("synthetic data need the size of their noise", self.key)
        draws = Randomness(seed).generator("data").standard_normal(len(clean))
        values = clean + exact.noise.colour(draws)
        noisy = Observations(values, exact.noise, exact.index, replace(rows, values=values))
        return noisy, noisy.residuals(clean)


def noise_recipe(noise: NoiseSection, table: Table | None, measured: Array | None) -> NoiseRecipe:
    if noise.covariance is not None:
        with blaming("noise.covariance"):
            return NoiseRecipe("noise.covariance", _correlated(as_matrix(noise.covariance)))
    if noise.std == "estimate":
        return NoiseRecipe("noise.std", lambda _, index: DiagonalNoise(np.ones(len(index)), True))
    relative = noise.relative is not None
    key = "noise.relative" if relative else "noise.std"
    with blaming(key):
        size = _sizes(noise.relative if relative else noise.std, table)
        valid = (size > 0) & np.isfinite(size)
        if measured is not None and size.shape == measured.shape:
            valid |= np.isnan(measured)
        require(valid, size, "must be positive and finite")

    def make(values: Array, index: Indices) -> Noise:
        std = broadcast(size, len(values), "observations")
        if relative:
            require(values != 0, values, "for relative noise an observation must not be zero")
            std = std * np.abs(values)
        return DiagonalNoise(std[index])

    return NoiseRecipe(key, make)


def _sizes(given: object, table: Table | None) -> Array:
    if isinstance(given, DataColumn):
        if table is None:
            raise InputError("a column needs data.file; or write {file: PATH, column: NAME}")
        return table.column(given.column, allow_missing=True)
    if isinstance(given, FromFile) and given.column is not None:
        return given.table().column(given.column, allow_missing=True)
    assert isinstance(given, float | list | FromFile)
    return as_vector(given)


def _correlated(covariance: Array) -> Callable[[Array, Indices], Noise]:
    factor = cholesky(covariance, len(covariance))

    def make(values: Array, index: Indices) -> Noise:
        if len(covariance) != len(values):
            raise InputError(
                f"the matrix has {len(covariance)} rows for {len(values)} observations"
            )
        if len(index) == len(values):
            return CorrelatedNoise(factor)
        return CorrelatedNoise(cholesky(covariance[np.ix_(index, index)], len(index)))

    return make
