"""The rows of the data, their noise and their table, to and from stored arrays."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kenkf.formula import Formula
from kenkf.problem.distributions import DISTRIBUTIONS
from kenkf.problem.distributions.base import Counts
from kenkf.problem.distributions.student_t import USUAL_DOF
from kenkf.problem.prediction import Columns, Prediction
from kenkf.problem.rescaling import Mixed, Rescaling
from kenkf.problem.rows import Rows
from kenkf.problem.scatter import Scatter
from kenkf.problem.std_formula import StdFormula
from kenkf.store import names
from kenkf.store.hdf5 import as_bytes, read_arrays, reading
from kenkf.support.arrays import Array
from kenkf.tables.written import Form

TABLE = "table"
_DESCRIBED = "rows/described"


def _shortest(values: Array | None) -> Array | None:
    """One number, if it holds for every row."""
    if values is not None and values.ndim and (values == values[0]).all():
        return np.asarray(values[0])
    return values


def row_arrays(
    rows: Rows, scatter: Scatter, epochs: Mapping[str, str], forms: Mapping[str, Form]
) -> dict[str, Any]:
    transform, distribution, formula = scatter.transform, scatter.distribution, scatter.formula
    own = {key: _plain(getattr(distribution, key)) for key in distribution.keys}
    described = {
        "series": rows.series_names,
        "columns": rows.columns,
        "grid": rows.grid,
        "x": rows.x_name,
        "epoch": None if rows.epoch is None else str(rows.epoch),
        "epochs": dict(epochs),
        "time_forms": {name: form._asdict() for name, form in forms.items()},
        "units": dict(rows.units),
        "noise": {
            "names": scatter.names,
            "transform": transform and [transform.kind, transform.offset],
            "distribution": distribution.name,
            # Releases read this key of every distribution.
            "dof": USUAL_DOF,
            **{key: value for key, value in own.items() if isinstance(value, float)},
            **({"formula": formula.formula.text} if formula else {}),
        },
    }
    return {
        _DESCRIBED: as_bytes(json.dumps(described)),
        "rows/values": rows.values,
        "rows/roles": rows.roles.astype(np.int8),
        "rows/series": rows.series if len(rows.series_names) > 1 else None,
        "rows/x": rows.x,
        "rows/lines": rows.lines,
        "rows/noise_absolute": _shortest(scatter.absolute),
        "rows/noise_relative": _shortest(scatter.relative),
        "rows/noise_groups": scatter.groups,
        "rows/noise_transforms": transform.kinds if isinstance(transform, Mixed) else None,
        "rows/sides": None if rows.sides is None else rows.sides.astype(np.int8),
        **{f"rows/noise_{key}": v for key, v in own.items() if not isinstance(v, float)},
        **(_formula_arrays(formula) if formula else {}),
    }


def _plain(values: Any) -> Any:
    """A number that JSON can hold, or else an array."""
    shortest: Any = _shortest(np.asarray(values))
    return float(shortest) if np.ndim(shortest) == 0 and np.isfinite(shortest) else shortest


def _input_names(formula: Formula) -> dict[Any, str]:
    """A label or a date goes by its place in the formula."""
    stored = {name: f"rows/noise_input_{name}" for name in formula.all_names}
    return stored | {key: f"rows/noise_lookup_{place}" for place, key in enumerate(formula.lookups)}


def _formula_arrays(formula: StdFormula) -> dict[str, Array]:
    stored = _input_names(formula.formula)
    return {stored[key]: values for key, values in formula.inputs.items()}


def _formula(text: str, arrays: Mapping[str, Array]) -> StdFormula:
    stored = _input_names(formula := Formula(text))
    return StdFormula(
        formula, {key: arrays[name] for key, name in stored.items() if name in arrays}
    )


def has_rows(arrays: Mapping[str, Array]) -> bool:
    """The first release kept only the fitted rows."""
    return _DESCRIBED in arrays


def _described(arrays: Mapping[str, Array]) -> dict[str, Any]:
    return dict(json.loads(arrays[_DESCRIBED].tobytes()))


def epochs_in(arrays: Mapping[str, Array]) -> dict[str, str]:
    """The date from which each column's days were counted."""
    return dict(_described(arrays)["epochs"]) if has_rows(arrays) else {}


def time_forms_in(arrays: Mapping[str, Array]) -> dict[str, Form]:
    """How each of those columns was read. Earlier releases did not keep it."""
    stored = _described(arrays).get("time_forms", {}) if has_rows(arrays) else {}
    return {name: Form(**form) for name, form in stored.items()}


def _rows(arrays: Mapping[str, Any]) -> Rows:
    described, values = _described(arrays), arrays["rows/values"]
    return Rows(
        values,
        arrays["rows/roles"].astype(np.intp),
        arrays.get("rows/series", np.zeros(len(values), np.intp)),
        tuple(described["series"]),
        arrays.get("rows/x"),
        described["x"],
        np.datetime64(described["epoch"], "us") if described["epoch"] else None,
        lines=arrays.get("rows/lines"),
        columns=tuple(described["columns"]),
        units=described.get("units", {}),
        grid=tuple(described["grid"]) if described["grid"] else None,
        sides=arrays["rows/sides"].astype(np.intp) if "rows/sides" in arrays else None,
    )


def _scatter(arrays: Mapping[str, Any]) -> Scatter:
    noise = _described(arrays)["noise"]
    kind = DISTRIBUTIONS[noise["distribution"]]
    own = {key: arrays.get(f"rows/noise_{key}", noise.get(key)) for key in kind.keys}
    distribution = kind(**{k: np.asarray(v) if kind.of_counts else v for k, v in own.items()})
    transform = Rescaling(*noise["transform"]) if noise["transform"] else None
    if transform and "rows/noise_transforms" in arrays:
        transform = Mixed("mixed", transform.offset, kinds=arrays["rows/noise_transforms"])
    return Scatter(
        arrays["rows/noise_absolute"],
        arrays.get("rows/noise_relative"),
        arrays.get("rows/noise_groups"),
        tuple(noise["names"]),
        distribution.transform if isinstance(distribution, Counts) else transform,
        distribution,
        _formula(noise["formula"], arrays) if "formula" in noise else None,
    )


def noise_in(summary: Mapping[str, Any]) -> dict[str, dict[str, float | None]]:
    """The first release gave only `noise_std`."""
    if summary.get("noise") or summary.get("noise_std") is None:
        return dict(summary.get("noise") or {})
    return {"std": {"mean": summary["noise_std"], "std": None}}


def stored_prediction(
    arrays: Mapping[str, Array],
    summary: Mapping[str, Any],
    input_names: list[str],
    read_table: Callable[[], Columns],
) -> Prediction:
    if has_rows(arrays):
        mean, std = arrays["outputs_mean"], arrays["outputs_std"]
        rows, noise, white = _rows(arrays), noise_in(summary), arrays.get("white_residuals")
        return Prediction(rows, mean, std, _scatter(arrays), noise, read_table, white=white)
    values = arrays["observations"]
    table: Columns = {"index": arrays["observation_index"].astype(float)}
    table |= zip(input_names, arrays.get("inputs", np.empty(0)).T, strict=False)
    table["observed"] = values
    scatter = Scatter(arrays.get("noise_std", np.array(summary.get("noise_std") or np.nan)))
    mean, std = arrays["predictions_mean"], arrays["predictions_std"]
    return Prediction(Rows.plain(values), mean, std, scatter, None, table.copy)


def table_arrays(columns: Columns) -> dict[str, Any]:
    """Columns of numbers side by side, and the rest as JSON text."""
    if not columns:
        return {}
    numbers = [values for values in columns.values() if not isinstance(values, list)]
    texts = {name: cells if isinstance(cells, list) else None for name, cells in columns.items()}
    return {
        f"{TABLE}/numbers": np.array(numbers),
        f"{TABLE}/texts": as_bytes(json.dumps(texts, separators=(",", ":"))),
    }


def read_table(directory: Path) -> Columns:
    """Empty where the run had no table, or has lost its history."""
    if not (directory / names.PROBLEM).exists():
        return {}
    with reading(directory / names.PROBLEM) as file:
        if TABLE not in file:
            return {}
        stored = read_arrays(file[TABLE])
        numbers, texts = iter(stored["numbers"]), json.loads(stored["texts"].tobytes())
        return {name: next(numbers) if cells is None else cells for name, cells in texts.items()}
