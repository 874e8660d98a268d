"""Ensemble transform Kalman inversion: the deterministic square-root update.

With κ = (J − 1)/Δt the mean takes the Kalman step and Uc ← (I + Yc Ycᵀ/κ)^(−1/2) Uc.
"""

from dataclasses import dataclass

import numpy as np

from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.kalman.gain import is_stiff, output_svd
from kenkf.solver.kalman.moves import Moved, follow_outputs, product, recombine
from kenkf.solver.kalman.update import SteppedUpdate
from kenkf.solver.protocol import Context, Spread, State
from kenkf.support.arrays import Array


def _shrinkage(values: Array, kappa: float) -> Array:
    """((1 + λ/κ)^(−1/2) − 1) / λ, in a form that holds at λ = 0."""
    root = np.sqrt(1 + values / kappa)
    return np.asarray(-1 / (kappa * root * (1 + root)))


@dataclass(frozen=True, kw_only=True)
class Etki(SteppedUpdate):
    @property
    def samples_at_time_one(self) -> bool:
        return True

    def spread(self, state: State) -> Spread:
        return Spread.APPROXIMATE if state.time == 1 else Spread.NONE

    def update(self, ensemble: Ensemble, step: float, context: Context) -> Moved:
        kappa, mean = (len(ensemble.members) - 1) / step, ensemble.mean_residual
        Yc = ensemble.output_deviations()
        if is_stiff(ensemble, kappa):
            P, s, Q = output_svd(ensemble)
            values, along_axes = s * s, (mean @ Q) * s
        else:
            values, vectors = np.linalg.eigh(ensemble.gram)
            values = np.maximum(values, 0)
            if ensemble.few_outputs:
                of_mean = vectors @ (mean @ vectors / (values + kappa))
                shrink = product(vectors * _shrinkage(values, kappa), vectors.T)
                return follow_outputs(
                    ensemble, lambda rows: of_mean + Yc(rows, ALL) @ shrink, lambda cross: cross
                )
            P, along_axes = vectors, ensemble.projected_mean_residual() @ vectors
        weights = along_axes / (values + kappa) + P * (values * _shrinkage(values, kappa))
        return recombine(ensemble, weights, P.T)


METHOD = Etki
