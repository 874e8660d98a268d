"""Funnels and thin, bent ridges, whose tails a sampler can lose.

A sampler cannot be their reference, so each has draws that are exact, or are so up to a fine grid.
"""

import numpy as np
from scipy import stats

from validation.posteriors.problems import EXACT, normal, problem, uniform


def _on_grid(log_density, axes, count, generator):
    grids = [grid.ravel() for grid in np.meshgrid(*axes)]
    weights = np.exp((logs := log_density(*grids)) - logs.max())
    rows = generator.choice(len(weights), count, p=weights / weights.sum())
    return [grid[rows] for grid in grids]


def _funnel(name, y, noise, spread_prior, spread_density):
    """y = mu + tau z. Given mu and tau, the z are Gaussian."""
    y = np.array(y)

    def log_density(mu, tau):
        variance = tau**2 + noise**2
        squares = np.square(y - y.mean()).sum() + len(y) * (mu - y.mean()) ** 2
        return spread_density(tau) - (mu**2 + squares / variance + len(y) * np.log(variance)) / 2

    def draws(count, generator):
        axes = np.linspace(-4, 4, 801), np.linspace(0.005, 8, 1600)
        mu, tau = (v[:, None] for v in _on_grid(log_density, axes, count, generator))
        variance = tau**2 + noise**2
        z = generator.normal(tau * (y - mu) / variance, noise / np.sqrt(variance))
        return np.hstack([mu, tau, z])

    EXACT[name] = draws
    prior = {"mu": normal(), "tau": spread_prior, "z": normal(size=len(y))}
    return lambda u: u[:, :1] + u[:, 1:2] * u[:, 2:], prior, y, noise


@problem
def funnel():
    y = [0.35, -0.77, 0.07, 1.12, -0.21, -0.56, 0.77, -0.07, -1.12, 0.21, 0.56, -0.35]
    spread = {"kind": "truncated_normal", "mean": 0, "std": 1, "low": 0}
    return _funnel("funnel", y, 0.03, spread, stats.norm.logpdf)


@problem
def flat_funnel():
    """Written after the design was fixed."""
    y = [-0.4, 0.1, 0.3, -0.9, 0.5, -0.2, 0.8, -0.6]
    return _funnel("flat_funnel", y, 0.02, uniform(0, 2), stats.uniform(0, 2).logpdf)


def _resampled(points, weights, count, generator):
    return points[generator.choice(len(points), count, p=weights / weights.sum())]


@problem
def bent_ridge():
    """Two chains of parabolas from one parameter, cut off by the priors' bounds."""
    noise = 0.1**0.5

    def draws(count, generator):
        x1 = generator.normal(1, 10**0.5, (2 * count, 1))
        x2 = generator.normal(x1**2, noise, (len(x1), 2))
        x3 = generator.normal(x2**2, noise)
        inside = ((x2 > -5) & (x2 < 30) & (x3 > -5) & (x3 < 625)).all(axis=1)
        return np.hstack([x1, x2, x3])[inside][:count]

    def model(u):
        return np.hstack([u[:, 1:3] - u[:, :1] ** 2, u[:, 3:] - u[:, 1:3] ** 2])

    EXACT["bent_ridge"] = draws
    prior = {"x1": normal(1, 10**0.5), "x2": uniform(-5, 30) | {"size": 2}}
    return model, prior | {"x3": uniform(-5, 625) | {"size": 2}}, [0.0] * 4, noise


def _curve(name, follow, size, noise):
    """The data tie `size` parameters, each N(0, 3²), to functions of a first that is N(0, 1)."""

    def draws(count, generator):
        first = generator.standard_normal((4 * count, 1))
        others = generator.normal(follow(first), noise)
        weights = np.exp(-np.square(others / 3).sum(axis=1) / 2)
        return _resampled(np.hstack([first, others]), weights, count, generator)

    EXACT[name] = draws
    prior = {"a": normal(), "b": normal(0, 3, size=size)}
    return lambda u: u[:, 1:] - follow(u[:, :1]), prior, [0.0] * size, noise


@problem
def flaring_helix():
    """Written after the design was fixed."""

    def follow(a):
        return np.hstack([np.cos(1.5 * a), np.sin(1.5 * a), np.exp(0.7 * a)])

    return _curve("flaring_helix", follow, 3, 0.02)
