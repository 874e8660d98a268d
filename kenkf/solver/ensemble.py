"""An evaluated ensemble, with the statistics that updates and diagnostics share.

Notation, here and in the methods: U is the ensemble (J, d) in latent coordinates and R the
whitened residuals W (y − G(u)), (J, K). Uc and Yc are the deviations of the members and of the
whitened outputs from their means, so Yc = R̄ − R. Deviations are formed a tile at a time, and
before a product: subtracting raw statistics would lose the digits that a large mean takes up.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kenkf.arrays import Array
from kenkf.solver.lanczos import largest_eigenvalue
from kenkf.solver.statistics import column_statistics
from kenkf.tiles import PRODUCT_PANEL, by_rows, map_tiles, product_effort, split, sum_tiles

ALL = slice(None)
# Up to these sizes a full eigensolver beats Lanczos, and forming the Gram matrix beats not to.
FULL_EIGENSOLVER = 400
GRAM_WORTH_FORMING = 2048


@dataclass(frozen=True, eq=False)
class Ensemble:
    members: Array
    """U, (J, d)"""
    residuals: Array
    """R, (J, K)"""
    misfits: Array
    """‖R_j‖², (J,)"""
    known_statistics: tuple[Array, Array] | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """J, d, K"""
        return self.members.shape[0], self.members.shape[1], self.residuals.shape[1]

    @cached_property
    def member_statistics(self) -> tuple[Array, Array]:
        return self.known_statistics or column_statistics(self.members)

    @cached_property
    def residual_statistics(self) -> tuple[Array, Array]:
        return column_statistics(self.residuals)

    @property
    def mean_residual(self) -> Array:
        return self.residual_statistics[0]

    def member_deviations(self) -> Callable[[slice, slice], Array]:
        """Tiles of Uc, as a function that threads may call."""
        mean = self.member_statistics[0]
        return lambda rows, columns: by_rows(
            np.subtract, self.members[rows, columns], mean[columns]
        )

    def output_deviations(self) -> Callable[[slice, slice], Array]:
        """Tiles of Yc, as a function that threads may call."""
        mean = self.mean_residual
        return lambda rows, columns: by_rows(
            np.subtract, mean[columns], self.residuals[rows, columns]
        )

    @property
    def few_outputs(self) -> bool:
        """Whether output space is smaller than ensemble space."""
        J, _, K = self.shape
        return K <= J

    @cached_property
    def gram(self) -> Array:
        """YcᵀYc if there are `few_outputs`, else Yc Ycᵀ."""
        J, _, K = self.shape
        Yc = self.output_deviations()

        def part(tile: slice) -> Array:
            panel = Yc(tile, ALL) if self.few_outputs else Yc(ALL, tile).T
            return panel.T @ panel

        size = min(J, K)
        tiles = split(max(J, K), size, max(PRODUCT_PANEL, size // 2))
        return sum_tiles(part, tiles, product_effort(size, max(J, K), size))

    @cached_property
    def spectrum(self) -> Array:
        """The eigenvalues of YcᵀYc / J, largest first: those of C GᵀΓG."""
        return np.asarray(np.linalg.eigvalsh(self.gram)[::-1].clip(0) / len(self.members))

    @cached_property
    def spectral_radius(self) -> float:
        J, _, K = self.shape
        if min(J, K) <= FULL_EIGENSOLVER:
            return float(self.spectrum[0])
        if min(J, K) <= GRAM_WORTH_FORMING:
            return largest_eigenvalue(self.gram.dot, min(J, K)) / J
        R, mean, tiles = self.residuals, self.mean_residual, split(J, K, 32)

        def part(rows: slice, vector: Array) -> Array:
            # Centring each factor on its own errs no more than R's own rounding does.
            along = R[rows] @ vector - mean @ vector
            return np.asarray(along @ R[rows] - along.sum() * mean)

        return largest_eigenvalue(lambda v: sum_tiles(lambda b: part(b, v), tiles), K) / J

    def projected_mean_residual(self) -> Array:
        """Yc R̄, (J,)"""
        Yc, mean = self.output_deviations(), self.mean_residual
        parts = map_tiles(lambda rows: Yc(rows, ALL) @ mean, split(*self.residuals.shape))
        return np.concatenate(list(parts))

    def projected_residuals(self) -> Array:
        """R Ycᵀ, (J, J), from the Gram matrix; not for `few_outputs`."""
        return self.projected_mean_residual() - self.gram
