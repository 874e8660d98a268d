"""A user's folder with a small problem, and the real `kenkf` command run in it."""

import json
import signal
import subprocess
import textwrap
from contextlib import contextmanager

import kenkf
from tests.helpers import KENKF, kenkf_process
from tests.processes import lines_of, pids_in, wait_until

J, ITERATIONS = 12, 3
EVALUATIONS = J * (ITERATIONS + 1)
CONFIG = {
    "model": {"kind": "python", "function": "model.py:run"},
    "prior": {
        "a": {"kind": "normal", "mean": 0, "std": 1},
        "b": {"kind": "normal", "mean": 0, "std": 1},
    },
    "data": {"values": [0.5, -0.5, 0]},
    "noise": {"std": 0.1},
    "solver": {"method": "enkf", "J": J},
    "stop": {"rule": "iterations", "max_iterations": ITERATIONS},
}
TWO_PROCESSES = {"kind": "processes", "workers": 2}

MODEL = '''
import os, pathlib, signal, time

HERE = pathlib.Path(__file__).parent

def note(name, text):
    with open(HERE / name, "a") as file:
        print(text, file=file)

def count(name):
    return len((HERE / name).read_text().splitlines())

def wait_at_gate(call):
    """From that call on, for as long as the test keeps the gate."""
    if count("calls") >= call and (HERE / "gate").exists():
        note("waiting", os.getpid())
        while (HERE / "gate").exists():
            time.sleep(0.01)

def unlucky(a):
    return int(a * 1e6) % 8 == 0

def run(a, b):
    note("calls", "")
{body}
    return [a, b, a + b]
'''


def command(text, **keys):
    """A shell script as the model, with the project's folder as $0 and the parameters as $1, $2."""
    arguments = ["sh", "-c", text, "{config_dir}", "{{ a }}", "{{ b }}"]
    return {"kind": "command", "command": arguments, "output": "stdout.txt", **keys}


class Project:
    def __init__(self, folder):
        self.folder, self.out = folder, folder / "run"

    def write(self, body="", **sections):
        body = textwrap.indent(textwrap.dedent(body), "    ")
        (self.folder / "model.py").write_text(MODEL.format(body=body))
        (self.folder / "config.yaml").write_text(json.dumps(CONFIG | sections))
        return self

    def kenkf(self, *arguments, code=0, **options):
        done = kenkf_process(*arguments, cwd=self.folder, **options)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        done.said = " ".join(done.stderr.split())
        return done

    def run(self, *arguments, out="run", **options):
        return self.kenkf("run", "config.yaml", "--out", out, "--json", *arguments, **options)

    def resume(self, *arguments, **options):
        return self.kenkf("resume", "run", "--json", *arguments, **options)

    def run_here(self, out):
        """In this process, which is quicker where only the result matters."""
        kenkf.run(self.folder / "config.yaml", out=self.folder / out)
        return self.folder / out

    def lines(self, name):
        return lines_of(self.folder / name)

    def pids(self, name):
        return pids_in(self.folder / name)

    @contextmanager
    def held_at_gate(self, waiting=1, **options):
        """A live run, in a process group of its own as a terminal would have it."""
        (self.folder / "gate").touch()
        (self.folder / "calls").unlink(missing_ok=True)
        with subprocess.Popen(
            [*KENKF, "run", "config.yaml", "--out", "run", "--json"],
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
            # A test run in the background would hand down an ignored SIGINT.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
            **options,
        ) as process:
            try:
                wait_until(
                    lambda: len(self.lines("waiting")) >= waiting or process.poll() is not None
                )
                assert process.poll() is None, process.stderr.read()
                yield process
            finally:
                process.kill()
                self.open_gate()

    def open_gate(self):
        (self.folder / "gate").unlink(missing_ok=True)

    @property
    def summary(self):
        return kenkf.load(self.out).summary
