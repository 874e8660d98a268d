"""Where models and the runs of a sweep are evaluated: here, in worker processes, or on Dask."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Protocol

from kenkf.errors import InputError
from kenkf.executors.parallel import ParallelExecutor
from kenkf.executors.pieces import DASK_PIECE_SECONDS, PIECE_SECONDS, Caller, Evaluable, Evaluated
from kenkf.executors.pool import (
    ThreadPool,
    WorkerDied,
    WorkerPool,
    require_main_thread,
    usable_cores,
)
from kenkf.executors.serial import SerialExecutor
from kenkf.executors.usage import Usage
from kenkf.support.arrays import Array

__all__ = ["Evaluated", "Executor", "WorkerDied", "open_executor", "open_pool"]


class Executor(Protocol):
    usage: Usage

    @property
    def workers(self) -> int:
        """How many members can run at once, just now."""

    def evaluate(self, members: Array, room: Array | None = None) -> Iterator[Evaluated]:
        """The outputs of members (n, d), in pieces, as they finish.

        Given `room`, (n, K), a piece's outputs may be a view of their rows in it.
        """


@contextmanager
def open_executor(
    model: Evaluable,
    output_size: int | None,
    *,
    kind: str = "serial",
    workers: int | None = None,
    address: str | None = None,
    batch_size: int | None = None,
) -> Iterator[Executor]:
    """Leaving the context ends the workers and all that they started."""
    caller = Caller(model, output_size, DASK_PIECE_SECONDS if kind == "dask" else PIECE_SECONDS)
    if model.remote and kind != "dask":
        # A server may work on one request at a time, so `serial` sends more only if told to.
        requests = workers or (1 if kind == "serial" else usable_cores())
        with closing(ThreadPool(requests)) as threads:
            yield ParallelExecutor(threads, caller, batch_size)
    elif kind == "serial":
        yield SerialExecutor(caller, batch_size)
    else:
        with closing(_worker_pool(kind, workers, address)) as pool:
            yield ParallelExecutor(pool, caller, batch_size)


@contextmanager
def open_pool(
    kind: str, workers: int | None = None, address: str | None = None
) -> Iterator[WorkerPool]:
    """Leaving the context ends the workers and all that they started."""
    with closing(_worker_pool(kind, workers, address)) as pool:
        yield pool


def _worker_pool(kind: str, workers: int | None, address: str | None) -> WorkerPool:
    if kind == "processes":
        from kenkf.executors.processes import ProcessPool

        return ProcessPool(workers or usable_cores())
    require_main_thread()
    try:
        from kenkf.executors.dask import DaskPool
        from kenkf.executors.dask_client import quietly
        from kenkf.executors.dask_local import LoopbackCluster
    except ImportError as error:
        raise InputError(
            f"Dask is not installed ({error}). Run: pip install 'dask[distributed]'",
            key="execution.kind",
        ) from None
    with quietly():
        cluster = address or LoopbackCluster(workers or usable_cores())
    return DaskPool(workers, cluster)
