"""A header of several rows: which of them names the columns, and which gives their units."""

import re
from collections.abc import Sequence

from kenkf.tables.cells import is_name, is_number, may_be_unit
from kenkf.tables.names import Header, matches
from kenkf.tables.row_pattern import RowPattern
from kenkf.tables.splitting import RULE, SPACE, Lines, fields

_MOST_ROWS = 5
_WORD = re.compile(r"\S+")


def lines_above(lines: Lines, index: int) -> list[str]:
    """Those straight above a line, nearest first, up to a gap or a rule."""
    found, number = [], lines.numbers[index]
    start = max(index - _MOST_ROWS, 0)
    known = lines.comments | {lines.numbers[at]: lines.texts[at] for at in range(start, index)}
    while (number := number - 1) in known and not RULE.fullmatch(known[number]):
        found.append(_unmarked(known[number]))
    return found[:_MOST_ROWS]


def read_header(
    pattern: RowPattern, upper: list[str], line: str, lower: list[str], wanted: Sequence[str]
) -> Header:
    """The header around `line`, which has a word for each column.

    That line holds the names, unless it is plainly something else, or the `wanted` names are in one
    of the `upper` lines. It then gives the aliases.
    """
    words = pattern.names(line) or re.split(r"[\s,;]+", line)
    rows = _reaching_up(pattern, words, upper)
    own, width = len(rows) - 1, max(map(len, rows))
    rows += [cells_of(pattern, text) for text in lower]
    # A column of notes may have a name and no unit.
    rows = [(row + [""] * width)[:width] for row in rows]
    units = _row_of_units(pattern, rows)
    top = _row_of_names(pattern, rows, own, units, wanted)
    names = words if top == own else rows[top]
    if units is not None and top < units <= own:
        is_stacked = pattern.delimiter == SPACE and any("" in row for row in rows[:units])
        names = _joined(rows[:units] if is_stacked else [names], rows[units])
    told = list(map(_unit, rows[units], names)) if units else []
    return Header(tuple(names), tuple(told), () if top == own else tuple(words))


def commented_header(
    pattern: RowPattern, lines: Lines, start: int, wanted: Sequence[str]
) -> Header:
    """A header in the comments just above the data, as numpy.savetxt writes it."""
    comments = [text for line, text in lines.comments.items() if line < lines.numbers[start]]
    texts = [text.lstrip("#%!/ ") for text in comments[-3:]]
    texts = [text for text in texts if text and not RULE.fullmatch(text)]
    lower = []
    if len(texts) > 1 and pattern.is_units(texts[-1]) and pattern.names(texts[-2]):
        lower.append(texts.pop())
    if not texts:
        return Header()
    words = re.split(r"[\s,;]+", line := texts.pop())
    names = pattern.names(line) or (words if len(words) == pattern.width else [])
    if not names or any(map(is_number, names)):
        return Header()
    if pattern.delimiter == SPACE and len(words) == pattern.width:
        line = " ".join(words)
    upper = [text for text in texts[::-1] if pattern.names(text)]
    return read_header(pattern, upper, line, lower, wanted)


def cells_of(pattern: RowPattern, line: str) -> list[str]:
    """In a listing, a row of the header may have words over only some of the columns."""
    row = fields(line, pattern.delimiter)
    return (
        _aligned(pattern, line) if len(row) < pattern.width and pattern.delimiter == SPACE else row
    )


def _reaching_up(pattern: RowPattern, words: list[str], upper: list[str]) -> list[list[str]]:
    """The rows, from the top, that may belong to one header with these words."""
    rows = [words]
    for text in upper:
        cells = pattern.names(text) or _aligned(pattern, text)
        is_words = any(cells) and not any(map(is_number, pattern.judged(cells)))
        # `count data` over `year count` is a title: it speaks of a column, and is not above it.
        is_title = any(
            matches(cell, words) not in ([], [at]) for at, cell in enumerate(cells) if cell
        )
        if not is_words or is_title or not pattern.is_annotation(rows[0]):
            break
        rows.insert(0, cells)
    return rows


def _joined(rows: list[list[str]], units: list[str]) -> list[str]:
    """Each column's words, downwards. Where there are none, the row of units holds its name."""
    columns = zip(*rows, strict=True)
    return [
        " ".join(filter(None, words)) or unit for words, unit in zip(columns, units, strict=True)
    ]


def _row_of_units(pattern: RowPattern, rows: list[list[str]]) -> int | None:
    """Half of a row will do only in the middle of a header: `day, level` may be names."""
    shares = {at: pattern.share_of_units(row) for at, row in enumerate(rows) if at}
    mostly = [at for at, share in shares.items() if share > 1 / 2]
    half = [at for at, share in shares.items() if share == 1 / 2 and at < len(rows) - 1]
    return next(iter(mostly + half), None)


def _row_of_names(
    pattern: RowPattern, rows: list[list[str]], own: int, units: int | None, wanted: Sequence[str]
) -> int:
    last = own if units is None else min(own, units - 1)
    # A row that repeats its words, such as Avg and Avg, names nothing.
    distinct = (at for at in range(last, -1, -1) if _is_distinct(rows[at]))
    found = next(distinct, last)
    # Between spaces, any title of two words would fit a table of two columns.
    others = range(own, -1, -1) if pattern.delimiter != SPACE or pattern.width > 2 else [own]
    asked = (at for at in (found, *others) if any(matches(name, rows[at]) for name in wanted))
    return next(asked, found)


def _is_distinct(row: list[str]) -> bool:
    words = list(filter(None, row))
    return len(set(words)) == len(words)


def _aligned(pattern: RowPattern, line: str) -> list[str]:
    """Each word over the column that it stands nearest to; all empty if it reads as a title."""
    columns = [word.span() for word in _WORD.finditer(pattern.last_line)]
    cells = [""] * pattern.width
    # A row that leaves out the first column starts after it.
    if pattern.delimiter != SPACE or len(columns) != pattern.width or line[: columns[0][1]].strip():
        return cells
    for word in _WORD.finditer(line):
        if not (is_name(word[0]) or may_be_unit(word[0])):
            return [""] * pattern.width
        overlaps = [min(end, word.end()) - max(start, word.start()) for start, end in columns]
        nearest = overlaps.index(max(overlaps))
        cells[nearest] = f"{cells[nearest]} {word[0]}".strip()
    return cells


def _unmarked(comment: str) -> str:
    """With its words where they stood."""
    return re.sub(r"^\s*[#%!/]+", lambda mark: " " * len(mark[0]), comment)


def _unit(cell: str, name: str) -> str:
    unit = cell[1:-1].strip() if re.fullmatch(r"\[.*\]|\(.*\)", cell) else cell
    return "" if unit in ("-", name) else unit
