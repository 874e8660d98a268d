"""A config before validation: its data, the overrides on it, and where each key came from."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import field, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from kenkf.config.foreign import refuse_foreign
from kenkf.config.yaml_io import parse_value, read_yaml
from kenkf.errors import InputError
from kenkf.models.python.tokens import token_for
from kenkf.models.umbridge.connection import without_password
from kenkf.support.bundles import bundle

ConfigLike: TypeAlias = str | PathLike[str] | Mapping[str, Any]
_TEXT_KEYS = ("delimiter", "decimal", "thousands", "date_format", "after", "sheet")


@bundle
class Source:
    data: dict[str, Any]
    folder: Path
    """Where its relative paths start."""
    path: Path | None = None
    lines: Mapping[str, int] = field(default_factory=dict)
    """By dotted key."""
    overrides: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, config: ConfigLike) -> "Source":
        if isinstance(config, Mapping):
            return cls(plain(config), Path.cwd())
        path = Path(config)
        refuse_foreign(path)
        document = read_yaml(path)
        if not isinstance(document.data, dict):
            raise InputError(
                f"{path} is not a config: it needs the keys model, prior, data and noise. "
                "`kenkf init` gives examples."
            )
        lines = {".".join(map(str, key)): line for key, line in document.lines.items()}
        return cls(document.data, path.absolute().parent, path, lines)

    def overridden(self, overrides: Mapping[str, Any]) -> "Source":
        """With these dotted keys set; a value of None removes its key."""
        data = self.data
        for key, value in overrides.items():
            if not all(key.split(".")):
                raise InputError(f"'{key}' is not a key; write it like solver.J")
            data = _with_value(data, key.split("."), plain(value, key), key)
        return replace(self, data=data, overrides={**self.overrides, **_storable(plain(overrides))})

    def describe(self, key: str, message: str) -> str:
        """The message, behind the file, the line and the key."""
        file = str(self.path) if self.path else "config"
        for changed in reversed(list(self.overrides)):
            if f"{key}.".startswith(f"{changed}.") or (
                changed.startswith(f"{key}.") and key not in self.lines
            ):
                return f"{file}, as changed by {changed}: {key}: {message}"
        nearest = key
        while nearest and nearest not in self.lines:
            nearest = nearest.rpartition(".")[0]
        place = f"{file}, line {self.lines[nearest]}" if nearest else file
        return f"{place}: {key}: {message}" if key else f"{place}: {message}"

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give the input errors that name a key its file and line too."""
        try:
            yield
        except InputError as error:
            if error.key is None:
                raise
            raise type(error)(self.describe(error.key, str(error))) from None


def parse_overrides(assignments: Sequence[str]) -> dict[str, Any]:
    """From the KEY=VALUE of `--set`."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = assignment.partition("=")
        if text and _is_bare_text(key.strip(), text):
            overrides[key.strip()] = text
            continue
        if not equals or not text.strip():
            raise InputError(f"--set {assignment}: write KEY=VALUE, as in --set solver.J=25")
        overrides[key.strip()] = parse_value(text)
    return overrides


def _is_bare_text(key: str, text: str) -> bool:
    """A table's keys hold marks, such as a comma or %d/%m/%Y, that YAML would want in quotes."""
    if key.rpartition(".")[2] not in _TEXT_KEYS:
        return False
    try:
        parse_value(text)
    except InputError:
        return not text.startswith("{")
    return len(text) == 1 and not text.isalnum() and text != "~"


def _storable(value: Any, key: str = "") -> Any:
    """Overrides go into the summary, and a server's password must not."""
    if isinstance(value, dict):
        return {name: _storable(item, f"{key}.{name}") for name, item in value.items()}
    return without_password(value) if key == ".model.url" and isinstance(value, str) else value


def _with_value(node: Any, parts: list[str], value: Any, key: str) -> Any:
    """A copy along the path alone, since YAML aliases may share the rest."""
    if isinstance(node, list) and parts[0].isdecimal() and int(parts[0]) < len(node):
        index, items = int(parts[0]), list(node)
        items[index] = _with_value(node[index], parts[1:], value, key) if parts[1:] else value
        return items
    if node is not None and not isinstance(node, dict):
        raise InputError(f"cannot set {key}: '{parts[0]}' is not a key of the value {node!r:.60}")
    mapping = dict(node or {})
    # A name that holds dots itself is matched whole.
    length = next((n for n in range(len(parts), 1, -1) if ".".join(parts[:n]) in mapping), 1)
    name, rest = ".".join(parts[:length]), parts[length:]
    mapping[name] = _with_value(mapping.get(name), rest, value, key) if rest else value
    if mapping[name] is None:
        del mapping[name]
    return mapping


def plain(value: Any, key: str = "") -> Any:
    """A Python caller's arrays, tuples, paths and model function, as YAML would have given them."""
    if isinstance(value, Mapping):
        return {str(name): plain(item, f"{key}.{name}") for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else plain(item, key) for item in value]
    if callable(value) and f".{key}".endswith(".model.function"):
        return token_for(value)
    if isinstance(value, PathLike):
        return str(value)
    if isinstance(value, np.ma.MaskedArray):
        return value.tolist()  # With None, a missing value, for what is masked.
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value
