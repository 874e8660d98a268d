"""The model runs of a prediction, under the run's executor and failure policy."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from kenkf.checks.models import worded
from kenkf.config.execution import ExecutionSection
from kenkf.driving.execution import executor_for, shared_jobs
from kenkf.driving.interruption import Interruption
from kenkf.driving.observer import Observer
from kenkf.errors import RunError
from kenkf.executors import Executor
from kenkf.models.base import Model
from kenkf.solver.failures import allowed_failures
from kenkf.solver.protocol import Request
from kenkf.store import names
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle
from kenkf.support.flags import without_flags
from kenkf.support.text import count, listing


@dataclass
class Evaluations:
    model: Model
    size: int | None
    flag_limit: float
    execution: ExecutionSection
    observer: Observer
    interruption: Interruption
    directory: Path
    """For the logs of a cluster's jobs, and the folders of failed commands."""
    noticed: dict[str, None] = field(default_factory=dict)

    @contextmanager
    def executor(self, keep: Path | None = None) -> Iterator[Executor]:
        """Workers get a copy of the model, so its folder to keep is fixed while they live."""
        self.model.keep_folder, self.model.failure_folder = keep, self.directory / names.FAILURES
        with executor_for(self.model, self.size, self.execution, self.observer) as executor:
            yield executor

    def of(self, executor: Executor, members: Array, allowed: int) -> tuple[Array, dict[int, str]]:
        """NaN stands for whatever is no usable number."""
        outputs, done = np.full((len(members), self.size or 0), np.nan), 0
        errors: dict[int, str] = {}
        for piece in executor.evaluate(members):
            if not self.size and piece.outputs.size:
                self.size = piece.outputs.shape[1]
                outputs = np.full((len(members), self.size), np.nan)
            if piece.outputs.size:
                outputs[piece.rows] = without_flags(piece.outputs, self.flag_limit)
            errors |= piece.errors
            done += len(piece.outputs)
            self.noticed |= dict.fromkeys(worded(fact).message for fact in piece.noticed)
            self.interruption.check()
            self.observer.evaluated(done, len(members))
            _require_enough(errors, len(members), allowed)
        return outputs, errors


def _require_enough(errors: dict[int, str], asked: int, allowed: int) -> None:
    if len(errors) > allowed:
        raise RunError(
            f"{len(errors)} of {asked} members failed, and at most {allowed} may "
            f"(execution.max_failures). The first error: {errors[min(errors)]}",
            "too_many_failures",
        )


@bundle
class Outputs:
    at_estimate: Array
    outputs: Array
    """Of the members that did not fail."""
    failures: int
    first_error: str | None
    warnings: list[str]

    def statistics(self, is_point: bool) -> tuple[Array, Array]:
        """A point estimate is its own prediction, and the members scatter about that."""
        mean = self.at_estimate if is_point else self.outputs.mean(axis=0)
        if not len(self.outputs):
            return mean, np.full(len(mean), np.nan)
        return mean, np.sqrt(np.square(self.outputs - mean).sum(axis=0) / (len(self.outputs) - 1))


def evaluate(
    asked: Evaluations,
    estimate: Array,
    members: Array,
    keep: Path | None,
    is_point: bool,
    place: str,
) -> Outputs:
    """The estimate goes first, so that a model that cannot run is found out at the cost of one."""
    allowed = allowed_failures(Request(members), asked.execution.max_failures)
    with ExitStack() as stack:
        stack.enter_context(
            shared_jobs(asked.model, asked.execution, asked.observer, asked.directory)
        )
        first = stack.enter_context(ExitStack())
        executor = first.enter_context(asked.executor(keep))
        (at_estimate,), failed = asked.of(executor, estimate[None], 1)
        if not failed and np.isnan(at_estimate).all():
            failed = {0: "no output is a usable number"}
        if failed and (is_point or keep or not asked.size):
            raise RunError(f"the model failed at {place}: {failed[0]}", "too_many_failures")
        outputs, errors = np.empty((0, len(at_estimate))), dict[int, str]()
        if len(members):
            if keep:
                first.close()
                executor = stack.enter_context(asked.executor())
            outputs, errors = asked.of(executor, members, allowed)
    warnings = [*asked.noticed, *(f"The model failed at {place}: {why}" for why in failed.values())]
    return _screened(at_estimate, failed.get(0), outputs, errors, allowed, warnings)


def _screened(
    at_estimate: Array,
    own_error: str | None,
    outputs: Array,
    errors: dict[int, str],
    allowed: int,
    warnings: list[str],
) -> Outputs:
    """An output that no member gives is left empty; a member that lacks any other has failed."""
    missing = np.isnan(outputs)
    never = missing.all(axis=0) if len(outputs) else np.isnan(at_estimate)
    lacking = missing if never.all() else missing & ~never
    for row in np.flatnonzero(lacking.any(axis=1)).tolist():
        errors.setdefault(row, f"output {lacking[row].argmax()} (from 0) is not a usable number")
    _require_enough(errors, len(outputs), allowed)
    first_error = errors[min(errors)] if errors else None
    if errors:
        warnings.append(
            f"{len(errors)} of {len(outputs)} members failed and are left out, "
            f"so the band may be too narrow. The first error: {first_error}"
        )
    if never.any():
        warnings.append(
            f"The model gave no number for {count(int(never.sum()), 'output')}: "
            f"{listing(np.flatnonzero(never), 10)} (counting from 0)."
        )
    survivors = np.delete(outputs, list(errors), axis=0)
    failures = len(errors) + bool(own_error)
    return Outputs(at_estimate, survivors, failures, own_error or first_error, warnings)
