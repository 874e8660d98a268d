"""The full regime of `emulator`: the posterior of up to 40 parameters from few model runs.

In the prior's standard coordinates z, with whitened residuals R and the misfit M = −2 log L,

    p(z | y) ∝ N(z; 0, I) · exp(−M(R(z))/2)

A Gaussian process R̂ takes the place of R, and is refined in rounds where that posterior needs it.
Such sequential design is an established idea (Järvenpää and others 2021 apply it to log L itself);
this algorithm is ours, and docs/emulator.md states it in full.

An iteration runs a round, compares it with what had been predicted, fits the surrogate anew,
samples that, and plans the next round. The state's members are samples, with R̂ as their residuals.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.solver.checkpoint import carry_of, require_known
from kenkf.solver.protocol import Context, Findings, Method, Outcome, Spread, State, Steps
from kenkf.solver.regression.validation import ValidationScore, ValidationSet
from kenkf.solver.statistics import column_statistics
from kenkf.solver.surrogate.acquisition import Round, is_worth_testing
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.closing import ELSEWHERE, tested
from kenkf.solver.surrogate.convergence import conclude
from kenkf.solver.surrogate.fit import Surrogate, WarmStart
from kenkf.solver.surrogate.forecast import forecast
from kenkf.solver.surrogate.grouped import (
    first_start,
    fit_surrogate,
    own_input_size,
    probe_groups,
    probing_cost,
)
from kenkf.solver.surrogate.initial_design import (
    Earlier,
    initial_archive,
    initial_size,
    usual_batch,
)
from kenkf.solver.surrogate.inputs import input_size
from kenkf.solver.surrogate.members import first_members, latent_members, run_samples
from kenkf.solver.surrogate.open_rounds import OpenRound, OpenRounds
from kenkf.solver.surrogate.planning import Known, planned_round
from kenkf.solver.surrogate.progress import (
    Answer,
    History,
    Status,
    findings_of,
    outcome_of,
)
from kenkf.solver.surrogate.reruns import RETRIES, require_working
from kenkf.solver.surrogate.sampling import Sampler, Sampling, moment_change
from kenkf.solver.surrogate.scoring import scored
from kenkf.support.arrays import Array

# Twice the largest problem of validation/emulator.py. The kernel has d² parameters to learn.
MOST_PARAMETERS = 40
# In all the groups of a hierarchy. Sampling asks each group's surrogate, and so slows with them.
MOST_GROUPED = 200
# The most samples that the next round's are compared with: as many as two careful runs draw.
REFERENCE_SAMPLES = 4000
_STORED = (Archive, ValidationSet, ValidationScore, Round, Answer, History, WarmStart)


@dataclass(frozen=True, kw_only=True)
class FullEmulator(Method):
    batch: int
    reuse: Callable[[Problem], Earlier] | None = None

    def check(self, problem: Problem) -> None:
        prior = problem.prior
        is_grouped = input_size(prior) > own_input_size(prior) <= MOST_PARAMETERS
        most = MOST_GROUPED if is_grouped else MOST_PARAMETERS
        if (d := input_size(prior)) > most:
            raise InputError(
                f"emulator takes up to {most} parameters, and there are {d:,}. Use "
                "smc, or give that block a prior of another kind",
                "solver.method",
            )

    def default_budget(self, prior: Prior) -> int:
        return max(500 + 250 * input_size(prior), 12 * self.batch)

    def rows_held(self, prior: Prior) -> int:
        return 10 * usual_batch(input_size(prior))

    def first_cost(self, prior: Prior) -> int:
        first = 0 if self.reuse else initial_size(input_size(prior), self.batch)
        return first + probing_cost(prior)

    def next_cost(self, state: State) -> int:
        return (
            max(1, len(Round.of(state.carry).z)) if OpenRounds.are_in(state.carry) else self.batch
        )

    def spread(self, state: State) -> Spread:
        sampled = Answer.of(state.carry).status == Status.POSTERIOR
        return Spread.POSTERIOR if sampled else Spread.NONE

    def outcome(self, state: State) -> Outcome | None:
        return outcome_of(Answer.of(state.carry), ValidationScore.of(state.carry))

    def start(self, context: Context) -> Steps:
        problem, prior = context.problem, context.problem.prior
        earlier = Earlier(prior.centre[:0], np.empty((0, problem.observations.output_size)))
        if self.reuse is not None:
            earlier = self.reuse(problem)
        is_grouped, probes = yield from probe_groups(context)
        if not is_grouped and input_size(prior) > MOST_PARAMETERS:
            raise InputError(
                f"emulator takes over {MOST_PARAMETERS} parameters of a hierarchy only if each row "
                "depends on its own label's entries alone, with a repeatable model and no "
                "estimated autocorrelation. Here that could not be shown; use smc",
                "solver.method",
            )
        archive, out = yield from initial_archive(earlier, self.batch, context)
        archive = functools.reduce(Archive.joined, probes, archive)
        surrogate = fit_surrogate(archive, first_start(problem, is_grouped), problem)
        sampling, validation = (
            self._sampler(surrogate, 0, context).quickly(),
            ValidationSet.empty(prior.rank),
        )
        score, history = scored(validation, surrogate, sampling.pool), History.empty(prior.size)
        reused = len(earlier.members) if earlier.reused is None else earlier.reused
        rounds = OpenRounds([], sampling.pool)
        rounds.add(OpenRound.planned(Round.untested(out), 0, reused, sampling.pool), context)
        known = Known(archive, validation, score, history, reused, Status.LEARNING, rounds)
        return self._state(known, surrogate, sampling, context), {"step": 0.0}

    def step(self, state: State, context: Context) -> Steps:
        carry, d = state.carry, context.problem.prior.rank
        archive, before = Archive.of(carry), WarmStart.of(carry)
        answer, history = Answer.of(carry), History.of(carry)
        rounds, reused = OpenRounds.of(carry, answer.reference), int(answer.reused)
        require_known(carry, *_STORED, rounds.carry())
        latest = context.randomness.iteration, len(archive.z), answer.reference
        rounds.add(OpenRound.planned(Round.of(carry), *latest), context)
        runs = yield from rounds.collect(archive, self.batch, reused, context)
        if len(runs.z) and not runs.alive.any():
            worked = np.resize(np.flatnonzero(archive.alive)[::-1], RETRIES)
            colour = context.problem.prior.colour
            yield from require_working(colour(archive.z[[row]]) for row in worked)
        archive = archive.joined(runs)
        validation = yield from tested(rounds, ValidationSet.of(carry), archive, before, context)

        surrogate = fit_surrogate(archive, before, context.problem)
        score = scored(validation, surrogate, rounds.samples[:, :d])
        sampler = self._sampler(surrogate, int(answer.effort), context)
        pace = (len(runs.z) if context.workers else self.batch) / usual_batch(surrogate.inputs.size)
        if rounds.has_overdue:
            sampling, status = sampler.quickly(), Status.LEARNING
        else:
            sampling, status = conclude(sampler, archive, score, history, rounds.samples, pace)
        if (moved := moment_change(rounds.samples, sampling.pool)) > ELSEWHERE:
            validation = ValidationSet.empty(d)
            score = scored(validation, surrogate, sampling.pool[:, :d])
        rounds.predict_anew(surrogate, sampling.pool)
        known = Known(archive, validation, score, history, reused, status, rounds)
        return self._state(known, surrogate, sampling, context), {
            "step": moved,
            "failed": float(np.count_nonzero(~runs.alive)),
            "test_error": float(score.error),
            "test_shift": float(score.shift),
            "unexplored": sampling.unexplored,
        }

    def _sampler(self, surrogate: Surrogate, effort: int, context: Context) -> Sampler:
        generator = context.randomness.generator("sampling")
        return Sampler(surrogate, context.problem, self.J, effort, generator)

    def _state(
        self, known: Known, surrogate: Surrogate, sampling: Sampling, context: Context
    ) -> State:
        prior, observations = context.problem.prior, context.problem.observations
        score, samples, unfitted = known.score, sampling.samples, observations.unfitted_index
        outputs = forecast(surrogate, samples[:, : prior.rank], observations)
        asked = planned_round(known, surrogate, sampling, outputs[1, unfitted], self.batch, context)
        shuffled = surrogate.symmetry.shuffled
        z = shuffled(samples[:, : prior.rank], context.randomness.generator("history"))
        mean, variance = column_statistics(prior.to_user(prior.colour(z)))
        spent, standing = len(known.archive.z) - known.reused, (score.passed, surrogate.is_full)
        history = known.history.extended(
            spent, mean, np.sqrt(variance), sampling.unexplored, *standing
        )

        # Nothing that follows steers a later round, so a run that is resumed goes on the same.
        wanted = spent + len(known.rounds.points) + len(asked.z)
        is_cut = known.status == Status.LEARNING and wanted > (context.max_evaluations or math.inf)
        if (is_cut and is_worth_testing(surrogate, sampling)) or known.status == Status.TEST_FAILED:
            samples = self._sampler(surrogate, sampling.effort, context).best_so_far()
            outputs = forecast(surrogate, samples[:, : prior.rank], observations)
        if score.tests and np.isnan(score.scatter):
            outputs[1, unfitted] *= math.hypot(1, score.forecast_error)
        samples = shuffled(samples, context.randomness.generator("images")).copy()
        were_run = run_samples(known.archive, known.validation, score, self.J)
        samples[: len(were_run), : prior.rank] = were_run

        reference = sampling.pool[:: -(-len(sampling.pool) // REFERENCE_SAMPLES)]
        drawn = samples, outputs, sampling.log_evidence, sampling.effort, reference
        answer = Answer.from_numbers(
            *drawn, known.reused, known.status, sampling.evidence_error, len(were_run)
        )
        warm_start = WarmStart.from_numbers(
            surrogate.kernel_parameters,
            surrogate.noise,
            sampling.mass.typical_variance,
            surrogate.nugget_variance,
        )
        carry = carry_of(known.archive, known.validation, score, asked, answer, history, warm_start)
        carry |= known.rounds.carry() if context.workers else {}
        return first_members(answer, surrogate, context.problem, carry)

    def shown_members(self, state: State, context: Context) -> Array:
        return latent_members(Answer.of(state.carry), context.problem.prior)

    def findings(self, state: State, context: Context) -> Findings:
        return findings_of(state.carry, context.problem)
