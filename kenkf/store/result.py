"""Writing `result.h5`."""

from collections.abc import Mapping
from pathlib import Path

import h5py

from kenkf.arrays import Array
from kenkf.store import names
from kenkf.store.hdf5 import write_arrays
from kenkf.store.history import History
from kenkf.store.problem_file import ProblemFile
from kenkf.store.unfinished import UnfinishedFile


class ResultWriter:
    """It gathers the file from the history, but for what it has been given."""

    def __init__(self, directory: Path) -> None:
        self._directory, self._file = directory, UnfinishedFile(directory / names.RESULT)

    def add_ensemble(self, ensemble: Array) -> None:
        self._file.write(lambda file: write_arrays(file, {"ensemble": ensemble}))

    def finish(self, status: str, closing: Mapping[str, Array]) -> None:
        def fill(file: h5py.File) -> None:
            history, problem = History(self._directory), ProblemFile.read(self._directory)
            file.attrs.update(problem.attributes() | {"status": status})
            if "ensemble" not in file:
                write_arrays(file, {"ensemble": history.ensemble_at(history.last)})
            write_arrays(file, {**history.estimates(), **problem.arrays, **closing})
            write_arrays(file.create_group("diagnostics"), history.diagnostics)

        self._file.write(fill)
        self._file.finish()

    def discard(self) -> None:
        self._file.discard()
