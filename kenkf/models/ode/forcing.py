"""Measured inputs. The solver restarts at each of their rows, and so sees only straight lines."""

import numpy as np

from kenkf.errors import InputError
from kenkf.models.ode.equations import Forcing
from kenkf.models.ode.graph import Graph, Variable
from kenkf.models.ode.program import BEGIN, ELAPSED
from kenkf.models.ode.series import Series
from kenkf.support.arrays import EPS, Array, Indices
from kenkf.tables import Table


class MeasuredInput:
    """A row with an empty cell says nothing of it."""

    def __init__(self, name: str, forcing: Forcing, series: Series) -> None:
        self.name, self._hold = name, forcing.hold
        table = forcing.table or series.table
        column = table.like(series.x)
        if column is None:
            raise InputError(
                f"{table.path.name} needs a column '{series.x}', as `data.x` is called"
            )
        times = series.times_in(table, column)
        values = table.finite_column(forcing.column, allow_missing=True)
        self._curves: list[tuple[Array, Array]] = []
        for number, rows in enumerate(series.rows_in(table)):
            rows = _in_order(table, rows[~np.isnan(values[rows])], times, values)
            if not len(rows):
                raise InputError(f"{table.path.name} has no value{series.named(number)}")
            last = series.times[number][-1]
            if not self._hold and times[rows[-1]] < last - 4 * EPS * abs(last):
                raise InputError(
                    f"{table.line_of(int(rows[-1]))}: the input ends here, but the data go on to "
                    f"{series.shown(last)}{series.named(number)}. Add rows, or keep each value "
                    "until the next with `hold: true`"
                )
            self._curves.append((times[rows], values[rows]))
        self.first_times = [float(times[0]) for times, _ in self._curves]
        self.at_rows = np.empty(series.table.rows)
        """Its value on each row of the data."""
        for rows, curve in zip(series.rows, self._curves, strict=True):
            self.at_rows[rows] = self._at(series.t[rows], *curve)

    def _at(self, t: Array, times: Array, values: Array) -> Array:
        if self._hold:
            return values[np.maximum(np.searchsorted(times, t + 4 * EPS * abs(t), "right") - 1, 0)]
        return np.asarray(np.interp(t, times, values))

    @property
    def variables(self) -> list[Variable]:
        return [Variable(self.name, part) for part in ("value", "slope", "since")]

    def node(self, graph: Graph) -> int:
        """Between two rows. The times are subtracted first, since they may be large."""
        value, slope, since = map(graph.add, self.variables)
        if self._hold:
            return value
        past = graph.add(
            np.add, graph.add(np.subtract, graph.add(BEGIN), since), graph.add(ELAPSED)
        )
        return graph.add(np.add, value, graph.add(np.multiply, slope, past))

    def changes(self, series: int) -> tuple[Array, dict[Variable, Array]]:
        """The times at which it leaves its line, and the new values of its variables."""
        times, values = self._curves[series]
        slopes = np.append(np.diff(values) / np.diff(times), 0.0)
        kept = np.append(True, np.diff(values if self._hold else slopes) != 0)
        parts = [values] if self._hold else [values, slopes, times]
        return times[kept], {v: part[kept] for v, part in zip(self.variables, parts, strict=False)}


def _in_order(table: Table, rows: Indices, times: Array, values: Array) -> Indices:
    """One row for each time."""
    rows = rows[np.argsort(times[rows], kind="stable")]
    repeated = np.diff(times[rows], prepend=-np.inf) == 0
    if (clash := repeated & (np.diff(values[rows], prepend=0.0) != 0)).any():
        raise InputError(
            f"{table.line_of(int(rows[clash.argmax()]))}: an earlier row has another value for "
            "this time. For steps, give `hold: true`; for several series, the column of `data.by`"
        )
    return np.asarray(rows[~repeated])
