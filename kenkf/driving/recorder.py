"""Between the engine and the store: iterations out to the disk, and a checkpoint back."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from kenkf.building.engine import build_engine
from kenkf.building.plan import Plan
from kenkf.config.fingerprint import model_digest
from kenkf.driving.first_round import FirstRound
from kenkf.driving.stored_arrays import (
    estimate_arrays,
    initial_arrays,
    member_output_arrays,
    state_arrays,
    state_from,
)
from kenkf.driving.summary import Ending, summarize
from kenkf.errors import RunError
from kenkf.executors.usage import Usage
from kenkf.solver.engine import Engine
from kenkf.solver.protocol import Outcome
from kenkf.solver.record import Record, Tally
from kenkf.store import names
from kenkf.store.background import Background
from kenkf.store.files import write_json
from kenkf.store.history import History
from kenkf.store.journal import Journal
from kenkf.store.problem_file import ProblemFile
from kenkf.store.result import finishing_result, write_result
from kenkf.store.summary import as_entries, concerns_in
from kenkf.store.writer import POINT_DRAWS, Checkpoint, HistoryWriter
from kenkf.support.arrays import Array
from kenkf.support.concern import Concern

# The evaluations that are stored for a later run to reuse, and the numbers in them: 16 MB.
MOST_KEPT_EVALUATIONS, MOST_KEPT_NUMBERS = 5000, 1 << 21


def restored_engine(plan: Plan, directory: Path, history: History) -> Engine:
    # The stored G(u†) is used again, so that a mended model does not change the data.
    engine = build_engine(plan, ProblemFile.read(directory).arrays.get("truth_predictions"))
    stored: dict[str, Any] = {"rounds": None} | history.summary
    tally = Tally(**{field.name: stored[field.name] for field in fields(Tally)})
    diagnostics = {name: rows.tolist() for name, rows in history.diagnostics.items()}
    engine.restore(state_from(history.state()), tally, diagnostics)
    return engine


class Recorder:
    """Keeps a run's directory up to date. The caller holds its lock."""

    def __init__(self, directory: Path, opening: dict[str, Any], plan: Plan) -> None:
        self._directory, self._opening = directory, opening | {"run_dir": str(directory)}
        self._began = time.monotonic() - opening["seconds"]
        self.history = History(directory)
        is_command = plan.model is not None and plan.model.has_folder
        has_begun = is_command and (directory / names.PROBLEM).exists()
        begun = ProblemFile.read(directory) if has_begun else None
        digest = model_digest(plan.config, plan.input_hashes, begun)
        self.journal = Journal(directory / names.JOURNAL, digest)
        self._has_named_files = bool(begun and begun.named_files)
        self.usage: Usage | None = None
        """That of this stretch of the run."""
        self._model = plan.model
        self._keeps_all = plan.method.remembers_every_evaluation
        self._most_numbers = MOST_KEPT_NUMBERS // (16 if plan.config.has_free_model else 1)
        keep = plan.config.output.ensembles
        self._background = Background()
        # With many groups, the old checkpoints would take several times the room of the ensembles.
        needs_only_last = self._keeps_all or plan.prior.is_hierarchical
        is_point = plan.method.traits.starts != 0
        self._writer = HistoryWriter(
            directory, self._background, keep, self.history.last, needs_only_last, is_point
        )
        is_thinned = is_point and plan.method.size_for(plan.prior) >= plan.method.J
        self._most_members = POINT_DRAWS if is_thinned else None
        self._waiting: Record | None = None
        self.first_round = FirstRound()
        self._prior_band: dict[str, Array] = {}
        self.update_seconds = 0.0
        """How long the last update took."""
        self._has_iterations = bool(self.history.segments)
        self._summary = self._opening
        if self._has_iterations:
            self._summary = self.history.summary | {"run_dir": str(directory)}
            ending = ("stop_reason", "converged", "poor_fit", "message", "warnings", "concerns")
            self._summary |= {key: opening[key] for key in ending}
        write_json(directory / names.SUMMARY, self._summary)

    def add(self, engine: Engine, record: Record) -> None:
        """The writing may go on while the next update is made; `wait_for_writing` ends it."""
        self._waiting = record
        if record.iteration == 0:
            self._writer.initial = initial_arrays(record) | self._prior_band
        if self._writer.keeps(record.iteration):
            self._writer.add_ensemble(record.iteration, record.ensemble, self._most_members)
        # What would fall due during the update is written beside it, and not waited for after it.
        self._publish_if_due(engine, self.update_seconds)

    def sync_ahead(self) -> None:
        """After the evaluations: the disk is idle while the engine takes in their outputs."""
        self._writer.sync_ahead()

    def wait_for_writing(self) -> None:
        """No model runs beside the writing, since one may fork or use HDF5 itself."""
        try:
            self._background.wait()
        except Exception:
            self._waiting = None
            raise
        finally:
            summary, self._writer.published = self._writer.published, None
            if summary is not None:
                self._summary, self._has_iterations = summary, True
                self.journal.forget_up_to(summary["iterations"])

    def add_new_concern(self, concern: Concern) -> bool:
        """Add a concern that arose while the model ran; false if one of its kind is known."""
        known = concerns_in(self._opening)
        if any(other.code == concern.code for other in known):
            return False
        self._add_concerns([concern])
        return True

    def _add_concerns(self, concerns: list[Concern]) -> None:
        self._opening = self._opening | as_entries([*concerns_in(self._opening), *concerns])
        self._summary = self._summary | as_entries([*concerns_in(self._summary), *concerns])

    def close_first_round(self, engine: Engine) -> list[Concern]:
        """Before iteration 0 is added. Returns what there is to say of the prior's outputs."""
        self._prior_band, concerns = self.first_round.close(engine)
        self._add_concerns(concerns)
        return concerns

    def keep_evaluations(
        self, engine: Engine, members: Array, outputs: Array, errors: Mapping[int, str]
    ) -> None:
        """Of the current request, for a later run to reuse, while they are few enough to matter."""
        count, size = engine.tally.evaluations + len(outputs), engine.setup.problem.prior.size
        numbers = count * (size + outputs.shape[1])
        if self._keeps_all or (count <= MOST_KEPT_EVALUATIONS and numbers <= self._most_numbers):
            outputs = outputs.copy()
            outputs[list(errors)] = np.nan
            self._writer.add_evaluations(engine.iteration + 1, members.copy(), outputs)

    def keep_named_files(self, hashes: Mapping[str, str]) -> None:
        """The first that are known; a resumed run is compared with them."""
        if hashes and not self._has_named_files:
            write_json(self._directory / names.NAMED_FILES, {"hashes": dict(hashes)})
            self._has_named_files = True

    def store_now(self, engine: Engine) -> None:
        self.wait_for_writing()
        if self._waiting is not None:
            self._publish(engine)
            self.wait_for_writing()

    def _times(self) -> dict[str, Any]:
        """The stretches of a resumed run count by their lengths."""
        opening: Mapping[str, Any] = self._opening
        seconds, before = time.monotonic() - self._began, opening.get("utilisation")
        share = before if self.usage is None else self.usage.utilisation
        if before is not None and share is not None:
            share += (before - share) * opening["seconds"] / seconds
        return {"seconds": seconds, "utilisation": share}

    def catch_up(self, engine: Engine) -> None:
        """Between evaluations: fast iterations must not wait for the end of a slow one."""
        self._publish_if_due(engine)
        self.wait_for_writing()

    def _publish_if_due(self, engine: Engine, within_seconds: float = 0) -> None:
        if self._waiting is None or engine.outcome is not None:
            return
        state = self._waiting.state
        if self._writer.is_due(state.members.nbytes + state.batch.residuals.nbytes, within_seconds):
            self._publish(engine)

    def _summarize(self, engine: Engine, record: Record, outcome: Outcome | None) -> dict[str, Any]:
        parts = engine.setup, record, engine.diagnostics, outcome
        summary = summarize(self._opening, *parts, self._model)
        return summary | self._times()

    def _publish(self, engine: Engine) -> None:
        """The large arrays are written while the summary is made."""
        if (record := self._waiting) is None:
            return
        state = state_arrays(record.state)
        self._writer.add_checkpoint(Checkpoint(record.iteration, record.ensemble, state))
        summary, estimate = self._summarize(engine, record, None), estimate_arrays(record)
        self._waiting = None
        self._writer.publish(summary, estimate, engine.diagnostics)

    def finish(self, engine: Engine) -> None:
        """The last iterations are written beside the checks, and synced beside the result."""
        record = engine.record
        assert record is not None
        self._publish(engine)
        arrays = {
            "ensemble": record.ensemble,
            **record.closing_arrays(),
            **member_output_arrays(record),
        }
        summary = self._summarize(engine, record, engine.outcome)
        with finishing_result(self._directory, arrays):
            self.wait_for_writing()
        # The budget may have ended the run part-way through an iteration.
        summary |= asdict(engine.tally) | {"status": "finished"}
        write_json(self._directory / names.SUMMARY, summary | self._times())
        if summary["converged"]:
            self.journal.forget_all()

    def abort(self, engine: Engine | None, ending: Ending) -> None:
        """Store all that can be. The cause matters more than a further failure to write."""
        if engine is not None:
            with suppress(RunError, MemoryError):
                self.wait_for_writing()
                self._publish(engine)
                self.wait_for_writing()
        with suppress(RunError, MemoryError):
            self._background.wait()
        self._writer.discard()
        summary = self._summary | ending._asdict() | {"converged": False, **self._times()}
        if engine is not None:
            summary |= asdict(engine.tally)
        if ending.status == "failed":
            summary |= as_entries([*concerns_in(summary), Concern("failed", ending.message)])
        if ending.stop_reason == "diverged":
            summary["parameters"] = {}
        with suppress(RunError, MemoryError):
            if self._has_iterations:
                write_result(self._directory, ending.status)
        with suppress(RunError):
            write_json(self._directory / names.SUMMARY, summary)
