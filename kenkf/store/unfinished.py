"""An HDF5 file that is written in several steps, and takes its name after the last."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import h5py

from kenkf.store.files import Draft, replacing
from kenkf.store.hdf5 import filling

# A sync has a cost of its own, which is small beside that of so many bytes.
SYNCED_BYTES = 16 << 20


class _Discarded(Exception):
    pass


class UnfinishedFile:
    """It is created by the first writing, and removed by an error in any."""

    def __init__(self, path: Path) -> None:
        self._path, self._closing = path, ExitStack()
        self._open: tuple[Draft, h5py.File] | None = None
        self._synced = 0

    @contextmanager
    def _opened(self) -> Iterator[tuple[Draft, h5py.File]]:
        with self._closing:
            if self._open is None:
                draft = self._closing.enter_context(replacing(self._path))
                self._open = draft, self._closing.enter_context(filling(draft))
            yield self._open
            if failure := self._open[0].failure:
                raise failure
            still_open = self._closing.pop_all()
        self._closing = still_open

    def write(self, fill: Callable[[h5py.File], None]) -> None:
        with self._opened() as (_, file):
            fill(file)

    def sync_ahead(self) -> None:
        """A disk with a cache of its own would otherwise leave all its work to the last sync."""
        if self._open is None:
            return
        with self._opened() as (draft, _):
            if (size := os.fstat(draft.fileno()).st_size) - self._synced >= SYNCED_BYTES:
                os.fsync(draft.fileno())
                self._synced = size

    def finish(self, name: str) -> None:
        """`name` is in the same folder."""
        with self._opened() as (draft, _):
            draft.destination = self._path.with_name(name)
        self._closing.close()

    def discard(self) -> None:
        with suppress(Exception), self._closing:
            raise _Discarded
