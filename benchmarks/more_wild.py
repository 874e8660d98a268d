"""How many evaluations least_squares and DFO-LS need on Moré and Wild's 53 problems.

A problem is solved once a point has been evaluated whose true misfit has come within τ of the way
from the start's to the known least. Evaluations are counted, so the machine does not matter.
"""

import warnings
from contextlib import suppress

import numpy as np

import kenkf
from benchmarks.measure import against, table

TAU, BUDGETS, NOISE, SEEDS = 1e-5, (5, 10, 25, 100), 0.01, 5


class _Over(Exception):
    """Solved, or out of evaluations."""


class _Counted:
    """A problem's residuals, each with this relative noise."""

    def __init__(self, problem, noise, seed):
        self.function, self.start = problem["fun"], np.array(problem["start_x"], dtype=float)
        self._noise, self._generator = noise, np.random.default_rng(seed)
        least, first = problem["solution_criterion"], np.sum(self.function(self.start) ** 2)
        self._goal = least + TAU * (first - least)
        self.evaluations = self.rounds = 0
        self.cost = np.inf
        """The evaluations to solve it, over d + 1."""

    def __call__(self, members):
        self.rounds += 1
        return np.array([self._one(member) for member in members])

    def _one(self, member):
        residuals = np.asarray(self.function(np.array(member)), dtype=float)
        self.evaluations += 1
        spent = self.evaluations / (len(self.start) + 1)
        if residuals @ residuals <= self._goal:
            self.cost = spent
        if self.cost < np.inf or spent >= BUDGETS[-1]:
            raise _Over
        return residuals * (1 + self._noise * self._generator.standard_normal(len(residuals)))


def _ours(counted):
    widths = 0.3 * np.maximum(np.abs(counted.start), 1)
    inversion = kenkf.Inversion(
        {
            "prior": {"u": {"kind": "normal", "mean": counted.start, "std": widths}},
            "data": {"values": np.zeros(len(counted.function(counted.start)))},
            "noise": {"std": 1},
            "solver": {"method": "least_squares", "starts": 1},
        }
    )
    while not inversion.done:
        inversion.tell(counted(inversion.ask()))


def _theirs(counted):
    import dfols

    budget = BUDGETS[-1] * (len(counted.start) + 1)
    dfols.solve(lambda x: counted([x])[0], counted.start, maxfun=budget, do_logging=False)


def _profile(solve, noise):
    """The percentage solved within each budget, and the median rounds that a solution took."""
    from optimagic.benchmarking.more_wild import MORE_WILD_PROBLEMS

    # The package adds one of its own, with 100 parameters.
    problems = [p for name, p in MORE_WILD_PROBLEMS.items() if not name.endswith("_medium")]
    runs = [_Counted(p, noise, seed) for seed in range(SEEDS if noise else 1) for p in problems]
    for counted in runs:
        with suppress(_Over), warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            solve(counted)
    costs = np.array([counted.cost for counted in runs])
    rounds = np.median([counted.rounds for counted in runs if counted.cost < np.inf])
    return np.array([100 * np.mean(costs <= budget) for budget in BUDGETS]), rounds


def profiles() -> str:
    rows = []
    for label, noise in (("smooth", 0), (f"{NOISE:.0%} noise", NOISE)):
        (ours, our_rounds), (theirs, their_rounds) = (_profile(s, noise) for s in (_ours, _theirs))
        target = against("within 5 points", bool((ours >= theirs - 5).all()))
        rows.append([label, "kenkf", *(f"{x:.0f}%" for x in ours), f"{our_rounds:g}", target])
        rows.append([label, "DFO-LS", *(f"{x:.0f}%" for x in theirs), f"{their_rounds:g}", ""])
    budgets = [f"{budget} (d + 1)" for budget in BUDGETS]
    return table(["Residuals", "Solver", *budgets, "Median rounds", "Target"], rows)
