"""Running a grid, or what is missing of it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

from kenkf.config.fingerprint import PATIENCE_KEYS, changed_keys, flatten, input_hashes
from kenkf.config.schema import ExecutionSection
from kenkf.config.source import ConfigLike, Source
from kenkf.config.validation import validate
from kenkf.errors import InputError, KenkfError
from kenkf.executors import WorkerDied, open_pool
from kenkf.executors.pool import usable_cores
from kenkf.experiment.capacity import memory_limit, require_disk
from kenkf.experiment.grid import Grid, Task, build_grid, digest
from kenkf.experiment.interruption import interruptible
from kenkf.experiment.observer import Observer, WarningObserver
from kenkf.experiment.resuming import go_on
from kenkf.experiment.running import Launch, start
from kenkf.experiment.summary import blank_summary
from kenkf.store import names
from kenkf.store.directory import claimed, fresh_directory, make_directory
from kenkf.store.files import write_json
from kenkf.store.lock import is_locked, locked
from kenkf.store.run import Run, is_run
from kenkf.store.sweep import Manifest, is_sweep

Summary = dict[str, Any]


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
) -> list[Summary]:
    """Run the grid of `over` and the config's `sweep` block; returns each run's summary.

    A failed run does not stop the others. The same call on the same `out` finishes what is missing.
    """
    options = SweepOptions(over or {}, repeats, workers)
    directory = None if out is None else Path(out)
    return run_sweep(Source.of(config), directory, options, WarningObserver())


def run_sweep(
    source: Source, out: Path | None, options: SweepOptions, observer: Observer
) -> list[Summary]:
    grid = build_grid(source, options.axes, options.repeats, observer)
    config = grid.first.config
    parent = config.output.directory.expanduser()
    continued = out is not None and is_sweep(out)
    if not continued:
        with source.locating():
            require_disk(out or parent, grid.disk_bytes)
    directory = (out or fresh_directory(parent, f"{config.name}-sweep")).absolute()
    with locked(directory) if continued else claimed(directory), interruptible():
        _manifest(source, grid, directory).write(directory)
        summaries = [_finished(directory / task.entry.directory) for task in grid.tasks]
        missing = [number for number, summary in enumerate(summaries) if not summary]
        observer.sweep_started(directory, len(summaries) - len(missing), len(summaries))
        kind, workers, in_worker = _placement(config.execution, grid, options.workers, len(missing))
        with open_pool(kind, workers) as pool:
            tasks = [grid.tasks[number] for number in missing]
            for index, result in pool.run(partial(_complete, directory, in_worker), tasks):
                if isinstance(result, WorkerDied):
                    result = _failed(directory, tasks[index], "worker_died", _DIED)
                summaries[missing[index]] = result
                observer.sweep_run_finished(result)
    return summaries


_DIED = "The process that ran it died: the model crashed it, or the memory ran out."


def _placement(
    execution: ExecutionSection, grid: Grid, workers: int | None, runs: int
) -> tuple[str, int, bool]:
    """The kind of pool, its size, and whether the runs go to workers rather than their members."""
    asked_serial = execution.kind == "serial" and "kind" in execution.model_fields_set
    one_at_a_time = workers == 1 and execution.kind != "serial"
    # A cluster need not share this disk, so there the runs stay here and their members travel.
    if not runs or execution.address or one_at_a_time or (asked_serial and workers is None):
        return "serial", 1, False
    fitting = max(1, int(memory_limit() // max(grid.memory_bytes, 1)))
    count = min(workers or execution.workers or min(usable_cores(), fitting), runs)
    return "dask" if execution.kind == "dask" else "processes", count, True


def _manifest(source: Source, grid: Grid, directory: Path) -> Manifest:
    """With the runs that the directory has already, if they come from the same config."""
    swept = grid.tasks[0].entry.overrides
    files = input_hashes(validate(grid.tasks[0].source), model=False)
    shared = {
        k: v for k, v in source.data.items() if k not in ("sweep", "execution", "output", "name")
    }
    settings = {
        key: files.get(str(source.folder / value), value) if isinstance(value, str) else value
        for key, value in flatten(shared, {}).items()
        if not any(f"{key}.".startswith(f"{axis}.") for axis in swept) and key not in PATIENCE_KEYS
    }
    fingerprint = {key: digest(value)[:16] for key, value in settings.items()}
    fingerprint["the swept keys"] = digest(sorted(swept))[:16]
    entries = {task.entry.directory: task.entry for task in grid.tasks}
    if is_sweep(directory):
        earlier = Manifest.read(directory)
        if changed := changed_keys(earlier.fingerprint, fingerprint):
            raise InputError(
                f"{directory} holds a different sweep: {', '.join(changed)} changed. "
                "Choose another --out."
            )
        begun = [entry for entry in earlier.runs if (directory / entry.directory).exists()]
        entries |= {entry.directory: entry for entry in begun}
    return Manifest(grid.first.config.name or "sweep", fingerprint, list(entries.values()))


def _finished(directory: Path) -> Summary:
    """Its summary if the run has finished, and otherwise nothing."""
    with suppress(InputError):
        if (summary := Run(directory).summary)["status"] == "finished":
            return summary
    return {}


def _labels(task: Task) -> Summary:
    return {"overrides": task.entry.overrides, "repeat": task.entry.repeat}


def _complete(parent: Path, in_worker: bool, task: Task) -> Summary:
    directory, execution = parent / task.entry.directory, validate(task.source).execution
    if in_worker:
        execution = ExecutionSection(batch_size=execution.batch_size)
    launch = Launch(execution=execution, labels=_labels(task))
    try:
        if (directory / names.CONFIG).exists():
            model = task.source.data["model"]
            patience = {
                f"model.{key}": model[key] for key in ("timeout", "retries") if key in model
            }
            limit = {"execution.max_failures": validate(task.source).execution.max_failures}
            go_on(directory, patience | limit, launch)
        else:
            (directory / names.SUMMARY).unlink(missing_ok=True)
            start(task.source, directory, launch)
    except KenkfError as error:
        return _failed(parent, task, getattr(error, "reason", "bad_input"), str(error))
    except Exception as error:
        return _failed(parent, task, "error", f"{type(error).__name__}: {error}")
    return Run(directory).summary


def _failed(parent: Path, task: Task, reason: str, message: str) -> Summary:
    """The summary of a failed run; it is stored too, if the run could not do that itself."""
    directory, config = parent / task.entry.directory, validate(task.source)
    summary = blank_summary(config.name, config.solver.method) | {"run_dir": str(directory)}
    ending = {"status": "failed", "stop_reason": reason, "message": message, **_labels(task)}
    with suppress(KenkfError):
        if is_run(directory):
            summary |= Run(directory).summary
        if summary["status"] != "failed" and not is_locked(directory):
            make_directory(directory)
            write_json(directory / names.SUMMARY, summary | ending)
    return summary | ending
