"""The fit's residuals as the checks need them: standardised, and in the data's own order."""

import numpy as np

from kenkf.problem.distributions.base import Distribution
from kenkf.problem.likelihood.base import Described
from kenkf.problem.noise import DiagonalNoise
from kenkf.problem.observations import Problem
from kenkf.problem.rows import Rows
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# This share of the largest value may be rounding.
ROUNDING = 1e-10


@bundle
class Residuals:
    """Each array has an entry for each fitted row, by series and then by x."""

    rows: Rows
    index: Indices
    """Into `rows`."""
    values: Array
    predictions: Array
    """Both on the scale of the noise's transform. One that keeps to its row's bound is that."""
    unit: Array
    """The noise's standard deviation, or a multiple of it."""
    white: Array
    """Independent and N(0, 1), if the model and the noise are right."""
    noise_is_known: bool
    distribution: Distribution
    noise: Described
    """Its own parameters, as they fit these residuals best."""
    allows_correlation: bool
    may_be_serial: bool
    parameters: int
    slopes: Array | None = None
    """(directions, rows): those of `white`, where they are at hand."""

    @classmethod
    def of(cls, problem: Problem, residual: Array, slopes: Array | None = None) -> "Residuals":
        """`residual` is W (T(y) − T(G)), as the solver sees it."""
        observations, likelihood = problem.observations, problem.likelihood
        rows, index, noise = observations.rows, observations.index, observations.noise
        order = rows.serial_order(index)
        w, values = likelihood.best(residual), observations.transformed(observations.values)
        return cls(
            rows,
            index[order],
            values[order],
            (values - noise.colour(observations.missed(residual)))[order],
            noise.std[order],
            likelihood.white(residual, w)[order],
            not likelihood.levels,
            observations.distribution,
            likelihood.describe_best(residual, w) if likelihood.size else {},
            likelihood.estimates_autocorrelation or not isinstance(noise, DiagonalNoise),
            likelihood.may_be_serial,
            problem.prior.latent_size,
            None if slopes is None else slopes[:, order],
        )

    @property
    def errors(self) -> Array:
        """With any correlation left in."""
        return (self.values - self.predictions) / self.unit

    @property
    def allowed_correlation(self) -> float:
        """Between neighbours, where the noise model has room for one."""
        errors = self.errors
        if not (self.allows_correlation and errors.any()):
            return 0.0
        return float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors), 0, 0.999))

    @property
    def series(self) -> Indices:
        return self.rows.series[self.index]

    @property
    def levels(self) -> Array:
        """The predictions without their rounding, which follows the residuals."""
        step = ROUNDING * np.abs(self.values).max()
        return np.round(self.predictions / step) if step else self.predictions

    @property
    def are_replicates(self) -> bool:
        """Whether all rows repeat one measurement, so that no model could beat a constant."""
        x = self.rows.x
        is_one_place = x is not None and not np.ptp(x[self.index])
        return is_one_place and not np.ptp(self.levels)

    @property
    def repeats_an_x(self) -> bool:
        """Within a series, whose rows then have no order in which a noise could drift."""
        x = self.rows.x
        return x is not None and not (np.diff(x[self.index]) != 0)[np.diff(self.series) == 0].all()

    @property
    def misfit(self) -> float:
        return float(self.white @ self.white)

    @property
    def fitted(self) -> int:
        """The degrees of freedom that the fit has taken up, at a guess where it could take all."""
        return min(self.parameters, len(self.white) // 2)

    @property
    def is_exact(self) -> bool:
        """Whether only rounding is left, as with data that were computed."""
        left = np.abs(self.values - self.predictions)
        return bool((left <= ROUNDING * np.abs(self.values).max()).all())
