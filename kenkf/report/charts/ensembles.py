"""A few scalar parameters, at the start or in the prior and at the end: marginals and pairs."""

from functools import partial
from typing import Any

import numpy as np

from kenkf.report.charts.base import (
    COLOURS,
    GREY,
    INK,
    MOST_POINTS,
    Axes,
    Chart,
    UndrawableError,
    label,
    spans_decades,
)
from kenkf.report.estimates import MOST_LISTED_ENTRIES
from kenkf.report.result import Result, has_large_ensemble
from kenkf.store.history import History
from kenkf.store.run import Run
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle
from kenkf.support.text import listing, printable

MOST_PARAMETERS = 8


@bundle
class Cloud:
    names: list[str]
    members: Array
    colour: str
    truth: Array | None = None
    later: Array | None = None
    """Members drawn on top, to show where the ensemble went."""


def _limits(values: Array, log: bool) -> tuple[float, float]:
    low, high = (np.log if log else np.asarray)(np.array([values.min(), values.max()]))
    margin = max(0.06 * (high - low), 1e3 * np.spacing(max(abs(low), abs(high)) or 1.0))
    ends = np.array([low - margin, high + margin])
    return tuple((np.exp(ends) if log else ends).tolist())


def _marginal(
    axes: Axes, values: Array, limits: tuple[float, float], log: bool, colour: str
) -> None:
    bins = int(np.clip(np.sqrt(len(values)) * 1.3, 8, 60))
    edges = (np.geomspace if log else np.linspace)(*limits, bins + 1)
    axes.stairs(np.histogram(values, edges)[0] / len(values), edges, fill=True, color=colour)


def _later_marginal(axes: Axes, values: Array, limits: tuple[float, float], log: bool) -> None:
    """Scaled to the height of the one behind it, which a narrow one would flatten."""
    edges = (np.geomspace if log else np.linspace)(*limits, 61)
    counts, height = np.histogram(values, edges)[0], axes.dataLim.ymax
    axes.stairs(height * counts / counts.max(), edges, fill=True, color=COLOURS[0], alpha=0.7)


def _pair(axes: Axes, members: Array, colour: str) -> None:
    dots = members[:: -(-len(members) // MOST_POINTS)]
    size, alpha = (10, 0.7) if len(dots) <= 300 else (4, 0.35)
    axes.scatter(
        dots[:, 0], dots[:, 1], s=size, color=colour, alpha=alpha, linewidths=0, rasterized=True
    )


def draw_cloud(cloud: Cloud, grid: Any) -> None:
    extras = [np.atleast_2d(more) for more in (cloud.truth, cloud.later) if more is not None]
    # A few far members of a large ensemble would squeeze the rest into a corner.
    tail = 0.0 if len(cloud.members) <= MOST_POINTS else 1 / MOST_POINTS
    ends = np.quantile(cloud.members, [tail, 1 - tail], axis=0)
    shown = np.vstack([ends, *extras]).T
    logs = [spans_decades(values, 20) for values in np.vstack([cloud.members, *extras]).T]
    limits = [_limits(values, log) for values, log in zip(shown, logs, strict=True)]
    for (row, column), axes in np.ndenumerate(grid):
        if column > row:
            axes.remove()
            continue
        axes.locator_params(nbins=3 if len(grid) > 1 else 5)
        if logs[column]:
            axes.set_xscale("log")
        if row == column:
            _marginal(axes, cloud.members[:, row], limits[row], logs[row], cloud.colour)
            if cloud.later is not None:
                _later_marginal(axes, cloud.later[:, row], limits[row], logs[row])
            axes.set_yticks([])
            axes.spines["left"].set_visible(False)
            if cloud.truth is not None:
                axes.axvline(cloud.truth[row], color=INK, linestyle="--", linewidth=1)
        else:
            _pair(axes, cloud.members[:, [column, row]], cloud.colour)
            if cloud.later is not None:
                _pair(axes, cloud.later[:, [column, row]], COLOURS[0])
            if cloud.truth is not None:
                axes.plot(*cloud.truth[[column, row]], "x", color=INK, markersize=7)
            if logs[row]:
                axes.set_yscale("log")
            axes.set_ylim(limits[row])
        axes.set_xlim(limits[column])
        _label_edges(axes, cloud.names, row, column)


def _label_edges(axes: Axes, names: list[str], row: int, column: int) -> None:
    bottom, left = row == len(names) - 1, column == 0
    axes.tick_params(labelbottom=bottom, labelleft=left, labelsize=8.5)
    if bottom:
        axes.set_xlabel(label(printable(names[column], 18)))
    if left:
        axes.set_ylabel(label(printable(names[row], 18)) if row else "frequency")


def _chosen(result: Result, varied: Mask) -> tuple[dict[int, str], str]:
    """The first columns of u that vary, with their names; and what to say of the others."""
    chosen: dict[int, str] = {}
    fixed, further = [], []
    for slot in result.layout.slots:
        if slot.size > MOST_LISTED_ENTRIES:
            further.append(f"{slot.name} ({slot.size:,} entries)")
            continue
        for column, name in enumerate(slot.entry_names, slot.start):
            if not varied[column]:
                fixed.append(name)
            elif len(chosen) < MOST_PARAMETERS:
                chosen[column] = name
            else:
                further.append(name)
    note = f" Left out for lack of room: {listing(further)}; --ensemble has all." if further else ""
    return chosen, note + (f" Left out, as held at one value: {listing(fixed)}." if fixed else "")


def _decline(_: Axes) -> None:
    raise UndrawableError(
        "The ensemble is too large to read for a pair plot; --ensemble writes it."
    )


def charts(run: Run, result: Result) -> list[Chart]:
    if all(slot.size > MOST_LISTED_ENTRIES for slot in result.layout.slots):
        return []
    if has_large_ensemble(run):
        return [Chart("ensemble-last", "Last ensemble", "", _decline)]
    varied = np.ptp(run.ensemble, axis=0) > 1e-12 * np.abs(result.arrays["mean"])
    if result.summary.get("spread") == "none":  # Its collapse is worth seeing.
        varied |= result.arrays.get("initial_std", 0) > 0
    chosen, note = _chosen(result, varied)
    if not chosen:
        return []
    columns, names = list(chosen), list(chosen.values())
    truth = result.arrays["truth"][columns] if "truth" in result.arrays else None
    marks = "" if truth is None else " The truth is in black."
    last, height = run.ensemble[:, columns], 4.4 if len(names) > 1 else 3.5
    caption = "Each parameter's distribution over the members, and each pair." + marks
    if result.summary.get("spread") == "standard_error":
        caption = "Draws that show the standard errors and correlations of the fit." + marks
    drawing = partial(draw_cloud, Cloud(names, last, COLOURS[0], truth))
    found = [Chart("ensemble-last", "Last ensemble", caption + note, drawing, height, len(names))]
    title, caption = "First ensemble", "Where the run began"
    first = result.arrays.get("initial_sample")
    if "surrogate" in result.summary:  # Its first ensemble has seen the data already.
        title, caption = "Prior and posterior", "The prior"
        first = _prior_sample(run)
    if first is not None:
        caption += ", in grey, with the last ensemble in blue, drawn to the same height."
        drawing = partial(draw_cloud, Cloud(names, first[:, columns], GREY, truth, last))
        caption += marks + note
        found.append(Chart("ensemble-first", title, caption, drawing, height, len(names)))
    return found


def _prior_sample(run: Run) -> Array | None:
    """Where none is stored: the first model runs, unless earlier runs stood in for them."""
    if "prior_sample" in run.arrays or run.summary.get("reused_evaluations"):
        return run.arrays.get("prior_sample")
    members = next((members for members, _ in History(run.path).evaluations(None)), None)
    return None if members is None else members[: int(run.diagnostics["evaluations"][0])]
