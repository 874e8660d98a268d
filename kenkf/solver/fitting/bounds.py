"""How the user's parameters follow the standard coordinates: ever less, towards a bound."""

import numpy as np

from kenkf.arrays import Array, Mask
from kenkf.problem.prior import Prior

# A transform this much flatter than at the prior's centre is at its bound.
FLAT = 1e-2
# In the prior's standard deviations.
SLOPE_STEP, CURVATURE_STEP = 1e-4, 0.05
# How near to a bound one step may go.
MOST_OF_THE_WAY = 0.99


def _basis(prior: Prior) -> Array:
    """d latent/dz, (r, latent size). Taken far out, so that the centre costs it no digits."""
    far = 2.0**40
    return (prior.colour(far * np.eye(prior.rank)) - prior.centre) / far


def _transform_slopes(prior: Prior, z: Array, step: float, offsets: list[float]) -> Array:
    """du/d latent between neighbouring offsets, entry by entry; exactly 1 without a transform."""
    spread = np.linalg.norm(_basis(prior), axis=0)
    latent = prior.colour(z[None]) + step * np.outer(offsets, spread)
    rise, run = np.diff(prior.to_user(latent)[:, prior.free], axis=0), np.diff(latent, axis=0)
    return np.asarray(np.divide(rise, run, out=np.zeros_like(run), where=run > 0))


def user_slopes(prior: Prior, z: Array) -> Array:
    """du/dz, (r, d)"""
    slopes = np.zeros((len(z), prior.size))
    slopes[:, prior.free] = _basis(prior) * _transform_slopes(prior, z, SLOPE_STEP, [-1, 1])
    return slopes


def at_bound(prior: Prior, z: Array) -> Mask:
    if prior.is_identity:
        return np.zeros(len(z), dtype=bool)
    here, centre = (np.abs(user_slopes(prior, at)).max(axis=1) for at in (z, 0 * z))
    return np.asarray(here < FLAT * centre)


def flattening(prior: Prior, z: Array) -> Array:
    """κ = −u″/u′ for the coordinates that have a bound or have run into one, and 0 elsewhere."""
    blocks = prior.blocks.values()
    bounded = np.repeat([b.bounds is not None for b in blocks], [b.rank for b in blocks])
    if not (chosen := bounded | at_bound(prior, z)).any():
        return np.zeros_like(z)
    below, above = _transform_slopes(prior, z, CURVATURE_STEP, [-1, 0, 1])
    basis = _basis(prior)
    entry = np.abs(basis).argmax(axis=1)
    rates = np.log(below / above)[entry] / CURVATURE_STEP
    # Where rounding hides the slopes, the normal tail behind the bound gives κ = z.
    flat = np.abs(user_slopes(prior, z)).max(axis=1) == 0
    rates = np.where(np.isfinite(rates) & ~flat, rates, z)
    return np.where(chosen & (np.count_nonzero(basis, axis=1) == 1), rates, 0)


def straightened(step: Array, flattening: Array) -> Array:
    """The move in z that changes u by u′ · step, as it would without a transform."""
    share = np.minimum(flattening * step, MOST_OF_THE_WAY)
    return np.where(share == 0, step, -np.log1p(-share) / flattening)
