"""An evaluated ensemble, with the statistics that updates and diagnostics share.

Notation, here and in the methods: U is the ensemble (J, d) in latent coordinates and R the
whitened residuals W (y − G(u)), (J, K). Uc and Yc are the deviations of the members and of the
whitened outputs from their means, so Yc = R̄ − R. Deviations are formed a tile at a time, and
before a product: subtracting raw statistics would lose the digits that a large mean takes up.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np

from kenkf.solver.lanczos import largest_eigenvalue
from kenkf.solver.statistics import (
    column_means,
    column_statistics,
    squared_distances,
    squared_norms,
)
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle
from kenkf.support.tiles import (
    FEWEST_TILES,
    PASS_NUMBERS,
    PRODUCT_PANEL,
    by_rows,
    gram_matrix,
    long_split,
    map_tiles,
    product_effort,
    split,
    sum_tiles,
)

ALL = slice(None)
# Up to these sizes a full eigensolver beats Lanczos, and forming the Gram matrix beats not to.
FULL_EIGENSOLVER = 200
GRAM_WORTH_FORMING = 2048


@bundle
class Ensemble:
    members: Array
    """U, (J, d)"""
    residuals: Array
    """R, (J, K)"""
    misfits: Array
    """‖R_j‖², (J,)"""
    known_statistics: tuple[Array, Array] | None = None
    controls: Array | None = None
    """The deviations of further columns, (J, n), which are to get the same update as U."""

    def with_controls(self, columns: Array) -> "Ensemble":
        """A copy that keeps the statistics found so far."""
        copied = copy(self)
        vars(copied)["controls"] = columns - columns.mean(axis=0)
        return copied

    @property
    def shape(self) -> tuple[int, int, int]:
        """J, d, K"""
        return self.members.shape[0], self.members.shape[1], self.residuals.shape[1]

    @cached_property
    def member_statistics(self) -> tuple[Array, Array]:
        return self.known_statistics or column_statistics(self.members)

    @cached_property
    def residual_statistics(self) -> tuple[Array, Array]:
        if self._gram_has_variances:
            return self.mean_residual, np.diag(self.gram) / len(self.members)
        return column_statistics(self.residuals)

    @cached_property
    def mean_residual(self) -> Array:
        if self._gram_has_variances:
            return column_means(self.residuals)
        return self.residual_statistics[0]

    @property
    def _gram_has_variances(self) -> bool:
        """The diagnostics form it anyway; for few numbers the saving is nothing."""
        J, _, K = self.shape
        return min(J, GRAM_WORTH_FORMING) >= K and J * K > PASS_NUMBERS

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
    def _products(self) -> tuple[Array, Array]:
        """The Gram matrix, and ‖Yc_j‖² from the same deviations."""
        J, _, K = self.shape
        Yc, squares = self.output_deviations(), np.empty(J)

        def part(tile: slice) -> Array:
            panel = Yc(tile, ALL) if self.few_outputs else Yc(ALL, tile).T
            if self.few_outputs:
                squares[tile] = squared_norms(panel)
            return gram_matrix(panel)

        size, length = sorted((J, K))
        # NumPy mirrors each part's triangle, which takes as long as 200 more lines would.
        lines = max(PRODUCT_PANEL, size // 2, min(4 * size, 2048, length // FEWEST_TILES))
        gram = sum_tiles(part, split(length, size, lines), product_effort(size, length, size))
        return gram, squares if self.few_outputs else np.diag(gram)

    @property
    def gram(self) -> Array:
        """YcᵀYc if there are `few_outputs`, else Yc Ycᵀ."""
        return self._products[0]

    @cached_property
    def squared_deviations(self) -> Array:
        """‖Yc_j‖², (J,)"""
        if min(self.residuals.shape) <= GRAM_WORTH_FORMING:
            return self._products[1]
        return squared_distances(self.residuals, self.mean_residual)

    def squared_distances_to(self, residual: Array) -> Array:
        """‖R_j − residual‖². Centring after the product errs no more than R's own rounding."""
        R, mean = self.residuals, self.mean_residual
        offset = mean - residual
        along = np.concatenate(
            map_tiles(lambda rows: R[rows] @ offset, long_split(*R.shape), R.size)
        )
        return np.asarray(self.squared_deviations + 2 * (along - mean @ offset) + offset @ offset)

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
            return largest_eigenvalue(lambda vector: self.gram @ vector, min(J, K)) / J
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
        return np.concatenate(parts)

    def projected_residuals(self) -> Array:
        """R Ycᵀ, (J, J), from the Gram matrix; not for `few_outputs`."""
        return self.projected_mean_residual() - self.gram
