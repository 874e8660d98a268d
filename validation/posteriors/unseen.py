"""Problems that were written after emulator's design and constants were fixed."""

import numpy as np
from scipy.special import erfc

from validation.posteriors.modes import twin
from validation.posteriors.problems import lognormal, normal, problem, uniform


@problem
def epidemic():
    """SEIR: the daily new cases of 60 days, from three rates, the seed and the share reported."""

    def model(u):
        contact, onset, recovery, seed, reported = u.T
        S, E, sick, cases = 1e4 - seed, 0 * seed, seed, []
        for _ in range(60):
            new = 0
            for _ in range(4):
                caught, fallen = -S * np.expm1(-contact * sick / 4e4), -E * np.expm1(-onset / 4)
                S, E, new = S - caught, E + caught - fallen, new + fallen
                sick = sick * np.exp(-recovery / 4) + fallen
            cases.append(reported * new)
        return np.array(cases).T

    prior = {"contact": lognormal(0.7, 0.4), "onset": lognormal(0.3, 0.4)}
    prior |= {
        "recovery": lognormal(0.2, 0.4),
        "seed": lognormal(10, 1),
        "reported": uniform(0.1, 1),
    }
    return twin(model, prior, [0.9, 0.25, 0.16, 5, 0.4], 8.0)


@problem
def tracer():
    """A step of tracer that passes three wells, by advection, dispersion and decay."""
    x, t = np.repeat([5.0, 10, 20], 25), np.tile(np.linspace(2, 50, 25), 3)

    def model(u):
        speed, dispersion, decay, source = u.T[..., None]
        front = erfc((x - speed * t) / (2 * np.sqrt(dispersion * t))) / 2
        return source * np.exp(-decay * x / speed) * front

    prior = {"speed": uniform(0.05, 5, "loguniform"), "dispersion": lognormal(0.3, 1.2)}
    prior |= {"decay": uniform(1e-4, 0.1, "loguniform"), "source": normal(1, 0.3)}
    return twin(model, prior, [0.6, 0.15, 0.003, 1.2], 0.04)


@problem
def spectrum():
    """Two overlapping lines on a sloping background: eight parameters."""
    x = np.linspace(0, 10, 120)

    def model(u):
        heights, centres, widths = (u[:, n : n + 2, None] for n in (0, 2, 4))
        lines = heights / (1 + ((x - centres) / widths) ** 2)
        return lines.sum(axis=1) + u[:, 6:7] + u[:, 7:] * x / 10

    prior = {"height": lognormal(2, 0.6, size=2), "left": normal(4, 0.5), "right": normal(6, 0.5)}
    prior |= {"width": lognormal(0.7, 0.4, size=2), "background": normal(size=2)}
    return twin(model, prior, [3, 1.2, 4.4, 5.7, 0.6, 0.9, 0.5, -0.8], 0.1)


@problem
def oral_dose():
    """One compartment, in logarithms. Absorption and elimination can change places."""
    t = np.array([0.25, 0.5, 1, 2, 3, 4, 6, 8, 12, 24])

    def model(u):
        absorption, elimination, volume = u.T[..., None]
        shape = (np.exp(-elimination * t) - np.exp(-absorption * t)) / (absorption - elimination)
        return np.log(100 * absorption / volume * shape)

    prior = {"absorption": lognormal(0.6, 1), "elimination": lognormal(0.3, 1)}
    return twin(model, prior | {"volume": lognormal(20, 1)}, [1.1, 0.18, 30], 0.1)


@problem
def building():
    """The six frequencies of a shear building, and its first mode's shape, from its storeys'
    stiffnesses and masses. Their common factor is left to the prior."""

    def model(u):
        springs, roots, storey = u[:, :6], np.sqrt(u[:, 6:]), np.arange(6)
        matrix = np.zeros((len(u), 6, 6))
        matrix[:, storey, storey] = springs + np.pad(springs[:, 1:], ((0, 0), (0, 1)))
        matrix[:, storey[1:], storey[:-1]] = -springs[:, 1:]
        squares, shapes = np.linalg.eigh(matrix / roots[:, None] / roots[:, :, None])
        first = shapes[:, :, 0] / roots
        return np.hstack([np.log(squares) / 2, first[:, :5] / first[:, 5:]])

    prior = {"stiffness": lognormal(1, 0.3, size=6), "mass": lognormal(1, 0.15, size=6)}
    return twin(model, prior, [1.3, 0.7, 1, 1.2, 0.8, 1.1, 1, 1.1, 0.9, 1.2, 1, 0.85], 0.01)
