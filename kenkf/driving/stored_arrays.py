"""An iteration as the named arrays that are stored. docs/format.md lists them."""

from collections.abc import Mapping

import numpy as np

from kenkf.solver.ensemble import GRAM_WORTH_FORMING
from kenkf.solver.protocol import Batch, State
from kenkf.solver.record import Record
from kenkf.support.arrays import Array
from kenkf.support.threads import single_threaded_blas

# A small sample of the first ensemble is always kept, for the report's pair plots.
SAMPLE_MEMBERS, SAMPLE_PARAMETERS = 5000, 32
# Up to 1 MB, the members' outputs are stored even where they could be worked out again.
MOST_MEMBER_OUTPUTS = 1 << 17
_CARRY = "carry/"


def state_arrays(state: State) -> dict[str, Array]:
    return {
        "members": state.members,
        "residuals": state.batch.residuals,
        "misfits": state.batch.misfits,
        **({} if state.batch.unfitted is None else {"unfitted": state.batch.unfitted}),
        "time": np.asarray(state.time),
        **{_CARRY + name: np.asarray(values) for name, values in state.carry.items()},
    }


def state_from(arrays: Mapping[str, Array]) -> State:
    carry = {k.removeprefix(_CARRY): v for k, v in arrays.items() if k.startswith(_CARRY)}
    batch = Batch(arrays["residuals"], arrays["misfits"], unfitted=arrays.get("unfitted"))
    return State(arrays["members"], batch, float(arrays["time"]), carry)


def initial_arrays(record: Record) -> dict[str, Array]:
    living, ensemble = record.state.living, record.ensemble
    initial = {"mean": record.statistics[0], "std": record.std}
    if ensemble.shape[1] <= SAMPLE_PARAMETERS:
        initial["sample"] = ensemble[:SAMPLE_MEMBERS].copy()
    if len(living.members) > 1 and min(living.residuals.shape) <= GRAM_WORTH_FORMING:
        with single_threaded_blas():
            initial["spectrum"] = living.spectrum
    return initial


def estimate_arrays(record: Record) -> dict[str, Array]:
    return {
        "mean": record.statistics[0],
        "std": record.std,
        "predictions_mean": record.predictions[0],
        "predictions_std": record.predictions[1],
        "outputs_mean": record.outputs[0],
        "outputs_std": record.outputs[1],
        **({} if record.context.problem.prior.is_identity else {"latent_mean": record.latent_mean}),
    }


def member_output_arrays(record: Record) -> dict[str, Array]:
    """Left out where they are many, and follow from the checkpoint and the stored noise."""
    observations = record.context.problem.observations
    is_many = record.state.batch.residuals.size > MOST_MEMBER_OUTPUTS
    if is_many and observations.is_plain and observations.likelihood.is_fixed_gaussian:
        return {}
    return {} if (outputs := record.member_outputs) is None else {"ensemble_outputs": outputs}
