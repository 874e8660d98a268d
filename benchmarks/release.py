"""Today's code beside the first release, in turns, so that both meet the same machine."""

import compileall
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import chain
from pathlib import Path

import kenkf
from benchmarks import peers
from benchmarks.measure import ROOT, against, duration, isolated, table, using
from benchmarks.whole_process import SIN8

RELEASE = "2796e33"
COMMAND_ROUNDS, STEP_ROUNDS = 21, 16
COMMAND_TARGET = 1.6

Round = tuple[list[float], list[float]]  # the release's times, and today's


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


def _in_turns(measure: Callable[[Path], list[float]], release: Path, rounds: int) -> list[Round]:
    """The release and today's code take turns at going first."""
    done = []
    for number in range(rounds):
        order = (ROOT, release) if number % 2 else (release, ROOT)
        times = {code: measure(code) for code in order}
        done.append((times[release], times[ROOT]))
    return done


def _medians(rounds: list[Round]) -> tuple[float, float]:
    before, now = (statistics.median(chain(*side)) for side in zip(*rounds, strict=True))
    return before, now


def _gain(rounds: list[Round]) -> float:
    before, now = _medians(rounds)
    return before / now


def _compared(rounds: list[Round]) -> list[str]:
    # Not at the top: the timed processes import this module, and SciPy loads a second BLAS.
    from scipy.stats import bootstrap

    # Whole rounds are resampled, since the times within one share the machine's drift.
    interval = bootstrap(
        (range(len(rounds)),),
        lambda chosen: _gain([rounds[number] for number in chosen]),
        confidence_level=0.9,
        method="percentile",
    ).confidence_interval
    gain = [f"**{_gain(rounds):.2f}×**", f"{interval.low:.2f} to {interval.high:.2f}"]
    return [*map(duration, _medians(rounds)), *gain]


def _rows(release: Path) -> list[list[str]]:
    rounds = _in_turns(_command_seconds, release, COMMAND_ROUNDS)
    goal = against(f"{COMMAND_TARGET}× faster", _gain(rounds) >= COMMAND_TARGET)
    rows = [["`kenkf run configs/elliptic_sin8.yaml`", *_compared(rounds), goal]]
    for d, K, J, _ in peers.CASES:
        rounds = _in_turns(partial(_steps, (d, K, J)), release, STEP_ROUNDS)
        goal = against("no slower", _gain(rounds) >= 1)
        rows.append([f"A step at {d:,}; {K:,}; {J:,}", *_compared(rounds), goal])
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
    return table(["", RELEASE, "Today", "Faster by", "90% interval", "Target"], rows)
