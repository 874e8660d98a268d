"""The table of results, and its place in docs/validation.md."""

import math
import re
import statistics
from collections.abc import Mapping, Sequence
from pathlib import Path

from validation.check import Check, Figure

BEGIN, END = "<!-- results: written by python -m validation -->", "<!-- end of results -->"
MISS = "**MISS**"
_HEAD = "| Figure | Target | Median | Range | |\n|---|---|---|---|---|"


def _number(value: float, digits: int) -> str:
    whole = math.isfinite(value) and value == round(value) and abs(value) < 1e15
    return f"{round(value):,}" if whole else f"{value:.{digits}g}"


def _target(figure: Figure) -> str:
    low, high = (None if x is None else _number(x, 6) for x in (figure.low, figure.high))
    if low is None and high is None:
        return ""
    text = f"{low} to {high}" if low and high else f"≥ {low}" if low else f"≤ {high}"
    text = str(low) if low == high else text
    return text if figure.judged == "every seed" else f"{text} ({figure.judged})"


def _verdict(figure: Figure, values: Sequence[float]) -> str:
    if not _target(figure):
        return ""
    low = -math.inf if figure.low is None else figure.low
    high = math.inf if figure.high is None else figure.high
    met = all(low <= value <= high for value in values)
    if figure.judged == "median":
        met = low <= statistics.median(values) <= high
    if figure.judged == "scatter":
        met = min(values) <= high and low <= max(values)
    return "met" if met and not any(map(math.isnan, values)) else MISS


def _row(figures: Sequence[Figure]) -> str:
    first, values = figures[0], [float(figure.value) for figure in figures]
    if first.judged == "mean":
        values = [statistics.fmean(values)]
    least, median, most = (_number(f(values), first.digits) for f in (min, statistics.median, max))
    extent = "" if least == most else f"{least} to {most}"
    return f"| {first.what} | {_target(first)} | {median} | {extent} | {_verdict(first, values)} |"


def section(check: Check, by_seed: Sequence[Sequence[Figure] | str]) -> str:
    """`by_seed` holds each seed's figures, or the error that it ended in."""
    by_name: dict[str, list[Figure]] = {}
    errors = []
    for seed, result in enumerate(by_seed):
        if isinstance(result, str):
            errors.append(f"| seed {seed} ended in {result} | | | | {MISS} |")
            continue
        for figure in result:
            by_name.setdefault(figure.what, []).append(figure)
    seeds = "One seed." if check.seeds == 1 else f"{check.seeds} seeds."
    lines = [f"### `{check.name}`", "", f"{check.description} {seeds}", "", _HEAD]
    return "\n".join([*lines, *map(_row, by_name.values()), *errors])


def rewrite(page: Path, sections: Mapping[str, str], order: Sequence[str]) -> None:
    """Checks that were not run keep their section; those that no longer exist lose it."""
    before, _, rest = page.read_text(encoding="utf-8").partition(BEGIN)
    old, _, after = rest.partition(END)
    found = re.finditer(r"^### `(\w+)`.*?(?=^### |\Z)", old, re.MULTILINE | re.DOTALL)
    merged = {match[1]: match[0].strip() for match in found} | dict(sections)
    body = "\n\n".join(merged[name] for name in order if name in merged)
    page.write_text(f"{before}{BEGIN}\n\n{body}\n\n{END}{after}", encoding="utf-8")
