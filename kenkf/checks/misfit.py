"""What the residuals say of the model and the noise, once the method's own faults are set aside."""

from kenkf.checks.diagnosis import Diagnosis
from kenkf.checks.evidence import Evidence
from kenkf.checks.fit import against_chi_square, against_noise, excess
from kenkf.checks.forecasts import held_back
from kenkf.checks.lack_of_fit import MOST_ROWS
from kenkf.checks.residuals import Residuals
from kenkf.solver.protocol import Spread
from kenkf.support.concern import Concern

# Where a linear fit leaves this share of the misfit unexplained, the members may straddle a ridge,
# and their mean prediction says little of the model or the noise.
STRADDLING = 0.1
_OF_A_PATTERN = ("not_converged", "at_bound", "more_starts", "rough_model", "narrow_field")
_OF_THE_METHOD = ("too_few_members", "nonlinear", "not_arrived", "rough_estimate", "lost_mode")


def while_under_way(run: Evidence) -> list[Concern]:
    return against_noise(run.record) if run.is_under_way else []


def of_the_residuals(run: Evidence) -> list[Concern]:
    record, fit = run.record, run.regression
    residual, judge_pattern = record.state.living.mean_residual, True
    is_at_fault = run.traits.is_kalman and run.has(*_OF_THE_METHOD)
    if run.traits.is_kalman and fit is None:
        judge_pattern = not is_at_fault and record.method.spread(record.state) is not Spread.NONE
    elif run.traits.is_kalman and fit is not None:
        # What one more step would remove is the method's fault, not the model's or the data's.
        residual = fit.residual_at(fit.posterior()[0])
    local = run.local_model if len(residual) <= MOST_ROWS else None
    residuals = Residuals.of(run.problem, residual, None if local is None else local.slopes)
    found = _diagnosed(run, residuals, judge_pattern, is_at_fault)
    if is_at_fault and fit is not None and fit.unexplained > STRADDLING * (residual @ residual):
        return [concern for concern in found if concern.code == "outliers"]
    return found


def _diagnosed(
    run: Evidence, residuals: Residuals, judge_pattern: bool, method_is_at_fault: bool
) -> list[Concern]:
    record, too_high = run.record, excess(residuals)
    found = []
    if not residuals.is_exact:
        advice = search_advice(run.traits.starts)
        found = Diagnosis(residuals, advice, too_high, run.has(*_OF_A_PATTERN)).concerns(
            judge_pattern
        )
    found += held_back(record, residuals)
    if any(concern.code == "poor_fit" for concern in found):
        return found
    level = against_noise(record)
    if method_is_at_fault and not too_high:
        level = [concern for concern in level if concern.code != "poor_fit"]
    return found + (level or against_chi_square(record, residuals))


def search_advice(starts: int | None) -> str:
    """A few more starts often end where the first did, and so only seem to confirm it."""
    if starts is None:
        return "To search for a better optimum, narrow the prior."
    how = "set" if starts else "use method: least_squares with"
    return (
        f"To search for a better optimum, {how} solver.starts: global, which takes 10,000 runs or "
        "more; for a slow model, give a solver.start from which the outputs resemble the data."
    )
