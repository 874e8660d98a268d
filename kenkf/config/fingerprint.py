"""Telling whether two configs, with the files that they name, set the same problem."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from kenkf.config.schema import Config
from kenkf.errors import InputError

PROBLEM_SECTIONS = ("prior", "data", "noise", "solver")
# These change how long kenkf waits for the model, and not what the model gives.
PATIENCE_KEYS = ("model.timeout", "model.retries")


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


def model_digest(config: Config, hashes: Mapping[str, str]) -> bytes:
    """Changes with whatever can change the model's outputs."""
    assert config.model is not None
    keys = flatten(config.model.model_dump(mode="json", exclude_none=True), hashes, "model")
    settings = {key: value for key, value in keys.items() if key not in PATIENCE_KEYS}
    contents = [hashes[str(path)] for path in config.model.files()]
    return hashlib.sha256(json.dumps([settings, contents]).encode()).digest()


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    return [key for key in {**before, **after} if before.get(key) != after.get(key)]
