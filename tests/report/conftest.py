import shutil
import warnings

import pytest
from typer.testing import CliRunner

import kenkf
from kenkf.cli.app import app
from tests.helpers import CONFIGS

HOSTILE = ["<script>alert(1)</script>", "=1+1", "../../$x_$", "_[bold red]a[/b]"]
ESCAPES = "\x1b]0;title\x07\x1b[2J"


def linear_config(**changes):
    config = {
        "model": {"kind": "elliptic", "points": 16},
        "prior": {"u": {"kind": "brownian_bridge"}},
        "data": {"truth": {"u": "sin(2*x)"}},
        "noise": {"std": 0.01},
        "solver": {"J": 60},
    }
    return config | changes


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def invoke(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """One result of each kind. Tests that damage one take a `copy`."""
    folder = tmp_path_factory.mktemp("stored")
    kenkf.run(linear_config(name="linear"), folder / "linear")
    kenkf.run(CONFIGS / "pumping_test.yaml", folder / "pumping")
    grid = {"solver.J": [20, 80], "solver.M": [10, "all"]}
    serial = linear_config(name="study", execution={"kind": "serial"})
    quietly(kenkf.sweep, serial, folder / "sweep", over=grid, repeats=3)
    hostile = {
        "name": "".join(HOSTILE) + ESCAPES,
        "model": {"kind": "matrix", "values": [[1, 0, 0, 1, 0, 0], [0, 1, 1, 0, 1, 1]]},
        "prior": {name: {"kind": "normal", "mean": 0, "std": 1} for name in HOSTILE},
        "data": {"values": [1, 2]},
        "noise": {"std": 0.1},
    }
    hostile["prior"][HOSTILE[2]]["size"] = 3
    quietly(kenkf.run, hostile, folder / "hostile")
    invoke("moments", CONFIGS / "moments_stable.yaml", "--out", folder / "moments")
    return folder


@pytest.fixture
def copy(stored, tmp_path):
    return lambda name: shutil.copytree(stored / name, tmp_path / name)


@pytest.fixture
def undrawn(monkeypatch):
    """For the tests that look at no picture: drawing is most of a report's time."""
    monkeypatch.setattr("kenkf.report.page.render", lambda *arguments, **options: b"image")
