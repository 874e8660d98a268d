"""Paths as users write them."""

from contextlib import suppress
from pathlib import Path


def expanded(written: str | Path) -> Path:
    """As in a shell, a ~ that names no user's home is part of the name."""
    with suppress(RuntimeError):
        return Path(written).expanduser()
    return Path(written)
