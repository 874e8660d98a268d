"""The model at a single point, outside any ensemble."""

import numpy as np

from kenkf.arrays import Array
from kenkf.building.plan import Plan
from kenkf.errors import RunError
from kenkf.executors import open_executor
from kenkf.solver.failures import unusable


def evaluate_once(plan: Plan, member: Array, where: str) -> Array:
    """G at one point. It runs here, unless the config names a cluster."""
    model, address = plan.required_model(), plan.config.execution.address
    kind = "dask" if address else "serial"
    with open_executor(model, plan.output_size, kind=kind, address=address) as executor:
        (piece,) = executor.evaluate(member[None])
    if piece.errors:
        raise RunError(f"The model failed at {where}: {piece.errors[0]}", "model_failed")
    outputs = piece.outputs[0]
    bad = np.flatnonzero(~np.isfinite(outputs))
    if plan.measured is not None:
        bad = plan.measured.index[unusable(plan.measured.select(outputs), plan.measured)]
    if len(bad):
        message = f"The model failed at {where}: output {bad[0]} is {outputs[bad[0]]:g}"
        raise RunError(message, "model_failed")
    return np.asarray(outputs)


def clean_outputs(plan: Plan) -> Array | None:
    """G(u†), for synthetic data."""
    return None if plan.truth is None else evaluate_once(plan, plan.truth, "data.truth")
