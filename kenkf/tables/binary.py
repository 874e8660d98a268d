"""Tables that are stored as arrays: .npy files and HDF5 datasets."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kenkf.arrays import Array
from kenkf.errors import InputError, suggestion
from kenkf.tables.table import Table
from kenkf.text import listing


class ArrayTable(Table):
    """An array of up to two dimensions, or a list of records whose fields are the columns."""

    def __init__(self, path: Path, array: NDArray[Any]) -> None:
        names = array.dtype.names or ()
        if array.ndim > (1 if names else 2) or not array.size:
            raise InputError(f"{path.name} holds an array of shape {array.shape}, not a table")
        array = np.atleast_1d(array)
        self._array = array if names else array.reshape(len(array), -1)
        super().__init__(path, names, len(array), len(names) or self._array.shape[1])

    def line_of(self, row: int) -> str:
        return f"{self.path.name}, row {row} (from 0)"

    def _numbers(self, index: int) -> Array:
        column = self._array[self.names[index]] if self.names else self._array[:, index]
        if column.ndim > 1:
            raise InputError(f"{self._cell(0, index)}: holds an array, not one number")
        return self._real(column)

    def _stack(self, columns: list[int]) -> Array:
        if not self.names and len(columns) == self.width:
            return self._real(self._array)
        return super()._stack(columns)

    def _real(self, values: NDArray[Any]) -> Array:
        if values.dtype.kind not in "fiub":
            raise InputError(f"{self.path.name} holds {values.dtype.name} values, not real numbers")
        return np.array(values, dtype=np.float64, order="C")


def read_npy(path: Path) -> Table:
    try:
        array = np.load(path, allow_pickle=False)
    except Exception as error:  # A damaged header can fail in NumPy's parser in many ways.
        raise InputError(f"{path.name} is not a readable .npy file of numbers: {error}") from None
    return ArrayTable(path, array)


def read_hdf5(path: Path, dataset: str | None) -> Table:
    import h5py

    try:
        # Without a lock, reading cannot disturb a writer, and works on network file systems.
        with h5py.File(path, "r", locking=False) as file:
            found = file.get(dataset) if dataset else None
            if not isinstance(found, h5py.Dataset):
                names: list[str] = []
                file.visit(names.append)
                names = [name for name in names if isinstance(file[name], h5py.Dataset)]
                found = file[_only_dataset(path, names, dataset)]
            array = _unpacked(np.asarray(found[()]), found.attrs)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, MemoryError) as error:
        raise InputError(f"{path.name} is not a readable HDF5 file: {error}") from None
    return ArrayTable(path, array)


def _only_dataset(path: Path, names: list[str], wanted: str | None) -> str:
    if wanted:
        raise InputError(f"{path.name} has no dataset '{wanted}'. {suggestion(wanted, names)}")
    if not names:
        raise InputError(f"{path.name} holds no dataset")
    if len(names) > 1:
        listed = listing(names)
        raise InputError(f"{path.name} has several datasets; choose one with `dataset` ({listed})")
    return names[0]


def _unpacked(array: NDArray[Any], attributes: Any) -> NDArray[Any]:
    """Follows netCDF's attributes, without which a fill value would pass for a measurement."""
    if array.dtype.kind not in "fiu":
        return array
    values = array.astype(np.float64, copy=False)
    for name in ("_FillValue", "missing_value"):
        if name in attributes:
            values = np.where(np.isin(array, attributes[name]), np.nan, values)
    if "scale_factor" in attributes or "add_offset" in attributes:
        values = values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
    return values
