"""A run's summary: what `--json` prints and summary.json holds."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from kenkf.building.plan import Plan
from kenkf.checks.assessment import judge
from kenkf.config.defaults import stop_settings
from kenkf.driving.derived import derived
from kenkf.driving.estimates import parameters
from kenkf.errors import InputError, RunError
from kenkf.models.base import Model
from kenkf.problem.rows import Role
from kenkf.solver.protocol import Outcome, Spread
from kenkf.solver.record import Record, Tally
from kenkf.solver.setup import Setup
from kenkf.store.summary import Summary, as_entries, completed, concerns_in
from kenkf.support.threads import single_threaded_blas

_SPREAD_NOTES = {
    Spread.NONE: "This is a point estimate, and its spread is not the uncertainty. A converged "
    "run of emulator or smc gives that, and one of least_squares gives standard errors.",
    Spread.APPROXIMATE: "The spread approximates the posterior uncertainty. It is right for a "
    "linear model, a Gaussian prior and a large J, and can be far off otherwise; emulator "
    "and smc give the posterior.",
    Spread.POSTERIOR: "The members sample the posterior, so their spread is the uncertainty, "
    "given this model, prior and noise.",
    Spread.STANDARD_ERROR: "The spread is the standard error of a linear fit at the optimum. It "
    "is the uncertainty if the model is right and nearly linear over that range.",
}
_NOT_YET_POSTERIOR = (
    "The members are samples, but the run has not shown them to be the posterior's, so their "
    "spread may be far from the uncertainty."
)


class Ending(NamedTuple):
    """The summary's entries for a run that did not finish."""

    status: str
    stop_reason: str
    message: str


def ending_of(error: BaseException) -> Ending:
    if isinstance(error, KeyboardInterrupt):
        return Ending("interrupted", "interrupted", "The run was interrupted; resume it to go on.")
    if isinstance(error, MemoryError):
        return Ending("failed", "out_of_memory", f"The memory ran out ({error}). Lower solver.J.")
    if isinstance(error, RunError):
        return Ending("failed", error.reason, str(error))
    if isinstance(error, InputError):
        return Ending("failed", "bad_input", str(error))
    return Ending("failed", "error", f"{type(error).__name__}: {error}")


def blank_summary(name: str | None, method: str | None) -> Summary:
    """Of a run that has done nothing yet."""
    begun = {"name": name, "method": method, "status": "running", "iterations": 0, "seconds": 0.0}
    return completed(begun | asdict(Tally()) | {"reused_evaluations": 0})


def opening_summary(plan: Plan) -> Summary:
    config = plan.config
    return blank_summary(config.name, config.solver.method) | {
        "config_file": str(plan.source.folder / path.name) if (path := plan.source.path) else None,
        **as_entries(plan.concerns),
        "J": plan.method.J,
        "d": plan.prior.size,
        "seed": config.seed,
        "stop": stop_settings(config),
        "overrides": dict(plan.source.overrides),
    }


@single_threaded_blas()
def _of_the_mean_outputs(record: Record) -> float:
    """The log-likelihood, for a method that makes no run at its estimate."""
    observations = record.context.problem.observations
    with np.errstate(all="ignore"):
        return observations.log_likelihood(observations.residuals(record.predictions[0]))


def summarize(
    opening: Mapping[str, Any],
    setup: Setup,
    record: Record,
    diagnostics: Mapping[str, Sequence[float]],
    outcome: Outcome | None,
    model: Model | None = None,
) -> Summary:
    """As of this record; `outcome` is None while the run goes on."""
    row = {name: column[record.iteration] for name, column in diagnostics.items()}
    problem, spread = setup.problem, setup.method.spread(record.state)
    is_unfinished = spread is Spread.NONE and setup.method.traits.is_sampler
    scatter = problem.observations.scatter
    estimates_std = scatter.unknowns == ("std",) and scatter.formula is None
    summary = {
        **opening,
        "iterations": record.iteration,
        "time": row["time"],
        **asdict(record.tally),
        "misfit": row["misfit"],
        "threshold": setup.stopping.threshold,
        "noise_level": problem.noise_level if problem.likelihood.is_fixed_gaussian else None,
        "noise_std": record.findings.noise_scale if estimates_std else None,
        "relative_error": row.get("relative_error"),
        "parameters": parameters(record, is_final=outcome is not None),
        "derived": derived(record, is_final=outcome is not None),
        "spread": spread.value,
        "spread_note": _NOT_YET_POSTERIOR if is_unfinished else _SPREAD_NOTES[spread],
        "K": problem.observations.size,
        **record.findings.details,
    }
    if outcome is not None:
        summary |= {"stop_reason": outcome.reason, "converged": outcome.converged}
        summary |= {"message": outcome.message}
        if summary.get("log_likelihood") is None:
            summary["log_likelihood"] = _of_the_mean_outputs(record)
        summary["fit"] = record.prediction.agreement(Role.FITTED)
        summary["validation"] = record.prediction.agreement(Role.HELD_BACK)
        summary |= judge(record, diagnostics, outcome, concerns_in(opening), model)
    return summary
