import subprocess
import sys
from pathlib import Path

import pytest

from kenkf.config.methods import METHODS

ROOT = Path(__file__).parents[1]
CONFIGS = ROOT / "configs"
KENKF = [sys.executable, "-m", "kenkf"]
EVERY_METHOD = [pytest.param(m, marks=[pytest.mark.slow] * (m == "emulator")) for m in METHODS]


def kenkf_process(*arguments, cwd=None, **options):
    """The real command in a process of its own; for signals, exit codes and standard streams."""
    command = [*KENKF, *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=300, **options)
