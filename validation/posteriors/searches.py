"""Problems on which a search goes wrong: it drops a mirror image, ends in a local optimum, never
ends, or meets outputs that explode. The first three fit NIST's data."""

from functools import partial

import numpy as np
from scipy import special

from validation import nist
from validation.check import ROOT, reference_data
from validation.posteriors.one_mode import about_mode
from validation.posteriors.problems import EXACT, lognormal, normal, problem, uniform


def _measured(name):
    config = nist.case(reference_data(), name, 2).config
    return np.array(config["model"]["constants"]["x"]), config["data"]["values"]


def _exponentiated(u, columns):
    u = u.copy()
    u[:, columns] = np.exp(u[:, columns])
    return u


@problem
def mirror_peaks():
    x, values = _measured("Gauss3")

    def model(u):
        base, rate, *peaks = u.T[..., None]
        first, second = (
            h * np.exp(-(((x - at) / w) ** 2)) for h, at, w in (peaks[::2], peaks[1::2])
        )
        return base * np.exp(-rate * x) + first + second

    prior = {"base": uniform(0, 200), "rate": lognormal(0.01, 1)}
    prior |= {"height": uniform(0, 200) | {"size": 2}, "place": uniform(50, 200) | {"size": 2}}
    noise, logs = 2.2677077625, [1, 6, 7]

    def residuals(u):
        """The uniform priors' bounds are far away."""
        from_prior = (u[:, logs] - np.log([0.01, 20, 20])) / [1, 0.7, 0.7]
        return np.hstack([(model(_exponentiated(u, logs)) - values) / noise, from_prior])

    def draws(count, generator):
        start = [99, -4.5, 101, 74, 112, 148, 3.1, 3]
        found = _exponentiated(about_mode(residuals, start, count, generator), logs)
        found[::2] = found[::2, [0, 1, 3, 2, 5, 4, 7, 6]]
        return found

    EXACT["mirror_peaks"] = draws
    return model, prior | {"width": lognormal(20, 0.7, size=2)}, values, noise


@problem
def two_periods():
    x, values = _measured("ENSO")

    def model(u):
        level, *c, long, short = u.T[..., None]
        angles = [2 * np.pi * x / period for period in (12, long, short)]
        waves = zip(c[::2], c[1::2], angles, strict=True)
        return level + sum(a * np.cos(angle) + b * np.sin(angle) for a, b, angle in waves)

    def draws(count, generator):
        """The periods on a fine grid. Given those, the model is linear in the rest."""
        grids = np.meshgrid(np.arange(34.05, 100, 0.1), np.arange(14.025, 34, 0.05))
        periods, logs, means, roots = np.reshape(grids, (2, -1)).T, [], [], []
        centre, scales = np.array([10.0] + 6 * [0]), np.array([5.0] + 6 * [3])
        for some in np.array_split(periods, 200):
            angles = 2 * np.pi * x / np.insert(some, 0, 12, axis=1)[..., None]
            waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(some), 6, -1)
            A = np.insert(waves, 0, 1, axis=1) * scales[:, None] / noise
            root = np.linalg.inv(np.linalg.cholesky(np.eye(7) + A @ A.mT))
            white = root @ (A @ ((np.array(values) - 10) / noise))[..., None]
            logs.append(np.square(white).sum(axis=(1, 2)) / 2 + np.linalg.slogdet(root)[1])
            means.append(white)
            roots.append(root)
        logs, means, roots = map(np.concatenate, (logs, means, roots))
        rows = generator.choice(len(logs), count, p=special.softmax(logs))
        linear = roots[rows].mT @ generator.normal(means[rows])
        return np.hstack([centre + scales * linear[..., 0], periods[rows]])

    noise, EXACT["two_periods"] = 2.2269642403, draws
    prior = {"level": normal(10, 5), "c": normal(0, 3, size=6)}
    return model, prior | {"long": uniform(34, 100), "short": uniform(14, 34)}, values, noise


@problem
def endless_search():
    x, values = _measured("Thurber")
    powers = x ** np.arange(4)[:, None]

    def model(u):
        return u[:, :4] @ powers / (1 + u[:, 4:] @ powers[1:])

    def residuals(u):
        return np.hstack([(model(np.exp(u)) - values) / noise, (u - np.log(medians)) / 0.7])

    noise, medians = 13.714600784, [1000, 1000, 400, 40, 0.7, 0.3, 0.03]
    start = np.log([1288, 1491, 583, 75, 0.97, 0.4, 0.05])
    EXACT["endless_search"] = lambda *asked: np.exp(about_mode(residuals, start, *asked))
    return model, {"b": lognormal(medians, 0.7, size=7)}, values, noise


@problem
def exploding():
    y = np.loadtxt(ROOT / "tests" / "cases" / "exploding" / "data.csv", skiprows=1)

    def model(u):
        mu, phi, theta = u.T
        outputs = [mu + phi * mu]
        for value in y[:-1]:
            outputs.append(mu + phi * value + theta * (value - outputs[-1]))
        return np.transpose(outputs)

    def residuals(u):
        """With σ integrated out under the prior 1/σ, the likelihood is ‖r‖^−K."""
        errors = model(u) - y
        squares = np.square(errors).sum(axis=1, keepdims=True)
        return np.hstack([errors * np.sqrt(len(y) * np.log(squares) / squares), u / [10, 2, 2]])

    EXACT["exploding"] = partial(about_mode, residuals, [0, 0.9, 0])
    return model, {"mu": normal(0, 10), "phi": normal(0, 2), "theta": normal(0, 2)}, y, "estimate"
