"""Conditions on the rows of a stored run, whose data file may be gone."""

from pathlib import Path

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.binding import rows_where
from kenkf.problem.frame import Frame
from kenkf.problem.prediction import ROLE_NAMES, Columns, Prediction
from kenkf.store import names
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import Run
from kenkf.support.arrays import Array, Indices
from kenkf.tables import Table, TableOptions
from kenkf.tables.cells import is_missing

_OF_TIMES = ("date_format", "timezone", "day_starts", "missing")


class StoredTable(Table):
    def __init__(self, columns: Columns, options: TableOptions) -> None:
        self._columns, self.options = list(columns.values()), options
        super().__init__(
            Path("the run's data"), tuple(columns), len(self._columns[0]), len(columns)
        )

    def _numbers(self, index: int) -> Array:
        if not isinstance(cells := self._columns[index], list):
            return cells.copy()
        try:
            return np.array([np.nan if is_missing(cell) else float(cell) for cell in cells])
        except ValueError:
            name = self.names[index]
            raise InputError(
                f"not all of '{name}' are numbers. Compare it in quotes, as in {name} == '1'"
            ) from None

    def _texts(self, index: int) -> list[str]:
        cells = self._columns[index]
        return cells if isinstance(cells, list) else super()._texts(index)


def _columns(prediction: Prediction) -> Columns:
    """With an entry for each output. The data's own columns hide those that are added."""
    rows = prediction.rows
    places = np.arange(len(rows.values)) // rows.width
    added: Columns = {
        "index": places.astype(float),
        "series": [rows.series_names[code] for code in rows.series.tolist()],
        "role": [ROLE_NAMES[role] for role in rows.roles.tolist()],
    }
    if rows.lines is not None:
        added["line"] = rows.lines.astype(float)
    if rows.x is not None and rows.x_name and rows.epoch is None:
        added[rows.x_name] = rows.x
    own: Columns = {
        name: [cells[place] for place in places] if isinstance(cells, list) else cells[places]
        for name, cells in prediction.table.items()
    }
    return own | {name: cells for name, cells in added.items() if name not in own}


def table_of(run: Run) -> StoredTable:
    data = ProblemFile.read(run.path).config["data"] if (run.path / names.PROBLEM).exists() else {}
    options = TableOptions(**{key: data.get(key) for key in _OF_TIMES})
    return StoredTable(_columns(run.prediction), options)


def outputs_where(condition: str, table: StoredTable) -> Indices:
    if not (chosen := rows_where(condition, Frame(table))).any():
        raise InputError("no row meets this condition")
    return np.flatnonzero(chosen)
