"""When a run ends: by its rule, at a bound, or because going on is of no use."""

from collections.abc import Sequence
from dataclasses import dataclass

from kenkf.errors import InputError
from kenkf.solver.protocol import Outcome

# The bound on iterations where the config gives none; a final time is a bound of its own.
DEFAULT_ITERATIONS = 1000
DEFAULT_ITERATIONS_TO_FINAL_TIME = 100_000
# A run with no bound of its own gives up on its threshold when this many iterations close less
# than this fraction of the gap.
HOPELESS_WINDOW, HOPELESS_PROGRESS = 20, 1e-3

THRESHOLD_ADVICE = (
    "If the misfit has levelled off, the threshold is out of reach: check that the noise is not "
    "set too small for this model, lower solver.Lambda if it is set, raise solver.J, widen the "
    "prior, or raise stop.tau."
)


@dataclass(frozen=True)
class Stopping:
    rule: str | None
    """None for a method that ends by itself."""
    threshold: float | None = None
    final_time: float | None = None
    max_iterations: int | None = None
    tolerance: float = 1e-3
    patience: int = 5
    max_evaluations: int | None = None

    def out_of_budget(self, spent: int, wanted: int) -> Outcome | None:
        if self.max_evaluations is None or spent + wanted <= self.max_evaluations:
            return None
        message = (
            f"The run was cut off after {spent:,} evaluations, since {wanted:,} more would exceed "
            "stop.max_evaluations; to go on, resume it with a larger bound."
        )
        return Outcome("max_evaluations", False, message)

    def outcome(self, misfits: Sequence[float], time: float, collapsed: bool) -> Outcome | None:
        """`misfits` has an entry for each iteration so far, from 0."""
        if message := self._rule_met(misfits, time, collapsed):
            return Outcome(str(self.rule), True, message)
        if (ending := self._bound_met(misfits, time, collapsed)) is None:
            return None
        reason, message = ending
        if self.rule == "discrepancy":
            message += (
                f" The misfit {misfits[-1]:.5g} is above the threshold {self.threshold:.5g}. "
                + THRESHOLD_ADVICE
            )
        return Outcome(reason, False, message)

    def _rule_met(self, misfits: Sequence[float], time: float, collapsed: bool) -> str | None:
        if self.rule == "discrepancy" and misfits[-1] <= (self.threshold or 0):
            return f"The misfit {misfits[-1]:.5g} reached the threshold {self.threshold:.5g}."
        if self.rule == "time" and self._out_of_time(time):
            return f"The run reached its final time, {self.final_time:g}."
        if self.rule == "iterations" and len(misfits) > self.iteration_bound:
            return f"The run made the {self.max_iterations} iterations asked for."
        if self.rule == "stall" and (collapsed or self._has_stalled(misfits)):
            return f"The misfit stopped falling, at {misfits[-1]:.5g}."
        return None

    def _bound_met(
        self, misfits: Sequence[float], time: float, collapsed: bool
    ) -> tuple[str, str] | None:
        if self.rule == "discrepancy" and collapsed:
            return "collapsed", "The ensemble collapsed to a point, and can move no further."
        if self._out_of_time(time):
            return "final_time", f"The run was cut off at stop.final_time, {self.final_time:g}."
        if len(misfits) > self.iteration_bound:
            return "max_iterations", (
                f"The run was cut off after {len(misfits) - 1} iterations; to go on, resume it "
                "with a larger stop.max_iterations."
            )
        if self._is_hopeless(misfits):
            return "stalled", "The misfit stopped falling."
        return None

    @property
    def iteration_bound(self) -> int:
        if self.max_iterations is not None:
            return self.max_iterations
        if self.rule is None:
            # Such a method may spend one evaluation an iteration, and its budget is the bound.
            return max(DEFAULT_ITERATIONS, self.max_evaluations or 0)
        return DEFAULT_ITERATIONS if self.final_time is None else DEFAULT_ITERATIONS_TO_FINAL_TIME

    def _out_of_time(self, time: float) -> bool:
        return self.final_time is not None and time >= self.final_time

    def _has_stalled(self, misfits: Sequence[float]) -> bool:
        if len(misfits) <= self.patience:
            return False
        return min(misfits[-self.patience :]) >= (1 - self.tolerance) * min(
            misfits[: -self.patience]
        )

    def _is_hopeless(self, misfits: Sequence[float]) -> bool:
        unbounded = self.max_iterations is None and self.final_time is None
        if self.rule != "discrepancy" or not unbounded or len(misfits) <= HOPELESS_WINDOW:
            return False
        recent = misfits[-HOPELESS_WINDOW - 1 :]
        return max(recent) - min(recent) < HOPELESS_PROGRESS * (recent[-1] - (self.threshold or 0))


def budget_too_small(budget: int, needed: int) -> InputError:
    return InputError(
        f"is {budget:,}, but this method needs at least {needed:,} evaluations before it has any "
        "result. Raise it, or make the first batch smaller (solver.J; solver.batch for emulator)",
        "stop.max_evaluations",
    )
