"""Smooth fields kept at some of a grid's cells, and brought back by cubic splines.

That is a matrix product along each axis, and several times cheaper than a pair of FFTs.
"""

from math import prod

import numpy as np

from kenkf.support.arrays import Array, Mask

# The stored components hold at most so many numbers: 128 MB.
MOST_STORED = 1 << 24
# The largest rms error of a sum of components, in the field's sd. Independent errors of this size
# would add 4e-6 of the variance.
INTERPOLATION_ERROR = 2e-3
LONGEST_SPLINE = 1 << 22


class Lattice:
    def __init__(self, shape: tuple[int, ...], counts: tuple[int, ...]) -> None:
        """So many evenly spread cells along each axis."""
        self._shape, self._counts, self.size = shape, counts, prod(counts)
        self._kept = [
            np.arange(count) * (n - 1) // max(count - 1, 1)
            for n, count in zip(shape, counts, strict=True)
        ]
        self._splines = [_spline(kept, n) for kept, n in zip(self._kept, shape, strict=True)]

    def restrict(self, field: Array) -> Array:
        return field.reshape(self._shape)[np.ix_(*self._kept)].ravel()

    def interpolate(self, nodes: Array) -> Array:
        """(n, size) to a row of all cells for each."""
        values, after = nodes, self.size
        for count, spline in zip(self._counts, self._splines, strict=True):
            after //= count
            if spline is not None and after == 1:
                values = values.reshape(-1, count) @ spline.T
            elif spline is not None:
                values = spline @ values.reshape(-1, count, after)
        return values.reshape(len(nodes), -1)


def _spline(kept: np.ndarray, count: int) -> Array | None:
    if len(kept) == count:
        return None
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(kept, np.eye(len(kept)))(np.arange(count)))


def lattice_for(
    shape: tuple[int, ...] | None, typical: Array, active: Mask, count: int
) -> Lattice | None:
    """The coarsest that gives back the `typical` field, or None if that is too large to store."""
    room = MOST_STORED // count
    for longest in (48, 64, 96, 128, 176, 256, 384) if shape else ():
        assert shape is not None
        counts = tuple(min(n, longest) for n in shape)
        if prod(counts) > room or longest * max(shape) > LONGEST_SPLINE:
            break
        lattice = Lattice(shape, counts)
        error = lattice.interpolate(lattice.restrict(typical)[None])[0] - typical
        if np.sqrt(np.mean(error[active] ** 2)) <= INTERPOLATION_ERROR:
            return lattice
    return Lattice((len(typical),), (len(typical),)) if len(typical) <= room else None
