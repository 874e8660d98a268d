"""Published problems as `kind: ode`, with no Python, against their reference posteriors."""

import json
import tempfile
from pathlib import Path

import numpy as np

from validation.check import Figure, check, reference_data, summary_of
from validation.hierarchies import THEOPHYLLINE
from validation.lynx_hare import PRIOR

LOTKA_VOLTERRA = {
    "kind": "ode",
    "states": {"hare": "start[0]", "lynx": "start[1]"},
    "rates": {"hare": "(alpha - beta * lynx) * hare", "lynx": "(delta * hare - gamma) * lynx"},
}


def lynx_hare(data, folder):
    """The config. Its table is written into `folder`."""
    counts = json.loads((data / "lynx_hare" / "hudson_lynx_hare.json").read_text())
    rows = (f"{year},{u},{v}\n" for year, (u, v) in enumerate([counts["y_init"], *counts["y"]]))
    (file := folder / "counts.csv").write_text("year,hare,lynx\n" + "".join(rows))
    return {
        "model": LOTKA_VOLTERRA,
        "prior": dict(PRIOR),
        "data": {"file": str(file), "column": ["hare", "lynx"], "x": "year"},
        "noise": {"transform": "log", "std": {"kind": "lognormal", "median": np.e**-1, "sigma": 1}},
        "solver": {"method": "smc"},
    }


def influenza(data):
    return {
        "model": {
            "kind": "ode",
            "start": 0,
            "states": {"S": 762, "I": 1},
            "let": {"infections": "beta * S * I / 763"},
            "rates": {"S": "-infections", "I": "infections - gamma * I"},
            "formula": "I",
        },
        "prior": {
            "beta": {"kind": "truncated_normal", "mean": 2, "std": 1, "low": 0},
            "gamma": {"kind": "truncated_normal", "mean": 0.4, "std": 0.5, "low": 0},
        },
        "derived": {"R0": "beta / gamma"},
        "data": {"file": str(data / "influenza" / "flu.csv"), "column": "in_bed", "x": "day"},
        "noise": {
            "distribution": "negative_binomial",
            "dispersion": {"kind": "inverse_gamma", "shape": 1, "scale": 5},
        },
        "solver": {"method": "smc"},
    }


def theophylline(data):
    table = str(data / "theophylline" / "theoph.csv")
    return {
        "model": {
            "kind": "ode",
            "states": {"gut": "Dose", "conc": 0},
            "let": {"ka": "exp(ln_ka)", "ke": "exp(ln_ke)", "Cl": "exp(ln_Cl)"},
            "rates": {"gut": "-ka * gut", "conc": "ka * gut * ke / Cl - ke * conc"},
        },
        "prior": {
            "ln_ke": {"kind": "normal", "mean": -2.5, "std": 1},
            "lKa": {"kind": "normal", "mean": 0.5, "std": 1},
            "om_ka": {"kind": "half_normal", "std": 1},
            "lCl": {"kind": "normal", "mean": -3, "std": 1},
            "om_cl": {"kind": "half_normal", "std": 1},
            "ln_ka": {"kind": "normal", "mean": "lKa", "std": "om_ka", "per": "Subject"},
            "ln_Cl": {"kind": "normal", "mean": "lCl", "std": "om_cl", "per": "Subject"},
        },
        "data": {"file": table, "column": "conc", "x": "Time", "by": "Subject"},
        "noise": {"std": "estimate"},
        "solver": {"method": "emulator"},
    }


def _errors(summary, centre, reference):
    """`reference` has each block's centre and sd."""
    found = [summary["parameters"][name] for name in reference]
    centres, sds = (np.hstack([block[key] for block in found]) for key in (centre, "std"))
    right, right_sds = (np.hstack(column) for column in zip(*reference.values(), strict=True))
    offset, ratio = abs((centres - right) / right_sds).max(), abs(sds / right_sds - 1).max()
    yield Figure(f"largest error of a {centre}, in sd", offset, high=0.25, digits=2)
    yield Figure("largest error of an sd, %", 100 * ratio, high=15, digits=2)


@check(seeds=3, seconds=30)
def ode_lynx_hare(seed):
    """smc on the Hudson Bay lynx and hare as `kind: ode`, against posteriordb's draws."""
    with tempfile.TemporaryDirectory() as folder:
        summary = summary_of(lynx_hare(reference_data(), Path(folder)), {"seed": seed})
    file = reference_data() / "lynx_hare" / "reference_summary.csv"
    rows = np.loadtxt(file, delimiter=",", skiprows=1, usecols=(1, 2))
    yield from _errors(summary, "mean", dict(zip(PRIOR, [*rows[:4], rows[4:6].T], strict=True)))


@check(seeds=3, seconds=10)
def ode_influenza(seed):
    """smc on the boarding-school influenza as `kind: ode`, against quadrature."""
    summary = summary_of(influenza(reference_data()), {"seed": seed})
    found = [summary["derived"]["R0"][key] for key in ("low", "median", "high")]
    error = np.abs(np.subtract(found, [2.738, 3.204, 3.827])).max()
    yield Figure("largest error of R0's median and 95% ends", error, high=0.08, digits=2)
    yield Figure("error of ln evidence", abs(summary["log_evidence"] + 67.24), high=0.2, digits=2)


@check(seeds=1, seconds=100)
def ode_theophylline(seed):
    """emulator on theophylline in twelve subjects as `kind: ode`, against quadrature."""
    reference = {name: (median, sd) for name, (sd, median) in THEOPHYLLINE.items()}
    yield from _errors(
        summary_of(theophylline(reference_data()), {"seed": seed}), "median", reference
    )
