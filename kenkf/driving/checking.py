"""`kenkf check`: all that a run would do before its first ensemble, and one evaluation."""

import time
from dataclasses import dataclass

from kenkf.building.capacity import memory_needed, require_disk
from kenkf.building.plan import make_plan
from kenkf.building.probing import clean_outputs, evaluate_once
from kenkf.config.source import Source
from kenkf.driving.grid import build_grid
from kenkf.driving.interruption import interruptible
from kenkf.driving.observer import Observer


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
    noise_level: float | None
    memory_bytes: float
    warnings: list[str]


def check(source: Source) -> Check:
    plan = make_plan(source)
    plan.required_model()
    with source.locating(), interruptible():
        if source.data.get("sweep"):
            build_grid(source, {}, None, Observer())
        require_disk(plan.config.output.folder, plan.disk_bytes)
        began = time.perf_counter()
        where, outputs = "data.truth", clean_outputs(plan)
        if outputs is None:
            where = "the prior's median"
            outputs = evaluate_once(plan, plan.prior.to_user(plan.prior.centre)[0], where)
        seconds = time.perf_counter() - began
    problem = plan.setup(outputs).problem
    observations = problem.observations
    residual = observations.residuals(observations.select(outputs))
    shape = plan.method.J, plan.prior.size, observations.size
    return Check(
        plan.config.solver.method,
        *shape,
        where,
        seconds,
        float(residual @ residual),
        None if observations.noise.estimated else problem.noise_level,
        memory_needed(*shape),
        plan.warnings,
    )
