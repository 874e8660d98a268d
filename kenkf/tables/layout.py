"""Tells titles, header and units from data. A row that may be damaged data is never dropped."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from kenkf.errors import InputError
from kenkf.tables.cells import (
    is_missing,
    is_mistyped,
    is_name,
    is_number,
    is_number_like,
    is_unit,
    is_value,
)
from kenkf.tables.delimiters import last_numeric_run
from kenkf.tables.options import TableOptions
from kenkf.tables.splitting import SPACE, Lines, fields, without_empty_tail

# The columns that rows are judged by; more would only cost time.
_JUDGED_COLUMNS = 50
RULE = re.compile(r"(?=.*[-=_]{3})[-=_+|:,; \t]*")
_NAME_WITH_UNIT = re.compile(r"\S+(?: [(\[][^()\[\]]*[)\]])?")
_SKIP = "give `skip_rows`, the number of lines above the header or, without one, above the data"


@dataclass
class Layout:
    """`start` indexes the first line of data. With a `doubt`, only a name may pick a column."""

    start: int
    width: int
    names: tuple[str, ...] = ()
    doubt: str | None = None


class LayoutFinder:
    def __init__(
        self, lines: Lines, delimiter: str, options: TableOptions, place: Callable[[int], str]
    ) -> None:
        self._lines, self._delimiter, self._options, self._place = lines, delimiter, options, place
        run = last_numeric_run(lines.texts)
        sample = [self._row(index) for index in run]
        self._sampled = sample
        widths = Counter(map(len, sample))
        # A tie goes to the width of the header, so that the error names the right row.
        above = len(self._row(run.start - 1)) if run.start else 0
        self._padded_width = max(widths, key=lambda width: (widths[width], width == above, width))
        rows = [row for row in sample if len(row) == self._padded_width]
        self._width = max(1, *(len(without_empty_tail(row)) for row in rows))
        self._last = rows[-1]
        self._numeric = [
            index
            for index in range(min(self._width, _JUDGED_COLUMNS))
            if _is_numeric([row[index] for row in rows])
        ]

    def find(self) -> Layout:
        count = len(self._lines.texts)
        first = next((index for index in range(count) if self._is_sound_data(index)), count)
        above = [i for i in range(first) if not RULE.fullmatch(self._lines.texts[i])]
        headers = [i for i in above if self._options.header is not False and self._is_header(i)]
        if self._options.skip_rows is not None:
            headers = headers[:1] if headers[:1] == above[:1] else []
        layout = self._with_header(headers, above, first) if headers else self._bare(above, first)
        layout.width = max(layout.width, len(layout.names))
        return layout

    def _row(self, index: int) -> list[str]:
        row, codes = fields(self._lines.texts[index], self._delimiter), self._options.missing
        return ["NA" if cell in codes else cell for cell in row] if codes else row

    def _where(self, index: int) -> str:
        return self._place(self._lines.numbers[index])

    def _fits(self, row: list[str]) -> bool:
        return len(row) >= self._width and len(without_empty_tail(row)) <= self._padded_width

    def _judged(self, row: list[str]) -> list[str]:
        return [row[index] for index in self._numeric] or row

    def _is_sound_data(self, index: int) -> bool:
        row = self._row(index)
        if not self._fits(row) or self._is_pandas_header(index) or _is_dashes(row):
            return False
        cells = self._judged(row)
        return any(cells) and all(map(is_value, cells))

    def _is_pandas_header(self, index: int) -> bool:
        """Whether the file starts with ,0,1,2 over row labels: pandas' default names."""
        row, label = self._row(index), self._last[0]
        labelled = label.isdigit() or not is_value(label)
        return index == 0 and not row[0] and _counts(row[1:]) and labelled

    def _names(self, line: str) -> list[str] | None:
        """The line as one name for each column, if it can be read so."""
        row = fields(line, self._delimiter)
        readings = [row]
        if self._delimiter == SPACE:
            readings.append(re.split(r"\s{2,}|\t", line.strip()))
            readings.append(_NAME_WITH_UNIT.findall(line))
            if self._width == 1:
                readings.append([line.strip()])
        # R leaves out the name of its quoted row labels, as pandas does when it prints.
        if len(row) == self._width - 1 and (
            self._lines.texts[-1].startswith('"')
            if line.startswith('"')
            else self._delimiter == SPACE and line.startswith(" ") and self._has_row_numbers()
        ):
            readings.append(["", *row])
        for names in readings:
            if self._fits(names) and all(names[index] for index in self._numeric if index):
                return names[: max(self._width, len(without_empty_tail(names)))]
        return None

    def _has_row_numbers(self) -> bool:
        return self._lines.texts[-1][0].isdigit() and all(r[0].isdigit() for r in self._sampled)

    def _is_header(self, index: int) -> bool:
        names = self._names(self._lines.texts[index])
        if names is None or (self._width == 1 and self._looks_like_data(index)):
            return False
        if self._is_pandas_header(index):
            return True
        labelled = any(map(_are_like_labels, names, self._last))
        cells = self._judged(names)
        named = any(is_name(cell) or is_unit(cell) for cell in cells)
        return named and not labelled and not any(map(is_number, cells))

    def _is_units(self, line: str) -> bool:
        row = fields(line, self._delimiter)
        if not self._fits(row):
            return False
        cells = [cell for cell in self._judged(row) if cell not in ("", "-")]
        return all(map(is_unit, cells)) if cells else _is_dashes(row)

    def _looks_like_data(self, index: int) -> bool:
        row = [cell for cell in self._row(index) if cell]
        if self._delimiter != SPACE and any(map(is_number, row)):
            return True
        return not row or not is_name(row[0]) or 2 * sum(map(is_name, row)) <= len(row) > 1

    def _with_header(self, headers: list[int], above: list[int], first: int) -> Layout:
        texts = self._lines.texts
        header = headers.pop()
        while headers and headers[-1] == header - 1 and self._is_units(texts[header]):
            header = headers.pop()
        self._refuse_data_in([index for index in above if index < header])
        below = (index for index in above if index > header and not self._is_units(texts[index]))
        layout = Layout(next(below, first), self._width, tuple(self._names(texts[header]) or ()))
        if headers and not self._is_title(headers[-1], header):
            layout.doubt = (
                f"{self._where(header)}: cannot tell whether this or line "
                f"{self._lines.numbers[headers[-1]]} is the header. Correct it if it is data, "
                f"start it with # if it is a note or units, or {_SKIP}"
            )
        elif self._options.header is None and self._may_be_mistyped(layout.names):
            layout.doubt = (
                f"{self._where(header)}: cannot tell whether {texts[header][:60]!r} is data. "
                "If it is, correct it; if it names the column, give `header: true`"
            )
        return layout

    def _may_be_mistyped(self, names: tuple[str, ...]) -> bool:
        """With several columns of numbers, the others show that a damaged row is data."""
        cells = self._judged(list(names))
        return len(cells) == 1 and is_mistyped(cells[0])

    def _is_title(self, upper: int, header: int) -> bool:
        if self._lines.numbers[header] - self._lines.numbers[upper] > 1:
            return True
        return self._width == 1 and len(self._lines.texts[upper].split()) > 2

    def _refuse_data_in(self, titles: list[int]) -> None:
        for index in titles:
            row = [cell for cell in self._row(index) if cell]
            if any(map(is_number, row)) and 2 * sum(map(is_name, row)) < len(row):
                raise InputError(
                    f"{self._where(index)}: these numbers do not fit the table below them. "
                    f"If they are not part of it, {_SKIP}"
                )

    def _bare(self, above: list[int], first: int) -> Layout:
        """The layout where no line is plainly a header."""
        if self._options.skip_rows is not None:
            start = 0
        else:
            start = next((index for index in above if self._may_be_data(index)), first)
        if start == len(self._lines.texts):
            return Layout(start, self._width)
        names = () if self._options.header is False else self._commented_names(start)
        if self._options.header and not names:
            candidates = [index for index in [*above, first] if index >= start]
            return self._told_header(candidates, start)
        if self._options.header is None and not names:
            self._refuse_unclear_start(start, first)
        return Layout(start, self._width, names)

    def _may_be_data(self, index: int) -> bool:
        row = without_empty_tail(self._row(index))
        return self._looks_like_data(index) or len(row) == self._width

    def _told_header(self, candidates: list[int], start: int) -> Layout:
        for index in candidates:
            if index < len(self._lines.texts) and (names := self._names(self._lines.texts[index])):
                return Layout(index + 1, self._width, tuple(names))
            if self._options.skip_rows is not None:
                break
        raise InputError(
            f"{self._where(start)}: expected a header with {self._width} names; {_SKIP}"
        )

    def _refuse_unclear_start(self, start: int, first: int) -> None:
        row = self._row(start)
        # pandas names columns 0, 1, 2 unless told otherwise.
        numbered = len(row) > 2 and _counts(row) and not any(map(str.isdigit, self._last))
        if start < first or numbered:
            raise InputError(
                f"{self._where(start)}: cannot tell whether {self._lines.texts[start][:60]!r} is "
                "data. If it is, correct it or give `header: false`; if it names the columns, "
                f"give `header: true`; if it is a title, {_SKIP}"
            )
        if start and self._delimiter != SPACE:
            count = len(without_empty_tail(self._row(start - 1)))
            if count > 1 and not RULE.fullmatch(self._lines.texts[start - 1]):
                raise InputError(
                    f"{self._where(start - 1)}: there are {count} names, but the rows below have "
                    f"{self._width} fields. Check `delimiter`; if this is a title, {_SKIP}"
                )

    def _commented_names(self, start: int) -> tuple[str, ...]:
        """A header in a comment just above the data, as numpy.savetxt writes it."""
        first_line = self._lines.numbers[start]
        comments = [text for line, text in self._lines.comments.items() if line < first_line]
        lines = [text.lstrip("#%!/ ") for text in comments[-3:]]
        lines = [line for line in lines if line and not RULE.fullmatch(line)]
        if len(lines) > 1 and self._is_units(lines[-1]) and self._names(lines[-2]):
            lines.pop()
        if not lines:
            return ()
        words = re.split(r"[\s,;]+", lines[-1])
        if self._delimiter == SPACE and len(words) == self._width:
            names = words
        else:
            names = self._names(lines[-1]) or (words if len(words) == self._width else [])
        return () if any(map(is_number, names)) else tuple(names)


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


def _counts(row: list[str]) -> bool:
    return bool(row) and all(cell == str(index) for index, cell in enumerate(row))
