"""From `noise.std.formula` to a function of the output and the noise's parameters."""

from copy import copy

import numpy as np

from kenkf.building.data import Data
from kenkf.config.noise import NoiseSection
from kenkf.config.noise_values import StdPrior
from kenkf.config.priors import PositivePrior
from kenkf.errors import InputError, suggestion
from kenkf.formula import Formula
from kenkf.problem.binding import known_values
from kenkf.problem.rows import Rows
from kenkf.problem.std_formula import OUTPUT, StdFormula
from kenkf.support.arrays import Array
from kenkf.tables import identifier

# Over these, a formula must be proportional to its parameter for that to count as a factor.
FACTORS = np.array([1e-30, 1e-6, 0.37, 2.0, 1e6, 1e30])[:, None]


def read_formula(noise: NoiseSection, data: Data, rows: Rows) -> StdFormula:
    formula, given = noise.formula, noise.parameters or {}
    assert formula is not None
    _require_known_names(formula, list(given), data)
    of_columns = copy(formula)
    of_columns.names = formula.names - {OUTPUT, *given}
    of_columns.optional_names = formula.optional_names - {*given}
    inputs = {name: np.array(value) for name, value in given.items() if isinstance(value, float)}
    for key, values in known_values(of_columns, data.frame).items():
        inputs[key] = np.repeat(values, rows.width) if values.size > 1 else values
        if inputs[key].size not in (1, len(rows.values)):
            raise InputError(f"the table has {values.size} rows for {len(rows.values)} outputs")
    bound = StdFormula(formula, inputs)
    # A fault such as an index out of range shows only when the formula is evaluated.
    bound(rows.values, dict.fromkeys(noise.unknowns, np.ones(1)))
    return bound


def _require_known_names(formula: Formula, parameters: list[str], data: Data) -> None:
    table = data.table
    headers = table.names if table else ()
    for name in parameters:
        if name in headers:
            raise InputError(f"'{name}' is both in noise.parameters and a data column. Rename one.")
    for name in sorted(formula.names - {OUTPUT, *parameters}):
        if not (table and table.has(name)):
            hint = suggestion(name, [OUTPUT, *parameters, *map(identifier, headers)])
            raise InputError(
                f"'{name}' is not `{OUTPUT}`, a data column or one of noise.parameters. {hint} "
                f"To estimate it, add `parameters: {{{name}: estimate}}`"
            )


def as_weights(formula: StdFormula, noise: NoiseSection, rows: Rows) -> Array | None:
    """Each row's std, if that is known, or known up to one positive factor; otherwise None.

    Then the noise is of the plainer kind that `std: {column: NAME}` or `std: estimate` gives.
    """
    unknowns = noise.unknowns
    if formula.uses_output or len(unknowns) > 1 or not all(map(_is_positive, unknowns.values())):
        return None
    weights = formula(rows.values, dict.fromkeys(unknowns, np.ones(1)))
    if not unknowns:
        return weights
    scaled = formula(rows.values, dict.fromkeys(unknowns, FACTORS)) / FACTORS
    return weights if np.allclose(scaled, weights, 1e-12, 0, equal_nan=True) else None


def _is_positive(unknown: object) -> bool:
    if isinstance(unknown, str | PositivePrior):
        return True
    low = getattr(unknown, "low", None)
    return isinstance(unknown, StdPrior) and isinstance(low, float) and low >= 0
