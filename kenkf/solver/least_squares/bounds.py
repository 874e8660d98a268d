"""Steps that stay effective near a bound, where the user's parameter u(z) flattens out.

With κ = −u″/u′, a step v leads to z − log(1 − κv)/κ. That moves u by u′v wherever u approaches its
bound exponentially, and the bound is at v = 1/κ. For a uniform prior the same is done exactly, with
the normal distribution function. The construction is ours.
"""

import math
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from kenkf.problem.prior import Prior
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle

# A transform this much flatter than at the prior's centre is at its bound. For a uniform prior that
# is at |z| = 3.03, or 0.12% of the range from the bound. Heuristic.
FLAT = 1e-2
# The steps in z for u′ and u″. The second is longer, since u″ loses more digits. Heuristic.
SLOPE_STEP, CURVATURE_STEP = 1e-4, 0.05
# How near to a bound one step may go, as in an interior-point method. Heuristic.
MOST_OF_THE_WAY = 0.99
# The normal tail is 5e-198 here, and underflows near 38.
DEEPEST = 30.0

_BASES: WeakKeyDictionary[Prior, Array] = WeakKeyDictionary()


def _basis(prior: Prior) -> Array:
    """d latent/dz, (r, latent size). Taken far out, so that the centre costs it no digits."""
    if prior not in _BASES:
        far = 2.0**40
        _BASES[prior] = (prior.colour(far * np.eye(prior.rank)) - prior.centre) / far
    return _BASES[prior]


def _transform_slopes(prior: Prior, z: Array, step: float, offsets: list[float]) -> Array:
    """du/d latent between neighbouring offsets, entry by entry; exactly 1 without a transform."""
    spread = np.linalg.norm(_basis(prior), axis=0)
    latent = prior.colour(z[None]) + step * np.outer(offsets, spread)
    rise, run = np.diff(prior.to_user(latent)[:, prior.free], axis=0), np.diff(latent, axis=0)
    return np.asarray(np.divide(rise, run, out=np.zeros_like(run), where=run > 0))


def user_jacobian(prior: Prior, z: Array) -> Array:
    """du/dz, (r, d)"""
    jacobian = np.zeros((len(z), prior.size))
    jacobian[:, prior.free] = _basis(prior) * _transform_slopes(prior, z, SLOPE_STEP, [-1, 1])
    return jacobian


@bundle
class Chart:
    """Steps from z that are even in the user's units near a bound, as without a transform.

    To first order they are steps in z. For a loguniform prior they are even in the logarithm.
    """

    prior: Prior
    z: Array
    is_plain: bool = False
    """If true, they are simply steps in z, and know no bound."""

    def _of_blocks(self, flags: list[bool]) -> Mask:
        return np.repeat(flags, [block.rank for block in self.prior.blocks.values()])

    @cached_property
    def uniform(self) -> Mask:
        return self._of_blocks([block.is_uniform for block in self.prior.blocks.values()])

    @cached_property
    def at_bound(self) -> Mask:
        flat = self.uniform & (np.exp(-self.z * self.z / 2) < FLAT)
        if all(block.is_identity or block.is_uniform for block in self.prior.blocks.values()):
            return flat
        here, centre = (
            np.abs(user_jacobian(self.prior, at)).max(axis=1) for at in (self.z, 0 * self.z)
        )
        return np.where(self.uniform, flat, here < FLAT * centre)

    @cached_property
    def flattening(self) -> Array:
        """κ = −u″/u′ for the coordinates that have a bound or have run into one; 0 elsewhere."""
        prior, z = self.prior, self.z
        if self.is_plain:
            return np.zeros_like(z)
        bounded = self._of_blocks([block.bounds is not None for block in prior.blocks.values()])
        if not (chosen := (bounded | self.at_bound) & ~self.uniform).any():
            return np.where(self.uniform, z, 0)
        below, above = _transform_slopes(prior, z, CURVATURE_STEP, [-1, 0, 1])
        basis = _basis(prior)
        rates = np.log(below / above)[np.abs(basis).argmax(axis=1)] / CURVATURE_STEP
        # Where rounding hides the slopes, the normal tail behind the bound gives κ = z.
        flat = np.abs(user_jacobian(prior, z)).max(axis=1) == 0
        rates = np.where(np.isfinite(rates) & ~flat & ~self.uniform, rates, z)
        return np.where(self.uniform | chosen & (np.count_nonzero(basis, axis=1) == 1), rates, 0)

    @cached_property
    def _tail(self) -> tuple[Array, Array, Array] | None:
        """For uniform priors: the side of the nearer bound, the mass beyond z, and the density."""
        if self.is_plain or not self.uniform.any():
            return None
        from scipy.special import ndtr

        depth = np.minimum(np.abs(self.z), DEEPEST)
        density = np.exp(-depth * depth / 2) / math.sqrt(2 * math.pi)
        return np.where(self.z > 0, 1.0, -1.0), ndtr(-depth), density

    @cached_property
    def room(self) -> Array:
        """The steps that would reach a bound, (2, r): up, then down. Both are positive."""
        signs = np.array([[1.0], [-1.0]])
        room = 1 / np.maximum(signs * self.flattening, 0.0).clip(1e-300)
        if self._tail is None:
            return np.asarray(room)
        side, mass, density = self._tail
        return np.where(self.uniform, np.where(signs == side, mass, 1 - mass) / density, room)

    def moved(self, steps: Array) -> Array:
        """Where steps (…, r) lead, in z; short of any bound."""
        steps = np.clip(steps, -MOST_OF_THE_WAY * self.room[1], MOST_OF_THE_WAY * self.room[0])
        kappa = self.flattening
        z = self.z + np.where(kappa * steps == 0, steps, -np.log1p(-kappa * steps) / kappa)
        if self._tail is None:
            return np.asarray(z)
        from scipy.special import ndtri

        side, mass, density = self._tail
        return np.where(
            self.uniform & (steps != 0), -side * ndtri(mass - side * density * steps), z
        )

    def steps_to(self, z: Array) -> Array:
        """The inverse of `moved`."""
        kappa, moves = self.flattening, z - self.z
        steps = np.where(kappa == 0, moves, -np.expm1((-kappa * moves).clip(None, 50)) / kappa)
        if self._tail is None:
            return steps
        from scipy.special import ndtr

        side, mass, density = self._tail
        return np.where(self.uniform, side * (mass - ndtr(-side * z)) / density, steps)
