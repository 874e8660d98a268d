"""Refusing numbers that a user gave, with the place of the fault."""

import numpy as np

from kenkf.errors import InputError
from kenkf.support.arrays import Array, Mask


def require(holds: Mask, values: Array, what: str, key: str | None = None) -> None:
    """Refuse the first entry of `values` where `holds` is false, with its index."""
    if np.all(holds):
        return
    index = int(np.argmin(np.ravel(holds)))
    value = np.broadcast_to(values, np.shape(holds)).flat[index]
    place = f" at index {index}" if np.size(holds) > 1 else ""
    raise InputError(f"{what}, but is {value:g}{place}", key)


def broadcast(values: Array, size: int, what: str, key: str | None = None) -> Array:
    """One number for all, or exactly one for each of `size` things called `what`."""
    if values.ndim and len(values) != size:
        raise InputError(f"there are {len(values)} numbers here for {size} {what}", key)
    return np.broadcast_to(values, size)
