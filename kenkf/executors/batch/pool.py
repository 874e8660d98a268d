"""Tasks on workers whose jobs may end at any time, which is no fault of the task."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TypeVar

from kenkf.errors import RunError
from kenkf.executors.batch import JobRequest
from kenkf.executors.batch.cluster import BatchCluster
from kenkf.executors.batch.script import JobScript
from kenkf.executors.dask import DaskPool, NotBegun
from kenkf.executors.dask_client import quietly
from kenkf.executors.pool import WorkerLost
from kenkf.executors.worker import Shipped

T = TypeVar("T")
R = TypeVar("R")

# A task may outlast this many jobs that had done nothing else; it will then outlast the next too.
MOST_WHOLE_JOBS = 3


class BatchPool(DaskPool):
    def __init__(self, request: JobRequest, logs: Path | None, note: Callable[[str], None]) -> None:
        with quietly():
            self._jobs = BatchCluster(JobScript(request), logs, note)
        self._used: set[str] = set()
        super().__init__(request.workers, self._jobs)
        self._waits_for_ever = True
        try:
            self._jobs.submit()
        except BaseException:
            self.close()
            raise

    def bind(self, function: Callable[[T], R]) -> Callable[[T], R]:
        return self.bind_rechecking(function, lambda result: False)

    def bind_rechecking(
        self, function: Callable[[T], R], has_failed: Callable[[R], bool]
    ) -> Callable[[T], R]:
        return partial(self._outlast_jobs, Shipped(function), has_failed)

    def _outlast_jobs(self, function: Shipped[T, R], has_failed: Callable[[R], bool], task: T) -> R:
        whole_jobs = 0
        while whole_jobs < MOST_WHOLE_JOBS:
            worker = self._take()
            whole_jobs += worker not in self._used
            self._used.add(worker)
            try:
                result = self._call_on(worker, function, task)
            except NotBegun:
                continue
            except WorkerLost:
                if self._jobs.died_alone(worker):
                    raise
            else:
                # The signal that ends a job may reach the model's own program first.
                if not has_failed(result) or self._jobs.lives_on(worker):
                    return result
        raise RunError(
            f"{MOST_WHOLE_JOBS} jobs in turn ended before one evaluation was done. "
            "Raise execution.walltime, or execution.memory."
        )
