"""The tables of one run: its facts, estimates and correlations."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kenkf.arrays import Array
from kenkf.report.result import Result
from kenkf.report.tables import Table, table_of
from kenkf.text import NOTHING, is_number, number

MOST_LISTED_ENTRIES = 12
_QUANTILES = {"0.025": "2.5%", "0.5": "median", "0.975": "97.5%"}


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


def _span(values: Array | None) -> str:
    """Of the entries that have a value; some may have no standard error."""
    if values is None or not (known := values[np.isfinite(values)]).size:
        return NOTHING
    return f"{known.min():.3g} to {known.max():.3g}"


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
            yield [f"{slot.name} ({slot.size:,} entries)", *map(_span, arrays)]
            continue
        for index, name in enumerate(slot.entry_names):
            mean, std, *others = (None if a is None else float(a[index]) for a in arrays)
            digits = max(fewest, _digits_to_resolve(mean, std))
            yield [name, number(mean, digits), number(std), *(number(v, digits) for v in others)]


def estimates_table(result: Result) -> Table:
    headers = ["parameter", "estimate", result.spread_name, *_QUANTILES.values(), "truth"]
    columns = dict(zip(headers, zip(*_estimate_rows(result), strict=True), strict=True))
    title = "Estimates" if result.summary["status"] == "finished" else "Estimates so far"
    return table_of(title, columns, 1, result.summary.get("spread_note") or "")


def correlation_tables(summary: Mapping[str, Any]) -> list[Table]:
    """Of a least-squares fit with few parameters."""
    names, matrix = ((summary.get("correlation") or {}).get(key, []) for key in ("names", "matrix"))
    if not 1 < len(names) <= MOST_LISTED_ENTRIES:
        return []
    rows = [[name, *map(number, row)] for name, row in zip(names, matrix, strict=True)]
    return [Table("Correlations", ["correlation", *names], rows)]
