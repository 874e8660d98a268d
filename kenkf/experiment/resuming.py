"""Going on with a stored run, provided that it is still the same run."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from kenkf.config.fingerprint import (
    PATIENCE_KEYS,
    PROBLEM_SECTIONS,
    changed_keys,
    flatten,
    input_hashes,
)
from kenkf.config.settling import as_mapping, settle
from kenkf.config.source import Source
from kenkf.config.validation import validate
from kenkf.config.yaml_io import dump_yaml
from kenkf.errors import InputError
from kenkf.experiment.observer import WarningObserver
from kenkf.experiment.plan import Plan, make_plan
from kenkf.experiment.running import Launch, drive
from kenkf.experiment.summary import opening_summary
from kenkf.store import names
from kenkf.store.files import damaged, write_text
from kenkf.store.history import History
from kenkf.store.lock import locked
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import Run, require_run

_CHANGED_MODEL = "The model changed while the run was stopped: "


def resume(path: str | PathLike[str], *, overrides: Mapping[str, Any] | None = None) -> Run:
    """Go on from the last stored iteration. `overrides` may change `stop` and `execution`."""
    go_on(Path(path), overrides or {}, Launch(WarningObserver()))
    return Run(path)


def go_on(path: Path, overrides: Mapping[str, Any], launch: Launch) -> None:
    directory = path.absolute()
    require_run(directory)
    with locked(directory):
        before, history = Run(directory).summary, History(directory)
        history.verify()
        if before["status"] == "finished" and history.last < before["iterations"]:
            raise damaged(history.folder, f"the file with iteration {history.last + 1} is missing")
        source = Source.of(directory / names.CONFIG).overridden(overrides)
        started = (directory / names.PROBLEM).exists() or history.segments
        stored = ProblemFile.read(directory) if started else None
        if before["status"] == "finished" and stored and _stays_finished(source, stored):
            launch.observer.note(f"{directory} has already finished; there is nothing to resume.")
            return
        plan = make_plan(source)
        mended = _mended_keys(plan, stored, anything=not history.segments) if stored else []
        if mended and history.segments:
            plan = replace(plan, warnings=[*plan.warnings, _CHANGED_MODEL + ", ".join(mended)])
        write_text(directory / names.CONFIG, dump_yaml(as_mapping(plan.config)))
        opening: dict[str, Any] = opening_summary(plan) | {"overrides": {}}
        opening |= {key: before[key] for key in ("seconds", "overrides", "repeat") if key in before}
        ignored = [text for text in before.get("warnings", ()) if " is ignored: " in text]
        opening["warnings"] = list(dict.fromkeys([*ignored, *opening["warnings"]]))
        drive(directory, plan, opening | dict(launch.labels), launch)
        if before["status"] == "finished" and History(directory).last == history.last:
            launch.observer.note(
                "The run had already finished, and these settings take it no further."
            )


def _stays_finished(source: Source, stored: ProblemFile) -> bool:
    """Without building anything: a finished run's model may be long gone."""
    with source.locating():
        now = as_mapping(settle(validate(source))[0])
    changed = changed_keys(flatten(stored.config, {}), flatten(now, {}))
    if any(key.partition(".")[0] in (*PROBLEM_SECTIONS, "seed", "stop") for key in changed):
        return False
    if any(key.partition(".")[0] in ("model", "stop") for key in source.overrides):
        return False
    try:
        hashes = input_hashes(validate(source), model=False)
    except InputError:
        return True
    return all(stored.input_hashes.get(path) == digest for path, digest in hashes.items())


def _mended_keys(plan: Plan, stored: ProblemFile, anything: bool) -> list[str]:
    """What changed in the model; any other change to the problem is refused.

    With `anything`, no iteration rests on the model yet, and all of it may change.
    """
    assert plan.config.model is not None
    hashes = plan.input_hashes
    before = flatten(stored.config, stored.input_hashes)
    changed = changed_keys(before, flatten(as_mapping(plan.config), hashes))
    in_model = [key for key in changed if key.startswith("model.")]
    refused = [key for key in changed if key.partition(".")[0] in (*PROBLEM_SECTIONS, "seed")]
    refused += [
        k for k in in_model if not anything and k.split(".")[1] not in plan.config.model.mendable
    ]
    if "execution.batch_size" in changed and not anything:
        refused.append("execution.batch_size")
    if refused:
        raise InputError(
            f"cannot resume, because {', '.join(_with_file(key, stored) for key in refused)} "
            "changed since the run began. Undo that, or start a new run. Only stop, execution, "
            "output and the way the model is reached may change."
        )
    files = [str(path) for path in plan.config.model.files()]
    edited = [path for path in files if hashes[path] not in stored.input_hashes.values()]
    return edited + [key for key in in_model if key not in PATIENCE_KEYS]


def _with_file(key: str, stored: ProblemFile) -> str:
    value = flatten(stored.config, {}).get(key)
    return f"{key} ({value})" if isinstance(value, str) and value in stored.input_hashes else key
