"""A block that is given by its first ensemble."""

import numpy as np

from kenkf.problem.priors.base import Cells
from kenkf.problem.priors.fields.grid import Grid
from kenkf.problem.priors.multivariate import FactoredNormal
from kenkf.problem.transforms import Interval, exponential, strictly_inside
from kenkf.support.arrays import EPS, Array, Mask
from kenkf.support.threads import single_threaded_blas


class Samples(FactoredNormal):
    """The first ensemble as given. Its Gaussian gives a density, and any members that it lacks."""

    is_gaussian = False

    @single_threaded_blas()
    def __init__(
        self,
        members: Array,
        grid: Grid | None = None,
        log: bool | Mask = False,
        bounds: tuple[Array, Array] | None = None,
    ) -> None:
        count, size = members.shape
        self.is_identity, self.bounds, self._log = not np.any(log) and bounds is None, bounds, log
        stated = self._stated(members)
        self._limits = None if bounds is None else _Limits(stated, *map(self._stated, bounds))
        self.members = members = stated if self._limits is None else self._limits.latent(stated)
        mean, varied = members.mean(axis=0), np.ptp(members, axis=0) > 0
        std = np.where(varied, members.std(axis=0, ddof=1), np.inf)
        _, values, vectors = np.linalg.svd((members - mean) / std, full_matrices=False)
        # Centring leaves a last singular value of rounding error where count <= size.
        rank = min(count - 1, np.count_nonzero(values > max(count, size) * EPS * values[0]))
        roots, vectors = values[:rank, None] / np.sqrt(count - 1), vectors[:rank]
        factor = roots * vectors * np.where(varied, std, 0.0)
        shape = grid.shape if grid else (size,) if size > 1 else ()
        super().__init__(shape, mean, factor, (vectors / roots / std).T)
        if grid is not None:
            self.coordinates = grid.centres()
            self.cells = Cells(grid, varied, bool(np.all(log)), stated.std(axis=0, ddof=1))

    def sample(self, rows: slice, generator: np.random.Generator) -> Array:
        given = self.members[rows]
        if len(given) == rows.stop - rows.start:
            return given
        return np.vstack([given, super().sample(rows, generator)[len(given) :]])

    def _stated(self, values: Array) -> Array:
        """The values, or with `log` their logarithms."""
        if not np.any(self._log):
            return values
        with np.errstate(divide="ignore"):
            return np.where(self._log, np.log(np.maximum(values, 0)), values)

    def to_user(self, latent: Array) -> Array:
        values = latent if self._limits is None else self._limits.values(latent)
        values = np.where(self._log, exponential(values), values) if np.any(self._log) else values
        return values if self.bounds is None else strictly_inside(values, *self.bounds)

    def to_latent(self, values: Array) -> Array:
        stated = self._stated(values)
        return stated if self._limits is None else self._limits.latent(stated)


class _Limits:
    """Takes bounds to infinity: two by the normal quantile, and one by a logarithm.

    Tools that draw ensembles often cut them off at the bounds. A bound on which a member lies
    cannot go to infinity, so it is left out here, and kept by cutting off in the same way.
    """

    def __init__(self, members: Array, low: Array, high: Array) -> None:
        has_low = np.isfinite(low) & (members.min(axis=0) > low)
        has_high = np.isfinite(high) & (members.max(axis=0) < high)
        self._both, self._one = has_low & has_high, has_low ^ has_high
        self._interval = Interval(low[self._both], high[self._both])
        self._end = np.where(has_low, low, high)[self._one]
        self._sign = np.where(has_low, 1.0, -1.0)[self._one]

    def values(self, latent: Array) -> Array:
        values = latent.copy()
        values[:, self._both] = self._interval(latent[:, self._both])
        values[:, self._one] = self._end + self._sign * exponential(
            self._sign * latent[:, self._one]
        )
        return values

    def latent(self, values: Array) -> Array:
        from scipy.special import ndtri

        latent, tiny = values.copy(), np.finfo(float).tiny
        low, high = self._interval.low, self._interval.high
        below, above = values[:, self._both] - low, high - values[:, self._both]
        tail = ndtri(np.maximum(np.minimum(below, above) / (high - low), tiny))
        latent[:, self._both] = np.where(below < above, tail, -tail)
        distance = self._sign * (values[:, self._one] - self._end)
        latent[:, self._one] = self._sign * np.log(np.maximum(distance, tiny))
        return latent
