"""What the rows of a table's data look like, and how another line compares with them."""

import re
from collections import Counter

from kenkf.tables.cells import (
    is_missing,
    is_name,
    is_number,
    is_number_like,
    is_unit,
    is_value,
    may_be_unit,
)
from kenkf.tables.dates import is_date
from kenkf.tables.delimiters import last_numeric_run
from kenkf.tables.options import TableOptions
from kenkf.tables.splitting import SPACE, Lines, fields, without_empty_tail

# The columns that rows are judged by; more would only cost time.
_JUDGED_COLUMNS = 50
_NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_NOTES = re.compile(r"(?:comment|note|remark|annotation|event|flag|mark(?:er)?)s?", re.IGNORECASE)
# What a header may say of every column alike: a statistic or a type.
_ALIKE = re.compile(r"avg|average|mean|max|smp|sample|std|sum|tot(?:al)?|float|double|real|number")
_WIDTH = re.compile(r"[0-9]{0,3}[A-Za-z]")


class RowPattern:
    """Judged by the last rows, which are the furthest from any title."""

    def __init__(self, lines: Lines, delimiter: str, options: TableOptions) -> None:
        self._lines, self.delimiter, self._options = lines, delimiter, options
        run = last_numeric_run(lines.texts)
        sample = [self.row(index) for index in run]
        self._sampled = sample
        widths = Counter(map(len, sample))
        # A tie goes to the width of the header, so that the error names the right row.
        above = len(self.row(run.start - 1)) if run.start else 0
        self.padded_width = max(widths, key=lambda width: (widths[width], width == above, width))
        rows = [row for row in sample if len(row) == self.padded_width]
        self.width = max(1, *(len(without_empty_tail(row)) for row in rows))
        self.last = rows[-1]
        self.numeric = [
            index
            for index in range(min(self.width, _JUDGED_COLUMNS))
            if _is_numeric([row[index] for row in rows])
        ]
        judged = range(min(self.width, _JUDGED_COLUMNS))
        self._dated = [index for index in judged if is_date(self.last[index], options.date_format)]
        self._worded = [i for i in judged if i not in self.numeric and i not in self._dated]
        self.last_line = next(lines.texts[i] for i in run[::-1] if self.row(i) == self.last)

    def row(self, index: int) -> list[str]:
        row, codes = fields(self._lines.texts[index], self.delimiter), self._options.missing
        return ["NA" if cell in codes else cell for cell in row] if codes else row

    def fits(self, row: list[str]) -> bool:
        return len(row) >= self.width and len(without_empty_tail(row)) <= self.padded_width

    def judged(self, row: list[str]) -> list[str]:
        return [row[index] for index in self.numeric] or row

    def is_sound_data(self, index: int) -> bool:
        row = self.row(index)
        if not self.fits(row) or self._is_pandas_header(index) or _is_dashes(row):
            return False
        cells = self.judged(row)
        return any(cells) and all(map(is_value, cells))

    def _is_pandas_header(self, index: int) -> bool:
        """Whether the file starts with ,0,1,2 over row labels: pandas' default names."""
        row, label = self.row(index), self.last[0]
        labelled = label.isdigit() or not is_value(label)
        return index == 0 and not row[0] and are_counts(row[1:]) and labelled

    def names(self, line: str) -> list[str] | None:
        """The line as one name for each column, if it can be read so."""
        row = fields(line, self.delimiter)
        readings = [row]
        if self.delimiter == SPACE:
            readings.append(re.split(r"\s{2,}|\t", line.strip()))
            readings.append(_NAME_WITH_UNIT.findall(line))
            if self.width == 1:
                readings.append([line.strip()])
        # R leaves out the name of its quoted row labels, as pandas does when it prints.
        if len(row) == self.width - 1 and (
            self._lines.texts[-1].startswith('"')
            if line.startswith('"')
            else self.delimiter == SPACE and line.startswith(" ") and self._has_row_numbers()
        ):
            readings.append(["", *row])
        for names in readings:
            fits = self.fits(names) or self._lacks_only_notes(without_empty_tail(names))
            if fits and all(names[index] for index in self.numeric if index):
                return names[: max(self.width, len(without_empty_tail(names)))]
        return None

    def _has_row_numbers(self) -> bool:
        return self._lines.texts[-1][0].isdigit() and all(r[0].isdigit() for r in self._sampled)

    def is_header(self, index: int) -> bool:
        names = self.names(self._lines.texts[index])
        if names is None or (self.width == 1 and self.looks_like_data(index)):
            return False
        if self._is_pandas_header(index):
            return True
        labelled = any(map(_are_like_labels, names, self.last))
        cells = self.judged(names)
        named = any(is_name(cell) or is_unit(cell) for cell in cells)
        return named and not labelled and not any(map(is_number, cells))

    def is_units(self, line: str) -> bool:
        row = fields(line, self.delimiter)
        if not self.fits(row):
            return False
        cells = [cell for cell in self.judged(row) if cell not in ("", "-")]
        return all(map(is_unit, cells)) if cells else _is_dashes(row)

    def looks_like_data(self, index: int) -> bool:
        row = [cell for cell in self.row(index) if cell]
        if self.delimiter != SPACE and any(map(is_number, row)):
            return True
        return not row or not is_name(row[0]) or 2 * sum(map(is_name, row)) <= len(row) > 1

    def share_of_units(self, row: list[str]) -> float:
        """Among the cells over the numbers, counting rare units too."""
        cells = [cell for cell in self.judged(row) if cell not in ("", "-")]
        return sum(map(may_be_unit, cells)) / max(len(cells), 1)

    def is_annotation(self, row: list[str]) -> bool:
        """Whether a row under the names is more of the header, and cannot be damaged data.

        That takes words over several columns of numbers or dates, and no label beside them.
        """
        if not self.fits(row):
            return False
        if self._is_widths(row):
            return True
        typed = [row[index] for index in {*self.numeric, *self._dated}]
        words = [cell for cell in typed if cell not in ("", "-")]
        if not words or not all(is_name(cell) or may_be_unit(cell) for cell in words):
            return False
        if any(is_date(cell) for cell in words):
            return False
        if self.share_of_units(row) > 1 / 2 or any(row[index] for index in self._dated):
            return True
        if any(row[index] for index in self._worded):
            return False
        # One word all along a row, such as dry, may well stand for its values.
        is_one_word = len(set(words)) == 1 and len(words) == self.width
        return not is_one_word or _ALIKE.fullmatch(words[0].lower()) is not None

    def _is_widths(self, row: list[str]) -> bool:
        """As 5s 20d 14n: each column's width and type, also over labels or dates."""
        others = [self.last[index] for index in (*self._worded, *self._dated)]
        is_coded = all(_WIDTH.fullmatch(cell) for cell in row[: self.width])
        has_digits = any(cell[:1].isdigit() for cell in row)
        return is_coded and has_digits and not all(map(_WIDTH.fullmatch, others))

    def _lacks_only_notes(self, names: list[str]) -> bool:
        """Whether the rows end before a last column that is filled only now and then."""
        if self.delimiter == SPACE or len(names) <= self.padded_width or self.width < 2:
            return False
        if self._options.header or all(map(_NOTES.fullmatch, names[self.padded_width :])):
            return True
        notes = [row[-1] for row in self._sampled if len(row) == len(names)]
        return len(names) == self.padded_width + 1 and bool(notes) and all(map(is_name, notes))


def _is_numeric(column: list[str]) -> bool:
    present = [cell for cell in column if not is_missing(cell)]
    return 2 * sum(map(is_value, present)) >= len(present) > 0


def _are_like_labels(cell: str, label: str) -> bool:
    """Two dates, or Well 1 and Well 9: they mark rows of data, whatever stands beside them."""
    if is_value(label) or not any(map(str.isdigit, label)):
        return False
    dates = is_number_like(cell) and is_number_like(label)
    return dates or re.sub("[0-9]+", "0", cell) == re.sub("[0-9]+", "0", label)


def _is_dashes(row: list[str]) -> bool:
    """A row of units for columns that have none."""
    return len(row) > 1 and set(row) - {""} == {"-"}


def are_counts(row: list[str]) -> bool:
    return bool(row) and all(cell == str(index) for index, cell in enumerate(row))
