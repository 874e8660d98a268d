"""Affine-invariant interacting Langevin dynamics, without derivatives.

    du_j = [kinetic drift − C P⁻¹(u_j − m) + (d + 1)/J · (u_j − ū)] dt + √(2C) dW

An explicit step ε would widen the posterior by 1/(1 − ε/2). The step here is the trapezoidal one
for the ensemble's own linear fit, which leaves a linear problem's covariance unbiased.
"""

from dataclasses import dataclass

import numpy as np

from kenkf.arrays import Array
from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.moments import squared_norms
from kenkf.solver.moves import product, recombine
from kenkf.solver.protocol import Context, Findings, Spread, State
from kenkf.solver.steps import SpectralStep, land
from kenkf.solver.svd import thin_svd
from kenkf.solver.update import SteppedUpdate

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
        return land(self.step_rule.safety / rate, state.time, context.final_time)

    def update(self, ensemble: Ensemble, step: float, context: Context) -> Array:
        J, prior = len(ensemble.members), context.problem.prior
        w = prior.whiten(ensemble.members)
        wc = w - w.mean(axis=0)
        # z are coordinates in which the ensemble has mean 0 and covariance I.
        P, s, _ = thin_svd(wc)
        z = np.sqrt(J) * P[:, : min(J - 1, np.count_nonzero(s > 1e-14 * s[0]))]
        dw, dY = z.T @ wc / J, z.T @ ensemble.output_deviations()(ALL, ALL) / J
        drift = product(ensemble.residuals, dY.T) - product(w, dw.T) + (z.shape[1] + 1) / J * z
        # Drawn in w and turned to z, so that the signs of the singular vectors do not matter.
        turn = dw.T / np.sqrt(squared_norms(dw))
        noise = context.randomness.generator("langevin").standard_normal(w.shape) @ turn
        implicit = np.eye(z.shape[1]) + step / 2 * (dY @ dY.T + dw @ dw.T)
        dz = product(step * drift + np.sqrt(2 * step) * noise, np.linalg.inv(implicit))
        return recombine(ensemble, dz, z.T / J)

    def findings(self, state: State, context: Context) -> Findings:
        rank, warnings = context.problem.prior.rank, []
        if rank + 1 >= self.J:
            warnings.append(
                f"aldi needs J above d + 1 = {rank + 1} to reach every direction; with J = "
                f"{self.J} it samples only the span of the first ensemble."
            )
        if state.time < SETTLING_TIME:
            warnings.append(
                f"At time {state.time:.3g} aldi has not settled on the posterior; "
                "set stop.final_time to 10 or more."
            )
        return Findings(warnings=tuple(warnings))


METHOD = Aldi
