"""Finding a table's column by its name or number, and saying where a cell stands."""

from abc import ABC, abstractmethod
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from kenkf.errors import InputError, suggestion
from kenkf.support.arrays import Indices
from kenkf.tables.names import Header, matches, matching


class Places(NamedTuple):
    """Where each row (from 0) stands, for messages."""

    label: str
    lines: Indices | None = None
    """From 1, if the file has lines."""

    def __call__(self, row: int) -> str:
        return f"{self.label} {f'{row} (from 0)' if self.lines is None else self.lines[row]}"


def spanned(index: int) -> range:
    """The file's columns behind a column's number: itself, or the day and the time of a stamp."""
    return range(index, index + 1) if index >= 0 else range(-1 - index, 1 - index)


class NamedColumns(ABC):
    """`names` is empty without a header."""

    header = Header()

    def __init__(self, path: Path, names: tuple[str, ...], rows: int, width: int) -> None:
        self.path, self.names, self.rows, self.width = path, names, rows, width

    @abstractmethod
    def _is_stamp(self, index: int) -> bool:
        """Whether this column holds days, and the next one times of day."""

    @cached_property
    def stamps(self) -> dict[str, int]:
        """A day and a time of day side by side are also one column, named as `Date Time`.

        Its number is -1 for the columns 0 and 1, -2 for 1 and 2, and so on.
        """
        pairs = enumerate(pairwise(self.names))
        return {" ".join(pair): -1 - at for at, pair in pairs if all(pair) and self._is_stamp(at)}

    @property
    def places(self) -> Places:
        return Places(f"{self.path.name}, row")

    def line_of(self, row: int) -> str:
        return self.places(row)

    def has(self, column: str | int | None) -> bool:
        if isinstance(column, str):
            return bool(self._named(column))
        return column in range(self.width)

    def name_of(self, column: str | int) -> str:
        if (index := self._index(column)) < 0:
            return " ".join(self.names[at] for at in spanned(index))
        return (self.names and self.names[index]) or f"column {index}"

    def unit_of(self, column: str | int) -> str:
        """From a row of units; empty without one."""
        own = spanned(self._index(column))
        return " ".join(self.header.units[own.start : own.stop]).strip()

    def like(self, header: str) -> str | None:
        """The name of the one column that stands for another table's header."""
        found = self._named(header)
        return self.name_of(found[0]) if len(found) == 1 else matching(header, self.names)

    def counterpart(self, column: str | int) -> str | int:
        """As `like`, but a column that this table has, or that none is like, stays as it is."""
        return (isinstance(column, str) and not self.has(column) and self.like(column)) or column

    def index(self, column: str | int) -> int:
        """The number of a column that is given by its name, or by its number from 0.

        Unlike `_index`, it is for reading the cells, and so a table in doubt may refuse it.
        """
        return self._index(column)

    def cell(self, row: int, column: str | int) -> str:
        """Where a cell stands, for messages."""
        index = self._index(column)
        if self.names and (index < 0 or self.names[index]):
            return f"{self.line_of(row)}, column '{self.name_of(index)}'"
        return self.line_of(row) + (f", column {index}" if self.width > 1 else "")

    def _named(self, name: str) -> list[int]:
        found = matches(name, self.names) or matches(name, self.header.aliases)
        if found or not any(matches(name, [" ".join(pair)]) for pair in pairwise(self.names)):
            return found
        return [index for stamp, index in self.stamps.items() if matches(name, [stamp])]

    def _index(self, column: str | int) -> int:
        file = self.path.name
        if not isinstance(column, str):
            if not 0 <= column < self.width and not (column < 0 and column in self.stamps.values()):
                raise InputError(
                    f"{file} has no column {column}; columns count from 0 to {self.width - 1}"
                )
            return column
        found = self._named(column)
        if len(found) > 1:
            numbers = " and ".join(map(str, found))
            raise InputError(f"{file}: columns {numbers} are each called '{column}'; give a number")
        if found:
            return found[0]
        if self.names:
            fix = suggestion(column, filter(None, self.names))
            raise InputError(f"{file} has no column '{column}'. {fix}")
        raise InputError(
            f"{file} has no column '{column}': no header with {self.width} names was found. Give "
            "the column's number from 0, or point to the header with `skip_rows` and `header`"
        )
