"""A funnel and a bent ridge. Each is drawn through a change of variables that makes it plain."""

import numpy as np

from validation.posteriors.kinds.importance import log_likelihood
from validation.posteriors.kinds.registry import drawn_by
from validation.posteriors.modes import twin
from validation.posteriors.problems import lognormal, normal, uniform

_ORDERS = np.arange(1, 7)
_SHAPES = np.sin(np.pi * np.outer(_ORDERS, np.arange(1, 21) / 21))


def _amplitudes(u):
    return u[:, :1] * _ORDERS ** -u[:, 1:2]


def _beam_draws(problem, count, generator):
    """The shapes are orthogonal, so that given size and decay each z is Gaussian by itself."""
    size, decay = problem.prior["size"], problem.prior["decay"]
    sizes = size["median"] * generator.lognormal(0, size["sigma"], count)
    outer = np.column_stack([sizes, generator.uniform(decay["low"], decay["high"], count)])
    norm = _SHAPES[0] @ _SHAPES[0]
    seen, error = _SHAPES @ problem.values / norm, problem.noise / np.sqrt(norm)
    variances = _amplitudes(outer) ** 2 + error**2
    z = generator.normal(_amplitudes(outer) * seen / variances, error / np.sqrt(variances))
    return np.hstack([outer, z]), -(seen**2 / variances + np.log(variances)).sum(axis=1) / 2


@drawn_by(_beam_draws)
def crooked_beam():
    """A funnel: a beam's crookedness, in modes whose size and decay are unknown."""
    prior = {"size": lognormal(1, 1), "decay": uniform(0, 3), "z": normal(size=6)}
    truth = [1.5, 1.1, 0.9, -1.3, 0.5, 1.1, -0.7, 0.8]
    return twin(lambda u: (_amplitudes(u) * u[:, 2:]) @ _SHAPES, prior, truth, 0.02)


_SWING = np.sin(2 * np.pi * np.arange(16) / 16)
# In km/s, for masses in the Sun's and a period of ten days.
_SPEED = 98.8


def _half_range(star, companion, cosine):
    return _SPEED * companion * np.sqrt(1 - cosine**2) / (star + companion) ** (2 / 3)


def _velocities(u):
    return _half_range(*u.T[:3])[:, None] * _SWING + u[:, 3:]


def _binary_draws(problem, count, generator):
    """The half range K takes the place of the companion's mass, which rises with it."""
    prior, values, noise = problem.prior, problem.values, problem.noise
    star = prior["star"]["median"] * generator.lognormal(0, prior["star"]["sigma"], count)
    cosine, (one, two) = generator.random(count), generator.standard_normal((2, count))
    K = (_SWING @ values + one * noise * np.linalg.norm(_SWING)) / (_SWING @ _SWING)
    drift = values.mean() + two * noise / np.sqrt(len(values))
    low, high = np.zeros(count), np.full(count, float(prior["companion"]["high"]))
    is_inside = _half_range(star, high, cosine) > K
    for _ in range(45):
        mass = (low + high) / 2
        is_light = _half_range(star, mass, cosine) < K
        low, high = np.where(is_light, mass, low), np.where(is_light, high, mass)
    u, slope = np.column_stack([star, mass, cosine, drift]), K / mass - 2 * K / (3 * (star + mass))
    logs = log_likelihood(problem, u) - (drift / prior["drift"]["std"]) ** 2 / 2
    return u[is_inside], (logs + (one**2 + two**2) / 2 - np.log(slope))[is_inside]


@drawn_by(_binary_draws)
def binary_star():
    """A bent ridge: the masses and the tilt of a binary star, from the speed of one of the two."""
    prior = {"star": lognormal(1.2, 0.4), "companion": uniform(0, 12), "cosine": uniform(0, 1)}
    return twin(_velocities, prior | {"drift": normal(0, 30)}, [1.1, 0.6, 0.5, -12], 0.5)
