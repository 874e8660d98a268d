"""Members shared out among the workers of a pool."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from time import perf_counter

import numpy as np

from kenkf.executors.pieces import Caller, Evaluated
from kenkf.executors.pool import ATTEMPTS, Calls, WorkerDied, WorkerPool, with_retries
from kenkf.executors.serial import SerialExecutor
from kenkf.executors.usage import Usage
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle


@bundle
class _Timed:
    """What runs on a worker. Timed there, because the trip says nothing of the model's cost."""

    caller: Caller

    def __call__(self, task: tuple[int, Array]) -> tuple[Evaluated, float]:
        start = perf_counter()
        return self.caller(*task), perf_counter() - start


def _has_failed(result: tuple[Evaluated, float]) -> bool:
    return bool(result[0].errors) or bool(np.isnan(result[0].outputs).all(axis=1).any())


class ParallelExecutor:
    def __init__(self, pool: WorkerPool, caller: Caller, batch_size: int | None) -> None:
        self._pool, self._caller, self._batch_size = pool, caller, batch_size
        self._vectorized = caller.model.vectorized
        self._affordable = 1
        self.usage = Usage(pool.size)
        self._here = SerialExecutor(caller, batch_size, self.usage)

    @property
    def workers(self) -> int:
        """How many members can run at once, just now."""
        self.usage.count_workers(self._pool.size / max(self._pool.users, 1))
        return self._pool.capacity

    @cached_property
    def _call(self) -> Callable[[tuple[int, Array]], tuple[Evaluated, float]]:
        return self._pool.bind_rechecking(_Timed(self._caller), _has_failed)

    def _is_quicker_here(self, count: int) -> bool:
        """A search makes thousands of small rounds. Where they run does not change the result."""
        may_run_here = getattr(self._caller.model, "is_self_contained", False)
        return may_run_here and count * self.usage.latest_seconds_a_run < self._pool.trip_seconds

    def evaluate_one(self, member: Array) -> Evaluated:
        """It waits for a worker's answer. Several threads may call it at once."""
        if self._is_quicker_here(1):
            return next(self._here.evaluate(member[None]))
        piece = self._collect(
            range(1), with_retries(self._call, (0, member[None]), ATTEMPTS), deque()
        )
        assert piece is not None
        return piece

    def evaluate(self, members: Array, room: Array | None = None) -> Iterator[Evaluated]:
        if self._is_quicker_here(len(members)):
            return self._here.evaluate(members, room)
        return self._shared_out(members)

    def _shared_out(self, members: Array) -> Iterator[Evaluated]:
        most, count = self._caller.batch_rows(members, self._batch_size), len(members)
        waiting = deque(range(first, min(first + most, count)) for first in range(0, count, most))
        calls: Calls[range, tuple[Evaluated, float]] = Calls()
        piece, left = None, count
        while left:
            # Before yielding, so that no worker idles while the caller stores a piece.
            while calls.running < self.workers and waiting:
                rows = self._take(waiting, count - waiting[0].start)
                attempts = ATTEMPTS if self._vectorized or len(rows) == 1 else 1
                task = rows.start, members[rows.start : rows.stop]
                calls.start(rows, self._call, task, attempts)
            if piece:
                yield piece
            done = calls.next_done()
            piece = self._collect(*done, waiting) if done else None
            left -= len(piece.outputs) if piece else 0
        if piece:
            yield piece

    def _take(self, waiting: deque[range], unassigned: int) -> range:
        """A vectorized batch whole; else what fits in a piece's time, and less towards the end."""
        rows = waiting.popleft()
        size = min(self._affordable, -(-unassigned // (2 * self._pool.capacity)))
        if self._vectorized or len(rows) <= size:
            return rows
        waiting.appendleft(rows[size:])
        return rows[:size]

    def _collect(
        self, rows: range, result: tuple[Evaluated, float] | WorkerDied, waiting: deque[range]
    ) -> Evaluated | None:
        """The finished piece, if there is one. What is not done goes back to `waiting`."""
        if not isinstance(result, WorkerDied):
            piece, seconds = result
            done = len(piece.outputs)
            self.usage.add(done, seconds)
            self._affordable = max(1, int(done * self._caller.piece_seconds / max(seconds, 1e-9)))
            if done < len(rows):
                waiting.appendleft(rows[done:])
            return piece
        if len(rows) == 1:
            outputs, errors = self._caller.failed(rows.start, 1, result.message)
            return Evaluated(slice(rows.start, rows.stop), outputs, errors)
        if self._vectorized:
            # The same halves as after an exception, so that the others round the same way.
            waiting.extendleft([rows[len(rows) // 2 :], rows[: len(rows) // 2]])
        else:
            # Each death costs a worker's start, so members go alone rather than in halves.
            waiting.extendleft(range(row, row + 1) for row in reversed(rows))
        return None
