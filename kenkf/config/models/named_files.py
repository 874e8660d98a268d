"""The files that a command's words name, and the same command after its project has moved.

A word may be a path, an option such as `--mesh=PATH`, or a line for a shell. Whether the program
reads such a file or writes it shows only once it has run; see `driving.model_watch`.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from kenkf.errors import InputError

_START = re.compile(r"(?:(?<![\w./}-])|(?<=^-\w))/")
_END = re.compile(r"""[/\s'";|&<>),:]|$""")
# A program may add to these at any time.
_LOGS = re.compile(r"(^|[._-])(log|logs|err|errors?|out)([._-]|$)", re.I)
# A larger file counts by its size and by this much of each end, or every start would take minutes.
_WHOLE_BYTES, _END_BYTES = 1 << 30, 64 << 20


def _existing(word: str) -> Iterator[str]:
    """Every absolute path in the word that exists, its folders too. It may hold spaces."""
    for start in _START.finditer(word):
        for end in _END.finditer(word, start.end() + 1):
            # Unlike Path's, this one is false for any text that cannot be a path.
            if os.path.exists(text := word[start.start() : end.start()]):  # noqa: PTH110
                yield text
            elif end[0] == "/":
                break


def named_files(words: Sequence[str]) -> list[Path]:
    """Those that may be inputs, with the modules beside a Python script that it imports."""
    from kenkf.models.python.sources import Sources

    paths = [Path(text) for word in words for text in _existing(word)]
    files = [path for path in paths if path.is_file() and os.access(path, os.R_OK)]
    for script in [path for path in files if path.suffix == ".py"]:
        with suppress(InputError):
            files += Sources(script).files
    return [p for p in dict.fromkeys(files) if p.stat().st_size and not _LOGS.search(p.name)]


def content_digest(path: Path) -> str | None:
    """None if it cannot be read."""
    with suppress(OSError), path.open("rb") as file:
        if (size := os.fstat(file.fileno()).st_size) <= _WHOLE_BYTES:
            return hashlib.file_digest(file, "sha256").hexdigest()
        digest = hashlib.sha256(b"%d" % size + file.read(_END_BYTES))
        file.seek(-_END_BYTES, os.SEEK_END)
        digest.update(file.read())
        return digest.hexdigest()
    return None


def _move(before: str, now: str) -> tuple[str, str] | None:
    """The old and the new name of a folder that is gone, if nothing else tells the two apart."""
    for folder in sorted(set(_existing(now)), key=len):
        first, *rest = map(re.escape, now.split(folder))
        found = re.fullmatch(f"{first}(?P<old>/[^\\0]*?){'(?P=old)'.join(rest)}", before)
        if found and Path(folder).is_dir() and not os.path.lexists(found["old"]):
            return found["old"], folder
    return None


def as_before(
    before: Sequence[str], now: Sequence[str], files: Sequence[Path], digests: Mapping[str, str]
) -> tuple[list[str], dict[str, str]]:
    """The words of `now`, with what has only moved put back; and the digests of edited `files`.

    `digests` are those of the earlier command's inputs, by their paths.
    """
    old, new, edited = "\0".join(before), "\0".join(now), {}
    move = None if old == new else _move(old, new)
    for path in map(str, files if digests else ()):
        earlier = path.replace(move[1], move[0], 1) if move else path
        digest = content_digest(Path(path))
        if digests.get(earlier, digest) != digest:
            edited[path] = str(digest)
        elif not move and path not in old:
            copied = (name for name, known in digests.items() if known == digest and name in old)
            new = new.replace(path, next((name for name in copied if name not in new), path))
    return (old if move else new).split("\0"), edited
