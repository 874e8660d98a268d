"""Forecast bands on synthetic twins: growth that is seen until it bends, and predicted beyond."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtr

import kenkf
from validation.check import Figure, check, finished_run

SEEN, LATER = np.linspace(0.5, 12, 24), np.arange(13.0, 25)
PRIOR = {"top": (100, 0.3), "rate": (0.5, 0.2), "middle": (8, 0.15)}
# The config, the true std, and the scale on which the noise is added.
NOISES = {
    "even noise": ({"std": "estimate"}, 3.0, np.asarray, np.asarray),
    "log noise": ({"std": "estimate", "transform": "log"}, 0.1, np.log, np.exp),
}


def _growth(t, top, rate, middle):
    return top / (1 + np.exp(-rate * (t - middle)))


def _twin(solver: dict[str, Any], noise: str, seed: list[int], folder: Path) -> list[float]:
    """The chance that a later observation lies in the run's band, and in that of `predict`; and
    the share of the true curve within 1.96 sd."""
    section, std, scale, back = NOISES[noise]
    generator = np.random.default_rng(seed)
    truth = [median * np.exp(sigma * generator.normal()) for median, sigma in PRIOR.values()]
    seen = back(scale(_growth(SEEN, *truth)) + std * generator.normal(size=len(SEEN)))
    rows = [*(f"{t},{y}" for t, y in zip(SEEN, seen, strict=True)), *(f"{t}," for t in LATER)]
    (folder / "data.csv").write_text("\n".join(["t,y", *rows]))
    (folder / "later.csv").write_text("\n".join(["t", *map(str, LATER)]))
    config = {
        "model": {"kind": "formula", "formula": "top / (1 + exp(-rate*(t - middle)))"},
        "prior": {k: {"kind": "lognormal", "median": m, "sigma": s} for k, (m, s) in PRIOR.items()},
        "data": {"file": folder / "data.csv", "column": "y", "x": "t"},
        "noise": section,
        "solver": solver,
        "seed": int(generator.integers(1 << 30)),
    }
    clean, later = _growth(LATER, *truth), slice(-len(LATER), None)
    with finished_run(config) as run:
        own, again = run.prediction, kenkf.predict(run, folder / "later.csv", members=100)
    bands = scale([[found.low[later], found.high[later]] for found in (own, again)])
    chances = np.diff(ndtr((bands - scale(clean)) / std), axis=1).mean(axis=(1, 2))
    return [*chances, np.mean(np.abs(own.mean[later] - clean) <= 1.96 * own.std[later])]


def _coverage(solver: dict[str, Any], twins: int, seed: int) -> Iterator[Figure]:
    for number, noise in enumerate(NOISES):
        with tempfile.TemporaryDirectory() as folder:
            found = [_twin(solver, noise, [seed, number, n], Path(folder)) for n in range(twins)]
        own, again, curve = 100 * np.mean(found, axis=0)
        yield Figure(f"{noise}: % of later observations in the run's band", own, 90, 99)
        yield Figure(f"{noise}: % in the band of predict, with 100 members", again, 90, 99)
        yield Figure(f"{noise}: % of the true curve within 1.96 sd", curve)


@check(seeds=1, seconds=80)
def forecast_bands_least_squares(seed):
    """Logistic growth with its three parameters drawn from the prior and the noise estimated: 24
    rows are fitted, and 12 later ones forecast. 150 twins for each kind of noise."""
    yield from _coverage({"method": "least_squares", "starts": 1}, 150, seed)


@check(seeds=1, seconds=150)
def forecast_bands_smc(seed):
    """The same with J = 500, and 100 twins for each kind of noise."""
    yield from _coverage({"method": "smc", "J": 500}, 100, seed)


@check(seeds=1, seconds=300)
def forecast_bands_emulator(seed):
    """The same with 30 twins for each kind of noise."""
    yield from _coverage({"method": "emulator"}, 30, seed)
