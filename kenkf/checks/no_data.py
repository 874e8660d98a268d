"""Numbers that loggers and archives write where there is no observation."""

import numpy as np

from kenkf.checks.lines import MOST_NAMED, where
from kenkf.problem.observations import Observations
from kenkf.problem.rows import Role
from kenkf.support.arrays import Array, Mask
from kenkf.support.concern import Concern
from kenkf.support.text import listing

# Fewer values say too little of what is usual.
FEWEST_OTHERS = 5
# A code lies this many times the others' range away from them.
FAR = 3.0

_NINES = [float("9" * whole + "." + "9" * part) for whole in range(2, 10) for part in range(4)]
_LIMITS = [32767, 32768, 65535, 2147483647, 2147483648, 8888, 7777, 6999, 7999]
# netCDF's fill value, and the largest single-precision number, among them.
_HUGE = [1e20, 1e30, 1e34, 1e35, 1e36, 9.96921e36, 9.9e37, 9.91e37, 1e38, 3.402823e38]
_USUAL_CODES = np.array(sorted([*_NINES, *_LIMITS, *_HUGE]))


def _is_usual_code(values: Array) -> Mask:
    """To the digits that single precision keeps."""
    sizes = np.abs(values)
    places = np.searchsorted(_USUAL_CODES, sizes * (1 - 1e-6)).clip(max=len(_USUAL_CODES) - 1)
    return np.asarray(np.abs(_USUAL_CODES[places] - sizes) <= 1e-6 * sizes)


def _stand_apart(values: Array, suspect: Mask) -> Mask:
    others = values[~suspect]
    if len(others) < FEWEST_OTHERS:
        return np.zeros_like(suspect)
    low, high = others.min(), others.max()
    is_far = (values < low - FAR * (high - low)) | (values > high + FAR * (high - low))
    # A flow of −99 is no flow, however large the others are.
    return np.asarray(suspect & (is_far | ((values < 0) & (low >= 0))))


def no_data_codes(measured: Observations | None) -> list[Concern]:
    if measured is None:
        return []
    rows = measured.rows
    used = np.flatnonzero((rows.roles == Role.FITTED) | (rows.roles == Role.HELD_BACK))
    values, series = rows.as_written[used], rows.series[used]
    suspect = _is_usual_code(values)
    for label in np.unique(series[suspect]):
        own = series == label
        suspect[own] = _stand_apart(values[own], suspect[own])
    if not suspect.any():
        return []
    codes = listing((f"{code:.10g}" for code in np.unique(values[suspect])), MOST_NAMED)
    message = (
        f"{codes}, in {where(rows, used[suspect])}, looks like a code for no data, and is taken as "
        f"a measurement. If it is such a code, set data.missing: [{codes}]."
    )
    return [Concern("no_data_codes", message)]
