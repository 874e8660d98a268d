"""Telling whether two configs, with the files that they name, set the same problem."""

import hashlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from kenkf.config.schema import Config
from kenkf.errors import InputError

PROBLEM_SECTIONS = ("prior", "data", "noise", "solver")


def _paths(node: Any) -> Iterator[Path]:
    if isinstance(node, Path):
        yield node
    elif isinstance(node, BaseModel | dict):
        for value in dict(node).values():
            yield from _paths(value)


def input_hashes(config: Config, model: bool = True) -> dict[str, str]:
    """The SHA-256 of each input file, by its path; with or without the model's files."""
    paths = [path for name in PROBLEM_SECTIONS for path in _paths(getattr(config, name))]
    hashes = {}
    for path in paths + (config.model.files() if model and config.model else []):
        try:
            with path.open("rb") as file:
                hashes[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
    return hashes


def flatten(data: Any, hashes: Mapping[str, str], prefix: str = "") -> dict[str, Any]:
    """A config's values by dotted key. A file counts by its content, wherever it lies."""
    if not isinstance(data, dict):
        return {prefix: hashes.get(data, data) if isinstance(data, str) else data}
    flat: dict[str, Any] = {}
    for key, value in data.items():
        flat |= flatten(value, hashes, f"{prefix}.{key}" if prefix else key)
    if prefix == "prior":
        flat["prior"] = list(data)  # The order of the blocks is the order of u.
    return flat


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return [key for key in {**before, **after} if before.get(key) != after.get(key)]
