"""What a user should worry about in a result."""

import numpy as np

from kenkf.problem.layout import Slot
from kenkf.problem.observations import plausible_misfit
from kenkf.solver.diagnostics import has_collapsed
from kenkf.solver.record import Record

# The fit is called poor at this multiple of the noise level, and too good at this fraction of the
# degrees of freedom; with fewer than ten of those, chance alone gets there too often.
POOR_FIT, OVERFIT, FEWEST_FREEDOMS = 1.5, 0.15, 10
# Posterior samples have a misfit of up to twice the noise level.
TOO_WIDE = 2.0
# An ensemble has collapsed at this share of both its first variance and the noise's.
SHRUNK = 1e-6
# An estimate is against a bound if it has gone this share of the way there from the prior's
# median, and is in the prior's last few per cent, unless it fits the data and stands clear of the
# bound by this many standard deviations.
BOUND_SHARE, BOUND_SCORE, BOUND_CLEARANCE = 0.96, 2.0, 4.0


def concerns(record: Record, first_spread: float) -> list[str]:
    """`first_spread` is the diagnostic v at iteration 0."""
    found = [*_failures(record), *_fit(record), *_collapse(record, first_spread)]
    for slot in record.context.problem.prior.layout.slots:
        found += _bounds(record, slot)
    return [*found, *record.findings.warnings]


def _failures(record: Record) -> list[str]:
    tally = record.tally
    if not tally.failed_evaluations:
        return []
    return [
        f"{tally.failed_evaluations} of {tally.evaluations} evaluations failed, and the result "
        f"rests on the others. The first error: {tally.first_error}"
    ]


def _misfit_of_mean(record: Record) -> float:
    residual = record.state.living.mean_residual
    return float(residual @ residual)


def fits_poorly(record: Record) -> bool:
    observations = record.context.problem.observations
    limit = POOR_FIT * plausible_misfit(observations.size)
    return not observations.noise.estimated and _misfit_of_mean(record) > limit


def _fit(record: Record) -> list[str]:
    problem = record.context.problem
    if problem.observations.noise.estimated:
        return []
    misfit, K = _misfit_of_mean(record), problem.observations.size
    ratio = f"The residuals of the mean prediction are {np.sqrt(misfit / K):.3g} times the noise"
    if fits_poorly(record):
        return [
            f"{ratio}: the misfit is far above the noise level. The noise may be set too small, "
            "the model or prior may not suit the data, or the run may need more iterations."
        ]
    if (members := float(record.state.living.misfits.mean())) > TOO_WIDE * plausible_misfit(K):
        return [
            f"The members' misfit is {members:.4g}, far above the noise level. Their mean "
            "prediction fits, so the ensemble is wider than the data allow."
        ]
    # Each parameter may take up one observation; but members of a posterior still scatter.
    freedoms = K - min(problem.prior.latent_size, K / 2)
    if freedoms >= FEWEST_FREEDOMS and members < OVERFIT * freedoms:
        return [
            f"{ratio}: the misfit is far below the noise level. The noise may be set too large, "
            "or the run has fitted it."
        ]
    return []


def _collapse(record: Record, first_spread: float) -> list[str]:
    state, observations = record.state, record.context.problem.observations
    shrunk = record.moments[1].sum() < SHRUNK * first_spread
    shrunk &= state.living.residual_moments[1].sum() < SHRUNK
    if len(state.members) > 1 and (shrunk or has_collapsed(state.living, observations)):
        return [
            "The ensemble has collapsed: it can explore no further, and its spread means nothing. "
            "Smaller steps (solver.step), a larger J, or Lambda or inflation keep it alive."
        ]
    return []


def _bounds(record: Record, slot: Slot) -> list[str]:
    block = record.context.problem.prior.blocks[slot.name]
    if block.bounds is None:
        return []
    mean, found = record.moments[0][slot.columns], []
    median, observations = block.to_user(block.centre)[0], record.context.problem.observations
    fits = observations.noise.estimated or _misfit_of_mean(record) <= plausible_misfit(
        observations.size
    )
    for side, bound, sign in zip(("lower", "upper"), block.bounds, (-1, 1), strict=True):
        tail = block.to_user(block.colour(np.full((1, block.rank), sign * BOUND_SCORE)))[0]
        close = np.abs(mean - median) >= BOUND_SHARE * np.abs(bound - median)
        clear = fits & (np.abs(mean - bound) > BOUND_CLEARANCE * record.std[slot.columns])
        against = np.flatnonzero(close & (sign * (mean - tail) > 0) & ~clear)
        if len(against):
            name = slot.entry_name(against[0])
            others = f" (as are {len(against) - 1} more of its entries)" if len(against) > 1 else ""
            found.append(
                f"The estimate of {name} is against its {side} bound, {bound[against[0]]:g}"
                f"{others}. The best fit may lie beyond it; widen the prior if that is possible."
            )
    return found
