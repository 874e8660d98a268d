"""A table, whatever file it came from. A column is converted only when it is asked for."""

import re
from abc import ABC, abstractmethod
from pathlib import Path
from unicodedata import normalize

import numpy as np

from kenkf.arrays import Array
from kenkf.errors import InputError, suggestion
from kenkf.text import listing


class Table(ABC):
    """`names` is empty without a header. Missing values are refused, or NaN where allowed."""

    def __init__(self, path: Path, names: tuple[str, ...], rows: int, width: int) -> None:
        self.path = path
        self.names = names
        self.rows = rows
        self.width = width

    @abstractmethod
    def line_of(self, row: int) -> str:
        """Where a row (from 0) stands, for messages."""

    @abstractmethod
    def _numbers(self, index: int) -> Array:
        """A new array of one column, with NaN for what is missing."""

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def column(self, column: str | int, allow_missing: bool = False) -> Array:
        """A column by its name, or by its number from 0."""
        return self._numbers_in([self._index(column)], allow_missing)[:, 0]

    def vector(self, allow_missing: bool = False) -> Array:
        """The only column or the only row."""
        columns = self._value_columns()
        if len(columns) > 1 and self.rows > 1:
            choices = listing(filter(None, self.names)) or f"0 to {self.width - 1}"
            raise InputError(
                f"{self.path.name} has {self.width} columns; choose one with `column` ({choices})"
            )
        return self._numbers_in(columns, allow_missing).ravel()

    def series(self, column: str | int | None, allow_missing: bool = False) -> Array:
        """The `column` if one is given, and otherwise the `vector`."""
        return self.vector(allow_missing) if column is None else self.column(column, allow_missing)

    def matrix(self) -> Array:
        """All columns, as (rows, columns), but for row labels that R or pandas added."""
        return self._numbers_in(self._value_columns(), allow_missing=False)

    def _value_columns(self) -> list[int]:
        return list(range(self.width))

    def _stack(self, columns: list[int]) -> Array:
        return np.column_stack([self._numbers(index) for index in columns])

    def _numbers_in(self, columns: list[int], allow_missing: bool) -> Array:
        values = self._stack(columns)
        if not allow_missing and (missing := np.isnan(values)).any():
            row, position = divmod(int(missing.argmax()), len(columns))
            raise InputError(f"{self._cell(row, columns[position])}: a value is missing")
        return values

    def _cell(self, row: int, index: int) -> str:
        if self.names and self.names[index]:
            return f"{self.line_of(row)}, column '{self.names[index]}'"
        return self.line_of(row) + (f", column {index}" if self.width > 1 else "")

    def _matches(self, name: str) -> list[int]:
        exact = [index for index, known in enumerate(self.names) if known == name]
        folded = _fold(name)
        alike = [index for index, known in enumerate(self.names) if _fold(known) == folded]
        spelt = [index for index, known in enumerate(self.names) if folded in _as_names(known)]
        return exact or alike or spelt

    def _index(self, column: str | int) -> int:
        file = self.path.name
        if not isinstance(column, str):
            if not 0 <= column < self.width:
                raise InputError(
                    f"{file} has no column {column}; columns count from 0 to {self.width - 1}"
                )
            return column
        matches = self._matches(column)
        if len(matches) > 1:
            numbers = " and ".join(map(str, matches))
            raise InputError(f"{file}: columns {numbers} are each called '{column}'; give a number")
        if matches:
            return matches[0]
        if self.names:
            fix = suggestion(column, filter(None, self.names))
            raise InputError(f"{file} has no column '{column}'. {fix}")
        raise InputError(
            f"{file} has no column '{column}': no header with {self.width} names was found. Give "
            "the column's number from 0, or point to the header with `skip_rows` and `header`"
        )


def identifier(header: str) -> str:
    """How a formula or a function can spell a header: `Flow rate (l/s)` as `Flow_rate_l_s`."""
    return re.sub(r"\W+", "_", header).strip("_")


def _as_names(header: str) -> tuple[str, ...]:
    """A header as an identifier, and without a unit in brackets."""
    bare = re.sub(r"\s*[(\[].*[)\]]$", "", folded := _fold(header))
    return tuple(filter(None, (identifier(folded), bare, identifier(bare))))


def _fold(name: str) -> str:
    return " ".join(normalize("NFKC", name).casefold().split())
