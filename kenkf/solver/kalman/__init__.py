"""The parts of the Kalman methods: their frame, step rules, the gain and localization."""

from kenkf.solver.kalman.gain import kalman_step

__all__ = ["kalman_step"]
