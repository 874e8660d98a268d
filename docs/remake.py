"""`make cases`: runs the worked cases, all or those named, and rewrites their output and figures.

The image `figures/RUN/NAME.png` is the figure NAME of the report on `runs/RUN`.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

from docs.transcript import follow
from kenkf.report.charts.rendering import render
from kenkf.report.sections import sections_of
from kenkf.report.sources import gather

CASES = {page.stem: page for page in sorted(Path(__file__).with_name("cases").glob("*.md"))}
# The other pages that show a command's output.
PAGES = CASES | {"explain": Path(__file__).with_name("explain.md")}
FIGURE = re.compile(r"\]\((figures/([\w-]+)/([\w-]+)\.png)\)")
PROGRAMS = {"aquifer": "mf6"}


def missing_program(case: str) -> str | None:
    program = PROGRAMS.get(case)
    return program if program and not shutil.which(program) else None


def figures(text: str, folder: Path) -> dict[str, bytes]:
    """The images that a page shows, by path, from the runs that following it left in `folder`."""
    images = {}
    for path, run, name in FIGURE.findall(text):
        (section,) = sections_of(gather([folder / "runs" / run]))
        charts = {chart.name: chart for group in section.charts.values() for chart in group}
        if name not in charts:
            raise LookupError(f"runs/{run} has no figure {name}, but {', '.join(charts)}")
        images[path] = render(charts[name], "png", titled=True, dpi=120)
    return images


def remake(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        text = follow(page, Path(folder))
        page.write_text(text, encoding="utf-8")
        for path, image in figures(text, Path(folder)).items():
            (page.parent / path).parent.mkdir(parents=True, exist_ok=True)
            (page.parent / path).write_bytes(image)


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PAGES):
        sys.exit(f"No case {', '.join(unknown)}; there are {', '.join(PAGES)}.")
    for name in names or PAGES:
        if program := missing_program(name):
            print(f"Skipped {name}: {program} is not on PATH", file=sys.stderr)
        else:
            remake(PAGES[name])
            print(f"Remade {name}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
