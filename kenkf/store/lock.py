"""One writer to a directory. The system frees the lock when its holder dies, however it dies.

Where the file system has no lock that every host sees, the holder leaves a mark instead.
"""

import fcntl
import os
import shlex
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from kenkf.errors import InputError
from kenkf.store.holders import Holder, live_marks, marks_in
from kenkf.store.names import LOCK

# Long enough to outlast a reader's glance at the lock.
PATIENCE_SECONDS = 0.5
# With these options of Lustre and NFS, flock succeeds, but holds on one host only.
_LOCAL_LOCKS = frozenset({"localflock", "nolock", "local_lock=all", "local_lock=flock"})
# So it does on these file systems. BeeGFS has a setting against that, which is off by default.
_LOCKING_LOCALLY = frozenset({"gpfs", "beegfs", "fhgfs", "fuse.sshfs"})
_held: set[BinaryIO] = set()


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    with ExitStack() as stack:
        try:
            file = stack.enter_context((directory / LOCK).open("ab", buffering=0))
            _held.add(file)
            stack.callback(_held.discard, file)
            own = None
            if not _flock(file, directory) or _locks_are_local(directory):
                own = Holder.this_process().mark_in(directory)
                own.touch(exist_ok=False)
                stack.callback(_remove, own, os.getpid())
        except FileExistsError:
            raise in_use(directory) from None
        except OSError as error:
            raise InputError(f"cannot write to {directory}: {error.strerror}") from None
        for mark in set(marks_in(directory)) - {own}:
            if not Holder.of(mark).has_ended:
                raise in_use(directory)
            _remove(mark, os.getpid())
        yield


def in_use(directory: Path) -> InputError:
    if doubt := doubt_about(directory):
        return InputError(f"{directory} may be in use. {doubt}")
    return InputError(
        f"{directory} is in use: another kenkf process is running there and holds its lock."
    )


def doubt_about(directory: Path) -> str | None:
    """What to tell the user, if it cannot be known here whether its holder is alive."""
    for mark in marks_in(directory):
        if not (holder := Holder.of(mark)).is_here:
            return (
                f"Process {holder.pid} on {holder.host} was running there, and this file system "
                "has no lock that would tell whether it still is. Try again on that host, or, "
                f"if the process has ended: rm {shlex.quote(str(mark))}"
            )
    return None


def is_locked(directory: Path) -> bool:
    """Looks without creating anything, so that it works on a read-only copy too."""
    with suppress(OSError), (directory / LOCK).open("rb") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return bool(live_marks(directory))


def _flock(file: BinaryIO, directory: Path) -> bool:
    """False where there is no such thing: ENOSYS on Lustre, ENOLCK on NFS, and others."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while True:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise in_use(directory) from None
            time.sleep(0.02)
        except OSError:
            return False
        else:
            return True


def _locks_are_local(directory: Path) -> bool:
    import psutil

    path, mounts = directory.resolve(), {}
    with suppress(OSError):
        mounts = {Path(mount.mountpoint): mount for mount in psutil.disk_partitions(all=True)}
    nearest = next((mounts[folder] for folder in (path, *path.parents) if folder in mounts), None)
    return nearest is not None and (
        not _LOCAL_LOCKS.isdisjoint(nearest.opts.split(",")) or nearest.fstype in _LOCKING_LOCALLY
    )


def _remove(mark: Path, process: int) -> None:
    if os.getpid() == process:
        with suppress(OSError):
            mark.unlink()


def _let_go() -> None:
    """A model's fork must not hold the lock after the run has ended or died."""
    while _held:
        _held.pop().close()


os.register_at_fork(after_in_child=_let_go)
