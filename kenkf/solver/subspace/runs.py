"""The runs that have been made, and those that are planned."""

from enum import IntEnum
from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Batch
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle


class Origin(IntEnum):
    SAMPLE = 0
    """A draw from the prior, or from the surrogate's posterior."""
    CORRECTED = 1
    """A sample that was run, and then moved to make up for the surrogate's error there."""
    REUSED = 2
    EXPLORING = 3
    """A sample that was picked since the surrogate is far less sure of it than of the others."""


@bundle
class Runs(Stored):
    z: Annotated[Array, Key("runs_z")]
    residuals: Annotated[Array, Key("runs_residuals")]
    unfitted: Annotated[Array, Key("runs_unfitted")]
    misfits: Annotated[Array, Key("runs_misfits")]
    """Infinite where the model failed."""
    labels: Annotated[Array, Key("runs_labels")]
    """Of the remainder. A corrected run has that of its sample."""
    origins: Annotated[Array, Key("runs_origins")]

    @classmethod
    def answered(cls, z: Array, batch: Batch, labels: Array, origins: Array) -> "Runs":
        unfitted = batch.other_outputs
        return cls(z, batch.residuals, unfitted, batch.misfits, labels, origins)

    def __len__(self) -> int:
        return len(self.z)

    def take(self, rows: Indices | Mask | slice) -> "Runs":
        parts = (self.z, self.residuals, self.unfitted, self.misfits, self.labels, self.origins)
        return Runs(*(part[rows] for part in parts))

    @property
    def alive(self) -> Mask:
        return np.isfinite(self.misfits)

    @property
    def independent(self) -> Indices:
        """The samples with no corrected run beside them, which would give their error away.

        Reused runs stand in while there are no samples.
        """
        paired = np.isin(self.labels, self.labels[self.origins == Origin.CORRECTED])
        samples = np.flatnonzero((self.origins == Origin.SAMPLE) & ~paired)
        return samples if len(samples) > 1 else np.arange(len(self))


@bundle
class Planned(Stored):
    """The next round: samples first."""

    z: Annotated[Array, Key("planned_z")]
    labels: Annotated[Array, Key("planned_labels")]
    origins: Annotated[Array, Key("planned_origins")]
    predicted: Annotated[Array, Key("planned_predicted")]
    """(samples, K): the surrogate's residuals."""
    predicted_unfitted: Annotated[Array, Key("planned_predicted_unfitted")]
    aims: Annotated[Array, Key("planned_aims")]
    """(samples, K): the residuals with the error that the sampler drew for each."""
