"""Tasks on workers that may die. A worker has one task at a time, so a death has one suspect."""

import os
import queue
import threading
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from kenkf.errors import InputError

T = TypeVar("T")
R = TypeVar("R")

# One death may be bad luck: a node that ran out of time, or of memory because of a neighbour.
ATTEMPTS = 2
POLL_SECONDS = 0.2
THREAD_LIMITS = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
    "NUMEXPR_NUM_THREADS",
    "LOKY_MAX_CPU_COUNT",
)


@dataclass(frozen=True)
class WorkerDied:
    """In place of the result of a task whose worker died on every attempt."""

    message: str


class WorkerLost(Exception):
    """One attempt ended with the worker's death."""


def usable_cores() -> int:
    """The cores left by affinity, a container's quota and any pool that this process is in."""
    try:
        from loky import cpu_count
    except RuntimeError:  # It cannot be loaded once the main thread has ended.
        affinity = getattr(os, "sched_getaffinity", None)
        return len(affinity(0)) if affinity else os.cpu_count() or 1
    return int(cpu_count())


def require_main_thread() -> None:
    """Dask works through the standard library's executors, which end with that thread."""
    if not threading.main_thread().is_alive():
        raise InputError(
            "Dask cannot work once Python's main thread has ended. Let that thread join this one, "
            "or use `kind: processes`",
            "execution.kind",
        )


def thread_limits(workers: int) -> dict[str, str]:
    """The environment that holds a worker to its share of the cores, or to the user's limit."""
    share, limits = max(1, usable_cores() // workers), {}
    general = os.environ.get("OMP_NUM_THREADS", "")
    for name in THREAD_LIMITS:
        asked = os.environ.get(name, general if name.endswith("THREADS") else "")
        limits[name] = str(min(share, int(asked) or share) if asked.isdecimal() else share)
    return limits


class WorkerPool(ABC):
    limit: Callable[[], int] | None = None
    """How many of its workers may be used just now, where others share the machine."""
    users = 0
    """The runs of a sweep that draw on it at once."""
    trip_seconds = 0.0
    """What sharing a round among the workers costs, where that is worth saving."""

    @property
    def size(self) -> int:
        """The workers that it really has. A cluster's pool takes tasks before it has any."""
        return self.capacity

    @property
    @abstractmethod
    def capacity(self) -> int:
        """How many tasks can run at once, just now."""

    @abstractmethod
    def bind(self, function: Callable[[T], R]) -> Callable[[T], R]:
        """`function` as a call that waits for a worker's answer, and may raise `WorkerLost`."""

    def bind_rechecking(
        self, function: Callable[[T], R], has_failed: Callable[[R], bool]
    ) -> Callable[[T], R]:
        """As `bind`. A pool that may itself have caused a failure tries the task again."""
        return self.bind(function)

    @abstractmethod
    def close(self) -> None:
        """End the workers at once, busy or not."""

    def run(
        self, function: Callable[[T], R], tasks: Sequence[T]
    ) -> Iterator[tuple[int, R | WorkerDied]]:
        """Each task's index and result, as they finish. What `function` raises is raised here."""
        call, waiting = self.bind(function), deque(enumerate(tasks))
        calls: Calls[int, R] = Calls()
        done = None
        while waiting or calls.running or done:
            # Before yielding, so that no worker idles while the caller stores a result.
            while waiting and calls.running < self.capacity:
                index, task = waiting.popleft()
                calls.start(index, call, task)
            if done:
                yield done
            done = calls.next_done()


class Calls(Generic[T, R]):
    """Calls under way, each on a thread of its own and known by a ticket.

    The threads are daemons: an executor's would keep Python from exiting while a server is silent.
    """

    def __init__(self) -> None:
        self.running = 0
        self._done: queue.SimpleQueue[tuple[T, R | WorkerDied] | BaseException]
        self._done = queue.SimpleQueue()

    def start(
        self, ticket: T, call: Callable[[Any], R], task: object, attempts: int = ATTEMPTS
    ) -> None:
        def work() -> None:
            try:
                self._done.put((ticket, with_retries(call, task, attempts)))
            except BaseException as error:
                self._done.put(error)

        threading.Thread(target=work, name="kenkf-job", daemon=True).start()
        self.running += 1

    def next_done(self) -> tuple[T, R | WorkerDied] | None:
        """None if nothing ends soon, so that the caller can use workers that have joined."""
        try:
            done = self._done.get(block=self.running > 0, timeout=POLL_SECONDS)
        except queue.Empty:
            return None
        self.running -= 1
        if isinstance(done, BaseException):
            raise done
        return done


def with_retries(call: Callable[[T], R], task: T, attempts: int) -> R | WorkerDied:
    for _ in range(attempts):
        try:
            return call(task)
        except WorkerLost as death:
            last = str(death)
    return WorkerDied(last)


class ThreadPool(WorkerPool):
    """For calls that only wait: their own threads are the workers."""

    def __init__(self, threads: int) -> None:
        self._threads = threads

    @property
    def capacity(self) -> int:
        return min(self._threads, self.limit()) if self.limit else self._threads

    def bind(self, function: Callable[[T], R]) -> Callable[[T], R]:
        return function

    def close(self) -> None:
        self._threads = 0
