"""Keeping the asked number of jobs in the queue, on a thread that no Ctrl-C interrupts."""

import itertools
import math
import re
import shlex
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from kenkf.errors import InputError, KenkfError, RunError
from kenkf.executors.batch.systems import BatchSystem, JobStatus, Refused, Unanswered
from kenkf.executors.pool import POLL_SECONDS
from kenkf.support.children import ExitCommand
from kenkf.support.text import listing

# Listings load a controller that everyone shares, so they grow rare while nothing happens.
SOONEST_LISTING_SECONDS, LATEST_LISTING_SECONDS = 1.0, 30.0
# A job that has been without its workers for this long, or was never listed, is given up.
SILENT_SECONDS = 120.0
REFUSED_SECONDS = 600.0
MOST_FAILED_STARTS = 3
_REMINDER_SECONDS, _LEAVING_SECONDS = 300.0, 10.0
# A log's lines, without the frames of tracebacks and Dask's account of what went well.
_ERROR_LINES = r"^(?!.* - INFO - |Traceback|The above)\S.*"


@dataclass
class _Job:
    number: str
    status: JobStatus | None = None
    has_worked: bool = False
    heard: float = field(default_factory=time.monotonic)

    @property
    def is_starting(self) -> bool:
        return not self.has_worked and self.status is not None and self.status.phase == "running"


class Fleet:
    """A job is known by a name that its workers' names begin with."""

    def __init__(
        self,
        system: BatchSystem,
        size: int,
        script_of: Callable[[str], str],
        logs: Path,
        note: Callable[[str], None],
    ) -> None:
        self._system, self._size, self._script_of = system, size, script_of
        self._logs, self._note = logs, note
        self._jobs: dict[str, _Job] = {}
        self._names = (f"job{count}" for count in itertools.count(1))
        self._working: Collection[str] = ()
        self._on_exit = ExitCommand()
        self._listed = self._asked = self._not_before = self._news = -math.inf
        self._failed_starts, self._refused_since = 0, math.inf
        self._cannot_list = self._may_have_strays = False
        self._told: tuple[str, float] | None = None
        self._ready, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep, name="kenkf-jobs", daemon=True)
        self.trouble: KenkfError | None = None

    def start(self) -> None:
        self._thread.start()
        self._ready.wait()
        if self.trouble:
            raise self.trouble

    def hear(self, working: Collection[str]) -> None:
        """The jobs that have a worker connected."""
        if working != self._working:
            self._news = time.monotonic()
        self._working = working
        for job in filter(None, map(self._jobs.get, working)):
            if not job.has_worked:
                self._failed_starts, self._not_before = 0, -math.inf
                job.status = job.status and JobStatus("running")
            job.has_worked, job.heard = True, time.monotonic()

    def is_running(self, name: str) -> bool:
        """By a listing that is newer than this question."""
        asked = self._asked = time.monotonic()
        while self._listed < asked and not self.trouble and not self._closing.wait(POLL_SECONDS):
            pass
        job = self._jobs.get(name)
        return job is not None and (job.status is None or job.status.phase == "running")

    def close(self) -> None:
        self._closing.set()
        try:
            if self._thread.ident is not None:
                self._thread.join()
        finally:  # Also after a second Ctrl-C.
            self._cancel_all()

    def _cancel_all(self) -> None:
        left = {job.number for job in self._jobs.values()}
        left.update(self._system.strays() if self._may_have_strays else ())
        refusal = None
        try:
            if left:
                self._system.cancel(sorted(left))
        except Refused as error:  # As some systems answer if one of the jobs has just ended.
            refusal = error
        deadline, pause = time.monotonic() + _LEAVING_SECONDS, POLL_SECONDS
        with suppress(Refused):
            while left and time.monotonic() < deadline:
                time.sleep(pause := 1.3 * pause)
                listed = self._system.statuses()
                left &= {number for number, job in listed.items() if job.phase != "ended"}
        self._on_exit.set(None)
        if left and refusal:
            command = shlex.join(self._system.cancelling(sorted(left)))
            self._note(f"The jobs could not be cancelled ({refusal}). Run: {command}")

    def _keep(self) -> None:
        try:
            self._begin()
            self._ready.set()
            while not self._closing.wait(POLL_SECONDS):
                if self._is_due():
                    self._review()
                    self._tell_of_waiting()
                self._refill()
        except KenkfError as error:
            self.trouble = error
        except Exception as error:
            self.trouble = RunError(f"cannot keep the jobs going: {type(error).__name__}: {error}")
        finally:
            self._ready.set()

    def _begin(self) -> None:
        try:
            while len(self._jobs) < self._size and not self._closing.is_set():
                self._submit()
        except Refused as refusal:
            if isinstance(refusal, Unanswered):
                raise RunError(f"the batch system did not answer:\n{refusal}") from None
            raise InputError(f"the job was rejected:\n{refusal}", "execution") from None
        numbers = listing([job.number for job in self._jobs.values()])
        self._note(f"Submitted job{'s' * (self._size > 1)} {numbers}; logs go to {self._logs}")

    def _submit(self) -> str:
        name = next(self._names)
        try:
            self._jobs[name] = job = _Job(self._system.submit(self._script_of(name)))
        except Unanswered:
            self._may_have_strays = True
            raise
        self._on_exit.set(self._system.cancelling([job.number for job in self._jobs.values()]))
        self._news = time.monotonic()
        return job.number

    def _is_due(self) -> bool:
        now = time.monotonic()
        pause = min(LATEST_LISTING_SECONDS, (now - self._news) / 3)
        if self._asked > self._listed:
            pause = 0
        elif all(name in self._working for name in self._jobs):
            return False
        return now - self._listed >= max(SOONEST_LISTING_SECONDS, pause)

    def _review(self) -> None:
        began, listed = time.monotonic(), None
        try:
            listed, self._cannot_list = self._system.statuses(), False
        except Refused as refusal:  # The jobs outlast a controller that is down for a while.
            if not self._cannot_list:
                self._note(f"The queue cannot be listed just now: {refusal}")
            self._cannot_list = True
        for name, job in list(self._jobs.items()):
            silent = began - job.heard > SILENT_SECONDS
            if listed is not None and (job.number in listed or job.status or silent):
                job.status = listed.get(job.number, JobStatus("ended"))
            status = job.status or JobStatus("running")
            if status.phase == "waiting":
                job.heard = began
            elif status.phase in ("ending", "ended") or (silent and job.has_worked):
                self._drop(name, status)
        self._listed = began

    def _drop(self, name: str, status: JobStatus) -> None:
        job = self._jobs.pop(name)
        # A system may keep a job that is in error, or start one again that it has stopped.
        with suppress(Refused):
            self._system.cancel([job.number])
        how = f" ({status.words})" if status.phase == "ended" and status.words else ""
        if job.has_worked or status.words == "CANCELLED":
            self._note(f"Job {job.number} has ended{how}.")
            return
        self._failed_starts += 1
        self._not_before = time.monotonic() + min(2.0**self._failed_starts - 2, REFUSED_SECONDS)
        message = f"Job {job.number} ended{how} before any of its workers connected."
        hope = self._working or any(other.is_starting for other in self._jobs.values())
        if self._failed_starts >= MOST_FAILED_STARTS and not hope:
            count = f"That makes {self._failed_starts} in a row."
            raise RunError(f"{message} {count} {_end_of_log(self._logs, job.number)}")
        self._note(message)

    def _refill(self) -> None:
        if len(self._jobs) >= self._size or (now := time.monotonic()) < self._not_before:
            return
        try:
            self._note(f"Submitted job {self._submit()} in its place.")
            self._refused_since = math.inf
        except Refused as refusal:
            self._refused_since = min(self._refused_since, now)
            waited = now - self._refused_since
            if waited >= REFUSED_SECONDS and not self._jobs:
                raise RunError(f"no job is left, and a new one was rejected:\n{refusal}") from None
            self._not_before = now + min(max(waited, SOONEST_LISTING_SECONDS * 5), REFUSED_SECONDS)
            self._note(f"A new job was rejected, and will be tried again:\n{refusal}")

    def _tell_of_waiting(self) -> None:
        statuses = [job.status for job in self._jobs.values() if job.status]
        waiting = [status for status in statuses if status.phase == "waiting"]
        if not waiting:
            self._told = None
            return
        reasons = ", ".join(sorted({status.words for status in waiting} - {""}))
        text = f"Waiting in the queue: {len(waiting)} of {self._size} jobs"
        text += f" ({reasons})" if reasons else ""
        before, when = self._told or ("", 0.0)
        now = time.monotonic()
        if text != before or (not self._working and now - when > _REMINDER_SECONDS):
            self._note(f"{text}, at {time.strftime('%H:%M')}.")
            self._told = text, now


def _end_of_log(folder: Path, number: str) -> str:
    number = number.partition("@")[0]
    advice = (
        "A job must find this Python, and reach this host; execution.options takes "
        "job_script_prologue and interface."
    )
    for log in sorted(folder.glob(f"*{number}*")):
        with suppress(OSError):
            lines = re.findall(_ERROR_LINES, log.read_text(errors="replace"), re.M)
            lines = list(dict.fromkeys(lines))[-12:]
            if lines and number in re.findall(r"\d+", log.name):
                return "\n  ".join([f"{advice} {log} ends:", *lines])
    return f"It left no words in {folder}, which the nodes must be able to write to. {advice}"
