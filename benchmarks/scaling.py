"""How the time and the memory of whole runs grow with J, d and K."""

import statistics
import tempfile
import time
from typing import Any

import numpy as np

import kenkf
from benchmarks import problem
from benchmarks.measure import against, duration, isolated, peak_bytes, table
from kenkf.store import writer

SOLVERS: dict[str, dict[str, Any]] = {
    "kinetic": {},
    "kinetic, M = 25": {"M": 25},
    "enkf": {"method": "enkf"},
    "esmda": {"method": "esmda"},
    "esmda, localized": {"method": "esmda", "localization": "correlation"},
    "etki": {"method": "etki"},
    "aldi": {"method": "aldi"},
    "smc": {"method": "smc"},
    "least_squares": {"method": "least_squares"},
}
# d, K, J before the tenfold step: large enough for that size to dominate the cost.
STARTS = {"J": (64, 64, 50_000), "d": (100_000, 64, 64), "K": (16, 100_000, 64)}
# These fit a d by d matrix, and least_squares has no use for a large J.
NOT_LINEAR = {("smc", "d"), ("least_squares", "d"), ("least_squares", "J")}
TIME_TARGET, MEMORY_TARGET, PEAK_TARGET = 13, 11, 3


def _run(solver: dict[str, Any], d: int, K: int, J: int, iterations: int) -> float:
    """Seconds for each evaluated member, since smc and least_squares choose how many they need."""
    config = problem.config(d, K, solver | {"J": J})
    config["model"] = {
        "kind": "python",
        "function": f"{problem.__file__}:cheap_model",
        "options": {"K": K},
        "vectorized": True,
    }
    config |= {"stop": {"max_iterations": iterations}, "output": {"ensembles": "last"}}
    if "method" not in solver:
        config["stop"]["rule"] = "iterations"
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/data.npy", problem.data(K))
        config["data"] = {"file": f"{folder}/data.npy"}
        began = time.perf_counter()
        evaluations = kenkf.run(config, f"{folder}/run").summary["evaluations"]
        return (time.perf_counter() - began) / evaluations


def whole_run(solver: dict[str, Any], d: int, K: int, J: int, repeats: int) -> list[float]:
    """Seconds for each J evaluations; memory beyond that of a tiny run; the process's peak."""
    # Else a small run would store one checkpoint where a large one stores three.
    writer.PUBLISH_SECONDS = 0
    _run(solver, 8, 8, 64, 1)
    if "M" in solver:
        _run(solver, 2, 2, 5000, 1)
    loaded = peak_bytes()
    seconds = statistics.median(J * _run(solver, d, K, J, 2) for _ in range(repeats))
    return [seconds, peak_bytes() - loaded, peak_bytes()]


def tenfold() -> str:
    rows = []
    for name, solver in SOLVERS.items():
        row = [name]
        for axis, start in STARTS.items():
            if (name, axis) in NOT_LINEAR:
                row.append("not linear")
                continue
            larger = [size * (10 if n == axis else 1) for n, size in zip("dKJ", start, strict=True)]
            small, large = (
                isolated(whole_run, solver, *shape, repeats)
                for shape, repeats in [(start, 3), (larger, 1)]
            )
            longer, bigger = large[0] / small[0], large[1] / small[1]
            met = longer <= TIME_TARGET and bigger <= MEMORY_TARGET
            row.append(against(f"{longer:.1f}; {bigger:.1f}", met))
        rows.append(row)
    return table(["Method", *(f"10 × {axis}: time; memory" for axis in STARTS)], rows)


def extremes() -> str:
    rows = []
    for name in ("kinetic", "esmda"):
        for d, K, J in [(256, 256, 1_000_000), (10_000_000, 1000, 50)]:
            seconds, _, peak = isolated(whole_run, SOLVERS[name], d, K, J, 1)
            ratio = peak / (8 * J * (d + K))
            memory = [f"{peak / 1e9:.1f} GB", f"{ratio:.2f}", against("3", ratio <= PEAK_TARGET)]
            rows.append([name, f"{d:,}; {K:,}; {J:,}", duration(seconds), *memory])
    header = ["Method", "d; K; J", "An iteration", "Peak", "Over ensemble and outputs", "Target"]
    return table(header, rows)
