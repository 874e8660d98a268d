"""Writing a report's files: whole or not at all, and never over a run's own."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from kenkf.errors import InputError
from kenkf.store.contents import is_stored
from kenkf.store.run import Run


def refuse_inputs(targets: Iterable[Path | None], runs: Iterable[Run]) -> None:
    """`--csv data.csv` is easily taken for an input."""
    existing = {path.resolve(): path for path in targets if path is not None and path.exists()}
    for run in runs if existing else ():
        inputs = [run.summary.get("config_file")]
        with suppress(InputError):
            inputs += run.attributes["input_hashes"]
        for name in filter(None, inputs):
            if path := existing.get(Path(name).resolve()):
                raise InputError(f"{path} is an input of {run.path}, and is not overwritten")


def require_writable(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a directory; give the name of a file")
    if is_stored(path):
        raise InputError(f"{path} belongs to a stored run, and is not overwritten")
    if path.is_fifo() or path.is_char_device():
        return
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir():
        raise InputError(f"cannot write {path}: {folder} is not a directory")
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is read-only")


@contextmanager
def written(path: Path) -> Iterator[BinaryIO]:
    # Not the store's temporary name, which a run that starts or resumes here clears away.
    temporary = path.parent / f".report-{secrets.token_hex(6)}.part"
    try:
        require_writable(path)
        if path.is_fifo() or path.is_char_device():
            with path.open("wb") as stream:
                yield stream
            return
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("xb") as file:
            yield file
        temporary.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            temporary.unlink()
