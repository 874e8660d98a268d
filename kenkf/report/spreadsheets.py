"""CSV files, at full precision. No cell is one that a spreadsheet would take for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.prediction import Prediction
from kenkf.report.estimates import MOST_LISTED_ENTRIES
from kenkf.report.sources import Item, Part, Sweep
from kenkf.report.writing import written
from kenkf.store.member_outputs import member_outputs
from kenkf.store.run import Run
from kenkf.store.summary import Summary
from kenkf.support.arrays import Array
from kenkf.support.text import FORMULA_STARTS, printable, setting

_LEADING = ("name", "run_dir", "repeat")
_CRITERIA = ("log_evidence", "log_evidence_error", "aic", "bic")
_RESULTS = (
    "status converged stop_reason method J d K seed iterations time evaluations "
    "failed_evaluations seconds misfit threshold noise_level noise_std relative_error spread"
)


def _cell(value: Any) -> Any:
    if value is None or (isinstance(value, int | float) and not isinstance(value, bool)):
        return value
    text = printable(setting(value))
    return f"'{text}" if text.lstrip().startswith(FORMULA_STARTS) else text


def _write(path: Path, header: Iterable[str], rows: Iterable[Iterable[Any]]) -> None:
    with written(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_cell, header))
        writer.writerows(rows)


def _parameters(summary: Summary) -> dict[str, Any]:
    cells = {}
    for name, block in (summary["parameters"] | summary.get("derived", {})).items():
        for what in ("mean", "std"):
            if not isinstance(values := block[what], list):
                cells[f"{name}.{what}"] = values
            elif len(values) <= MOST_LISTED_ENTRIES:
                entries = zip(block.get("labels") or range(len(values)), values, strict=True)
                cells |= {f"{name}[{entry}].{what}": value for entry, value in entries}
    return cells


def _criteria(summary: Summary) -> dict[str, Any]:
    """Those that the run has, of all that compares models."""
    cells = {key: summary[key] for key in _CRITERIA if summary.get(key) is not None}
    for series, scores in (summary.get("validation") or {}).items():
        cells |= {f"validation[{series}].{key}": scores[key] for key in ("rmse", "coverage")}
    return cells


def write_summaries(path: Path, summaries: Sequence[Summary]) -> None:
    """A row for each run: its settings, how it went, and its few-entry parameters."""
    rows = [
        {
            **{key: summary[key] for key in _LEADING},
            **summary["overrides"],
            **{key: summary[key] for key in _RESULTS.split()},
            **_parameters(summary),
            "message": summary["message"],
            "warnings": " | ".join(map(str, summary["warnings"])),
            **_criteria(summary),
        }
        for summary in summaries
    ]
    settings = [key for summary in summaries for key in summary["overrides"]]
    header = dict.fromkeys([*_LEADING, *settings, *(key for row in rows for key in row)])
    _write(path, header, ([_cell(row.get(key)) for key in header] for row in rows))


def sole_run(parts: Sequence[Part], flag: str) -> Run:
    if len(parts) > 1 or not isinstance(item := parts[0], Item):
        inside = ", such as one inside the sweep" if isinstance(parts[0], Sweep) else ""
        raise InputError(f"{flag} needs exactly one run directory{inside}")
    if item.run is None:
        raise InputError(item.summary["message"])
    return item.run


def _cells(values: Array | list[str]) -> list[Any]:
    """What is not known is empty, and a column of whole numbers has no decimal points."""
    if isinstance(values, list):
        safe = {text: _cell(text) for text in set(values)}
        return [safe[text] for text in values]
    known = ~np.isnan(values)
    is_whole = (np.abs(values[known]) < 1e15).all() and not (values[known] % 1).any()
    cells = np.full(len(values), None)
    cells[known] = values[known].astype(np.int64 if is_whole else float).tolist()
    return list(cells)


def write_prediction(path: Path, prediction: Prediction) -> None:
    """A row for each row of the data."""
    columns = prediction.columns
    _write(path, columns, zip(*map(_cells, columns.values()), strict=True))


def write_ensemble(path: Path, run: Run) -> None:
    """A row for each member of the last ensemble, with its derived quantities."""
    derived = run.derived_formulas
    rows = (member.tolist() for member in derived.extended(run.ensemble))
    _write(path, derived.whole.entry_names(), rows)


def write_outputs(path: Path, run: Run) -> None:
    """A row for each member that was run, in the ensemble's order, and a column for each output."""
    rows = map(_cells, member_outputs(run))
    _write(path, _output_names(run.prediction), rows)


def _output_names(prediction: Prediction) -> list[str]:
    """The first of these that tells all apart: the table's names, series and x, or the number."""
    rows, choices = prediction.rows, list[list[str]]()
    if isinstance(names := prediction.table.get("name"), list):
        choices.append([name + suffix for name in names for suffix in prediction.suffixes])
    series = [rows.series_names[code] for code in rows.series.tolist()]
    if len(rows.series_names) > 1:
        choices.append(series)
    elif rows.columns:
        series = [rows.columns[0]] * len(series)
    if (x := prediction.table.get(rows.x_name or "")) is not None:
        places = [cell for cell in _cells(x) for _ in prediction.suffixes]
        choices.append([f"{name}[{place}]" for name, place in zip(series, places, strict=False)])
    numbered = [f"output[{row}]" for row in range(len(series))]
    return next((names for names in choices if len(set(names)) == len(series)), numbered)
