"""What kenkf adds to an evaluation of the model, and what a second worker gains."""

import shutil
import statistics
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import kenkf
from benchmarks.measure import against, duration, isolated, median_seconds, table
from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.executors import open_executor

MODELS = """\
import time

def instant(a, b):
    return [a, b]

def burn(a, b):
    until = time.process_time() + 0.05
    while time.process_time() < until:
        pass
    return [a, b]
"""


def _seconds_each(model: dict[str, Any], J: int, execution: dict[str, Any]) -> float:
    """A whole run, start of the workers included, over its evaluations."""
    config = {
        "model": model,
        "prior": {name: {"kind": "normal"} for name in "ab"},
        "data": {"values": [1, 2]},
        "noise": {"std": 0.1},
        "solver": {"method": "esmda", "J": J},
        "execution": execution,
    }
    run = kenkf.run
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        evaluations = run(config, folder).summary["evaluations"]
        return (time.perf_counter() - began) / evaluations


def python_seconds(function: str, J: int, execution: dict[str, Any]) -> float:
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "models.py").write_text(MODELS)
        model = {"kind": "python", "function": f"{folder}/models.py:{function}"}
        return _seconds_each(model, J, execution)


def command_overhead() -> float:
    with tempfile.TemporaryDirectory() as folder:
        (template := Path(folder) / "input.txt").write_text("{{ a }}\n{{ b }}\n")
        copy = [shutil.which("cp"), "input.txt", "output.txt"]
        model = {"kind": "command", "command": copy, "output": "output.txt"}
        ours = _seconds_each(model | {"templates": {str(template): "input.txt"}}, 200, {})
        began = time.perf_counter()
        for _ in range(1000):
            subprocess.run(copy, cwd=folder, check=True)
        return ours - (time.perf_counter() - began) / 1000


def darcy_seconds() -> float:
    config = {
        "model": {"kind": "darcy"},
        "prior": {"a": {"kind": "lognormal", "median": 1, "sigma": 1, "size": 64}},
        "data": {"truth": {"a": 1}},
        "noise": {"std": 1},
    }
    model = make_plan(Source.of(config)).model
    members = np.random.default_rng(0).lognormal(size=(100, 64))
    with open_executor(model, model.output_size) as executor:
        return median_seconds(lambda: lambda: list(executor.evaluate(members))) / len(members)


def overheads() -> str:
    instant = statistics.median(isolated(python_seconds, "instant", 50_000, {}) for _ in range(3))
    command = statistics.median(isolated(command_overhead) for _ in range(3))
    rows = [
        [
            "A serial `python` evaluation, all told",
            duration(instant),
            against("20 µs", instant < 20e-6),
        ],
        [
            "A `command` evaluation, beyond starting it",
            duration(command),
            against("5 ms", command < 5e-3),
        ],
    ]
    solve = isolated(darcy_seconds)
    rows.append(["A `darcy` solve, 64 cells", duration(solve), against("1.5 ms", solve < 1.5e-3)])
    serial = isolated(python_seconds, "burn", 100, {})
    for kind, J in [("processes", 100), ("dask", 100), ("dask", 500)]:
        arguments, repeats = ("burn", J, {"kind": kind, "workers": 2}), 3 if J == 100 else 1
        gain = serial / statistics.median(
            isolated(python_seconds, *arguments) for _ in range(repeats)
        )
        label = f"A 50 ms model, {5 * J} evaluations, `{kind}` with 2 workers"
        rows.append([label, f"{gain:.2f}× serial", against("1.8×", gain >= 1.8)])
    return table(["", "Measured", "Target"], rows)
