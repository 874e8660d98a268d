"""The data with the fitted outputs, and the residuals."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from kenkf.arrays import Array, Indices
from kenkf.report.charts.base import (
    COLOURS,
    GREY,
    INK,
    MARKERS,
    MOST_POINTS,
    Axes,
    Chart,
    band,
    finish,
    label,
    line,
    sampled,
    spans_decades,
    whole_ticks,
)
from kenkf.report.charts.maps import draw_residual_map
from kenkf.report.result import Result

# With fewer points than this on a curve, a line between them would suggest too much.
FEWEST_ON_A_CURVE = 4


@dataclass(frozen=True)
class Abscissa:
    """What the observations are drawn against, and the curves that they fall into."""

    name: str
    x: Array
    curves: dict[str, Indices]
    """The rows of each, in the order of x."""
    is_index: bool = False

    def scale(self, axes: Axes) -> None:
        if self.is_index:
            whole_ticks(axes)
        elif spans_decades(self.x):
            axes.set_xscale("log")


def _curves(x: Array, name: str, groups: Array) -> dict[str, Indices] | None:
    """None unless the outputs are a function of x within each of a few groups."""
    if len(values := np.unique(groups)) > len(COLOURS):
        return None
    order = np.argsort(x, kind="stable")
    curves = {f"{name} = {value:.9g}": order[groups[order] == value] for value in values}
    return curves if all(np.diff(x[rows]).all() for rows in curves.values()) else None


def abscissa(result: Result) -> Abscissa:
    arrays, size = result.arrays, len(result.arrays["observations"])
    columns = dict(zip(result.input_names, arrays.get("inputs", np.empty(0)).T, strict=False))
    if (points := arrays.get("output_coordinates")) is not None and points.shape[1] == 1:
        name = next((n for n, x in columns.items() if np.array_equal(x, points[:, 0])), "x")
        # Repeated measurements share their place, and the model's output there.
        return Abscissa(name, points[:, 0], {"": np.argsort(points[:, 0], kind="stable")})
    # The likeliest x is one that leaves few curves, and then the first.
    for group_name, groups in [*sorted(columns.items(), key=_variety), ("", np.zeros(size))]:
        for name, x in columns.items():
            curves = _curves(x, group_name, groups) if name != group_name else None
            if curves and (len(curves) > 1 or not group_name) and size > 2 * len(curves):
                return Abscissa(name, x, curves)
    index = arrays.get("observation_index", np.arange(size)).astype(float)
    return Abscissa("observation", index, {"": np.arange(size)}, is_index=True)


def _variety(column: tuple[str, Array]) -> int:
    return len(np.unique(column[1]))


def _dots(axes: Axes, x: Array, y: Array, series: int, name: str | None, colour: str) -> None:
    rows = sampled(y)
    size = 4 if len(rows) <= 100 else 2.2
    axes.plot(x[rows], y[rows], MARKERS[series], color=colour, markersize=size, label=name)


def draw_fit(results: Sequence[Result], axes: Axes, *, data: bool = True) -> None:
    """The first result's data; a fit for each result, which has a band if it is the only one."""
    arrays, along = results[0].arrays, abscissa(results[0])
    grouped = len(along.curves) > 1 and len(results) == 1
    for curve, (name, rows) in enumerate(along.curves.items()):
        x, first = along.x[rows], curve == 0
        joined = (
            {} if len(rows) >= FEWEST_ON_A_CURVE else {"linestyle": "", "marker": "_", "ms": 18}
        )
        if data and grouped:
            _dots(axes, x, arrays["observations"][rows], curve, label(name), COLOURS[curve])
        elif data:
            colour = GREY if len(rows) > 100 or len(results) > 1 else INK
            _dots(axes, x, arrays["observations"][rows], 0, "data" if first else None, colour)
        for series, result in enumerate(results, curve if grouped else 0):
            shown = (label(result.label) if len(results) > 1 else "fit") if first else None
            mean = result.arrays["predictions_mean"][rows]
            line(axes, x, mean, series, **{"marker": "", "label": shown} | joined)
            if len(results) == 1 and not joined and result.arrays["predictions_std"].any():
                std = result.arrays["predictions_std"][rows]
                band(axes, x, mean, std, series, label="± 2 sd" if first else None)
        if (clean := arrays.get("truth_predictions")) is not None and not joined:
            style = {"color": INK, "linestyle": "--", "linewidth": 1, "marker": ""}
            line(axes, x, clean[rows], label="truth" if first else None, **style)
    along.scale(axes)
    finish(axes, along.name, "output")


def _noise(result: Result) -> Array | float | None:
    """As given, or else as estimated."""
    return result.arrays.get("noise_std", result.summary.get("noise_std") or None)


def _residuals(result: Result) -> tuple[Array, str]:
    residuals = result.arrays["observations"] - result.arrays["predictions_mean"]
    if (noise := _noise(result)) is None:
        return residuals, "data − fit"
    return residuals / noise, "(data − fit) / noise sd"


def _draw_residuals(result: Result, axes: Axes) -> None:
    (residuals, y_label), along = _residuals(result), abscissa(result)
    for curve, (name, rows) in enumerate(along.curves.items()):
        shown = label(name) if len(along.curves) > 1 else None
        _dots(axes, along.x[rows], residuals[rows], curve, shown, COLOURS[curve])
    if _noise(result) is not None:
        axes.axhspan(-2, 2, color=GREY, alpha=0.15, linewidth=0, label="± 2 noise sd")
    axes.axhline(0, color=INK, linewidth=0.8)
    along.scale(axes)
    finish(axes, along.name, y_label)


def charts(results: Sequence[Result]) -> list[Chart]:
    """Results that fit other data than the first's are left out."""
    first, data = results[0], results[0].arrays["observations"]
    alike = [result for result in results if np.array_equal(result.arrays["observations"], data)]
    varied = first.arrays["predictions_std"].any()
    caption = "The fit is the mean of the members' outputs." if varied else "At the estimate."
    if len(alike) < len(results):
        caption += f" Only the runs with the data of {first.label} are drawn."
    found = [Chart("fit", "Data and fit", caption, partial(draw_fit, alike))]
    if len(results) > 1:
        return found
    caption = "A good fit leaves no pattern, and about 95% of them within the band."
    if len(data) > MOST_POINTS:
        caption += " A sample of them is drawn, with the largest."
    found.append(Chart("residuals", "Residuals", caption, partial(_draw_residuals, first)))
    if (points := first.arrays.get("output_coordinates")) is not None and points.shape[1] == 2:
        drawing = partial(draw_residual_map, points, *_residuals(first))
        caption = "Patches of one colour are a misfit that noise does not explain."
        found.append(Chart("residual-map", "Residuals at the sensors", caption, drawing, 4.2))
    return found
