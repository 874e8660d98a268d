"""From the `data` section to the measured values, and the role and place of each."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from kenkf.arrays import Array, Indices, Mask
from kenkf.config.base import FromFile, as_matrix
from kenkf.config.data import DataSection
from kenkf.errors import InputError, blaming
from kenkf.formula import Formula
from kenkf.problem.binding import known_values
from kenkf.problem.checks import require
from kenkf.problem.frame import Frame
from kenkf.problem.rows import Role, Rows
from kenkf.tables import Labels, Table, read_table
from kenkf.tables.dates import days_since


@dataclass(frozen=True)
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
        return Labels(names, np.repeat(codes, len(self.frame.columns) or 1))

    def numbers(self, column: str | int) -> Array:
        """A column of numbers, with an entry for each output; NaN where one is missing."""
        values = self.frame.required_table(f"'{column}'").column(column, allow_missing=True)
        return np.repeat(values, len(self.frame.columns) or 1)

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

    def texts(self) -> list[tuple[str, list[str]]]:
        """The table's columns, by name and as written, with a cell for each output."""
        table, copies = self.table, len(self.frame.columns) or 1
        if table is None:
            return []
        return [
            (table.name_of(index), [cell for cell in table.texts(index) for _ in range(copies)])
            for index in range(table.width)
        ]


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
        rows = _rows(section, frame, np.zeros(table.rows))
        # Unless a key speaks of the rows, the table may be one of forcing, of any length.
        if section.row_keys():
            frame = replace(frame, shape=(table.rows,))
        return Data(replace(frame, needed=np.ones(table.rows, bool)), rows, synthetic=True)
    with blaming("data.file" if section.column is None else "data.column"):
        if section.column is None:
            values, columns = table.vector(allow_missing=True), table.names[-1:]
        else:
            values, columns = _observed(table, section.columns)
        _require_usable(values)
    if section.column is None and len(values) != table.rows:  # They stand in one row.
        columns = ()
        for key in section.row_keys():
            raise InputError("this needs `column`, and an observation on each row", f"data.{key}")
    frame = replace(frame, shape=values.shape, columns=columns)
    rows = _rows(section, frame, values.ravel())
    return Data(replace(frame, needed=_compared(rows)), rows)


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
    names = []
    for place, column in enumerate(section.columns):
        names.append(column if isinstance(column, str) else f"column {column}")
        if table.has(column):
            values[:, place], names[-1] = table.column(column, True), table.name_of(column)
    shape = values.shape if len(names) > 1 else (table.rows,)
    frame = replace(frame, shape=shape, columns=tuple(names), needed=np.ones(values.size, bool))
    rows = _rows(section, frame, values.ravel())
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
    lines = file = None
    with blaming("data.values"):
        if isinstance(section.values, FromFile):
            table = section.values.table()
            if section.values.column is None and not table.is_vector():
                values = table.matrix(allow_missing=True)
            else:
                values = table.series(section.values.column, allow_missing=True)
            file, lines = table.path.name, _lines(table, values.size)
        elif isinstance(section.values[0], list):
            values = as_matrix(section.values)  # type: ignore[arg-type]
        else:
            values = np.array(section.values, dtype=float)
        _require_usable(values)
    rows = replace(Rows.plain(values.ravel()), lines=lines, file=file)
    if min(values.shape) == 1:
        values = values.ravel()
    rows = replace(rows, grid=values.shape if values.ndim > 1 else None)
    return Data(Frame(shape=values.shape, needed=_compared(rows)), rows)


def _observed(table: Table, columns: list[str | int]) -> tuple[Array, tuple[str, ...]]:
    names = tuple(map(table.name_of, columns))
    if len(set(names)) < len(names):
        raise InputError(f"'{max(names, key=names.count)}' is listed twice")
    values = [table.column(column, allow_missing=True) for column in columns]
    return np.column_stack(values) if len(values) > 1 else values[0], names


def _require_usable(values: Array) -> None:
    require(~np.isinf(values), values, "an observation must be finite")
    if np.isnan(values).all():
        raise InputError("there are no observations: every value is missing")


def _lines(table: Table, size: int) -> Indices | None:
    lines = table.places.lines
    return None if lines is None else np.repeat(lines, size // table.rows)


def _compared(rows: Rows) -> Mask:
    return np.isin(rows.roles, (Role.FITTED, Role.HELD_BACK))


def _rows(section: DataSection, frame: Frame, values: Array) -> Rows:
    table = frame.table
    assert table is not None
    copies = len(values) // table.rows
    rows = replace(Rows.plain(values), lines=_lines(table, len(values)), file=table.path.name)
    rows = replace(rows, columns=frame.columns)
    if section.by is not None or len(frame.columns) > 1:
        with blaming("data.by"):
            names, series = _series(table, section.by, frame.columns)
        rows = replace(rows, series=series, series_names=names)
    if frame.x is not None:
        with blaming("data.x"):
            x, epoch = _axis(frame, table, frame.x)
        rows = replace(rows, x=np.repeat(x, copies), x_name=table.name_of(frame.x), epoch=epoch)
    roles, observed = rows.roles.copy(), ~np.isnan(values)
    for key, role in (("fit", Role.UNUSED), ("validate", Role.HELD_BACK)):
        if (condition := getattr(section, key)) is not None:
            with blaming(f"data.{key}"):
                chosen = np.repeat(_rows_where(condition, frame, table), copies)
                if not (chosen & observed).any():
                    raise InputError("no row with an observation meets this condition")
            roles[observed & (~chosen if key == "fit" else chosen)] = role
    if section.validate is not None and not (roles == Role.FITTED).any():
        raise InputError(
            "this holds back every observation, and leaves none to fit", "data.validate"
        )
    return replace(rows, roles=roles)


def _series(table: Table, by: str | int | None, columns: tuple[str, ...]) -> Labels:
    if by is None:
        return Labels(columns, np.tile(np.arange(len(columns)), table.rows))
    labels = table.labels(by)
    if len(columns) < 2:
        return labels
    names = tuple(f"{column}[{label}]" for label in labels.names for column in columns)
    return Labels(names, (labels.codes[:, None] * len(columns) + np.arange(len(columns))).ravel())


def _axis(frame: Frame, table: Table, column: int) -> tuple[Array, np.datetime64 | None]:
    if table.kind(column) == "dates":
        epoch = frame.epoch(column)
        return days_since(table.dates(column), epoch), epoch
    if table.kind(column) == "labels":
        raise InputError(
            f"{table.cell(0, column)}: {table.texts(column)[0][:60]!r} is neither a number nor a "
            "date. A column of labels goes under `by`; for dates of an unusual form, give "
            "`date_format`"
        )
    x = table.column(column)
    if np.isinf(x).any():
        raise InputError(f"{table.cell(int(np.isinf(x).argmax()), column)}: must be finite")
    return x, None


def _rows_where(condition: str, frame: Frame, table: Table) -> Mask:
    formula = Formula(condition)
    result = formula(known_values(formula, frame))
    if not np.isin(result, (0, 1)).all():
        raise InputError("expected a condition, such as year < 2015 or site == 'A'")
    return np.broadcast_to(result == 1, table.rows)
