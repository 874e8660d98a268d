"""Whether chains have mixed, judged on columns of values that they had earlier and have now.

The tests are ours. They allow for chance: over n chains, the largest of m correlations that are
truly zero is about √(2 log m / n).
"""

import math

import numpy as np

from kenkf.support.arrays import Array

# A change in mean or spread below this many standard deviations is no reason to go on. Our choice.
HARMLESS_DRIFT = 0.2
# The share of the chains that make a tail. Our choice: 20 of the fewest that a surrogate gets.
TAIL = 0.05
# The same for an edge, and the fewest chains of one. Our choice.
EDGE, FEWEST_AT_EDGE = 0.02, 5


def _largest_by_chance(values: Array) -> float:
    count, columns = values.shape
    return math.sqrt(2 * math.log(columns) / count)


def slowest_correlation(earlier: Array, now: Array) -> float:
    """The correlation with the earlier values in the slowest column, less what chance adds."""
    # From the first row, so that a constant column gives exact zeros.
    one, other = earlier - earlier[0], now - now[0]
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    scale = np.linalg.norm(one, axis=0) * np.linalg.norm(other, axis=0)
    products = np.einsum("ji,ji->i", one, other)
    largest = float(np.divide(products, scale, out=np.zeros_like(scale), where=scale > 0).max())
    if not other.any():
        return 1.0
    return min(1.0, max(0.0, largest - (1 - largest**2) * _largest_by_chance(now)))


def has_drifted(earlier: Array, now: Array) -> bool:
    """Whether a mean or a spread has changed by more than chance: then there is no equilibrium.

    Chains that spread out from a collapsed ensemble forget their start long before they mix.
    """
    before, after = earlier.std(axis=0), now.std(axis=0)
    shift = np.abs(now.mean(axis=0) - earlier.mean(axis=0))
    # Resampled members count for half, so a difference of means has the variance 3/J.
    limit = max(HARMLESS_DRIFT, math.sqrt(3) * (_largest_by_chance(now) + 2 / math.sqrt(len(now))))
    grown = np.maximum(before, after) > np.minimum(before, after) * math.exp(limit / math.sqrt(2))
    return bool((grown | (shift > limit * after)).any())


def has_edge_advanced(earlier: Array, now: Array) -> bool:
    """Whether more chains than chance allows lie beyond the outermost of the earlier ones.

    Chains creep into a narrow neck, where no proposal was fitted, long after the rest have mixed.
    In equilibrium the two counts beyond an edge differ by about the root of their sum.
    """
    share = min(max(EDGE, FEWEST_AT_EDGE / len(now)), 0.5)
    low, high = np.quantile(earlier, (share, 1 - share), axis=0)
    before, after = (np.hstack([v <= low, v >= high]).sum(axis=0) for v in (earlier, now))
    by_chance = math.sqrt(2 * math.log(len(after))) + 0.7
    return bool((after - before > by_chance * np.sqrt(after + before)).any())


def tail_correlation(earlier: Array, now: Array) -> float:
    """The same as `slowest_correlation`, for being in a column's lower or upper tail.

    It is about the share of a tail's chains that have stayed there, or have never moved.
    """
    return slowest_correlation(_in_tails(earlier), _in_tails(now))


def _in_tails(values: Array) -> Array:
    low, high = np.quantile(values, (TAIL, 1 - TAIL), axis=0)
    return np.hstack([values <= low, values >= high]).astype(float)
