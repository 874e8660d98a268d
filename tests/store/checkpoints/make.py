"""Leaves the interrupted runs of a release beside this file. Never make a release's anew.

    python -m tests.store.checkpoints.make COMMIT

That unpacks the commit, and runs this file again with the commit's kenkf.
"""

import math
import shutil
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

HERE = Path(__file__).parent
TIMES = [0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5, 4.0, 4.5]
DATA = [6.04, 4.83, 3.95, 3.41, 2.62, 2.29, 1.86, 1.39, 1.17, 1.08]
CONFIG = {
    "model": {"kind": "formula", "formula": "amount * exp(-rate * t)", "constants": {"t": TIMES}},
    "prior": {
        "amount": {"kind": "uniform", "low": 2, "high": 10},
        "rate": {"kind": "uniform", "low": 0.1, "high": 1},
    },
    "data": {"values": DATA},
    "noise": {"std": 0.1},
    "output": {"ensembles": "last"},
}
# For each run, the last iteration that it completes, and its part of the config.
FIRST_CASES = {
    "least_squares": (1, {"solver": {"method": "least_squares", "J": 6}}),
    "smc": (1, {"solver": {"method": "smc", "J": 100}}),
}
LATER_CASES = {
    "least_squares_starts": (
        3,
        {"solver": {"method": "least_squares", "J": 6, "starts": 4}, "noise": {"std": "estimate"}},
    ),
    "smc_noise": (1, {"solver": {"method": "smc", "J": 100}, "noise": {"std": "estimate"}}),
    "emulator": (1, {"solver": {"method": "emulator", "J": 200}}),
}
# A linear model with too many parameters for the full regime. The last two rows are forecasts.
MATRIX = [[round(math.cos(i * j) / 5, 3) for j in range(1, 61)] for i in range(1, 11)]
VALUES = [0.9, -0.4, -1.3, -0.2, 0.8, 1.6, 0.5, -0.7]
SUBSPACE = {
    "model": {"kind": "matrix", "values": MATRIX},
    "prior": {"u": {"kind": "normal", "size": 60}},
    "data": {"values": [*VALUES, None, None]},
    "solver": {"method": "emulator", "J": 200, "batch": 20},
}


def leave_run(name, last, config):
    import kenkf

    method = import_module(f"kenkf.solver.methods.{config['solver']['method']}").METHOD
    step = method.step

    def interrupted(self, state, context):
        if context.randomness.iteration > last:
            raise KeyboardInterrupt
        return step(self, state, context)

    with patch.object(method, "step", interrupted), suppress(KeyboardInterrupt):
        kenkf.run(CONFIG | config, name)


def leave_runs():
    has_emulator = find_spec("kenkf.solver.methods.emulator")
    for name, (last, config) in (FIRST_CASES | (LATER_CASES if has_emulator else {})).items():
        leave_run(name, last, config)
    if find_spec("kenkf.solver.subspace"):
        leave_run("subspace", 1, SUBSPACE)


def main(commit):
    from validation.releases import python_with, unpack

    with tempfile.TemporaryDirectory() as code, tempfile.TemporaryDirectory() as runs:
        if not unpack(commit, Path(code)):
            sys.exit(f"This clone does not have the commit {commit}.")
        if (ended := python_with(Path(code), __file__, cwd=Path(runs))).returncode:
            sys.exit(ended.stderr)
        for path in (*Path(runs).glob("*/config.yaml"), *Path(runs).glob("*/summary.json")):
            path.write_text(path.read_text().replace(f"{Path(runs).resolve()}/", ""))
        shutil.copytree(runs, HERE / commit, ignore=shutil.ignore_patterns("*.log", ".*"))


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else leave_runs()
