"""Tables whose words and dates mislead the search for columns of numbers."""

from kenkf.tables.cells import is_name, is_value
from kenkf.tables.dates import is_date
from kenkf.tables.delimiters import Delimiter, holds_number
from kenkf.tables.layout import TableLayout
from kenkf.tables.names import Header
from kenkf.tables.options import TableOptions
from kenkf.tables.splitting import SPACE, Lines, fields

# Mon Jan 30 2024 6:00 PM UTC
_MOST_WORDS = 7


def without_numbers(
    lines: Lines, options: TableOptions, mark: str | None
) -> tuple[Delimiter, TableLayout] | None:
    """Labels and dates alone, as for a forecast. Nothing marks the header, so it comes first."""
    if (
        len(lines.texts) < 2
        or options.header is False
        or any(map(holds_number, reversed(lines.texts)))
    ):
        return None
    header = lines.texts[0]
    mark = mark or next((mark for mark in "\t;|," if mark in header), SPACE)
    if mark == SPACE and any(len(line.split()) != len(header.split()) for line in lines.texts):
        mark = "\t"
    names, row = fields(header, mark), fields(lines.texts[1], mark)
    if not all(is_name(name) for name in names if name) or all(map(is_value, row)):
        return None
    return Delimiter(mark), TableLayout(1, len(names), Header(tuple(names)))


def aligned_names(header: str, width: int) -> tuple[str, ...]:
    """Names between runs of spaces, over rows with tabs, as ngspice prints them."""
    names = tuple(header.split())
    return names if len(names) == width and all(map(is_name, names)) else ()


def spanning_names(header: str, row: list[str], date_format: str | None) -> tuple[str, ...]:
    """Where spaces split a date that has one name: the header, with no name for its later words."""
    names, spread, start = fields(header, SPACE), [], 0
    for name in names:
        ends = range(min(start + _MOST_WORDS, len(row)), start + 1, -1)
        end = next((e for e in ends if is_date(" ".join(row[start:e]), date_format)), start + 1)
        spread += [name] + [""] * (end - start - 1)
        start = end
    return tuple(spread) if start == len(row) > len(names) and all(map(is_name, names)) else ()
