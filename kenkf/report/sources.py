"""What the given paths hold: runs, sweeps and solutions of the moment equations."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from kenkf.errors import InputError
from kenkf.store import names
from kenkf.store.contents import holds_results
from kenkf.store.files import damaged
from kenkf.store.moments import MomentsFile, is_moments
from kenkf.store.run import Run, is_run
from kenkf.store.summary import Summary, as_entries, completed, concerns_in, is_sound
from kenkf.store.sweep import Manifest, is_sweep
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern
from kenkf.support.text import is_number, spell

T = TypeVar("T")

DAMAGED, NOT_STARTED = "damaged", "not_started"


@dataclass(eq=False)
class Item:
    """One run, as far as it can be read."""

    label: str
    summary: Summary
    run: Run | None = None

    @property
    def path(self) -> Path:
        return Path(self.summary["run_dir"])

    def read(self, what: Callable[[Run], T]) -> T | None:
        """None if the run has no iteration, or proves damaged, which its summary then says."""
        try:
            return what(self.run) if self.run and self.run.has_iterations else None
        except InputError as error:
            known = {key: self.summary[key] for key in ("name", "overrides", "repeat")}
            self.run, self.summary = None, _damaged(self.path, error) | known
            return None


@bundle
class Sweep:
    name: str
    path: Path
    items: list[Item]


Part: TypeAlias = Item | Sweep | MomentsFile


def _damaged(path: Path, error: InputError) -> Summary:
    return completed({"run_dir": str(path), "status": DAMAGED, "message": str(error)})


def _open_run(path: Path) -> Item:
    run = Run(path)
    summary = completed(run.summary)
    if not is_sound(summary):
        raise damaged(path / names.SUMMARY, "it is not laid out as a run's summary")
    return Item(path.name, summary, run)


def _open_sweep(path: Path) -> Sweep:
    manifest, items = Manifest.read(path), []
    for entry in manifest.runs:
        directory = path / entry.directory
        item = Item("", completed({"run_dir": str(directory), "status": NOT_STARTED}))
        try:
            if is_run(directory):
                item = _open_run(directory)
        except InputError as error:
            item.summary = _damaged(directory, error)
        item.summary |= {"overrides": entry.overrides, "repeat": entry.repeat}
        changed = [Concern("model_changed", text) for text in manifest.warnings]
        item.summary |= as_entries([*concerns_in(item.summary), *changed])
        items.append(item)
    return labelled_sweep(manifest.name, path, items)


def labelled_sweep(name: str, path: Path, items: list[Item]) -> Sweep:
    """The repeats of one setting share a label."""
    for item in items:
        item.label = spell(item.summary["overrides"]) or name
    return Sweep(name, path, items)


def _directories(path: Path) -> list[Path]:
    """A folder such as runs/ stands for the results in it."""
    try:
        if not path.exists():
            raise InputError(f"{path} does not exist")
        if not path.is_dir():
            raise InputError(f"{path} is a file; give the directory of a run or a sweep")
        found = [path] if holds_results(path) else list(filter(holds_results, path.iterdir()))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if not found:
        raise InputError(
            f"{path} is not a run, a sweep or a result of `kenkf moments`, and holds none"
        )
    return sorted(directory.resolve() for directory in found)


def gather(paths: Sequence[Path]) -> list[Part]:
    """In the order given. What is damaged is an `Item` that says so."""
    parts: list[Part] = []
    for path in dict.fromkeys(found for given in paths for found in _directories(given)):
        try:
            if is_sweep(path):
                parts.append(_open_sweep(path))
            else:
                parts.append(MomentsFile.read(path) if is_moments(path) else _open_run(path))
        except InputError as error:
            parts.append(Item(path.name, _damaged(path, error)))
    single = [part for part in parts if isinstance(part, Item)]
    if len({item.label for item in single}) < len(single):
        for item in single:
            item.label = str(item.path)
    return parts


def _unpacked(parts: Iterable[Part]) -> list[Item | MomentsFile]:
    """With each sweep's runs in its place."""
    found: list[Item | MomentsFile] = []
    for part in parts:
        found += part.items if isinstance(part, Sweep) else [part]
    return found


def runs(parts: Iterable[Part]) -> list[Run]:
    return [item.run for item in _unpacked(parts) if isinstance(item, Item) and item.run]


def summaries(parts: Iterable[Part]) -> list[Summary]:
    return [completed(entry.summary) for entry in _unpacked(parts)]


def by_label(items: Iterable[Item]) -> dict[str, list[Item]]:
    groups: dict[str, list[Item]] = {}
    for item in items:
        groups.setdefault(item.label, []).append(item)
    return groups


def label_heading(items: Iterable[Item]) -> str:
    """What a label stands for."""
    return "run" if all(item.summary["repeat"] is None for item in items) else "setting"


def finished_values(items: Iterable[Item], *keys: str) -> list[float]:
    """The number at these nested keys in the summary of each finished run that has one."""
    found: list[Any] = [item.summary for item in items if item.summary["status"] == "finished"]
    for key in keys:
        found = [(value or {}).get(key) for value in found]
    return list(filter(is_number, found))
