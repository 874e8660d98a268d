"""Everything in this process, in order."""

from collections.abc import Iterator
from time import perf_counter

from kenkf.executors.pieces import Caller, Evaluated
from kenkf.executors.usage import Usage
from kenkf.support.arrays import Array


class SerialExecutor:
    workers = 1

    def __init__(self, caller: Caller, batch_size: int | None, usage: Usage | None = None) -> None:
        self._caller, self._batch_size, self.usage = caller, batch_size, usage or Usage()

    def evaluate(self, members: Array, room: Array | None = None) -> Iterator[Evaluated]:
        rows, first = self._caller.batch_rows(members, self._batch_size), 0
        while first < len(members):
            batch, began = slice(first, first + rows), perf_counter()
            piece = self._caller(first, members[batch], None if room is None else room[batch])
            self.usage.add(len(piece.outputs), perf_counter() - began)
            first += len(piece.outputs)
            yield piece
