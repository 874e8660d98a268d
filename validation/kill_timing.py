"""When to kill: at a share of a command's work, which begins once a path appears.

Python's start comes before that. It can take most of the time, and a kill there tests nothing.
"""

import signal
import subprocess
import tempfile
import time
from pathlib import Path

from tests.helpers import KENKF


def _begun(arguments: list[str], sign: Path, output=subprocess.DEVNULL) -> subprocess.Popen:
    process = subprocess.Popen([*KENKF, *arguments], stdout=subprocess.DEVNULL, stderr=output)
    while not sign.exists() and process.poll() is None:
        time.sleep(0.002)
    return process


def working_seconds(arguments: list[str], sign: Path) -> float:
    with tempfile.TemporaryFile("w+") as said:
        process, began = _begun(arguments, sign, said), time.monotonic()
        if process.wait():
            said.seek(0)
            raise RuntimeError(f"kenkf exited with {process.returncode}: {said.read()}")
    return time.monotonic() - began


def is_killed(arguments: list[str], sign: Path, seconds: float) -> bool:
    """False if it was over by then."""
    process = _begun(arguments, sign)
    time.sleep(seconds)
    process.kill()
    if process.wait() not in (0, -signal.SIGKILL):
        raise RuntimeError(f"kenkf exited with {process.returncode} before the kill")
    return process.returncode != 0
