"""A table of a report, as text; the page and the terminal show the same ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kenkf.text import NOTHING

MOST_ROWS = 500


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    """So many columns hold words, and the rest numbers."""
    note: str = ""
    has_sentences: bool = False


def table_of(title: str, columns: Mapping[str, Sequence[str]], words: int, note: str) -> Table:
    """Without the columns of numbers that are empty, and of bounded length."""
    kept = [
        (name, cells)
        for place, (name, cells) in enumerate(columns.items())
        if place < words or set(cells) != {NOTHING}
    ]
    rows = [list(row) for row in zip(*(cells for _, cells in kept), strict=True)]
    if len(rows) > MOST_ROWS:
        note += f" {len(rows) - MOST_ROWS:,} more rows are left out; --csv and --json have them."
    return Table(title, [name for name, _ in kept], rows[:MOST_ROWS], words, note.strip())
