"""Claiming a directory for a new run or sweep, without ever taking another's."""

import itertools
import shlex
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kenkf.errors import InputError
from kenkf.store import names
from kenkf.store.files import is_temporary
from kenkf.store.holders import marks_in
from kenkf.store.lock import in_use, is_locked, locked


def make_directory(directory: Path) -> None:
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot make the directory {directory}: {error}") from None


def fresh_directory(parent: Path, name: str) -> Path:
    """A new directory, named for the run and the time."""
    make_directory(parent)
    stem = f"{names.safe_name(name)}-{time.strftime('%Y%m%d-%H%M%S')}"
    for number in itertools.count(1):
        directory = parent / (stem if number == 1 else f"{stem}-{number}")
        try:
            directory.mkdir()
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"cannot write to {parent}: {error.strerror}") from None
        break
    return directory


def _is_vacant(directory: Path) -> bool:
    """Empty, but for what a kenkf that was killed as it began may have left."""
    own = {directory / names.LOCK, *marks_in(directory)}
    return all(entry in own or is_temporary(entry) for entry in directory.iterdir())


def _require_vacant(directory: Path) -> None:
    if _is_vacant(directory):
        return
    advice = "Choose another --out"
    if (directory / names.SUMMARY).exists():
        advice += f", or go on with: kenkf resume {shlex.quote(str(directory))}"
    raise InputError(
        f"{directory} already exists and is not empty; nothing is overwritten. {advice}"
    )


@contextmanager
def claimed(directory: Path) -> Iterator[None]:
    make_directory(directory)
    if is_locked(directory):
        raise in_use(directory)
    # Before the lock, to leave no lock file among a user's own; after it, against a race.
    _require_vacant(directory)
    with locked(directory):
        _require_vacant(directory)
        yield


def give_back(directory: Path, remove: bool) -> None:
    """Clear a claimed directory of a run that has stored no iteration; leave any other alone."""
    if any(names.SEGMENT.fullmatch(path.name) for path in (directory / names.HISTORY).glob("*")):
        return
    for name in (names.CONFIG, names.SUMMARY, names.JOURNAL, names.LOCK):
        (directory / name).unlink(missing_ok=True)
    for mark in marks_in(directory):
        mark.unlink(missing_ok=True)
    for name in (names.HISTORY, names.FAILURES, names.JOBS):
        shutil.rmtree(directory / name, ignore_errors=True)
    if remove and not any(directory.iterdir()):
        directory.rmdir()
