"""Problems with several modes, or with local optima that a search can end in."""

import numpy as np
from scipy import special

from validation.posteriors.problems import EXACT, lognormal, normal, problem, uniform


def twin(model, prior, truth, noise):
    """With data made from `truth`."""
    clean = model(np.array([truth], dtype=float))[0]
    return model, prior, clean + noise * np.random.default_rng(1).standard_normal(len(clean)), noise


@problem
def two_decays():
    """The two terms can change places, and the prior only mildly prefers one order."""
    t = np.linspace(0, 5, 30)

    def model(u):
        return u[:, :1] * np.exp(-u[:, 2:3] * t) + u[:, 1:2] * np.exp(-u[:, 3:] * t)

    prior = {"a": lognormal(5, 0.7, size=2), "k1": lognormal(1.3, 1), "k2": lognormal(1.7, 1)}
    return twin(model, prior, [3, 10, 0.5, 5], 0.05)


@problem
def wave():
    """The misfit has many local optima in the frequency."""
    t = np.linspace(0, 10, 40)

    def model(u):
        return u[:, :1] * np.sin(u[:, 1:2] * t + u[:, 2:])

    prior = {"a": lognormal(1, 0.5), "w": uniform(0.5, 3), "phase": normal(0, 0.7)}
    return twin(model, prior, [1.3, 2.4, 0.4], 0.2)


@problem
def four_modes():
    def model(u):
        return np.column_stack([u[:, 0] ** 2 + u[:, 1], u[:, 0] + u[:, 1] ** 2])

    return model, {"u": normal(0, 3, size=2)}, [11, 7], 0.3


@problem
def hidden_sign():
    """One of six parameters acts only through its square."""
    t = np.linspace(0, 1, 25)

    def model(u):
        a, b, c, d, e, f = u.T[..., None]
        return a**2 * np.exp(-np.exp(b / 2) * 3 * t) + c * t + np.tanh(d + 2 * e * t) + f * t**4

    def weighted(generator, count=100_000):
        """Importance sampling of b, d and e. Given those, the model is linear in a², c and f."""
        drawn, d, e = generator.standard_normal((3, count, 1))
        b = 1.2 + 0.35 * drawn
        A = np.stack(np.broadcast_arrays(np.exp(-np.exp(b / 2) * 3 * t), t, t**4), axis=1) / noise
        target = (values - np.tanh(d + 2 * e * t)) / noise
        root = np.linalg.inv(np.linalg.cholesky(np.diag([0, 1, 1]) + A @ A.mT))
        white = root @ A @ target[..., None]
        square, c, f = (root.mT @ generator.normal(white)).swapaxes(0, 1)
        a = np.sqrt(np.abs(square)) * generator.choice([-1, 1], (count, 1))
        logs = (np.square(white).sum(axis=(1, 2)) - np.square(target).sum(axis=1)) / 2
        of_a = np.where(square > 0, -((a - 0.2) ** 2) / 2 - np.log(np.abs(a)), -np.inf)
        logs += np.linalg.slogdet(root)[1] + (of_a + (drawn**2 - b**2) / 2)[:, 0]
        return np.column_stack([a, b, c, d, e, f, logs])

    def draws(count, generator):
        found = np.vstack([weighted(generator) for _ in range(30)])
        weights = special.softmax(found[:, -1])
        return found[generator.choice(len(found), count, p=weights), :-1]

    prior, EXACT["hidden_sign"] = {"a": normal(0.2, 1), "u": normal(size=5)}, draws
    _, _, values, noise = twin(model, prior, [1.5, 1, 0.3, -1, 1.2, 0.5], 0.03)
    return model, prior, values, noise


@problem
def mirror():
    """A source in the plane, heard on a line that is almost straight."""
    sensors = np.column_stack([np.linspace(-2, 2, 9), 0.003 * np.cos(np.arange(9))])

    def model(u):
        distances = np.linalg.norm(u[:, None, :2] - sensors, axis=2)
        return distances * u[:, 2:3] + u[:, 3:]

    prior = {"place": normal(0.2, 1.2, size=2), "slowness": lognormal(1, 0.3), "delay": normal()}
    return twin(model, prior, [0.5, 1.2, 1.1, 0.3], 0.02)
