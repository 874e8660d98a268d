"""Writing `result.h5`."""

from collections.abc import Mapping
from pathlib import Path

from kenkf.arrays import Array
from kenkf.store import names
from kenkf.store.hdf5 import creating, write_arrays
from kenkf.store.history import History
from kenkf.store.problem_file import ProblemFile


def write_result(
    directory: Path,
    status: str,
    ensemble: Array | None = None,
    closing: Mapping[str, Array] | None = None,
) -> None:
    """Gather it from the history, and the last ensemble and `closing` if at hand."""
    history, problem = History(directory), ProblemFile.read(directory)
    if ensemble is None:
        ensemble = history.ensemble_at(history.last)
    with creating(directory / names.RESULT) as file:
        file.attrs.update(problem.attributes() | {"status": status})
        write_arrays(file, {"ensemble": ensemble, **history.estimates(), **problem.arrays})
        write_arrays(file, closing or {})
        write_arrays(file.create_group("diagnostics"), history.diagnostics)
