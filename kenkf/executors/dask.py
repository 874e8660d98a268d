"""The workers of a Dask cluster.

Each task is tied to one idle worker. Left to itself, Dask would let a fatal task kill four workers
and would blame the tasks beside it too.
"""

import asyncio
import logging
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, TypeVar

import distributed

from kenkf.errors import InputError, RunError
from kenkf.executors.dask_local import LoopbackCluster
from kenkf.executors.dask_worker import abandon, perform
from kenkf.executors.pool import POLL_SECONDS, WorkerLost, WorkerPool, usable_cores
from kenkf.executors.worker import Shipped

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 10.0
FIRST_WORKER_SECONDS = 60.0
# Longer, because a batch system may be replacing workers that ran out of time.
NEXT_WORKER_SECONDS = 600.0
_ABANDON_SECONDS = 3.0


class DaskPool(WorkerPool):
    def __init__(self, workers: int | None, address: str | None) -> None:
        self._most = workers
        self._name = f"kenkf-{uuid.uuid4().hex}"
        self._changed = threading.Condition()
        self._present: set[str] = set()
        self._busy: set[str] = set()
        self._patience = FIRST_WORKER_SECONDS
        self._trouble: str | None = None
        self._closing = threading.Event()
        with ExitStack() as stack:
            _quieten(stack)
            self._local = None if address else LoopbackCluster(workers or usable_cores())
            if self._local:
                stack.callback(self._local.close)
            self._address = self._local.address if self._local else str(address)
            self._client = _connect(self._address)
            stack.callback(self._disconnect)
            self._watcher = threading.Thread(target=self._watch, name=self._name, daemon=True)
            self._watcher.start()
            self._cleanup = stack.pop_all()

    @property
    def capacity(self) -> int:
        present = max(1, len(self._present))
        return min(present, self._most or present)

    def bind(self, function: Callable[[T], R]) -> Callable[[T], R]:
        return partial(self._call, Shipped(function))

    def close(self) -> None:
        with self._cleanup:
            busy = list(self._busy & self._present)
            self._closing.set()
            self._give_up("the workers have been ended")
            if self._local:
                self._watcher.join(CONNECT_SECONDS)
                self._local.end_workers()
            elif busy:
                run = partial(
                    self._client.run, abandon, self._name, workers=busy, asynchronous=True
                )
                wait([self._begin(run)], _ABANDON_SECONDS)

    def _disconnect(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=_ABANDON_SECONDS)

    def _watch(self) -> None:
        """Keep the set of workers current."""
        try:
            while not self._closing.is_set():
                if self._local:
                    self._local.replenish()
                present = set(self._client.nthreads())
                with self._changed:
                    if present != self._present:
                        self._present, self._patience = present, NEXT_WORKER_SECONDS
                        self._changed.notify_all()
                self._closing.wait(POLL_SECONDS)
        except Exception as error:
            self._give_up(f"lost the Dask cluster at {self._address}: {error}")

    def _give_up(self, trouble: str) -> None:
        with self._changed:
            self._trouble = self._trouble or trouble
            self._changed.notify_all()

    def _call(self, function: Shipped[T, R], task: T) -> R:
        worker = self._take()
        try:
            return function.call(partial(self._send, worker), task)
        finally:
            with self._changed:
                self._busy.remove(worker)
                self._changed.notify_all()

    def _take(self) -> str:
        with self._changed:
            while not self._trouble:
                if idle := self._present - self._busy:
                    self._busy.add(worker := min(idle))
                    return worker
                patience = None if self._present else self._patience
                if not self._changed.wait(patience):
                    self._give_up(
                        f"the Dask scheduler at {self._address} has had no worker for "
                        f"{patience:g} s. Start workers, or wait for their jobs to begin."
                    )
        raise RunError(self._trouble)

    def _send(self, worker: str, message: bytes) -> bytes:
        key = f"kenkf-{uuid.uuid4().hex}"
        future = self._client.submit(perform, self._name, message, key=key, workers=[worker])
        # Not future.result(), which waits for ever if the worker dies holding the result.
        reply = self._begin(lambda: future)
        try:
            while not wait([reply], POLL_SECONDS).done:
                if self._trouble:
                    raise RunError(self._trouble)
                if worker not in self._present:
                    raise WorkerLost("the Dask worker died")
            return self._unpack(reply)
        finally:
            reply.cancel()
            future.release()

    def _unpack(self, reply: Any) -> bytes:
        try:
            return bytes(reply.result())
        except distributed.KilledWorker:
            raise WorkerLost("the Dask worker died") from None
        except Exception as error:
            raise RunError(
                f"the Dask cluster at {self._address} did not run a task "
                f"({type(error).__name__}: {error}). Its scheduler must stay up, and it and the "
                "workers need the same Python and kenkf as this process."
            ) from None

    def _begin(self, start: Callable[[], Any]) -> Any:
        """Await what `start` returns on the client's own loop; gives a concurrent future."""

        async def finish() -> Any:
            return await start()

        return asyncio.run_coroutine_threadsafe(finish(), self._client.loop.asyncio_loop)


def _quieten(stack: ExitStack) -> None:
    """Dask logs a traceback for each lost worker, and warns of batches over 10 MB."""
    logger = logging.getLogger("distributed")
    stack.callback(logger.setLevel, logger.level)
    logger.setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", "Sending large graph")


def _connect(address: str) -> Any:
    client: Any = distributed.Client
    try:
        return client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}. "
            "Give the address that the scheduler printed, such as tcp://HOST:8786.",
            key="execution.address",
        ) from None
