"""What a prediction is asked for, and what is refused before any model run."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from kenkf.building.scenario import Scenario
from kenkf.config.base import TableFormat, paths_in
from kenkf.config.source import Source
from kenkf.driving.resuming import settled_config, source_for
from kenkf.errors import InputError
from kenkf.store.run import Run
from kenkf.support.bundles import bundle

_DATA_KEYS = ("file", *TableFormat.model_fields)


@bundle
class Question:
    data: Path | None = None
    overrides: Mapping[str, Any] | None = None
    members: int | None = None
    keep: Path | None = None
    member: int | None = None
    config: Source | None = None
    """In place of the stored one."""


def inputs_of(run: Run, question: Question) -> list[Path]:
    """The files that the answer is made from, which may be others than the run's."""
    source = source_for(run.path, question.config, question.overrides or {})
    config = settled_config(source)
    assert config.model is not None
    with source.locating():
        return [*filter(None, [question.data]), *paths_in(config.data), *config.model.files()]


def refuse_other_keys(overrides: Mapping[str, Any]) -> None:
    for key in overrides:
        section, _, inner = key.partition(".")
        is_about_the_file = section == "data" and inner.partition(".")[0] in _DATA_KEYS
        if section not in ("model", "execution") and not is_about_the_file:
            raise InputError(
                f"{key} cannot be set for a prediction, since the estimate rests on it. Only "
                "model, execution and the way that data.file is read may change; give new inputs "
                "by --data."
            )


def require_folder_to_keep(keep: Path | None, scenario: Scenario) -> None:
    if keep is not None and not scenario.model.has_folder:
        raise InputError("only a model of kind `command` has files to keep")
    if keep is not None and keep.exists() and (not keep.is_dir() or any(keep.iterdir())):
        raise InputError(
            f"{keep} exists, and is not overwritten; name a new folder to keep them in"
        )


@contextmanager
def advising_on_moved_files(question: Question) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if question.config is None and re.search("cannot read|there is no|No such", str(error)):
            advice = "If your files have moved, add --config FILE."
            raise type(error)(f"{error}\n{advice}", error.key) from None
        raise
