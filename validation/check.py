"""What a check is: a function from a seed to figures, each with its target.

    @check(seeds=5, seconds=2)
    def name(seed):
        "One line that says what is run."
        yield Figure("relative error", run(config).summary["relative_error"], high=0.2)

Any module of this package may hold checks; they are found by importing it.
"""

import os
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import kenkf

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Figure:
    """One seed's value. With neither `low` nor `high` it is only reported."""

    what: str
    value: float
    low: float | None = None
    high: float | None = None
    judged: Literal["every seed", "scatter", "median", "mean"] = "every seed"
    """`scatter` is met if the target lies within the range over the seeds. A figure that is
    judged by its mean shows that, and nothing else."""
    digits: int = 3


@dataclass(frozen=True)
class Check:
    function: Callable[[int], Iterable[Figure]]
    seeds: int
    seconds: float
    """Roughly, for one seed; the longest are started first."""
    family: str | None = None
    """Checks of a family have the same figures, and share a table in which each is a row."""

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def description(self) -> str:
        return " ".join((self.function.__doc__ or "").split())


CHECKS: dict[str, Check] = {}


def check(seeds: int = 5, seconds: float = 1, family: str | None = None) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        CHECKS[function.__name__] = Check(function, seeds, seconds, family)
        return function

    return register


class NoReferenceData(Exception):
    """The check cannot run here."""


def reference_data() -> Path:
    folder = Path(os.environ.get("KENKF_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        raise NoReferenceData(f"no reference data at {folder}; set KENKF_REFERENCE_DATA")
    return folder.resolve()


@contextmanager
def finished_run(config: Any, overrides: Mapping[str, Any] | None = None) -> Iterator["kenkf.Run"]:
    """A real run of a config (a path or a mapping), in a folder that is removed afterwards."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        overrides = {"output.ensembles": "last", **(overrides or {})}
        yield kenkf.run(config, Path(folder) / "run", overrides=overrides)


def summary_of(config: Any, overrides: Mapping[str, Any] | None = None) -> dict[str, Any]:
    with finished_run(config, overrides) as run:
        return dict(run.summary)
