"""A Matérn random field on the cells of a grid, or at any points."""

from functools import cached_property

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.covariance import square_root
from kenkf.problem.priors.base import Block, Cells
from kenkf.problem.priors.expansion import Expansion, Principal, eigenpairs
from kenkf.problem.priors.fields.base import Factored, Field
from kenkf.problem.priors.fields.circulant import embed
from kenkf.problem.priors.fields.grid import Grid
from kenkf.problem.priors.fields.kernel import Kernel
from kenkf.problem.transforms import exponential
from kenkf.support.arrays import EPS, Array, Mask

LARGEST_EMBEDDING = 1 << 26
LARGEST_DENSE = 4096
# Up to so many cells, the whole eigendecomposition costs no more than the Ritz method's.
LARGEST_EXPANDED_DENSELY = 2048


class Matern(Block):
    """Drawn by FFT where that is cheap, else from the covariance's factor, or by interpolation."""

    def __init__(
        self,
        where: Grid | Array,
        kernel: Kernel,
        mean: Array,
        log: bool,
        active: Mask | None = None,
    ) -> None:
        self.grid = where if isinstance(where, Grid) else None
        self.points = self.coordinates = where.centres() if isinstance(where, Grid) else where
        self.shape = self.grid.shape if self.grid else (len(self.points),)
        self.active = np.ones(self.size, bool) if active is None else active
        self.kernel, self.is_logarithmic, self._mean = kernel, log, mean
        self._count = int(self.active.sum())
        self.is_identity = not log and self._count == self.size
        self.cells = Cells(self.grid, self.active, log, np.array(kernel.std))
        self.field = self._choose_field()

    def _choose_field(self) -> Field | None:
        """None where the factor is cheapest."""
        is_small = self._count <= LARGEST_DENSE
        largest = min(256 * self.size, LARGEST_EMBEDDING) if is_small else LARGEST_EMBEDDING
        if self.grid and (field := embed(self.grid, self.kernel, largest)):
            return field
        if is_small:
            return None
        from kenkf.problem.priors.fields.interpolated import Interpolated

        return Interpolated(self.points, self.kernel)

    def _covariance(self) -> Array:
        """Of the active cells."""
        if self.grid is None or not self.kernel.is_mirrored or self._count < self.size:
            return self.kernel.covariance(self.points[self.active])
        cells = np.indices(self.shape, dtype=np.int16).reshape(len(self.shape), -1)
        table = self.kernel.correlation_at(self.grid.lags([np.arange(n + 0.0) for n in self.shape]))
        lags = tuple(np.abs(axis[:, None] - axis) for axis in cells)
        return np.asarray(self.kernel.std**2 * table[lags])

    def _on_all_cells(self, factor: Array, inverse: Array) -> tuple[Array, Array]:
        if self._count == self.size:
            return factor, inverse
        wide, tall = np.zeros((len(factor), self.size)), np.zeros((self.size, len(factor)))
        wide[:, self.active], tall[self.active] = factor, inverse
        return wide, tall

    @cached_property
    def _dense(self) -> tuple[Array, Array]:
        if self._count > LARGEST_DENSE:
            raise InputError(
                f"this method needs the prior's density, which a matern field has up to "
                f"{LARGEST_DENSE} cells; this one has {self._count}. Use emulator",
                "solver.method",
            )
        return self._on_all_cells(*square_root(self._covariance(), self._count))

    def expansion(self, most: int) -> Expansion:
        if self._count <= max(LARGEST_EXPANDED_DENSELY, most):
            values, vectors = eigenpairs(self._covariance(), self._count * EPS)
            sizes = np.sqrt(values)
            factors = self._on_all_cells(vectors * sizes[:, None], vectors.T / sizes)
            return Principal(self._mean, sizes, *factors, most)
        from kenkf.problem.priors.fields.ritz import RitzExpansion

        field, shape = self.field or Factored(self._dense[0]), self.shape if self.grid else None
        return RitzExpansion(field, self.kernel, self.points, shape, self.active, self._mean, most)

    @property
    def rank(self) -> int:
        return len(self._dense[0])

    @property
    def largest_rank(self) -> int:
        return self._count

    @property
    def centre(self) -> Array:
        return np.zeros((1, self.size)) + self._mean

    def sample(self, rows: slice, generator: np.random.Generator) -> Array:
        if self.field is None:
            return super().sample(rows, generator)
        fields = np.empty((rows.stop - rows.start, self.size))
        for field in fields:
            np.multiply(self.field.draw(generator), self.active, out=field)
        return fields + self._mean

    def to_user(self, latent: Array) -> Array:
        if self._count < self.size:
            # Inflation and rounding move even an entry without variance.
            latent = np.where(self.active, latent, self._mean)
        return exponential(latent) if self.is_logarithmic else latent

    def to_latent(self, values: Array) -> Array:
        return np.log(values) if self.is_logarithmic else values

    def colour(self, standard: Array) -> Array:
        return self._mean + standard @ self._dense[0]

    def whiten(self, latent: Array) -> Array:
        return (latent - self._mean) @ self._dense[1]
