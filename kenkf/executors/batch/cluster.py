"""A Dask scheduler in this process, with the jobs whose workers join it."""

import logging
import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import dask
import distributed

from kenkf.errors import InputError
from kenkf.executors.batch.fleet import SILENT_SECONDS, Fleet
from kenkf.executors.batch.script import JobScript
from kenkf.executors.batch.systems import BatchSystem
from kenkf.executors.dask_local import PATIENT_SCHEDULER
from kenkf.executors.dask_worker import LOOPBACK

_DYING_SECONDS = 1.0


class BatchCluster:
    """`folder` takes the logs. Without one, a temporary folder in the working directory does."""

    def __init__(self, script: JobScript, folder: Path | None, note: Callable[[str], None]) -> None:
        if shutil.which(program := script.submit_command[0]) is None:
            raise InputError(
                f"there is no {program} here. Run kenkf where jobs can be submitted, or add "
                "--set execution.kind=processes",
                "execution.kind",
            )
        self._names: dict[str, str] = {}
        self._temporary: Path | None = None
        self.security: Any
        with ExitStack() as stack:
            try:
                logs = self._make_folder(script.log_folder or folder)
                self.security, key = _security(logs, stack) if script.encrypted else (None, None)
            except OSError as error:
                raise InputError(f"cannot write the jobs' files: {error}", "execution") from None
            self._cluster = _start_scheduler(script, self.security)
            stack.callback(self._cluster.close)
            self.address: str = self._cluster.scheduler_address
            self._fleet = Fleet(
                BatchSystem(script, logs),
                script.jobs,
                lambda name: script.text(self.address, name, key),
                logs,
                note,
            )
            self._cleanup = stack.pop_all()

    def submit(self) -> None:
        self._fleet.start()

    def replenish(self) -> None:
        if self._fleet.trouble:
            raise self._fleet.trouble
        connected = self._connected()
        self._names.update({address: name for name, address in connected.items()})
        self._fleet.hear(set(map(_job_of, connected)))

    def lives_on(self, worker: str) -> bool:
        """After a failure on it. The queue is listed only if the worker has gone too."""
        time.sleep(_DYING_SECONDS)
        return worker in self._connected().values() or self._job_goes_on(worker)

    def died_alone(self, worker: str) -> bool:
        """Whether a lost worker is started again, as one is whose job has not ended."""
        deadline = time.monotonic() + SILENT_SECONDS
        while time.monotonic() < deadline:
            is_back = self._names.get(worker) in self._connected()
            if not self._job_goes_on(worker):
                return False
            if is_back:
                return True
            time.sleep(0.1)
        return False

    def end_workers(self) -> None:
        self._fleet.close()

    def close(self) -> None:
        self._cleanup.close()
        if self._temporary and not self._fleet.trouble:
            shutil.rmtree(self._temporary, ignore_errors=True)

    def _job_goes_on(self, worker: str) -> bool:
        return self._fleet.is_running(_job_of(self._names.get(worker, "")))

    def _connected(self) -> dict[str, str]:
        """The workers' addresses, by their names."""
        return {str(name): at for name, at in self._cluster.scheduler.aliases.copy().items()}

    def _make_folder(self, folder: Path | None) -> Path:
        if folder is None:
            # Not under /tmp, which the nodes do not share.
            folder = self._temporary = Path(tempfile.mkdtemp(prefix="kenkf-jobs-", dir=Path.cwd()))
        folder.mkdir(parents=True, exist_ok=True)
        return folder.absolute()


def _job_of(worker_name: str) -> str:
    return worker_name.partition("-")[0]


def _security(folder: Path, stack: ExitStack) -> tuple[Any, Path]:
    """Without a key, anyone on the cluster could run code as this user through the ports."""
    make: Any = distributed.Security.temporary
    security = make()
    descriptor, name = tempfile.mkstemp(prefix=".key-", suffix=".pem", dir=folder)
    stack.callback(Path(name).unlink, missing_ok=True)
    with os.fdopen(descriptor, "w") as file:
        file.write(security.tls_worker_key + security.tls_worker_cert)
    return security, Path(name)


def _start_scheduler(script: JobScript, security: Any) -> Any:
    options = {
        "protocol": "tls://" if security else script.setting("protocol"),
        "security": security,
        "dashboard": False,
        "dashboard_address": f"{LOOPBACK}:0",
        **(script.setting("scheduler_options") or {}),
    }
    if "host" not in options:
        options.setdefault("interface", script.setting("interface"))
    start: Any = distributed.SpecCluster
    try:
        with dask.config.set(PATIENT_SCHEDULER):
            scheduler = {"cls": distributed.Scheduler, "options": options}
            return start(scheduler=scheduler, security=security, silence_logs=logging.CRITICAL)
    except (RuntimeError, OSError, ValueError, TypeError) as error:
        raise InputError(f"cannot start Dask's scheduler: {error}", "execution.options") from None
