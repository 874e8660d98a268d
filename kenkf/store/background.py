"""Writing on a thread of its own, while the caller computes."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

# Less is written at once: a thread would wait longer for the interpreter than it takes.
WORTH_A_THREAD_BYTES = 4 << 20


class Background:
    """Jobs run in order. After one has failed, the rest are dropped."""

    def __init__(self) -> None:
        self._thread: ThreadPoolExecutor | None = None
        self._last: Future[None] | None = None

    def start(self, job: Callable[[], None], size: int = 0) -> None:
        """`size` is the bytes that it writes."""
        if size < WORTH_A_THREAD_BYTES and self._thread is None:
            job()
            return
        before = self._last

        def in_turn() -> None:
            if before is not None:
                before.result()
            job()

        self._thread = self._thread or ThreadPoolExecutor(1, "kenkf-writer")
        self._last = self._thread.submit(in_turn)

    def wait(self) -> None:
        """Raises a job's error, once. No thread is left, so the process may then fork."""
        if self._thread is None or self._last is None:
            return
        self._thread.shutdown()
        last, self._thread, self._last = self._last, None, None
        last.result()
