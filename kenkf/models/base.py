"""What every forward model offers."""

from abc import ABC, abstractmethod
from pathlib import Path

from kenkf.arrays import Array


class Model(ABC):
    """G, in the user's units. A model is pickled to reach workers, and leaves its input alone."""

    vectorized: bool = False
    """Whether a call takes members (n, d) and gives (n, K), rather than (d,) and (K,)."""

    linear: bool = False
    """Whether G(u) = G u, so that the moment equations apply."""

    remote: bool = False
    """Whether a call only waits for a server, so that threads can make many at once."""

    output_size: int | None = None
    """K, where it is known without a run."""

    output_coordinates: Array | None = None
    """Where the outputs are taken, (K, dimensions), for plots and localization."""

    failure_folder: Path | None = None
    """Where to keep the evidence of a failed evaluation; set by the run before the first call."""

    @abstractmethod
    def __call__(self, members: Array) -> Array:
        """The outputs. `InputError` and `RunError` stop the run; others fail these members."""
