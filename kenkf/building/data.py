"""From the `data` section to the measured values."""

import numpy as np

from kenkf.arrays import Array
from kenkf.config.base import FromFile
from kenkf.config.data import DataSection
from kenkf.errors import InputError, blaming
from kenkf.problem.checks import require
from kenkf.tables import Table, read_table


def data_table(data: DataSection) -> Table | None:
    with blaming("data.file"):
        return None if data.file is None else read_table(data.file, data.table_options())


def measured_values(data: DataSection, table: Table | None) -> Array | None:
    """With NaN for what is missing; None for synthetic data."""
    if data.truth is not None:
        return None
    key = "data.values" if table is None else "data.file" if data.column is None else "data.column"
    with blaming(key):
        column = data.column
        if isinstance(data.values, FromFile):
            table, column = data.values.table(), data.values.column
        if table is None:
            return _usable(np.array(data.values, dtype=float))
        return _usable(table.series(column, allow_missing=True))


def _usable(values: Array) -> Array:
    require(~np.isinf(values), values, "an observation must be finite")
    if np.isnan(values).all():
        raise InputError("there are no observations: every value is missing")
    return values
