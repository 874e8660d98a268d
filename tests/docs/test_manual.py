"""The manual's examples run as printed, and say what they do."""

import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import curve_fit

import kenkf
from docs.reference import PAGE, reference
from kenkf.config import methods
from tests.helpers import ROOT
from tests.problems import LinearGaussian, invert

BLOCK = re.compile(r"([^\n]*)\n\n```(\w+)\n(.*?)```", re.DOTALL)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def follow(page, folder):
    """A block is saved if the line above it ends in a file's name, and is otherwise run."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for above, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if named := re.search(r"`([\w.]+)`:$", above):
            (folder / named[1]).write_text(text)
        elif not text.startswith("make "):
            command = {"sh": ["sh", "-ec"], "python": [sys.executable, "-c"]}[language]
            environment = os.environ | {"PATH": path}
            done = subprocess.run(
                [*command, text], cwd=folder, env=environment, capture_output=True, text=True
            )
            assert done.returncode == 0, f"{text}\n{done.stderr}"


@pytest.mark.slow
def test_the_readmes_example_gives_scipys_fit(tmp_path):
    follow(ROOT / "README.md", tmp_path)
    minutes, temperature = np.loadtxt(tmp_path / "cooling.csv", delimiter=",", skiprows=1).T
    expected, _ = curve_fit(
        lambda t, a, b, tau: a + (b - a) * np.exp(-t / tau), minutes, temperature, [20, 90, 10]
    )
    assert kenkf.load(tmp_path / "fit").mean == pytest.approx(expected, rel=1e-5)
    assert "Converged" in (tmp_path / "fit" / "report.html").read_text()


@pytest.mark.slow
def test_the_tutorial_gives_the_numbers_that_it_states(tmp_path):
    follow(ROOT / "docs" / "tutorial.md", tmp_path)
    for name in ("fit", "posterior", "quick", "python"):
        run = kenkf.load(tmp_path / "runs" / name)
        assert run.mean == pytest.approx([1.2, 0.0059], rel=0.01)
    assert kenkf.load(tmp_path / "runs" / "fit").summary["noise_std"] == pytest.approx(
        5e-3, rel=0.3
    )
    assert kenkf.load(tmp_path / "runs" / "tested").summary["validation"]["all"]["count"] == 2
    first = np.genfromtxt(tmp_path / "forecast.csv", delimiter=",", names=True)[0]
    assert first["prediction"] == pytest.approx(0.048, abs=0.001)
    assert [first["band_low"], first["band_high"]] == pytest.approx([0.035, 0.06], abs=0.002)


def test_a_method_added_as_the_architecture_page_shows_runs(tmp_path, monkeypatch):
    import kenkf.solver.methods as package

    blocks = BLOCK.findall((ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))
    (tmp_path / "damped.py").write_text(blocks[0][2])
    monkeypatch.setattr(package, "__path__", [*package.__path__, str(tmp_path)])
    monkeypatch.setitem(methods.METHODS, "damped", eval(blocks[1][2], vars(methods)))
    problem = LinearGaussian.random(3, 5)
    misfit = invert(problem.config({"method": "damped"}), problem).diagnostics["misfit"]
    assert misfit[-1] < misfit[0] / 2


def test_the_config_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    for file, heading in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if heading:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).replace(" ", "-").lower() for t in titles]
