"""Starting quickly, by settings of the whole process that a library must leave alone."""

import gc
import os
from collections.abc import Iterator
from contextlib import contextmanager

# OpenBLAS reads this as it loads: an idle thread spins for 2 to this power of cycles, some
# milliseconds. By default it spins for a tenth of a second, beside the imports or the next update.
BLAS_SPIN = "OPENBLAS_THREAD_TIMEOUT", "24"


def begin() -> None:
    """The garbage collector would take a quarter of the imports' time to find nothing."""
    gc.disable()


def end() -> None:
    """What exists by now is never searched for cycles, not even as the process exits.

    The user's code must be loaded later: a file that it leaves open is flushed by that search.
    """
    gc.freeze()
    gc.enable()


@contextmanager
def importing_quickly() -> Iterator[None]:
    """The user's programs get the environment as it was."""
    name, spin = BLAS_SPIN
    was_set = name in os.environ
    os.environ.setdefault(name, spin)
    begin()
    try:
        yield
    finally:
        end()
        if not was_set:
            del os.environ[name]
