"""Posteriors that are tiny beside their priors: ill-conditioned, or amid outputs that explode."""

from functools import partial

import numpy as np

from validation.posteriors.kinds.importance import by_importance
from validation.posteriors.kinds.registry import drawn_by
from validation.posteriors.modes import twin
from validation.posteriors.problems import lognormal, normal, uniform


@drawn_by(by_importance)
def catalyst():
    """Ill-conditioned, in a vast prior: a surface reaction's rate, by pressure and temperature."""
    levels = [0.3, 1, 3], [0.3, 1, 3], [0, 1.5], [-0.12, 0, 0.12]
    a, b, product, coldness = (grid.ravel() for grid in np.meshgrid(*levels))

    def model(u):
        rate, energy, hold_a, heat_a, hold_b, heat_b, hold_product = u.T[..., None]
        on_a, on_b = a * hold_a * np.exp(heat_a * coldness), b * hold_b * np.exp(heat_b * coldness)
        sites = 1 + on_a + on_b + hold_product * product
        return rate * np.exp(-energy * coldness) * on_a * on_b / sites**2

    prior = {"rate": lognormal(100, 1.2), "energy": lognormal(8, 0.5)}
    prior |= {"hold_a": lognormal(1, 1.2), "heat_a": lognormal(4, 0.6)}
    prior |= {"hold_b": lognormal(1, 1.2), "heat_b": lognormal(4, 0.6)}
    truth = [240, 10, 2.6, 5.5, 0.35, 3, 1.4]
    return twin(model, prior | {"hold_product": lognormal(1, 1.2)}, truth, 0.25)


@drawn_by(by_importance)
def electrode():
    """Ill-conditioned, in a vast prior: an impedance spectrum with two arcs that overlap."""
    s = 1j * np.geomspace(0.3, 3e4, 21)

    def model(u):
        series, transfer, layer, power, diffusion, delay, leads = u.T[..., None]
        depth = np.sqrt(s * delay)
        faradaic = transfer + diffusion * np.tanh(depth) / depth
        impedance = series + leads * s + 1 / (1 / faradaic + layer * np.exp(power * np.log(s)))
        return np.hstack([impedance.real, impedance.imag])

    prior = {"series": lognormal(10, 1), "transfer": lognormal(30, 1)}
    prior |= {"layer": lognormal(3e-4, 1.2), "power": uniform(0.5, 1)}
    prior |= {"diffusion": lognormal(30, 1), "delay": lognormal(0.3, 1.2)}
    truth = [6, 55, 2e-4, 0.83, 24, 0.16, 2e-5]
    return twin(model, prior | {"leads": lognormal(3e-5, 1)}, truth, 0.2)


@drawn_by(by_importance)
def pitching_aircraft():
    """Outputs that explode: an aircraft's pitching after a gust, unstable in most of the prior."""
    t = np.linspace(0.4, 12, 30)

    def model(u):
        """exp(A t) (1, 0)ᵀ, with the rows of A in u."""
        a, b, c, d = u.T[..., None]
        square = (a - d) ** 2 / 4 + b * c
        root, growth = np.sqrt(np.abs(square)), np.exp((a + d) / 2 * t)
        even = growth * np.where(square > 0, np.cosh(root * t), np.cos(root * t))
        odd = growth * np.where(square > 0, np.sinh(root * t), np.sin(root * t)) / root
        return np.hstack([even + (a - d) / 2 * odd, c * odd])

    prior = {"lift": normal(0, 1.5), "coupling": normal(1, 0.5)}
    prior |= {"stiffness": normal(0, 3), "damping": normal(0, 1.5)}
    return twin(model, prior, [-0.3, 0.95, -1.7, -0.45], 0.04)


@drawn_by(partial(by_importance, sweeps=3000))
def stage_census():
    """Outputs that explode: sixty years of a population in three stages, with an unknown noise."""

    def model(u):
        births, fledging, maturing, surviving, adults = u.T
        young, immature, counts = 0 * adults, 0 * adults, []
        for _ in range(60):
            grown = maturing * immature + surviving * adults
            young, immature, adults = births * adults, fledging * young, grown
            counts.append([young, immature, adults])
        return np.concatenate(counts[::3]).T

    prior = {"births": lognormal(5, 1.5), "fledging": uniform(0.2, 0.8)}
    prior |= {"maturing": uniform(0.4, 0.9), "surviving": uniform(0, 1)}
    truth = [1.3, 0.45, 0.7, 0.62, 80]
    return *twin(model, prior | {"adults": lognormal(60, 0.7)}, truth, 4.0)[:3], "estimate"
