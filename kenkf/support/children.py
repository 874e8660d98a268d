"""Child processes that end, with all they started, when asked to or when this process dies.

A child leads a session of its own, out of reach of the terminal's Ctrl-C, and has a mark in its
environment that descendants keep even if they leave the session. Nothing in a process can act on
its own SIGKILL, so a guardian does: this file, run as a script, reads from a pipe what to end and
ends it when the pipe closes. It therefore imports nothing of kenkf.
"""

import atexit
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

_MARK = "KENKF_CHILD_"
# Launchers such as mpirun and srun need a moment after SIGTERM to stop their remote parts.
_GRACE_SECONDS = 1.0
_EXIT_COMMAND_SECONDS = 120.0
# The children that have not been ended, and the thread that started each.
_starters: "dict[Child, int]" = {}


class Child:
    """A started program. `scratch` is a folder to remove if this process dies before `end`."""

    def __init__(
        self,
        arguments: Sequence[str],
        environment: Mapping[str, str] | None = None,
        scratch: Path | None = None,
        **options: Any,
    ) -> None:
        import psutil

        self._mark = _MARK + os.urandom(8).hex()
        self._older = frozenset(psutil.pids())
        self._ending = threading.Lock()
        note = {"scratch": scratch and str(scratch)}
        _Guardian.tell(self._mark, note)
        try:
            self.process = subprocess.Popen(
                arguments,
                env={**os.environ, **(environment or {}), self._mark: "1"},
                stdin=subprocess.DEVNULL,
                start_new_session=True,
                **options,
            )
            _Guardian.tell(self._mark, note | {"session": self.process.pid})
        except BaseException:
            # Ctrl-C may come just after the program has started.
            _end([], [self._mark], self._older)
            _Guardian.tell(self._mark, None)
            raise
        _starters[self] = threading.get_ident()

    def end(self) -> None:
        with self._ending:
            if self in _starters:
                _end([self.process.pid], [self._mark], self._older)
                self.process.wait()
                _Guardian.tell(self._mark, None)
                del _starters[self]


class ExitCommand:
    """A command to be run if this process dies before taking it back."""

    def __init__(self) -> None:
        self._mark = _MARK + os.urandom(8).hex()

    def set(self, command: Sequence[str] | None) -> None:
        _Guardian.tell(self._mark, {"command": list(command)} if command else None)


def end_all(children: Collection[Child]) -> None:
    """End them side by side, so that the grace is waited for once."""
    if children:
        older = frozenset.intersection(*(child._older for child in children))
        _end([child.process.pid for child in children], [child._mark for child in children], older)
    for child in children:
        child.end()


def end_started_by(threads: Collection[int]) -> None:
    end_all([child for child, thread in _starters.copy().items() if thread in threads])


def describe_exit(code: int) -> str:
    """A `returncode` in words that follow a subject."""
    if code >= 0:
        return f"exited with code {code}"
    names = {number.value: number.name for number in signal.Signals}
    return f"was killed by {names.get(-code, f'signal {-code}')}"


def _alive(sessions: Collection[int], marks: Collection[str], older: Collection[int]) -> list[int]:
    """The processes in these sessions or with these marks, which `older` ones cannot have."""
    import psutil

    found = []
    for pid in psutil.pids():
        try:
            ours = pid > 0 and os.getsid(pid) in sessions
            if not ours and pid not in older:
                ours = not psutil.Process(pid).environ().keys().isdisjoint(marks)
            if ours and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                found.append(pid)
        except (OSError, psutil.Error):
            continue
    return found


def _end(sessions: Collection[int], marks: Collection[str], older: Collection[int] = ()) -> None:
    start, warned = time.monotonic(), set[int]()
    while pids := _alive(sessions, marks, older):
        waited = time.monotonic() - start
        for pid in pids:
            with suppress(OSError):
                if waited > _GRACE_SECONDS:
                    os.kill(pid, signal.SIGKILL)
                elif pid not in warned:
                    os.kill(pid, signal.SIGTERM)
        warned.update(pids)
        if waited > 5 * _GRACE_SECONDS:
            return  # Stuck in the kernel, or another user's: there is no more to do.
        time.sleep(min(0.05, 0.001 + waited / 4))


class _Guardian:
    """This process's end of the pipe."""

    _lock = threading.Lock()
    _process: "subprocess.Popen[bytes] | None" = None

    @classmethod
    def tell(cls, mark: str, note: Mapping[str, object] | None) -> None:
        with cls._lock:
            if cls._process is None or cls._process.poll() is not None:
                cls._process = cls._start()
            assert cls._process.stdin
            with suppress(BrokenPipeError):
                cls._process.stdin.write(json.dumps([mark, note]).encode() + b"\n")

    @staticmethod
    def _start() -> "subprocess.Popen[bytes]":
        # Unmarked, so that it lives to clean up when this process is itself ended as a child.
        return subprocess.Popen(
            [sys.executable, "-P", __file__],
            env={name: text for name, text in os.environ.items() if not name.startswith(_MARK)},
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            start_new_session=True,
        )

    @classmethod
    def dismiss(cls) -> None:
        if cls._process is not None:
            cls._process.communicate()

    @classmethod
    def forget(cls) -> None:
        """A fork must not hold the pipe open for its parent."""
        if cls._process is not None and cls._process.stdin:
            cls._process.stdin.close()
        cls._process, cls._lock = None, threading.Lock()


def _guard() -> None:
    # A batch system sends SIGTERM to every process of a job, and SIGKILL only later.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    notes: dict[str, Any] = {}
    for line in sys.stdin:
        mark, notes[mark] = json.loads(line)
        if notes[mark] is None:
            del notes[mark]
    if notes:
        _end({note["session"] for note in notes.values() if "session" in note}, notes)
    for note in notes.values():
        if note.get("scratch"):
            shutil.rmtree(note["scratch"], ignore_errors=True)
        if note.get("command"):
            with suppress(OSError, subprocess.TimeoutExpired):
                subprocess.run(note["command"], timeout=_EXIT_COMMAND_SECONDS)


if __name__ == "__main__":
    _guard()
else:
    atexit.register(_Guardian.dismiss)
    os.register_at_fork(after_in_child=_Guardian.forget)
