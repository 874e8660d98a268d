"""Wall time with a model that sleeps for 1 to 10 units, on 32 workers.

The problem is the lynx and hare counts, d = 6. The model sleeps in a server, so that the workers
are threads, and starting 32 processes on few cores is not what is measured. KENKF_BENCH_UNIT sets
the unit in seconds, and KENKF_BENCH_SEEDS the seeds.
"""

import json
import os
import statistics
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from loky import ProcessPoolExecutor

import kenkf
from benchmarks.measure import against, table
from validation.overlap import WORKERS, evenly, with_straggler
from validation.posteriors.problems import PROBLEMS

UNIT = float(os.environ.get("KENKF_BENCH_UNIT", "0.5"))
SEEDS = range(int(os.environ.get("KENKF_BENCH_SEEDS", "3")))
# least_squares and esmda spend next to no time of their own, so a shorter unit serves them.
SHORT_UNIT = UNIT / 5
# About half-way through the runs of an overlapping emulator.
STRAGGLER = 120
# The seeds of least_squares that run at once, each in a process that mostly sleeps.
SIDE_BY_SIDE = 3


@contextmanager
def _sleeping(problem, duration, unit):
    """The `model` section of a UM-Bridge server on loopback."""
    import numpy as np

    size = sum(block.get("size", 1) for block in problem.prior.values())
    answers = {
        "/Info": {"protocolVersion": 1.0, "models": ["forward"]},
        "/ModelInfo": {"support": {"Evaluate": True}},
        "/InputSizes": {"inputSizes": [size]},
        "/OutputSizes": {"outputSizes": [len(problem.values)]},
    }
    problem.model(np.ones((1, size)))

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if (reply := answers.get(self.path)) is None:
                members = np.array(json.loads(body)["input"])
                time.sleep(unit * duration(members[0]))
                reply = {"output": problem.model(members).tolist()}
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        do_GET = do_POST = answer

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.handle_error = lambda *arguments: None
        server.socket.listen(4 * WORKERS)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield {"kind": "umbridge", "url": f"http://127.0.0.1:{server.server_port}"}
        server.shutdown()


def _run(method, seed, overlap, unit, straggler=-1):
    problem, execution = PROBLEMS["lynx_hare"](), {"workers": WORKERS, "overlap": overlap}
    duration = with_straggler(evenly(seed), straggler)
    with _sleeping(problem, duration, unit) as model, tempfile.TemporaryDirectory() as folder:
        config = problem.config({"method": method}, seed, model=model, execution=execution)
        summary = kenkf.run(config, Path(folder, "run"), progress=False).summary
    assert summary["converged"], summary["message"]
    figures = summary["evaluations"], summary["utilisation"], summary["poor_fit"]
    return summary["seconds"] / unit, *figures


def _mean(method, overlap, unit, straggler=-1):
    run = partial(_run, method, overlap=overlap, unit=unit, straggler=straggler)
    with ProcessPoolExecutor(SIDE_BY_SIDE) as pool:
        runs = list((pool.map if method == "least_squares" else map)(run, SEEDS))
    return [statistics.mean(column) for column in zip(*runs, strict=True)]


def _sweep():
    """By the clock around the whole sweep, and the server's own count of its sleep."""
    problem, duration, slept = PROBLEMS["lynx_hare"](), evenly(0), []

    def counted(member):
        slept.append(duration(member))
        return slept[-1]

    unit = 2 * SHORT_UNIT
    with _sleeping(problem, counted, unit) as model, tempfile.TemporaryDirectory() as folder:
        config, began = problem.config({"method": "esmda"}, model=model), time.monotonic()
        runs = kenkf.sweep(config, Path(folder, "s"), repeats=2, workers=WORKERS, progress=False)
        units = (time.monotonic() - began) / unit
    return units, sum(run["evaluations"] for run in runs), sum(slept) / WORKERS / units


def _row(name, figures, target=""):
    units, runs, busy, *poor = figures
    poor_fits = f"{poor[0] * len(SEEDS):.0f}" if poor else ""
    return name, f"{units:.0f}", f"{runs:.0f}", f"{busy:.0%}", poor_fits, target


def wall_times() -> str:
    rows = []
    for method, unit in (("least_squares", SHORT_UNIT), ("emulator", UNIT)):
        plain, quick = (_mean(method, overlap, unit) for overlap in (False, True))
        times, runs = quick[0] / plain[0], quick[1] / plain[1]
        target = f"{times:.2f} of the time (≤ 0.6), {runs:.1f} times the runs (≤ 3)"
        rows.append(_row(f"`{method}`", plain))
        rows.append(_row("with `overlap`", quick, against(target, times <= 0.6 and runs <= 3)))
    slowed = _mean("emulator", True, UNIT, straggler=STRAGGLER)
    more = slowed[0] / quick[0] - 1
    name = "and one run of 25 times the mean"
    rows.append(_row(name, slowed, against(f"{more:+.0%} (≤ 30%)", more <= 0.3)))
    swept = _sweep()
    rows.append(_row("a sweep of two `esmda` runs", swept, against("over 60%", swept[2] > 0.6)))
    header = "", "wall time, in units", "runs", "workers busy", "poor fits", "target"
    return f"{table(header, rows)}\n\nMeans of {len(SEEDS)} seeds; `emulator`'s unit is {UNIT:g} s."
