"""Refusing at once what this machine could not hold."""

import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from kenkf.errors import InputError

# An update holds the old and the new ensemble, and the outputs with a working copy.
WORKING_COPIES = 2.5


def in_bytes(count: float) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e8 else f"{count / 1e6:.1f} MB"


def memory_limit(root: Path = Path("/")) -> float:
    """The machine's memory, or the lower limit of a container or a batch job."""
    limits = [float(psutil.virtual_memory().total)]
    for file in _limit_files(root):
        with suppress(OSError, ValueError):
            limits.append(float(file.read_text()))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """Of this process's control groups and those above them, in versions 1 and 2."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            # A container sees its own group at the top, whatever the group is called.
            own = Path(group.lstrip("/"))
            for folder in (own, *own.parents):
                yield root / "sys/fs/cgroup" / controllers / folder / name


def memory_needed(J: int, d: int, K: int) -> float:
    return WORKING_COPIES * 8 * J * (d + K)


def require_memory(J: int, d: int, K: int) -> None:
    needed, limit = memory_needed(J, d, K), memory_limit()
    if needed > limit:
        raise InputError(
            f"{J:,} members with {d:,} parameters need about {in_bytes(needed)} of memory, and "
            f"this machine has {in_bytes(limit)}. Lower J, or use fewer parameters",
            "solver.J",
        )


def require_disk(directory: Path, needed: float) -> None:
    existing = next(path for path in (directory, *directory.absolute().parents) if path.exists())
    free = shutil.disk_usage(existing).free
    if needed > free:
        raise InputError(
            f"the results need about {in_bytes(needed)} of disk, and {existing} has "
            f"{in_bytes(free)} free. Set output.ensembles to `last`, lower solver.J, or choose "
            "another disk",
            "output.ensembles",
        )
