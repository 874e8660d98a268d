"""The tables that compare runs: medians for each setting, and what went wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median
from typing import Any

from kenkf.checks.verdict import outcome, worries
from kenkf.report.model_choice import choice_tables
from kenkf.report.sources import DAMAGED, Item, by_label, finished_values, label_heading
from kenkf.report.tables import Table, table_of
from kenkf.report.verdict import tally
from kenkf.support.text import NOTHING, count, is_number, number, printable

MOST_COMPARED_PARAMETERS, MOST_EXAMPLES = 3, 8
_SHORT = ("not converged", "poor fit", "in doubt")
_COMPARED = {
    "iterations": "iterations",
    "evaluations": "evaluations",
    "seconds": "seconds",
    "misfit": "misfit",
    "relative_error": "relative error",
}


def scalar_names(items: Sequence[Item]) -> list[str]:
    blocks = (block for item in items for block in item.summary["parameters"].items())
    return list(dict.fromkeys(name for name, block in blocks if is_number(block["mean"])))


def comparison_tables(items: Sequence[Item]) -> list[Table]:
    """A row for each setting, and one for each run that went wrong."""
    # First, since reading for it may show a run to be damaged.
    choice, groups = choice_tables(items), by_label(items)

    def medians(digits: int, *keys: str) -> list[str]:
        values = [finished_values(group, *keys) for group in groups.values()]
        return [number(median(some), digits) if some else NOTHING for some in values]

    columns = {
        label_heading(items): [printable(label, 120) for label in groups],
        "outcome": [tally(group) for group in groups.values()],
        **{name: medians(2 if key == "seconds" else 3, key) for key, name in _COMPARED.items()},
    }
    for name in scalar_names(items)[:MOST_COMPARED_PARAMETERS]:
        columns[f"mean {printable(name, 30)}"] = medians(5, "parameters", name, "mean")
    note = "Medians over the finished repeats." if len(groups) < len(items) else ""
    return [table_of("Results", columns, 2, note), *choice, *_trouble_tables(items)]


def _trouble_tables(items: Sequence[Item]) -> list[Table]:
    broken = [
        item for item in items if item.summary["status"] in ("failed", "interrupted", DAMAGED)
    ]
    short = [item for item in items if outcome(item.summary) in _SHORT]
    # Repeats fall short in the same way, and the table above has counted them all.
    examples = [group[0] for group in by_label(short).values()][:MOST_EXAMPLES]
    troubled, more = broken + examples, len(short) - len(examples)
    note = f"And {count(more, 'more run')} that fell short." if more else ""
    columns = {
        "directory": [item.path.name for item in troubled],
        "outcome": [outcome(item.summary) for item in troubled],
        "message": [_message(item.summary) for item in troubled],
    }
    table = table_of("Runs that need a look", columns, 3, note)
    return [replace(table, has_sentences=True)] if troubled else []


def _message(summary: Mapping[str, Any]) -> str:
    if outcome(summary) == "poor fit":
        return f"The misfit {number(summary['misfit'], 4)} is far above the noise level."
    message = worries(summary)[0].message if outcome(summary) == "in doubt" else summary["message"]
    return printable(" ".join(str(message or "").split()), 400)
