"""Progress for Python callers: one line that rewrites itself, in a terminal or a notebook."""

import math
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from kenkf.driving.observer import WarningObserver

SECONDS_PER_LINE = 0.2


class ProgressLine(WarningObserver):
    def __init__(self, stream: TextIO) -> None:
        self._stream, self._began, self._shown_at = stream, time.monotonic(), -math.inf
        self._stage, self._runs, self._batch = "starting", "", ""
        self._done = self._total = self._width = 0

    def warn(self, message: str) -> None:
        self.end_line()
        super().warn(message)

    def advise(self, message: str) -> None:
        self.end_line()
        self._write(f"{message}\n")

    def run_started(self, directory: Path) -> None:
        self._show()

    def spending(self, spent: int, budget: int | None) -> None:
        self._runs = f"{spent:,}{'' if budget is None else f' of {budget:,}'} model runs"
        self._batch = ""
        self._show()

    def evaluated(self, done: int, total: int) -> None:
        self._batch = f"{done:,}/{total:,} of this round"
        self._stage = "" if self._stage == "starting" else self._stage
        self._show()

    def iteration_finished(
        self, iteration: int, diagnostics: Mapping[str, Sequence[float]], threshold: float | None
    ) -> None:
        self._stage = f"iteration {iteration}, misfit {diagnostics['misfit'][-1]:.5g}"
        self._show(is_due=time.monotonic() - self._began > SECONDS_PER_LINE * (iteration + 1))

    def sweep_started(self, directory: Path, done: int, total: int) -> None:
        self._done, self._total = done, total
        self._count_runs()

    def sweep_run_finished(self, summary: Mapping[str, Any]) -> None:
        self._done += 1
        self._count_runs()

    def _count_runs(self) -> None:
        self._stage = f"{self._done:,} of {self._total:,} runs finished"
        self._show(is_due=True)

    def _show(self, is_due: bool = False) -> None:
        if not is_due and time.monotonic() - self._shown_at < SECONDS_PER_LINE:
            return
        self._shown_at = time.monotonic()
        minutes, seconds = divmod(int(self._shown_at - self._began), 60)
        parts = filter(None, (self._stage, self._runs, self._batch))
        line = f"kenkf: {', '.join(parts)} [{minutes}:{seconds:02d}]".ljust(self._width)
        self._width = len(line)
        self._write(f"\r{line}")

    def end_line(self) -> None:
        if self._width:
            self._show(is_due=True)
            self._write("\n")
            self._width = 0

    def _write(self, text: str) -> None:
        """A closed terminal must not end a run."""
        with suppress(OSError, ValueError):
            print(text, end="", file=self._stream, flush=True)


@contextmanager
def python_observer(progress: bool | None) -> Iterator[WarningObserver]:
    """By default, progress is shown only where somebody is there to see it."""
    # A notebook shows standard error as if it were a fault.
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    stream = sys.stdout if in_notebook else sys.stderr
    if progress is None:
        progress = in_notebook or (stream is not None and stream.isatty())
    if not progress:
        yield WarningObserver()
        return
    line = ProgressLine(stream)
    try:
        yield line
    finally:
        line.end_line()
