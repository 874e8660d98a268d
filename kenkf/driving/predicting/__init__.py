"""A stored run's model again, for new inputs or a scenario: at the estimate and at some members."""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from kenkf.building.capacity import require_memory
from kenkf.building.censoring import censor_new_rows
from kenkf.building.columns import table_columns
from kenkf.building.scatter import scatter_of_new_rows
from kenkf.building.scenario import Scenario, build_scenario
from kenkf.config.execution import ExecutionSection
from kenkf.config.schema import Config
from kenkf.config.source import ConfigLike, Source
from kenkf.driving.interruption import interruptible
from kenkf.driving.observer import Observer
from kenkf.driving.predicting.doubts import doubts
from kenkf.driving.predicting.evaluations import evaluate
from kenkf.driving.predicting.known_outputs import KnownOutputs, RecallingEvaluations
from kenkf.driving.predicting.members import estimate_of, members_of
from kenkf.driving.predicting.question import (
    Question,
    advising_on_moved_files,
    refuse_other_keys,
    require_folder_to_keep,
)
from kenkf.driving.progress_line import python_observer
from kenkf.driving.resuming import settled_config, source_for
from kenkf.errors import InputError
from kenkf.problem.prediction import Prediction
from kenkf.problem.rows import Role, Rows
from kenkf.store import names
from kenkf.store.rows import epochs_in, noise_in, time_forms_in
from kenkf.store.run import Run
from kenkf.store.summary import concerns_in
from kenkf.support.arrays import Array
from kenkf.support.flags import flag_limit
from kenkf.support.strict_json import finite
from kenkf.support.text import count, listing


def predict(
    run: Run | str | PathLike[str],
    data: str | PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    members: int | None = None,
    keep: str | PathLike[str] | None = None,
    member: int | None = None,
    config: ConfigLike | None = None,
    progress: bool | None = None,
) -> Prediction:
    """Run the model at a run's estimate and at `members` of its ensemble.

    `data` is a table of new inputs, and `overrides` may set keys of `model` and `execution`. `keep`
    is a new folder for a command's files at the estimate, or at the `member` of that number.
    `config` takes the place of the stored one, where files have moved.
    """
    table, folder = (None if path is None else Path(path) for path in (data, keep))
    with python_observer(progress) as observer:
        given = None if config is None else Source.of(config)
        question = Question(table, overrides, members, folder, member, given)
        found, known = answer(Run(run.path if isinstance(run, Run) else run), question, observer)
    known.forget()
    return found


def answer(run: Run, question: Question, observer: Observer) -> tuple[Prediction, KnownOutputs]:
    """The model's runs stay stored until the caller has the `KnownOutputs` forget them."""
    source, config, scenario = _scenario(run, question)
    model, size = scenario.model, scenario.data.frame.size or scenario.model.output_size
    known, labels = KnownOutputs(run, config, question.data), scenario.labels
    is_stored = known.has_same_inputs and _has_tested_prediction(run, question)
    members = members_of(run, replace(question, members=0) if is_stored else question, config, size)
    with source.locating():
        estimate = labels.typical(estimate_of(run, question.member, config, observer))
        members = labels.drawn(members)
    require_memory(len(members) + 1, labels.layout.size, size or 0)
    require_folder_to_keep(question.keep, scenario)
    warnings = [*doubts(run, question), *(concern.message for concern in model.concerns)]
    for message in warnings:
        observer.warn(message)
    if new := list(dict.fromkeys(label for own in labels.new.values() for label in own)):
        observer.note(f"New to the fit, and so drawn from their group: {listing(new, 5)}.")
    place = "the estimate" if question.member is None else f"member {question.member}"
    recalled = known.look_up(members) + known.look_up(estimate[None]) * (question.keep is None)
    cost = len(members) + 1 - recalled
    observer.note(_cost_in_words(cost, place, len(members), is_stored))
    execution = config.execution if cost else ExecutionSection()
    limit = flag_limit(run.arrays["observations"])
    folder = run.path / names.PREDICTIONS / secrets.token_hex(4)
    # A sampler's prediction rests on its members alone, so its mean may be one that fails.
    is_optimum = run.summary["method"] == "least_squares" and question.member is None
    is_point = is_optimum or not len(members)
    with interruptible() as interruption, source.locating():
        asked = RecallingEvaluations(
            model, size, limit, execution, observer, interruption, folder, known=known
        )
        made = evaluate(asked, estimate, members, question.keep, is_point and not is_stored, place)
    for message in made.warnings:
        observer.warn(message)
    own = run.prediction
    mean, std = (own.mean, own.std) if is_stored else made.statistics(is_point)
    found = _prediction(run, question, config, scenario, mean, std)
    summary = {
        "run_dir": str(run.path),
        "members": len(made.outputs),
        "evaluations": cost,
        "reused_evaluations": recalled,
        "failed_evaluations": made.failures,
        "first_error": made.first_error,
        "warnings": warnings + made.warnings,
        "fit": found.agreement(Role.FITTED),
        "validation": found.agreement(Role.HELD_BACK),
    }
    return replace(found, at_estimate=made.at_estimate, summary=finite(summary)), known


def _scenario(run: Run, question: Question) -> tuple[Source, Config, Scenario]:
    overrides = question.overrides or {}
    refuse_other_keys(overrides)
    if not run.has_iterations or run.summary["stop_reason"] == "diverged":
        raise InputError(f"{run.path} holds no estimate to predict from: {run.summary['message']}")
    source = source_for(run.path, question.config, overrides)
    config = settled_config(source)
    with source.locating(), advising_on_moved_files(question):
        epochs, rows = epochs_in(run.arrays), run.prediction.rows
        forms = time_forms_in(run.arrays)
        scenario = build_scenario(config, run.layout, epochs, question.data, rows, forms)
    return source, config, scenario


def _has_tested_prediction(run: Run, question: Question) -> bool:
    """A converged surrogate has predicted every row from the fit's runs, and was tested on them."""
    summary, own = run.summary, run.prediction
    return (
        (summary["method"], summary["spread"]) == ("emulator", "posterior")
        and (question.members, question.member) == (None, None)
        and all(concern.code != "rough_forecast" for concern in concerns_in(summary))
        and bool(np.isfinite([own.mean, own.std]).all())
    )


def _cost_in_words(cost: int, place: str, members: int, is_stored: bool) -> str:
    takes = f"This takes {count(cost, 'model run')}"
    if is_stored:
        return f"{takes}: the inputs are the fit's, so its own runs give the band."
    stored = f"; {members + 1 - cost} are stored" if cost <= members else ""
    return f"{takes}, for {place} and {count(members, 'member')}{stored}."


def _prediction(
    run: Run, question: Question, config: Config, scenario: Scenario, mean: Array, std: Array
) -> Prediction:
    data, own = scenario.data, run.prediction
    is_own_table = question.data is None and len(own.mean) == len(mean)
    rows = data.measured
    if rows is None and is_own_table:
        rows = own.rows
    elif rows is None:
        rows = Rows.plain(np.full(len(mean), np.nan))
    rows = censor_new_rows(rows, config.noise, data)
    # Noise that was given row by row holds only for those rows.
    if is_own_table and np.array_equal(rows.values, own.rows.values, equal_nan=True):
        scatter, noise = own.scatter, own.noise
    else:
        scatter, noise = scatter_of_new_rows(config.noise, data, rows), noise_in(run.summary)
    return Prediction(rows, mean, std, scatter, noise, partial(table_columns, data.frame, rows))
