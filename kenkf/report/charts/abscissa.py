"""What the rows of the data are drawn against, and the curves that they fall into."""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from kenkf.problem.rows import Role
from kenkf.report.charts.base import COLOURS, Axes, spans_decades, whole_ticks
from kenkf.report.result import Result
from kenkf.store.rows import has_rows
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle
from kenkf.tables import Labels

MOST_INPUTS, MOST_GROUPS = 8, 64
# Rows are drawn as separate curves if one curve through all would rise and fall this much more.
ZIGZAG = 2.0
_DAY, _AXIS_EPOCH = np.timedelta64(1, "D"), np.datetime64("1970-01-01")


@bundle
class Abscissa:
    name: str
    x: Array
    """For every row. A date counts as Matplotlib's days."""
    curves: dict[str, Indices]
    """The rows of each, in the order of x."""
    is_index: bool = False
    is_date: bool = False
    title: str = ""
    """The name with its unit."""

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
    rows, width = prediction.rows, prediction.rows.width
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


def _groupings(result: Result, inputs: dict[str, Array]) -> dict[str, Labels]:
    """The columns that have few values, by which rows may fall into curves."""
    found, width = {}, result.prediction.rows.width
    for name, cells in result.prediction.table.items():
        if isinstance(cells, list) and len(set(cells)) <= MOST_GROUPS:
            names, codes = Labels.of(cells)
            found[name] = Labels(names, np.repeat(codes, width))
    for name, values in inputs.items():
        if len(distinct := np.unique(values)) <= MOST_GROUPS:
            names = tuple(f"{name} = {value:.9g}" for value in distinct)
            found[name] = Labels(names, np.searchsorted(distinct, values))
    return found


def _split(order: Indices, groups: Labels) -> dict[str, Indices] | None:
    """None unless each group can have a colour, and they are more than a handful of rows."""
    present = np.unique(codes := groups.codes[order])
    if not 1 < len(present) <= len(COLOURS) or len(order) <= 2 * len(present):
        return None
    return {groups.names[code]: order[codes == code] for code in present}


def _variation(y: Array, curves: dict[str, Indices]) -> float:
    return float(sum(np.nansum(np.abs(np.diff(y[rows]))) for rows in curves.values()))


def is_function(x: Array, y: Array) -> bool:
    """Of sorted x: whether rows that share their place also share their output."""
    jumps = np.abs(np.diff(y))
    return not (jumps[np.diff(x) == 0] > 1e-9 * np.nansum(jumps)).any()


def _curves(
    along: Abscissa, rows: Indices, y: Array, groupings: dict[str, Labels]
) -> dict[str, Indices]:
    order = rows[np.argsort(along.x[rows], kind="stable")]
    splits = (_split(order, groups) for by, groups in groupings.items() if by != along.name)
    whole = {"": order}
    best = min(filter(None, splits), key=lambda curves: _variation(y, curves), default=whole)
    gain = ZIGZAG if is_function(along.x[order], y[order]) else 1
    return best if gain * _variation(y, best) < _variation(y, whole) else whole


def _candidates(result: Result, inputs: dict[str, Array]) -> list[Abscissa]:
    """Without their curves, and the likeliest first."""
    rows, arrays = result.prediction.rows, result.arrays
    if rows.x is not None:
        shift = 0 if rows.epoch is None else (rows.epoch - _AXIS_EPOCH) / _DAY
        return [Abscissa(rows.x_name or "x", rows.x + shift, {}, is_date=rows.epoch is not None)]
    points = arrays.get("output_coordinates")
    if points is not None and points.shape == (len(rows.values), 1):
        named = (name for name, values in inputs.items() if np.array_equal(values, points[:, 0]))
        return [Abscissa(next(named, "x"), points[:, 0], {})]
    places = np.arange(len(rows.values)) // rows.width
    index = (places if has_rows(arrays) else arrays["observation_index"]).astype(float)
    # A column of few values is more likely a label.
    columns = sorted(
        inputs.items(), key=lambda item: -min(len(np.unique(item[1])), len(COLOURS) + 1)
    )
    found = [Abscissa(name, x, {}) for name, x in columns]
    return [*found, Abscissa("observation", index, {}, is_index=True)]


def abscissae(result: Result, chosen: Container[int]) -> dict[str, Abscissa]:
    """For each chosen series, by name: the first x of which its outputs are a function."""
    rows, y, inputs = result.prediction.rows, result.prediction.mean, _inputs(result)
    candidates, groupings = _candidates(result, inputs), _groupings(result, inputs)
    order, found = np.argsort(rows.series, kind="stable"), {}
    codes, starts = np.unique(rows.series[order], return_index=True)
    for code, own in zip(codes.tolist(), np.split(order, starts[1:]), strict=True):
        if code not in chosen:
            continue
        for along in candidates:
            curves = _curves(along, own, y, groupings)
            if np.ptp(along.x[own]) and all(is_function(along.x[r], y[r]) for r in curves.values()):
                break
        title = rows.with_unit(along.name)
        found[rows.series_names[code]] = replace(along, curves=curves, title=title)
    return found
