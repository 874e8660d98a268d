"""Imports without the garbage collector, which takes a quarter of their time to find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


def begin() -> None:
    gc.disable()


def end() -> None:
    """What exists by now is never searched for cycles, not even as the process exits.

    The user's code must be loaded later: a file that it leaves open is flushed by that search.
    """
    gc.freeze()
    gc.enable()


@contextmanager
def lasting() -> Iterator[None]:
    begin()
    try:
        yield
    finally:
        end()
