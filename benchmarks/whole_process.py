"""What a user waits for at the command line."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import kenkf
from benchmarks.measure import ROOT, against, duration, isolated, median_seconds, peak_bytes, table

SIN8 = ROOT / "configs" / "elliptic_sin8.yaml"
KENKF = Path(sys.executable).with_name("kenkf")


def _command_seconds(*arguments: object) -> float:
    times = []
    for _ in range(7):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            subprocess.run(
                [KENKF, *map(str, arguments)], cwd=folder, capture_output=True, check=True
            )
            times.append(time.perf_counter() - began)
    return statistics.median(times)


def sin8_peak() -> int:
    with tempfile.TemporaryDirectory() as folder:
        kenkf.run(SIN8, folder)
    return peak_bytes()


def storage_share() -> float:
    """The time inside the store and the recorder that feeds it, over that of the whole run."""
    from kenkf.driving.recorder import Recorder
    from kenkf.store.problem_file import ProblemFile

    spent = [0.0]

    def timed(function: Any) -> Any:
        def call(*arguments: Any) -> Any:
            began = time.perf_counter()
            result = function(*arguments)
            spent[0] += time.perf_counter() - began
            return result

        return call

    for owner, name in [
        (Recorder, "__init__"),
        (Recorder, "add"),
        (Recorder, "finish"),
        (ProblemFile, "write"),
    ]:
        setattr(owner, name, timed(getattr(owner, name)))
    tiny = {"model.points": 4, "solver.J": 10, "solver.Lambda": 1}
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        kenkf.run(
            SIN8, folder, overrides=tiny | {"stop": {"rule": "iterations", "max_iterations": 5000}}
        )
        return spent[0] / (time.perf_counter() - began)


def build_seconds(points: int) -> float:
    from kenkf.building.plan import make_plan
    from kenkf.config.source import Source

    source = Source.of(SIN8).overridden({"model.points": points, "solver.J": 2})
    return median_seconds(lambda: lambda: make_plan(source))


def commands() -> str:
    helping, running = _command_seconds("--help"), _command_seconds("run", SIN8)
    peak, share = isolated(sin8_peak) / 1e6, isolated(storage_share)
    growth = isolated(build_seconds, 10**7) / isolated(build_seconds, 10**6)
    rows = [
        ["`kenkf --help`", duration(helping), against("0.3 s", helping < 0.3)],
        [
            "`kenkf run configs/elliptic_sin8.yaml`",
            duration(running),
            against("2.5 s", running < 2.5),
        ],
        ["Its peak memory", f"{peak:.0f} MB", against("600 MB", peak < 600)],
        ["Storage's share of 5000 tiny iterations", f"{share:.0%}", against("25%", share < 0.25)],
        [
            "Building `elliptic` and its prior, d = 1e7 over 1e6",
            f"{growth:.1f}×",
            against("13×", growth <= 13),
        ],
    ]
    return table(["", "Measured", "Target"], rows)
