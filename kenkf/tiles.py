"""Array work in cache-sized tiles, on threads.

The tiles follow from the shapes alone and BLAS is held to one thread inside each. So results do
not depend on the number of threads, no temporary is larger than a tile, and NumPy's elementwise
passes and random numbers run in parallel as well as its matrix products.
"""

import math
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from kenkf.arrays import Array

T = TypeVar("T")

# Half a megabyte: a tile and its temporary stay in a core's own cache.
TILE_NUMBERS = 1 << 16
# Matrix products run near their peak only on panels at least this thick.
PRODUCT_PANEL = 256
# Below this effort, waking a thread takes longer than the work.
_WORTH_THREADS = 1 << 19
_STREAM, _SHORT_ROW = 4096, 6


class _Threads:
    """The thread count taken from BLAS, for as long as anyone holds BLAS to one thread."""

    lock = threading.Lock()
    holders = 0
    count = 1
    before: Any = None
    inside_tile = threading.local()


def _blas() -> list[Any]:
    """SciPy brings a BLAS of its own, when it is first needed."""
    return _find_blas("scipy.linalg" in sys.modules)


@cache
def _find_blas(with_scipy: bool) -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _limit() -> list[tuple[Any, int]]:
    """Give one thread to each library that has more as this thread sees it; what each had."""
    before = [(library, count) for library in _blas() if (count := library.num_threads or 1) > 1]
    for library, _ in before:
        library.set_num_threads(1)
    return before


def _limits_are_per_thread() -> bool:
    """Where they are not, setting one for each tile would cost a tenth of a step for nothing."""
    return any(getattr(library, "threading_layer", None) != "pthreads" for library in _blas())


def _restore(before: list[tuple[Any, int]]) -> None:
    for library, count in before:
        library.set_num_threads(count)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=f"kenkf-{process}")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hand BLAS's threads to `map_tiles`, which so obeys OMP_NUM_THREADS and threadpoolctl."""
    with _Threads.lock:
        if _Threads.holders == 0:
            counts = [library.num_threads for library in _blas()]
            _Threads.count = min(counts, default=os.cpu_count() or 1)
            _Threads.before = _limit()
        # The limit on MKL, or on a BLAS that uses OpenMP, holds only for the thread that set it.
        own = _limit()
        _Threads.holders += 1
    try:
        yield
    finally:
        with _Threads.lock:
            _restore(own)
            _Threads.holders -= 1
            if _Threads.holders == 0:
                _restore(_Threads.before)


def split(length: int, width: int, at_least: int = 1) -> list[slice]:
    """Cut `length` lines of `width` numbers each into even tiles of about `at_least` or more."""
    lines = max(at_least, TILE_NUMBERS // max(width, 1))
    count = -(-length // lines)
    return [slice(i * length // count, (i + 1) * length // count) for i in range(count)]


def map_tiles(
    work: Callable[[slice], T], tiles: list[slice], effort: float = math.inf
) -> Iterator[T]:
    """`work` on each tile, in parallel, with the results in order.

    `effort` is the whole of the work, counted as numbers in a plain pass, where that may be little.
    """
    nested = getattr(_Threads.inside_tile, "value", False)
    if len(tiles) <= 1 or effort < _WORTH_THREADS or nested:
        yield from map(work, tiles)
        return
    with single_threaded_blas():
        if _Threads.count == 1:
            yield from map(work, tiles)
            return
        error_handling = np.geterr()
        own_limit = single_threaded_blas if _limits_are_per_thread() else nullcontext

        def on_thread(tile: slice) -> T:
            _Threads.inside_tile.value = True
            with own_limit(), np.errstate(**error_handling):
                return work(tile)

        pool = _pool(_Threads.count, os.getpid())
        # A bounded queue keeps few results in memory and lets Ctrl-C act at once.
        running: deque[Future[T]] = deque()
        for tile in tiles:
            running.append(pool.submit(on_thread, tile))
            if len(running) > 4 * _Threads.count:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


def for_tiles(
    work: Callable[[slice], object], tiles: list[slice], effort: float = math.inf
) -> None:
    """`work` on each tile, for what it writes."""
    deque(map_tiles(work, tiles, effort), maxlen=0)


def sum_tiles(
    work: Callable[[slice], Array], tiles: list[slice], effort: float = math.inf
) -> Array:
    """The sum of `work` over the tiles, always in the same order."""
    parts = map_tiles(work, tiles, effort)
    total = next(parts)
    for part in parts:
        total += part
    return total


def copy_rows(source: Array, target: Array) -> None:
    """On threads, since the first touch of fresh memory costs more than the copy."""

    def copy(rows: slice) -> None:
        target[rows] = source[rows]

    for_tiles(copy, split(*target.shape), target.size)


def product_effort(rows: int, inner: int, columns: int) -> float:
    """A multiplication inside a matrix product costs about a sixteenth of a number in a pass."""
    return inner * (rows + columns + rows * columns / 16) / 2


def column_panels(count: int, width: int) -> list[slice]:
    """Tiles of columns of a wide (count, width) array, long enough to stream from memory."""
    return split(width, count, max(PRODUCT_PANEL, min(_STREAM, 8 * TILE_NUMBERS // count)))


def by_rows(operation: np.ufunc, left: Array, right: Array, out: Array | None = None) -> Array:
    """`operation` between rows (n, m) and one row (m,), in either order.

    NumPy's inner loop runs along a row, which is several times too slow where rows are short.
    """
    rows = left if left.ndim == 2 else right
    if rows.ndim < 2 or rows.shape[1] > _SHORT_ROW:
        return np.asarray(operation(left, right, out=out))
    result = np.empty(rows.shape) if out is None else out
    operation(np.atleast_2d(left).T, np.atleast_2d(right).T, out=result.T, order="C")
    return result
