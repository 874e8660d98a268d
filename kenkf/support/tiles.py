"""Array work in cache-sized tiles, on threads.

The tiles follow from the shapes alone and BLAS is held to one thread inside each. So results do
not depend on the number of threads, no temporary is larger than a tile, and NumPy's elementwise
passes and random numbers run in parallel as well as its matrix products.
"""

import math
import os
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from kenkf.support.arrays import Array
from kenkf.support.threads import share

T = TypeVar("T")
U = TypeVar("U")

# Half a megabyte: a tile and its temporary stay in a core's own cache.
TILE_NUMBERS = 1 << 16
# Matrix products run near their peak only on panels at least this thick.
PRODUCT_PANEL = 256
# A light pass takes longer tiles, or the threads would mostly wait for the interpreter.
PASS_NUMBERS, FEWEST_TILES = 1 << 18, 8
# Below this effort, waking a thread takes longer than the work.
_WORTH_THREADS = 1 << 19
# So many terms of a sum may wait in memory for a thread that has fallen behind.
_MOST_WAITING = 16 * (os.cpu_count() or 1)
# In numbers: a stretch of a row that streams well from memory, and a line of the cache.
_STREAM, _CACHE_LINE = 4096, 8
# `by_rows` takes rows of up to the first length as one, the second number of them at a time.
_SHORT_ROW, _JOINED_ROWS = 6, 256


def split(length: int, width: int, at_least: int = 1) -> list[slice]:
    """Cut `length` lines of `width` numbers each into even tiles of about `at_least` or more."""
    lines = max(at_least, TILE_NUMBERS // max(width, 1))
    count = -(-length // lines)
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


def long_split(length: int, width: int, at_least: int = 1) -> list[slice]:
    """As `split`, into fewer tiles. Not for random numbers, whose streams go by `split`'s."""
    lines = min(PASS_NUMBERS // max(width, 1), length // FEWEST_TILES)
    return split(length, width, max(at_least, lines))


def _each(task: Callable[[int], object], numbers: range, effort: float) -> None:
    if len(numbers) > 1 and effort >= _WORTH_THREADS:
        share(task, numbers)
        return
    for number in numbers:
        task(number)


def for_tiles(
    work: Callable[[slice], object], tiles: list[slice], effort: float = math.inf
) -> None:
    """`work` on each tile, in parallel, for what it writes.

    `effort` is the whole of the work, counted as numbers in a plain pass, where that may be little.
    """
    _each(lambda number: work(tiles[number]), range(len(tiles)), effort)


def map_tiles(work: Callable[[slice], T], tiles: list[slice], effort: float = math.inf) -> list[T]:
    """As `for_tiles`, with the results in order."""
    results: dict[int, T] = {}
    _each(lambda number: results.update({number: work(tiles[number])}), range(len(tiles)), effort)
    return [results[number] for number in range(len(tiles))]


def side_by_side(first: Callable[[], T], second: Callable[[], U], effort: float) -> tuple[T, U]:
    """For work that cannot be cut into tiles, and would leave the other threads idle."""
    results: dict[int, Any] = {}
    _each(lambda number: results.update({number: (first, second)[number]()}), range(2), effort)
    return results[0], results[1]


def sum_tiles(
    work: Callable[[slice], Array], tiles: list[slice], effort: float = math.inf
) -> Array:
    """The sum of `work` over the tiles, always in the same order."""
    early: dict[int, Array] = {}
    turn, due = threading.Lock(), 1

    def add(number: int) -> None:
        nonlocal due
        part = work(tiles[number])
        with turn:
            early[number] = part
            while 0 in early and due in early:
                early[0] += early.pop(due)
                due += 1

    for first in range(0, len(tiles), _MOST_WAITING):
        _each(add, range(len(tiles))[first : first + _MOST_WAITING], effort)
    return early[0]


def copy_rows(source: Array, target: Array) -> None:
    """On threads, since the first touch of fresh memory costs more than the copy."""

    def copy(rows: slice) -> None:
        target[rows] = source[rows]

    for_tiles(copy, long_split(*target.shape), target.size)


def product_effort(rows: int, inner: int, columns: int) -> float:
    """A multiplication inside a matrix product costs about a sixteenth of a number in a pass."""
    return inner * (rows + columns + rows * columns / 16) / 2


def gram_matrix(panel: Array) -> Array:
    """panelᵀ panel, in rows that are a little longer than they need be.

    NumPy mirrors one triangle. Where a row's length is a power of two, a column's entries all
    compete for the same few places in the cache, and that takes as long as the product itself.
    """
    size = panel.shape[1]
    padded = np.empty((size, size + (_CACHE_LINE if size % (2 * _CACHE_LINE) == 0 else 0)))
    return np.matmul(panel.T, panel, out=padded[:, :size])


def column_panels(count: int, width: int) -> list[slice]:
    """Tiles of columns of a wide (count, width) array, long enough to stream from memory."""
    return split(width, count, max(PRODUCT_PANEL, min(_STREAM, 8 * TILE_NUMBERS // count)))


def by_rows(operation: np.ufunc, left: Array, right: Array, out: Array | None = None) -> Array:
    """`operation` between rows (n, m) and one row (m,), in either order.

    NumPy's inner loop runs along a row, which is several times too slow where rows are short.
    So there many rows are taken as one.
    """
    rows, row = (left, right) if left.ndim == 2 else (right, left)
    if rows.ndim < 2 or not 1 < rows.shape[1] <= _SHORT_ROW or len(rows) < _JOINED_ROWS:
        return np.asarray(operation(left, right, out=out))
    result = np.empty(rows.shape) if out is None else out
    if not (rows.flags.c_contiguous and result.flags.c_contiguous):
        operation(np.atleast_2d(left).T, np.atleast_2d(right).T, out=result.T, order="C")
        return result
    rest, long_row = len(rows) % _JOINED_ROWS, np.full((_JOINED_ROWS, rows.shape[1]), row).ravel()
    joined = rows[rest:].reshape(-1, len(long_row)), long_row, result[rest:]
    for many, one, target in (joined, (rows[:rest], row, result[:rest])):
        operands = (many, one) if rows is left else (one, many)
        operation(*operands, out=target.reshape(many.shape))
    return result
