"""From the `data` section to the measured values and their table."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from kenkf.building.rows import compared, lines_of, rows_of
from kenkf.config.base import FromFile, as_matrix
from kenkf.config.data import DataSection
from kenkf.errors import InputError, blaming
from kenkf.problem.frame import Frame
from kenkf.problem.input_numbers import require
from kenkf.problem.rows import Role, Rows
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle
from kenkf.tables import Labels, Table, read_table


@bundle
class Data:
    frame: Frame
    template: Rows | None
    """None for synthetic data that only the model gives a length. Their values are not yet set."""
    synthetic: bool = False

    @property
    def table(self) -> Table | None:
        return self.frame.table

    @property
    def measured(self) -> Rows | None:
        return None if self.synthetic else self.template

    def rows_with(self, clean: Array) -> Rows:
        """The rows of synthetic data, with G(u†) for their values."""
        if self.template is not None and len(self.template.values) == len(clean):
            return replace(self.template, values=clean)
        require_same_size(len(clean), self.frame)
        return Rows.plain(clean)

    def labels(self, column: str | int) -> Labels:
        """A column of labels, with a code for each output."""
        names, codes = self.frame.required_table(f"'{column}'").labels(column)
        return Labels(names, np.repeat(codes, self.frame.width))

    def numbers(self, column: str | int) -> Array:
        """A column of numbers, with an entry for each output; NaN where one is missing."""
        values = self.frame.required_table(f"'{column}'").column(column, allow_missing=True)
        return np.repeat(values, self.frame.width)

    def digests(self, columns: Iterable[str | int]) -> dict[str, str]:
        """By column's name; of the values, however they are spelt."""
        found = {}
        for column in columns if self.table else ():
            assert self.table is not None
            try:
                values = self.table.entries(column, allow_missing=True).tobytes()
            except InputError:  # Labels such as 1, 2 and 3a.
                values = "\n".join(self.table.texts(column)).encode()
            found[self.table.name_of(column)] = hashlib.sha256(values).hexdigest()
        return found


def require_same_size(outputs: int | None, frame: Frame) -> None:
    if None not in (outputs, frame.size) and outputs != frame.size:
        message = f"the model gives {outputs} outputs, but the data have {frame.size} observations"
        raise InputError(message + frame.grid_advice, "data")


def read_data(section: DataSection, label_columns: Iterable[str | int] = ()) -> Data:
    """`label_columns` are those that other sections take as labels."""
    if section.file is None:
        return _without_table(section)
    with blaming("data.file"):
        table = read_table(section.file, section.table_options(), section.columns)
    frame = _frame(section, table, label_columns)
    if section.truth is not None:
        rows = rows_of(section, frame, np.zeros(table.rows))
        # Unless a key speaks of the rows, the table may be one of forcing, of any length.
        if section.row_keys():
            frame = replace(frame, shape=(table.rows,))
        return Data(replace(frame, needed=np.ones(table.rows, bool)), rows, synthetic=True)
    with blaming("data.file" if section.column is None else "data.column"):
        if section.column is None:
            (values, sides), columns = table.bounded(None), table.names[-1:]
        else:
            values, sides, columns = _observed(table, section.columns)
        _require_usable(values)
    if section.column is None and len(values) != table.rows:  # They stand in one row.
        columns = ()
        for key in section.row_keys():
            raise InputError("this needs `column`, and an observation on each row", f"data.{key}")
    frame = replace(frame, shape=values.shape, columns=columns)
    rows = _as_read(rows_of(section, frame, values.ravel()), sides, section)
    return Data(replace(frame, needed=compared(rows)), rows)


def new_data(
    section: DataSection,
    table: Table,
    label_columns: Iterable[str | int],
    epochs: Mapping[str, str],
) -> Data:
    """Another table for a finished run. What it has of observations is held back."""
    absent = dict.fromkeys(key for key in ("x", "by") if not table.has(getattr(section, key)))
    section = section.model_copy(update={"fit": None, "validate": None, **absent})
    frame = replace(_frame(section, table, label_columns), fitted_epochs=epochs)
    values = np.full((table.rows, len(section.columns) or 1), np.nan)
    sides, names = np.zeros(values.shape, np.intp), []
    for place, column in enumerate(section.columns):
        names.append(column if isinstance(column, str) else f"column {column}")
        if table.has(column):
            values[:, place], sides[:, place] = table.bounded(column)
            table.require_finite(values[:, place], column)
            names[-1] = table.name_of(column)
    shape = values.shape if len(names) > 1 else (table.rows,)
    frame = replace(frame, shape=shape, columns=tuple(names), needed=np.ones(values.size, bool))
    rows = _as_read(rows_of(section, frame, values.ravel()), sides, section)
    roles = np.where(rows.roles == Role.FITTED, Role.HELD_BACK, rows.roles)
    return Data(frame, replace(rows, roles=roles))


def _frame(section: DataSection, table: Table, label_columns: Iterable[str | int]) -> Frame:
    with blaming("data.by"):
        labelled = set() if section.by is None else {table.index(section.by)}
    # One that the table lacks is reported where its key is read.
    labelled.update(map(table.index, filter(table.has, label_columns)))
    with blaming("data.x"):
        x = None if section.x is None else table.index(section.x)
    return Frame(table, labelled=frozenset(labelled), x=x)


def _without_table(section: DataSection) -> Data:
    if section.values is None:
        return Data(Frame(), None, synthetic=True)
    lines = file = sides = None
    with blaming("data.values"):
        if isinstance(section.values, FromFile):
            table = section.values.table()
            if section.values.column is None and not table.is_vector():
                values = table.matrix(allow_missing=True)
            else:
                values, sides = table.bounded(section.values.column)
            file, lines = table.path.name, lines_of(table, values.size)
        elif isinstance(section.values[0], list):
            values = as_matrix(section.values)  # type: ignore[arg-type]
        else:
            values = np.array(section.values, dtype=float)
        _require_usable(values)
    rows = _as_read(replace(Rows.plain(values.ravel()), lines=lines, file=file), sides, section)
    if min(values.shape) == 1:
        values = values.ravel()
    rows = replace(rows, grid=values.shape if values.ndim > 1 else None)
    return Data(Frame(shape=values.shape, needed=compared(rows)), rows)


def _observed(table: Table, columns: list[str | int]) -> tuple[Array, Indices, tuple[str, ...]]:
    names = tuple(map(table.name_of, columns))
    if len(set(names)) < len(names):
        raise InputError(f"'{max(names, key=names.count)}' is listed twice")
    values, sides = zip(*map(table.bounded, columns), strict=True)
    return np.column_stack(values) if len(values) > 1 else values[0], np.column_stack(sides), names


def _as_read(rows: Rows, sides: Indices | None, section: DataSection) -> Rows:
    """With the sides of cells such as `<100`, and in the units of `data.scale`."""
    if sides is not None and sides.any():
        turn = -1 if (section.scale or 1) < 0 else 1
        rows = replace(rows, sides=turn * sides.ravel().astype(np.intp))
    if section.scale is None:
        return rows
    with blaming("data.scale"), np.errstate(over="ignore"):
        _require_usable(values := section.scale * rows.values)
    return replace(rows, values=values, unprocessed=rows.values)


def _require_usable(values: Array) -> None:
    require(~np.isinf(values), values, "an observation must be finite")
    if np.isnan(values).all():
        raise InputError("there are no observations: every value is missing")
