"""Running a grid, or what is missing of it."""

from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from kenkf.building.capacity import require_disk
from kenkf.config.fingerprint import FileHashes
from kenkf.config.models.named_files import content_digest
from kenkf.config.source import ConfigLike, Source
from kenkf.config.validation import validate
from kenkf.driving.grid import Grid, Task, build_grid, source_of
from kenkf.driving.interruption import interruptible
from kenkf.driving.observer import Observer
from kenkf.driving.placement import Placement
from kenkf.driving.progress_line import python_observer
from kenkf.driving.resuming import changes_since, go_on, settled_config
from kenkf.driving.running import Launch, start
from kenkf.driving.summary import Ending, blank_summary, ending_of
from kenkf.errors import InputError, KenkfError, RunError
from kenkf.executors import WorkerDied
from kenkf.store import names
from kenkf.store.directory import claimed, fresh_directory, make_directory
from kenkf.store.files import write_json
from kenkf.store.lock import is_locked, locked
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import Run, is_run
from kenkf.store.summary import Summary
from kenkf.store.sweep import Manifest, is_sweep


@dataclass(frozen=True)
class SweepOptions:
    axes: Mapping[str, Sequence[Any]]
    repeats: int | None = None
    workers: int | None = None


def sweep(
    config: ConfigLike,
    out: str | PathLike[str] | None = None,
    *,
    over: Mapping[str, Sequence[Any]] | None = None,
    repeats: int | None = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> list[Summary]:
    """Run the grid of `over` and the config's `sweep` section; returns each run's summary.

    A failed run does not stop the others. The same call on the same `out` finishes what is missing.
    """
    options = SweepOptions(over or {}, repeats, workers)
    directory = None if out is None else Path(out)
    with python_observer(progress) as observer:
        return run_sweep(Source.of(config), directory, options, observer)


def run_sweep(
    source: Source, out: Path | None, options: SweepOptions, observer: Observer
) -> list[Summary]:
    if options.workers is not None and options.workers < 1:
        raise InputError(f"workers must be 1 or more, not {options.workers}")
    grid = build_grid(source, options.axes, options.repeats, observer)
    config = grid.first.config
    if options.workers is not None and config.execution.uses_jobs:
        observer.warn("workers is ignored: on a cluster, execution.workers says how many.")
    parent = config.output.folder
    continued = out is not None and is_sweep(out)
    if not continued:
        with source.locating():
            require_disk(out or parent, grid.disk_bytes)
    directory = (out or fresh_directory(parent, f"{config.name}-sweep")).absolute()
    with locked(directory) if continued else claimed(directory), interruptible() as interruption:
        _manifest(source, grid, directory, observer).write(directory)
        summaries = [_finished(directory / task.entry.directory) for task in grid.tasks]
        missing = [number for number, summary in enumerate(summaries) if not summary]
        observer.sweep_started(directory, len(summaries) - len(missing), len(summaries))
        tasks = [grid.tasks[number] for number in missing]
        complete = partial(_complete, directory, _model_hashes(grid))
        place = Placement(grid, options.workers, directory, observer, interruption)
        with source.locating(), closing(place.run(complete, tasks)) as results:
            for index, result in results:
                if isinstance(result, WorkerDied):
                    result = _failed(directory, tasks[index], _WORKER_DIED)
                summaries[missing[index]] = result
                observer.sweep_run_finished(result)
    return summaries


_WORKER_DIED = Ending(
    "failed",
    "worker_died",
    "The process that ran it died: the model crashed it, or the memory ran out. With "
    "`execution: {kind: processes}` a crash fails only the member that caused it.",
)


def _model_hashes(grid: Grid) -> dict[Path, str | None]:
    """Each run reads the model's files as it starts, and all must find the same."""
    return {path: content_digest(path) for path in grid.model_files}


def _manifest(source: Source, grid: Grid, directory: Path, observer: Observer) -> Manifest:
    """With the runs that the directory has already, if this config would give the same."""
    entries = {task.entry.directory: task.entry for task in grid.tasks}
    swept, mended = grid.tasks[0].entry.overrides.keys(), list[str]()
    files = FileHashes()
    for entry in Manifest.read(directory).runs if is_sweep(directory) else ():
        if not (path := directory / entry.directory).exists():
            continue
        entries[entry.directory] = entry
        different = [] if entry.overrides.keys() == swept else ["the swept keys"]
        if not different and (stored := _problem_of(path)):
            changes = changes_since(stored, settled_config(source_of(source, entry)), files)
            different = changes.problem
            if _finished(path):
                different += changes.model + changes.stop
                mended += changes.mended
        if different:
            raise InputError(
                f"{directory} holds a different sweep: {', '.join(different)} changed. "
                "Choose another --out."
            )
    warnings = []
    if mended:
        warnings.append(
            f"The model has changed since some of these runs finished "
            f"({', '.join(dict.fromkeys(mended))}). They are kept; if the change alters the "
            "outputs, start again with another --out."
        )
        observer.warn(warnings[0])
    return Manifest(grid.first.config.name or "sweep", warnings, list(entries.values()))


def _problem_of(directory: Path) -> ProblemFile | None:
    """None for a run that has not got so far, or is damaged, which resuming it will say."""
    with suppress(InputError):
        return ProblemFile.read(directory)
    return None


def _finished(directory: Path) -> Summary:
    """Its summary if the run has finished, and otherwise nothing."""
    with suppress(InputError):
        if (summary := Run(directory).summary)["status"] == "finished":
            return summary
    return {}


def _labels(task: Task) -> Summary:
    return {"overrides": task.entry.overrides, "repeat": task.entry.repeat}


def _complete(
    parent: Path, hashes: Mapping[Path, str | None], task: Task, launch: Launch
) -> Summary:
    directory, launch = parent / task.entry.directory, replace(launch, labels=_labels(task))
    try:
        model = validate(task.source).model
        for path in model.files() if model else ():
            if path in hashes and content_digest(path) != hashes[path]:
                message = f"{path} was changed during the sweep. Undo that, and sweep again."
                raise RunError(message, "model_changed")
        if (directory / names.CONFIG).exists():
            go_on(directory, task.source, launch)
        else:
            (directory / names.SUMMARY).unlink(missing_ok=True)
            start(task.source, directory, launch)
    except Exception as error:
        return _failed(parent, task, ending_of(error))
    return Run(directory).summary


def _failed(parent: Path, task: Task, ending: Ending) -> Summary:
    """The summary of a failed run; it is stored too, if the run could not do that itself."""
    directory, config = parent / task.entry.directory, validate(task.source)
    summary = blank_summary(config.name, config.solver.method) | {"run_dir": str(directory)}
    entries = ending._asdict() | _labels(task)
    with suppress(KenkfError):
        if is_run(directory):
            summary |= Run(directory).summary
        if summary["status"] != "failed" and not is_locked(directory):
            make_directory(directory)
            write_json(directory / names.SUMMARY, summary | entries)
    return summary | entries
