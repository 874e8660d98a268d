"""Standard errors that allow for residuals which are correlated though the config does not say so.

The estimate's error is C AᵀR, with C = (AᵀA + ωI)⁻¹. The residuals are prewhitened as an AR(1)
process, R_t = φ R_(t−1) + e_t, so that

    C AᵀR = Σ b_t e_t,    b_t = C a_t + φ b_(t+1),

where a_t is a row of A. The covariance of that sum is estimated with the Bartlett weights of Newey
and West (1987). The correction of φ for its bias is ours.
"""

import math

import numpy as np

from kenkf.problem.noise import DiagonalNoise
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.support.arrays import Array, Mask

# The degrees of freedom below which φ is not estimated. Heuristic.
FEWEST_ROWS = 10


def _backward_sums(rows: Array, factor: float, follows: Mask) -> Array:
    """b_t = a_t + φ b_(t+1) within each series, by doubling."""
    sums, links, lag = rows.copy(), factor * follows[1:], 1
    while lag < len(rows) and np.abs(links).max() > 1e-9:
        sums[:-lag] += links[:, None] * sums[lag:]
        links, lag = links[:-lag] * links[lag:], 2 * lag
    return sums


def sandwich_root(fit: GaussNewtonModel) -> Array | None:
    """F, (n, r), with FᵀF the covariance of z; None where the residuals look independent."""
    observations, count = fit.deviance.problem.observations, len(fit.residual)
    is_said = fit.deviance.likelihood.estimates_autocorrelation or not isinstance(
        observations.noise, DiagonalNoise
    )
    if is_said or count < FEWEST_ROWS + fit.rank:
        return None
    rows, index = observations.rows, observations.index
    series = rows.series[index]
    order = rows.serial_order(index)
    residual, follows = fit.residual[order], np.append(False, np.diff(series[order]) == 0)
    before = np.roll(residual, 1) * follows
    correlation = float(residual @ before / (residual @ residual))
    if not correlation > 2 / math.sqrt(count):
        return None
    # The fit has taken up the slowest part of the noise, so the residuals show too little.
    bias = (fit.rank * (1 + correlation) + 2 * correlation) / count
    correlation = min(correlation + bias, 1 - 1 / count)
    root = fit.covariance[0]
    influence = _backward_sums(fit.jacobian[order] @ root.T @ root, correlation, follows)
    scores = np.cumsum(influence * (residual - correlation * before)[:, None], axis=0)
    width = 1 + int(count ** (1 / 4))
    padded = np.vstack([0 * scores[:width], scores, np.tile(scores[-1], (width - 1, 1))])
    windows = (padded[width:] - padded[:-width]) * math.sqrt(count / (count - fit.rank) / width)
    prior_part = math.sqrt(fit.prior_weight * fit.variance) * root.T @ root
    return np.vstack([windows, prior_part])
