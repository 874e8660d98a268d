"""A PEST model's files in the folder of an evaluation."""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from kenkf.errors import InputError
from kenkf.models.command.input_files import STDERR, STDOUT, InputFile, contents
from kenkf.models.pest.templates import PestTemplates
from kenkf.support.arrays import Array
from kenkf.tables import read_bytes


def is_left_behind(place: Path, without: Collection[str]) -> bool:
    """`place` is relative to the model's folder."""
    parts = map(str, (place, *place.parents[:-1]))
    return any(fnmatchcase(part, pattern.rstrip("/")) for part in parts for pattern in without)


def folder_contents(
    folder: Path, without: Collection[str], written: Collection[str]
) -> dict[str, Path]:
    """Its files and subfolders by target, but for patterns and for what each run writes anew."""
    if not folder.is_dir():
        raise InputError(f"there is no folder {folder}")
    skipped = {name.lower() for name in (*written, STDOUT, STDERR)}

    def is_wanted(path: Path) -> bool:
        place = path.relative_to(folder)
        return not is_left_behind(place, without) and str(place).lower() not in skipped

    return {str(path.relative_to(folder)): path for path in contents(folder, is_wanted)}


class PestInputs:
    """`copied` files are not searched for fields, since a script may hold {{ }} of its own."""

    def __init__(self, copied: Mapping[str, Path], templates: PestTemplates) -> None:
        self._templates, self.targets = templates, templates.targets
        self._folders = [target for target, path in copied.items() if path.is_dir()]
        self._files = {
            target: InputFile(read_bytes(path), "", "", bool(path.stat().st_mode & 0o100))
            for target, path in copied.items()
            if not path.is_dir()
        }

    def write(self, folder: Path, member: Array) -> None:
        for target in self._folders:
            (folder / target).mkdir(parents=True, exist_ok=True)
        for target, file in self._files.items():
            file.write(folder / target, member)
        for target, content in self._templates.fill(member).items():
            InputFile(content, "", "", content.startswith(b"#!")).write(folder / target, member)
