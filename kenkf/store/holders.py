"""Who holds a directory, on a file system without locks: an empty file's name says so.

A process leaves its own mark before it looks for others', so two can never both find none.
"""

import os
import re
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from kenkf.store.names import LOCK, safe_name

_MARK = re.compile(re.escape(LOCK) + r"@(.+)@(\d+)@(\d+)@(\d+)")
_START_SLACK_SECONDS = 2


@dataclass(frozen=True)
class Holder:
    host: str
    namespace: int
    """Containers may share a host's name, and not its process ids."""
    pid: int
    started: int
    """In seconds since the host booted, which tells it from a later process with its id."""

    @classmethod
    def this_process(cls) -> "Holder":
        return cls(*_here(), os.getpid(), _started(os.getpid()) or 0)

    @classmethod
    def of(cls, mark: Path) -> "Holder":
        host, *numbers = mark.name.split("@")[1:]
        return cls(host, *map(int, numbers))

    def mark_in(self, directory: Path) -> Path:
        return directory / f"{LOCK}@{self.host}@{self.namespace}@{self.pid}@{self.started}"

    @property
    def is_here(self) -> bool:
        return (self.host, self.namespace) == _here()

    @property
    def has_ended(self) -> bool:
        """False for one on another host, of which nothing can be known."""
        if not self.is_here:
            return False
        started = _started(self.pid)
        return started is None or abs(started - self.started) > _START_SLACK_SECONDS


def marks_in(directory: Path) -> list[Path]:
    with suppress(OSError):
        return [path for path in directory.iterdir() if _MARK.fullmatch(path.name)]
    return []


def live_marks(directory: Path) -> list[Path]:
    return [mark for mark in marks_in(directory) if not Holder.of(mark).has_ended]


def _here() -> tuple[str, int]:
    namespace = 0
    with suppress(OSError):
        namespace = Path("/proc/self/ns/pid").stat().st_ino
    return safe_name(socket.gethostname()), namespace


def _started(pid: int) -> int | None:
    import psutil

    with suppress(psutil.NoSuchProcess):
        booted, process = psutil.boot_time(), psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return max(0, round(process.create_time() - booted))
    return None
