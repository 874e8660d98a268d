"""Which directories and files are stored results."""

from pathlib import Path

from kenkf.store import names
from kenkf.store.moments import is_moments
from kenkf.store.run import is_run
from kenkf.store.sweep import is_sweep

_OWN = (
    names.CONFIG,
    names.SUMMARY,
    names.RESULT,
    names.HISTORY,
    names.JOURNAL,
    names.LOCK,
    names.SWEEP,
    names.MOMENTS,
)


def holds_results(path: Path) -> bool:
    return is_sweep(path) or is_moments(path) or is_run(path)


def is_stored(path: Path) -> bool:
    """Whether the name belongs to a result's own file, existing or yet to come."""
    folder = path.parent.resolve()
    if folder.name == names.HISTORY and is_run(folder.parent):
        return True
    return path.name in _OWN and holds_results(folder)
