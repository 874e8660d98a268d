"""SIGKILL runs at random moments, resume them, and compare with an unbroken run, bit for bit.

Those of `kills_midway` take their turns too.

python -m validation.kills 50
"""

import argparse
import json
import random
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

import kenkf
from tests.helpers import KENKF
from validation import kills_midway
from validation.kill_timing import is_killed, working_seconds

# About one member in ten fails, as a function of its parameters alone.
MODEL = """
import time

def run(a, b, pause):
    time.sleep(pause)
    if int(a * 1e6) % 10 == 3:
        raise ValueError("no convergence")
    return [a, b, a * b]
"""
# The pauses make each run last about two seconds, so that it publishes more than once.
SCENARIOS = {
    "enkf": ({"method": "enkf", "J": 20}, "serial", 8, 0.008),
    "kinetic": ({"method": "kinetic", "J": 20, "M": 8, "Lambda": 1e-4}, "processes", 8, 0.014),
    "fast": ({"method": "kinetic", "J": 40, "Lambda": 1e-3}, "serial", 200, 0),
    # Its arrays are large enough to be written beside the next update.
    "large": ({"method": "kinetic", "J": 2000}, "serial", 30, 0),
}


def stored_arrays(directory: Path) -> dict[str, np.ndarray]:
    """All of result.h5 but clock times, and up to 20 ensembles from the history."""
    arrays = {}

    def keep(name: str, node: object) -> None:
        if isinstance(node, h5py.Dataset) and "seconds" not in name:
            arrays[name] = node[...]

    with h5py.File(directory / "result.h5") as file:
        file.visititems(keep)
    run = kenkf.load(directory)
    last = run.summary["iterations"]
    for iteration in range(0, last + 1, 1 + last // 20):
        arrays[f"ensemble {iteration}"] = run.ensemble_at(iteration)
    for key in ("evaluations", "failed_evaluations", "stop_reason"):
        arrays[key] = np.array(run.summary[key])
    return arrays


def differences(directory: Path, expected: dict[str, np.ndarray]) -> list[str]:
    found = stored_arrays(directory)
    shared = found.keys() & expected.keys()
    unequal = {name for name in shared if found[name].tobytes() != expected[name].tobytes()}
    return sorted(unequal | (found.keys() ^ expected.keys()))


def open_published(directory: Path) -> int:
    """Read every published file to its end, with plain h5py and json. Returns their number."""
    files = list(directory.rglob("*.h5"))
    for path in files:
        with h5py.File(path) as file:
            file.visititems(_read)
    if (directory / "summary.json").exists():
        json.loads((directory / "summary.json").read_text())
    return len(files)


def _read(name: str, node: object) -> None:
    if isinstance(node, h5py.Dataset):
        node[...]


def _finish(*arguments: object) -> None:
    done = subprocess.run([*KENKF, *map(str, arguments)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"kenkf {arguments[0]} exited with {done.returncode}: {done.stderr}")


@dataclass(frozen=True)
class Unbroken:
    config: Path
    seconds: float
    arrays: dict[str, np.ndarray]

    @property
    def name(self) -> str:
        return self.config.stem

    @classmethod
    def run(cls, folder: Path, scenario: str) -> "Unbroken":
        solver, executor, iterations, pause = SCENARIOS[scenario]
        config = {
            "model": {"kind": "python", "function": "model.py:run", "options": {"pause": pause}},
            "prior": {
                "a": {"kind": "normal", "mean": 1, "std": 0.3},
                "b": {"kind": "lognormal", "median": 2, "sigma": 0.2},
            },
            "data": {"truth": {"a": 1.25, "b": 2.2}},
            "noise": {"std": 0.1},
            "solver": solver,
            "stop": {"rule": "iterations", "max_iterations": iterations},
            "execution": {"kind": executor} | ({"workers": 2} if executor != "serial" else {}),
        }
        if scenario == "large":
            config["model"] = {"kind": "elliptic", "points": 300}
            config |= {"prior": {"u": {"kind": "brownian_bridge"}}, "data": {"truth": {"u": "x"}}}
        (folder / "model.py").write_text(MODEL)
        path, directory = folder / f"{scenario}.yaml", folder / scenario
        path.write_text(json.dumps(config))
        seconds = working_seconds(["run", str(path), "--out", str(directory)], directory)
        return cls(path, seconds, stored_arrays(directory))

    def kill_and_resume(self, directory: Path, fraction: float) -> tuple[str, list[str]] | None:
        """What the kill left and what differs in the end; None if the run was over by then."""
        arguments = ["run", str(self.config), "--out", str(directory)]
        if not is_killed(arguments, directory, fraction * self.seconds):
            return None
        if not (directory / "config.yaml").exists():
            _finish("run", self.config, "--out", directory)
            return "no run yet", differences(directory, self.arrays)
        left = f"{open_published(directory)} HDF5 files"
        _finish("resume", directory)
        return left, differences(directory, self.arrays)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kills", type=int, help="how many runs to kill and resume")
    kills = parser.parse_args().kills
    resumed = wrong = 0
    with tempfile.TemporaryDirectory() as folder:
        runs = [Unbroken.run(Path(folder), scenario) for scenario in SCENARIOS]
        runs += [kills_midway.Midway.prepared(Path(folder), n) for n in kills_midway.SCENARIOS]
        while resumed < kills:
            run, fraction = runs[resumed % len(runs)], random.random()
            outcome = run.kill_and_resume(Path(tempfile.mkdtemp(dir=folder), "run"), fraction)
            if outcome:
                left, unequal = outcome
                resumed += left != "no run yet"
                wrong += bool(unequal)
                verdict = f"DIFFERS in {', '.join(unequal[:5])}" if unequal else "as it should be"
                print(f"{run.name:13} killed at {fraction:4.0%}, {left}: {verdict}", flush=True)
    print(f"{resumed} runs killed and resumed; {wrong} differ from the unbroken run.")
    return int(wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
