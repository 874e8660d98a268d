"""Run with a release on the path: leaves a finished and an unfinished run of each method."""

import os
import sys
from contextlib import suppress
from pathlib import Path

import kenkf
from kenkf.config.methods import METHODS

MODEL = """
import os
import numpy as np

def decay(amount, rate):
    if left := os.environ.get("CALLS_LEFT"):
        os.environ["CALLS_LEFT"] = str(int(left) - 1)
        if left == "0":
            raise KeyboardInterrupt
    return amount * np.exp(-rate * np.arange(6.0))
"""
CONFIG = """
model: {kind: python, function: "decay.py:decay"}
prior:
  amount: {kind: uniform, low: 2, high: 10}
  rate: {kind: lognormal, median: 0.5, sigma: 0.5}
data: {values: [6.04, 3.95, NA, 1.86, 1.17, 0.84]}
noise: {std: 0.1}
solver: {J: 60, xi: sign, regularize: false}
"""


def leave_runs(folder: Path) -> None:
    (folder / "decay.py").write_text(MODEL)
    (config := folder / "decay.yaml").write_text(CONFIG)
    for method in METHODS:
        overrides = {"solver.method": method}
        run = kenkf.run(config, folder / method / "finished", overrides=overrides)
        calls = run.summary["evaluations"] * 3 // 5
        # emulator has no result before its first round, of 18 runs, is back.
        os.environ["CALLS_LEFT"] = str(max(calls, 20) if method == "emulator" else calls)
        with suppress(KeyboardInterrupt):
            kenkf.run(config, folder / method / "unfinished", overrides=overrides)
        del os.environ["CALLS_LEFT"]


if __name__ == "__main__":
    if not Path(kenkf.__file__).is_relative_to(os.environ["PYTHONPATH"]):
        sys.exit(f"{kenkf.__file__} is not the release's")
    leave_runs(Path(sys.argv[1]))
