"""Whether the fit is as close as the noise allows, and no closer."""

import numpy as np

from kenkf.concern import Concern
from kenkf.problem.observations import plausible_misfit
from kenkf.solver.record import Record

# The fit is called poor at this multiple of the noise level, and too good at this fraction of the
# degrees of freedom; with fewer than ten of those, chance alone gets there too often.
POOR_FIT, OVERFIT, FEWEST_FREEDOMS = 1.5, 0.15, 10
# Posterior samples have a misfit of up to twice the noise level.
TOO_WIDE = 2.0


def misfit_of_mean(record: Record) -> float:
    residual = record.state.living.mean_residual
    return float(residual @ residual)


def fits_poorly(record: Record) -> bool:
    observations = record.context.problem.observations
    limit = POOR_FIT * plausible_misfit(observations.size)
    return not observations.noise.estimated and misfit_of_mean(record) > limit


def against_noise(record: Record) -> list[Concern]:
    problem = record.context.problem
    if problem.observations.noise.estimated:
        return []
    misfit, K = misfit_of_mean(record), problem.observations.size
    ratio = f"The residuals of the mean prediction are {np.sqrt(misfit / K):.3g} times the noise"
    if fits_poorly(record):
        return [
            Concern(
                "poor_fit",
                f"{ratio}: the misfit is far above the noise level. The noise may be set too "
                "small, the model or prior may not suit the data, or the run may need more "
                "iterations.",
            )
        ]
    if (members := float(record.state.living.misfits.mean())) > TOO_WIDE * plausible_misfit(K):
        return [
            Concern(
                "ensemble_too_wide",
                f"The members' misfit is {members:.4g}, far above the noise level. Their mean "
                "prediction fits, so the ensemble is wider than the data allow.",
            )
        ]
    # Each parameter may take up one observation; but members of a posterior still scatter.
    freedoms = K - min(problem.prior.latent_size, K / 2)
    if freedoms >= FEWEST_FREEDOMS and members < OVERFIT * freedoms:
        return [
            Concern(
                "overfit",
                f"{ratio}: the misfit is far below the noise level. The noise may be set too "
                "large, or the run has fitted it.",
            )
        ]
    return []
