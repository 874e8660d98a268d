"""What `emulator`'s surrogate has yet to show, and what it found of the model."""

from collections.abc import Iterator

from kenkf.checks.evidence import Evidence
from kenkf.solver.subspace import verdict
from kenkf.solver.subspace.verdict import Verdict
from kenkf.solver.surrogate.facts import ModelScatter, RoughForecast, SearchEnded, StillLearning
from kenkf.support.concern import Concern

# As a share of the noise. Below it, the scatter adds under 1% to the noise's variance.
NOTABLE_SCATTER = 0.1


def unsettled(run: Evidence) -> Iterator[Concern]:
    if (fact := run.record.findings.fact(StillLearning)) is not None:
        yield Concern(
            "unsettled",
            f"These samples are the surrogate's best so far, not the posterior: {_lack(fact)}.",
        )
    if (found := run.record.findings.fact(Verdict)) is not None:
        yield Concern(
            "unsettled",
            "These samples are the surrogate's best so far, widened by its own error, and not yet "
            f"the posterior: {_lack_in_subspace(found)}.",
        )


def _lack_in_subspace(found: Verdict) -> str:
    def effect(shift: float, allowed: float) -> str:
        return (
            f"by {shift:.2g} sd, where {allowed:g} is allowed, and widen them by "
            f"{verdict.widening(shift):.0%}"
        )

    if found.tests < verdict.FEWEST_TESTS:
        return "it has not been tested on enough runs yet"
    moved = []
    if not found.shift <= found.allowed_shift:
        moved.append(f"the parameters {effect(found.shift, found.allowed_shift)}")
    if not found.forecast_shift <= verdict.ALLOWED_FORECAST_SHIFT:
        allowed = verdict.ALLOWED_FORECAST_SHIFT
        moved.append(f"the forecasts {effect(found.forecast_shift, allowed)}")
    if moved:
        return f"its errors may move {'; and '.join(moved)}"
    if not found.doubt <= verdict.ALLOWED_DOUBT:
        return "some of them lie far from every run"
    if not found.is_accurate:
        return f"its errors still hide {min(found.hidden, 1):.0%} of what the data have to say"
    change = max(found.change, found.forecast_change)
    return f"it is accurate at its samples, but they have lately moved by {change:.2g} sd"


def _lack(fact: StillLearning) -> str:
    if not fact.tests:
        return "it has not been tested yet"
    if not fact.passed:
        return (
            f"it fails its test: its errors may move the posterior by {fact.shift:.2g} sd, where "
            f"{fact.allowed_shift:g} is allowed"
        )
    if fact.has_unexplored_mass:
        return "it is accurate at its samples, but more of the posterior may lie elsewhere"
    return "its answer is still changing"


def unexplored(run: Evidence) -> Iterator[Concern]:
    if (fact := run.record.findings.fact(SearchEnded)) is not None:
        yield Concern(
            "unexplored",
            f"The search ended after {fact.evaluations:,} runs, and could not rule out that more "
            "of the posterior lies far from these samples. They hold for the part that it found. "
            "Compare with another seed, or with smc; a narrower prior leaves less to search.",
        )


def model_scatter(run: Evidence) -> Iterator[Concern]:
    fact = run.record.findings.fact(ModelScatter)
    if fact is not None and fact.ratio > NOTABLE_SCATTER:
        effect = "It counts as the surrogate's error, which widens the posterior."
        if not fact.widens:
            effect = (
                "The posterior is that of the model's average, and the bands leave that scatter "
                "out."
            )
        if fact.step:
            effect += (
                f" They are rounded, to steps of up to {fact.step:.2g}: make the model give more "
                "digits."
            )
        yield Concern(
            "model_scatter",
            f"The model's outputs scatter by {fact.std:.2g} from run to run, or between close "
            f"parameters: {fact.ratio:.2g} times the noise. {effect}",
        )


def rough_forecast(run: Evidence) -> Iterator[Concern]:
    if (fact := run.record.findings.fact(RoughForecast)) is not None:
        yield Concern(
            "rough_forecast",
            f"In rows that are not fitted the surrogate errs by up to {fact.error:.2g} of their "
            "spread, and their bands are widened by that. `kenkf predict` runs the model.",
        )
