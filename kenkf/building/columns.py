"""The data's table, as it is kept with a run and shown beside its predictions."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.frame import Frame
from kenkf.problem.prediction import Columns
from kenkf.problem.rows import Rows
from kenkf.support.arrays import Array
from kenkf.tables import Table
from kenkf.tables.dates import days_since

# As a number, a code such as 00412 would lose its zeros, and a long one its last digits.
_CODE = re.compile(r"0\d+|\d{16,}")
_JUDGED_CELLS = 1000


def _table_of(frame: Frame, rows: Rows) -> Table | None:
    """None also for a table of forcing, whose rows are not those of the outputs."""
    table, width = frame.table, rows.width
    return table if table is not None and table.rows * width == len(rows.values) else None


def _column(table: Table, index: int, is_label: bool) -> Array | list[str]:
    # A file without lines is binary: it has no such codes, and to spell it out would be slow.
    written = [] if table.places.lines is None else table.texts(index)[:_JUDGED_CELLS]
    if not (is_label or any(map(_CODE.fullmatch, written))) and table.kind(index) == "numbers":
        with suppress(InputError):
            return table.column(index, allow_missing=True)
    return table.texts(index)


def table_columns(frame: Frame, rows: Rows) -> Columns:
    columns: Columns = {}
    if (table := _table_of(frame, rows)) is None:
        return columns
    for index in range(table.width):
        name = table.name_of(index)
        with suppress(InputError):
            values = _column(table, index, index in frame.labelled)
            columns[f"{name} (column {index})" if name in columns else name] = values
    return columns


def units_of(frame: Frame, scale: float | None) -> dict[str, str]:
    """From the header. Observations that are scaled have lost theirs; dates have only a zone."""
    if (table := frame.table) is None:
        return {}
    units = {table.name_of(index): table.unit_of(index) for index in range(table.width)}
    units |= {name: "UTC" * form.zoned for name, form in frame.time_forms.items()}
    scaled = () if scale in (None, 1) else frame.columns
    return {name: unit for name, unit in units.items() if unit and name not in scaled}


def with_axis(rows: Rows, frame: Frame, points: Array | None, columns: Columns) -> Rows:
    """Where `data.x` is not given: the table's dates, or else the model's own coordinate."""
    if rows.x is not None:
        return rows
    if (table := _table_of(frame, rows)) is not None:
        # A day with its time of day is listed after the day alone, and says more.
        for name in sorted(frame.epochs, key=lambda name: name not in table.stamps):
            with suppress(InputError):
                days = days_since(table.dates(name), epoch := frame.epoch(name))
                x = np.repeat(days, rows.width)
                return replace(rows, x=x, x_name=name, epoch=epoch)
    if points is None or points.shape != (len(rows.values), 1) or not np.isfinite(points).all():
        return rows
    numeric = ((name, values) for name, values in columns.items() if not isinstance(values, list))
    own = points[:: rows.width, 0]
    name = next((name for name, values in numeric if np.array_equal(values, own)), "x")
    return replace(rows, x=points[:, 0], x_name=name)
