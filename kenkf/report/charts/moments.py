"""A solution of the moment equations."""

from collections.abc import Sequence
from functools import partial

from kenkf.report.charts import blocks
from kenkf.report.charts.base import Axes, Chart, band, finish, label, line, positive
from kenkf.report.charts.histories import NAMES, panel_charts
from kenkf.report.charts.phase import Portrait
from kenkf.report.result import Result

MOST_MEANS = 6


def _draw(result: Result, names: Sequence[str], y_label: str, axes: Axes) -> None:
    times = result.diagnostics["time"][1:]
    for series, name in enumerate(names):
        line(axes, times, positive(result.diagnostics[name][1:]), series, label=NAMES[name])
    axes.set(xscale="log", yscale="log")
    finish(axes, "time", y_label)


def _draw_means(result: Result, axes: Axes) -> None:
    times = result.diagnostics["time"][1:]
    means, stds = result.arrays["means"][1:].T, result.arrays["variances"][1:].T ** 0.5
    for series, name in enumerate(result.layout.entry_names()):
        line(axes, times, means[series], series, label=label(name))
        band(axes, times, means[series], stds[series], series)
    axes.set_xscale("log")
    finish(axes, "time", "mean ± 2 sd")


def phase_charts(result: Result) -> list[Chart]:
    if result.layout.size > 1 or (portrait := Portrait.of(result)) is None:
        return []
    field = "The flow, with its nullclines and equilibria. No distribution has E < m² (shaded)."
    paths = "Each starts at its dot. The bold one is this solution, up to its final time."
    return [
        Chart("phase-field", "Phase portrait", field, portrait.draw_field, 4.2),
        Chart("phase-trajectories", "Trajectories", paths, portrait.draw_trajectories, 4.2),
    ]


def charts(result: Result) -> dict[str, list[Chart]]:
    histories = []
    if result.layout.size <= MOST_MEANS:
        caption = "With two standard deviations to each side."
        histories.append(Chart("means", "Mean", caption, partial(_draw_means, result)))
    histories += panel_charts(result, partial(_draw, result), {})
    return {
        "Phase plane": phase_charts(result),
        "At the final time": blocks.charts([result]),
        "Over time": histories,
    }
