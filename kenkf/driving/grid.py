"""A sweep's grid: its axes, and the validated config of each run."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from kenkf.building.method import SubsetTooLargeError
from kenkf.building.plan import Plan, make_plan
from kenkf.config.base import PositiveCount, Vector, as_vector
from kenkf.config.source import Source, plain
from kenkf.config.validation import validate
from kenkf.driving.observer import Observer
from kenkf.errors import InputError, blaming
from kenkf.models.umbridge.connection import without_password
from kenkf.store.names import safe_name
from kenkf.store.sweep import Entry
from kenkf.support.bundles import bundle
from kenkf.support.text import spell

MOST_RUNS = 10_000
# Where seeds are swept too, a repeat must not land on the next of them.
SWEPT_SEED_STRIDE = 1_000_000

Axes = dict[str, list[Any]]


@bundle
class Task:
    entry: Entry
    source: Source


@bundle
class Grid:
    tasks: list[Task]
    first: Plan
    memory_bytes: float
    """That the largest run needs."""
    disk_bytes: float
    """That all the runs are sure to store."""
    model_files: set[Path]


def _repeats(value: Any) -> int:
    try:
        return int(TypeAdapter(PositiveCount).validate_python(value))
    except ValidationError:
        raise InputError(
            f"expected a whole number from 1, not {value!r}", "sweep.repeats"
        ) from None


def _read_axes(source: Source) -> tuple[Axes, int]:
    """The axes and the repeats of the `sweep` section."""
    section = source.data.get("sweep") or {}
    if not isinstance(section, dict):
        raise InputError("expected dotted keys with lists, like {solver.J: [25, 100]}", "sweep")
    axes = {key: _values(key, v, source) for key, v in section.items() if key != "repeats"}
    return axes, _repeats(section["repeats"]) if "repeats" in section else 1


def _values(key: str, given: Any, source: Source) -> list[Any]:
    with blaming(f"sweep.{key}"):
        if isinstance(given, dict) and "file" in given:
            try:
                file = TypeAdapter(Vector).validate_python(given, context={"folder": source.folder})
            except ValidationError as error:
                raise InputError(error.errors()[0]["msg"]) from None
            return [int(v) if v.is_integer() else v for v in as_vector(file).tolist()]
        if not isinstance(given, list) or not given:
            raise InputError(
                "expected a dotted key with a list of values, like solver.J: [25, 100]"
            )
    for leaf in _leaves(given):
        if not isinstance(leaf, str | int | float | None):
            message = f"expected numbers, text, lists or mappings, not {leaf!r:.60}"
            raise InputError(message, f"sweep.{key}")
    if any(isinstance(v, str) and v != without_password(v) for v in _leaves(given)):
        raise InputError(
            "swept values are stored and name the runs, so put the password in ~/.netrc",
            f"sweep.{key}",
        )
    return given


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _leaves(item)
    else:
        yield value


def _canonical(value: Any) -> str:
    """1e2 and 100 are one value."""
    return json.dumps(int(value) if isinstance(value, float) and value.is_integer() else value)


def _digest(value: Any) -> str:
    return hashlib.sha256(_canonical(value).encode()).hexdigest()


def _directory(overrides: Mapping[str, Any], repeat: int) -> str:
    """Readable; the digest tells apart the values that the name cannot spell."""
    settings = {key: _canonical(overrides[key]) for key in sorted(overrides)}
    words = [key.rpartition(".")[2] + "=" + text.strip('"') for key, text in settings.items()]
    return f"{safe_name(','.join(words))}-{_digest(settings)[:8]}-r{repeat}"


def build_grid(
    source: Source, flags: Mapping[str, Sequence[Any]], repeats: int | None, observer: Observer
) -> Grid:
    """Flags replace the section's axis of the same key. Every combination is validated."""
    with source.locating():
        axes, section_repeats = _read_axes(source)
        axes |= {key: _values(key, plain(values, key), source) for key, values in flags.items()}
    axes = {key: list({_canonical(v): v for v in values}.values()) for key, values in axes.items()}
    repeats = section_repeats if repeats is None else _repeats(repeats)
    if not axes and repeats == 1:
        raise InputError(
            "there is nothing to sweep; give --J, --M, --over, --repeats or a sweep block"
        )
    if (count := repeats * math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(f"the grid has {count:,} runs, and a sweep is limited to {MOST_RUNS:,}")

    tasks: list[Task] = []
    model_files: set[Path] = set()
    first, memory, disk, said = None, 0.0, 0.0, set()
    for values in itertools.product(*axes.values()):
        overrides = dict(zip(axes, values, strict=True))
        try:
            plan = make_plan(source.overridden(overrides))
        except SubsetTooLargeError:
            observer.note(f"Skipped {spell(overrides)}: M is above J.")
            continue
        plan.required_model()
        for warning in (text for text in plan.warnings if text not in said):
            said.add(warning)
            observer.warn(warning)
        first, memory = first or plan, max(memory, plan.memory_bytes)
        model_files.update(plan.config.model.files() if plan.config.model else ())
        disk += repeats * plan.disk_bytes
        for repeat in range(repeats):
            entry = Entry(_directory(overrides, repeat), overrides, repeat)
            tasks.append(Task(entry, source_of(source, entry)))
    if first is None:
        raise InputError("every combination has M above J, so there is nothing to run")
    return Grid(tasks, first, memory, disk, model_files)


def source_of(base: Source, entry: Entry) -> Source:
    """A repeat moves the seed on. The data follow the repeat alone, unless they have a seed."""
    changed = base.overridden(entry.overrides)
    config = validate(changed)
    stride = SWEPT_SEED_STRIDE if "seed" in entry.overrides else 1
    seeds = {"seed": config.seed + stride * entry.repeat}
    if config.data.truth is not None and config.data.seed is None:
        seeds["data.seed"] = int(base.data.get("seed") or 0) + entry.repeat
    return replace(changed.overridden(seeds), lines={})
