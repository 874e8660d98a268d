"""Rules for the size of a step, apart from its direction."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from kenkf.solver.ensemble import Ensemble


class StepRule(Protocol):
    def __call__(self, ensemble: Ensemble, collapsed: bool) -> float:
        """The step. An adaptive rule puts no limit on an ensemble that has no spread."""


@dataclass(frozen=True)
class SpectralStep:
    """The paper's ε = safety / λ_max(C GᵀΓG)."""

    safety: float = 1.0

    def __call__(self, ensemble: Ensemble, collapsed: bool) -> float:
        return math.inf if collapsed else self.safety / ensemble.spectral_radius


@dataclass(frozen=True)
class MisfitStep:
    """Δt = max(K / (2 mean Φ), √(K / (2 var Φ))), with Φ_j = ½‖R_j‖²."""

    def __call__(self, ensemble: Ensemble, collapsed: bool) -> float:
        if collapsed:
            return math.inf
        K, potential = ensemble.shape[2], ensemble.misfits / 2
        by_mean, spread = K / (2 * float(potential.mean())), float(np.std(potential))
        return max(by_mean, math.sqrt(K / 2) / spread) if spread > 0 else by_mean


@dataclass(frozen=True)
class FixedStep:
    size: float

    def __call__(self, ensemble: Ensemble, collapsed: bool) -> float:
        return self.size


def cut_to_final_time(step: float, time: float, final_time: float | None) -> tuple[float, float]:
    """The step, cut to end exactly on the final time, and the time after it."""
    # The slack keeps ten steps of 0.1 from needing an eleventh of 1e-16.
    if final_time is not None and step * (1 + 1e-6) >= final_time - time:
        return final_time - time, final_time
    return (step, time + step) if math.isfinite(step) else (0.0, time)
