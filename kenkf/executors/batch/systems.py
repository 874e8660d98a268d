"""A batch system's commands. dask-jobqueue can neither list jobs nor show why one was rejected."""

import getpass
import os
import re
import shlex
import subprocess
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from kenkf.executors.batch.destinations import (
    JobId,
    accepted,
    asked_places,
    cancelling_arguments,
    listing_options,
)
from kenkf.executors.batch.script import JobScript

_ANSWER_SECONDS = 120.0
# The seconds before each look for a job whose submission got no answer.
SEARCH_PAUSES = (0.0, 1.0, 4.0, 10.0)
_NO_ANSWER = re.compile(r"timed? ?out|zero bytes|end of file|connection reset", re.I)
# The state of a federated job on a cluster that another was quicker than.
_ON_A_SIBLING = "REVOKED"


class Refused(Exception):
    """With the system's own words."""


class Unanswered(Refused):
    """The command may have had its effect all the same."""


@dataclass(frozen=True)
class JobStatus:
    phase: Literal["waiting", "running", "ending", "ended"]
    words: str = ""
    """Why it waits, or how it ended."""


@dataclass(frozen=True)
class _Listing:
    """A line for each of the user's jobs, which begins with its number."""

    command: str
    state_column: int
    waiting: str
    ending: str
    ended: str
    """Patterns of states. Any other state is that of a job whose processes are there."""


_LISTINGS = {
    "slurm": _Listing(
        "squeue --noheader --all --states=all --format=%i|%T|%r --user",
        1,
        "PENDING|CONFIGURING|REQUEUE.*|RESV_DEL_HOLD",
        "COMPLETING|STAGE_OUT",
        "COMPLETED|CANCELLED|TIMEOUT|.*FAIL.*|PREEMPTED|OUT_OF_MEMORY|DEADLINE|.*_EXIT",
    ),
    "pbs": _Listing("qstat -u", -2, "[QHWTM]", "E", "[CFX]"),
    "lsf": _Listing("bjobs -w -u", 2, "PEND|PSUSP|WAIT|PROV", "ZOMBI", "DONE|EXIT"),
    "sge": _Listing("qstat -u", 4, "h?R?(qw|q|w)|R?t", "d.*", "E.*"),
}


class BatchSystem:
    """A job is known by its number, and its place too if another of these jobs has that number."""

    def __init__(self, script: JobScript, folder: Path) -> None:
        self._script, self._folder, self._kind = script, folder, script.kind
        self._listing = _LISTINGS[script.kind]
        self._file = folder / "job.sh"
        self._jobs: dict[str, JobId] = {}
        self._unanswered: set[str] = set()
        """The places that may have taken a job without saying so."""

    def submit(self, text: str) -> str:
        """The new job's number."""
        command = self._script.submit_command
        places = asked_places(self._kind, text, command)
        try:
            self._file.write_text(text)
        except OSError as error:
            raise Refused(f"cannot write {self._file}: {error.strerror}") from None
        try:
            if self._script.reads_stdin:
                said = self._run(command, text)
            else:
                said = self._run([*command, str(self._file)])
            if (job := accepted(self._kind, said, places)) is None:
                words = said.strip() or "it said nothing"
                raise Unanswered(f"{command[0]} gave no job number: {words}")
        except Unanswered as silence:
            self._unanswered.update(places)
            return self._found_after(silence)
        return self._remember(job)

    def _found_after(self, silence: Unanswered) -> str:
        """A controller that is too busy to answer may still take the job, and list it later."""
        if not self._script.is_recognisable:
            raise Unanswered(f"{silence}\nIt may be in the queue all the same: cancel it there.")
        for pause in SEARCH_PAUSES:
            time.sleep(pause)
            if strays := self._strays():
                return self._remember(strays[0])
        raise Unanswered(f"{silence}\nThe queue does not show the job.")

    def strays(self) -> list[str]:
        """The jobs of unanswered submissions that have appeared since."""
        return list(map(self._remember, self._strays())) if self._script.is_recognisable else []

    def _strays(self) -> list[JobId]:
        name, found = self._script.job_name, []
        known = {(job.number, job.place) for job in self._jobs.values()}
        slurm = [f"--name={name}", "--format=%i|%T|%o"] if self._kind == "slurm" else []
        for asked in sorted(self._unanswered):
            with suppress(Refused):
                for job, fields in self._rows(asked, *slurm):
                    is_ours = fields[-1] == str(self._file) if slurm else name in fields
                    is_new = (job.number, job.place) not in known
                    if is_ours and is_new and self._status(fields).phase != "ended":
                        found.append(job)
        return found

    def _remember(self, job: JobId) -> str:
        key = f"{job.number}@{job.place}" if job.number in self._jobs else job.number
        self._jobs[key] = job
        return key

    def _cancellations(self, numbers: Collection[str]) -> list[list[str]]:
        by_place: dict[str, list[JobId]] = {}
        for job in (self._jobs.get(number, JobId(number)) for number in numbers):
            by_place.setdefault(job.place, []).append(job)
        return [
            [*self._script.cancel_command, *cancelling_arguments(self._kind, place, jobs)]
            for place, jobs in by_place.items()
        ]

    def cancelling(self, numbers: Collection[str]) -> list[str]:
        """As one command."""
        commands = self._cancellations(numbers)
        if len(commands) == 1:
            return commands[0]
        return ["sh", "-c", "; ".join(map(shlex.join, commands))]

    def cancel(self, numbers: Collection[str]) -> None:
        refusals = []
        for command in self._cancellations(numbers):
            try:
                self._run(command)
            except Refused as refusal:
                refusals.append(refusal)
        if refusals:
            raise refusals[0]

    def statuses(self) -> dict[str, JobStatus]:
        keys = {(job.number, job.place): key for key, job in self._jobs.items()}
        found: dict[str, JobStatus] = {}
        for place in sorted({job.place for job in self._jobs.values()}) or [""]:
            for job, fields in self._rows(place):
                key = keys.get((job.number, place)) if keys else job.number
                # In a federation, the line of the sibling that has the job says more.
                if key and not (key in found and _ON_A_SIBLING in fields):
                    found[key] = self._status(fields)
        return found

    def _rows(self, place: str, *options: str) -> Iterator[tuple[JobId, list[str]]]:
        command = [*self._listing.command.split(), getpass.getuser()]
        try:
            said = self._run([*command, *listing_options(self._kind, place), *options])
        except Refused as refusal:
            if "No unfinished job found" not in str(refusal):
                raise
            said = ""
        is_everywhere = place == "all"
        for line in said.splitlines():
            fields = line.split("|", 2) if self._kind == "slurm" else line.split()
            if is_everywhere and line.startswith("CLUSTER: "):
                place = line.split()[1]
            if len(fields) > abs(self._listing.state_column) and fields[0][:1].isdecimal():
                number = re.split(r"\D", fields[0])[0]
                yield JobId(number, place, fields[0].removeprefix(number).rstrip("*")), fields

    def _status(self, fields: list[str]) -> JobStatus:
        state = fields[self._listing.state_column]
        if re.fullmatch(self._listing.waiting, state):
            reason = fields[-1] if self._script.kind == "slurm" else ""
            return JobStatus("waiting", "" if reason == "None" else reason)
        if re.fullmatch(self._listing.ending, state):
            return JobStatus("ending")
        return JobStatus("ended" if re.fullmatch(self._listing.ended, state) else "running", state)

    def _run(self, command: Sequence[str], given: str = "") -> str:
        # These would hide jobs from the listing, or keep them from being cancelled.
        filters = ("SQUEUE_", "SCANCEL_")
        try:
            # In its own session: a Ctrl-C must not come between a submission and its number.
            done = subprocess.run(
                command,
                input=given,
                capture_output=True,
                text=True,
                errors="replace",
                cwd=self._folder,
                env={k: v for k, v in os.environ.items() if not k.startswith(filters)},
                timeout=_ANSWER_SECONDS,
                start_new_session=True,
            )
        except subprocess.TimeoutExpired:
            raise Unanswered(f"{command[0]} gave no answer in {_ANSWER_SECONDS:g} s") from None
        except OSError as error:
            raise Refused(f"cannot run {command[0]}: {error.strerror}") from None
        if done.returncode:
            said = f"{done.stdout.strip()}\n{done.stderr.strip()}".strip()
            kind = Unanswered if _NO_ANSWER.search(said) else Refused
            raise kind(said or f"{command[0]} exited with code {done.returncode}")
        return done.stdout
