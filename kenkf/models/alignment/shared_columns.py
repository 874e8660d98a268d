"""Notices a column that the data and a model's output both have, with different values."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kenkf.errors import InputError
from kenkf.models.alignment.keys import Key
from kenkf.models.facts import UnmatchedColumn
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array, Indices
from kenkf.tables import Table

# What travels to every worker is a sample.
_MOST_ROWS, _MOST_COLUMNS = 5000, 30
# Either side may have rounded. Less than this share of the way to the next value is no difference.
_NEAR, _NEAR_ALONE = 0.02, 1e-3


class _Sample(NamedTuple):
    key: Key
    values: Array
    slack: Array


class SharedColumns:
    """With `matched` columns the rows are in line already, and only a label can be amiss."""

    def __init__(self, frame: Frame, matched: Collection[str]) -> None:
        self._samples: list[_Sample] = []
        if (table := frame.table) is None or (frame.shape or (0,))[0] not in (0, table.rows):
            return
        self._places, self._count = table.places, table.rows
        self._rows = np.unique(np.linspace(0, table.rows - 1, _MOST_ROWS).round().astype(np.intp))
        for index, name in enumerate(table.names[:_MOST_COLUMNS]):
            if name and name not in (*frame.columns, *matched):
                with suppress(InputError):
                    key = Key.of(frame, index)
                    if key.kind == "labels" or not matched:
                        values = key.read(table, index, allow_missing=True)
                        slack = _slack(values, self._rows) * (key.kind != "labels")
                        self._samples.append(_Sample(key, values[self._rows], slack))

    def unmatched(
        self, tables: Sequence[Table], taken: Collection[str], rows: Indices | None
    ) -> UnmatchedColumn | None:
        """`rows` are those of the joined tables that stand for the data's, or -1; None for all."""
        if not self._samples or (rows is None and sum(t.rows for t in tables) != self._count):
            return None
        for key, values, slack in self._samples:
            names = [table.like(key.name) for table in tables]
            if None in names or any(name in taken for name in names):
                continue
            try:
                parts = [key.read(t, n or "", True) for t, n in zip(tables, names, strict=True)]
            except InputError as error:
                return UnmatchedColumn(key.name, str(error).partition(". ")[0])
            chosen = self._rows if rows is None else rows[self._rows]
            found = np.concatenate(parts)[chosen]
            if (differ := (np.abs(found - values) > slack) & (chosen >= 0)).any():
                at = int(differ.argmax())
                return UnmatchedColumn(
                    key.name,
                    f"{self._places(int(self._rows[at]))} has {key.shown(values[at])}, "
                    f"where the output has {key.shown(found[at])}",
                )
        return None

    def names_in(self, table: Table) -> list[str]:
        return [key.name for key, _, _ in self._samples if table.like(key.name)]


def _slack(values: Array, rows: Indices) -> Array:
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        return _NEAR_ALONE * np.abs(values[rows])
    steps = np.diff(distinct)
    nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    places = np.minimum(np.searchsorted(distinct, values[rows]), len(steps))
    return np.asarray(_NEAR * nearest[places])
