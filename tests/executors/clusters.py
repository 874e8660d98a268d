"""Dask's own scheduler and workers, as processes on loopback."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import psutil

from tests.helpers import ROOT
from tests.processes import lines_of, wait_until

_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@contextmanager
def loopback_only(folder):
    """An environment in which Python can reach loopback alone; any other attempt fails the test."""
    path = os.pathsep.join([str(Path(__file__).with_name("loopback_only")), str(ROOT)])
    yield os.environ | {"PYTHONPATH": path, "REFUSED_ADDRESSES": str(folder / "refused")}
    assert lines_of(folder / "refused") == []


@contextmanager
def dask_cluster(folder, workers, shared=(), of_workers=("--no-nanny",)):
    folder.mkdir()
    processes = []

    def start(role, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *_LOOPBACK]
        command += [*arguments, *shared]
        with (folder / f"{len(processes)}.log").open("w") as log:
            processes.append(subprocess.Popen(command, cwd=folder, env=environment, stderr=log))
        return processes[-1]

    def address():
        with suppress(OSError, ValueError):
            return json.loads((folder / "scheduler.json").read_text())["address"]

    with loopback_only(folder) as environment:
        try:
            scheduler = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
            options = [*of_workers, "--nthreads", "1", "--local-directory", "."]
            started = [start("worker", wait_until(address), *options) for _ in range(workers)]
            for number in range(1, workers + 1):
                log = folder / f"{number}.log"
                wait_until(lambda log=log: "Registered to" in log.read_text())
            yield SimpleNamespace(address=wait_until(address), scheduler=scheduler, workers=started)
        finally:
            for process in processes:
                with suppress(psutil.NoSuchProcess):
                    family = psutil.Process(process.pid)
                    for member in [family, *family.children(recursive=True)]:
                        member.kill()
                process.wait()
