"""What the rows of the data are drawn against, and the curves that they fall into."""

from dataclasses import dataclass

import numpy as np

from kenkf.arrays import Array, Indices
from kenkf.problem.rows import Role
from kenkf.report.charts.base import COLOURS, Axes, spans_decades, whole_ticks
from kenkf.report.result import Result
from kenkf.store.rows import has_rows

MOST_INPUTS = 8
# Rows are drawn as separate curves if one curve through all would rise and fall this much more.
ZIGZAG = 2.0
_DAY, _AXIS_EPOCH = np.timedelta64(1, "D"), np.datetime64("1970-01-01")


@dataclass(frozen=True)
class Abscissa:
    name: str
    x: Array
    """For every row. A date counts as Matplotlib's days."""
    curves: dict[str, Indices]
    """The rows of each, in the order of x."""
    is_index: bool = False
    is_date: bool = False

    @property
    def rows(self) -> Indices:
        return np.concatenate(list(self.curves.values()))

    def scale(self, axes: Axes) -> None:
        if self.is_date:
            from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

            locator = AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
        elif self.is_index:
            whole_ticks(axes)
        elif spans_decades(self.x[self.rows]):
            axes.set_xscale("log")


def _inputs(result: Result) -> dict[str, Array]:
    """The table's complete columns of numbers, but for the observations and their errors."""
    prediction, found = result.prediction, dict[str, Array]()
    rows, width = prediction.rows, len(prediction.rows.columns) or 1
    fitted = rows.having(Role.FITTED)
    others = (rows.values[fitted], result.arrays.get("noise_std", np.empty(0)))
    # Those of the first release are led by the row's number.
    skipped = rows.columns if has_rows(result.arrays) else ("index",)
    for name, cells in prediction.table.items():
        if isinstance(cells, list) or name in skipped or not np.isfinite(cells).all():
            continue
        values = np.repeat(cells, width)
        if len(found) < MOST_INPUTS and not any(np.array_equal(values[fitted], o) for o in others):
            found[name] = values
    return found


def _in_order(x: Array, rows: Indices) -> Indices:
    return rows[np.argsort(x[rows], kind="stable")]


def _split(x: Array, rows: Indices, name: str, groups: Array) -> dict[str, Indices] | None:
    """None unless the groups are few, and none is a mere handful."""
    values, order = np.unique(groups[rows]), _in_order(x, rows)
    if not 1 < len(values) <= len(COLOURS) or len(rows) <= 2 * len(values):
        return None
    return {f"{name} = {value:.9g}": order[groups[order] == value] for value in values}


def _variation(y: Array, curves: dict[str, Indices]) -> float:
    return float(sum(np.nansum(np.abs(np.diff(y[rows]))) for rows in curves.values()))


def is_function(x: Array, y: Array) -> bool:
    """Of sorted x: whether rows that share their place also share their output."""
    jumps = np.abs(np.diff(y))
    return not (jumps[np.diff(x) == 0] > 1e-9 * np.nansum(jumps)).any()


def _along(name: str, x: Array, rows: Indices, y: Array, inputs: dict[str, Array]) -> Abscissa:
    whole = {"": _in_order(x, rows)}
    splits = (_split(x, rows, by, groups) for by, groups in inputs.items() if by != name)
    best = min(filter(None, splits), key=lambda curves: _variation(y, curves), default=whole)
    is_tangled = not is_function(x[whole[""]], y[whole[""]])
    gain = 1 if is_tangled else ZIGZAG
    return Abscissa(name, x, best if gain * _variation(y, best) < _variation(y, whole) else whole)


def abscissae(result: Result, most: int | None = None) -> dict[str, Abscissa]:
    """For each of the first series that has rows, by its name."""
    rows, inputs = result.prediction.rows, _inputs(result)
    order = np.argsort(rows.series, kind="stable")
    codes, starts = np.unique(rows.series[order], return_index=True)
    parts = zip(codes[:most], np.split(order, starts[1:]), strict=False)
    return {rows.series_names[code]: _abscissa(result, own, inputs) for code, own in parts}


def _abscissa(result: Result, own: Indices, inputs: dict[str, Array]) -> Abscissa:
    rows, y, arrays = result.prediction.rows, result.prediction.mean, result.arrays
    x, name = rows.x, rows.x_name or "x"
    points = arrays.get("output_coordinates")
    if x is None and points is not None and points.shape == (len(y), 1):
        x = points[:, 0]
        name = next((key for key, values in inputs.items() if np.array_equal(values, x)), name)
    if x is not None:
        along = _along(name, x, own, y, inputs)
        if rows.epoch is None:
            return along
        return Abscissa(name, x + (rows.epoch - _AXIS_EPOCH) / _DAY, along.curves, is_date=True)
    # The likeliest x is the first column of which the outputs are a function, and not the label.
    for name, x in sorted(inputs.items(), key=lambda column: _is_label(column[1][own])):
        along = _along(name, x, own, y, inputs)
        if np.ptp(x[own]) and all(is_function(x[r], y[r]) for r in along.curves.values()):
            return along
    places = np.arange(len(y)) // (len(rows.columns) or 1)
    index = places if has_rows(arrays) else arrays["observation_index"]
    return Abscissa("observation", index.astype(float), {"": own}, is_index=True)


def _is_label(values: Array) -> tuple[bool, int]:
    """Sorts columns of few values last, and among those, the fewer the later."""
    count = len(np.unique(values))
    return (True, -count) if count <= len(COLOURS) else (False, 0)
