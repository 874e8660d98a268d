"""`execution.overlap` on a simulated clock: the real schedule and methods, and no waiting."""

import heapq
import itertools
import json
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from kenkf.building.engine import build_engine
from kenkf.building.plan import make_plan
from kenkf.config.source import Source
from kenkf.driving.schedule import Schedule
from kenkf.solver.engine import Engine
from validation.check import Figure, check
from validation.emulator import EMULATOR, POSTERIORS
from validation.posteriors.problems import PROBLEMS, REFERENCES

WORKERS = 32


def evenly(seed):
    """Run times from 1 to 10 units, by chance."""
    generator = np.random.default_rng([7, seed])
    return lambda member: generator.uniform(1, 10)


def growing(problem):
    """From 1 to 10 units, with the first parameter: over the posterior's own range, and beyond."""
    known = json.loads(REFERENCES.read_text())[problem.name]
    centre, width = known["mean"][0], known["std"][0]
    return lambda member: 1 + 9 * ndtr((problem.compared(member[None])[0, 0] - centre) / width)


def with_straggler(duration, number):
    """The run of this number takes 25 times the mean."""
    numbers = itertools.count()
    return lambda member: duration(member) + (next(numbers) == number) * 24 * 5.5


@dataclass
class Simulated:
    engine: Engine
    time: float = 0.0

    @property
    def runs(self):
        return self.engine.tally.evaluations


def simulate(config, model, duration, *, overlap, workers=WORKERS):
    """`duration` gives a member's run time. The solver's own time is taken as none."""
    engine = build_engine(make_plan(Source.of(config)), None)
    engine.overlap_on(workers if overlap else 0)
    found, schedule = Simulated(engine), Schedule(engine, lambda member: None)
    running, started, made = [], 0, {}
    while not engine.is_done():
        schedule.take_request()
        while True:
            while len(running) < workers and (run := schedule.start_next()):
                started += 1
                heapq.heappush(running, (found.time + duration(run.member), started, run))
            if arrivals := schedule.arrivals():
                break
            # All that have begun in one call, which a vectorized model makes far quicker.
            if running[0][2] not in made:
                new = [run for *_, run in running if run not in made]
                with np.errstate(all="ignore"):
                    made.update(zip(new, model(np.array([r.member for r in new])), strict=True))
            found.time, _, run = heapq.heappop(running)
            run.outputs = made.pop(run)
        engine.tell(arrivals.outputs, rows=arrivals.rows)
    schedule.close()
    assert started == found.runs
    return found


def _posterior_check(name, description, seconds):
    def run(seed):
        problem = PROBLEMS[name]()
        duration = growing(problem) if seed % 2 else evenly(seed)
        found = simulate(problem.config(EMULATOR, seed), problem.model, duration, overlap=True)
        offset, ratio = problem.errors(found.engine.record.ensemble)
        converged, error = found.engine.outcome.converged, abs(ratio - 1)
        share = 0.8 if name == "boehm" else 0.9
        yield Figure("share right", max(offset, error) <= 0.1, low=share, judged="mean")
        yield Figure("share converged", converged, judged="mean")
        yield Figure("converged and over 0.5 sd off", converged and offset > 0.5, high=0)
        yield Figure("largest error of a mean, in sd", offset, digits=2)
        yield Figure("largest error of a sd, %", 100 * error, digits=2)
        yield Figure("runs", found.runs)
        yield Figure("time, in units", found.time)

    run.__name__ = f"overlap_{name}"
    run.__doc__ = f"{description} On odd seeds the run time grows with the first parameter."
    check(seeds=10 if seconds < 30 else 2, seconds=3 * seconds, family="overlap")(run)


for _name, _about in POSTERIORS.items():
    if _name != "diffusion":  # Its regime keeps to rounds.
        _posterior_check(_name, *_about)


@check(seeds=3, seconds=10)
def overlap_least_squares(seed):
    """Fits with run times from 1 to 10 units on 32 workers: with `overlap`, over without."""
    names = ("lynx_hare", "battery", "hymod", "rat43", "spectrum", "epidemic", "tracer", "mirror")
    for name in names:
        problem = PROBLEMS[name]()
        config = problem.config({"method": "least_squares"})
        plain, quick = (simulate(config, problem.model, evenly(seed), overlap=o) for o in (0, 1))
        misfits = [found.engine.diagnostics["misfit"][-1] for found in (plain, quick)]
        is_right = quick.engine.outcome.converged and misfits[1] <= (1 + 1e-9) * misfits[0]
        share = quick.time / plain.time if is_right else np.nan
        yield Figure(f"{name}: time, to as good a fit", share, high=0.6, judged="median", digits=2)
        yield Figure(f"{name}: runs", quick.runs / plain.runs, high=3, digits=2)
