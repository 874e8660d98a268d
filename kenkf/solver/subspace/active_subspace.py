"""The metrics in which the surrogate measures z: the prior's, and those that it has learnt.

With s the sizes of the prior's modes, two are diag(s) and diag(s²). Three come from
S = Σ AᵀA over the last surrogate's Jacobians: its leading eigenvectors are the active subspace
(Constantine 2015). They are S, √S, and a power of the diagonal of S, which finds the
few that matter among many independent parameters. The sixth is the diagonal of that surrogate's
relevances, which shuts out a parameter without effect. Learning them anew in each round is ours.
"""

from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.regression.metric_process import Metric
from kenkf.solver.statistics import squared_norms
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

METRICS = 6
# On the aquifers twice this rank did no better.
RANK = 60
# Above 1, so that chance does not keep up a parameter without effect. Set on a linear problem of
# 500 parameters whose effects fall as a power.
SHARPENING = 1.5
# Of the blocks' total weight, this share is spread as at first, so that none is ever shut out.
UNLEARNT = 0.1


def leading_directions(rows: Array, most: int, least: float = 0.0) -> tuple[Array, Array]:
    """The largest eigenvalues of rowsᵀ rows, if above `least`, and their vectors in columns."""
    is_wide = len(rows) < rows.shape[1]
    values, vectors = np.linalg.eigh(rows @ rows.T if is_wide else rows.T @ rows)
    kept = np.flatnonzero(values > max(least, 1e-14 * values[-1]))[::-1][:most]
    values, vectors = values[kept], vectors[:, kept]
    return values, rows.T @ (vectors / np.sqrt(values)) if is_wide else vectors


def _balanced_rows(jacobians: Array) -> Array:
    """No output counts for more than 1, or the best determined would decide alone."""
    lengths = np.mean(np.vecdot(jacobians, jacobians), axis=0)
    return np.asarray(jacobians / np.sqrt(1 + lengths)[:, None]).reshape(-1, jacobians.shape[2])


@bundle
class ActiveSubspace(Stored):
    values: Annotated[Array, Key("subspace_values")]
    vectors: Annotated[Array, Key("subspace_vectors")]
    diagonal: Annotated[Array, Key("subspace_diagonal")]
    relevances: Annotated[Array, Key("subspace_relevances", absent_in="a320da1", default=())]

    @classmethod
    def unknown(cls, size: int) -> "ActiveSubspace":
        return cls(np.zeros(0), np.zeros((size, 0)), np.zeros(size), np.zeros(0))

    @classmethod
    def learnt(cls, jacobians: Array, relevances: Array, others: Array | None) -> "ActiveSubspace":
        """The Jacobians are (samples, outputs, m), each output in units of its noise and error.

        The `others` are the forecasts'. Without their directions, a forecast of the rough aquifer
        was 0.35 sd off, and with them 0.28. They outweigh the fitted rows in no coordinate.
        """
        rows = _balanced_rows(jacobians)
        diagonal = squared_norms(rows.T)
        if others is not None:
            more = _balanced_rows(others)
            shares = diagonal / np.maximum(squared_norms(more.T), diagonal + 1e-300)
            rows = np.vstack([rows, more * np.sqrt(shares)])
        return cls(*leading_directions(rows, RANK), diagonal, relevances)

    def metrics(self, coordinates: Coordinates) -> list[Metric]:
        blocks = [at for at in coordinates.blocks if at.stop > at.start]
        sizes = [coordinates.sizes[at] / coordinates.sizes[at.start] for at in blocks]
        # At first, by the root of the number of modes that count: a field is more than a scalar.
        shares = np.array([s.sum() / np.linalg.norm(s) for s in sizes])
        shares /= shares.sum()
        if total := self.diagonal.sum():
            learnt = np.array([self.diagonal[at].sum() for at in blocks]) / total
            shares = UNLEARNT * shares + (1 - UNLEARNT) * learnt

        def of_prior(power: int) -> Metric:
            parts = zip(shares, sizes, strict=True)
            return Metric.of_diagonal(
                np.hstack([a * s**power / (s**power).sum() for a, s in parts])
            )

        return [
            of_prior(1),
            of_prior(2),
            Metric.of_factor(self.vectors * self.values**0.25),
            Metric.of_factor(self.vectors * self.values**0.5),
            Metric.of_diagonal(self.diagonal**SHARPENING) if total else of_prior(2),
            Metric.of_diagonal(self.relevances) if self.relevances.any() else of_prior(2),
        ]
