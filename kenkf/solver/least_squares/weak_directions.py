"""A better Jacobian for a noisy model, along the combinations of parameters that it hardly feels.

For a singular direction p of A with a small singular value, Ap is the small difference of several
large columns, and is lost in their errors. A long central difference along p itself measures it
directly, and a correction of rank one puts that into A. The procedure is ours.
"""

from dataclasses import replace

import numpy as np

from kenkf.solver.least_squares.asking import Asking
from kenkf.solver.least_squares.differences import VISIBLE, Differences
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel, truncated_svd
from kenkf.solver.least_squares.optimality import is_coarse
from kenkf.solver.statistics import unit_columns

# A direction is measured again if its singular value is less than this many times its error,
# unless there are more such directions than this. Heuristic.
WEAK, MOST_DIRECTIONS = 5.0, 6
# The longest step in z; as for the coordinates' own differences.
LONGEST = 0.5


def refined(fit: GaussNewtonModel) -> Asking[Differences]:
    found, point = fit.differences, fit.point
    if not is_coarse(fit) or fit.idle.all():
        return found
    unit, norms = unit_columns(found.weighted[0].T / found.steps * ~fit.idle)
    _, values, right = truncated_svd(unit)
    errors = np.linalg.norm(right * np.where(fit.idle, 0, found.errors), axis=1)
    weak = values < WEAK * errors
    if not 0 < np.count_nonzero(weak) <= MOST_DIRECTIONS:
        return found
    directions = right[weak] / norms * ~fit.idle
    room = np.minimum(LONGEST * np.maximum(1, np.abs(point.z)), fit.chart.room.min(axis=0) / 2)
    lengths = (room / np.abs(directions)).min(axis=1)
    lengths = np.minimum(lengths, VISIBLE**1.5 * found.noise / values[weak])[:, None]
    batch = yield fit.chart.moved(np.vstack([lengths * directions, -lengths * directions]))
    share = float((found.noise / 2**0.5 / lengths[:, 0] / errors[weak]).max())
    if not batch.alive.all() or share >= 1:
        return found
    patched = {}
    for name, outputs in (("first", -batch.residuals), ("unfitted", batch.other_outputs)):
        up, down = np.split(outputs, 2)
        jacobian = getattr(found, name) / found.steps[:, None]
        jacobian += (right[weak] * norms * ~fit.idle).T @ (
            (up - down) / 2 / lengths - directions @ jacobian
        )
        patched[name] = jacobian * found.steps[:, None]
    return replace(
        found, first=patched["first"], unfitted=patched["unfitted"], refinement=1 / share
    )
