"""Every evaluation that the emulator has made or been given."""

from dataclasses import replace
from typing import Annotated

import numpy as np

from kenkf.problem.likelihood.base import Likelihood
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Batch
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle


@bundle
class Archive(Stored):
    z: Annotated[Array, Key("archive_z")]
    """(n, d), in standard coordinates."""
    residuals: Annotated[Array, Key("archive_residuals")]
    unfitted: Annotated[Array, Key("archive_unfitted")]
    """(n, rows − K)"""
    misfits: Annotated[Array, Key("archive_misfits")]
    """Infinite where the model failed."""
    redundant: Annotated[Array, Key("archive_spare")]
    """1 for a reused evaluation that lies too close to a better one to add anything."""

    @classmethod
    def answered(cls, z: Array, batch: Batch) -> "Archive":
        unfitted = batch.other_outputs
        return cls(z, batch.residuals, unfitted, batch.misfits, np.zeros(len(z)))

    def take(self, rows: Indices) -> "Archive":
        parts = self.z, self.residuals, self.unfitted, self.misfits, self.redundant
        return Archive(*(part[rows] for part in parts))

    @property
    def alive(self) -> Mask:
        return np.isfinite(self.misfits)

    @property
    def useful(self) -> Indices:
        return np.flatnonzero(self.alive & (self.redundant == 0))

    def energies(self, likelihood: Likelihood, noise: Array) -> Array:
        """−log posterior of the `useful` ones, up to a constant."""
        rows = self.useful
        misfits = self.misfits[rows]
        if not likelihood.is_fixed_gaussian:
            misfits = likelihood.misfits(self.residuals[rows], noise)
        return (misfits + squared_norms(self.z[rows])) / 2

    def thinned(self, places: Array, radius: float, order: Indices) -> "Archive":
        """Ensembles collapse and differences cluster: of close `places`, the first one stays."""
        redundant = np.where(self.alive, 1.0, 0.0)
        redundant[spread_out(places, radius, order)] = 0
        return replace(self, redundant=redundant)


def spread_out(places: Array, radius: float, order: Indices) -> Indices:
    """Those of `order` that are further than `radius` from every one taken before them."""
    taken = []
    while len(order):
        taken.append(order[0])
        order = order[squared_norms(places[order] - places[order[0]]) > radius**2]
    return np.array(taken, dtype=np.intp)
