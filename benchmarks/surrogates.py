"""emulator beside PyVBMC, which learns the log-likelihood alone: runs, rounds, own time, error."""

import statistics
import sys
import time
import warnings

import numpy as np

from benchmarks.measure import against, isolated, table

SEEDS = {"elliptic": 3, "lynx_hare": 3}


class _Counted:
    """A problem's model, with its calls and the time that they take."""

    def __init__(self, model):
        self._model, self.runs, self.rounds, self.seconds = model, 0, 0, 0.0

    def __call__(self, members):
        began = time.perf_counter()
        outputs = self._model(members)
        self.runs, self.rounds = self.runs + len(members), self.rounds + 1
        self.seconds += time.perf_counter() - began
        return outputs


def _emulator(problem, model, seed):
    from dataclasses import replace

    return lambda: replace(problem, model=model).invert({"method": "emulator"}, seed).ensemble


def _pyvbmc(problem, model, seed):
    """In the coordinates where the prior is N(0, I), from its centre, with default options."""
    from pyvbmc import VBMC

    from kenkf.building.plan import make_plan
    from kenkf.config.source import Source

    plan = make_plan(Source.of(problem.config({"method": "smc"})))
    ones = np.ones((1, plan.prior.rank))

    def members(z):
        return plan.prior.to_user(plan.prior.colour(np.atleast_2d(z)))

    def log_density(z):
        residual = plan.measured.residuals(model(members(z))[0])
        return float(np.nan_to_num(-(residual @ residual + np.sum(z**2)) / 2, nan=-1e10))

    def work():
        np.random.seed(seed)  # noqa: NPY002 - PyVBMC draws from the global generator
        bounds = -np.inf * ones, np.inf * ones, -ones, ones
        posterior, _ = VBMC(log_density, 0 * ones, *bounds, options={"display": "off"}).optimize()
        return members(posterior.sample(20_000)[0])

    return work


def measure(tool, name, seed):
    from validation.posteriors.problems import PROBLEMS

    warnings.simplefilter("ignore")
    problem = PROBLEMS[name]()
    model = _Counted(problem.model)
    work = {"emulator": _emulator, "PyVBMC": _pyvbmc}[tool](problem, model, seed)
    began = time.perf_counter()
    try:
        members = work()
    except (ValueError, np.linalg.LinAlgError):
        return None
    own = time.perf_counter() - began - model.seconds
    offset, ratio = problem.errors(members)
    return model.runs, model.rounds, own, offset, 100 * abs(ratio - 1)


def _cell(values, digits):
    low, median, high = (f"{f(values):.{digits}f}" for f in (min, statistics.median, max))
    return f"{median} ({low} to {high})"


def beside_pyvbmc() -> str:
    rows, own = [], {}
    for name, seeds in SEEDS.items():
        for tool in ("emulator", "PyVBMC"):
            found = [isolated(measure, tool, name, seed) for seed in range(seeds)]
            columns = list(zip(*filter(None, found), strict=True))
            print(name, tool, found, file=sys.stderr, flush=True)
            own[name, tool] = statistics.median(columns[2])
            ended = f"{len(columns[0])} of {seeds}"
            rows.append([name, tool, ended, *map(_cell, columns, (0, 0, 1, 2, 0))])
    header = [
        "Problem",
        "Tool",
        "Ended without an error",
        "Runs",
        "Rounds",
        "Own time, s",
        "Mean's error, sd",
        "sd's error, %",
    ]
    share = own["lynx_hare", "emulator"] / own["lynx_hare", "PyVBMC"]
    verdict = against("the target is 0.1 or less", share <= 0.1)
    note = f"On lynx and hare, the ratio of own times is {share:.3f}; {verdict}."
    return f"{table(header, rows)}\n\n{note}"
