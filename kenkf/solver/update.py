"""Where methods written for the first release import their frame from."""

from kenkf.solver.kalman.update import EnsembleUpdate, SteppedUpdate

__all__ = ["EnsembleUpdate", "SteppedUpdate"]
