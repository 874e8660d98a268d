"""From an `execution` section to the place where the model runs."""

from contextlib import AbstractContextManager
from pathlib import Path

from kenkf.config.execution import ExecutionSection
from kenkf.driving.observer import Observer
from kenkf.executors import Executor, open_executor
from kenkf.executors.pieces import Evaluable


def executor_for(
    model: Evaluable,
    output_size: int | None,
    execution: ExecutionSection,
    observer: Observer,
    directory: Path | None = None,
) -> AbstractContextManager[Executor]:
    """Leaving the context ends the workers. A cluster's jobs leave their logs in `directory`."""
    return open_executor(
        model,
        output_size,
        kind=execution.kind,
        workers=execution.workers,
        address=execution.address,
        batch_size=execution.batch_size,
    )
