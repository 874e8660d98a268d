"""How a program's files become its outputs."""

from collections.abc import Sequence
from pathlib import Path
from typing import Protocol

from kenkf.models.alignment.columns import Alignment
from kenkf.models.command.wide import Wide
from kenkf.models.facts import Fact
from kenkf.support.arrays import Array
from kenkf.tables import TableOptions, read_table


class OutputReader(Protocol):
    files: list[str]
    """Those that the program must write."""
    size: int | None
    """The number of outputs, where it is known without a run."""

    @property
    def keys(self) -> Sequence[str]:
        """The columns of the data that it goes by."""

    def __call__(self, folder: Path, member: Array) -> tuple[Array, Fact | None]:
        """Raises `InputError` if the files cannot be used."""


class OutputTables:
    """`tables` are in the order that `alignment` expects."""

    def __init__(
        self, tables: Sequence[tuple[str, TableOptions, Wide | None]], alignment: Alignment
    ) -> None:
        self._tables, self._alignment = tables, alignment
        self.files = [name for name, _, _ in tables]
        self.keys, self.size = alignment.keys, alignment.size

    def __call__(self, folder: Path, member: Array) -> tuple[Array, Fact | None]:
        read = ((read_table(folder / name, how), wide) for name, how, wide in self._tables)
        return self._alignment([wide.long(table) if wide else table for table, wide in read])
