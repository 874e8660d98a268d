"""Today's code beside the first release, in turns, so that both meet the same machine."""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import kenkf
from benchmarks import peers
from benchmarks.measure import ROOT, against, duration, isolated, table, using
from benchmarks.whole_process import SIN8

RELEASE = "2796e33"
COMMAND_ROUNDS, STEP_ROUNDS = 21, 8
COMMAND_TARGET = 1.6


def package_folder() -> str:
    return str(Path(kenkf.__file__).parents[1])


def step_seconds(d: int, K: int, J: int) -> list[float]:
    """Of at least two steps, after one that warms up."""
    prepare, times = peers.telling(d, K, peers.one_assimilation(J)), list[float]()
    while len(times) < 3 or (sum(times) < 0.5 and len(times) < 20):
        tell = prepare()
        began = time.perf_counter()
        tell()
        times.append(time.perf_counter() - began)
        del tell
    return times[1:]


def _command_seconds(code: Path) -> list[float]:
    command = [sys.executable, "-m", "kenkf", "run", str(SIN8)]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=using(code), capture_output=True, check=True)
        return [time.perf_counter() - began]


def _steps(shape: tuple[int, int, int], code: Path) -> list[float]:
    if isinstance(times := isolated(step_seconds, *shape, code=code), str):
        raise RuntimeError(f"{shape} is {times}")
    return list(times)


def _in_turns(measure: Callable[[Path], list[float]], release: Path, rounds: int) -> list[float]:
    """The release's median and today's. They take turns at going first."""
    times: dict[Path, list[float]] = {release: [], ROOT: []}
    for number in range(rounds):
        for code in (ROOT, release) if number % 2 else (release, ROOT):
            times[code] += measure(code)
    return [statistics.median(each) for each in times.values()]


def _rows(release: Path) -> list[list[str]]:
    def compared(before: float, now: float) -> list[str]:
        return [duration(before), duration(now), f"**{before / now:.2f}×**"]

    before, now = _in_turns(_command_seconds, release, COMMAND_ROUNDS)
    goal = against(f"{COMMAND_TARGET}× faster", before / now >= COMMAND_TARGET)
    rows = [["`kenkf run configs/elliptic_sin8.yaml`", *compared(before, now), goal]]
    for d, K, J, _ in peers.CASES:
        before, now = _in_turns(partial(_steps, (d, K, J)), release, STEP_ROUNDS)
        rows.append([f"A step at {d:,}; {K:,}; {J:,}", *compared(before, now), ""])
    return rows


def beside_today() -> str:
    archive = subprocess.run(["git", "archive", RELEASE, "kenkf"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        return f"Not measured: this clone does not have commit {RELEASE}."
    with tempfile.TemporaryDirectory() as folder:
        release = Path(folder).resolve()
        subprocess.run(["tar", "-x", "-C", release], input=archive.stdout, check=True)
        for code in (release, ROOT):
            # As an installation does; where Python may not write bytecode, no run would.
            compileall.compile_dir(code / "kenkf", quiet=1)
            if (found := isolated(package_folder, code=code)) != str(code):
                raise RuntimeError(f"kenkf was imported from {found}, and not from {code}")
        rows = _rows(release)
    return table(["", RELEASE, "Today", "Faster by", "Target"], rows)
