"""Tells titles, header and units from data. A row that may be damaged data is never dropped."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile

from kenkf.errors import InputError
from kenkf.tables.cells import is_mistyped, is_name, is_number
from kenkf.tables.header import cells_of, commented_header, lines_above, read_header
from kenkf.tables.names import Header
from kenkf.tables.options import TableOptions
from kenkf.tables.row_pattern import RowPattern, are_counts
from kenkf.tables.splitting import RULE, SPACE, Lines, without_empty_tail

_SKIP = "give `skip_rows`, the number of lines above the header or, without one, above the data"


@dataclass
class TableLayout:
    """`start` indexes the first line of data, and a row has at least `width` fields.

    With a `doubt`, only a name may pick a column.
    """

    start: int
    width: int
    header: Header = field(default_factory=Header)
    doubt: str | None = None


class LayoutFinder:
    def __init__(
        self,
        lines: Lines,
        delimiter: str,
        options: TableOptions,
        place: Callable[[int], str],
        wanted: Sequence[str] = (),
    ) -> None:
        self._lines, self._delimiter, self._options, self._place = lines, delimiter, options, place
        self._pattern, self._wanted = RowPattern(lines, delimiter, options), wanted

    def find(self) -> TableLayout:
        count = len(self._lines.texts)
        first = next((index for index in range(count) if self._pattern.is_sound_data(index)), count)
        above = [i for i in range(first) if not RULE.fullmatch(self._lines.texts[i])]
        headers = [
            i for i in above if self._options.header is not False and self._pattern.is_header(i)
        ]
        if self._options.skip_rows is not None:
            headers = headers[:1] if headers[:1] == above[:1] else []
        return self._with_header(headers, above, first) if headers else self._bare(above, first)

    def _where(self, index: int) -> str:
        return self._place(self._lines.numbers[index])

    def _with_header(self, headers: list[int], above: list[int], first: int) -> TableLayout:
        texts, pattern = self._lines.texts, self._pattern
        header = headers.pop()
        while headers and headers[-1] == header - 1 and pattern.is_units(texts[header]):
            header = headers.pop()
        self._refuse_data_in([index for index in above if index < header])
        lower = [index for index in above if index > header]
        skipped = list(takewhile(self._is_more_header, (texts[index] for index in lower)))
        upper = lines_above(self._lines, header) if self._options.skip_rows is None else []
        found = read_header(pattern, upper, texts[header], skipped, self._wanted)
        layout = TableLayout([*lower, first][len(skipped)], pattern.width, found)
        if headers and not found.aliases and not self._is_title(headers[-1], header):
            layout.doubt = (
                f"{self._where(header)}: cannot tell whether this or line "
                f"{self._lines.numbers[headers[-1]]} is the header. Correct it if it is data, "
                f"start it with # if it is a note or units, or {_SKIP}"
            )
        elif self._options.header is None and self._may_be_mistyped(found.names):
            layout.doubt = (
                f"{self._where(header)}: cannot tell whether {texts[header][:60]!r} is data. "
                "If it is, correct it; if it names the column, give `header: true`"
            )
        return layout

    def _is_more_header(self, line: str) -> bool:
        return self._pattern.is_units(line) or self._pattern.is_annotation(
            cells_of(self._pattern, line)
        )

    def _may_be_mistyped(self, names: tuple[str, ...]) -> bool:
        """With several columns of numbers, the others show that a damaged row is data."""
        cells = self._pattern.judged(list(names))
        return len(cells) == 1 and is_mistyped(cells[0])

    def _is_title(self, upper: int, header: int) -> bool:
        if self._lines.numbers[header] - self._lines.numbers[upper] > 1:
            return True
        return self._pattern.width == 1 and len(self._lines.texts[upper].split()) > 2

    def _refuse_data_in(self, titles: list[int]) -> None:
        for index in titles:
            row = [cell for cell in self._pattern.row(index) if cell]
            if any(map(is_number, row)) and 2 * sum(map(is_name, row)) < len(row):
                raise InputError(
                    f"{self._where(index)}: these numbers do not fit the table below them. "
                    f"If they are not part of it, {_SKIP}"
                )

    def _bare(self, above: list[int], first: int) -> TableLayout:
        """The layout where no line is plainly a header."""
        if self._options.skip_rows is not None:
            start = 0
        else:
            start = next((index for index in above if self._may_be_data(index)), first)
        if start == len(self._lines.texts):
            return TableLayout(start, self._pattern.width)
        header = Header()
        if self._options.header is not False:
            header = commented_header(self._pattern, self._lines, start, self._wanted)
        if self._options.header and not header.names:
            candidates = [index for index in [*above, first] if index >= start]
            return self._told_header(candidates, start)
        if self._options.header is None and not header.names:
            self._refuse_unclear_start(start, first)
        return TableLayout(start, self._pattern.width, header)

    def _may_be_data(self, index: int) -> bool:
        row = without_empty_tail(self._pattern.row(index))
        return self._pattern.looks_like_data(index) or len(row) == self._pattern.width

    def _told_header(self, candidates: list[int], start: int) -> TableLayout:
        for index in candidates:
            line = self._lines.texts[index : index + 1]
            if line and self._pattern.names(line[0]):
                lower = list(takewhile(self._is_more_header, self._lines.texts[index + 1 :]))
                header = read_header(self._pattern, [], line[0], lower, ())
                return TableLayout(index + 1 + len(lower), self._pattern.width, header)
            if self._options.skip_rows is not None:
                break
        raise InputError(
            f"{self._where(start)}: expected a header with {self._pattern.width} names; {_SKIP}"
        )

    def _refuse_unclear_start(self, start: int, first: int) -> None:
        row = self._pattern.row(start)
        # pandas names columns 0, 1, 2 unless told otherwise.
        numbered = (
            len(row) > 2 and are_counts(row) and not any(map(str.isdigit, self._pattern.last))
        )
        if start < first or numbered:
            raise InputError(
                f"{self._where(start)}: cannot tell whether {self._lines.texts[start][:60]!r} is "
                "data. If it is, correct it or give `header: false`; if it names the columns, "
                f"give `header: true`; if it is a title, {_SKIP}"
            )
        if start and self._delimiter != SPACE:
            count = len(without_empty_tail(self._pattern.row(start - 1)))
            if count > 1 and not RULE.fullmatch(self._lines.texts[start - 1]):
                empty = "; if the last columns are empty, give `header: true`"
                raise InputError(
                    f"{self._where(start - 1)}: there are {count} names, but the rows below have "
                    f"{self._pattern.width} fields. Check `delimiter`; if this is a title, {_SKIP}"
                    + (empty if count > self._pattern.width else "")
                )
