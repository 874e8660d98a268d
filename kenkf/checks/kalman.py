"""What the Kalman methods assume: a nearly linear model, enough members, and enough steps."""

import math

import numpy as np

from kenkf.checks.chance import normal_limit
from kenkf.checks.evidence import Evidence
from kenkf.checks.linearising import Regression
from kenkf.checks.lines import where
from kenkf.checks.residuals import ROUNDING
from kenkf.solver.kalman.facts import LinearPrediction
from kenkf.solver.protocol import Spread
from kenkf.solver.record import Record
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern
from kenkf.support.text import number

# An answer is wrong with a mean one standard deviation off, or a spread off by a factor of two.
# The linear fit tells that exactly for a linear model; for a bent one it may understate it.
MOST_ERROR, MOST_ERROR_IF_BENT = 0.95, 0.7
# What the fit leaves unexplained, in units of the noise's variance, where a model counts as bent.
BENT = 0.05
# The chance of a wrong answer that too few members may run.
RISK = 0.1
# Localization leaves about this share of the informed directions to disturb an entry.
LOCALIZED = 1 / 3
# A point estimate this many times the error allowed is no estimate; and with more parameters than
# this, stopping early is the regularisation that its user has chosen.
FAR_OFF, FEW_PARAMETERS = 3.0, 30
# An error of length e in the whitened outputs moves no estimate or forecast by more than e of its
# standard deviations. With many parameters the members cannot measure how much it does move them.
MOST_UNEXPLAINED = 1.0
# A larger J is advised up to here. Beyond it, five ensembles cost more than emulator's posterior.
MOST_ADVISED = 200

SAMPLE_INSTEAD = (
    "Use method: emulator, with this run's directory in solver.reuse so that its evaluations "
    "count; or smc, if the model is quick."
)


def _worst_forecast(record: Record, fit: Regression) -> list[tuple[float, str]]:
    """Its offset and name. A forecast may be off where no single parameter is."""
    batch, observations = record.state.batch, record.context.problem.observations
    if batch.unfitted is None:
        return []
    outputs = batch.unfitted[np.flatnonzero(batch.alive)[: len(fit.x)]]
    varied = np.flatnonzero(np.ptp(outputs, axis=0) > ROUNDING * np.abs(outputs).max(axis=0))
    if not len(varied):
        return []
    deviations = outputs[:, varied] - outputs[:, varied].mean(axis=0)
    slopes, (x, root) = fit.x.T @ deviations / len(fit.x), fit.posterior()
    unexplained = np.maximum(deviations.var(axis=0) - np.square(slopes).sum(axis=0), 0)
    offsets = np.abs(x @ slopes) / np.sqrt(np.square(root @ slopes).sum(axis=0) + unexplained)
    row = observations.unfitted_index[varied[[np.argmax(offsets)]]]
    return [(float(offsets.max()), f"the forecast for {where(observations.rows, row)}")]


@bundle
class _Errors:
    """The members' against the linear posterior's, each for the entry in which it is worst."""

    offset: float
    offset_name: str
    ratio: float
    ratio_name: str

    @classmethod
    def of(cls, record: Record, fit: Regression) -> "_Errors":
        prior, living = record.context.problem.prior, record.state.living
        (mean, variance), count = living.member_statistics, len(living.members)
        right_mean, right_std = fit.latent_posterior()
        varied = np.flatnonzero(np.ptp(fit.members, axis=0))
        offsets = np.abs(mean - right_mean)[varied] / right_std[varied]
        ratios = np.sqrt(variance * count / (count - 1))[varied] / right_std[varied]
        names = np.array(prior.layout.entry_names(prior.free))[varied]
        far, wide = np.argmax(offsets), np.argmax(np.abs(np.log(ratios)))
        worst = [(float(offsets[far]), str(names[far]))]
        if record.method.spread(record.state) is not Spread.NONE:
            worst += _worst_forecast(record, fit)
        return cls(*max(worst), float(ratios[wide]), str(names[wide]))

    @property
    def worst(self) -> float:
        return max(self.offset, abs(math.log2(self.ratio)))

    def __str__(self) -> str:
        if self.offset == self.worst:
            offset = number(self.offset, 2)
            found = f"the estimate of {self.offset_name} is {offset} standard deviations off"
        else:
            factor, word = max((self.ratio, "wide"), (1 / self.ratio, "narrow"))
            found = f"the spread of {self.ratio_name} is {number(factor, 2)} times too {word}"
        return f"By the members' own evaluations, {found}"


def applies(run: Evidence) -> bool:
    """Whether this is a Kalman method's finished answer."""
    return run.traits.is_kalman and run.outcome.converged


def assumptions(run: Evidence) -> list[Concern]:
    if not applies(run) or run.has("too_few_members"):
        return []
    record, fit = run.record, run.regression
    if record.method.spread(record.state) is Spread.NONE:
        return [] if fit is None else _point_estimate(record, fit)
    if fit is None:
        return _too_few_members(record) or _without_regression(record)
    errors, is_bent = _Errors.of(record, fit), fit.unexplained > BENT
    is_off = errors.worst > (MOST_ERROR_IF_BENT if is_bent else MOST_ERROR)
    if is_off and run.traits.inflation != 1 and errors.ratio > 1:
        message = f"{errors}. Leave out solver.inflation, which widens the spread at every step."
        return [Concern("not_arrived", message)]
    if is_off and not fit.is_far_from_linear() and (found := _too_few_members(record, errors)):
        return found
    is_unsure = len(fit.centre) > FEW_PARAMETERS and fit.unexplained > MOST_UNEXPLAINED
    if fit.is_far_from_linear() or (is_off and is_bent) or is_unsure:
        message = (
            "The model is too far from linear for a Kalman method, or it is not repeatable: across "
            "the members, a linear fit misses its outputs by "
            f"{number(math.sqrt(fit.unexplained), 2)} times the noise in all. "
            f"{f'{errors}. ' if is_off else ''}{SAMPLE_INSTEAD}"
        )
        return [Concern("nonlinear", message)]
    if is_off:
        message = f"{errors}: the run has not reached the posterior. {SAMPLE_INSTEAD}"
        return [Concern("not_arrived", message)]
    return []


def _without_regression(record: Record) -> list[Concern]:
    """There are members enough for a linear model, so all depends on whether it is one."""
    prediction = record.findings.fact(LinearPrediction)
    if prediction is None:
        message = (
            "No check can vouch for this result: it is the posterior only if the model is nearly "
            f"linear, which these members cannot show. {SAMPLE_INSTEAD}"
        )
        return [Concern("not_verified", message)]
    if prediction.squared_error <= BENT:
        return []
    found = (
        "the last members' outputs differ from those of a linear model by "
        f"{number(math.sqrt(prediction.squared_error), 2)} times the noise in all"
    )
    if prediction.squared_error <= MOST_UNEXPLAINED:
        message = (
            f"No check can vouch for this result: {found}, and the members cannot show what that "
            f"does to the estimates. {SAMPLE_INSTEAD}"
        )
        return [Concern("not_verified", message)]
    message = (
        f"The model is too far from linear for a Kalman method, or it is not repeatable: {found}. "
        f"Estimates and forecasts may be a standard deviation off, whatever J is. {SAMPLE_INSTEAD}"
    )
    return [Concern("nonlinear", message)]


def _point_estimate(record: Record, fit: Regression) -> list[Concern]:
    if len(fit.centre) > FEW_PARAMETERS:
        return []
    errors = _Errors.of(record, fit)
    if errors.worst <= (MOST_ERROR_IF_BENT if fit.unexplained > BENT else MOST_ERROR):
        return []
    found = f"{errors} to be its uncertainty"
    if errors.offset > MOST_ERROR_IF_BENT:
        found = (
            f"By the members' own evaluations, the estimate of {errors.offset_name} is "
            f"{number(errors.offset, 2)} standard deviations from where the data and the prior put "
            "it"
        )
    message = (
        f"{found}. For the best fit with standard errors, use method: least_squares; for the "
        "posterior, method: emulator with this run's directory in solver.reuse."
    )
    is_far = errors.offset > FAR_OFF * max(1.0, errors.ratio)
    return [Concern("not_arrived" if is_far else "rough_estimate", message)]


def _too_few_members(record: Record, errors: _Errors | None = None) -> list[Concern]:
    """Whether chance alone may put the worst of the entries a standard deviation off.

    The update regresses each entry on the n directions that the data inform, which errs by
    √((n + 1)/(J − n − 1)) of its standard deviation. n is the outputs' variance in the posterior.
    """
    living, traits = record.state.living, record.method.traits
    J, size, K = living.shape
    informed = min(float(living.residual_statistics[1].sum()), size, K)
    # The members cannot show more informed directions than they span.
    at_most = informed if informed < J / 2 else min(size, K, 10 * J)
    share = LOCALIZED if traits.is_localized else 1.0
    each = 1 + (normal_limit(RISK / 2 / size) / MOST_ERROR) ** 2
    # A spread alone takes about twice as many members as a mean does.
    is_enough = max(share * informed + 1, 2) * each <= J
    if is_enough and (errors is None or size <= FEW_PARAMETERS):
        return []
    enough = max(2 * (share * at_most + 2) * each, 4 * J)
    enough = round(enough, 1 - int(math.log10(enough)))
    found = f"{errors}." if errors else "Chance decides much of the estimates and their spread."
    advice = SAMPLE_INSTEAD
    if enough <= MOST_ADVISED:
        advice += f" Or raise solver.J to about {enough:,.0f}."
    elif traits.can_localize and not traits.is_localized and size > J:
        advice += " For a field, solver.localization lessens the harm."
    message = (
        f"{J:,} members are too few to describe {size:,} parameter{'s' * (size > 1)}. {found} "
        f"{advice}"
    )
    return [Concern("too_few_members", message)]
