"""From a linear fit in standard coordinates to standard errors in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kenkf.arrays import Array, Mask
from kenkf.problem.layout import Layout
from kenkf.problem.prior import Prior
from kenkf.solver.fitting.bounds import user_slopes
from kenkf.solver.fitting.linear_fit import LinearFit

# A parameter with more than this share in a direction that the data leave open has no error bar.
OPEN_SHARE = 1e-3
MOST_CORRELATED = 200


@dataclass(frozen=True)
class Uncertainty:
    root: Array
    """F, (r, d), with FᵀF the covariance for noise of unit variance."""
    open: Mask
    """The entries that the data do not determine."""

    @classmethod
    def of(cls, fit: LinearFit, prior: Prior) -> "Uncertainty":
        root, projector, scales = fit.covariance
        slopes = user_slopes(prior, fit.point.z)
        # A transform is flat at its bound, but the entry is no better known for that.
        shape = user_slopes(prior, 0 * fit.point.z) / scales[:, None]
        outside, whole = (np.linalg.norm(part, axis=0) for part in (projector @ shape, shape))
        return cls(root @ slopes, outside > OPEN_SHARE * whole)

    @property
    def std(self) -> Array:
        return np.where(self.open, np.nan, np.linalg.norm(self.root, axis=0))

    def correlation(self, layout: Layout) -> dict[str, Any] | None:
        """Among the entries that have a standard error."""
        known = self.std > 0
        if not 0 < np.count_nonzero(known) <= MOST_CORRELATED:
            return None
        unit = self.root[:, known] / self.std[known]
        matrix = (unit.T @ unit).clip(-1, 1)
        np.fill_diagonal(matrix, 1)
        return {"names": layout.entry_names(known), "matrix": matrix.tolist()}
