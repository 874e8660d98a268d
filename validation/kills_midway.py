"""Kills under `execution.overlap` and in `predict`, after which no stored run may be made again.

An overlapping run has no unbroken twin, since it depends on the order in which runs end. So what is
compared is what the kill left on the disk with the model's own list of its calls after it.
"""

import json
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import kenkf
from kenkf.store.history import History
from kenkf.store.journal import _decode
from tests.helpers import KENKF
from tests.processes import lines_of
from validation.kill_timing import is_killed, working_seconds

# The outputs begin with the parameters, so a stored output shows whose it is.
MODEL = """
import pathlib, time

def run(a, b):
    with open(pathlib.Path(__file__).with_name("calls"), "a") as file:
        print(repr(float(a)), repr(float(b)), file=file)
    time.sleep(0.03 + int(a * 1e7) % 10 / 50)
    return [a, b, a * b, a * a]
"""
SCENARIOS = ("emulator", "least_squares", "predict")
MEMBERS = 40


def _stored(directory: Path) -> set[str]:
    outputs = [y for log in directory.rglob("*.log") for y in _decode(log.read_bytes()).values()]
    outputs += [y for _, made in History(directory).evaluations(None) for y in made]
    return {f"{float(y[0])!r} {float(y[1])!r}" for y in outputs}


@dataclass
class Midway:
    name: str
    folder: Path
    seconds: float = 0.0
    expected: dict | None = None

    @classmethod
    def prepared(cls, parent: Path, name: str) -> "Midway":
        (folder := parent / f"midway-{name}").mkdir()
        config = {
            "model": {"kind": "python", "function": "model.py:run"},
            "prior": {key: {"kind": "normal", "mean": 1, "std": 0.5} for key in "ab"},
            "data": {"values": [1.6, 0.7, 1.0, 2.4]},
            "noise": {"std": 0.1},
            "solver": {"method": "least_squares" if name == "predict" else name},
            "execution": {"kind": "processes", "workers": 4, "overlap": True},
        }
        (folder / "model.py").write_text(MODEL)
        (folder / "config.yaml").write_text(json.dumps(config))
        midway = cls(name, folder)
        if name == "predict":
            kenkf.run(folder / "config.yaml", folder / "fit")
        midway.expected = midway._finish(midway._command(midway._fresh(folder / "unbroken")))
        midway.seconds = working_seconds(*midway._from_afresh(folder / "timed"))
        return midway

    def _fresh(self, directory: Path) -> Path:
        return (
            shutil.copytree(self.folder / "fit", directory) if self.name == "predict" else directory
        )

    def _from_afresh(self, directory: Path) -> tuple[list[str], Path]:
        """The command, and the path that appears once it is at work."""
        (calls := self.folder / "calls").unlink(missing_ok=True)
        return self._command(self._fresh(directory)), calls if self.name == "predict" else directory

    def _command(self, directory: Path) -> list[str]:
        if self.name == "predict":
            return ["predict", str(directory), "--members", str(MEMBERS)]
        if (directory / "config.yaml").exists():
            return ["resume", str(directory)]
        return ["run", str(self.folder / "config.yaml"), "--out", str(directory)]

    def _finish(self, arguments: list[str]) -> dict:
        done = subprocess.run([*KENKF, *arguments, "--json"], capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"kenkf {arguments[0]} exited with {done.returncode}: {done.stderr}")
        return json.loads(done.stdout)

    def _is_as_expected(self, found: dict) -> bool:
        if self.name == "predict":
            return found["columns"] == self.expected["columns"]
        blocks = [[*summary["parameters"].values()] for summary in (found, self.expected)]
        shifts = [
            (new["mean"] - old["mean"]) / old["std"] for new, old in zip(*blocks, strict=True)
        ]
        return found["converged"] and np.abs(shifts).max() < 0.2

    def kill_and_resume(self, directory: Path, fraction: float) -> tuple[str, list[str]] | None:
        """As `Unbroken`'s."""
        if not is_killed(*self._from_afresh(directory), fraction * self.seconds):
            return None
        is_begun, stored = (directory / "config.yaml").exists(), _stored(directory)
        (self.folder / "calls").unlink(missing_ok=True)
        found = self._finish(self._command(directory))
        repeated = stored.intersection(lines_of(self.folder / "calls"))
        faults = [f"{len(repeated)} repeated runs"] * bool(repeated)
        faults += ["the result"] * (not self._is_as_expected(found))
        return f"{len(stored)} stored runs" if is_begun else "no run yet", faults
