"""The data as a model must know them: the table of inputs, and the shape of the outputs."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import field
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kenkf.errors import InputError, suggestion
from kenkf.problem.rows import Rows
from kenkf.support.arrays import Mask
from kenkf.support.bundles import bundle
from kenkf.tables import Table
from kenkf.tables.dates import date_text
from kenkf.tables.names import matching
from kenkf.tables.written import Form


@bundle
class Frame:
    table: Table | None = None
    shape: tuple[int, ...] | None = None
    """(rows,), (rows, columns) or a grid's; None where only a run of the model can tell."""
    columns: tuple[str, ...] = ()
    """The names of the observed columns of `table`."""
    needed: Mask | None = None
    """The outputs that must be numbers, such as the fitted ones; None where that is not known."""
    labelled: frozenset[int] = frozenset()
    """The columns that hold labels even if these look like numbers."""
    x: int | None = None
    fitted_epochs: Mapping[str, str] | None = None
    """Where the table is new to a finished run: the `epochs` of that run."""
    fitted_rows: Rows | None = None
    """And the rows that it was fitted to."""
    by: int | None = None
    per: Mapping[str, str | int] = field(default_factory=dict)
    """The column of labels of each block or derived quantity that has an entry for each."""

    @property
    def size(self) -> int | None:
        return None if self.shape is None else prod(self.shape)

    @property
    def width(self) -> int:
        """How many outputs a row of the table has."""
        return len(self.columns) or 1

    @property
    def grid_advice(self) -> str:
        """A table whose `column` was forgotten is taken for a grid."""
        if self.shape is None or len(self.shape) < 2 or self.columns:
            return ""
        return f", in a grid of shape {self.shape}. If they are one column of it, give `column`"

    def required_table(self, what: str) -> Table:
        if self.table is None:
            raise InputError(f"{what} must be a column of `data.file`, but there is none")
        return self.table

    def entries(self, name: str) -> NDArray[Any]:
        """A column for a function. Labels such as 1, 2 and 3a are all text."""
        table = self.required_table(f"'{name}'")
        try:
            return table.entries(name, allow_missing=True)
        except InputError:
            if table.index(name) not in self.labelled:
                raise
        return np.array(table.texts(name), dtype=str)

    def used(self, reads: Iterable[str | int]) -> list[int]:
        """The columns that a model `reads`, the labels and the axis."""
        table = self.table
        taken = map(table.index, filter(table.has, reads)) if table else ()
        return sorted({*taken, *self.labelled, *([] if self.x is None else [self.x])})

    def by_column(self, keys: Sequence[str]) -> list[str]:
        """The keys of a mapping by observed column, in the order of the columns."""
        if not self.columns:
            raise InputError("a mapping by column needs `data.file` and `data.column`")
        found = [matching(column, keys) for column in self.columns]
        for column, key in zip(self.columns, found, strict=True):
            if key is None:
                raise InputError(
                    f"the data column '{column}' is missing. {suggestion(column, keys)}"
                )
        for key in keys:
            if key not in found:
                raise InputError(
                    f"'{key}' is not in `data.column`. {suggestion(key, self.columns)}"
                )
        return [key for key in found if key is not None]

    def refuse_one_formula(self) -> None:
        if len(self.columns) > 1:
            example = ", ".join(f"{column}: …" for column in self.columns)
            raise InputError(f"give a formula for each data column, as {{{example}}}")

    def epoch(self, column: str | int) -> np.datetime64:
        """The date from which a formula counts the days of a column."""
        assert self.table is not None
        for name, text in (self.fitted_epochs or {}).items():
            same = self.table.has(name) and self.table.index(name) == self.table.index(column)
            if same or name == self.table.name_of(column):
                return np.datetime64(text, "us")
        if self.fitted_epochs is not None:
            name = self.table.name_of(column)
            raise InputError(f"'{name}' holds dates here, but not in the table that was fitted")
        earliest: np.datetime64 = np.nanmin(self.table.dates(column, allow_missing=True))
        return earliest

    @cached_property
    def epochs(self) -> dict[str, str]:
        """Of each column of dates, by its name; to be stored with a run."""
        found: dict[str, str] = {}
        if self.table is None:
            return found
        for index in (*range(self.table.width), *self.table.stamps.values()):
            # A column that cannot be read is one that nothing uses.
            with suppress(InputError):
                if self.table.kind(index) == "dates":
                    found[self.table.name_of(index)] = date_text(self.epoch(index))
        return found

    @property
    def time_forms(self) -> dict[str, Form]:
        """How each column of `epochs` was read; to be stored with a run too."""
        found = {}
        for name in self.epochs:
            with suppress(InputError):  # Two columns may have one name.
                found[name] = self.required_table(name).times(name).form
        return found
