"""How much of the workers' time goes to the model."""

import math
import threading
from time import perf_counter


class Usage:
    def __init__(self, workers: float = 1) -> None:
        self.runs, self.model_seconds = 0, 0.0
        self.latest_seconds_a_run = math.inf
        self._workers, self._since, self._earlier = workers, perf_counter(), 0.0
        self._lock = threading.Lock()

    def add(self, runs: int, seconds: float) -> None:
        with self._lock:
            self.runs, self.model_seconds = self.runs + runs, self.model_seconds + seconds
            self.latest_seconds_a_run = seconds / max(runs, 1)

    def count_workers(self, workers: float) -> None:
        """Those that there are from now on."""
        with self._lock:
            now = perf_counter()
            self._earlier += self._workers * (now - self._since)
            self._workers, self._since = workers, now

    @property
    def worker_seconds(self) -> float:
        return self._earlier + self._workers * (perf_counter() - self._since)

    @property
    def utilisation(self) -> float:
        return min(1.0, self.model_seconds / max(self.worker_seconds, 1e-9))

    @property
    def seconds_a_run(self) -> float:
        return self.model_seconds / max(self.runs, 1)
