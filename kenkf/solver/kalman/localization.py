"""The Kalman step, localized on decorrelated outputs. The scheme is ours.

    U + D Z (ρ ∘ (Yc Z)ᵀ Uc),    Z = (YcᵀYc + κI)^(−1/2)

With all weights ρ at 1 it is the step of `gain.py`. The gain's own entries cannot be tapered: for
precise, correlated outputs they are large and cancel, and the members would miss the data. The
columns of Yc Z are uncorrelated, so none relies on another; and of all such columns the symmetric
root gives those nearest to the outputs, so each keeps its output's place.

A taper still holds back part of each move. After a time t, the exact update leaves the outputs a
variance λ ≤ 1/t along any principal direction. One with more has fallen behind by t − 1/λ, which is
added to its step.
"""

import numpy as np

from kenkf.problem.randomness import Randomness
from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.kalman.gain import kalman_move, output_svd, perturbed_residuals
from kenkf.solver.kalman.moves import Moved, product
from kenkf.solver.kalman.tapers import Taper
from kenkf.solver.protocol import Context
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import EPS, Array
from kenkf.support.bundles import bundle
from kenkf.support.tiles import PRODUCT_PANEL, for_tiles, split, sum_tiles

# The t at which a correlation gets half its weight: where the outputs take up none of the
# ensemble's degrees of freedom, and where they take up all, so that chance does most harm. Chosen
# on the validation's aquifers (a sixth taken up) and its field seen at 200 cells (nearly all).
LENIENT, STRICT = 1.5, 3.0


@bundle
class _Decorrelated:
    outputs: Array
    """Yc Z, (J, K), with its columns scaled to length 1."""
    innovations: Array
    """D Z, (J, K), with those columns' lengths multiplied in."""
    threshold: float

    def move(self, Uc: Array, parameters: slice | None, taper: Taper) -> Array:
        """Of these columns of Uc."""
        J, K = self.outputs.shape
        weights, squares = taper(parameters, self.threshold), squared_norms(Uc.T)
        squares[squares == 0] = 1

        def part(outputs: slice) -> Array:
            covariances = self.outputs[:, outputs].T @ Uc
            explained = np.square(covariances) / squares
            t_squared = max(J - 2, 1) * explained / np.maximum(1 - explained, EPS)
            covariances *= weights(t_squared, outputs)
            return np.asarray(self.innovations[:, outputs] @ covariances)

        return sum_tiles(part, split(K, Uc.shape[1], PRODUCT_PANEL))


def _decorrelate(
    ensemble: Ensemble, kappa: float, sigma: float, lag: float, randomness: Randomness
) -> _Decorrelated:
    """`lag` is the time so far, in steps of this size."""
    J, (P, s, Q) = len(ensemble.members), output_svd(ensemble)
    taken_up = float(np.sum(s * s / (s * s + kappa))) / (J - 1)
    # Where the outputs take up the whole ensemble, a direction's variance is mostly chance.
    steps = 1 + (1 - taken_up) * np.maximum(lag - kappa / (s * s), 0)
    roots = 1 / np.sqrt(s * s + kappa / steps)
    D = perturbed_residuals(ensemble, slice(0, J), sigma, randomness)
    exact, perturbed = product(ensemble.residuals, Q), product(D, Q)
    # Directions that the members do not span are taken to vary as the weakest one that they do.
    beyond = 1 / np.sqrt(kappa + s[-1] ** 2)
    along_axes = (exact + (perturbed - exact) / np.sqrt(steps)) * roots
    innovations = product(along_axes - beyond * perturbed, Q.T)
    innovations += beyond * D
    del D
    outputs = product(P * (s * roots), Q.T)
    lengths = np.sqrt(np.einsum("jk,jk->k", outputs, outputs))
    innovations *= lengths
    outputs /= np.where(lengths > 0, lengths, 1)
    return _Decorrelated(outputs, innovations, LENIENT + (STRICT - LENIENT) * taken_up)


def localized_step(
    ensemble: Ensemble,
    kappa: float,
    sigma: float,
    step: float,
    context: Context,
    taper: Taper | None,
) -> Moved:
    """A tile at a time, so that no array is d by K."""
    if taper is None or not ensemble.squared_deviations.any():
        return kalman_move(ensemble, kappa, sigma, context.randomness)
    _, d, K = ensemble.shape
    parts = _decorrelate(ensemble, kappa, sigma, context.time / step, context.randomness)
    deviations, moved = ensemble.member_deviations(), ensemble.members.copy()

    def move(parameters: slice) -> None:
        moved[:, parameters] += parts.move(deviations(ALL, parameters), parameters, taper)

    for_tiles(move, split(d, min(K, PRODUCT_PANEL), PRODUCT_PANEL))
    controls = ensemble.controls
    return Moved(moved, shift=None if controls is None else parts.move(controls, None, taper))
