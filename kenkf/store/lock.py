"""One writer to a directory. The system frees the lock when its holder dies, however it dies."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from kenkf.errors import InputError
from kenkf.store.names import LOCK

# Long enough to outlast a reader's glance at the lock.
PATIENCE_SECONDS = 0.5


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    lock = FileLock(directory / LOCK, timeout=PATIENCE_SECONDS)
    try:
        lock.acquire()
    except Timeout:
        raise in_use(directory) from None
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def in_use(directory: Path) -> InputError:
    return InputError(
        f"{directory} is in use: another kenkf process is running there and holds its lock."
    )


def is_locked(directory: Path) -> bool:
    """Looks without creating anything, so that it works on a read-only copy too."""
    try:
        with (directory / LOCK).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return False
    return False
