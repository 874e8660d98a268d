"""The posterior from few model runs, by learning the residuals as a function of the parameters.

An iteration runs a round, grades what had been predicted of it, fits the surrogate anew, samples
that, and plans the next round. The state's members are samples, with the surrogate's residuals.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from kenkf.arrays import Array
from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.solver.protocol import Batch, Context, Findings, Method, Outcome, Spread, State, Steps
from kenkf.solver.statistics import column_statistics, squared_norms
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.design import Purpose, Round, next_round
from kenkf.solver.surrogate.exam import FORECAST_TOLERANCE, Exam, Mark, mark_of
from kenkf.solver.surrogate.fit import Experience, Surrogate
from kenkf.solver.surrogate.forecast import forecast
from kenkf.solver.surrogate.frontier import NEGLIGIBLE, total
from kenkf.solver.surrogate.opening import (
    Earlier,
    evaluate,
    first_archive,
    first_draws,
    require_same_model,
    require_working,
    usual_batch,
)
from kenkf.solver.surrogate.progress import (
    Answer,
    Status,
    Trail,
    findings_of,
    outcome_of,
)
from kenkf.solver.surrogate.sampling import MOST_EFFORT, Sampler, Sampling, change

# The answer has settled if the last round moved it by less than this; quick samples are rough.
SETTLED = 0.35
# In rounds of the usual size: the wait for the forecast's sake, and for a full surrogate to pass.
FORECAST_PATIENCE, TEST_PATIENCE = 4, 12
# The state holds residuals for as many samples as make this many numbers, but at least these.
STATE_NUMBERS, STATE_MEMBERS = 1 << 18, 50


@dataclass(frozen=True, kw_only=True)
class Emulator(Method):
    batch: int
    reuse: Callable[[Problem], Earlier] | None = None

    needs_density = True
    remembers_every_evaluation = True
    shows_more_samples = True

    @classmethod
    def default_size(cls, dimension: int) -> int:
        return 2000

    def default_budget(self, prior: Prior) -> int:
        return max(500 + 250 * prior.rank, 12 * self.batch)

    def rows_held(self, prior: Prior) -> int:
        return 10 * usual_batch(prior.rank)

    def first_cost(self, prior: Prior) -> int:
        return 0 if self.reuse else first_draws(prior.rank, self.batch)

    def next_cost(self, state: State) -> int:
        return self.batch

    def spread(self, state: State) -> Spread:
        sampled = Answer.of(state.carry).status == Status.POSTERIOR
        return Spread.POSTERIOR if sampled else Spread.NONE

    def outcome(self, state: State) -> Outcome | None:
        return outcome_of(Answer.of(state.carry), Mark.of(state.carry))

    def start(self, context: Context) -> Steps:
        problem, prior = context.problem, context.problem.prior
        earlier = Earlier(prior.centre[:0], np.empty((0, problem.observations.output_size)))
        if self.reuse is not None:
            earlier = self.reuse(problem)
        archive = yield from first_archive(earlier, self.batch, context)
        surrogate = Surrogate(
            archive, Experience.none(prior.rank, problem.likelihood), problem.likelihood
        )
        sampling = self._sampler(surrogate, context).quickly(0)
        exam, reused = Exam.empty(prior.rank), len(earlier.members)
        learnt = _Learnt(
            archive, surrogate, exam, mark_of(exam, surrogate, sampling.samples), sampling
        )
        return self._state(learnt, Status.LEARNING, reused, None, context), {"step": 0.0}

    def step(self, state: State, context: Context) -> Steps:
        carry, likelihood = state.carry, context.problem.likelihood
        archive, asked, before = Archive.of(carry), Round.of(carry), Experience.of(carry)
        answer, trail = Answer.of(carry), Trail.of(carry)
        runs = yield from evaluate(asked.z, context)
        if not runs.alive.any():
            yield from require_working(archive, context)
        if asked.purposes[-1] == Purpose.REPEAT and runs.alive[-1]:
            stored = archive.residuals[np.argmin(squared_norms(archive.z - asked.z[-1]))]
            require_same_model(stored, runs.residuals[-1], before.noise, likelihood)
        graded = Exam.graded(context.randomness.iteration, asked, runs, likelihood)
        archive, exam = archive.joined(runs), Exam.of(carry).joined(graded)

        surrogate, d = Surrogate(archive, before, likelihood), archive.z.shape[1]
        mark = mark_of(exam, surrogate, carry["reference"][:, :d])
        sampling, status = self._sample(surrogate, exam, mark, state, context)
        learnt = _Learnt(archive, surrogate, exam, mark, sampling)
        return self._state(learnt, status, int(answer.reused), trail, context), {
            "step": change(carry["reference"], sampling.pool),
            "failed": float(np.count_nonzero(~runs.alive)),
            "test_error": float(mark.error),
            "test_shift": float(mark.shift),
            "unexplored": sampling.unexplored,
        }

    def _sampler(self, surrogate: Surrogate, context: Context) -> Sampler:
        return Sampler(surrogate, context.problem, self.J, context.randomness.generator("sampling"))

    def _sample(
        self, surrogate: Surrogate, exam: Exam, mark: Mark, state: State, context: Context
    ) -> tuple[Sampling, Status]:
        """Carefully only if this may be the end."""
        sampler, trail = self._sampler(surrogate, context), Trail.of(state.carry)
        effort = int(Answer.of(state.carry).effort)
        rounds = self.batch / usual_batch(context.problem.prior.rank)
        if not mark.passed:
            idle = np.count_nonzero(trail.learnt + trail.passed == 0) * rounds
            return sampler.quickly(
                effort
            ), Status.TEST_FAILED if idle >= TEST_PATIENCE else Status.LEARNING
        rough = mark.forecast_error > FORECAST_TOLERANCE and exam.scatter() is None
        waits = rough and trail.passed.sum() * rounds < FORECAST_PATIENCE
        if waits or trail.unexplored[-1] > NEGLIGIBLE or _may_search(surrogate, trail):
            sampling = sampler.quickly(effort)
            if (
                waits
                or sampling.unexplored > NEGLIGIBLE
                or _seeks_better(surrogate, sampling, trail)
            ):
                return sampling, Status.LEARNING
        sampling = sampler.carefully(effort)
        settled = change(state.carry["reference"], sampling.pool) <= SETTLED
        if sampling.unexplored <= NEGLIGIBLE and not sampling.is_reproduced:
            return sampling, Status.NOT_MIXED
        if sampling.unexplored <= NEGLIGIBLE and settled:
            return sampling, Status.POSTERIOR
        # The quick samples had missed something, so from now on they get more members.
        return replace(sampling, effort=min(max(sampling.effort, 1), MOST_EFFORT)), Status.LEARNING

    def _state(
        self, learnt: "_Learnt", status: Status, reused: int, trail: Trail | None, context: Context
    ) -> State:
        prior, observations = context.problem.prior, context.problem.observations
        archive, surrogate, exam, mark, sampling = vars(learnt).values()
        z = sampling.samples[:, : prior.rank]
        outputs = forecast(surrogate, z, observations)
        asked = next_round(
            surrogate,
            sampling,
            self.batch,
            bool(mark.passed),
            _seeks_better(surrogate, sampling, trail),
            outputs[1, observations.unfitted_index],
            context.randomness.generator("next round"),
        )
        if reused and trail is None:
            asked = asked.repeating(surrogate.z[-1])
        if mark.tests and exam.scatter() is None:
            outputs[1, observations.unfitted_index] *= math.hypot(1, mark.forecast_error)
        mean, variance = column_statistics(prior.to_user(prior.colour(z)))
        row = (len(archive.z) - reused, mean, np.sqrt(variance), mark.shift, sampling.unexplored)
        latest = Trail(
            *(np.array([v], dtype=float) for v in (*row, mark.passed, not surrogate.is_full))
        )
        scalars = map(np.asarray, (sampling.log_evidence, sampling.effort, reused, status))
        parts = (
            archive,
            exam,
            mark,
            asked,
            Answer(sampling.samples, outputs, *scalars),
            trail.joined(latest) if trail else latest,
            Experience(
                surrogate.process.kernel.parameters,
                surrogate.noise,
                np.asarray(sampling.frontier.doubt),
            ),
        )
        carry = {name: array for part in parts for name, array in part.carry().items()}
        carry["reference"] = sampling.pool[:: 1 + len(sampling.pool) // 4001]
        held = z[: max(STATE_MEMBERS, STATE_NUMBERS // observations.output_size)]
        residuals = surrogate.residuals(held)
        unfitted = surrogate.unfitted(held) if len(observations.unfitted_index) else None
        batch = Batch(residuals, squared_norms(residuals), unfitted=unfitted)
        return State(prior.colour(held), batch, math.nan, carry)

    def shown_members(self, state: State, context: Context) -> Array:
        prior = context.problem.prior
        return prior.colour(Answer.of(state.carry).samples[:, : prior.rank])

    def findings(self, state: State, context: Context) -> Findings:
        return findings_of(state.carry, context.problem)


def _may_search(surrogate: Surrogate, trail: Trail | None) -> bool:
    if trail is None or not trail.passed.any():
        return surrogate.search_factor > 0
    first = trail.evaluations[np.argmax(trail.passed)]
    return bool(trail.evaluations[-1] < surrogate.search_factor * first)


def _seeks_better(surrogate: Surrogate, sampling: Sampling, trail: Trail | None) -> bool:
    return _may_search(surrogate, trail) and total(sampling.frontier.better) > NEGLIGIBLE


@dataclass(frozen=True)
class _Learnt:
    archive: Archive
    surrogate: Surrogate
    exam: Exam
    mark: Mark
    sampling: Sampling


METHOD = Emulator
