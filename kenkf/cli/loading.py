"""Imports without the garbage collector, which takes a quarter of their time to find nothing."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting() -> Iterator[None]:
    """What exists by the end is never searched for cycles, not even as the process exits.

    The user's code must be loaded later: a file that it leaves open is flushed by that search.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()
