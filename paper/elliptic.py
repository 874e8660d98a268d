"""Figures 3 to 6: the linear elliptic problem."""

from collections.abc import Callable
from functools import partial

from kenkf.report.charts.base import GREY, INK, Axes, Chart, finish, line, positive, whole_ticks
from kenkf.report.charts.blocks import draw_profile
from kenkf.report.charts.comparison import Setting, draw_histories
from kenkf.report.charts.fit import draw_fit
from kenkf.report.charts.histories import draw_spectra, iterations
from kenkf.report.result import Result
from kenkf.store.run import Run


def panel(title: str, draw: Callable[..., None], *arguments: object) -> Chart:
    return Chart(title, title, "", partial(draw, *arguments))


def _results(runs: list[Run], key: str, symbol: str) -> list[Result]:
    return [Result.of_run(run, f"{symbol} = {run.summary['overrides'][key]}") for run in runs]


def _two_histories(results: list[Result], names: dict[str, str], axes: Axes) -> None:
    """The first diagnostic solid, and the second dashed."""
    for series, result in enumerate(results):
        for (name, symbol), style in zip(names.items(), ("-", "--"), strict=True):
            values = positive(result.diagnostics[name])
            shown = f"{symbol}, {result.label}"
            line(axes, iterations(values), values, series, linestyle=style, label=shown)
    axes.set_yscale("log")
    whole_ticks(axes)
    finish(axes, "iteration", ", ".join(names.values()))


def _data(result: Result, axes: Axes) -> None:
    x = result.arrays["output_coordinates"][:, 0]
    axes.plot(x, result.arrays["observations"], ".", color=GREY, label="data y")
    axes.plot(x, result.arrays["truth_predictions"], color=INK, label="exact p")
    finish(axes, "x", "p")


def _pressure(results: list[Result], axes: Axes) -> None:
    draw_fit(results, axes, data=False)
    axes.set_ylabel("p")


def _study(results: list[Result]) -> list[Chart]:
    settings = [Setting(result) for result in results]
    return [
        panel("Misfit", draw_histories, settings, "misfit", "ϑ"),
        panel("Noisy data", _data, results[0]),
        panel("Reconstruction of p", _pressure, results),
        panel("Reconstruction of u", draw_profile, results, results[0].layout.slots[0]),
    ]


def test_case_1(runs: list[Run], noise: float) -> list[Chart]:
    chosen = [run for run in runs if run.summary["overrides"]["noise.std"] == noise]
    results = _results(chosen, "solver.M", "M")
    settings = [Setting(result) for result in results]
    return [
        panel("Residual", draw_histories, settings, "r", "r"),
        panel("Projected residual", draw_histories, settings, "R", "R"),
        *_study(results),
    ]


def spectra(runs: list[Run]) -> list[Chart]:
    full = [run for run in runs if run.summary["overrides"]["solver.M"] == run.summary["J"]]
    results, names = _results(full, "noise.std", "γ"), {"step": "ε", "spectral_radius": "ρ"}
    return [
        panel("Initial spectrum of C GᵀΓG", draw_spectra, results),
        panel("Step and spectral radius", _two_histories, results, names),
    ]


def test_case_2(runs: list[Run]) -> list[Chart]:
    results = _results(runs, "solver.J", "J")
    settings = [Setting(result) for result in results]
    error = panel("Relative error", draw_histories, settings, "paper_error", "‖ū − u†‖² / ‖ū‖²")
    residuals = panel("Residuals", _two_histories, results, {"r": "r", "R": "R"})
    return [residuals, *_study(results), error]
