"""A small nonlinear problem whose posterior is known by quadrature."""

import numpy as np

T = np.linspace(0, 4, 12)
VALUES = 3 * np.exp(-0.8 * T) + 0.2 * np.random.default_rng(0).standard_normal(len(T))
PRIOR = {
    "amount": {"kind": "uniform", "low": 1, "high": 6},
    "rate": {"kind": "lognormal", "median": 1, "sigma": 0.7},
}
FORMULA = {"kind": "formula", "formula": "amount * exp(-rate * t)", "constants": {"t": T.tolist()}}


def model(members, t=T):
    return members[:, :1] * np.exp(-members[:, 1:] * t)


def config(solver=None, **more):
    data = {"data": {"values": VALUES.tolist()}, "noise": {"std": 0.2}}
    return {"prior": PRIOR, **data, "solver": {"method": "emulator", **(solver or {})}, **more}


def quadrature(log_likelihood):
    """Points, their weights, and the log evidence. The function takes the outputs."""
    amounts, scores = np.linspace(1, 6, 400), np.linspace(-4, 4, 600)
    amount, score = (axis.ravel() for axis in np.meshgrid(amounts, scores))
    points = np.column_stack([amount, np.exp(0.7 * score)])
    prior = np.exp(-(score**2) / 2)
    density = prior / prior.sum() * np.exp(log_likelihood(model(points), points))
    return points, density / density.sum(), np.log(density.sum())


def gaussian(std=0.2, values=VALUES):
    def log_likelihood(outputs, _):
        return -np.nansum(((values - outputs) / std) ** 2 + np.log(2 * np.pi * std**2), axis=1) / 2

    return log_likelihood


def error(members, log_likelihood):
    """The largest error of a mean, in sd, or of a sd, as a share."""
    points, weights, _ = quadrature(log_likelihood)
    mean = weights @ points
    std = np.sqrt(weights @ (points - mean) ** 2)
    return max(*np.abs(members.mean(axis=0) - mean) / std, *np.abs(members.std(axis=0) / std - 1))
