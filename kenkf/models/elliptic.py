"""The paper's linear problem: -p'' + p = u on (0, π), with p = 0 at both ends."""

import numpy as np

from kenkf.arrays import Array
from kenkf.models.base import Model
from kenkf.models.matrix import DenseMatrix
from kenkf.problem.layout import interior_points
from kenkf.tiles import for_tiles, split

# Up to here a product with the inverse, which uses every core, beats the running sums.
_DENSE_POINTS = 256


class Elliptic(Model):
    """Central differences on the interior points, solved by the matrix's own Green's function.

    Elimination would have to form 2 + h², which holds three digits of h² at ten million points.
    The inverse is known instead: entry (i, j) is rising[min(i, j)] · falling[max(i, j)], where
    rising[i] ∝ sinh(iθ), cosh θ = 1 + h²/2, and falling is its mirror image.
    """

    vectorized = True
    linear = True

    def __init__(self, points: int) -> None:
        self.output_size = points
        self.output_coordinates = interior_points(points)[:, None]
        h = np.pi / (points + 1)
        theta = 2 * np.arcsinh(h / 2)
        self._rising: Array = np.sinh(theta * np.arange(1, points + 1))
        self._rising *= h / np.sqrt(np.sinh(theta) * np.sinh(theta * (points + 1)))
        self._dense = DenseMatrix(self._sum(np.eye(points))) if points <= _DENSE_POINTS else None

    def __call__(self, members: Array) -> Array:
        return self._dense(members) if self._dense else self._sum(members)

    def _sum(self, members: Array) -> Array:
        rising, falling = self._rising, self._rising[::-1]
        outputs = np.empty(members.shape)

        def solve(rows: slice) -> None:
            u, p = members[rows], outputs[rows]
            np.multiply(u, rising, out=p)
            np.cumsum(p, axis=1, out=p)
            p *= falling
            from_right = u[:, :0:-1] * rising[:-1]
            np.cumsum(from_right, axis=1, out=from_right)
            from_right *= falling[1:]
            p[:, :-1] += from_right[:, ::-1]

        with np.errstate(all="ignore"):
            for_tiles(solve, split(*members.shape))
        return outputs
