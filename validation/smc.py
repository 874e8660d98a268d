"""smc against posteriors that are known by other means."""

import json
import math

import numpy as np
from scipy.stats import norm

from kenkf.solver.sampling.metropolis import SWEEPS
from validation import lynx_hare
from validation.check import ROOT, Figure, check, finished_run, reference_data


def _moment_figures(members, mean, std, mean_limit, std_limit):
    offset = np.abs(members.mean(axis=0) - mean) / std
    yield Figure("largest error of a mean, in sd", offset.max(), high=mean_limit, digits=2)
    ratio = members.std(axis=0, ddof=1) / std
    yield Figure(
        "largest error of a sd, %", 100 * np.abs(ratio - 1).max(), high=std_limit, digits=2
    )


def _nonlinear_posterior():
    """Mean, sd and log evidence by quadrature, from the closed form of the model."""
    u1, u2 = np.meshgrid(np.linspace(-4, -1, 1201), np.linspace(102, 107, 1201))
    density = norm.pdf(u1) / 20
    for x, y in ((0.25, 27.5), (0.75, 79.7)):
        density *= norm.pdf(y, u2 * x + np.exp(-u1) * (x - x * x) / 2, 0.1)
    points, weights = np.column_stack([u1.ravel(), u2.ravel()]), density.ravel() / density.sum()
    mean = weights @ points
    return mean, np.sqrt(weights @ (points - mean) ** 2), math.log(density.sum() * 15 / 1200**2)


@check(seconds=3)
def smc_nonlinear(seed):
    """The paper's nonlinear problem with J = 10000, against quadrature."""
    mean, std, log_evidence = _nonlinear_posterior()
    overrides = {"seed": seed, "solver.method": "smc", "solver.J": 10000}
    with finished_run(ROOT / "configs" / "nonlinear_elliptic.yaml", overrides) as run:
        yield from _moment_figures(run.ensemble, mean, std, 0.04, 4)
        yield Figure(
            "error of the log evidence", run.summary["log_evidence"] - log_evidence, digits=2
        )
        yield Figure("evaluations", run.summary["evaluations"])


@check(seconds=8)
def smc_lynx_hare(seed):
    """The Hudson Bay counts with σ fixed at 0.25 and J = 1000, against the logarithms of
    posteriordb's reference draws. The reference infers σ as well."""
    folder = reference_data() / "lynx_hare"
    counts = json.loads((folder / "hudson_lynx_hare.json").read_text())
    function = f"{ROOT / 'validation' / 'lynx_hare.py'}:log_counts"
    config = {
        "seed": seed,
        "model": {"kind": "python", "function": function, "vectorized": True},
        "prior": lynx_hare.PRIOR,
        "data": {"values": np.log([counts["y_init"], *counts["y"]]).ravel().tolist()},
        "noise": {"std": 0.25},
        "solver": {"method": "smc"},
    }
    known = np.genfromtxt(folder / "reference_summary.csv", delimiter=",", names=True)[:6]
    with finished_run(config) as run:
        logs = np.log(run.ensemble)
        yield from _moment_figures(logs, known["mean_of_log"], known["sd_of_log"], 0.15, 15)
        yield Figure("evaluations", run.summary["evaluations"], high=150_000)


@check()
def smc_two_modes(seed):
    """G(u) = u² with y = 4, noise 0.1 and the prior N(0, 1), which gives two narrow modes."""
    config = {
        "seed": seed,
        "model": {"kind": "formula", "formula": "u**2"},
        "prior": {"u": {"kind": "normal", "mean": 0, "std": 1}},
        "data": {"values": [4]},
        "noise": {"std": 0.1},
        "solver": {"method": "smc"},
    }
    with finished_run(config) as run:
        yield Figure("members in the upper mode, %", 100 * np.mean(run.ensemble > 0), 40, 60)


@check(seeds=6, seconds=400)
def smc_darcy(seed):
    """The benchmark of Aristoff and Bangerth, with J = 700 and cut off at a million solves,
    against the 26 published posterior means whose own error is below 0.02%."""
    folder, J = reference_data() / "aristoff_bangerth", 700
    config = {
        "seed": seed,
        "model": {"kind": "darcy"},
        "prior": {"theta": {"kind": "lognormal", "median": math.exp(4), "sigma": 2, "size": 64}},
        "data": {"values": np.loadtxt(folder / "z_hat.txt").tolist()},
        "noise": {"std": 0.05},
        "solver": {"method": "smc", "J": J},
        "stop": {"max_iterations": (1_000_000 // J - 1) // SWEEPS},
    }
    _, means, errors = np.loadtxt(folder / "posterior_means.csv", delimiter=",", skiprows=1).T
    with finished_run(config) as run:
        known = errors < 2e-4 * means
        percent = 100 * np.abs(run.mean / means - 1)[known]
        by_chance = 100 * (run.std / means)[known] / math.sqrt(J)
        yield Figure("largest error of the 26 means, %", percent.max(), high=5, digits=2)
        yield Figure("their root mean square error, %", np.sqrt(np.mean(percent**2)), digits=2)
        yield Figure("that of 700 independent draws, %", np.sqrt(np.mean(by_chance**2)), digits=2)
        yield Figure("means within 5%", np.count_nonzero(percent <= 5))
        yield Figure("solves", run.summary["evaluations"], high=1_000_000)
        yield Figure("judged itself mixed by then (1 or 0)", run.summary["converged"])
