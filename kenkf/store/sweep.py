"""A sweep directory: `sweep.json`, which lists the grid, and a run directory for each entry."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from kenkf.store import names
from kenkf.store.files import damaged, read_json, write_json


@dataclass(frozen=True)
class Entry:
    directory: str
    """Inside the sweep's. It does not exist until the run has begun."""
    overrides: dict[str, Any]
    repeat: int


@dataclass(frozen=True)
class Manifest:
    name: str
    warnings: list[str]
    """About the sweep as a whole."""
    runs: list[Entry]

    def write(self, directory: Path) -> None:
        write_json(directory / names.SWEEP, asdict(self))

    @classmethod
    def read(cls, directory: Path) -> "Manifest":
        path = directory / names.SWEEP
        stored = read_json(path, "name", "warnings", "runs")
        try:
            runs = [Entry(**entry) for entry in stored["runs"]]
        except TypeError as error:
            raise damaged(path, error) from None
        if any(Path(run.directory).name != run.directory or run.directory == ".." for run in runs):
            raise damaged(path, "it names a run outside the sweep")
        return cls(stored["name"], stored["warnings"], runs)


def is_sweep(path: Path) -> bool:
    return (path / names.SWEEP).is_file()
