"""Columns that get the same update as the members, and whose right outcome is known. Ours.

Idle parameters, which the model never sees, should keep their variance. What they lose to chance
correlations, a real parameter loses too. And an update only recombines the members, so for a linear
model the same recombination of the outputs predicts the next ones exactly, whatever J and d are.
"""

from collections.abc import Mapping
from typing import Annotated

import numpy as np

from kenkf.problem.randomness import Randomness
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.failures import replace_failed
from kenkf.solver.kalman.facts import ChanceLoss, LinearPrediction
from kenkf.solver.kalman.moves import product
from kenkf.solver.protocol import State
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle
from kenkf.support.tiles import map_tiles, split

# Of either kind. So many give a standard deviation to about an eighth.
COLUMNS = 32
# A parameter is told from the idle ones if its loss is this many of their sd beyond their mean.
BEYOND_CHANCE = 3.0
# The prediction runs from the last ensemble up to this time: later steps mend earlier errors.
PREDICTED_FROM = 0.75


def are_worth_carrying(J: int, d: int, K: int) -> bool:
    """Not with so many members that chance takes a few per cent at most, and a regression tests
    the model. There the controls would be most of the work."""
    return max(1000, 50 * K) >= J or d > 8 * COLUMNS


def _sketch(residuals: Array) -> Array:
    """Sums with random signs, which keep a row's squared length on average."""
    J, K = residuals.shape
    if K <= COLUMNS:
        return residuals
    signs = Randomness(0, 0).generator("sketch").choice([-1.0, 1.0], K)
    starts = np.arange(COLUMNS) * K // COLUMNS
    if K <= J and K <= 32 * COLUMNS:
        # NumPy is slow at many short sums, and a product is not.
        return product(residuals, np.add.reduceat(np.diag(signs), starts, 1))
    tiles = map_tiles(lambda rows: np.add.reduceat(residuals[rows] * signs, starts, 1), split(J, K))
    return np.vstack(tiles)


@bundle
class Controls(Stored):
    idle: Annotated[Array, Key("idle_members")]
    """(J, COLUMNS), of variance 1 in the first ensemble."""
    first_variances: Annotated[Array, Key("first_variances")]
    """Of the latent coordinates."""
    predicted: Annotated[Array | None, Key("predicted_sketch")] = None
    """The sketch of the residuals, if the model is linear. NaN for a member that was replaced."""

    @classmethod
    def first(cls, state: State, randomness: Randomness) -> "Controls":
        idle = randomness.generator("controls").standard_normal((len(state.members), COLUMNS))
        return cls(idle / idle[state.batch.alive].std(axis=0), state.living.member_statistics[1])

    @classmethod
    def among(cls, carry: Mapping[str, Array]) -> "Controls | None":
        """Runs begun by a release up to 73b11b8 have none."""
        return cls.of(carry) if "idle_members" in carry else None

    def columns(self, state: State, predict: bool) -> Array:
        """What the update is to move, with a row for each living member."""
        alive = state.batch.alive
        if not predict:
            return self.idle[alive]
        sketch = _sketch(state.living.residuals)
        if self.predicted is not None:
            sketch = np.where(np.isnan(self.predicted[alive]), sketch, self.predicted[alive])
        return np.hstack([self.idle[alive], sketch])

    def after(self, moved: Array, alive: Mask, randomness: Randomness) -> "Controls":
        """From the `columns` once they have moved."""
        idle, sketch = np.hsplit(moved, [COLUMNS])
        predicted = np.full((len(alive), sketch.shape[1]), np.nan)
        predicted[alive] = sketch
        idle = replace_failed(np.ascontiguousarray(idle), alive, randomness)
        return Controls(idle, self.first_variances, predicted if sketch.size else None)

    @np.errstate(all="ignore")
    def facts(self, state: State) -> tuple[object, ...]:
        alive = state.batch.alive
        kept = self.idle[alive].var(axis=0)
        limit = np.log(kept).mean() - BEYOND_CHANCE * np.log(kept).std(ddof=1)
        is_chance = np.log(state.living.member_statistics[1] / self.first_variances) > limit
        loss = ChanceLoss(float(kept.mean()), is_chance)
        if self.predicted is None:
            return (loss,)
        errors = np.square(_sketch(state.living.residuals) - self.predicted[alive]).sum(axis=1)
        errors = errors[~np.isnan(errors)]
        return (loss, LinearPrediction(float(errors.mean()))) if len(errors) else (loss,)
