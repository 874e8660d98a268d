"""Run the paper's studies afresh into runs/paper, and draw its figures in runs/paper/figures.

The copies that the manual and the README show, in docs/images, are rewritten too.
"""

import math
import shutil
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import kenkf
from kenkf.config.source import Source
from kenkf.driving.moments import solve_moments
from kenkf.report.charts import blocks, fit
from kenkf.report.charts.base import Chart
from kenkf.report.charts.moments import phase_charts
from kenkf.report.charts.rendering import WIDTH, draw, house_style
from kenkf.report.page import page
from kenkf.report.result import Result
from kenkf.report.sections import sections_of
from kenkf.report.sources import gather
from kenkf.store.run import Run
from paper import elliptic, nonlinear

CONFIGS = Path(__file__).parents[1] / "configs"
IMAGES = CONFIGS.with_name("docs") / "images"


def cleared(folder: Path, name: str) -> Path:
    """Only what an earlier `make paper` wrote goes."""
    shutil.rmtree(folder / name, ignore_errors=True)
    return folder / name


def phase_plane(folder: Path, name: str) -> list[Chart]:
    stored = solve_moments(Source.of(CONFIGS / f"{name}.yaml"), cleared(folder, name))
    return phase_charts(Result.of_moments(stored))


def swept(folder: Path, name: str) -> list[Run]:
    summaries = kenkf.sweep(CONFIGS / f"{name}.yaml", cleared(folder, name))
    if failed := [summary for summary in summaries if not summary["converged"]]:
        sys.exit(f"{failed[0]['run_dir']}: {failed[0]['message']}")
    return [kenkf.load(summary["run_dir"]) for summary in summaries]


def single(folder: Path, name: str, ensembles: int | str) -> Run:
    overrides = {"output.ensembles": ensembles}
    return kenkf.run(CONFIGS / f"{name}.yaml", cleared(folder, name), overrides=overrides)


def figures(folder: Path) -> Iterator[tuple[str, list[Chart]]]:
    yield "1-phase-plane", phase_plane(folder, "moments_collapse")
    yield "2-phase-plane-with-noise", phase_plane(folder, "moments_stable")
    runs = swept(folder, "paper_test1")
    yield "3-test1-noise-0.01", elliptic.test_case_1(runs, 0.01)
    yield "4-test1-noise-0.1", elliptic.test_case_1(runs, 0.1)
    yield "5-test1-spectrum", elliptic.spectra(runs)
    yield "6-test2", elliptic.test_case_2(swept(folder, "paper_test2"))
    kinetic = single(folder, "nonlinear_elliptic", 4)
    yield (
        "7-nonlinear",
        nonlinear.charts(kinetic, single(folder, "nonlinear_elliptic_enkf", "last")),
    )


def save(charts: list[Chart], stem: Path) -> None:
    """Two to a row."""
    rows = math.ceil(len(charts) / 2)
    with house_style():
        figure = Figure((2 * WIDTH, rows * (charts[0].height + 0.3)))
        for chart, panel in zip(charts, figure.subfigures(rows, 2).flat, strict=False):
            draw(chart, panel, titled=True)
        for kind in ("png", "pdf"):
            figure.savefig(f"{stem}.{kind}", dpi=130)


def copy_to_manual(stem: Path, name: str) -> None:
    """With a palette, to keep the repository small."""
    with Image.open(f"{stem}.png") as image:
        image.convert("RGB").quantize(dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


def readme_figure(folder: Path) -> None:
    results = [Result.of_run(single(folder, "elliptic_sin8", "last"))]
    data = replace(fit.charts(results)[0], title="Data and prediction")
    save([data, *blocks.charts(results)], folder / "figures" / "sin8")
    copy_to_manual(folder / "figures" / "sin8", "sin8.png")


def main(folder: Path) -> None:
    cleared(folder, "figures").mkdir(parents=True)
    for name, charts in figures(folder):
        save(charts, folder / "figures" / name)
        print(f"Wrote {folder / 'figures' / name}.png and .pdf", flush=True)
        copy_to_manual(folder / "figures" / name, f"paper-{name}.png")
    readme_figure(folder)
    for part in (
        "moments_collapse",
        "moments_stable",
        "paper_test1",
        "paper_test2",
        "nonlinear_elliptic",
    ):
        (folder / part / "report.html").write_bytes(page(sections_of(gather([folder / part]))))
        print(f"Wrote {folder / part / 'report.html'}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if sys.argv[1:] else "runs/paper"))
