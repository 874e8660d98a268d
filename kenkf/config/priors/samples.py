"""The `samples` prior: an ensemble from a file."""

import re
from collections.abc import Iterator
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from kenkf.config.base import Column, InputPath, Numbers, TableFormat, as_list
from kenkf.config.priors.field import OnAGrid
from kenkf.errors import InputError, blaming, suggestion
from kenkf.problem.input_numbers import broadcast, require
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.samples import Samples
from kenkf.support.arrays import Array
from kenkf.tables import Table, read_table

# What PEST++, ERT, pandas and people call the column that numbers the members.
_INDEX = re.compile(
    r"(real(i[sz]ation)?|member|sample|draw|run|row)?[ _.]?(name|id|no|number|index)?", re.I
)


class SamplesPrior(OnAGrid, TableFormat):
    """The first ensemble, from a file. `solver.J` defaults to its number of rows."""

    kind: Literal["samples"]
    file: InputPath
    """A table with a member to a row. Of the Kalman methods, only aldi may have a larger J."""
    columns: Annotated[list[Column], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """Names, numbers from 0, or patterns such as `k1_*`. The entries keep the columns' names."""
    log: bool | None = None
    """If true, the solver moves the logarithms, so that members stay positive."""
    low: Numbers | None = None
    """A lower bound that the members keep."""
    high: Numbers | None = None
    """An upper bound that the members keep."""

    def build(self, size_left: int | None) -> Block:
        with blaming("file"):
            table = read_table(self.file, self.table_options())
        with blaming("columns"):
            chosen = self._chosen(table)
        with blaming("file"):
            is_whole = chosen == table.value_columns()
            members = table.matrix() if is_whole else np.column_stack([*map(table.column, chosen)])
            largest = np.abs(members).max(axis=1)
            require(np.isfinite(largest), largest, "a member must be finite")
            if len(members) < 2:
                raise InputError("an ensemble needs at least two rows, a member to a row")
        if self.shape and self.stated_size != len(chosen):
            message = (
                f"this makes {self.stated_size:,} cells, but there are {len(chosen):,} columns"
            )
            raise InputError(message, "shape")
        block = Samples(members, self._grid(), bool(self.log), self._bounds(table, chosen, members))
        names = tuple(table.names[index] for index in chosen) if table.names else ()
        if self.columns and block.shape and all(names) and len(set(names)) == len(names):
            block.labels = names
        return block

    def columns_with_index(self, size: int) -> list[int] | None:
        """Those of a run with `size` entries, if an earlier release took the index for one."""
        if self.columns is not None:
            return None
        table = read_table(self.file, self.table_options())
        every = table.value_columns()
        return every if len(every) == size != len(self._chosen(table)) else None

    def _chosen(self, table: Table) -> list[int]:
        """In the order of `columns`; those of one pattern in the file's."""
        values = table.value_columns()
        named = [at for at, name in enumerate(table.names) if name.casefold() == "real_name"]
        if len(values) > 1 and _is_index(table, place := named[0] if named else values[0]):
            values = [at for at in values if at != place]
        if self.columns is None:
            return values
        places: dict[str, list[int]] = {}
        for index, name in enumerate(table.names):
            places.setdefault(name.casefold(), []).append(index)
        chosen: dict[int, None] = {}
        for column in self.columns:
            found = places.get(column.casefold(), []) if isinstance(column, str) else []
            for index in found if len(found) == 1 else _matching(table, column, values):
                if index in chosen:
                    raise InputError(f"'{table.name_of(index)}' is chosen twice")
                chosen[index] = None
        return list(chosen)

    def _bounds(
        self, table: Table, chosen: list[int], members: Array
    ) -> tuple[Array, Array] | None:
        low, high = (
            np.full(len(chosen), end)
            if getattr(self, key) is None
            else broadcast(self._numbers(key), len(chosen), "columns", key)
            for key, end in (("low", -np.inf), ("high", np.inf))
        )
        require(high > low, high, "must be above low", "high")
        faults = {
            "log": ((members <= 0) & bool(self.log), "has no logarithm"),
            "low": (members < low, "is below this bound"),
            "high": (members > high, "is above this bound"),
        }
        for key, (is_wrong, fault) in faults.items():
            if is_wrong.any():
                row, place = divmod(int(is_wrong.argmax()), len(chosen))
                cell = table.cell(row, chosen[place])
                raise InputError(f"{cell}: {members[row, place]:g} {fault}", key)
        return None if self.low is None and self.high is None else (low, high)


def _is_index(table: Table, column: int) -> bool:
    """By its name and its cells, since a parameter may be called `index` too."""
    name, cells = table.names[column] if table.names else "", table.texts(column)
    if name.casefold() == "real_name":
        return True
    if len(set(cells)) < len(cells):
        return False
    if not any(map(str.isdecimal, cells)) and table.kind(column) == "labels":
        return True
    is_count = all(cell.isdecimal() or cell.isalpha() for cell in cells)
    return bool(name and _INDEX.fullmatch(name)) and is_count


def _matching(table: Table, column: str | int, among: list[int]) -> Iterator[int]:
    """Only * and ? are special, since names often hold brackets."""
    if not isinstance(column, str) or not table.names or not {"*", "?"} & set(column):
        yield table.index(column)
        return
    from fnmatch import translate

    pattern = re.compile(translate(column.replace("[", "[[]")), re.I)
    if not (found := [index for index in among if pattern.match(table.names[index])]):
        advice = suggestion(column, filter(None, table.names[:1000]))
        raise InputError(f"no column of {table.path.name} matches '{column}'. {advice}")
    yield from found
