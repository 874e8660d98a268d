"""The workers of a Dask cluster.

Each task is tied to one idle worker. Left to itself, Dask would let a fatal task kill four workers
and would blame the tasks beside it too.
"""

import asyncio
import threading
import uuid
from collections.abc import Callable
from concurrent.futures import wait
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, Protocol, TypeVar

import distributed

from kenkf.errors import KenkfError, RunError
from kenkf.executors.dask_client import CONNECT_SECONDS, connect, quietly
from kenkf.executors.dask_worker import abandon, has_begun, perform
from kenkf.executors.pool import POLL_SECONDS, WorkerLost, WorkerPool
from kenkf.executors.worker import Shipped

T = TypeVar("T")
R = TypeVar("R")

FIRST_WORKER_SECONDS = 60.0
# Longer, because a batch system may be replacing workers that ran out of time.
NEXT_WORKER_SECONDS = 600.0
_ABANDON_SECONDS = 3.0


class OwnCluster(Protocol):
    """One that ends with its pool."""

    @property
    def address(self) -> str: ...

    @property
    def security(self) -> Any: ...

    def replenish(self) -> None: ...

    def end_workers(self) -> None: ...

    def close(self) -> None: ...


class NotBegun(Exception):
    """The worker has paused for want of memory, and may never take the task up."""


class DaskPool(WorkerPool):
    """`cluster` is kenkf's own, or the address of another."""

    # A round goes in a few pieces, each of which takes some 20 ms on its way.
    trip_seconds = 0.05

    def __init__(self, workers: int | None, cluster: OwnCluster | str) -> None:
        self._most = workers
        self._name = f"kenkf-{uuid.uuid4().hex}"
        self._changed = threading.Condition()
        self._present: set[str] = set()
        self._ready: list[str] = []
        """Those that are not paused, in the order in which they came."""
        self._busy: set[str] = set()
        self._patience, self._waits_for_ever = FIRST_WORKER_SECONDS, False
        self._trouble: str | None = None
        self._closing = threading.Event()
        with ExitStack() as stack:
            stack.enter_context(quietly())
            self._own = None if isinstance(cluster, str) else cluster
            if self._own:
                stack.callback(self._own.close)
            self._address = cluster if isinstance(cluster, str) else cluster.address
            self._client = connect(self._address, self._own and self._own.security)
            stack.callback(self._disconnect)
            self._watcher = threading.Thread(target=self._watch, name=self._name, daemon=True)
            self._watcher.start()
            self._cleanup = stack.pop_all()

    @property
    def size(self) -> int:
        usable = len(self._ready) + len(self._busy.difference(self._ready) & self._present)
        return min(usable, self._most or usable)

    @property
    def capacity(self) -> int:
        return max(1, self.size)

    def bind(self, function: Callable[[T], R]) -> Callable[[T], R]:
        return partial(self._call, Shipped(function))

    def close(self) -> None:
        with self._cleanup:
            busy = self._busy & self._present
            self._closing.set()
            self._give_up("the workers have been ended")
            if self._own:
                self._watcher.join(CONNECT_SECONDS)
                self._own.end_workers()
            else:
                self._abandon(busy)

    def abandon_tasks(self) -> None:
        """Free the workers for another run."""
        self._abandon(self._busy & self._present)

    def _abandon(self, busy: set[str]) -> None:
        if busy:
            wait([self._ask(list(busy), abandon, self._name)], _ABANDON_SECONDS)

    def _disconnect(self) -> None:
        with suppress(OSError):
            self._client.close(timeout=_ABANDON_SECONDS)

    def _watch(self) -> None:
        """Keep the sets of workers current."""
        client = self._client
        try:
            while not self._closing.is_set():
                running = client.sync(client.scheduler.ncores_running)
                present = set(client.nthreads())
                if self._own:
                    self._own.replenish()
                ready = [w for w in dict.fromkeys([*self._ready, *running]) if w in running]
                ready = [worker for worker in ready if worker in present]
                with self._changed:
                    if (present, ready) != (self._present, self._ready):
                        self._present, self._ready = present, ready
                        self._patience = NEXT_WORKER_SECONDS
                        self._changed.notify_all()
                self._closing.wait(POLL_SECONDS)
        except KenkfError as error:
            self._give_up(str(error))
        except Exception as error:
            self._give_up(f"lost the Dask cluster at {self._address}: {error}")

    def _give_up(self, trouble: str) -> None:
        with self._changed:
            self._trouble = self._trouble or trouble
            self._changed.notify_all()

    def _call(self, function: Shipped[T, R], task: T) -> R:
        while True:
            with suppress(NotBegun):
                return self._call_on(self._take(), function, task)

    def _call_on(self, worker: str, function: Shipped[T, R], task: T) -> R:
        try:
            return function.call(partial(self._send, worker), task)
        finally:
            with self._changed:
                self._busy.remove(worker)
                self._changed.notify_all()

    def _take(self) -> str:
        """The idle worker that came last, since its job has the most time left."""
        with self._changed:
            while not self._trouble:
                is_full = self._most and len(self._busy & self._present) >= self._most
                for worker in () if is_full else reversed(self._ready):
                    if worker not in self._busy:
                        self._busy.add(worker)
                        return worker
                hopeful = self._ready or self._busy & self._present or self._waits_for_ever
                if not self._changed.wait(None if hopeful else self._patience):
                    self._give_up(self._without_workers())
        raise RunError(self._trouble)

    def _without_workers(self) -> str:
        if self._present:
            return (
                f"every worker at {self._address} has been paused for {self._patience:g} s, for "
                "want of memory. Restart them with more, or with --memory-limit 0."
            )
        return (
            f"the Dask scheduler at {self._address} has had no worker for "
            f"{self._patience:g} s. Start workers, or wait for their jobs to begin."
        )

    def _send(self, worker: str, message: bytes) -> bytes:
        key = f"kenkf-{uuid.uuid4().hex}"
        future = self._client.submit(perform, self._name, key, message, key=key, workers=[worker])
        # Not future.result(), which waits for ever if the worker dies holding the result.
        reply, begun = self._begin(lambda: future), None
        try:
            while not wait([reply], POLL_SECONDS).done:
                if self._trouble:
                    raise RunError(self._trouble)
                if worker not in self._present:
                    raise WorkerLost("the Dask worker died")
                if worker not in self._ready:
                    begun = begun or self._ask([worker], has_begun, key)
                    if begun.done() and not begun.exception() and not any(begun.result().values()):
                        raise NotBegun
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

    def _ask(self, workers: list[str], function: Callable[[str], object], argument: str) -> Any:
        """Run it beside the workers' tasks; gives a concurrent future."""
        run = partial(self._client.run, function, argument, workers=workers, asynchronous=True)
        return self._begin(run)

    def _begin(self, start: Callable[[], Any]) -> Any:
        """Await what `start` returns on the client's own loop; gives a concurrent future."""

        async def finish() -> Any:
            return await start()

        return asyncio.run_coroutine_threadsafe(finish(), self._client.loop.asyncio_loop)
