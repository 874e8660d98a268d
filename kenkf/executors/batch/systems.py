"""A batch system's commands. dask-jobqueue can neither list jobs nor show why one was rejected."""

import getpass
import os
import re
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from kenkf.executors.batch.script import JobScript

_ANSWER_SECONDS = 120.0


class Refused(Exception):
    """With the system's own words."""


@dataclass(frozen=True)
class Standing:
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
        "COMPLETED|CANCELLED|TIMEOUT|.*FAIL.*|PREEMPTED|OUT_OF_MEMORY|DEADLINE|REVOKED|.*_EXIT",
    ),
    "pbs": _Listing("qstat -u", -2, "[QHWTM]", "E", "[CFX]"),
    "lsf": _Listing("bjobs -w -u", 2, "PEND|PSUSP|WAIT|PROV", "ZOMBI", "DONE|EXIT"),
    "sge": _Listing("qstat -u", 4, "h?R?(qw|q|w)|R?t", "d.*", "E.*"),
}


class BatchSystem:
    def __init__(self, script: JobScript, folder: Path) -> None:
        self._script, self._folder = script, folder
        self._listing = _LISTINGS[script.kind]

    def submit(self, text: str) -> str:
        """The new job's number."""
        file, command = self._folder / "job.sh", self._script.submit_command
        file.write_text(text)
        if self._script.reads_stdin:
            said = self._run(command, text)
        else:
            said = self._run([*command, str(file)])
        # A site's wrapper may print numbers of its own first.
        found = re.search(r"\bjob <?(\d+)", said, re.I) or re.search(r"^\s*(\d+)\S*$", said, re.M)
        if found is None:
            raise Refused(f"{command[0]} gave no job number: {said.strip() or 'it said nothing'}")
        return found[1]

    def cancelling(self, numbers: Collection[str]) -> list[str]:
        return [*self._script.cancel_command, *numbers]

    def cancel(self, numbers: Collection[str]) -> None:
        self._run(self.cancelling(numbers))

    def standings(self) -> dict[str, Standing]:
        try:
            said = self._run([*self._listing.command.split(), getpass.getuser()])
        except Refused as refusal:
            if "No unfinished job found" not in str(refusal):
                raise
            said = ""
        found = {}
        for line in said.splitlines():
            fields = line.split("|", 2) if self._script.kind == "slurm" else line.split()
            if len(fields) > abs(self._listing.state_column) and fields[0][:1].isdecimal():
                found[re.split(r"\D", fields[0])[0]] = self._standing(fields)
        return found

    def _standing(self, fields: list[str]) -> Standing:
        state = fields[self._listing.state_column]
        if re.fullmatch(self._listing.waiting, state):
            reason = fields[-1] if self._script.kind == "slurm" else ""
            return Standing("waiting", "" if reason == "None" else reason)
        if re.fullmatch(self._listing.ending, state):
            return Standing("ending")
        return Standing("ended" if re.fullmatch(self._listing.ended, state) else "running", state)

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
            raise Refused(f"{command[0]} gave no answer in {_ANSWER_SECONDS:g} s") from None
        except OSError as error:
            raise Refused(f"cannot run {command[0]}: {error.strerror}") from None
        if done.returncode:
            said = f"{done.stdout.strip()}\n{done.stderr.strip()}".strip()
            raise Refused(said or f"{command[0]} exited with code {done.returncode}")
        return done.stdout
