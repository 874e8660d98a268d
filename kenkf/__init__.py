"""Derivative-free inverse problems by ensemble Kalman methods."""

from importlib import import_module
from typing import TYPE_CHECKING

from kenkf.errors import InputError, KenkfError, RunError
from kenkf.version import __version__

if TYPE_CHECKING:
    from kenkf.experiment.inversion import Inversion
    from kenkf.experiment.resuming import resume
    from kenkf.experiment.running import run
    from kenkf.experiment.sweeping import sweep
    from kenkf.store.run import Run, load

__all__ = [
    "InputError",
    "Inversion",
    "KenkfError",
    "Run",
    "RunError",
    "__version__",
    "load",
    "resume",
    "run",
    "sweep",
]

# Imported on first use, so that `kenkf --help` does not wait for NumPy.
_HOMES = {
    "Inversion": "experiment.inversion",
    "Run": "store.run",
    "load": "store.run",
    "resume": "experiment.resuming",
    "run": "experiment.running",
    "sweep": "experiment.sweeping",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'kenkf' has no attribute {name!r}")
        return getattr(import_module(f"kenkf.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return __all__
