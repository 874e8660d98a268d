"""The thin SVD, at a cost that stays linear in the long side."""

import numpy as np

from kenkf.arrays import Array
from kenkf.tiles import for_tiles, map_tiles, split


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """As `np.linalg.svd`, which slows threefold once a tall matrix has left the cache.

    Here each panel of rows is first reduced to a triangle by QR, which is as stable.
    """
    length, width = matrix.shape
    if length < width:
        right, values, left = thin_svd(matrix.T)
        return left.T, values, right.T
    panels = split(length, width, 16 * width)
    if len(panels) < 4:
        left, values, right = np.linalg.svd(matrix, full_matrices=False)
        return left, values, right
    left = np.empty((length, width))

    def reduce(rows: slice) -> Array:
        left[rows], triangle = np.linalg.qr(matrix[rows])
        return np.asarray(triangle)

    inner, values, right = thin_svd(np.vstack(list(map_tiles(reduce, panels))))
    turns = dict(zip((rows.start for rows in panels), np.split(inner, len(panels)), strict=True))
    for_tiles(lambda rows: np.matmul(left[rows], turns[rows.start], out=left[rows]), panels)
    return left, values, right
