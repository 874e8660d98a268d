"""How often a wrong answer goes without a concern, and a sound one gets one."""

import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import signal

import kenkf
from kenkf.config.methods import METHODS
from validation.check import Figure, check
from validation.posteriors.problems import PROBLEMS, Problem, lognormal, normal, uniform

# The seeds for each problem. Without a global search, least_squares has nothing random.
SEEDS = {"least_squares": 1, "smc": 1, "aldi": 3}
# These say nothing of whether the method has found the posterior, so they earn no credit.
ASIDE = {"correlated_residuals", "at_bound", "failed_evaluations", "unequal_noise", "outliers"}


def codes_of(inversion: kenkf.Inversion) -> set[str]:
    return {concern["code"] for concern in inversion.summary["concerns"]}


def _watched(problem: Problem, seen: list[np.ndarray]) -> Problem:
    def model(members):
        seen.append(members[:, 0].copy())
        return problem.model(members)

    return replace(problem, model=model)


def _is_excused(problem: Problem, seen: list[np.ndarray]) -> bool:
    """Whether one of the two modes, at u₁ = ±2, had no evaluation on its side of ±1."""
    first = np.concatenate(seen)
    return problem.name == "two_modes" and not (first.min() < -1 and first.max() > 1)


def judged_runs(method: str, problems: list[Problem], seeds: range) -> Iterator[tuple[bool, set]]:
    """For each run: whether it is wrong, and its concerns."""
    solver = {"method": method} | ({"J": 4000} if method == "least_squares" else {})
    # On a sharp misfit aldi's steps shrink without end.
    stop = {} if method == "smc" else {"max_evaluations": 20_000}
    for problem in problems:
        for seed in seeds:
            seen: list[np.ndarray] = []
            try:
                inversion = _watched(problem, seen).invert(solver, seed, stop=stop)
            except kenkf.RunError:
                yield True, {"failed"}
                continue
            offset, ratio = problem.errors(inversion.ensemble)
            is_right = offset <= 1 and 0.5 <= ratio <= 2
            yield not (is_right or _is_excused(problem, seen)), codes_of(inversion)


@check(seeds=1, seconds=300)
def wrong_answers(seed: int) -> Iterator[Figure]:
    """Each method at its defaults on the ten problems that emulator is measured on, with up to five
    seeds and, but for smc, 20,000 evaluations.
    A run is wrong if a mean is over 1 sd off, or a spread by a factor of two;
    unless it missed a second mode that no evaluation came near. emulator's own checks ask more."""
    problems = [problem() for problem in PROBLEMS.values() if problem().target]
    for method in (name for name in METHODS if name != "emulator"):
        runs = list(judged_runs(method, problems, range(seed, seed + SEEDS.get(method, 5))))
        wrong = [codes for is_wrong, codes in runs if is_wrong]
        silent = sum(not codes for codes in wrong) / max(len(wrong), 1)
        aside = sum(not codes - ASIDE for codes in wrong)
        yield Figure(f"{method}: wrong runs, of {len(runs)}", len(wrong))
        yield Figure(f"{method}: share of those without a concern", silent, high=0.1, digits=2)
        yield Figure(f"{method}: those without one about the method itself", aside)


def _twins() -> dict[str, tuple]:
    """A model, its prior and its noise. The last two are too far from linear for Kalman methods."""
    few, some, many = (np.linspace(0, 1, size) for size in (8, 60, 2000))
    matrix = np.random.default_rng(0).standard_normal((6, 15))
    decay = {"a": lognormal(5, 0.2), "k": lognormal(3, 0.2), "base": normal(1, 0.5)}
    peak = {"height": lognormal(5, 0.5), "at": uniform(0.4, 0.6), "width": lognormal(0.1, 0.3)}
    growth = {"top": lognormal(10, 0.7), "half": lognormal(0.2, 0.7)}
    return {
        "line": (lambda u: u[:, :1] + u[:, 1:] * few, {"a": normal(), "b": normal(3, 1)}, 0.2),
        "matrix": (lambda u: u @ matrix, {"u": normal(size=6)}, 0.5),
        "waves": (lambda u: u @ np.sin(np.outer([3, 9, 20], many)), {"u": normal(size=3)}, 0.5),
        "decay": (lambda u: u[:, :1] * np.exp(-u[:, 1:2] * some) + u[:, 2:], decay, 0.2),
        "peak": (lambda u: u[:, :1] * np.exp(-(((some - u[:, 1:2]) / u[:, 2:]) ** 2)), peak, 0.15),
        "growth": (lambda u: u[:, :1] * some / (u[:, 1:] + some), growth, 0.1),
    }


def twin_codes(name: str, method: str, seed: int, estimate: bool = False) -> set[str]:
    """Of a run on data made from a draw of the prior."""
    model, prior, noise = _twins()[name]
    drawing = Problem(model, prior, [0.0], noise).config({"method": "enkf", "J": 2}, 10**6 + seed)
    clean = model(kenkf.Inversion(drawing).ask()[:1])[0]
    values = clean + noise * np.random.default_rng(seed).standard_normal(len(clean))
    twin = Problem(model, prior, values, "estimate" if estimate else noise)
    return codes_of(twin.invert({"method": method}, seed))


@check(seeds=1, seconds=200)
def false_alarms(seed: int) -> Iterator[Figure]:
    """Synthetic twins with the truth drawn from the prior: a line (K = 8), a matrix (15), waves
    (2000), a decay, a peak and a saturating growth (60). The Kalman methods get the first four.
    emulator's rate is in `emulator_twins`."""
    every, mild = list(_twins()), list(_twins())[:4]
    plans = [("least_squares", every, 40, False), ("least_squares", every, 40, True)]
    plans += [(method, mild, 40, False) for method in ("enkf", "esmda", "etki")]
    plans += [("aldi", mild, 15, False), ("smc", every, 10, False)]
    for method, names, seeds, estimate in plans:
        found = [twin_codes(name, method, s, estimate) for name in names for s in range(seeds)]
        label = f"{method}{', noise estimated' * estimate}: share of {len(found)} with a concern"
        yield Figure(label, np.mean(list(map(bool, found))), high=0.05, digits=2)


# For each kind of noise: its section, and observations drawn about the outputs.
NOISES = {
    "estimated": ({"std": "estimate"}, lambda y, g: g.normal(y, 1)),
    "heavy tails": (
        {"std": "estimate", "distribution": "student_t"},
        lambda y, g: y + g.standard_t(4, len(y)),
    ),
    "logarithmic": (
        {"std": "estimate", "transform": "log"},
        lambda y, g: g.lognormal(np.log(y), 0.1),
    ),
    "correlated": (
        {"std": "estimate", "autocorrelation": "estimate"},
        lambda y, g: y + signal.lfilter([0.6], [1, -0.8], g.standard_normal(2 * len(y)))[len(y) :],
    ),
    "counts": ({"distribution": "poisson"}, lambda y, g: g.poisson(y)),
}


def noise_twin_codes(name: str, seed: int) -> set[str]:
    t, generator, (noise, draw) = np.linspace(0, 5, 100), np.random.default_rng(seed), NOISES[name]

    def model(u):
        return u[:, :1] * np.exp(-u[:, 1:2] * t) + u[:, 2:]

    values = draw(model(generator.lognormal(np.log([[40, 1, 2]]), 0.3))[0], generator)
    # The data hardly tell the base from 0, where a lognormal one would rightly have no error bar.
    prior = {"a": lognormal(40, 0.3), "k": lognormal(1, 0.3), "base": normal(2, 0.6)}
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data.csv"
        np.savetxt(file, np.c_[t, values], delimiter=",", header="t,y", comments="")
        data = {"file": file, "column": "y", "x": "t", "validate": "t > 4"}
        twin = Problem(model, prior, values, None)
        return codes_of(twin.invert({"method": "least_squares"}, data=data, noise=noise))


@check(seeds=1, seconds=60)
def false_alarms_by_noise(seed: int) -> Iterator[Figure]:
    """least_squares on 60 twins of a decay for each kind of noise, with the last fifth of the 100
    rows held back."""
    found = [noise_twin_codes(name, s) for name in NOISES for s in range(60)]
    yield Figure("share with a concern", np.mean(list(map(bool, found))), high=0.05, digits=2)
