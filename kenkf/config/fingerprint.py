"""Telling whether two configs, with the files that they name, set the same problem."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import field
from pathlib import Path
from typing import Any, Protocol

from kenkf.config.base import paths_in
from kenkf.config.defaults import as_mapping
from kenkf.config.models.named_files import as_before
from kenkf.config.schema import Config
from kenkf.errors import InputError
from kenkf.models.python.tokens import without_serial
from kenkf.support.bundles import bundle

_PROBLEM_SECTIONS = ("prior", "derived", "require", "data", "noise", "solver")
# These change how long kenkf waits for the model, and not what the model gives.
WAITING_KEYS = ("model.timeout", "model.retries")
# Among the hashes of files, this marks that of an installed or a notebook's function.
_CODE = "the code of "


def _model_files(config: Config) -> list[Path]:
    """None of a model that cannot be read; building it says why, if it is needed."""
    with suppress(InputError):
        return config.model.files() if config.model else []
    return []


class FileHashes:
    """Reads each file once, however many configs name it. One serves one command."""

    def __init__(self) -> None:
        self._found: dict[Path, str] = {}

    def of(self, config: Config, known: Mapping[str, str] | None = None) -> dict[str, str]:
        """The SHA-256 of each input file, by its path. `known` stands in for those now gone."""
        paths = [path for name in _PROBLEM_SECTIONS for path in paths_in(getattr(config, name))]
        hashes = dict(known or {})
        for path in paths + _model_files(config):
            try:
                hashes[str(path)] = self._digest(path)
            except OSError as error:
                if str(path) not in hashes:
                    raise InputError(f"cannot read {path}: {error.strerror}") from None
        code = config.model.code() if config.model else {}
        return hashes | {_CODE + without_serial(name): digest for name, digest in code.items()}

    def _digest(self, path: Path) -> str:
        if path not in self._found:
            with path.open("rb") as file:
                self._found[path] = hashlib.file_digest(file, "sha256").hexdigest()
        return self._found[path]


def _by_content(value: Any, hashes: Mapping[str, str]) -> Any:
    """A file counts by its content, wherever it lies."""
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        return [_by_content(item, hashes) for item in value]
    if isinstance(value, str):
        for path in sorted(hashes, key=len, reverse=True):
            value = value.replace(path, hashes[path])
    return value


def _flatten(data: Any, hashes: Mapping[str, str], prefix: str = "") -> dict[str, Any]:
    """A config's values by dotted key."""
    if prefix in ("model.templates", "model.pest_templates", "model.instructions"):
        return {prefix: [[_by_content(source, hashes), target] for source, target in data.items()]}
    if prefix == "model.events":
        return {prefix: [_flatten(event, hashes) for event in data]}
    if prefix == "model.function":
        data = without_serial(data)
    if prefix == "solver.reuse":  # Read only at the start, so those runs may move with this one.
        return {prefix: [Path(path).name for path in data]}
    if not isinstance(data, dict):
        return {} if prefix in WAITING_KEYS else {prefix: _by_content(data, hashes)}
    flat: dict[str, Any] = {}
    for key, value in data.items():
        flat |= _flatten(value, hashes, f"{prefix}.{key}" if prefix else key)
    if prefix == "prior":
        flat["prior"] = list(data)  # The order of the blocks is the order of u.
    return flat


class Begun(Protocol):
    """What is stored of a run's beginning."""

    @property
    def config(self) -> Mapping[str, Any]: ...

    @property
    def input_hashes(self) -> Mapping[str, str]: ...

    @property
    def named_files(self) -> Mapping[str, str]: ...


def _unmoved(settings: dict[str, Any], config: Config, begun: Begun) -> dict[str, str]:
    """Give the command in `settings` the paths that it began with, where they have only moved.

    Returns the hashes of the files that it names and that have been edited.
    """
    before = _by_content(begun.config.get("model", {}).get("command"), begun.input_hashes)
    if config.model is None or not before or "model.command" not in settings:
        return {}
    settings["model.command"], edited = as_before(
        before, settings["model.command"], config.model.named_files(), begun.named_files
    )
    return edited


def model_digest(config: Config, hashes: Mapping[str, str], begun: Begun | None = None) -> bytes:
    """Changes with whatever can change the model's outputs."""
    assert config.model is not None
    settings = _flatten(config.model.model_dump(mode="json", exclude_none=True), hashes, "model")
    contents = [hashes.get(str(path)) for path in _model_files(config)]
    contents += [digest for key, digest in hashes.items() if key.startswith(_CODE)]
    contents += _unmoved(settings, config, begun).values() if begun else ()
    return hashlib.sha256(json.dumps([settings, contents]).encode()).digest()


@bundle
class Changes:
    """The keys, or files, in which a config differs from the one that a run began with."""

    problem: list[str] = field(default_factory=list)
    """They make it another problem."""
    model: list[str] = field(default_factory=list)
    """They make it another model."""
    mended: list[str] = field(default_factory=list)
    """The same model may have been repaired, or is reached in another way."""
    stop: list[str] = field(default_factory=list)

    @classmethod
    def between(cls, begun: Begun, settled: Config, hashes: Mapping[str, str]) -> "Changes":
        assert settled.model is not None
        stored, stored_hashes = begun.config, begun.input_hashes
        before, after = _flatten(stored, stored_hashes), _flatten(as_mapping(settled), hashes)
        after.setdefault("solver.J", before.get("solver.J"))
        changes, paths = cls(mended=list(_unmoved(after, settled, begun))), _flatten(stored, {})
        for key in (key for key in {**before, **after} if before.get(key) != after.get(key)):
            section, _, inner = key.partition(".")
            if section in (*_PROBLEM_SECTIONS, "seed") or key == "execution.batch_size":
                is_file = isinstance(path := paths.get(key), str) and path in stored_hashes
                changes.problem.append(f"{key} ({path})" if is_file else key)
            elif section == "model":
                mendable = inner.partition(".")[0] in settled.model.mendable
                (changes.mended if mendable else changes.model).append(key)
            elif section == "stop":
                changes.stop.append(key)
        files = map(str, _model_files(settled))
        changes.mended.extend(
            path for path in files if hashes.get(path) not in stored_hashes.values()
        )
        changes.mended.extend(
            key
            for key, digest in hashes.items()
            if key.startswith(_CODE) and stored_hashes.get(key, digest) != digest
        )
        return changes
