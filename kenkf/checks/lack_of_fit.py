"""A wrong curve through few rows, where a correlation of neighbours cannot be told from chance.

A fit leaves its residuals in the space that is orthogonal to its slopes. Take that space's axes in
the order of their roughness, Σ (r_i − r_(i−1))², the numerator of the Durbin–Watson statistic. If
the model is right, the residuals' coordinates c on them are independent and alike, so

    mean(c₁², …, c_m²) / mean(the other c²)

has exactly the F distribution, for a model that is linear near the fit. A wrong curve puts most of
its misfit on the first few axes. Differences between replicates count as the roughest. With only
them in the denominator, this is the standard test against pure error. The choice of axes is ours.
"""

import math

import numpy as np

from kenkf.checks.chance import CHANCE, ratio_limit, square_limit
from kenkf.checks.patterns import LEAST_INFLATION, Correlation
from kenkf.checks.residuals import Residuals
from kenkf.support.arrays import Array, Mask
from kenkf.support.text import number

# All are our choices. With more rows, the tests of `patterns` see what is large enough to matter.
MOST_ROWS = 100
# The values of m, and the fewest coordinates that measure the noise.
SMOOTH_AXES, FEWEST_OTHERS = (1, 2, 4), 3
# The share of the sum of squares that the pattern must hold.
LEAST_SHARE = 1 / 3
# Of a false alarm. It is more than other checks have, since so few rows leave those little to find.
OWN_CHANCE = 5 * CHANCE
# The weight in the roughness of a difference between replicates.
TIED = 1e6


def _coordinates(white: Array, slopes: Array, links: Array) -> Array:
    """The smoothest first. `links` has the weight of each row's difference from the next."""
    lengths = np.linalg.norm(slopes, axis=1)
    _, values, right = np.linalg.svd(slopes[lengths > 0] / lengths[lengths > 0, None])
    free = right[np.count_nonzero(values > 1e-8) :]
    differences = np.diff(free, axis=1) * np.sqrt(links)
    return np.asarray((free @ white) @ np.linalg.eigh(differences @ differences.T)[1])


def _pattern(
    white: Array, squares: Array, between: int, noise_is_known: bool
) -> Correlation | None:
    """The first `between` of the squared coordinates are not differences of replicates."""
    tried = sorted({min(m, between) for m in (*SMOOTH_AXES, between)})
    tried = [m for m in tried if 0 < m <= len(squares) - FEWEST_OTHERS]
    for m in tried:
        smooth, rest, chance = squares[:m], squares[m:], OWN_CHANCE / len(tried)
        share = float(smooth.sum() / (white @ white))
        ratio = float(smooth.mean() / rest.mean()) if rest.any() else math.inf
        if not (share > LEAST_SHARE and ratio > LEAST_INFLATION):
            continue
        # Computed data have no noise, and leave a pattern that is far below the stated one.
        if noise_is_known and smooth.sum() < square_limit(m, OWN_CHANCE):
            continue
        # Rows that were merely copied do not measure the noise.
        if m == between and np.count_nonzero(rest > 1e-9 * smooth.mean()) < FEWEST_OTHERS:
            continue
        if ratio > ratio_limit(m, len(rest), chance):
            words = f"a smooth pattern makes up {share:.0%} of their sum of squares"
            if m == between:
                words = f"the fit misses by {number(ratio**0.5, 2)} times what replicates allow"
            return Correlation(words, float(smooth.mean() / squares.mean()))
    return None


def lack_of_fit(residuals: Residuals, kept: Mask) -> Correlation | None:
    """Along x, or without one in the order of the predictions."""
    slopes, x = residuals.slopes, residuals.rows.x
    if slopes is None or residuals.allows_correlation or not np.isfinite(slopes).all():
        return None
    levels, series = residuals.levels, residuals.series
    places = levels if x is None else x[residuals.index]
    order = np.lexsort((levels, places, series))
    order = order[kept[order]]
    if not slopes[:, order].any():
        return None
    follows = np.diff(series[order]) == 0
    repeats = follows & (np.diff(places[order]) == 0) & (np.diff(levels[order]) == 0)
    white = residuals.white[order]
    squares = _coordinates(white, slopes[:, order], np.where(repeats, TIED, follows)) ** 2
    between = len(squares) - int(np.count_nonzero(repeats))
    return _pattern(white, squares, between, residuals.noise_is_known)
