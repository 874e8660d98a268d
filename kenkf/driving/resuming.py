"""Going on with a stored run, provided that it is still the same run."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from kenkf.building.plan import Plan, make_plan
from kenkf.checks.setup import LASTING, changed_model
from kenkf.config.defaults import as_mapping, settle, stop_settings
from kenkf.config.fingerprint import Changes, FileHashes
from kenkf.config.priors.samples import SamplesPrior
from kenkf.config.schema import Config
from kenkf.config.source import ConfigLike, Source
from kenkf.config.validation import validate
from kenkf.config.yaml_io import dump_yaml
from kenkf.driving.progress_line import python_observer
from kenkf.driving.recorder import restored_engine
from kenkf.driving.running import Launch, drive
from kenkf.driving.summary import opening_summary
from kenkf.errors import InputError
from kenkf.report.run import Run
from kenkf.store import names
from kenkf.store.files import damaged, write_text
from kenkf.store.history import History
from kenkf.store.lock import locked
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import require_run
from kenkf.store.summary import as_entries, concerns_in


def resume(
    path: str | PathLike[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    config: ConfigLike | None = None,
    progress: bool | None = None,
) -> Run:
    """Go on from the last stored iteration. `overrides` may change `stop` and `execution`.

    `config` takes the place of the stored one, where files have moved or the model was mended.
    """
    source = source_for(Path(path), None if config is None else Source.of(config), overrides or {})
    with python_observer(progress) as observer:
        go_on(Path(path), source, Launch(observer))
    return Run(path)


def source_for(directory: Path, given: Source | None, overrides: Mapping[str, Any]) -> Source:
    summary = Run(directory).summary
    if given is not None:
        return given.overridden(summary.get("overrides", {})).overridden(overrides)
    source = Source.of(directory.absolute() / names.CONFIG)
    if overrides:
        # The stored paths are absolute. A new one starts where it would have in `kenkf run`.
        folder = Path(summary.get("config_file") or "config").absolute().parent
        source = replace(source, folder=folder if folder.is_dir() else Path.cwd())
    return source.overridden(overrides)


def settled_config(source: Source) -> Config:
    """Without building anything: a finished run's model and data may be long gone."""
    with source.locating():
        config = settle(validate(source))[0]
        if config.model is None:
            raise InputError("this key is missing; add it", "model")
    return config


def changes_since(stored: ProblemFile, config: Config, files: FileHashes) -> Changes:
    hashes = files.of(config, known=stored.input_hashes)
    return Changes.between(stored, config, hashes)


def go_on(path: Path, source: Source, launch: Launch) -> None:
    directory = path.absolute()
    require_run(directory)
    with locked(directory):
        before, history = Run(directory).summary, History(directory)
        history.verify()
        finished = before["status"] == "finished"
        if finished and history.last < before["iterations"]:
            raise damaged(history.folder, f"the file with iteration {history.last + 1} is missing")
        config, changes, files = settled_config(source), Changes(), FileHashes()
        if (directory / names.PROBLEM).exists() or history.segments:
            changes = changes_since(ProblemFile.read(directory), config, files)
        _refuse(changes.problem + (changes.model if history.segments else []))
        if finished and stop_settings(config) == before["stop"]:
            launch.observer.note(f"{directory} has already finished; there is nothing to resume.")
            return
        plan = replace(_plan_as_begun(source, config, directory), files=files)
        if finished and restored_engine(plan, directory, history).outcome is not None:
            launch.observer.note(f"{directory} has already finished, by these settings too.")
            return
        if changes.mended and history.segments:
            plan = replace(plan, concerns=[*plan.concerns, changed_model(changes.mended)])
        write_text(directory / names.CONFIG, dump_yaml(as_mapping(plan.config)))
        drive(directory, plan, _opening(plan, before) | dict(launch.labels), launch)


def _refuse(changed: list[str]) -> None:
    if changed:
        raise InputError(
            f"cannot resume, because {', '.join(changed)} changed since the run began. Undo that, "
            "or start a new run. Only stop, execution, output and the way the model is reached "
            "may change."
        )


def _plan_as_begun(source: Source, config: Config, directory: Path) -> Plan:
    """A run that has an ensemble's index column among its parameters keeps it."""
    kept = {}
    if (directory / names.PROBLEM).exists():
        for slot in Run(directory).layout.slots:
            if isinstance(section := config.prior[slot.name], SamplesPrior):
                with suppress(InputError):
                    if columns := section.columns_with_index(slot.size):
                        kept[f"prior.{slot.name}.columns"] = columns
    if not kept:
        return _plan(source, directory)
    plan = _plan(source.overridden(kept), directory)
    return replace(plan, config=plan.config.model_copy(update={"prior": config.prior}))


def _plan(source: Source, directory: Path) -> Plan:
    try:
        return make_plan(source)
    except InputError as error:
        if source.path != directory / names.CONFIG:
            raise
        advice = "If your files have moved, or you have mended your own config, add --config FILE."
        raise InputError(f"{error}\n{advice}") from None


def _opening(plan: Plan, before: Mapping[str, Any]) -> dict[str, Any]:
    """With what the earlier stretches of the run had to say, and the stored config does not."""
    kept = ("seconds", "utilisation", "overrides", "repeat", "config_file")
    lasting = [concern for concern in concerns_in(before) if concern.code in LASTING]
    opening: dict[str, Any] = opening_summary(plan) | {k: before[k] for k in kept if k in before}
    return opening | as_entries(dict.fromkeys([*lasting, *plan.concerns]))
