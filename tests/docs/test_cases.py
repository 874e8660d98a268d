"""Each worked case runs as printed, and what its text says of the result is true."""

import re

import numpy as np
import pytest
from scipy.optimize import curve_fit

import kenkf
from docs.remake import CASES, figures, missing_program
from docs.transcript import follow
from tests.helpers import CONFIGS

VERDICT = re.compile(r"^(?:Converged|Not converged|Finished, but)[^.]*", re.MULTILINE)


def load(runs, name):
    return kenkf.load(runs / name).summary


def holds(estimates, **truth):
    return all(abs(estimates[k]["mean"] - v) < 3 * estimates[k]["std"] for k, v in truth.items())


def force(runs):
    kinetic, posterior = load(runs, "kinetic"), load(runs, "posterior")
    assert kinetic["relative_error"] == pytest.approx(0.1, abs=0.02)
    assert posterior["converged"] and posterior["evaluations"] < kinetic["evaluations"] / 100
    assert posterior["concerns"][0]["code"] == "prior_conflict"


def spreadsheet(runs):
    rows = (runs.parent / "assay.csv").read_text(encoding="utf-8").replace(",", ".").splitlines()
    substrate, rate = np.loadtxt(rows[3:], delimiter=";").T
    best, _ = curve_fit(lambda s, v, m, i: v * s / (m + s + s**2 / i), substrate, rate, [30, 1, 10])
    assert kenkf.load(runs / "inhibited").mean == pytest.approx(best, rel=1e-4)
    plain, inhibited = load(runs, "plain"), load(runs, "inhibited")
    assert holds(inhibited["parameters"], vmax=48, km=0.6, ki=14)
    assert not holds(plain["parameters"], vmax=48)
    assert (plain["concerns"][0]["code"], inhibited["concerns"]) == ("correlated_residuals", [])
    assert inhibited["aic"] < plain["aic"] and inhibited["bic"] < plain["bic"]


def epidemic(runs):
    run = kenkf.load(runs / "epidemic")
    assert holds(run.summary["derived"], R0=2.25, R_in_lockdown=0.675)
    assert 0.7 < np.mean(run.derived["R_in_lockdown"] < 1) < 0.975
    assert run.summary["parameters"]["contacts"]["high"] < 0.7
    drivers = kenkf.explain(run, "R0").drivers
    assert min(drivers["gamma"], drivers["contacts"]) > 0.85


def cluster(runs):
    summary = load(runs, "tank")
    assert summary["converged"] and summary["evaluations"] < 100
    assert holds(summary["parameters"], inflow=0.3, drain=0.35)


def aquifer(runs):
    truth = {"k_hills": 3, "k_north": 12, "k_south": 6, "k_gravel": 45, "recharge": 4e-4}
    before, after = (kenkf.explain(runs / n, "name == 'wetland'") for n in ("valley", "drilled"))
    assert holds(load(runs, "valley")["parameters"], **truth)
    assert max(before.drivers, key=before.drivers.get) == "k_south"
    table = (runs.parent / "kenkf.data.csv").read_text().splitlines()
    assert table[before.worth[0]["line"] - 1].startswith("site_south")
    assert after.sd < before.sd / 3 and abs(after.mean - 17.78) < 3 * after.sd


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_case_ends_as_its_page_says(name, tmp_path):
    if program := missing_program(name):
        pytest.skip(f"{program} is not on PATH")
    printed, today = CASES[name].read_text(encoding="utf-8"), follow(CASES[name], tmp_path)
    assert VERDICT.findall(today) == VERDICT.findall(printed) != []
    assert "```text\n```" not in today and figures(today, tmp_path)
    globals()[name](tmp_path / "runs")


@pytest.mark.parametrize(
    ("name", "example"),
    [("force", "elliptic_sin8"), ("epidemic", "epidemic"), ("cluster", "external_program")],
)
def test_a_case_shows_the_config_that_ships(name, example):
    config = (CONFIGS / f"{example}.yaml").read_text(encoding="utf-8")
    assert config in CASES[name].read_text(encoding="utf-8"), "run `make cases`"
