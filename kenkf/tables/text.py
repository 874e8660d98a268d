"""Tables of delimited text."""

import re
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from kenkf.errors import InputError
from kenkf.support.arrays import Array, Indices
from kenkf.support.text import count
from kenkf.tables.cells import BadCell, bound_in, is_number
from kenkf.tables.columns import Places
from kenkf.tables.delimiters import Delimiter, detect_delimiter, given_delimiter
from kenkf.tables.extent import delimited, lines_after
from kenkf.tables.labels import Labels
from kenkf.tables.layout import LayoutFinder, TableLayout
from kenkf.tables.numbers import NumberReader
from kenkf.tables.options import TableOptions
from kenkf.tables.splitting import RULE, SPACE, Lines, split, without_empty_tail
from kenkf.tables.table import Table
from kenkf.tables.wordy import aligned_names, spanning_names, without_numbers

_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[,; \t]*$', re.IGNORECASE | re.MULTILINE)
SUMMARY = re.compile(r"(grand )?totals?:?|sum:?|mean:?|average:?", re.IGNORECASE)


class TextTable(Table):
    """`unit` is what messages call a line. `notes` are the lines that are comments, if known.

    The `wanted` columns may tell which row of a header holds the names.
    """

    has_lines = True

    def __init__(
        self,
        path: Path,
        text: str,
        options: TableOptions,
        unit: str = "line",
        notes: set[int] | None = None,
        wanted: Sequence[str | int] = (),
    ) -> None:
        self._label = f"{path.name}, {unit}"
        self.options = options
        _check_marks(options)
        declared = _DECLARED_DELIMITER.match(text)
        lines = lines_after(text, options, 1 if declared else 0, path.name, notes)
        if not lines.texts:
            raise InputError(f"{path.name} holds no data")
        given = options.delimiter or (declared and declared[1])
        mark = given_delimiter(given) if given else None

        def arrange(lines: Lines) -> tuple[Delimiter, TableLayout]:
            if wordy := without_numbers(lines, options, mark):
                return wordy
            found = Delimiter(mark) if mark else detect_delimiter(lines.texts, options)
            names = [column for column in wanted if isinstance(column, str)]
            return found, LayoutFinder(lines, found.mark, options, self._place, names).find()

        lines, delimiter, layout = delimited(lines, options, arrange, path.name)
        self._comments, self._mark = lines.comments, delimiter.mark
        self._lines: list[int] = []
        self._cells: list[str] = []
        self.header, width = layout.header, max(layout.width, len(layout.header.names))
        self._collect(lines, layout.start, range(layout.width, width + 1), delimiter.mark)
        if not self._lines:
            raise InputError(f"{path.name} holds no rows of numbers")
        names = self.header.names
        above = (line for line in lines.texts[: layout.start][::-1] if not RULE.fullmatch(line))
        if not names and options.header is not False and (header := next(above, None)):
            if delimiter.mark == SPACE:
                names = self._join_dates(header, layout.width)
            elif delimiter.mark == "\t" and unit == "line":
                names = aligned_names(header, layout.width)
        super().__init__(path, names, len(self._lines), width)
        self._refuse_summary_row()
        self._reader = NumberReader(self._cells, options, delimiter.mark)
        self._header_doubt = layout.doubt
        self._comma_doubt = self._describe_comma_doubt(lines, delimiter)

    @cached_property
    def places(self) -> Places:
        return Places(self._label, np.array(self._lines, dtype=np.intp))

    # A doubt is raised only for a request that the two readings would answer differently: a name
    # confirms the header, and a column past the first confirms that commas separate.

    def index(self, column: str | int) -> int:
        if not (isinstance(column, str) and self.has(column)):
            _raise(self._header_doubt or (self._comma_doubt if column != 1 else None))
        return super().index(column)

    def labels(self, column: str | int, allow_missing: bool = False) -> Labels:
        if self.index(column) == 0 and self.kind(0) == "labels":
            self._refuse_numbered_labels()
        return super().labels(column, allow_missing)

    def vector(self, allow_missing: bool = False) -> Array:
        _raise(self._header_doubt or (self._comma_doubt if self.width > 1 else None))
        return super().vector(allow_missing)

    def matrix(self, allow_missing: bool = False) -> Array:
        fractions = self._cells[1 :: self.width] if self._comma_doubt else []
        padded = any(re.match(r"0[0-9]", cell) for cell in fractions)
        if self.width != 2 or padded or all(len(cell) == 3 for cell in fractions):
            _raise(self._comma_doubt)
        _raise(self._header_doubt)
        return super().matrix(allow_missing)

    def bounded(self, column: str | int | None) -> tuple[Array, Indices]:
        bounds = {at: bound for at, cell in enumerate(self._cells) if (bound := bound_in(cell))}
        if not bounds:
            return super().bounded(column)
        bare, marks = copy(self), np.zeros(len(self._cells), np.intp)
        bare._cells = list(self._cells)
        for at, bound in bounds.items():
            if not self._is_absent(self._cells[at].strip()):
                marks[at], bare._cells[at] = bound
        bare._reader = NumberReader(bare._cells, self.options, self._mark)
        values = bare.column_or_vector(column, allow_missing=True)
        columns = self.value_columns() if column is None else [self.index(column)]
        return values, marks.reshape(self.rows, -1)[:, columns].ravel() * ~np.isnan(values)

    def _place(self, line: int) -> str:
        return f"{self._label} {line}"

    def _collect(self, lines: Lines, start: int, widths: range, delimiter: str) -> None:
        """A row may end before columns that have a name, and are mostly empty."""
        width = widths[-1]
        for line, number in zip(lines.texts[start:], lines.numbers[start:], strict=True):
            row = split(line, delimiter)
            if len(row) != width:
                if len(row) < widths[0] or len(without_empty_tail(row)) > width:
                    raise InputError(
                        f"{self._place(number)}: {count(len(row), 'field')} where the "
                        f"table has {width}. Write NA for a missing value, start a note with #, "
                        "or check `delimiter`"
                    )
                row = (row + [""] * width)[:width]
            if width > 1 and not row[0] and not any(row):
                continue
            self._cells += row
            self._lines.append(number)

    def _join_dates(self, header: str, width: int) -> tuple[str, ...]:
        """Into the first of their words. The others stay, so that columns keep their numbers."""
        names = spanning_names(header, self._cells[:width], self.options.date_format)
        for start, end in pairwise([*(i for i, name in enumerate(names) if name), width]):
            words = zip(*(self._cells[index::width] for index in range(start, end)), strict=True)
            self._cells[start::width] = list(map(" ".join, words))
        return names

    def _refuse_numbered_labels(self) -> None:
        """Among numbers, #3 is a row that was commented out. Among labels it may well be one."""
        for line, text in self._comments.items():
            if re.match(r"# ?\d", text) and len(row := split(text, self._mark)) == self.width > 1:
                raise InputError(
                    f"{self._place(line)}: {row[0]!r} may be a label or the start of a comment. "
                    "Put a label in double quotes; start a comment with ##"
                )

    def _refuse_summary_row(self) -> None:
        label = self._cells[-self.width].strip()
        if self.rows > 2 and self.width > 1 and SUMMARY.fullmatch(label):
            raise InputError(
                f"{self.line_of(-1)}: {label!r} looks like a summary of the rows above. "
                "Start the row with # to leave it out, or rename it to keep it"
            )

    def _describe_comma_doubt(self, lines: Lines, delimiter: Delimiter) -> str | None:
        if (index := delimiter.doubtful_line) is None:
            return None
        return (
            f"{self._place(lines.numbers[index])}: {lines.texts[index].strip()[:60]!r} is "
            'ambiguous. Give `delimiter: ","` if the comma separates columns, `decimal: ","` if '
            'it is the decimal mark, or `thousands: ","` if it groups digits'
        )

    def _numbers(self, index: int) -> Array:
        try:
            return self._reader.read(self._cells[index :: self.width])
        except BadCell as error:
            raise InputError(f"{self.cell(error.row, index)}: {error}") from None

    def _texts(self, index: int) -> list[str]:
        return list(map(str.strip, self._cells[index :: self.width]))

    def _stack(self, columns: list[int]) -> Array:
        if len(columns) == self.width > 1:
            # One pass is much faster for wide tables; a fault is then found column by column.
            with suppress(BadCell):
                return self._reader.read(self._cells).reshape(self.rows, self.width)
        return super()._stack(columns)

    def _numbers_in(self, columns: list[int], allow_missing: bool) -> Array:
        if allow_missing and len(self.value_columns()) == 1 and not self._has_row_labels():
            self._refuse_gaps()
        return super()._numbers_in(columns, allow_missing)

    def _refuse_gaps(self) -> None:
        """In a single column, an empty line is also how a spreadsheet saves an empty cell."""
        if self._lines[-1] - self._lines[0] < self.rows:
            return
        gaps = [
            [line for line in range(upper + 1, lower) if line not in self._comments]
            for upper, lower in pairwise(self._lines)
        ]
        double_spaced = len(gaps) > 2 and all(len(gap) == 1 for gap in gaps)
        if any(gaps) and not double_spaced:
            raise InputError(
                f"{self._place(next(filter(None, gaps))[0])} is empty, which in a single column "
                "is ambiguous. Write NA there if a value is missing, or else delete it"
            )

    def value_columns(self) -> list[int]:
        first = 0
        while first < self.width - 1 and self._is_margin(first):
            first += 1
        return list(range(max(first, self._has_row_labels()), self.width))

    def _is_margin(self, index: int) -> bool:
        unnamed = not self.names[index] if self.names else self.rows > 1
        return unnamed and not any(map(str.strip, self._cells[index :: self.width]))

    def _has_row_labels(self) -> bool:
        """R and pandas write the labels of rows as a first column without a name."""
        if self.width == 1 or self.names[:1] not in (("",), ("Unnamed: 0",)):
            return False
        labels = map(str.strip, self._cells[:: self.width])
        return all(label and (label.isdigit() or not is_number(label)) for label in labels)


def _check_marks(options: TableOptions) -> None:
    mark = options.thousands
    if mark is not None and (len(mark) != 1 or mark.isalnum() or mark in "+-\n"):
        raise InputError(f'`thousands` is one character, such as ",", not {mark!r}')
    if mark is not None and mark == options.decimal:
        raise InputError("`decimal` and `thousands` must differ")


def _raise(doubt: str | None) -> None:
    if doubt:
        raise InputError(doubt)
