"""The executor of a sweep's run, whose share of the workers grows as the other runs end."""

from collections.abc import Iterator
from dataclasses import replace

from kenkf.executors.parallel import ParallelExecutor
from kenkf.executors.pieces import PIECE_SECONDS, Evaluated
from kenkf.support.arrays import Array


class GrowingExecutor(ParallelExecutor):
    """It runs the model itself, until there are workers and the model is slow enough for them."""

    @property
    def _is_worth_workers(self) -> bool:
        is_program = getattr(self._caller.model, "has_folder", False)
        return self.workers > 1 and (is_program or self.usage.seconds_a_run > PIECE_SECONDS / 4)

    def evaluate(self, members: Array, room: Array | None = None) -> Iterator[Evaluated]:
        first, here = 0, self._here.evaluate(members, room)
        while first < len(members) and not self._is_worth_workers:
            yield (piece := next(here))
            first = piece.rows.stop
        for piece in super().evaluate(members[first:]):
            rows = slice(first + piece.rows.start, first + piece.rows.stop)
            errors = {first + row: message for row, message in piece.errors.items()}
            yield replace(piece, rows=rows, errors=errors)
