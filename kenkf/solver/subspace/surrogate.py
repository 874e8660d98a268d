"""One round's surrogate: R(z) ≈ centre + (ĉ(z) + e) · basis, with e ~ N(0, Ω).

One Gaussian process serves all fitted outputs. Its parameters, and the size of Ω, come from the
leave-one-out errors of the latest samples, which the active subspace has not yet seen.
"""

from typing import Annotated

import numpy as np

from kenkf.problem.likelihood.base import Likelihood
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.regression.error_model import HEAVIEST, error_covariance
from kenkf.solver.regression.metric_process import Linearised
from kenkf.solver.statistics import squared_norms
from kenkf.solver.subspace.active_subspace import leading_directions
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.solver.subspace.failure_region import FailureRegion
from kenkf.solver.subspace.forecasts import Forecasts
from kenkf.solver.subspace.kernel import EVALUATIONS, Kernel, LeftOut
from kenkf.solver.subspace.runs import Runs
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# They bound the cost of a round: the latest runs that the process, the principal components, Ω and
# the failure classifier learn from, and the components.
MOST_RUNS, COMPONENT_RUNS, ERROR_RUNS, CLASSIFIED_RUNS, MOST_COMPONENTS = 2000, 500, 200, 600, 200
# Fewer latest samples than this would give Ω's size to no better than a quarter.
FEWEST_LATEST = 30
# A component that varies by less, in units of the noise, tells nothing.
SMALLEST_COMPONENT = 0.01
# A run is hopeless if its misfit is this many times that of nine prior draws in ten. Set on the
# problem of Aristoff and Bangerth, whose outputs span orders of magnitude.
HOPELESS = 10.0
# The ratio of the misfits' 90% quantile to their median is at most 6 in a linear model. Acting on
# a larger one brought the diffusion problem to its posterior two rounds sooner.
WILD = 8.0


@bundle
class WarmStart(Stored):
    """What one round's surrogate leaves to the next."""

    kernel: Annotated[Kernel, Key("warm_")]
    forecast_kernel: Annotated[Kernel | None, Key("warm_forecast_")]
    """Without one, the forecasts start from the other."""
    noise: Annotated[Array, Key("warm_noise")]
    """The w in whose units the residuals are measured."""
    ceiling: Annotated[float, Key("warm_ceiling")]
    """The ‖R‖² above which a run is hopeless."""
    is_lost: Annotated[bool, Key("warm_is_lost")]
    """Whether the surrogate knew so little that its kernel may be no good start."""

    @classmethod
    def first(cls, runs: Runs, likelihood: Likelihood) -> "WarmStart":
        misfits, kernel = runs.misfits[runs.alive], Kernel.first(runs.z.shape[1])
        noise = likelihood.best(runs.residuals[np.argmin(runs.misfits)])
        ceiling = HOPELESS * float(np.quantile(misfits, 0.9))
        return cls(kernel, None, noise, ceiling, is_lost=True)


def _compressed(runs: Runs, ceiling: float) -> Array:
    """A hopeless run's residuals keep their direction, and grow only as a logarithm."""
    ratios = np.maximum(runs.misfits / max(ceiling, 1e-300), 1)
    return np.asarray(runs.residuals * np.sqrt((1 + np.log(ratios)) / ratios)[:, None])


class Surrogate:
    def __init__(
        self,
        runs: Runs,
        latest: int,
        before: WarmStart,
        coordinates: Coordinates,
        likelihood: Likelihood,
    ) -> None:
        """The last `latest` of the independent runs are those of the latest round."""
        self.likelihood, self.noise = likelihood, before.noise
        self.failures = FailureRegion(runs.take(slice(-CLASSIFIED_RUNS, None)), coordinates)
        runs = runs.take(np.flatnonzero(runs.alive)[-MOST_RUNS:])
        independent = runs.independent
        recent = independent[-max(latest, FEWEST_LATEST) :]
        tested = independent[-max(len(recent), min(ERROR_RUNS, len(independent) // 2)) :]

        typical, high = np.quantile(runs.misfits[recent], [0.5, 0.9])
        self.is_wild = bool(high > WILD * typical and before.is_lost)
        """Whether a few runs' outputs dwarf the others'. Then the better half alone counts."""
        ceiling = float(np.median(runs.misfits)) if self.is_wild else before.ceiling
        residuals = _compressed(runs, min(ceiling, before.ceiling))
        middle = np.median(residuals[recent], axis=0)
        remoteness = squared_norms(likelihood.whiten(residuals - middle, self.noise))
        remoteness = np.minimum(remoteness / (np.median(remoteness[recent]) or 1.0), 1e12)
        weights = (1 + remoteness) ** -2 / np.sum((1 + remoteness) ** -2)
        self.origin, self.centre = weights @ runs.z, weights @ residuals
        self._find_components(residuals[-COMPONENT_RUNS:], weights[-COMPONENT_RUNS:])
        components = self.components(residuals - self.centre)

        x, heaviest = runs.z - self.origin, 1.0 if self.is_wild else HEAVIEST
        left_out = LeftOut(components, tested, recent, heaviest)
        self.process = before.kernel.process(x, remoteness, coordinates)
        self._fit(left_out, before.kernel.starts(before.is_lost))
        self.forecasts = Forecasts(runs.unfitted, left_out)
        if self.forecasts.modelled.any():
            kernel = before.forecast_kernel or before.kernel
            process = kernel.process(x, remoteness, coordinates)
            self.forecasts.fit(process, kernel.starts(before.is_lost))

    def _fit(self, left_out: LeftOut, starts: list[Array]) -> None:
        process = self.process
        values, turn = np.linalg.eigh(error_covariance(left_out.errors(process)[0]))
        self._learnt = left_out.components @ turn / np.sqrt(1 + values)
        process.fit(starts, self._learnt, left_out.recent, EVALUATIONS)
        self.error_covariance = error_covariance(left_out.errors(process)[0])
        self._mean = process.mean(left_out.components)

    def kernels(self, z: Array, jacobians: Array) -> tuple[Kernel, Kernel | None]:
        """For the next round. The Jacobians at z are in units of the noise and the error."""
        of_forecasts, others = self.forecasts.kernel(z - self.origin)
        return Kernel.learnt(self.process, self._learnt, jacobians, others), of_forecasts

    def _find_components(self, residuals: Array, weights: Array) -> None:
        deviations = (residuals - self.centre) * np.sqrt(weights / weights.sum())[:, None]
        white = self.likelihood.whiten(deviations, self.noise)
        most = max(1, min(MOST_COMPONENTS, len(white) // 2))
        values, mixes = leading_directions(white.T, most)
        kept = max(1, np.count_nonzero(values > SMALLEST_COMPONENT**2))
        mixes = (mixes[:, :kept] / np.sqrt(values[:kept])).T
        self.basis, self._axes = mixes @ deviations, mixes @ white

    def components(self, changes: Array) -> Array:
        """Of changes in R."""
        return np.asarray(self.likelihood.whiten(changes, self.noise) @ self._axes.T)

    def residuals(self, c: Array) -> Array:
        return np.asarray(self.centre + c @ self.basis)

    def predict(self, z: Array) -> Linearised:
        return self._mean(z - self.origin)

    def jacobians(self, z: Array) -> Array:
        return self._mean.jacobians(z - self.origin)
