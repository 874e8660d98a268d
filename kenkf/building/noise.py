"""From the `noise` section to observations with their likelihood."""

from dataclasses import replace

import numpy as np

from kenkf.building.censoring import censor
from kenkf.building.data import Data
from kenkf.building.ranges import require_in_range
from kenkf.building.row_numbers import for_each_row, place_of, read_sizes, refuse_rows
from kenkf.building.scatter import given_sizes, read_scatter
from kenkf.building.series import link_rows
from kenkf.building.shared_sizes import Shared, with_shared_sizes
from kenkf.building.unknowns import prior_medians, read_unknowns
from kenkf.config.base import as_matrix
from kenkf.config.noise import NoiseSection
from kenkf.config.noise_values import DataColumn
from kenkf.errors import InputError, blaming
from kenkf.problem.covariance import cholesky
from kenkf.problem.distributions.base import Counts, Errors
from kenkf.problem.input_numbers import require
from kenkf.problem.likelihood.base import FixedGaussian, Likelihood
from kenkf.problem.likelihood.counts import Counted
from kenkf.problem.likelihood.location_scale import LocationScale
from kenkf.problem.likelihood.scaled import Scaled
from kenkf.problem.likelihood.scales import FormulaScale, LevelScale
from kenkf.problem.likelihood.strata import Strata
from kenkf.problem.likelihood.unknowns import Unknowns
from kenkf.problem.noise import CorrelatedNoise, DiagonalNoise, Noise
from kenkf.problem.observations import Observations
from kenkf.problem.randomness import Randomness
from kenkf.problem.rows import Role, Rows
from kenkf.problem.scatter import Scatter
from kenkf.problem.serial import SerialNoise
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

NOT_EXACT = "No observation is exact: give it an error, or leave it out"


@bundle
class NoiseRecipe:
    """The `noise` section, read and checked as far as it can be without the observations."""

    section: NoiseSection
    data: Data
    sizes: dict[str, Array]
    """`std` and `relative`, where they are given as numbers."""
    covariance: tuple[Array, Array] | None
    """With its factor."""
    shared: Shared | None = None

    def observe(self, rows: Rows) -> Observations:
        rows = censor(rows, self.section, self.data)
        scatter = self._scatter(rows)
        require_in_range(rows, scatter)
        std = (
            self._checked(scatter.std(rows.values), rows, _fitted(rows))
            if not scatter.formula
            else None
        )
        observations = self._observations(rows, scatter, std)
        if self.shared is None:
            return observations
        return with_shared_sizes(observations, self.shared, self.section, self.data)

    def synthesize(self, rows: Rows, seed: int) -> tuple[Observations, Array]:
        """From rows whose values are G(u†): observations, and the residuals at the truth."""
        clean, scatter, every = rows.values, self._scatter(rows), np.arange(len(rows.values))
        generator, medians = (
            Randomness(seed).generator("data"),
            prior_medians(self.section, scatter),
        )
        require_in_range(rows, scatter, is_clean=True)
        std = self._checked(scatter.std(clean, medians if scatter.formula else None), rows, every)
        if isinstance(distribution := scatter.distribution, Counts):
            values = distribution.given(scatter.typical(medians)).draw(clean, generator)
        else:
            assert isinstance(distribution, Errors)
            draws = self._known(rows, scatter, std, every).colour(
                distribution.draw(len(clean), generator)
            )
            for factor in () if scatter.formula else scatter.typical(medians).values():
                draws *= factor
            T = scatter.transform
            values = clean + draws if T is None else T.inverse(T(clean) + draws)
        rows = censor(replace(rows, values=values), self.section, self.data)
        require_in_range(rows, scatter)
        noisy = self._observations(rows, scatter, None if scatter.formula else std)
        return noisy, noisy.residuals(noisy.select(clean))

    def _scatter(self, rows: Rows) -> Scatter:
        scatter = read_scatter(self.section, self.data, rows)
        if self.covariance is not None:
            if (size := len(self.covariance[0])) != len(rows.values):
                message = f"the matrix has {size} rows for {len(rows.values)} observations"
                raise InputError(message, "noise.covariance")
            return replace(scatter, absolute=np.sqrt(np.diag(self.covariance[0])))
        sizes = {}
        for key, given in self.sizes.items():
            with blaming(f"noise.{key}"):
                sizes[key] = for_each_row(given, rows)
        absolute = sizes.get("std", np.array(0.0)) if sizes else scatter.absolute
        column = std.column if isinstance(std := self.section.std, DataColumn) else None
        scatter = replace(scatter, column=column if isinstance(column, str) else None)
        return replace(scatter, absolute=absolute, relative=sizes.get("relative"))

    def _checked(self, std: Array, rows: Rows, needed: Indices) -> Array:
        """`std` is for every row, and is checked for those that are `needed`."""
        is_needed = np.isin(np.arange(len(std)), needed)
        bad, what = is_needed & ~(std > 0), "must be positive and finite"
        if self.section.formula:
            advice = "Fill that row's cells, or add a term for the noise that remains there"
            what += ", with the observation for `output`" * ("output" in self.section.formula.names)
            refuse_rows(
                bad | (is_needed & np.isinf(std)), std, rows, what, advice, "noise.std.formula"
            )
        if "relative" in self.sizes:
            zero = "for relative noise an observation must not be zero"
            advice = "Give noise.std as well, for the noise that remains there"
            refuse_rows(bad & (rows.values == 0), rows.values, rows, zero, advice, "noise.relative")
        key = "noise.std" if "std" in self.sizes else "noise.relative"
        refuse_rows(bad, std, rows, what, NOT_EXACT, key)
        return std

    def _known(self, rows: Rows, scatter: Scatter, std: Array, index: Indices) -> Noise:
        if self.covariance is not None:
            matrix, factor = self.covariance
            if len(index) < len(matrix):
                with blaming("noise.covariance"):
                    factor = cholesky(matrix[np.ix_(index, index)], len(index))
            return CorrelatedNoise(factor)
        rho, estimated = self.section.autocorrelation, bool(self.section.unknowns)
        if isinstance(rho, float) and rho:
            return SerialNoise(std[index], link_rows(rows, scatter.groups, index), rho, estimated)
        return DiagonalNoise(std[index], estimated)

    def _observations(self, rows: Rows, scatter: Scatter, std: Array | None) -> Observations:
        """Without `std`, the residuals' unit is the formula's, for typical parameters."""
        index, unknowns = _fitted(rows), read_unknowns(self.section, rows, scatter)
        self._require_independent(rows, scatter)
        if std is None:
            names, w = unknowns.names, np.zeros(len(unknowns.names))
            typical = zip(names, unknowns.values(w).tolist(), strict=True)
            std = scatter.std(rows.values, {name: {"mean": value} for name, value in typical})
            self._checked(std, rows, index)
        noise = self._known(rows, scatter, std, index)
        likelihood = self._likelihood(rows, scatter, unknowns, noise)
        return Observations(rows.values[index], noise, index, rows, likelihood, scatter)

    def _require_independent(self, rows: Rows, scatter: Scatter) -> None:
        """Where the likelihood is a product over the rows."""
        if self.covariance is None and not self.section.autocorrelation:
            return
        key = "noise.autocorrelation" if self.covariance is None else "noise.covariance"
        if len(censored := np.intersect1d(np.flatnonzero(rows.side_of_each), _fitted(rows))):
            raise InputError(
                f"the reading {place_of(rows, censored[0])} is censored, and that needs "
                "independent noise. Give noise.std without this key, or leave such rows out by "
                "data.fit",
                key,
            )
        if scatter.formula is not None:
            raise InputError(
                "this goes only with a std.formula that is known up to one factor, and has no "
                "`output`. For noise that grows with the values, use `std: estimate` and "
                "`transform: log`, with an `offset`",
                key,
            )

    def _likelihood(
        self, rows: Rows, scatter: Scatter, unknowns: Unknowns, noise: Noise
    ) -> Likelihood:
        index = _fitted(rows)
        values, sides = rows.values[index], rows.side_of_each[index]
        if isinstance(distribution := scatter.distribution, Counts):
            return Counted(values, distribution.of_rows(index), unknowns, sides)
        assert isinstance(distribution, Errors)
        if scatter.formula is not None:
            transform = scatter.transform and scatter.transform.of_rows(index)
            scale = FormulaScale(scatter.formula.of_rows(index), values, noise.std, transform)
            return LocationScale(distribution, scale, unknowns, sides)
        if sides.any():
            return LocationScale(distribution, LevelScale(), unknowns, sides)
        is_linked = self.section.autocorrelation == "estimate"
        if distribution.is_normal and not (unknowns.names or is_linked):
            return FixedGaussian(len(index))
        links = link_rows(rows, scatter.groups, index) if is_linked else None
        levels = next(iter(unknowns.parameters.values()), None)
        return Scaled(Strata.of(unknowns.groups, links), levels, distribution)


def read_noise(noise: NoiseSection, data: Data, shared: Shared | None = None) -> NoiseRecipe:
    if shared is not None:
        if data.synthetic:
            message = "for synthetic data it cannot name parameters of the prior"
            raise InputError(message, "noise.std.formula")
        noise = shared.held(noise)
    covariance = None
    if noise.covariance is not None:
        with blaming("noise.covariance"):
            matrix = as_matrix(noise.covariance)
            covariance = matrix, cholesky(matrix, len(matrix))
    given, sizes = given_sizes(noise), {}
    for key, value in given.items():
        with blaming(f"noise.{key}"):
            sizes[key] = read_sizes(value, data)
        _require_sizes(sizes[key], data.measured, f"noise.{key}", may_be_zero=len(given) > 1)
    unknowns = {noise.key_of(name): own for name, own in noise.unknowns.items()}
    for key, own in (unknowns | {"autocorrelation": noise.autocorrelation}).items():
        if data.synthetic and own == "estimate":
            size = key if key == "autocorrelation" else "size"
            raise InputError(f"synthetic data need the {size} of their noise", f"noise.{key}")
    return NoiseRecipe(noise, data, sizes, covariance, shared)


def _fitted(rows: Rows) -> Indices:
    return rows.having(Role.FITTED)


def _require_sizes(sizes: Array, rows: Rows | None, key: str, may_be_zero: bool) -> None:
    valid = np.isfinite(sizes) & ((sizes >= 0) if may_be_zero else (sizes > 0))
    what = f"must be {'at least 0' if may_be_zero else 'positive'} and finite"
    if rows is None or sizes.shape != rows.values.shape:
        require(valid, sizes, what, key)
    else:
        refuse_rows(~valid & (rows.roles == Role.FITTED), sizes, rows, what, NOT_EXACT, key)
