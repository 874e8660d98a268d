"""Fits that a local search from the prior's median gets wrong, in random variations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

import kenkf
from kenkf.formula import Formula
from validation.posteriors.problems import lognormal, normal, uniform


@dataclass(frozen=True)
class HardFit:
    formula: str
    prior: dict[str, dict[str, Any]]
    truth: dict[str, float]
    x: np.ndarray
    noise: np.ndarray

    def model(self, members):
        values = dict(zip(self.prior, members.T[..., None], strict=True))
        with np.errstate(all="ignore"):
            return Formula(self.formula)({"x": self.x, **values})

    @property
    def y(self):
        return self.model(np.array([list(self.truth.values())]))[0] + self.noise

    @property
    def least_misfit(self):
        """SciPy's, started at the truth."""
        y, start = self.y, list(self.truth.values())
        return 2 * optimize.least_squares(lambda u: self.model(u[None])[0] - y, start).cost

    def summary(self, seed=0, stop=None, **solver):
        config = {
            "seed": seed,
            "model": {
                "kind": "formula",
                "formula": self.formula,
                "constants": {"x": self.x.tolist()},
            },
            "prior": self.prior,
            "data": {"values": self.y},
            "noise": {"std": "estimate"},
            "solver": {"method": "least_squares", **solver},
            "stop": stop or {},
        }
        inversion = kenkf.Inversion(config)
        while not inversion.done:
            inversion.tell(self.model(inversion.ask()))
        return inversion.summary

    def is_solved_by(self, summary):
        return summary["converged"] and summary["misfit"] <= self.least_misfit * (1 + 1e-5)


def sine(rng):
    """Half of them have an amplitude, a phase and a level too."""
    x, high = np.linspace(0, rng.uniform(30, 200), 400), rng.uniform(2, 5)
    prior, truth = {"a": uniform(0.5, high)}, {"a": rng.uniform(0.55, high - 0.05)}
    noise = rng.uniform(0.02, 0.5) * rng.standard_normal(len(x))
    if rng.random() < 0.5:
        return HardFit("sin(a*x)", prior, truth, x, noise)
    prior |= {"A": lognormal(1, 1), "phase": uniform(-3.2, 3.2), "c": normal(0, 2)}
    truth |= {"A": rng.uniform(0.5, 3), "phase": rng.uniform(-3, 3), "c": rng.normal()}
    return HardFit("A*sin(a*x + phase) + c", prior, truth, x, noise)


def step(rng):
    x = np.sort(rng.uniform(0, 10, rng.integers(40, 600)))
    prior = {"x0": uniform(0, 10), "lo": normal(0, 100), "hi": normal(0, 100)}
    low, jump = rng.normal(0, 30), rng.choice([-1, 1]) * rng.uniform(3, 100)
    truth = {"x0": rng.uniform(0.7, 9.3), "lo": low, "hi": low + jump}
    noise = rng.uniform(0.1, 1) * rng.standard_normal(len(x))
    return HardFit("where(x < x0, lo, hi)", prior, truth, x, noise)


def biexp(rng):
    x, slow = np.linspace(0, 6, rng.integers(40, 120)), rng.uniform(0.2, 1)
    prior = {"a": lognormal(5, 1), "b": lognormal(1, 1), "c": lognormal(5, 1), "d": lognormal(1, 1)}
    sizes = rng.uniform(1, 12, 2)
    truth = {"a": sizes[0], "b": slow, "c": sizes[1], "d": slow * rng.uniform(4, 15)}
    noise = rng.uniform(0.01, 0.08) * rng.standard_normal(len(x))
    return HardFit("a*exp(-b*x) + c*exp(-d*x)", prior, truth, x, noise)


def far_peak(rng):
    x = np.linspace(0, 100, rng.integers(200, 400))
    prior = {"A": lognormal(8, 1), "mu": uniform(0, 100), "s": lognormal(2, 1), "c": normal(0, 2)}
    place = 50 + rng.choice([-1, 1]) * rng.uniform(15, 47)
    truth = {"A": rng.uniform(2, 20), "mu": place, "s": rng.uniform(0.4, 3), "c": rng.normal(0, 2)}
    noise = rng.uniform(0.1, 0.5) * rng.standard_normal(len(x))
    return HardFit("A*exp(-(x - mu)**2/(2*s**2)) + c", prior, truth, x, noise)


KINDS = (sine, step, biexp, far_peak)
