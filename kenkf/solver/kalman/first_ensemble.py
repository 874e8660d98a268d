"""What the first ensemble saw of the whole prior, kept so that a lost mode can be noticed."""

from collections.abc import Mapping
from typing import Annotated

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import State
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# With more parameters, so few draws no longer show where the misfit has its valleys.
MOST_MEMBERS, MOST_PARAMETERS = 128, 8


@bundle
class FirstEnsemble(Stored):
    members: Annotated[Array, Key("first_members")]
    products: Annotated[Array, Key("first_products")]
    """R Rᵀ, which stands for the residuals R whatever K is."""

    @classmethod
    def among(cls, carry: Mapping[str, Array]) -> "FirstEnsemble | None":
        return cls.of(carry) if "first_members" in carry else None


def with_first_ensemble(state: State) -> dict[str, Array]:
    """The carry of the next state."""
    if state.time > 0 or state.carry or state.members.shape[1] > MOST_PARAMETERS:
        return dict(state.carry)
    members, residuals = state.living.members[:MOST_MEMBERS], state.living.residuals[:MOST_MEMBERS]
    return FirstEnsemble(members.copy(), residuals @ residuals.T).carry()
