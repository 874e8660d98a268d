"""The data's rows as series in time, each of which is solved by itself."""

from collections.abc import Iterator
from copy import copy

import numpy as np

from kenkf.errors import InputError
from kenkf.models.alignment.keys import Key
from kenkf.models.ode.graph import Input
from kenkf.problem.frame import Frame
from kenkf.problem.rows import Rows
from kenkf.support.arrays import Array, Indices
from kenkf.support.unicode import spelt_as
from kenkf.tables import Labels, Table
from kenkf.tables.dates import date_text, days_since


class Series:
    def __init__(self, frame: Frame) -> None:
        if frame.table is None or frame.x is None:
            raise InputError(_no_time(frame))
        self.table = table = frame.table
        self.x = table.name_of(frame.x)
        self.by = None if frame.by is None else table.name_of(frame.by)
        self.origin = frame.epoch(frame.x) if table.kind(frame.x) == "dates" else None
        self._time_key = Key(self.x, "numbers") if self.origin is None else Key.of(frame, frame.x)
        self._label_key = None if frame.by is None else Key.of(frame, frame.by)
        self.t = self.times_in(table, frame.x)
        whole = Labels(("",), np.zeros(table.rows, np.intp))
        self.labels, self.codes = whole if frame.by is None else table.labels(frame.by)
        self.rows = _rows_by_code(self.codes, len(self.labels))
        self.times = [np.unique(self.t[rows]) for rows in self.rows]
        """Each series' times, in order and without repeats."""
        self.ends = np.cumsum([len(times) for times in self.times])
        self.places = np.empty(table.rows, np.intp)
        """Of each row's time, among those of all series in a line."""
        for rows, times, end in zip(self.rows, self.times, self.ends, strict=True):
            self.places[rows] = end - len(times) + np.searchsorted(times, self.t[rows])

    def __len__(self) -> int:
        return len(self.labels)

    def times_in(self, table: Table, column: str | int) -> Array:
        """A column of any table, on the scale of t."""
        self._time_key.read(table, column)  # It refuses times of another kind.
        if self.origin is None:
            return table.finite_column(column)
        return days_since(table.dates(column), self.origin)

    def rows_in(self, table: Table) -> list[Indices]:
        """Of another table, for each series. Without the column of `data.by`, all serve each."""
        if self._label_key is None or (column := table.like(self._label_key.name)) is None:
            return [np.arange(table.rows)] * len(self)
        codes = self._label_key.read(table, column).astype(np.intp)
        unknown, *rows = _rows_by_code(codes + 1, len(self) + 1)
        lacking = [label for label, own in zip(self.labels, rows, strict=True) if not len(own)]
        if lacking and len(unknown):
            raise InputError(
                f"{table.cell(row := int(unknown[0]), column)}: the data have no series "
                f"'{table.texts(column)[row]}', and this table has no row for '{lacking[0]}'. "
                "Spell the labels alike, or remove the rows that are not needed"
            )
        return rows

    def named(self, series: int) -> str:
        """For the end of a message."""
        return "" if self.by is None else f" for {self.by} '{self.labels[series]}'"

    def shown(self, time: float) -> str:
        if self.origin is None or not np.isfinite(time):
            return f"t = {time:.10g}"
        return date_text(self.origin + np.timedelta64(round(time * 86_400), "s"))

    def without_table(self) -> "Series":
        """All that a solve needs, and so all that goes to a worker."""
        light = copy(self)
        del light.table
        return light

    def given(self, name: str, values: Array | list[float]) -> Input:
        """A value for each series."""
        return Input(name, np.asarray(values)[self.codes])

    def entries(self, source: Input) -> Array:
        """Its one value in each series. A table may give that on a single row."""
        if source.values.size == 1 and not np.isnan(source.values).any():
            return source.values
        values = np.broadcast_to(source.values, self.table.rows)
        return np.array(list(self._single_values(source, values)))

    def _single_values(self, source: Input, values: Array) -> Iterator[float]:
        for series, rows in enumerate(self.rows):
            if not len(filled := rows[~np.isnan(values[rows])]):
                raise InputError(
                    f"{self.table.line_of(int(rows[0]))}: '{source.name}' has no value"
                    f"{self.named(series)}, and the equations need it"
                )
            if len(other := filled[values[filled] != values[filled[0]]]):
                raise InputError(
                    f"{self.table.line_of(int(other[0]))}: '{source.name}' changes within a "
                    f"series, but the equations need one value{self.named(series)}. Tell the "
                    "series apart with `data.by`, or give an input that changes as `forcing`"
                )
            yield float(values[filled[0]])

    def first_times(self, frame: Frame) -> Array:
        """In a new table, a series that was fitted starts where it did then."""
        firsts = np.array([times[0] for times in self.times])
        if frame.fitted_rows is None or not (starts := _first_times(frame.fitted_rows)):
            return firsts
        if self.by is None and len(set(starts.values())) > 1:
            raise InputError(
                "the fitted series began at different times, so this table needs the column of "
                "`data.by`"
            )
        if self.by is None:
            return np.array([*starts.values()][:1])
        labels = (spelt_as(label, list(starts)) for label in self.labels)
        return np.array([starts.get(*pair) for pair in zip(labels, firsts, strict=True)])


def _first_times(rows: Rows) -> dict[str, float]:
    """By the label of `data.by`. With several data columns a series is named `column[label]`."""
    if rows.x is None:
        return {}
    firsts = np.full(len(rows.series_names), np.inf)
    np.minimum.at(firsts, rows.series, rows.x)
    width = rows.width
    names = rows.series_names[::width]
    labels = [name[len(rows.columns[0]) + 1 : -1] for name in names] if width > 1 else names
    return dict(zip(labels, firsts[::width].tolist(), strict=True))


def _rows_by_code(codes: Indices, count: int) -> list[Indices]:
    ends = np.cumsum(np.bincount(codes, minlength=count))
    return np.split(np.argsort(codes, kind="stable"), ends[:-1])


def _no_time(frame: Frame) -> str:
    if frame.table is not None and frame.fitted_epochs is not None:
        return f"{frame.table.path.name} lacks the column of `data.x`, which is the model's time"
    return "an ode model needs a table as `data.file`, and its column of times as `data.x`"
