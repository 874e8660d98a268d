"""Means and variances over the members, in one pass and without subtracting raw moments."""

import numpy as np

from kenkf.arrays import Array
from kenkf.blocks import PRODUCT_PANEL, for_blocks, map_blocks, split


def _mean_and_squares(block: Array) -> tuple[Array, Array]:
    # As products, since NumPy sums slowly down a narrow array.
    ones = np.ones(len(block))
    mean = ones @ block / len(block)
    deviations = block - mean
    deviations *= deviations
    return mean, ones @ deviations


def column_moments(rows: Array) -> tuple[Array, Array]:
    """The mean and the variance (by n) of each column of an (n, m) array."""
    count, width = rows.shape
    mean, squares = np.zeros(width), np.zeros(width)
    if width > count:

        def fill(columns: slice) -> None:
            mean[columns], squares[columns] = _mean_and_squares(rows[:, columns])

        for_blocks(fill, split(width, count, PRODUCT_PANEL))
        return mean, squares / count

    blocks = split(count, width, PRODUCT_PANEL)
    parts = map_blocks(lambda block: _mean_and_squares(rows[block]), blocks)
    for block, (part_mean, part_squares) in zip(blocks, parts, strict=True):
        share = (block.stop - block.start) / block.stop
        shift = part_mean - mean
        squares += part_squares + block.start * share * shift * shift
        mean += share * shift
    return mean, squares / count


def squared_norms(rows: Array) -> Array:
    if rows.shape[1] < 16:
        return np.square(rows) @ np.ones(rows.shape[1])
    return np.asarray(np.vecdot(rows, rows))


def squared_distances(rows: Array, point: Array) -> Array:
    """‖row − point‖² for each row."""
    parts = map_blocks(lambda block: squared_norms(rows[block] - point), split(*rows.shape))
    return np.concatenate(list(parts))
