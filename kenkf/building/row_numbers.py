"""Numbers that the `noise` section gives for each row, and errors that name a row."""

import numpy as np

from kenkf.building.data import Data
from kenkf.config.base import FromFile, as_vector
from kenkf.config.noise_values import DataColumn
from kenkf.errors import InputError
from kenkf.problem.input_numbers import broadcast
from kenkf.problem.rows import Rows
from kenkf.support.arrays import Array, Mask


def place_of(rows: Rows, row: int) -> str:
    """Where a row stands, for messages."""
    if rows.lines is None or rows.file is None:
        return f"at index {row}"
    column = f", column '{rows.columns[row % len(rows.columns)]}'" if len(rows.columns) > 1 else ""
    return f"in {rows.file}, line {rows.lines[row]}{column}"


def refuse_rows(bad: Mask, values: Array, rows: Rows, what: str, advice: str, key: str) -> None:
    if bad.any():
        row, others = int(np.argmax(bad)), np.count_nonzero(bad) - 1
        found = "missing" if np.isnan(values[row]) else f"{values[row]:.10g}"
        more = f" (and {others} more)" if others else ""
        raise InputError(f"{what}, but is {found} {place_of(rows, row)}{more}. {advice}", key)


def read_sizes(given: object, data: Data) -> Array:
    """A number, or a list as it is written; NaN for an empty cell."""
    columns = data.frame.width
    if isinstance(given, DataColumn):
        if data.table is None:
            raise InputError("a column needs data.file; or write {file: PATH, column: NAME}")
        if not isinstance(given.column, list):
            return data.numbers(given.column)
        if len(given.column) != columns:
            raise InputError(f"there are {len(given.column)} columns here for {columns} of data")
        return np.column_stack([data.table.column(name, True) for name in given.column]).ravel()
    if isinstance(given, FromFile) and given.column is not None:
        return given.table().column(given.column, allow_missing=True)
    assert isinstance(given, int | float | list | FromFile)
    return as_vector(given)


def for_each_row(sizes: Array, rows: Rows) -> Array:
    count, columns = len(rows.values), len(rows.columns)
    if columns > 1 and sizes.shape == (columns,):
        return sizes[rows.column_codes]
    return broadcast(sizes, count, "observations")
