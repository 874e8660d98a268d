"""The parts of an array or of a compiled object that go into a function's digest."""

import hashlib
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import date, time, timedelta
from decimal import Decimal
from typing import Any

import numpy as np

# The state of these modules' objects changes as a function is called, and is no part of it.
_STATEFUL = frozenset(
    [
        "asyncio",
        "builtins",
        "concurrent",
        "contextvars",
        "io",
        "itertools",
        "logging",
        "mmap",
        "multiprocessing",
        "numpy.random",
        "queue",
        "random",
        "socket",
        "sqlite3",
        "subprocess",
        "tempfile",
        "thread",
        "threading",
        "weakref",
    ]
)
# What gives an array's numbers their meaning, in NumPy, pandas, xarray, pint and Astropy.
_BESIDE_NUMBERS = ("index", "columns", "name", "names", "tz", "dims", "coords", "unit", "units")


def pickled_state(value: Any) -> Iterator[Any]:
    """What pickle would store: the only common way to the state of a compiled type."""
    module = type(value).__module__.lstrip("_")
    if not any(module == name or module.startswith(f"{name}.") for name in _STATEFUL):
        reduced = value.__reduce_ex__(4)
        parts = [] if isinstance(reduced, str) else list(reduced[1:])
        if parts[:1] == [(type(value),)]:
            del parts[0]
        yield from (list(p) if isinstance(p, Iterator) else p for p in parts if p is not None)


def has_compiled_state(value: Any) -> bool:
    return isinstance(value, date | time | timedelta | Decimal | deque)


def array_parts(value: Any) -> Iterator[Any]:
    array = np.asarray(value)
    yield from (array.shape, array.dtype.str)
    yield array.tolist() if array.dtype.hasobject else _array_digest(array)
    if array.dtype.names:
        yield array.dtype.names
    if isinstance(value, np.ma.MaskedArray):
        yield from (np.ma.getmaskarray(value), value.fill_value)
    elif type(value) is not np.ndarray:
        for name in _BESIDE_NUMBERS:
            # A coordinate of xarray's has itself among its coordinates.
            part = getattr(value, name, None)
            if isinstance(part, Mapping):
                yield [(key, np.asarray(entry)) for key, entry in part.items()]
            elif part is not None and not callable(part):
                yield str(part) if name.startswith("unit") else part


def _array_digest(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data).hexdigest()
