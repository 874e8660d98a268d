"""The problems. Each is a function, since some read the reference data."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import kenkf
from kenkf.formula import Formula
from validation import lynx_hare as lotka_volterra
from validation import nist
from validation.check import reference_data
from validation.posteriors import boehm as stat5
from validation.posteriors import models

REFERENCES = Path(__file__).with_name("references.json")
# The ends of the central 95%. Of 2000 independent draws from a Gaussian, they err by 0.06 sd.
TAILS = (0.025, 0.975)
PROBLEMS: dict[str, Callable[[], "Problem"]] = {}
# So many draws from a posterior, in the user's units, where they can be had without kenkf.
EXACT: dict[str, Callable[[int, np.random.Generator], np.ndarray]] = {}


@dataclass(frozen=True)
class Problem:
    model: Callable[[np.ndarray], np.ndarray]
    prior: dict[str, dict[str, Any]]
    values: Any
    noise: Any
    target: int | None = None
    """The median cost that `emulator` is held to."""
    name: str = field(default="")

    def config(self, solver, seed=0, **more):
        """For `kenkf.Inversion`."""
        data = {"data": {"values": self.values}, "noise": {"std": self.noise}}
        return {"seed": seed, "prior": self.prior, **data, "solver": solver, **more}

    def invert(self, solver, seed=0, **more):
        inversion = kenkf.Inversion(self.config(solver, seed, **more))
        while not inversion.done:
            with np.errstate(all="ignore"):
                outputs = self.model(inversion.ask())
            inversion.tell(outputs)
        return inversion

    def compared(self, members):
        """With lognormal and loguniform parameters in logarithms."""
        blocks = self.prior.values()
        logs = np.repeat(
            [b["kind"][:3] == "log" for b in blocks], [b.get("size", 1) for b in blocks]
        )
        return np.where(logs, np.log(np.where(logs, members, 1)), members)

    def errors(self, members):
        """The largest error of a mean, in the reference's sd; the ratio of sd furthest from 1."""
        known, values = json.loads(REFERENCES.read_text())[self.name], self.compared(members)
        ratios = values.std(axis=0, ddof=1) / known["std"]
        offsets = np.abs(values.mean(axis=0) - known["mean"]) / known["std"]
        with np.errstate(divide="ignore"):
            return float(offsets.max()), float(ratios[np.argmax(np.abs(np.log(ratios)))])

    def tail_error(self, members):
        """The largest error of an end of a 95% interval, in the reference's sd."""
        known = json.loads(REFERENCES.read_text())[self.name]
        ends = np.quantile(self.compared(members), TAILS, axis=0)
        return float((np.abs(ends - known["tails"]) / known["std"]).max())


def problem(function):
    PROBLEMS[function.__name__] = cache(lambda: Problem(*function(), name=function.__name__))
    return PROBLEMS[function.__name__]


def normal(mean=0, std=1, **more):
    return {"kind": "normal", "mean": mean, "std": std, **more}


def lognormal(median, sigma, **more):
    return {"kind": "lognormal", "median": median, "sigma": sigma, **more}


def uniform(low, high, kind="uniform"):
    return {"kind": kind, "low": low, "high": high}


@problem
def elliptic():
    x = np.array([0.25, 0.75])

    def model(u):
        return u[:, 1:] * x + np.exp(-u[:, :1]) * (x - x * x) / 2

    return model, {"u1": normal(), "u2": uniform(90, 110)}, [27.5, 79.7], 0.1, 80


@problem
def two_modes():
    def model(u):
        return np.column_stack([u[:, 0] ** 2, u[:, 1] + 0.2 * u[:, 0]])

    return model, {"u": normal(size=2)}, [4, 0.5], 0.1, 80


@problem
def banana():
    def model(u):
        return np.column_stack([u[:, 1] - u[:, 0] ** 2, u[:, 2] * np.exp(u[:, 3] / 2)])

    return model, {"u": normal(size=4)}, [-0.5, 1], 0.05, 120


def _nist(name, sigma, noise, target):
    config = nist.case(reference_data(), name, 2).config
    formula, x = Formula(nist.FORMULAS[name]), np.array(config["model"]["constants"]["x"])
    prior = {key: lognormal(block["mean"], sigma) for key, block in config["prior"].items()}

    def model(u):
        return formula({"x": x, **dict(zip(prior, u.T[..., None], strict=True))})

    return model, prior, config["data"]["values"], noise, target


@problem
def rat43():
    return _nist("Rat43", 0.7, 28.262414662, 140)


@problem
def mgh09():
    return _nist("MGH09", 1, 6.6279236551e-3, 120)


@problem
def hymod():
    file = reference_data() / "hymod" / "hymod_input.csv"
    rain, evaporation, flow = np.loadtxt(
        file, delimiter=";", skiprows=1, usecols=(1, 2, 3)
    ).T.copy()
    bounds = {"cmax": (1, 500), "bexp": (0.1, 2), "alpha": (0.1, 0.99)}
    bounds |= {"Ks": (0.001, 0.1), "Kq": (0.1, 0.99)}
    seen = ~np.isnan(flow)

    def model(u):
        return models.hymod(np.ascontiguousarray(u), rain, evaporation)[:, seen]

    return model, {name: uniform(*ends) for name, ends in bounds.items()}, flow[seen], 7.5, 200


@problem
def lynx_hare():
    counts = json.loads((reference_data() / "lynx_hare" / "hudson_lynx_hare.json").read_text())

    def model(u):
        return lotka_volterra.log_counts(*np.hsplit(u, [1, 2, 3, 4]))

    values = np.log([counts["y_init"], *counts["y"]]).ravel()
    return model, dict(lotka_volterra.PRIOR), values, 0.25, 200


@problem
def battery():
    file = reference_data() / "battery" / "pulse.csv"
    time, current, voltage = np.loadtxt(file, delimiter=",", skiprows=1).T
    prior = {"ocv": normal(3.95, 0.05), "cq": lognormal(2e5, 1), "r0": lognormal(1.5e-3, 0.7)}
    prior |= {"r1": lognormal(3e-4, 1), "tau1": lognormal(2, 1)}
    prior |= {"r2": lognormal(7e-4, 1), "tau2": lognormal(30, 1)}
    return partial(models.battery, time=time, current=current), prior, voltage, 0.38e-3, 250


@problem
def diffusion():
    generator = np.random.default_rng(0)
    clean = models.pressures(generator.standard_normal((1, 20)))[0]
    values = clean + 0.02 * generator.standard_normal(19)
    return models.pressures, {"u": normal(size=20)}, values, 0.02, 600


@problem
def boehm():
    file = reference_data() / "boehm" / "measurements.csv"
    values = np.loadtxt(file, delimiter=",", skiprows=1, usecols=1)
    prior = dict.fromkeys(stat5.NAMES, uniform(1e-5, 1e5, "loguniform"))
    return stat5.observables, prior, values, stat5.NOISE, 2000
