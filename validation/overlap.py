"""`execution.overlap` on a simulated clock: the real schedule and methods, and no waiting.

`emulator` meets the problems of its full regime, but for the costly funnels, ridges and
`hidden_sign`. On even seeds the run time grows with the first parameter.
"""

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
from kenkf.solver.least_squares.checkpoint import multistart_of
from kenkf.solver.least_squares.further_starts import is_doubtful
from validation.check import Figure, check
from validation.emulator import EMULATOR, accuracy
from validation.posteriors.problems import PROBLEMS, REFERENCES

WORKERS = 32
# The seeds, and roughly the seconds for one.
POSTERIORS = {
    "elliptic": (4, 3),
    "two_modes": (4, 7),
    "banana": (4, 4),
    "rat43": (4, 5),
    "mgh09": (4, 4),
    "hymod": (2, 28),
    "lynx_hare": (4, 8),
    "battery": (4, 16),
    "boehm": (3, 58),
    "two_decays": (4, 9),
    "wave": (4, 7),
    "mirror": (4, 10),
    "four_modes": (4, 4),
    "epidemic": (4, 11),
    "tracer": (4, 9),
    "spectrum": (4, 8),
    "oral_dose": (4, 4),
    "building": (4, 11),
}
FITS = ("lynx_hare", "battery", "hymod", "rat43", "spectrum", "epidemic", "tracer", "mirror")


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


def _posterior_check(name, seeds, seconds):
    def run(seed):
        problem = PROBLEMS[name]()
        duration = evenly(seed) if seed % 2 else growing(problem)
        found = simulate(problem.config(EMULATOR, seed), problem.model, duration, overlap=True)
        yield from accuracy(problem, found.engine.record.ensemble, found.engine.outcome.converged)
        yield Figure("runs", found.runs)
        yield Figure("time, in units", found.time)

    run.__name__, run.__doc__ = f"overlap_{name}", f"As `emulator_{name}`."
    check(seeds=seeds, seconds=seconds, family="overlap")(run)


for _name, _cost in POSTERIORS.items():
    _posterior_check(_name, *_cost)


@check(seeds=4, seconds=15)
def overlap_least_squares(seed):
    """Fits on 32 workers, with `overlap` over without. Further starts are drawn by chance, so
    either fit may find the better of two optima; the worse must then be in doubt."""
    worse = better = trusted = 0
    for name in FITS:
        problem = PROBLEMS[name]()
        config = problem.config({"method": "least_squares"}, seed)
        plain, quick = (simulate(config, problem.model, evenly(seed), overlap=o) for o in (0, 1))
        excess = quick.engine.diagnostics["misfit"][-1] / plain.engine.diagnostics["misfit"][-1] - 1
        worse, better = worse + (excess > 1e-9), better + (excess < -1e-9)
        trusted += excess > 1e-9 and not _is_in_doubt(quick.engine)
        share = quick.time / plain.time if quick.engine.outcome.converged else np.nan
        yield Figure(f"{name}: time", share, high=0.6, judged="mean", digits=2)
        yield Figure(f"{name}: runs", quick.runs / plain.runs, high=3, judged="mean", digits=2)
    yield Figure("better fits", better, judged="mean")
    yield Figure("worse fits", worse, judged="mean")
    yield Figure("worse fits that are not in doubt", trusted, high=0)


@np.errstate(all="ignore")
def _is_in_doubt(engine):
    return is_doubtful(multistart_of(engine.record.state, engine.setup.problem, False).leader)
