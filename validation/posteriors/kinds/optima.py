"""Mirror images, and local optima in which a search is apt to end."""

from functools import partial

import numpy as np

from validation.posteriors.kinds.importance import by_importance
from validation.posteriors.kinds.registry import drawn_by
from validation.posteriors.modes import twin
from validation.posteriors.problems import lognormal, normal, uniform


@drawn_by(partial(by_importance, like=((0, 2, 4), (1, 3, 5))))
def two_wells():
    """Mirror images: the places and rates of two wells, from the drawdown about them."""
    east, north = (grid.ravel() for grid in np.meshgrid(*[np.linspace(0, 1000, 5)] * 2))

    def model(u):
        x, y, rate = (u[:, n : n + 2, None] for n in (0, 2, 4))
        squares = (east - x) ** 2 + (north - y) ** 2 + 80**2
        return (rate * np.log(3000**2 / squares)).sum(axis=1)

    place = uniform(0, 1000) | {"size": 2}
    prior = {"x": place, "y": place, "rate": lognormal(0.3, 0.6, size=2)}
    return twin(model, prior, [310, 720, 640, 330, 0.42, 0.23], 0.03)


@drawn_by(partial(by_importance, like=((1,), (2,), (3,))))
def three_lags():
    """Six mirror images: the frequency response of three lags in series, each its own block."""
    frequencies = np.geomspace(0.02, 60, 18)

    def model(u):
        turns = u[:, 1:, None] * frequencies
        gain = np.log(u[:, :1]) - np.log1p(turns**2).sum(axis=1) / 2
        return np.hstack([gain, -np.arctan(turns).sum(axis=1)])

    lags = dict.fromkeys(("valve", "vessel", "sensor"), lognormal(1, 1.5))
    return twin(model, {"gain": lognormal(2, 1)} | lags, [3.2, 0.9, 7, 0.12], 0.05)


@drawn_by(by_importance)
def thin_film():
    """Wrong local optima: a coating's thickness, from the fringes in its reflectance."""
    wavelengths, substrate = np.linspace(0.45, 0.85, 50), 3.9

    def model(u):
        thickness, index, dispersion, gain = u.T[..., None]
        n = index + dispersion / wavelengths**2
        top, bottom = (1 - n) / (1 + n), (n - substrate) / (n + substrate)
        beat = 2 * top * bottom * np.cos(4 * np.pi * n * thickness / wavelengths)
        return gain * (top**2 + bottom**2 + beat) / (1 + (top * bottom) ** 2 + beat)

    prior = {"thickness": uniform(0.2, 1.6), "index": uniform(1.35, 1.75)}
    prior |= {"dispersion": lognormal(0.005, 0.5), "gain": normal(1, 0.1)}
    return twin(model, prior, [1.13, 1.47, 0.004, 0.96], 0.02)


@drawn_by(by_importance)
def skipped_cycle():
    """Wrong local optima: a reflector's depth from its echoes, which also fit a cycle off."""
    offsets, t = np.repeat([0.0, 150, 300], 40), np.tile(np.linspace(0.15, 0.54, 40), 3)

    def model(u):
        depth, speed, strength, frequency, width = u.T[..., None]
        late = t - np.hypot(2 * depth, offsets) / speed
        return strength * np.exp(-((late / width) ** 2)) * np.cos(2 * np.pi * frequency * late)

    prior = {"depth": uniform(180, 400), "speed": uniform(1500, 2300)}
    prior |= {"strength": lognormal(1, 0.5), "frequency": normal(14, 2)}
    return twin(model, prior | {"width": lognormal(0.07, 0.3)}, [235, 1680, 1.2, 15, 0.08], 0.25)
