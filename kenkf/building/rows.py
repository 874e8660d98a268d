"""From the table and the `data` section to each row's role, series and place."""

from dataclasses import replace

import numpy as np

from kenkf.config.data import DataSection
from kenkf.errors import InputError, blaming
from kenkf.problem.binding import rows_where
from kenkf.problem.frame import Frame
from kenkf.problem.rows import Role, Rows
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.tables import Labels, Table
from kenkf.tables.dates import days_since


def lines_of(table: Table, size: int) -> Indices | None:
    lines = table.places.lines
    return None if lines is None else np.repeat(lines, size // table.rows)


def compared(rows: Rows) -> Mask:
    return np.isin(rows.roles, (Role.FITTED, Role.HELD_BACK))


def rows_of(section: DataSection, frame: Frame, values: Array) -> Rows:
    table = frame.table
    assert table is not None
    copies = len(values) // table.rows
    rows = replace(Rows.plain(values), lines=lines_of(table, len(values)), file=table.path.name)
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
                chosen = np.repeat(rows_where(condition, frame), copies)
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
    return table.finite_column(column), None
