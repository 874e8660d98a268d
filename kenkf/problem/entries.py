"""Finds an entry of u by the name that another program, or a table of names, gives it."""

from kenkf.errors import InputError, correction
from kenkf.problem.layout import Layout
from kenkf.support.text import FORMULA_STARTS
from kenkf.tables import Table

_SHARED = -1


def read_names(table: Table, column: str) -> list[str]:
    """Without the apostrophe that keeps a spreadsheet from taking a name for a formula."""
    return [
        text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text
        for text in table.texts(column)
    ]


class Entries:
    """An entry answers to its name in the results, `stress[rch]`, and to its label alone, `rch`.

    Case is ignored, as PEST ignores it, except to tell two entries apart.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._exact: dict[str, int] = {}
        self._folded: dict[str, int] = {}
        for slot in layout.slots:
            self._add(slot.labels, slot.start)
        for slot in layout.slots:
            if not slot.shape:
                self._add((slot.name,), slot.start)
        self._has_all = False

    def _add(self, names: tuple[str, ...] | list[str], start: int) -> None:
        for place, name in enumerate(names, start):
            for known, key in ((self._exact, name), (self._folded, name.lower())):
                known[key] = place if known.get(key, place) == place else _SHARED

    def place(self, name: str) -> int:
        if name.endswith("]") and not self._has_all:  # Late, since a field may have millions.
            self._has_all = True
            self._add(self._layout.entry_names(), 0)
        place = self._exact.get(name, self._folded.get(name.lower()))
        if place is None:
            near = (known for known in self._exact if known[:1].lower() == name[:1].lower())
            raise InputError(f"'{name}' is not a parameter. {correction(name, near)}".strip())
        if place == _SHARED:
            raise InputError(f"several parameters are called '{name}'; write it as BLOCK[{name}]")
        return place
