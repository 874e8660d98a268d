"""The Kalman step: U + D (YcᵀYc + κI)⁻¹ YcᵀUc, with D = R + σζ and ζ standard normal.

For covariances normalised by N and a step Δt, κ = N/Δt and σ = 1/√Δt.
"""

import numpy as np

from kenkf.problem.randomness import Randomness
from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.kalman.moves import Moved, follow_outputs, product, recombine
from kenkf.solver.svd import thin_svd
from kenkf.support.arrays import EPS, Array
from kenkf.support.memory import release
from kenkf.support.tiles import side_by_side

# The Gram matrix squares the condition number. Past this stiffness fewer than seven digits of
# the step would be left, and the slower SVD of Yc takes over.
STIFFNESS = 1e9


def is_stiff(ensemble: Ensemble, kappa: float) -> bool:
    return ensemble.spectral_radius * len(ensemble.members) > STIFFNESS * kappa


def output_svd(ensemble: Ensemble) -> tuple[Array, Array, Array]:
    """The thin SVD Yc = P diag(s) Qᵀ as P, s, Q, without the values that are only rounding."""
    release()
    P, s, Qt = thin_svd(ensemble.output_deviations()(ALL, ALL))
    kept = s > 16 * EPS * s[0]
    return P[:, kept], s[kept], Qt[kept].T


def perturbed_residuals(
    ensemble: Ensemble, rows: slice, sigma: float, randomness: Randomness
) -> Array:
    """Rows of D."""
    residuals = ensemble.residuals[rows]
    if sigma == 0:
        return residuals
    perturbed = randomness.generator("perturbations", rows.start).standard_normal(residuals.shape)
    perturbed *= sigma
    perturbed += residuals
    return perturbed


def kalman_step(ensemble: Ensemble, kappa: float, sigma: float, randomness: Randomness) -> Array:
    """The moved members alone, for an update that goes on to change them."""
    return kalman_move(ensemble, kappa, sigma, randomness).members


def kalman_move(ensemble: Ensemble, kappa: float, sigma: float, randomness: Randomness) -> Moved:
    if is_stiff(ensemble, kappa):
        return _by_svd(ensemble, kappa, sigma, randomness)
    if not ensemble.few_outputs:
        return _in_ensemble_space(ensemble, kappa, sigma, randomness)
    system = ensemble.gram + kappa * np.eye(len(ensemble.gram))
    return follow_outputs(
        ensemble,
        lambda rows: perturbed_residuals(ensemble, rows, sigma, randomness),
        # LAPACK wants both by columns, and NumPy would turn them a number at a time.
        lambda right: np.asarray(np.linalg.solve(system.T, np.asfortranarray(right))),
    )


def _noise_by_members(J: int, sigma: float, randomness: Randomness) -> Array:
    """Times the singular vectors P (J, r), it is all of σζ that reaches the update.

    It is drawn J by J, so that the vectors' signs do not matter.
    """
    draws = randomness.generator("perturbations").standard_normal((J, J))
    draws *= sigma
    return draws


def _in_ensemble_space(
    ensemble: Ensemble, kappa: float, sigma: float, randomness: Randomness
) -> Moved:
    gram, J = ensemble.gram, len(ensemble.members)

    def meanwhile() -> tuple[Array, Array | None]:
        noise = _noise_by_members(J, sigma, randomness) if sigma else None
        return ensemble.projected_mean_residual(), noise

    # With many outputs the second is the longer, and had better have every thread.
    effort = J**3 / 16 if 16 * ensemble.residuals.shape[1] < J * J else 0
    (values, P), (along_mean, noise) = side_by_side(lambda: np.linalg.eigh(gram), meanwhile, effort)
    # The root of a rounding error in the Gram matrix would be far from small.
    values[values < len(values) * EPS * values[-1]] = 0
    # R Ycᵀ P, where R Ycᵀ is Yc R̄ less the Gram matrix, whose eigenvectors P are.
    weights = along_mean @ P - P * values
    if noise is not None:
        weights += product(noise, P) * np.sqrt(values)
    weights /= values + kappa
    return recombine(ensemble, weights, P.T)


def _by_svd(ensemble: Ensemble, kappa: float, sigma: float, randomness: Randomness) -> Moved:
    P, s, Q = output_svd(ensemble)
    if ensemble.few_outputs:
        weights = product(perturbed_residuals(ensemble, slice(0, len(P)), sigma, randomness), Q)
    else:
        noise = _noise_by_members(len(P), sigma, randomness)
        weights = product(ensemble.residuals, Q) + product(noise, P)
    return recombine(ensemble, weights * (s / (s * s + kappa)), P.T)
