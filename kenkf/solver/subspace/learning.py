"""What is learnt from the runs in one iteration: the surrogate, its samples, and their verdict."""

import math
from typing import Annotated

import numpy as np

from kenkf.problem.observations import plausible_misfit
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Context
from kenkf.solver.statistics import column_statistics
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.solver.subspace.evidence import log_evidence
from kenkf.solver.subspace.hamiltonian import FIRST_STEP, Chains, jacobian_count
from kenkf.solver.subspace.initial_design import prior_draws
from kenkf.solver.subspace.members import output_statistics
from kenkf.solver.subspace.progress import History, Status, Tests
from kenkf.solver.subspace.runs import Origin, Planned, Runs
from kenkf.solver.subspace.sampling import (
    balanced_subset,
    burn_in,
    chain_count,
    draw,
    outlier_limit,
)
from kenkf.solver.subspace.surrogate import MOST_RUNS, Surrogate, WarmStart
from kenkf.solver.subspace.verdict import Verdict, judge
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# It doubles up to this, where the chains' mixing is all that is lacking.
MOST_EFFORT = 8
# Of a converged answer. With few parameters, sampling would otherwise err as much as the surrogate.
FINAL_EFFORT, FINAL_DRAWS, FEW = 2, 10_000, 50
# For each row. With many rows, χ² would object to a noise that is off by less than 15%.
WORST_FIT = 1.3
# The summary has each parameter's mean and sd by iteration, if there are no more than this.
MOST_LISTED = 200
# The answer is compared with that from at most this share of the runs. If errors fall as 1/√n,
# the change is then 0.7 of the error that is left, or more.
EARLIER_SHARE = 2 / 3


@bundle
class Walkers(Stored):
    """Where the chains stand."""

    z: Annotated[Array, Key("chains_z")]
    w: Annotated[Array, Key("chains_w")]
    step: Annotated[float, Key("chains_step")]

    @classmethod
    def first(cls, noise: Array, coordinates: Coordinates, context: Context) -> "Walkers":
        count, generator = chain_count(coordinates.size), context.randomness.generator("chains")
        return cls(
            prior_draws(count, coordinates, generator), np.tile(noise, (count, 1)), FIRST_STEP
        )

    def without_refuted(self, made: Runs, misfits: Array, context: Context) -> "Walkers":
        """A chain whose sample fitted far worse than the others may be in a mode that only the
        surrogate has. It starts again from another."""
        if not (usual := made.alive & (made.origins == Origin.SAMPLE)).any():
            return self
        refuted = made.alive & ~(misfits <= outlier_limit(misfits[usual]))
        # The runs were made where the chains stand.
        rows, lost = np.arange(len(self.z)), np.isin(self.z[:, 0], made.z[refuted, 0])
        rows[lost] = context.randomness.generator("restarts").choice(rows[~lost], lost.sum())
        return Walkers(self.z[rows], self.w[rows], self.step)


class Learning:
    def __init__(
        self,
        runs: Runs,
        latest: int,
        before: tuple[WarmStart, Walkers],
        draws: int,
        coordinates: Coordinates,
        context: Context,
    ) -> None:
        self.runs, self._coordinates, self._context = runs, coordinates, context
        (self._before, walkers), self._draws = before, draws
        surrogate = Surrogate(runs, latest, self._before, coordinates, context.problem.likelihood)
        generator = context.randomness.generator("sampling")
        self._chains = Chains(walkers.z, walkers.w, coordinates, generator)
        self._chains.step = walkers.step
        burn_in(self._chains, surrogate, generator)
        self._sample(effort=1)
        self.verdict, self.status = Verdict(memory=self.samples.memory), Status.LEARNING

    def _sample(self, effort: int) -> None:
        observations = self._context.problem.observations
        self.samples = draw(self._chains, self._draws, effort)
        self.outputs = output_statistics(self.samples, observations)
        self._statistics = (
            self._coordinates.probe_statistics(self.samples.z),
            self.outputs[:, observations.unfitted_index],
        )

    def test(self, planned: Planned, made: Runs, history: History) -> None:
        """`made` are the runs of the planned samples."""
        row = max(0, int(np.count_nonzero(history.runs <= EARLIER_SHARE * len(self.runs))) - 1)
        earlier, effort = [(history.probes[at], history.forecasts[at]) for at in (row, -1)], 1
        while True:
            self.verdict = verdict = judge(
                planned, made, self.samples, self._coordinates, self._statistics, earlier
            )
            if not verdict.is_accurate or verdict.is_mixed or effort == MOST_EFFORT:
                break
            self._sample(effort := 2 * effort)
        if verdict.is_accurate and not verdict.is_mixed:
            self.status = Status.NOT_MIXED
        elif verdict.passed:
            self.status = Status.POOR_FIT if self._fits_poorly() else Status.POSTERIOR
            self._draws = max(self._draws, FINAL_DRAWS if self._coordinates.size <= FEW else 0)
            self._sample(max(effort, FINAL_EFFORT))
        elif len(self.runs) >= 2 * MOST_RUNS:
            self.status = Status.TEST_FAILED

    def _fits_poorly(self) -> bool:
        """On a plateau of the model the surrogate is exact, and the data say nothing."""
        problem, samples = self._context.problem, self.samples
        R = samples.target.surrogate.residuals(samples.components.mean(axis=0))
        white = problem.likelihood.white(R, np.median(samples.w, axis=0))
        if problem.observations.distribution.is_robust:
            # Such a noise is chosen so that a few outliers do not count.
            white = np.clip(white, -2, 2)
        return bool(white @ white > max(plausible_misfit(len(R)), WORST_FIT * len(R)))

    def shown(self, count: int) -> Indices:
        """The samples for an ensemble of this size."""
        return balanced_subset(self._coordinates.probe(self.samples.z), count)

    def tests(self, planned: Planned, made: Runs) -> Tests:
        misfits, w = self._context.problem.likelihood.misfits, np.median(self.samples.w, axis=0)
        found = (misfits(R[made.alive], w) for R in (planned.predicted, made.residuals))
        return Tests(self._context.randomness.iteration, *found)

    def history_row(self, spent: float) -> History:
        prior, parameters = self._coordinates.prior, np.zeros((2, 0))
        if prior.size <= MOST_LISTED:
            generator = self._context.randomness.generator("listed")
            members = prior.to_user(self._coordinates.latent(self.samples.z, generator))
            mean, variance = column_statistics(members)
            parameters = np.array([mean, np.sqrt(variance)])
        shifts = self.verdict.shift, self.verdict.forecast_shift
        row = (len(self.runs), spent, *self._statistics, parameters, shifts)
        return History.from_numbers(*(np.asarray(part)[None] for part in row))

    def for_next_round(self) -> tuple[WarmStart, Walkers]:
        target, chains = self.samples.target, self._chains
        surrogate = target.surrogate
        z = chains.z[: jacobian_count(len(target.omega), self._coordinates.size)]
        fitted = target.jacobians(z) / np.sqrt(1 + target.omega)[:, None]
        kernels, noise = surrogate.kernels(z, fitted), np.median(chains.w, axis=0)
        warm_start = WarmStart(*kernels, noise, self._before.ceiling, self.verdict.is_lost)
        return warm_start, Walkers(chains.z, chains.w, chains.step)

    def log_evidence(self) -> tuple[float, float]:
        """With its standard error."""
        if self.status != Status.POSTERIOR or not self._context.problem.likelihood.is_proper:
            return math.nan, math.nan
        generator, shape = self._context.randomness.generator("evidence"), self._chains.w.shape
        z = prior_draws(shape[0], self._coordinates, generator)
        chains = Chains(z, generator.standard_normal(shape), self._coordinates, generator)
        return log_evidence(chains, self.samples.target, generator)
