"""The fit's residuals as the checks need them: standardised, and in the data's own order."""

from dataclasses import dataclass

import numpy as np

from kenkf.arrays import Array, Indices
from kenkf.problem.rows import Rows
from kenkf.solver.record import Record

# This share of the largest value may be rounding.
ROUNDING = 1e-10


@dataclass(frozen=True)
class Residuals:
    """Each array has an entry for each fitted row, by series and then by x."""

    rows: Rows
    index: Indices
    """Into `rows`."""
    values: Array
    predictions: Array
    """Both on the scale of the noise's transform."""
    unit: Array
    """The noise's standard deviation, or a multiple of it."""
    white: Array
    """Independent and N(0, 1), if the model and the noise are right."""
    noise_is_known: bool
    distribution: str
    parameters: int

    @classmethod
    def of(cls, record: Record, residual: Array) -> "Residuals":
        """`residual` is W (y − G), as the solver sees it."""
        problem = record.context.problem
        observations, rows = problem.observations, problem.observations.rows
        index, noise = observations.index, observations.noise
        x = index if rows.x is None else rows.x[index]
        order = np.lexsort((x, rows.series[index]))
        white = residual / (record.findings.noise_scale or 1.0)
        arrays = observations.values, observations.predictions(residual), noise.std, white
        values, predictions, unit, white = (array[order] for array in arrays)
        return cls(
            rows,
            index[order],
            values,
            predictions,
            unit,
            white,
            not noise.estimated,
            "normal",
            problem.prior.latent_size,
        )

    @property
    def series(self) -> Indices:
        return self.rows.series[self.index]

    @property
    def levels(self) -> Array:
        """The predictions without their rounding, which follows the residuals."""
        step = ROUNDING * np.abs(self.values).max()
        return np.round(self.predictions / step) if step else self.predictions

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
