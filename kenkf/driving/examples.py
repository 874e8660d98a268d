"""The example configs that ship with kenkf, for `kenkf init`."""

import shlex
import shutil
from pathlib import Path

from kenkf.errors import InputError, suggestion
from kenkf.store.directory import make_directory


def _folder() -> Path:
    """Inside the package when it comes from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "examples" if (package / "examples").is_dir() else package.parent / "configs"


def examples() -> dict[str, str]:
    """Each example's name, with the comment that opens its config."""
    return {
        path.stem: path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
        for path in sorted(_folder().glob("*.yaml"))
    }


def copy_example(name: str, directory: Path) -> list[Path]:
    """The config, first, and the files that it names. Copies all of them or none."""
    name = name.removesuffix(".yaml")
    if name not in (known := examples()):
        raise InputError(f"there is no example '{name}'. {suggestion(name, known)}")
    config = _folder() / f"{name}.yaml"
    text = config.read_text(encoding="utf-8")
    named = [p for p in sorted(_folder().iterdir()) if p.suffix != ".yaml" and p.name in text]
    copies = {file: directory / file.name for file in (config, *named) if file.is_file()}
    if taken := [copy for copy in copies.values() if copy.exists() or copy.is_symlink()]:
        raise InputError(
            f"{taken[0]} already exists, and nothing is overwritten. Name another folder: "
            f"kenkf init {shlex.quote(name)} FOLDER"
        )
    make_directory(directory)
    try:
        for file, copy in copies.items():
            shutil.copy(file, copy)
            copy.chmod(copy.stat().st_mode | 0o200)
    except OSError as error:
        raise InputError(f"cannot write to {directory}: {error.strerror}") from None
    return list(copies.values())
