"""Streaming a run into its directory."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from kenkf.arrays import Array
from kenkf.store import names
from kenkf.store.files import is_temporary, write_json
from kenkf.store.hdf5 import as_bytes, creating, write_arrays, write_stack
from kenkf.store.history import History
from kenkf.store.ordering import with_order_marked
from kenkf.store.problem_file import ProblemFile
from kenkf.strict_json import to_json

PUBLISH_SECONDS = 1.0
# Waiting iterations are published once they hold this much memory.
WAITING_BYTES = 128 << 20
# Where not all ensembles are kept, a checkpoint above this size has a file of its own, which the
# next one replaces. Otherwise the checkpoints would take the room that the user meant to save.
LARGE_CHECKPOINT_BYTES = 16 << 20


@dataclass(frozen=True)
class Checkpoint:
    """The last iteration of a segment."""

    iteration: int
    summary: dict[str, Any]
    ensemble: Array
    estimate: Mapping[str, Array]
    state: Mapping[str, Array]
    """Whatever the solver needs to go on; the store does not look inside."""


class HistoryWriter:
    """The caller holds the directory's lock."""

    def __init__(
        self, directory: Path, keep: int | str, last_stored: int, is_cumulative: bool = False
    ) -> None:
        """`is_cumulative` says that each checkpoint repeats the ones before."""
        self._replaces_checkpoints = keep != "all" or is_cumulative
        self._directory, self._folder = directory, directory / names.HISTORY
        self._keep, self._first = keep, last_stored + 1
        self._waiting: dict[int, Array] = {}
        self._evaluations: list[tuple[int, Array, Array]] = []
        self._waiting_bytes = 0
        self._published_at = time.monotonic()
        self.initial: Mapping[str, Array] = {}
        """Stored with iteration 0."""
        for folder in (directory, self._folder):
            for leftover in filter(is_temporary, folder.glob(".*")):
                leftover.unlink()

    def keeps(self, iteration: int) -> bool:
        return self._keep == "all" or (isinstance(self._keep, int) and iteration % self._keep == 0)

    def add_ensemble(self, iteration: int, ensemble: Array) -> None:
        self._waiting[iteration] = ensemble
        self._waiting_bytes += ensemble.nbytes

    def add_evaluations(self, iteration: int, members: Array, outputs: Array) -> None:
        self._evaluations.append((iteration, members, outputs))

    def is_due(self, state_bytes: int) -> bool:
        if self._waiting_bytes + state_bytes > WAITING_BYTES:
            return True
        # A report has something to show from the start, where that costs next to nothing.
        if self._first == 0 and state_bytes <= LARGE_CHECKPOINT_BYTES:
            return True
        return time.monotonic() - self._published_at >= PUBLISH_SECONDS

    def publish(self, checkpoint: Checkpoint, diagnostics: Mapping[str, Sequence[float]]) -> None:
        """Store the iterations up to the checkpoint's. `diagnostics` start at iteration 0."""
        last = checkpoint.iteration
        size = sum(array.nbytes for array in checkpoint.state.values())
        apart = self._replaces_checkpoints and size > LARGE_CHECKPOINT_BYTES
        if apart:
            with creating(self._folder / names.checkpoint_name(last)) as file:
                self._write_checkpoint(file, checkpoint)
        with creating(self._folder / names.segment_name(self._first, last)) as file:
            rows = {name: column[self._first : last + 1] for name, column in diagnostics.items()}
            write_arrays(file.create_group("diagnostics"), rows)
            write_arrays(file.create_group("estimate"), checkpoint.estimate)
            write_arrays(file, {"summary": as_bytes(to_json(checkpoint.summary))})
            write_arrays(file, {"ensemble_iterations": np.array(list(self._waiting), np.int64)})
            if self._waiting:
                write_stack(file, "ensembles", list(self._waiting.values()))
            if made := [(u, y) for number, u, y in self._evaluations if number <= last]:
                members, outputs = map(np.vstack, zip(*made, strict=True))
                group = file.create_group("evaluations")
                write_arrays(group, {"members": members, "outputs": outputs})
            if self._first == 0:
                write_arrays(file.create_group("initial"), self.initial)
            if not apart:
                self._write_checkpoint(file, checkpoint)
        self._first, self._waiting, self._waiting_bytes = last + 1, {}, 0
        self._evaluations = [made for made in self._evaluations if made[0] > last]
        for old in self._folder.glob("checkpoint-*.h5") if self._replaces_checkpoints else ():
            if old.name != names.checkpoint_name(last):
                old.unlink()
        write_json(self._directory / names.SUMMARY, checkpoint.summary)
        self._published_at = time.monotonic()

    def _write_checkpoint(self, file: h5py.File, checkpoint: Checkpoint) -> None:
        """An array that is in the file already, as the ensemble, is not written again."""
        group, ensemble = file.create_group("checkpoint"), checkpoint.ensemble
        if checkpoint.iteration not in self._waiting:
            write_arrays(group, {"ensemble": ensemble})
        state = dict(checkpoint.state)
        if state.get("members") is ensemble:
            del state["members"]
        write_arrays(group.create_group("state"), with_order_marked(state))


def write_result(
    directory: Path,
    summary: dict[str, Any],
    ensemble: Array | None = None,
    closing: Mapping[str, Array] | None = None,
) -> None:
    """Gather `result.h5` from the history, and the last ensemble and `closing` if at hand."""
    history, problem = History(directory), ProblemFile.read(directory)
    if ensemble is None:
        ensemble = history.ensemble_at(history.last)
    with creating(directory / names.RESULT) as file:
        file.attrs.update(problem.attributes() | {"status": summary["status"]})
        write_arrays(file, {"ensemble": ensemble, **history.estimates(), **problem.arrays})
        write_arrays(file, closing or {})
        write_arrays(file.create_group("diagnostics"), history.diagnostics)
