"""From values that a user wants a search to start at, to the prior's standard coordinates."""

import numpy as np

from kenkf.errors import InputError, blaming
from kenkf.problem.input_numbers import require
from kenkf.problem.prior import Prior
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.samples import Samples
from kenkf.support.arrays import Array

# A start on a bound is put this many standard deviations of the prior out, where it has a slope.
ON_BOUND = 3.0
_POSITIVE = "must be above 0, as its prior is"


def starting_point(prior: Prior, values: Array) -> Array:
    """`values` is u, with NaN for an entry that starts at the prior's median."""
    parts = []
    for slot in prior.layout.slots:
        with blaming(slot.name):
            parts.append(_of_block(prior.blocks[slot.name], values[slot.columns]))
    z = np.concatenate(parts)
    if broken := prior.constraints.broken_by(prior.to_user(prior.colour(z[None]))[0]):
        raise InputError(f"it does not meet '{broken}' of `require`; give values that do")
    return z


def _of_block(block: Block, given: Array) -> Array:
    """The block's standard coordinates at these values, or as near as its prior can come."""
    median = block.to_user(block.centre)[0]
    values = np.where(np.isnan(given), median, given)
    elsewhere = block.to_user(block.colour(np.sin(1.0 + np.arange(block.rank))[None]))[0]
    is_possible = (elsewhere != median) | np.isclose(values, median, rtol=1e-9, atol=0)
    require(is_possible, values, "the prior holds this parameter at another value")
    if not block.rank or np.isnan(given).all():
        return np.zeros(block.rank)
    if block.bounds is not None:
        return _within_bounds(block, values, *block.bounds)
    if not block.is_identity and (block.cells is None or block.cells.is_logarithmic):
        require(values > 0, values, _POSITIVE)
        values = np.log(values)
    return np.asarray(block.whiten(values[None])[0])


def _within_bounds(block: Block, values: Array, low: Array, high: Array) -> Array:
    require((low <= values) & (values <= high), values, "must lie within the prior's bounds")
    side = np.where(values == low, -1, values == high)
    if isinstance(block, Samples):
        latent = block.to_latent(values[None])
        require(np.isfinite(latent[0]), values, _POSITIVE)
        z = np.asarray(block.whiten(latent)[0])
        return z.clip(-ON_BOUND, ON_BOUND) if side.any() else z
    # By bisection. Each value rises with its own latent entry, which is N(0, 1) in these blocks.
    latent = np.zeros((1, block.size))
    for halving in range(60):
        latent += np.sign(values - block.to_user(latent)) * 16 / 2**halving
    return np.asarray(block.whiten(np.where(side, side * ON_BOUND, latent))[0])
