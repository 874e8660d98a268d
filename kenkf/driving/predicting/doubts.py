"""Why a run's predictions may be off."""

from contextlib import suppress

import numpy as np

from kenkf.checks.verdict import outcome
from kenkf.config.fingerprint import FileHashes
from kenkf.driving.predicting.question import Question
from kenkf.driving.resuming import changes_since, settled_config, source_for
from kenkf.errors import InputError
from kenkf.store.problem_file import ProblemFile
from kenkf.store.run import Run
from kenkf.support.text import listing


def doubts(run: Run, question: Question) -> list[str]:
    found = []
    if (word := outcome(run.summary)) != "converged":
        found.append(
            f"The run's verdict is '{word}', and a prediction is no better: see its report."
        )
    if run.summary["spread"] == "none":
        found.append("The run's spread is not the uncertainty, so neither is the prediction's.")
    elif run.summary["spread"] == "standard_error" and np.isnan(run.std).any():
        found.append("Some parameters have no standard error, so the band may be far off.")
    if changed := _changed_files(run, question):
        found.append(f"Since the run began, this has changed: {listing(changed, 5)}.")
    return found


def _changed_files(run: Run, question: Question) -> list[str]:
    """Those of the model, and the fitted table if it is used."""
    with suppress(InputError):
        config = settled_config(source_for(run.path, question.config, {}))
        changes = changes_since(ProblemFile.read(run.path), config, FileHashes())
        table = [key for key in changes.problem if key.startswith("data.") and not question.data]
        given = [key for key in changes.problem if key.startswith(("prior", "noise"))]
        return changes.model + changes.mended + table + (given if question.config else [])
    return []
