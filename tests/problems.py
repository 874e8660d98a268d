"""Small problems whose answers are known, and ways to run them."""

import warnings
from dataclasses import dataclass

import numpy as np

import kenkf
from kenkf.config.source import Source
from tests.helpers import CONFIGS


@dataclass
class LinearGaussian:
    G: np.ndarray
    y: np.ndarray
    noise: np.ndarray
    prior_mean: np.ndarray
    prior_covariance: np.ndarray

    @classmethod
    def random(cls, d, K, seed=0):
        rng = np.random.default_rng(seed)

        def covariance(size):
            root = rng.normal(size=(size, 2 * size + 2))
            return root @ root.T / root.shape[1]

        G, mean = rng.normal(size=(K, d)), rng.normal(size=d)
        y = G @ (mean + rng.normal(size=d)) + 0.5 * rng.normal(size=K)
        return cls(G, y, 0.25 * covariance(K), mean, covariance(d))

    def __call__(self, members):
        return members @ self.G.T

    def config(self, solver, stop=None, **more):
        prior = {"mean": self.prior_mean, "covariance": self.prior_covariance}
        return {
            "prior": {"u": {"kind": "multivariate_normal", **prior}},
            "data": {"values": self.y},
            "noise": {"covariance": self.noise},
            "solver": solver,
            "stop": stop or {},
            **more,
        }

    def run_config(self, solver, stop=None, **more):
        return self.config(solver, stop, model={"kind": "matrix", "values": self.G}, **more)

    def posterior(self, mean=None, covariance=None, time=1.0):
        """From the prior, or from other moments, with the likelihood to the power `time`."""
        mean = self.prior_mean if mean is None else mean
        covariance = self.prior_covariance if covariance is None else covariance
        predicted = self.G @ covariance @ self.G.T + self.noise / time
        gain = np.linalg.solve(predicted, self.G @ covariance).T
        return mean + gain @ (self.y - self.G @ mean), covariance - gain @ self.G @ covariance


def finish(inversion, model):
    while not inversion.done:
        inversion.tell(model(inversion.ask()))
    return inversion


def invert(config, model):
    return finish(kenkf.Inversion(config), model)


def one_step(config, model):
    """The first ensemble, the second, and the inversion."""
    inversion = kenkf.Inversion(config)
    first = inversion.ask()
    inversion.tell(model(first))
    return first, inversion.ask(), inversion


def steps(count):
    return {"rule": "iterations", "max_iterations": count}


def fixed(size):
    return {"kind": "fixed", "size": size}


def example(name, **overrides):
    """A shipped config, run in memory. Overrides spell a dot as two underscores."""
    from kenkf.building.plan import make_plan

    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    source = Source.of(CONFIGS / f"{name}.yaml").overridden(changes)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* is ignored")
        return invert(source.data, make_plan(source).model)
