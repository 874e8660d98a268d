"""Affine-invariant interacting Langevin dynamics, without derivatives.

    du_j = [kinetic drift − C P⁻¹(u_j − m) + (d + 1)/J · (u_j − ū)] dt + √(2C) dW

An explicit step ε would widen the posterior by 1/(1 − ε/2). The step here is the trapezoidal one
for the ensemble's own linear fit, which leaves a linear problem's covariance unbiased.
"""

from dataclasses import dataclass

import numpy as np

from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.kalman.facts import LangevinRun
from kenkf.solver.kalman.moves import Moved, recombine
from kenkf.solver.kalman.steps import SpectralStep, cut_to_final_time
from kenkf.solver.kalman.update import SteppedUpdate
from kenkf.solver.protocol import Context, Findings, Spread, State
from kenkf.solver.svd import thin_svd
from kenkf.support.tiles import PRODUCT_PANEL, for_tiles, split, sum_tiles

# The ensemble forgets its start as exp(−t).
SETTLING_TIME = 5.0


@dataclass(frozen=True, kw_only=True)
class Aldi(SteppedUpdate):
    needs_density = True

    @classmethod
    def default_size(cls, dimension: int) -> int:
        return max(100, 4 * dimension)

    def spread(self, state: State) -> Spread:
        return Spread.APPROXIMATE if state.time >= SETTLING_TIME else Spread.NONE

    def schedule(self, state: State, context: Context) -> tuple[float, float]:
        if not isinstance(self.step_rule, SpectralStep):
            return super().schedule(state, context)
        # At rest the data's and the prior's rates sum to 1 in each direction.
        rate = max(state.living.spectral_radius, 1.0)
        return cut_to_final_time(self.step_rule.safety / rate, state.time, context.final_time)

    def update(self, ensemble: Ensemble, step: float, context: Context) -> Moved:
        J, prior = len(ensemble.members), context.problem.prior
        w = prior.whiten(ensemble.members)
        mean = w.mean(axis=0)
        w -= mean
        # z are coordinates in which the ensemble has mean 0 and covariance I.
        z, s, axes = thin_svd(w)
        rank = min(J - 1, int(np.count_nonzero(s > 1e-14 * s[0])))
        z, s, axes = z[:, :rank], s[:rank] / np.sqrt(J), axes[:rank]
        z *= np.sqrt(J)
        Yc, tiles = ensemble.output_deviations(), split(J, max(ensemble.shape[1:]), PRODUCT_PANEL)
        dY = sum_tiles(lambda rows: z[rows].T @ Yc(rows, ALL), tiles) / J
        implicit = np.linalg.inv(np.eye(rank) + step / 2 * (dY @ dY.T + np.diag(s * s)))
        pull, dz = (axes @ mean) * s, np.empty((J, rank))

        def advance(rows: slice) -> None:
            drift = ensemble.residuals[rows] @ dY.T - pull + z[rows] * ((rank + 1) / J - s * s)
            # Drawn in w and turned to z, so that the signs of the singular vectors do not matter.
            generator = context.randomness.generator("langevin", rows.start)
            noise = generator.standard_normal((len(drift), len(mean))) @ axes.T
            dz[rows] = (step * drift + np.sqrt(2 * step) * noise) @ implicit / J

        del w
        for_tiles(advance, tiles)
        return recombine(ensemble, dz, z.T)

    def findings(self, state: State, context: Context) -> Findings:
        rank = context.problem.prior.rank
        return Findings(facts=(LangevinRun(self.J, rank, state.time >= SETTLING_TIME),))


METHOD = Aldi
