"""The files that are put in a command's folder: templates, and folders of them."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Protocol

from kenkf.errors import InputError
from kenkf.models.command.templates import Template
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array

PARAMETERS, STDOUT, STDERR = "parameters.json", "stdout.txt", "stderr.txt"
_OF_A_RUN = ("summary.json", "moments.h5", ".lock")
_NEVER_COPIED = (".git", ".hg", ".svn", ".venv", "__pycache__")


class InputWriter(Protocol):
    """Writes input files of another tool's format."""

    targets: tuple[str, ...]
    """The files that it fills with a member's values."""

    def write(self, folder: Path, member: Array) -> None: ...


@dataclass(frozen=True)
class InputFile:
    """A file whose bytes outside the fields, line ends included, are kept as they are."""

    content: Template | bytes
    encoding: str
    errors: str
    executable: bool

    @classmethod
    def read(cls, path: Path, layout: Layout, digits: int | None, listed: bool) -> "InputFile":
        """One that is not `listed` by name may be anything: a mesh, a program, another's script."""
        try:
            raw = path.read_bytes()
            wide = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(raw[:2])
            encoding, errors = (wide, "surrogatepass") if wide else ("utf-8", "surrogateescape")
            content: Template | bytes = raw
            if listed or (len(raw) % 2 == 0 if wide else b"{{" in raw and b"\0" not in raw):
                content = Template(raw.decode(encoding, errors), layout, digits, strict=listed)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (InputError, UnicodeError) as error:
            raise InputError(f"{path}, {error}") from None
        return cls(content, encoding, errors, bool(path.stat().st_mode & 0o100))

    def write(self, path: Path, member: Array) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(self.content, bytes):
            path.write_bytes(self.content)
        else:
            path.write_bytes(self.content.fill(member).encode(self.encoding, self.errors))
        if self.executable:
            path.chmod(0o700)


def sources_by_target(templates: Mapping[str, str], outputs: Collection[str]) -> dict[str, Path]:
    """Every file and subfolder. A template that is listed by name wins over a folder's file.

    What a run by hand left in a folder under an output's name stays behind, or it might be read.
    """
    listed = {target: Path(source) for source, target in templates.items()}
    if "." in listed and not listed["."].is_dir() and listed["."].exists():
        raise InputError(f"{listed['.']} is a file, so its target must be a file's name")
    found: dict[str, Path] = {}
    for source, target in templates.items():
        for path in contents(Path(source)) if Path(source).is_dir() else ():
            place = str(PurePosixPath(target, path.relative_to(source)))
            if place in found and not path.is_dir():
                raise InputError(f"{place} would be written twice: from {found[place]} and {path}")
            if place not in (PARAMETERS, STDOUT, STDERR, *outputs):
                found[place] = path
    return found | {target: Path(source) for source, target in templates.items()}


def contents(folder: Path, is_wanted: Callable[[Path], bool] = bool) -> Iterator[Path]:
    """Its files and subfolders, at any depth."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    for parent, folders, files in os.walk(folder, onerror=refuse, followlinks=True):
        folders[:] = sorted(n for n in folders if is_wanted(p := Path(parent, n)) and _belongs(p))
        yield from (Path(parent, name) for name in folders)
        yield from (p for n in sorted(files) if (p := Path(parent, n)).is_file() and is_wanted(p))


def _belongs(folder: Path) -> bool:
    """Not kenkf's own runs, which may lie beside the inputs, nor a link that leads in a circle."""
    is_run = (folder / "config.yaml").is_file() and any((folder / n).exists() for n in _OF_A_RUN)
    circular = folder.is_symlink() and any(
        parent.resolve().is_relative_to(folder.resolve()) for parent in folder.parents
    )
    return not (
        is_run or circular or folder.name in _NEVER_COPIED or (folder / "sweep.json").is_file()
    )
