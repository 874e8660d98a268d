"""Readings that pile up at the least or the greatest value, as at an instrument's limit."""

from collections.abc import Iterator

import numpy as np

from kenkf.checks.evidence import Evidence
from kenkf.checks.lines import where
from kenkf.checks.no_data import FAR
from kenkf.problem.rows import Rows
from kenkf.support.arrays import Array, Indices
from kenkf.support.concern import Concern

# Rounding ties other values too. So the extreme one must be this many times as frequent as the
# next few are on average, which also makes it the fewest ties that count. Both are heuristic.
TIMES_AS_OFTEN, NEIGHBOURS = 3, 5
# Outputs that differ by less than this share of the data's range are the same.
SAME = 1e-6


def tied_readings(run: Evidence) -> Iterator[Concern]:
    observations = run.problem.observations
    if observations.distribution.of_counts:
        return
    rows, outputs, index = observations.rows, run.record.outputs[0], observations.index
    for column in range(rows.width):
        own = index[rows.column_codes[index] == column]
        for side in (-1, 1):
            # Where that side is censored already, its limit is known.
            if (rows.side_of_each[own] != side).all() and len(
                tied := _tied(rows, outputs, own, side)
            ):
                yield Concern("tied_readings", _in_words(rows, own, tied, side))


def _tied(rows: Rows, outputs: Array, own: Indices, side: int) -> Indices:
    """The rows at the extreme on this side, if neither chance nor the model explains them."""
    inwards = -side * rows.values[own]
    distinct, counts = np.unique(inwards, return_counts=True)
    if (
        len(distinct) <= NEIGHBOURS
        or counts[0] < TIMES_AS_OFTEN * counts[1 : NEIGHBOURS + 1].mean()
    ):
        return own[:0]
    # A value that stands apart from all the rest is a code or a glitch, which other checks name.
    if distinct[1] - distinct[0] > FAR * np.ptp(distinct[1:]):
        return own[:0]
    tied = own[inwards == distinct[0]]
    # Such as a start from which every series was scaled to 100, or a sample before the dose.
    is_one_point = np.ptp(outputs[tied]) <= SAME * np.ptp(distinct)
    is_one_point |= rows.x is not None and not np.ptp(rows.x[tied])
    # A model that levels off there, with less noise than the rounding, gives such ties too.
    steps, misses = np.diff(distinct), np.abs(outputs - rows.values)
    step = _grid(steps[: 2 * NEIGHBOURS])
    is_coarse = steps[0] <= 2.5 * step and np.median(misses[np.setdiff1d(own, tied)]) < step
    # Noise often shrinks towards zero, so there the other rows do not tell its size.
    is_rounding, is_met = is_coarse or distinct[0] == 0, np.median(misses[tied]) < steps[0]
    return own[:0] if is_one_point or (is_rounding and is_met) else tied


def _grid(steps: Array) -> float:
    """The least step, if all are multiples of it; else 0."""
    multiples = steps / steps.min()
    return float(steps.min()) if (np.abs(multiples - multiples.round()) < 0.05).all() else 0.0


def _in_words(rows: Rows, own: Indices, tied: Indices, side: int) -> str:
    value, values = f"{rows.values[tied[0]]:.15g}", rows.values[own]
    key, limit = ("below", "a detection limit") if side < 0 else ("above", "a sensor's ceiling")
    of_column = f" of {rows.columns[rows.column_codes[tied[0]]]}" if len(rows.columns) > 1 else ""
    message = (
        f"{len(tied):,} readings{of_column} are tied at {value}, and none is {key} it: "
        f"{where(rows, tied)}. If that is {limit}, they are only bounds, and as measurements they "
        "bias the fit. "
    )
    if of_column:
        message += f"Write them as {'<' if side < 0 else '>'}{value} in their cells."
    else:
        message += f"Set noise.censored: {{{key}: {value}}}, or the true limit if it is another."
    if (values == values.round()).all() and values.min() == 0:
        counts = "negative_binomial" if side < 0 else f"binomial, with noise.trials: {value}"
        message += f" If the data are counts, set noise.distribution: {counts} instead."
    return message
