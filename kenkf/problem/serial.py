"""AR(1) noise: rᵢ = aᵢ rᵢ₋₁ + √(1 − aᵢ²) εᵢ, with aᵢ = ρ^gap and independent innovations εᵢ.

r is the noise over its sd, and row i − 1 is the one before row i in its series.
"""

from typing import Self

import numpy as np

from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# Gaps that differ only by rounding count as one, which lets sums over them be shared.
GAP_DECIMALS = 9


@bundle
class Links:
    order: Indices
    """The rows by series, and within one by place."""
    previous: Indices
    """Each row's predecessor; itself, for the first of a series."""
    gaps: Array
    """The distance to it, in units of the usual spacing; infinite for the first of a series."""

    @classmethod
    def of(cls, series: Indices, places: Array, spacing: float | None) -> Self:
        """With no `spacing` the gaps are the distances themselves."""
        order = np.lexsort((places, series))
        follows = series[order[1:]] == series[order[:-1]]
        later, earlier = order[1:][follows], order[:-1][follows]
        previous, gaps = np.arange(len(order)), np.full(len(order), np.inf)
        previous[later] = earlier
        gaps[later] = places[later] - places[earlier]
        return cls(order, previous, np.round(gaps / spacing, GAP_DECIMALS) if spacing else gaps)


def correlations(rho: Array | float, gaps: Array) -> Array:
    """ρ^gap. For a negative ρ it is the real part, which whole gaps leave exact."""
    sign = np.cos(np.pi * np.where(np.isfinite(gaps), gaps, 0))
    return np.asarray(np.abs(rho) ** gaps * np.where(np.less(rho, 0), sign, 1))


class SerialNoise:
    """A known autocorrelation. Whitening leaves each row's innovation, at a cost of O(K)."""

    def __init__(self, std: Array, links: Links, rho: float, estimated: bool = False) -> None:
        self.std, self.estimated, self._links = std, estimated, links
        self._neighbour_rho = correlations(rho, links.gaps)
        self.innovation_share: Array = np.sqrt(1 - self._neighbour_rho**2)
        """The part of each row's sd that its predecessor does not explain."""
        self.log_volume = float(np.log(std * self.innovation_share).sum())

    def whiten(self, rows: Array) -> None:
        rows /= self.std
        rows -= self._neighbour_rho * rows[..., self._links.previous]
        rows /= self.innovation_share

    def colour(self, rows: Array) -> Array:
        from scipy.linalg import solve_banded

        order = self._links.order
        bands = np.stack([np.ones(len(order)), -np.roll(self._neighbour_rho[order], -1)])
        innovations = (rows * self.innovation_share)[..., order]
        standard = np.empty_like(innovations)
        standard[..., order] = solve_banded((1, 0), bands, innovations.T, check_finite=False).T
        return standard * self.std
