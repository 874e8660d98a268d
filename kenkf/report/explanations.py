"""The tables of `kenkf explain`, and those that a run's page has for its forecasts."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import numpy as np

from kenkf.errors import InputError
from kenkf.explaining.explanation import Explanation, explanations, place_of
from kenkf.explaining.samples import samples_of
from kenkf.explaining.targets import mean_of_rows
from kenkf.problem.prediction import Prediction
from kenkf.problem.rows import Role, Rows
from kenkf.report.result import has_large_ensemble
from kenkf.report.tables import Table, table_of
from kenkf.store.run import Run
from kenkf.support.text import count, is_number, listing, percent, printable, to_error

MOST_FORECASTS, MOST_DRIVERS, MOST_READINGS, MOST_COLUMNS = 4, 3, 10, 3
_SHARES = (
    "A share is the part of the variance that knowing that block would remove. Where the data tie "
    "blocks together, the shares do not add up to 100%."
)


def _row_name(prediction: Prediction, place: Mapping[str, Any]) -> str:
    """Its line, and its first cells that are no observation."""
    rows, index = prediction.rows, place["index"]
    name = f"index {index}" if place["line"] is None else f"line {place['line']}"
    first = sorted(prediction.table, key=lambda column: column != rows.x_name)
    cells = ((c, prediction.table[c][index]) for c in first if c not in rows.columns)
    texts = (
        f"{printable(column, 20)} {printable(cell, 20) if isinstance(cell, str) else f'{cell:.8g}'}"
        for column, cell in cells
        if is_number(cell) or (isinstance(cell, str) and cell)
    )
    parts = [*filter(None, [place["column"]]), *islice(texts, MOST_COLUMNS)]
    return f"{name}: {', '.join(parts)}" if parts else name


def _helpful(found: Explanation) -> list[dict[str, Any]]:
    before = [found.sd, *(reading["sd"] for reading in found.worth)]
    return [reading for reading, sd in zip(found.worth, before, strict=False) if reading["sd"] < sd]


def _of_chance(resolution: float) -> str:
    limit = percent(max(resolution, 0.01))
    return f" An effect under about {limit} cannot be told from chance, and counts as 0."


def explanation_tables(found: Explanation, prediction: Prediction) -> list[Table]:
    chance = _of_chance(found.resolution) if found.resolution else ""
    left = [found.sd * (1 - share) ** 0.5 for share in found.drivers.values()]
    drivers = {
        "block": [printable(name, 60) for name in found.drivers],
        "share": [percent(share) for share in found.drivers.values()],
        "sd if it were known": [to_error(sd, found.sd) for sd in left],
    }
    tables = [table_of("What drives it", drivers, 1, _SHARES + chance)]
    if not (helpful := _helpful(found)):
        return tables
    shown = helpful[:MOST_READINGS]
    readings = {
        "row": [_row_name(prediction, reading) for reading in shown],
        "sd by then": [to_error(reading["sd"], reading["sd"] / 10) for reading in shown],
        "variance removed": [percent(1 - (reading["sd"] / found.sd) ** 2) for reading in shown],
    }
    note = f"Of {count(found.candidates, 'candidate')}, each row is the best after those above it."
    if len(helpful) > len(shown):
        note += " --json lists more."
    elif len(helpful) < found.candidates:
        note += " No other adds anything that can be seen."
    return [*tables, table_of("What to measure next", readings, 1, note)]


def nothing_to_measure(found: Explanation) -> str | None:
    """Why there is no table of readings, if there is none."""
    if not found.candidates:
        return (
            "There is no candidate to measure. Add rows without an observation to the data and "
            "run again, or choose rows with --candidates."
        )
    return None if _helpful(found) else "No candidate row can be seen to narrow it."


def _forecasts(rows: Rows) -> Sequence[int]:
    """All if they are few, and otherwise the last of each of the first series."""
    unobserved = rows.having(Role.UNOBSERVED)
    if len(unobserved) > MOST_FORECASTS:
        backwards = unobserved[::-1]
        unobserved = backwards[np.unique(rows.series[backwards], return_index=True)[1]]
    return list(map(int, unobserved[:MOST_FORECASTS]))


def forecast_tables(run: Run) -> list[Table]:
    """None where the run has no forecast, or `explain` would refuse it."""
    prediction, targets = run.prediction, []
    forecasts = _forecasts(prediction.rows)
    if not forecasts or has_large_ensemble(run):
        return []
    try:
        samples = samples_of(run)
    except InputError:
        return []
    for row in forecasts:
        with suppress(InputError):
            name = _row_name(prediction, place_of(prediction.rows, row))
            targets.append(mean_of_rows(name, np.array([row]), run, samples))
    if not targets:
        return []
    return [_overview(explanations(run, samples, targets, most=1), prediction)]


def _overview(found: list[Explanation], prediction: Prediction) -> Table:
    def drivers(one: Explanation) -> str:
        shares = (f"{printable(k, 30)} {percent(v)}" for k, v in one.drivers.items() if v >= 0.005)
        return listing(shares, MOST_DRIVERS) or "no block alone"

    best = [next(iter(_helpful(one)), {}) for one in found]
    columns = {"forecast": [one.target for one in found], "driven by": list(map(drivers, found))}
    if any(one.candidates for one in found):
        columns["best to measure next"] = [
            _row_name(prediction, reading) if reading else "no row helps" for reading in best
        ]
    words = len(columns)
    columns["prediction"] = [to_error(one.mean, one.sd) for one in found]
    columns["sd"] = [to_error(one.sd, one.sd) for one in found]
    columns["sd after it"] = [to_error(reading.get("sd"), reading.get("sd")) for reading in best]
    resolution = max(one.resolution for one in found)
    notes = [_SHARES + (_of_chance(resolution) if resolution else "")]
    notes += dict.fromkeys(text for one in found for text in one.warnings)
    notes.append("`kenkf explain` takes any other target.")
    return table_of("What drives the forecasts", columns, words, " ".join(notes))
