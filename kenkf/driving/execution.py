"""From an `execution` section to the place where the model runs."""

import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, cast

from kenkf.config.execution import ExecutionSection
from kenkf.driving.observer import Observer, WarningObserver
from kenkf.driving.progress_line import ProgressLine
from kenkf.executors import Executor, open_executor, open_pool
from kenkf.executors.batch import JobRequest, needing_jobqueue
from kenkf.executors.parallel import ParallelExecutor
from kenkf.executors.pieces import DASK_PIECE_SECONDS, Caller, Evaluable
from kenkf.store import names

if TYPE_CHECKING:
    from kenkf.executors.batch.pool import BatchPool
    from kenkf.executors.dask import DaskPool

_shared: ContextVar["tuple[JobRequest, BatchPool] | None"] = ContextVar("jobs", default=None)


@contextmanager
def executor_for(
    model: Evaluable,
    output_size: int | None,
    execution: ExecutionSection,
    observer: Observer,
    directory: Path | None = None,
) -> Iterator[Executor]:
    """Leaving the context ends the workers. A cluster's jobs leave their logs in `directory`."""
    if (request := _request(execution, model)) is not None:
        with _jobs(request, observer, directory) as pool:
            caller = Caller(model, output_size, DASK_PIECE_SECONDS)
            yield ParallelExecutor(pool, caller, execution.batch_size)
        return
    if execution.uses_jobs:
        observer.note("No job is submitted: the server runs the model, and is asked from here.")
    with open_executor(
        model,
        output_size,
        kind="serial" if execution.uses_jobs else execution.kind,
        workers=execution.workers,
        address=execution.address,
        batch_size=execution.batch_size,
    ) as executor:
        yield executor


@contextmanager
def shared_jobs(
    model: Evaluable, execution: ExecutionSection, observer: Observer, directory: Path
) -> Iterator[None]:
    """The runs inside that ask for the same jobs get these, and so wait in the queue only once."""
    if (request := _request(execution, model)) is None:
        yield
        return
    with _jobs(request, observer, directory) as pool:
        earlier = _shared.set((request, pool))
        try:
            yield
        finally:
            _shared.reset(earlier)


@contextmanager
def cluster_pool(
    model: Evaluable, execution: ExecutionSection, observer: Observer, directory: Path
) -> Iterator["DaskPool | None"]:
    """The workers of a batch system, or at an address; None for any others."""
    if (request := _request(execution, model)) is not None:
        with _jobs(request, observer, directory) as jobs:
            yield jobs
    elif execution.address:
        with open_pool("dask", execution.workers, execution.address) as pool:
            yield cast("DaskPool", pool)
    else:
        yield None


def job_script(execution: ExecutionSection, model: Evaluable) -> str | None:
    """As it would be submitted, but for what only a started run knows. None without jobs."""
    if (request := _request(execution, model)) is None:
        return None
    with needing_jobqueue():
        from kenkf.executors.batch.script import JobScript
    script = JobScript(request)
    if script.encrypted:
        return script.text("tls://HOST:PORT", "job1", Path("KEY"))
    return script.text("tcp://HOST:PORT", "job1", None)


def _request(execution: ExecutionSection, model: Evaluable) -> JobRequest | None:
    if not execution.uses_jobs or model.remote:
        return None
    keys = {"kind", "jobs", "workers", "memory", "walltime", "queue", "options"}
    return JobRequest(**execution.model_dump(include=keys, exclude_none=True))


@contextmanager
def _jobs(request: JobRequest, observer: Observer, directory: Path | None) -> Iterator["BatchPool"]:
    if (shared := _shared.get()) and shared[0] == request:
        try:
            yield shared[1]
        finally:
            shared[1].abandon_tasks()
        return
    with needing_jobqueue():
        from kenkf.executors.batch.pool import BatchPool

        pool = BatchPool(request, directory and directory / names.JOBS, partial(_tell, observer))
    with closing(pool):
        yield pool


def _tell(observer: Observer, news: str) -> None:
    """A Python caller hears no notes, but must not be left to wait in a queue without a word."""
    if isinstance(observer, ProgressLine):
        observer.end_line()
    if isinstance(observer, WarningObserver):
        with suppress(OSError, ValueError):
            print(news, file=sys.stderr)
    else:
        observer.note(news)
