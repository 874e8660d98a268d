"""What the emulator has to show after each round: its answer, its outcome and its findings."""

import math
from collections.abc import Iterator, Mapping
from enum import IntEnum
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from kenkf.problem.observations import Problem
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Findings, Outcome
from kenkf.solver.regression.validation import TOLERANCE, ValidationScore, ValidationSet
from kenkf.solver.sampling.noise_findings import with_noise
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.facts import ModelScatter, RoughForecast, SearchEnded, StillLearning
from kenkf.solver.surrogate.fit import WarmStart
from kenkf.solver.surrogate.scatter import VISIBLE_SCATTER, model_scatter
from kenkf.solver.surrogate.unexplored_mass import NEGLIGIBLE
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle


class Status(IntEnum):
    """The numbers are stored."""

    LEARNING = 0
    POSTERIOR = 1
    TEST_FAILED = 2
    NOT_MIXED = 3


@bundle
class Answer(Stored):
    samples: Annotated[Array, Key("answer_samples")]
    """(J, d + the noise's own parameters), in standard coordinates."""
    outputs: Annotated[Array, Key("answer_outputs")]
    """(2, rows): the mean and the standard deviation."""
    log_evidence: Annotated[Array, Key("answer_log_evidence")]
    effort: Annotated[Array, Key("answer_effort")]
    reference: Annotated[Array, Key("answer_reference")]
    """Samples that are as many whatever J is, to compare the next round's with."""
    reused: Annotated[Array, Key("answer_reused")]
    status: Annotated[Array, Key("answer_status")]
    evidence_error: Annotated[Array, Key("answer_evidence_error", "73b11b8", math.nan)]
    """The sampler's part of it."""
    members_run: Annotated[Array, Key("answer_members_run", "73b11b8", 0)]
    """The first so many samples are tests, which the model has run."""


@bundle
class History(Stored):
    """A row for each iteration."""

    evaluations: Annotated[Array, Key("trail_evaluations")]
    means: Annotated[Array, Key("trail_means")]
    stds: Annotated[Array, Key("trail_stds")]
    """In the user's units."""
    unexplored: Annotated[Array, Key("trail_unexplored")]
    passed: Annotated[Array, Key("trail_passed")]
    full: Annotated[Array, Key("trail_full")]
    """1 once the surrogate has no room for more runs."""

    @classmethod
    def empty(cls, size: int) -> "History":
        return cls(np.zeros(0), *np.zeros((2, 0, size)), *np.zeros((3, 0)))

    def extended(self, *row: ArrayLike) -> "History":
        return self.joined(History.from_numbers(*(np.asarray(value)[None] for value in row)))


def outcome_of(answer: Answer, score: ValidationScore) -> Outcome | None:
    match Status(int(answer.status)):
        case Status.POSTERIOR:
            shift = max(float(score.shift), 0.01)
            message = (
                f"The surrogate passed its test on {score.tests:.0f} runs that it had predicted: "
                f"its errors move the posterior by about {shift:.2f} sd"
            )
            # The bound of an error that is linear in a parameter. A scatter is not such an error.
            is_bounded = np.isnan(score.scatter) and score.error >= shift + 0.005
            message += f", or {score.error:.2f} at worst." if is_bounded else "."
            return Outcome("posterior", True, message)
        case Status.TEST_FAILED:
            by = f"{score.shift:.2g} sd" if score.tests else "an unknown amount"
            message = (
                "The surrogate has stopped improving, and it fails its test: its errors may move "
                f"the posterior by {by}, where {TOLERANCE:g} is allowed. The model is too rough or "
                "too noisy for it: make the model more precise, estimate fewer parameters, or use "
                "smc."
            )
            return Outcome("test_failed", False, message)
        case Status.NOT_MIXED:
            message = (
                "Two samplings of the surrogate disagree, so the posterior is too thin or too "
                "broken up to sample. Narrow the prior, or fix parameters that act alike."
            )
            return Outcome("not_mixed", False, message)
    return None


def _facts(
    status: Status, score: ValidationScore, history: History, scatter: ModelScatter | None
) -> Iterator[object]:
    if status == Status.LEARNING:
        test = int(score.tests), bool(score.passed), float(score.shift), TOLERANCE
        yield StillLearning(*test, bool(history.unexplored[-1] > NEGLIGIBLE))
    if status == Status.POSTERIOR and history.unexplored[-1] > NEGLIGIBLE:
        yield SearchEnded(int(history.evaluations[-1]))
    if scatter is not None:
        yield scatter
    if status == Status.POSTERIOR and score.has_rough_forecast:
        yield RoughForecast(float(score.forecast_error))


def _described(
    validation: ValidationSet, score: ValidationScore, history: History
) -> dict[str, Any]:
    """For the summary and the report."""
    tests = validation.is_test
    least = validation.actual[tests].min() if tests.any() else 0.0
    return {
        "passed": bool(score.passed),
        "shift": float(score.shift),
        "error": float(score.error),
        "counted": int(score.tests),
        "forecast_error": float(score.forecast_error),
        "unexplored": float(history.unexplored[-1]),
        "tests": {
            "iteration": validation.rounds[tests].astype(int).tolist(),
            "predicted": (least - validation.predicted[tests]).round(4).tolist(),
            "actual": (least - validation.actual[tests]).round(4).tolist(),
        },
        "by_iteration": {
            "evaluations": history.evaluations.astype(int).tolist(),
            "mean": history.means.tolist(),
            "std": history.stds.tolist(),
        },
    }


def _evidence_error(answer: Answer, validation: ValidationSet, score: ValidationScore) -> float:
    """To first order, the surrogate's errors change ln Z by their mean over the tests."""
    errors = validation.errors[validation.is_test][-int(score.tests) :]
    return math.hypot(answer.evidence_error, errors.mean(), errors.std() / math.sqrt(len(errors)))


def findings_of(carry: Mapping[str, Array], problem: Problem) -> Findings:
    answer, history, learnt = Answer.of(carry), History.of(carry), WarmStart.of(carry)
    validation, score = ValidationSet.of(carry), ValidationScore.of(carry)
    likelihood, constant = problem.likelihood, problem.observations.constant / 2
    status = Status(int(answer.status))
    is_posterior = status == Status.POSTERIOR
    variance, nugget = float(score.scatter), float(learnt.nugget_variance)
    # A scatter too small to fail the test ends the run before replicates have measured it.
    if math.isnan(variance) and is_posterior and validation.is_explained_by(nugget):
        variance = nugget if nugget > VISIBLE_SCATTER**2 * problem.observations.size else variance
    scatter = model_scatter(variance, Archive.of(carry), learnt.noise, problem)
    trusted = is_posterior and likelihood.is_proper and math.isfinite(constant)
    error = _evidence_error(answer, validation, score) if trusted else math.nan
    details: dict[str, Any] = {
        "members_run": int(answer.members_run),
        "reused_evaluations": int(answer.reused),
        "log_evidence": float(answer.log_evidence) - constant if trusted else None,
        "log_evidence_error": error if math.isfinite(error) else None,
        "model_scatter": None if scatter is None else {"ratio": scatter.ratio, "std": scatter.std},
        "surrogate": _described(validation, score, history),
    }
    outputs, facts = answer.outputs, tuple(_facts(status, score, history, scatter))
    found = Findings(outputs=(outputs[0], outputs[1]), details=details, facts=facts)
    return with_noise(found, likelihood, answer.samples[:, problem.prior.rank :], is_posterior)
