"""Where a table starts and ends inside a longer listing: the keys `after` and `rows`."""

from collections.abc import Callable
from itertools import groupby, pairwise
from typing import TypeAlias

from kenkf.errors import InputError
from kenkf.support.text import count
from kenkf.tables.cells import is_name, is_number
from kenkf.tables.delimiters import SEPARATORS, Delimiter, detect_delimiter, holds_number
from kenkf.tables.layout import TableLayout
from kenkf.tables.options import TableOptions
from kenkf.tables.splitting import RULE, SPACE, Lines, content_lines, fields, without_empty_tail

Arrange: TypeAlias = Callable[[Lines], tuple[Delimiter, TableLayout]]
# A title that holds a number is taken for the first row at first; this many are allowed for.
_MOST_TITLES = 10


def lines_after(
    text: str, options: TableOptions, at_least: int, file: str, notes: set[int] | None
) -> Lines:
    """`skip_rows` counts from the line of `after`."""
    skip = options.skip_rows or 0
    if options.after is None:
        return content_lines(text, max(skip, at_least), notes)
    if (place := text.find(options.after)) < 0:
        raise InputError(f"{file} has no line that holds {options.after!r}, the text of `after`")
    above = text.count("\n", 0, place + len(options.after) - 1) + 1
    lines = content_lines(text, above + skip, notes)
    # That line may well be the header, and then serves as one in a comment would.
    lines.comments = {above: text.split("\n", above)[above - 1].rstrip()} | lines.comments
    return lines


def delimited(
    lines: Lines, options: TableOptions, arrange: Arrange, file: str
) -> tuple[Lines, Delimiter, TableLayout]:
    """The lines down to the table's last, and how they are arranged."""
    if options.after is not None:
        lines = _without_page_heads(lines)
    if options.rows is not None:
        return _counted(lines, options.rows, arrange, file)
    if options.after is not None:
        lines = _first(lines, _natural_end(lines, options))
    return lines, *arrange(lines)


def _first(lines: Lines, number: int) -> Lines:
    return Lines(lines.texts[:number], lines.numbers[:number], lines.comments)


def _without_page_heads(lines: Lines) -> Lines:
    """A listing repeats its header on each page. Any other line there starts another table."""
    texts = lines.texts
    if (first := _first_row(texts)) is None:
        return lines
    head, kept = set(texts[:first]), list(range(first))
    for repeats, group in groupby(range(first, len(texts)), lambda index: texts[index] in head):
        run = list(group)
        between_rows = run[-1] + 1 < len(texts) and _is_like(texts[run[-1] + 1], texts[first])
        named = repeats and not all(RULE.fullmatch(texts[index]) for index in run)
        kept += [] if named and between_rows else run
    return Lines([texts[i] for i in kept], [lines.numbers[i] for i in kept], lines.comments)


def _counted(
    lines: Lines, rows: int, arrange: Arrange, file: str
) -> tuple[Lines, Delimiter, TableLayout]:
    """The layout is judged by the last lines, and so must not see what follows the table."""
    least = next((i for i, line in enumerate(lines.texts) if holds_number(line)), 0) + rows
    failure = None
    for end in range(min(least, len(lines.texts)), min(least + _MOST_TITLES, len(lines.texts)) + 1):
        try:
            delimiter, layout = arrange(_first(lines, end))
        except InputError as error:
            failure = failure or error
            continue
        if (found := end - layout.start) >= rows:
            return _first(lines, layout.start + rows), delimiter, layout
        if end == len(lines.texts):
            raise InputError(f"{file} has only {count(found, 'row')} there, but `rows` is {rows}")
    raise failure or InputError(f"{file}: cannot find {count(rows, 'row')}; give `skip_rows`")


def _natural_end(lines: Lines, options: TableOptions) -> int:
    """At a rule, or a line of words that is no row. Damaged numbers stay, to be reported."""
    texts = lines.texts
    if (first := _first_row(texts)) is None:
        return len(texts)
    mark = detect_delimiter(texts[max(first - 1, 0) : first + 1], options).mark
    width = len(without_empty_tail(fields(texts[first], mark)))
    numbers = list(map(is_number, fields(texts[first], mark)[:width]))
    for index in range(first + 1, len(texts)):
        line = texts[index]
        row = fields(line, mark)
        fits = len(row) >= width >= len(without_empty_tail(row))
        if fits and (mark != SPACE or holds_number(line)):
            continue
        if mark != SPACE and width > 1 and list(map(is_number, row[:width])) == numbers:
            continue  # A row with a note after it.
        if RULE.fullmatch(line) or _is_prose(line):
            return index
    return len(texts)


def _words(line: str) -> list[str]:
    return [word for word in SEPARATORS.split(line) if word]


def _is_prose(line: str) -> bool:
    words = _words(line)
    return sum(map(is_name, words)) > sum(map(is_number, words))


def _first_row(texts: list[str]) -> int | None:
    """One with several labels shows by its likeness to the next."""
    for index, (line, following) in enumerate(pairwise([*texts, ""])):
        if holds_number(line) and (not _is_prose(line) or _is_like(line, following)):
            return index
    return None


def _is_like(line: str, other: str) -> bool:
    return list(map(is_number, _words(line))) == list(map(is_number, _words(other)))
