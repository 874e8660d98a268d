"""The rows that are not fitted: f = h(z) + cΓ + rest, where c are the fitted outputs' components.

A forecast that errs together with a fitted row is thereby corrected by that row's observation.
h is a Gaussian process with a kernel of its own. In a shared one, a parameter that only the
forecasts depend on, such as next year's rain, would seem to move the fitted rows by chance. The
data would then shift it, and the forecasts with it.
"""

import warnings

import numpy as np

from kenkf.solver.regression.error_model import regress_errors
from kenkf.solver.regression.metric_process import MetricProcess
from kenkf.solver.subspace.active_subspace import leading_directions
from kenkf.solver.subspace.kernel import EVALUATIONS, Kernel, LeftOut
from kenkf.support.arrays import Array, Mask
from kenkf.support.tiles import split

# They bound the cost: the combinations of rows that the kernel is fitted to, and the rows whose
# Jacobians are taken.
MOST_LEARNT, MOST_PROBED = 16, 64
# An error below this share of a forecast's variance counts as small, as one below the noise does
# in a fitted row. Our choice.
SMALL_SHARE = 0.1
FEWEST_ERRORS = 10


class Forecasts:
    """`fit` it if any row is `modelled`."""

    def __init__(self, values: Array, left_out: LeftOut) -> None:
        self._left_out, is_given = left_out, np.isfinite(values)
        # Reused runs may have none of these rows.
        self._counted = is_given[left_out.tested].any(axis=1)
        self._rows = rows = left_out.tested[self._counted]
        self.modelled: Mask = np.asarray(is_given[rows].all(axis=0) & (len(rows) >= FEWEST_ERRORS))
        """The others, which the model fails to give at times, have their runs' own statistics."""
        with warnings.catch_warnings(action="ignore"):
            near = np.where(is_given[rows], values[rows], np.nan)
            self._plain = np.array([np.nanmean(near, axis=0), np.nanstd(near, axis=0)])
        self._centre, self._spread = self._plain[:, self.modelled]
        self._own = values[:, self.modelled] - self._centre
        """f − cΓ at the runs, which h learns."""
        self.gains, self.rest = np.zeros((left_out.components.shape[1], 0)), np.zeros(0)
        """Γ, and the variance of the rest."""
        self.probed = np.arange(len(self._centre))[:: len(self._centre) // MOST_PROBED + 1]

    def fit(self, process: MetricProcess, starts: list[Array]) -> None:
        self._process, values = process, self._own
        self._regress(values)
        process.fit(starts, self._to_learn(), self._left_out.recent, EVALUATIONS)
        self._regress(values)

    def _regress(self, values: Array) -> None:
        """Finds Γ from the process's errors, and what is then left for h."""
        (errors, weights), counted = self._left_out.errors(self._process), self._counted
        own = self._process.left_out_errors(self._completed(values.copy()), self._rows)
        self.gains, self.rest = regress_errors(errors[counted], own * weights[counted])
        self._own = self._completed(values - self._left_out.components @ self.gains)

    def _completed(self, values: Array) -> Array:
        """A run with gaps gets its prediction from the others, and so changes no prediction."""
        gaps = np.flatnonzero(~np.isfinite(values).all(axis=1))
        if len(gaps):
            values[gaps] = 0
            units = np.eye(len(values))[:, gaps]
            columns = self._process.solve(units)
            values[gaps] = -np.linalg.solve(columns[gaps], columns.T @ values)
        return values

    def _to_learn(self) -> Array:
        """A few outputs that stand for all the rows, in units of an error that would matter."""
        scales = np.sqrt(SMALL_SHARE * self._spread**2 + self.rest)[self.probed]
        own: Array = self._own[:, self.probed] / np.where(scales > 0, scales, 1)
        if own.shape[1] <= MOST_LEARNT:
            return own
        own *= np.sqrt(MOST_LEARNT / own.shape[1])
        return np.asarray(own @ leading_directions(own[len(own) // 2 :], MOST_LEARNT)[1])

    def kernel(self, x: Array) -> tuple[Kernel | None, Array | None]:
        """For the next round; and the Jacobians at these points that it is learnt from."""
        if not self.modelled.any() or not (outputs := self._to_learn()).any():
            return None, None
        jacobians = self._process.mean(outputs).jacobians(x)
        return Kernel.learnt(self._process, outputs, jacobians), jacobians

    def jacobians(self, x: Array) -> Array:
        """Of h in the `probed` rows."""
        if not self.modelled.any():
            return np.zeros((len(x), 0, x.shape[1]))
        return self._process.mean(self._own[:, self.probed]).jacobians(x)

    def predict(self, x: Array, c: Array) -> Array:
        """x is z from the process's origin. NaN in the rows that are not modelled."""
        found = np.full((len(x), len(self.modelled)), np.nan)
        if self.modelled.any():
            own = self._process.cross_covariance(x) @ self._process.solve(self._own)
            found[:, self.modelled] = own + self._centre + c @ self.gains
        return found

    def statistics(self, x: Array, c: Array) -> Array:
        """(2, rows): the mean and the sd over these samples."""
        found, columns = self._plain.copy(), np.flatnonzero(self.modelled)
        if len(columns):
            covariance = self._process.cross_covariance(x)
            for tile in split(len(columns), len(x), at_least=256):
                own = covariance @ self._process.solve(self._own[:, tile])
                own += c @ self.gains[:, tile]
                found[0, columns[tile]] += own.mean(axis=0)
                found[1, columns[tile]] = np.sqrt(own.var(axis=0) + self.rest[tile])
        return found
