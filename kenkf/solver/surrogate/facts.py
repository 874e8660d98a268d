"""What `emulator` reports to the checks."""

from typing import NamedTuple


class StillLearning(NamedTuple):
    tests: int
    passed: bool
    shift: float
    """How far the surrogate's errors may move a mean or a spread, in sd."""
    allowed_shift: float
    has_unexplored_mass: bool


class ModelScatter(NamedTuple):
    ratio: float
    """To the noise."""
    std: float
    """On the scale of `noise.std`."""
    widens: bool = False
    """Whether it counts as noise, and is not averaged out."""
    step: float = 0.0
    """The largest to which outputs are rounded, if that is the cause."""


class RoughForecast(NamedTuple):
    error: float
    """As a share of the forecasts' own spread."""


class SearchEnded(NamedTuple):
    """The run has converged, though the unexplored mass is not negligible."""

    evaluations: int
