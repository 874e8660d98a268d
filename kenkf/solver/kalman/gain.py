"""The Kalman step: U + D (YcᵀYc + κI)⁻¹ YcᵀUc, with D = R + σζ and ζ standard normal.

For covariances normalised by N and a step Δt, κ = N/Δt and σ = 1/√Δt.
"""

import numpy as np

from kenkf.arrays import EPS, Array
from kenkf.memory import release
from kenkf.problem.randomness import Randomness
from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.kalman.moves import Moved, follow_outputs, product, recombine
from kenkf.solver.svd import thin_svd

# The Gram matrix squares the condition number. Past this stiffness fewer than seven digits of
# the step would be left, and the slower SVD of Yc takes over.
STIFFNESS = 1e9


def is_stiff(ensemble: Ensemble, kappa: float) -> bool:
    return ensemble.spectral_radius * len(ensemble.members) > STIFFNESS * kappa


def output_modes(ensemble: Ensemble) -> tuple[Array, Array, Array]:
    """The thin SVD Yc = P diag(s) Qᵀ as P, s, Q, without the modes that are only rounding."""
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
        lambda right: np.asarray(np.linalg.solve(system, right)),
    )


def _projected_noise(basis: Array, sigma: float, randomness: Randomness) -> Array:
    """σζ in orthonormal directions of the outputs; all of it that reaches the update.

    It is drawn J by J and turned by the modes' `basis` (J, r), so that their signs do not matter.
    """
    draws = randomness.generator("perturbations").standard_normal((len(basis), len(basis)))
    return sigma * product(draws, basis)


def _in_ensemble_space(
    ensemble: Ensemble, kappa: float, sigma: float, randomness: Randomness
) -> Moved:
    values, P = np.linalg.eigh(ensemble.gram)
    # The root of a rounding error in the Gram matrix would be far from small.
    values[values < len(values) * EPS * values[-1]] = 0
    # R Ycᵀ P, where R Ycᵀ is Yc R̄ less the Gram matrix, whose eigenvectors P are.
    weights = ensemble.projected_mean_residual() @ P - P * values
    if sigma:
        weights += _projected_noise(P, sigma, randomness) * np.sqrt(values)
    return recombine(ensemble, weights / (values + kappa), P.T)


def _by_svd(ensemble: Ensemble, kappa: float, sigma: float, randomness: Randomness) -> Moved:
    P, s, Q = output_modes(ensemble)
    if ensemble.few_outputs:
        weights = product(perturbed_residuals(ensemble, slice(0, len(P)), sigma, randomness), Q)
    else:
        weights = product(ensemble.residuals, Q) + _projected_noise(P, sigma, randomness)
    return recombine(ensemble, weights * (s / (s * s + kappa)), P.T)
