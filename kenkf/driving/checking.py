"""`kenkf check`: all that a run would do before its first ensemble, and one evaluation."""

import statistics
import time
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from kenkf.building.capacity import memory_needed, require_disk
from kenkf.building.nominal import fit_at, read_nominal
from kenkf.building.plan import Plan, make_plan
from kenkf.building.probing import evaluate_once, outputs_in, probing
from kenkf.building.reuse import earlier_evaluations
from kenkf.checks.codes import in_order
from kenkf.checks.model_tests import ModelTests
from kenkf.config.source import Source
from kenkf.driving.execution import job_script
from kenkf.driving.grid import build_grid
from kenkf.driving.interruption import interruptible
from kenkf.driving.observer import Observer
from kenkf.errors import InputError
from kenkf.executors import Evaluated
from kenkf.store.summary import as_entries
from kenkf.support.arrays import Array
from kenkf.support.concern import Concern

_NEAR = "a point near the prior's median"


@dataclass(frozen=True)
class DeepCheck:
    """What `--deep` adds."""

    runs: int
    passed: list[str]
    seconds: float
    """The median of a run; the first may have had to load or compile the model."""
    first_round: int
    budget: int | None


@dataclass(frozen=True)
class Check:
    method: str
    J: int
    d: int
    K: int
    where: str
    """The point at which the model was evaluated."""
    seconds: float
    misfit: float
    log_likelihood: float
    """With the noise's own parameters as `nominal` has them, or else as they fit best."""
    noise_level: float | None
    memory_bytes: float
    concerns: list[Concern]
    depth: DeepCheck | None
    job_script: str | None
    reused: int | None
    """The evaluations that solver.reuse would bring."""

    def as_json(self) -> dict[str, Any]:
        entries = {key: value for key, value in asdict(self).items() if key != "concerns"}
        return {"status": "valid", **entries, **as_entries(self.concerns)}


class _TimedRuns:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.seconds: list[float] = []
        self._made: dict[bytes, list[Evaluated]] = {}

    def foresee(self, members: list[Array]) -> None:
        """Run them at once, if the config has workers that need no job."""
        plan, execution = self._plan, self._plan.config.execution
        kind = "serial" if execution.uses_jobs else execution.kind
        has_workers = kind != "serial" or (plan.required_model().remote and execution.workers)
        if not has_workers or len(members) < 2:
            return
        with probing(plan, kind, execution.workers) as executor:
            for piece in executor.evaluate(np.array(members)):
                self._made.setdefault(members[piece.rows.start].tobytes(), []).append(piece)
            self.seconds += [executor.usage.seconds_a_run] * len(members)

    def evaluate(self, member: Array, where: str) -> Array:
        if made := self._made.get(member.tobytes()):
            return outputs_in(made.pop(), self._plan, where)
        began = time.perf_counter()
        try:
            return evaluate_once(self._plan, member, where)
        finally:
            self.seconds.append(time.perf_counter() - began)


def _point(plan: Plan, tests: ModelTests | None) -> tuple[str, Array, dict[str, float]]:
    """Where the model is evaluated, in words and as a member; and any values for the noise."""
    prior = plan.prior
    central = prior.to_user(prior.allowed_centre)[0]
    if plan.config.nominal is not None:
        unknowns = plan.config.noise.unknowns
        member, noise = read_nominal(plan.config.nominal, prior.layout, central, unknowns)
        if prior.constraints and not prior.constraints.hold(member[None])[0]:
            raise InputError("these values do not meet `require`", "nominal")
        return "the nominal values", member, noise
    if plan.truth is not None:
        return "data.truth", plan.truth, {}
    if tests:
        return _NEAR, tests.point, {}
    is_median = prior.allows(prior.centre)[0]
    return "the prior's median" if is_median else "a point that meets `require`", central, {}


def check(source: Source, deep: bool = False) -> Check:
    plan = make_plan(source)
    model = plan.required_model()
    runs, prior, depth = _TimedRuns(plan), plan.prior, None
    tests = ModelTests(prior, runs.evaluate, runs.foresee) if deep else None
    with source.locating(), interruptible():
        where, member, noise = _point(plan, tests)
        if source.data.get("sweep"):
            build_grid(source, {}, None, Observer())
        require_disk(plan.config.output.folder, plan.disk_bytes)
        script = job_script(plan.config.execution, model)
        outputs = runs.evaluate(member, where)
        clean = outputs
        if plan.truth is not None and member is not plan.truth:
            clean = runs.evaluate(plan.truth, "data.truth")
    problem = plan.setup(clean).problem
    observations, reused = problem.observations, None
    if plan.config.solver.reuse:
        with source.locating():
            reused = len(earlier_evaluations(plan, problem).members)
    if tests:
        with source.locating(), interruptible():
            first = outputs if member is tests.point else runs.evaluate(tests.point, _NEAR)
            tests.run(first, observations, getattr(plan.config.model, "kind", "") == "command")
        depth = DeepCheck(
            runs=len(runs.seconds),
            passed=tests.passed,
            seconds=statistics.median(runs.seconds),
            first_round=plan.method.first_cost(prior),
            budget=plan.config.stop.max_evaluations,
        )
    with source.locating():
        misfit, log_likelihood = fit_at(observations.at(member), member, outputs, noise)
    return Check(
        method=plan.config.solver.method,
        J=plan.method.J,
        d=prior.size,
        K=observations.size,
        where=where,
        seconds=runs.seconds[0],
        misfit=misfit,
        log_likelihood=log_likelihood,
        noise_level=None if observations.noise.estimated else problem.noise_level,
        memory_bytes=memory_needed(plan.method.rows_held(prior), prior.size, observations.size),
        concerns=in_order([*plan.concerns, *(tests.concerns if tests else ())]),
        depth=depth,
        job_script=script,
        reused=reused,
    )
