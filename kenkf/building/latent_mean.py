"""The members' mean in the solver's coordinates, for a run that has not stored it."""

import numpy as np

from kenkf.config.schema import Config
from kenkf.errors import blaming
from kenkf.problem.constraints import Constraints
from kenkf.problem.derived import Derived
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array

# The kinds of block in which the solver moves the parameter itself, unless they have `log`.
_PLAIN = ("normal", "fixed", "multivariate_normal", "brownian_bridge", "matern", "samples")


def latent_mean(config: Config, layout: Layout, ensemble: Array, mean: Array) -> Array:
    """In the user's units. Such a run has no transform at all, or is of an earlier release."""
    found = mean.copy()
    for slot, section in zip(layout.slots, config.prior.values(), strict=True):
        if section.keep_bounds and (section.kind not in _PLAIN or getattr(section, "log", False)):
            # A formula's value makes no difference to the block's transform.
            numbers: dict[str, float] = dict.fromkeys(section.formulas, 1.0)
            sized = section.model_copy(
                update=numbers | ({"size": slot.size} if slot.labels else {})
            )
            with blaming(f"prior.{slot.name}"):
                block = sized.build(slot.size)
            latent = block.to_latent(ensemble[:, slot.columns]).mean(axis=0, keepdims=True)
            found[slot.columns] = block.to_user(latent)[0]
    if not Constraints(Derived(layout, config.derived), config.require or ()).broken_by(found):
        return found
    spread = ensemble.std(axis=0)
    offsets = (ensemble - found) / np.where(spread > 0, spread, np.inf)
    return np.asarray(ensemble[np.argmin(np.vecdot(offsets, offsets))])
