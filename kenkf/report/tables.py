"""The tables of a report, as text; the page and the terminal show the same ones."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from kenkf.report.result import Result
from kenkf.report.sources import DAMAGED, Item, by_label
from kenkf.report.verdict import outcome, tally
from kenkf.text import NOTHING, count, is_number, number, printable

MOST_LISTED_ENTRIES, MOST_ROWS, MOST_COMPARED_PARAMETERS = 12, 500, 3
MOST_EXAMPLES = 8
_QUANTILES = {"0.025": "2.5%", "0.5": "median", "0.975": "97.5%"}
_COMPARED = {
    "iterations": "iterations",
    "evaluations": "evaluations",
    "seconds": "seconds",
    "misfit": "misfit",
    "relative_error": "relative error",
}


@dataclass(frozen=True)
class Table:
    title: str
    headers: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    """So many columns hold words, and the rest numbers."""
    note: str = ""


def _table(title: str, columns: Mapping[str, Sequence[str]], words: int, note: str) -> Table:
    """Without the columns of numbers that are empty, and of bounded length."""
    kept = [(name, cells) for name, cells in columns.items() if set(cells) != {NOTHING}]
    rows = [list(row) for row in zip(*(cells for _, cells in kept), strict=True)]
    if len(rows) > MOST_ROWS:
        note += f" {len(rows) - MOST_ROWS:,} more rows are left out; --csv and --json have them."
    return Table(title, [name for name, _ in kept], rows[:MOST_ROWS], words, note.strip())


def facts(summary: Mapping[str, Any]) -> dict[str, str]:
    found = {
        "method": summary["method"] or NOTHING,
        "members J": number(summary["J"]),
        "parameters d": number(summary["d"]),
        "observations K": number(summary["K"]),
        "iterations": number(summary["iterations"]),
        "evaluations": number(summary["evaluations"]),
        "failed evaluations": number(summary["failed_evaluations"] or None),
        "seconds": number(summary["seconds"], 2),
        "misfit": number(summary["misfit"], 4),
        "threshold": number(summary["threshold"], 4),
        "noise level": number(None if summary["threshold"] else summary["noise_level"], 4),
        "estimated noise std": number(summary["noise_std"], 4),
        "relative error": number(summary["relative_error"]),
        "effective sample size": number(summary.get("effective_sample_size")),
        "log evidence": number(summary.get("log_evidence"), 5),
    }
    return {name: value for name, value in found.items() if value != NOTHING}


def _digits_to_resolve(mean: float | None, std: float | None) -> int:
    if not (mean and std and is_number(ratio := abs(mean / std)) and ratio):
        return 0
    return min(math.ceil(math.log10(ratio)) + 2, 15)


def _estimate_rows(result: Result) -> Iterator[list[str]]:
    fewest = 10 if result.summary.get("spread") == "standard_error" else 6
    for slot in result.layout.slots:
        quantiles = (result.summary.get("quantiles") or {}).get(slot.name, {})
        arrays = [
            result.block("mean", slot),
            result.block("std", slot),
            *(
                np.array(quantiles[q], float, ndmin=1) if q in quantiles else None
                for q in _QUANTILES
            ),
            result.block("truth", slot),
        ]
        if slot.size > MOST_LISTED_ENTRIES:
            spans = [NOTHING if a is None else f"{a.min():.3g} to {a.max():.3g}" for a in arrays]
            yield [f"{slot.name} ({slot.size:,} entries)", *spans]
            continue
        for index, name in enumerate(slot.entry_names):
            mean, std, *others = (None if a is None else float(a[index]) for a in arrays)
            digits = max(fewest, _digits_to_resolve(mean, std))
            yield [name, number(mean, digits), number(std), *(number(v, digits) for v in others)]


def estimates_table(result: Result) -> Table:
    headers = ["parameter", "estimate", result.spread_name, *_QUANTILES.values(), "truth"]
    columns = dict(zip(headers, zip(*_estimate_rows(result), strict=True), strict=True))
    title = "Estimates" if result.summary["status"] == "finished" else "Estimates so far"
    return _table(title, columns, 1, result.summary.get("spread_note") or "")


def correlation_tables(summary: Mapping[str, Any]) -> list[Table]:
    """Of a least-squares fit with few parameters."""
    names, matrix = ((summary.get("correlation") or {}).get(key, []) for key in ("names", "matrix"))
    if not 1 < len(names) <= MOST_LISTED_ENTRIES:
        return []
    rows = [[name, *map(number, row)] for name, row in zip(names, matrix, strict=True)]
    return [Table("Correlations", ["correlation", *names], rows)]


def scalar_names(items: Sequence[Item]) -> list[str]:
    blocks = (block for item in items for block in item.summary["parameters"].items())
    return list(dict.fromkeys(name for name, block in blocks if is_number(block["mean"])))


def finished_values(items: Sequence[Item], *keys: str) -> list[float]:
    """The number at these nested keys in the summary of each finished run that has one."""
    values = []
    for item in items:
        value: Any = item.summary
        for key in keys:
            value = value.get(key, {})
        if item.summary["status"] == "finished" and is_number(value):
            values.append(value)
    return values


def comparison_tables(items: Sequence[Item]) -> list[Table]:
    """A row for each setting, and one for each run that went wrong."""
    groups = by_label(items)

    def medians(digits: int, *keys: str) -> list[str]:
        values = [finished_values(group, *keys) for group in groups.values()]
        return [number(median(some), digits) if some else NOTHING for some in values]

    heading = "run" if all(item.summary["repeat"] is None for item in items) else "setting"
    columns = {
        heading: [printable(label, 120) for label in groups],
        "outcome": [tally(group) for group in groups.values()],
        **{name: medians(2 if key == "seconds" else 3, key) for key, name in _COMPARED.items()},
    }
    for name in scalar_names(items)[:MOST_COMPARED_PARAMETERS]:
        columns[f"mean {printable(name, 30)}"] = medians(5, "parameters", name, "mean")
    note = "Medians over the finished repeats." if len(groups) < len(items) else ""
    return [_table("Results", columns, 2, note), *_trouble_tables(items)]


def _trouble_tables(items: Sequence[Item]) -> list[Table]:
    broken = [
        item for item in items if item.summary["status"] in ("failed", "interrupted", DAMAGED)
    ]
    short = [item for item in items if outcome(item.summary) in ("not converged", "poor fit")]
    # Repeats fall short in the same way, and the table above has counted them all.
    examples = [group[0] for group in by_label(short).values()][:MOST_EXAMPLES]
    troubled, more = broken + examples, len(short) - len(examples)
    note = f"And {count(more, 'more run')} that did not converge or fit." if more else ""
    columns = {
        "directory": [item.path.name for item in troubled],
        "outcome": [outcome(item.summary) for item in troubled],
        "message": [_message(item.summary) for item in troubled],
    }
    return [_table("Runs that need a look", columns, 3, note)] if troubled else []


def _message(summary: Mapping[str, Any]) -> str:
    if outcome(summary) == "poor fit":
        return f"The misfit {number(summary['misfit'], 4)} is far above the noise level."
    return printable(" ".join(str(summary["message"] or "").split()), 400)
