"""Whether a model's output is too coarse for the linear interpolation that `match` makes.

Between the outputs at a and b, the interpolant errs at x by (x − a)(b − x) f[a, b, x], as is
standard. The divided difference is taken from a third output, on the side where it is smaller, so
that a kink or a jump at an output's own time does not count.

The errors are held against the residuals of the same member, and so against the noise once a
member fits. That needs neither the noise's size nor a further run, and serves every method.
"""

from contextlib import suppress

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# All three are heuristic. A member fits if its residuals are below this share of the data's sd.
FITS = 0.4
# The errors' norm matters at this multiple of one residual: it bounds the shift in standard errors.
NOTABLE = 1.5
# Below this share of the data's sd no error counts, even if the data are exact.
SLIGHT = 0.005


@bundle
class Stencil:
    """For each row of the data, four rows of the output: an interval's ends and neighbours."""

    rows: Indices
    """(4, rows of the data)"""
    x: Array
    """Likewise; a neighbour that there is not repeats the end."""

    def errors(self, values: Array, share: Array) -> Array:
        with np.errstate(all="ignore"):
            slopes = np.diff(values[..., self.rows], axis=-2) / np.diff(self.x, axis=0)
            bends = np.abs(np.diff(slopes, axis=-2)) / (self.x[2:] - self.x[:2])
            bend = np.fmin.reduce(np.where(np.isfinite(bends), bends, np.nan), axis=-2)
            errors: Array = share * (1 - share) * (self.x[2] - self.x[1]) ** 2 * bend
        return np.nan_to_num(errors)


def fitted_values(frame: Frame) -> list[Array]:
    """Each observed column, with NaN in the rows that the model need not meet."""
    found, table = [], frame.table
    with suppress(InputError):
        for place, name in enumerate(frame.columns if table else ()):
            assert table is not None
            values, marks = table.bounded(name)
            is_used = marks == 0
            if frame.needed is not None and frame.needed.size == table.rows * len(frame.columns):
                is_used &= frame.needed.reshape(table.rows, -1)[:, place]
            found.append(np.where(is_used & np.isfinite(values), values, np.nan))
        return found
    return []


def worst_row(errors: Array, outputs: Array, data: Array) -> int | None:
    """That of the largest error, if the errors matter for any of the members."""
    used = np.flatnonzero(~np.isnan(data))
    if len(used) < 3 or not (spread := data[used].std()):
        return None
    errors, outputs = (np.atleast_2d(part)[:, used] for part in (errors, outputs))
    with np.errstate(all="ignore"):
        # Up to a factor, since the data may be scaled as they are read.
        factors = (outputs @ data[used] / np.square(outputs).sum(axis=1))[:, None]
        misses = np.sqrt(np.square(data[used] - factors * outputs).mean(axis=1))
        errors = np.abs(factors) * errors
        matter = (misses < FITS * spread) & (errors.max(axis=1) > SLIGHT * spread)
        matter &= np.linalg.norm(errors, axis=1) > NOTABLE * misses
    return int(used[errors[matter.argmax()].argmax()]) if matter.any() else None
