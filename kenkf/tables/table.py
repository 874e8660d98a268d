"""A table, whatever file it came from. A column is converted only when it is asked for."""

from abc import abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from kenkf.errors import InputError
from kenkf.support.arrays import Array, Indices
from kenkf.support.text import listing
from kenkf.tables.cells import BadCell, is_missing, is_value
from kenkf.tables.clocks import Lead, is_clock
from kenkf.tables.columns import NamedColumns, spanned
from kenkf.tables.dates import Dates, Times, is_date, read_times
from kenkf.tables.labels import Labels
from kenkf.tables.options import TableOptions
from kenkf.tables.written import Form
from kenkf.tables.zones import with_changing_zones

Kind: TypeAlias = Literal["numbers", "dates", "labels"]
# How many cells tell what a column holds.
_JUDGED_CELLS = 60


class Table(NamedColumns):
    """Missing values are refused, or NaN where allowed."""

    options = TableOptions()
    has_lines = False
    """Whether it is text or a sheet, and not an array."""

    def __init__(self, path: Path, names: tuple[str, ...], rows: int, width: int) -> None:
        super().__init__(path, names, rows, width)
        self._times_read: dict[int, Times] = {}

    @abstractmethod
    def _numbers(self, index: int) -> Array:
        """A new array of one column, with NaN for what is missing."""

    def _texts(self, index: int) -> list[str]:
        """One column, without padding."""
        return [repr(value).removesuffix(".0") for value in self._numbers(index).tolist()]

    def _times(self, index: int, lead: Lead) -> Times:
        """Raises `BadCell`."""
        cells = self.texts(index)
        if absent := set(filter(self._is_absent, set(cells))):
            cells = ["" if cell in absent else cell for cell in cells]
        if (beside := spanned(index).stop) < self.width and ":" in cells[0]:
            with suppress(InputError):
                cells = with_changing_zones(cells, self._texts(beside))
        header = f"{self.name_of(index)} {self.unit_of(index)}"
        return read_times(cells, self.options, header, lead)

    def _is_stamp(self, index: int) -> bool:
        with suppress(InputError):
            clock = next(filter(None, self._texts(index + 1)), "")
            return is_clock(clock) and self.kind(index) == "dates"
        return False

    def column(self, column: str | int, allow_missing: bool = False) -> Array:
        if (index := self.index(column)) < 0:
            raise InputError(f"{self.cell(0, index)}: a date is not a number")
        return self._numbers_in([index], allow_missing)[:, 0]

    def require_finite(self, values: Array, column: str | int) -> Array:
        """The `values` that were read from this column, unless one is infinite. NaN passes."""
        if (infinite := np.isinf(values)).any():
            raise InputError(f"{self.cell(int(infinite.argmax()), column)}: must be finite")
        return values

    def finite_column(self, column: str | int, allow_missing: bool = False) -> Array:
        return self.require_finite(self.column(column, allow_missing), column)

    def texts(self, column: str | int) -> list[str]:
        """The cells as they are written."""
        if (index := self._index(column)) >= 0:
            return self._texts(index)
        halves = zip(*map(self._texts, spanned(index)), strict=True)
        return ["" if is_missing(clock) else f"{day} {clock}" for day, clock in halves]

    def labels(self, column: str | int, allow_missing: bool = False) -> Labels:
        """Any column, taken as text. Only an empty label is missing: NA may be a region."""
        labels = Labels.of(texts := self.texts(index := self.index(column)))
        if "" in labels.names and not allow_missing:
            raise InputError(f"{self.cell(texts.index(''), index)}: the label is missing")
        return labels

    def times(self, column: str | int, like: Form | None = None) -> Times:
        """The `dates`, and how they were read. From now on, as `like` where the table is silent."""
        if (index := self._index(column)) not in self._times_read or (like and like.lead):
            try:
                self._times_read[index] = self._times(index, like.lead if like else "")
            except BadCell as error:
                cell = self.texts(index)[error.row][:60]
                raise InputError(f"{self.cell(error.row, index)}: {cell!r} {error}") from None
        return self._times_read[index]

    def dates(self, column: str | int, allow_missing: bool = False) -> Dates:
        dates = self.times(index := self.index(column)).values.copy()
        if not allow_missing and (missing := np.isnat(dates)).any():
            raise InputError(f"{self.cell(int(missing.argmax()), index)}: the date is missing")
        return dates

    def moment(self, text: str, column: str | int) -> np.datetime64:
        """A date that is typed beside a column, read as its cells are. Raises `BadCell`."""
        lead = self.times(column).form.lead
        times = read_times([text], self.options, self.name_of(column), lead)
        moment: np.datetime64 = times.values[0]
        return moment

    def kind(self, column: str | int) -> Kind:
        """What most of it holds, so that one mistyped number is an error and not a label."""
        texts = self.texts(index := self._index(column))
        spread = texts[:: len(texts) // _JUDGED_CELLS or 1]
        cells = [cell for cell in spread if not self._is_absent(cell)]
        cells = cells or [cell for cell in set(texts) if not self._is_absent(cell)]
        if 2 * sum(is_date(cell, self.options.date_format) for cell in cells) >= len(cells) > 0:
            return "dates"
        if 2 * sum(is_value(cell) or cell.startswith("=") for cell in cells) >= len(cells):
            return "numbers"
        if index >= 0 and not cells[0][0].isalpha():
            with suppress(InputError):
                self._numbers(index)
                return "numbers"
        return "labels"

    def entries(self, column: str | int, allow_missing: bool = False) -> NDArray[Any]:
        """A column as what it holds: floats, datetime64 or strings."""
        match self.kind(column):
            case "numbers":
                return self.column(column, allow_missing)
            case "dates":
                return self.dates(column, allow_missing)
        names, codes = self.labels(column, allow_missing)
        return np.array(names, dtype=str)[codes]

    def is_vector(self) -> bool:
        return self.rows == 1 or len(self.value_columns()) == 1

    def vector(self, allow_missing: bool = False) -> Array:
        """The only column or the only row."""
        columns = self.value_columns()
        if not self.is_vector():
            choices = listing(filter(None, self.names)) or f"0 to {self.width - 1}"
            raise InputError(
                f"{self.path.name} has {self.width} columns; choose one with `column` ({choices})"
            )
        return self._numbers_in(columns, allow_missing).ravel()

    def column_or_vector(self, column: str | int | None, allow_missing: bool = False) -> Array:
        return self.vector(allow_missing) if column is None else self.column(column, allow_missing)

    def bounded(self, column: str | int | None) -> tuple[Array, Indices]:
        """The `column_or_vector`, in which a cell may be a bound, and a mark for each value.

        `<100` is 100 with the mark -2; `<=` gives -1, `>=` +1, `>` +2, and any other cell 0.
        """
        values = self.column_or_vector(column, allow_missing=True)
        return values, np.zeros(len(values), np.intp)

    def matrix(self, allow_missing: bool = False) -> Array:
        """All columns, as (rows, columns), but for row labels that R or pandas added."""
        return self._numbers_in(self.value_columns(), allow_missing)

    def _is_absent(self, cell: str) -> bool:
        # The test of length spares a long column of dates the others.
        if len(cell) < 10 and is_missing(cell):
            return True
        codes = self.options.missing or ()
        return any(cell == (code if isinstance(code, str) else f"{code:.15g}") for code in codes)

    def value_columns(self) -> list[int]:
        """All but margins, and the row labels that R or pandas added."""
        return list(range(self.width))

    def _stack(self, columns: list[int]) -> Array:
        return np.column_stack([self._numbers(index) for index in columns])

    def _numbers_in(self, columns: list[int], allow_missing: bool) -> Array:
        values = self._stack(columns)
        if codes := [code for code in self.options.missing or () if not isinstance(code, str)]:
            # A file of single precision holds -9999.9 rounded.
            with np.errstate(over="ignore"):
                values[np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])] = np.nan
        if not allow_missing and (missing := np.isnan(values)).any():
            row, position = divmod(int(missing.argmax()), len(columns))
            raise InputError(f"{self.cell(row, columns[position])}: a value is missing")
        return values
