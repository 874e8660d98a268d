"""What the subspace regime has to show after each round, and what it says of that."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Annotated, Any

import numpy as np

from kenkf.problem.observations import Problem
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Findings, Outcome
from kenkf.solver.sampling.noise_findings import with_noise
from kenkf.solver.subspace.verdict import Verdict, widening
from kenkf.solver.surrogate.facts import RoughForecast
from kenkf.solver.surrogate.scatter import measured_scatter
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# The share of a forecast's sd beyond which it is mostly the surrogate's error that is shown.
ROUGH_FORECAST = 0.7
WIDENED_NOTE = (
    "The spread is the posterior's, widened by the surrogate's own error. More runs would narrow "
    "it, and may move the estimate."
)


class Status(IntEnum):
    """The numbers are stored."""

    LEARNING = 0
    POSTERIOR = 1
    TEST_FAILED = 2
    NOT_MIXED = 3
    HANDED_OVER = 4
    POOR_FIT = 5


@bundle
class Answer(Stored):
    z: Annotated[Array, Key("samples_z")]
    """(J, m). The ensemble has the members that were run in place of the first."""
    w: Annotated[Array, Key("samples_w")]
    outputs: Annotated[Array, Key("samples_outputs")]
    """(2, rows): the mean and the standard deviation."""
    log_evidence: Annotated[float, Key("samples_log_evidence")]
    log_evidence_error: Annotated[float, Key("samples_log_evidence_error")]
    status: Annotated[float, Key("samples_status")]
    ages: Annotated[Array, Key("samples_ages")]
    """For each member that was run: the runs that its surrogate had learnt from."""


@bundle
class Ledger(Stored):
    spent: Annotated[float, Key("ledger_spent")]
    reused: Annotated[float, Key("ledger_reused")]
    repeat: Annotated[Array, Key("ledger_repeat")]
    """The change in R between two runs of one member."""

    def after(self, runs: int) -> "Ledger":
        return Ledger(self.spent + runs, self.reused, self.repeat)


@bundle
class History(Stored):
    """A row for each iteration."""

    runs: Annotated[Array, Key("history_runs")]
    """With the reused ones."""
    spent: Annotated[Array, Key("history_spent")]
    probes: Annotated[Array, Key("history_probes")]
    forecasts: Annotated[Array, Key("history_forecasts")]
    parameters: Annotated[Array, Key("history_parameters")]
    """Each row of these three is a mean above an sd. The parameters are listed only if few."""
    shifts: Annotated[Array, Key("history_shifts")]
    """The verdict's, of the parameters and of the forecasts."""


@bundle
class Tests(Stored):
    """The misfits of the latest samples that did not fail."""

    iteration: Annotated[float, Key("tests_iteration")]
    predicted: Annotated[Array, Key("tests_predicted")]
    actual: Annotated[Array, Key("tests_actual")]


def _effects(verdict: Verdict, has_forecasts: bool) -> str:
    def effect(shift: float) -> str:
        return f"{max(shift, 0.01):.2f} sd and widen them by {max(widening(shift), 0.01):.0%}"

    words = f"its errors may move the parameters by about {effect(verdict.shift)}"
    if has_forecasts:
        words += f", and the forecasts by {effect(verdict.forecast_shift)}"
    return words


def outcome_of(answer: Answer, verdict: Verdict, has_forecasts: bool) -> Outcome | None:
    match Status(int(answer.status)):
        case Status.POSTERIOR:
            message = (
                f"The surrogate passed its test on {verdict.tests:.0f} runs that it had predicted: "
                f"{_effects(verdict, has_forecasts)}."
            )
            return Outcome("posterior", True, message)
        case Status.TEST_FAILED:
            message = (
                "The surrogate has no room for more runs, and has not passed its test. The model "
                "is too rough or too noisy for it, or the data inform too many directions: make "
                "the model more precise, or estimate fewer parameters."
            )
            return Outcome("test_failed", False, message)
        case Status.NOT_MIXED:
            message = (
                "The sampler's chains stay apart, so the posterior is too thin or too broken up to "
                "sample. Narrow the prior, or fix parameters that act alike."
            )
            return Outcome("not_mixed", False, message)
        case Status.POOR_FIT:
            message = (
                "The surrogate is accurate at its samples, but they fit the data worse than the "
                "noise allows, and among so many parameters a better fit may lie elsewhere. If the "
                "noise is set too small, use noise.std: estimate; else check the model and the "
                "prior. solver.reuse keeps these runs."
            )
            return Outcome("poor_fit", False, message)
    return None


def _described(verdict: Verdict, tests: Tests, history: History) -> dict[str, Any]:
    """For the summary and the report."""
    least = tests.actual.min() if len(tests.actual) else 0.0
    errors = (tests.actual - tests.predicted) / 2
    return {
        "regime": "subspace",
        "passed": verdict.passed,
        "shift": verdict.shift,
        "widening": widening(verdict.shift),
        "forecast_shift": verdict.forecast_shift,
        "forecast_widening": widening(verdict.forecast_shift),
        "hidden": verdict.hidden,
        "change": verdict.change,
        "forecast_change": verdict.forecast_change,
        "error": float(errors.std()) if len(errors) else math.nan,
        "counted": int(verdict.tests),
        "forecast_error": verdict.forecast_error,
        "unexplored": verdict.unexplored,
        "tests": {
            "iteration": [int(tests.iteration)] * len(errors),
            "predicted": ((least - tests.predicted) / 2).round(4).tolist(),
            "actual": ((least - tests.actual) / 2).round(4).tolist(),
        },
        "by_iteration": {
            "evaluations": history.spent.astype(int).tolist(),
            "mean": history.parameters[:, 0].tolist(),
            "std": history.parameters[:, 1].tolist(),
            "shift": history.shifts[:, 0].tolist(),
            "forecast_shift": history.shifts[:, 1].tolist(),
        },
    }


def scatter_variance(ledger: Ledger, w: Array, problem: Problem) -> float:
    """Summed over the rows, in units of the noise; NaN if the two runs agreed."""
    change = problem.likelihood.whiten(ledger.repeat, w)
    return float(change @ change) / 2 if change.any() else math.nan


def findings_of(carry: Mapping[str, Array], problem: Problem) -> Findings:
    answer, verdict, ledger = Answer.of(carry), Verdict.of(carry), Ledger.of(carry)
    is_posterior, noise = answer.status == Status.POSTERIOR, np.median(answer.w, axis=0)
    scatter = measured_scatter(
        scatter_variance(ledger, noise, problem), noise, problem.observations
    )
    evidence = answer.log_evidence - problem.observations.constant / 2
    details: dict[str, Any] = {
        "reused_evaluations": int(ledger.reused),
        "members_run": len(answer.ages),
        "log_evidence": evidence if math.isfinite(evidence) else None,
        "log_evidence_error": answer.log_evidence_error if math.isfinite(evidence) else None,
        "model_scatter": scatter and {"ratio": scatter.ratio, "std": scatter.std},
        "surrogate": _described(verdict, Tests.of(carry), History.of(carry)),
    }
    facts: list[object] = (
        [verdict] if answer.status in (Status.LEARNING, Status.HANDED_OVER) else []
    )
    if not is_posterior and verdict.tests:
        details["spread_note"] = WIDENED_NOTE
    if scatter:
        facts.append(scatter._replace(widens=True))
    if is_posterior and verdict.forecast_error > ROUGH_FORECAST:
        facts.append(RoughForecast(verdict.forecast_error))
    found = Findings(
        outputs=(answer.outputs[0], answer.outputs[1]), details=details, facts=(*facts,)
    )
    return with_noise(found, problem.likelihood, answer.w, is_posterior)
