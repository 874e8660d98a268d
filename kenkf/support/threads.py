"""The cores: taken from BLAS, and shared among the tiles of an array."""

import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from kenkf.support.daemons import Daemons

_inside_task = threading.local()


class _Threads:
    """The thread count taken from BLAS, for as long as anyone holds BLAS to one thread."""

    lock = threading.Lock()
    holders = 0
    count = 1
    before: Any = None


def _blas() -> list[Any]:
    """SciPy brings a BLAS of its own, when it is first needed."""
    return _find_blas("scipy.linalg" in sys.modules)


@cache
def _find_blas(with_scipy: bool) -> list[Any]:
    """The argument is only the key of the cache."""
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _limit() -> list[tuple[Any, int]]:
    """Give one thread to each library that has more as this thread sees it; what each had."""
    before = [(library, count) for library in _blas() if (count := library.num_threads or 1) > 1]
    for library, _ in before:
        library.set_num_threads(1)
    return before


def _restore(before: list[tuple[Any, int]]) -> None:
    for library, count in before:
        library.set_num_threads(count)


@cache
def _pool(threads: int, process: int) -> Daemons:
    """Keyed by process, because a forked child inherits the pool but not its threads."""
    return Daemons(threads, f"kenkf-{process}")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hand BLAS's threads to `share`, which so obeys OMP_NUM_THREADS and threadpoolctl."""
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


def share(task: Callable[[int], object], numbers: range) -> None:
    """The task for each number, begun in its turn by the next thread that is free.

    The caller works too: handing each task over and back would cost as much as a light one takes.
    Of several errors the earliest task's is raised, as it would be on one thread.
    """
    if getattr(_inside_task, "value", False):
        for number in numbers:
            task(number)
        return
    waiting, errors = list(reversed(numbers)), dict[int, Exception]()
    error_handling = np.geterr()

    def work() -> None:
        try:
            _inside_task.value = True
            while (number := _take(waiting)) is not None:
                try:
                    task(number)
                except Exception as error:
                    errors[number] = error
                    return
        finally:
            waiting.clear()
            _inside_task.value = False

    def assist() -> None:
        with single_threaded_blas(), np.errstate(**error_handling):
            work()

    with single_threaded_blas():
        others = min(_Threads.count, len(numbers)) - 1
        pool = _pool(_Threads.count - 1, os.getpid()) if others > 0 else None
        helpers = [pool.submit(assist) for _ in pool.threads[:others]] if pool else []
        try:
            work()
        finally:
            begun = [helper for helper in helpers if not helper.cancel()]
            wait(begun)
    for helper in begun:
        helper.result()
    if errors:
        raise errors[min(errors)]


def _take(waiting: list[int]) -> int | None:
    try:
        return waiting.pop()
    except IndexError:
        return None
