"""Getting the model's outputs for what the engine asks."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from kenkf.checks.models import worded
from kenkf.driving.interruption import Interruption
from kenkf.driving.model_watch import ModelWatch
from kenkf.driving.observer import Observer
from kenkf.driving.recorder import Recorder
from kenkf.executors import Evaluated, Executor
from kenkf.executors.pieces import usual_batch_rows
from kenkf.solver.engine import Engine
from kenkf.solver.failures import unusable
from kenkf.solver.record import Record
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.memory import empty, release
from kenkf.support.tiles import copy_rows

# An evaluation is journalled if it takes this long, and this much more for each number it involves.
SLOW_SECONDS, SLOW_SECONDS_PER_NUMBER = 2e-4, 2e-7
FEW_BATCHES = 3


@dataclass
class Evaluator:
    engine: Engine
    executor: Executor
    recorder: Recorder
    observer: Observer
    interruption: Interruption
    vectorized: bool
    watch: ModelWatch
    waiting_seconds: float = 0.0

    def advance(self) -> Record | None:
        """One ask and tell."""
        began = time.perf_counter()
        record = self.engine.prepare()
        self.recorder.update_seconds = time.perf_counter() - began
        with self.interruption.shield():
            self.recorder.wait_for_writing()
        if record or self.engine.outcome:
            return record
        self.interruption.check()
        if not self._has_room_for_spares():
            release()
        members = self.engine.ask()
        with self.waiting():
            outputs, errors = self._evaluate(members)
        self.keep(members, outputs, errors)
        del members
        return self.tell(outputs, errors)

    def close(self) -> None:
        """Before the workers are ended."""

    @contextmanager
    def waiting(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self.waiting_seconds += time.perf_counter() - began

    def keep(self, members: Array, outputs: Array, errors: dict[int, str]) -> None:
        self.recorder.keep_evaluations(self.engine, members, outputs, errors)
        self.recorder.first_round.see(self.engine, outputs, errors)

    def take_notice(self, piece: Evaluated) -> None:
        for concern in filter(self.recorder.add_new_concern, map(worded, piece.noticed)):
            self.observer.warn(concern.message)
        with self.interruption.shield():
            self.recorder.keep_named_files(self.watch.inputs)

    def usable(self, piece: Evaluated) -> Mask:
        observations = self.engine.setup.problem.observations
        return ~np.asarray(unusable(observations.select(piece.outputs), observations).any(axis=1))

    def tell(
        self, outputs: Array, errors: dict[int, str], rows: Indices | None = None
    ) -> Record | None:
        with self.interruption.shield():
            self.recorder.sync_ahead()
        record = self.engine.tell(outputs, errors, overwrite=True, rows=rows)
        if record is not None and record.iteration == 0:
            for concern in self.recorder.close_first_round(self.engine):
                self.observer.warn(concern.message)
        return record

    def _has_room_for_spares(self) -> bool:
        """Whether evaluating holds little but the outputs, and so less than the update did."""
        problem, count = self.engine.setup.problem, len(self.engine.request().members)
        rows = usual_batch_rows(problem.prior.size, problem.observations.output_size)
        return self.vectorized and problem.prior.is_identity and count > FEW_BATCHES * rows

    def _evaluate(self, members: Array) -> tuple[Array, dict[int, str]]:
        engine, count = self.engine, len(members)
        size = engine.setup.problem.observations.output_size
        outputs, done = empty(count, size), np.zeros(count, bool)
        for row, recalled in self.recorder.journal.recall(engine.iteration + 1, members).items():
            outputs[row], done[row] = recalled, True
        wanted = np.flatnonzero(~done)
        errors: dict[int, str] = {}
        finished, failed, began = 0, 0, time.perf_counter()
        slow = SLOW_SECONDS + SLOW_SECONDS_PER_NUMBER * (size + members.shape[1])
        is_whole = len(wanted) == count
        asked = (members, outputs) if is_whole else (members[wanted], None)
        for piece in self.executor.evaluate(*asked):
            self.watch.check(len(piece.errors) < len(piece.outputs))
            rows = wanted[piece.rows]
            if not is_whole:
                outputs[rows] = piece.outputs
            elif not np.may_share_memory(piece.outputs, outputs):
                copy_rows(piece.outputs, outputs[piece.rows])
            done[rows] = True
            errors |= {int(wanted[row]): message for row, message in piece.errors.items()}
            finished += len(rows)
            self.take_notice(piece)
            # For a quick model, looking at each piece would cost more than it could save.
            if time.perf_counter() - began > slow * finished:
                good = self._journal(members[rows], piece)
                failed += len(good) - int(np.count_nonzero(good))
            if finished < len(wanted):
                with self.interruption.shield():
                    self.recorder.catch_up(engine)
                self.interruption.check()
                self.observer.evaluated(count - len(wanted) + finished, count)
                if max(failed, len(errors)) > engine.allowed_failures:
                    engine.abandon(outputs, errors, done)
        return outputs, errors

    def _journal(self, members: Array, piece: Evaluated) -> Mask:
        """Keep the members that succeeded, and say which they are."""
        good = self.usable(piece)
        # Whole batches only, since a row's rounding may depend on the batch that it is in.
        if good.all() or (good.any() and not self.vectorized):
            self.recorder.journal.add(self.engine.iteration + 1, members[good], piece.outputs[good])
        return good
