"""A column by which the rows of the data are found in another table."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from kenkf.errors import InputError
from kenkf.models.facts import DoubtfulTimes, Fact, UnmatchedZone
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array
from kenkf.support.unicode import spelt_as
from kenkf.tables import Labels, Table
from kenkf.tables.arrays import ColumnTable
from kenkf.tables.dates import date_text
from kenkf.tables.table import Kind
from kenkf.tables.written import Form


@dataclass(frozen=True)
class Key:
    """A column of the data that rows are matched by. It makes numbers of any column like it."""

    name: str
    kind: Kind
    labels: tuple[str, ...] = ()
    epoch: np.datetime64 | None = None
    form: Form | None = None

    @classmethod
    def of(cls, frame: Frame, column: str | int) -> "Key":
        table = frame.required_table(f"'{column}'")
        name, kind = table.name_of(column), table.kind(column)
        if kind == "labels" or table.index(column) in frame.labelled:
            return cls(name, "labels", table.labels(column, allow_missing=True).names)
        if kind == "dates":
            times = table.times(column)
            return cls(name, kind, epoch=np.nanmin(times.values), form=times.form)
        return cls(name, kind)

    def read(self, table: Table, column: str | int, allow_missing: bool = False) -> Array:
        """A label as its place in `labels`, or -1; a date in microseconds, which stay exact."""
        if self.kind == "labels":
            return self.places(table.labels(column, allow_missing))
        if (kind := table.kind(column)) != self.kind and kind != "labels":
            raise InputError(
                f"'{table.name_of(column)}' holds {kind} in {table.path.name}, but '{self.name}' "
                f"holds {self.kind} in the data. Match by a column that is alike in both"
            )
        if self.epoch is None:
            return table.column(column, allow_missing)
        table.times(column, like=self.form)
        ticks = (table.dates(column, allow_missing) - self.epoch) / np.timedelta64(1, "us")
        return np.asarray(ticks, dtype=np.float64)

    def doubt(self, table: Table, column: str | int) -> Fact | None:
        """About the times of an output, once they are read."""
        if self.form is None:
            return None
        times, where = table.times(column), f"'{table.name_of(column)}' in {table.path.name}"
        if self.form.zoned != times.form.zoned:
            return UnmatchedZone(self.form, times.form, where)
        return DoubtfulTimes(where, times.doubt) if times.doubt else None

    def constant(self, text: str) -> Array:
        cell = _value(text) if self.kind == "numbers" else text
        return self.read(ColumnTable("`labels`", {self.name: [cell]}), 0)

    def places(self, found: Labels) -> Array:
        """A program may well print the well 7 as 7.000."""
        exact = {name: place for place, name in enumerate(self.labels)}
        names = [spelt_as(name, self.labels) for name in found.names]
        spelt_so = set(names)
        by_value = {_value(name): place for name, place in exact.items() if name not in spelt_so}
        places = [exact.get(name, by_value.get(_value(name), -1)) for name in names]
        return np.array(places, dtype=np.float64)[found.codes]

    def shown(self, value: float) -> str:
        if self.kind == "labels":
            return repr(self.labels[int(value)][:60]) if value >= 0 else "another"
        if self.epoch is not None and np.isfinite(value):
            return date_text(self.epoch + np.timedelta64(int(value), "us"))
        return f"{value:.12g}"


def _value(label: str) -> str | float:
    with suppress(ValueError):
        return float(label)
    return label
