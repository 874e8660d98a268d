"""The `execution` section."""

from typing import Annotated, Literal

from pydantic import Field

from kenkf.config.base import NonNegative, PositiveCount, Section


class ExecutionSection(Section):
    """Where the model runs. The results are the same in each place."""

    kind: Literal["serial", "processes", "dask"] = "serial"
    """In this process, in worker processes, or on a Dask cluster."""
    workers: PositiveCount | None = None
    """How many evaluations run at once: by default one a core. `serial` uses it for umbridge."""
    address: str | None = None
    """dask: the scheduler to join, such as tcp://HOST:8786. Without it a local cluster starts."""
    max_failures: Annotated[NonNegative, Field(le=1)] = 0.5
    """The fraction of the members that may fail in one iteration."""
    batch_size: PositiveCount | None = None
    """The most members in one call of a vectorized model; by default up to 4096."""
