"""The best fit: the minimum of ‖R(z)‖² + ω‖z‖², by Gauss–Newton steps from one start or several.

R is the whitened residual, and ω is 0 unless the prior counts. A search first nears the optimum on
an interpolated Jacobian, and then ends on central differences; kenkf.solver.least_squares has the
notation. The state's one member is the best point so far. J is only the size of the ensemble that
is shown.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.solver.least_squares.asking import Asking, Point, requested, together
from kenkf.solver.least_squares.checkpoint import (
    can_go_on,
    has_same_basis,
    multistart_of,
    progress_of,
    state_of,
)
from kenkf.solver.least_squares.deviance_residuals import is_unscaled
from kenkf.solver.least_squares.findings import covariance_root, findings_of
from kenkf.solver.least_squares.finite_difference_search import FiniteDifferenceSearch
from kenkf.solver.least_squares.further_starts import (
    is_doubtful,
    is_due_early,
    wants_a_round,
    with_further_starts,
)
from kenkf.solver.least_squares.global_search import effort, with_global_starts
from kenkf.solver.least_squares.lookahead import Lookahead
from kenkf.solver.least_squares.model_based_search import ModelBasedSearch
from kenkf.solver.least_squares.multistart import Multistart
from kenkf.solver.least_squares.optimality import OUTCOMES, Status
from kenkf.solver.least_squares.propagation import output_root
from kenkf.solver.least_squares.redrawn_starts import held_back, with_held_starts
from kenkf.solver.least_squares.roughness import measure_roughness
from kenkf.solver.least_squares.shared_sizes import weighted
from kenkf.solver.least_squares.smooth_prior import require_smooth_prior
from kenkf.solver.least_squares.standard_errors import Uncertainty
from kenkf.solver.least_squares.starts import begin_at, best_draw, screened, screening_cost
from kenkf.solver.protocol import Context, Findings, Method, Outcome, Spread, State, Steps, Traits
from kenkf.support.arrays import Array

# Each step factorises a dense matrix with a column for each parameter.
MOST_PARAMETERS = 5000
# The parameters whose profiles are checked, at two evaluations or more each; and where those are
# free. They bound the cost.
TESTED, TESTED_FREELY = 4, 20
# A budget below this many times d + 1 is not spent on the model's roughness. Heuristic.
ROOMY = 50


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method):
    regularize: bool = False
    first_point: Array | None = None
    """In standard coordinates."""
    starts: int | None = 1
    """None for one start and then a global search."""
    searches_on: bool = False
    """Whether a doubtful fit gets further starts."""
    is_free: bool = False
    """Whether evaluations cost next to nothing."""

    needs_density = True

    @classmethod
    def default_size(cls, dimension: int) -> int:
        return 100 + 2 * dimension

    @property
    def traits(self) -> Traits:
        return Traits(
            starts=self.starts,
            expects_failures=self.is_free or self.starts is None,
            std_counts_prior=self.regularize,
        )

    def _held_back(self, prior: Prior) -> int:
        return held_back(self.starts or 1, prior.rank)

    def first_cost(self, prior: Prior) -> int:
        starts = (self.starts or 1) - self._held_back(prior)
        return 2 + screening_cost(starts - 1, prior.rank) + starts * prior.rank

    def next_cost(self, state: State) -> int:
        return int(progress_of(state).cost)

    def spread(self, state: State) -> Spread:
        is_optimum = progress_of(state).leader_status == Status.OPTIMUM
        return Spread.STANDARD_ERROR if is_optimum else Spread.NONE

    def outcome(self, state: State) -> Outcome | None:
        return OUTCOMES.get(Status(int(progress_of(state).status)))

    def _first(self, prior: Prior) -> Array:
        return np.zeros(prior.rank) if self.first_point is None else self.first_point

    def start(self, context: Context) -> Steps:
        problem = context.problem
        z = self._first(problem.prior)
        if ahead := _lookahead(context):
            ahead.foresee_start(z, problem, self.regularize)
        foreseen = ahead.foreseen if ahead else None
        multistart = yield from requested(
            weighted(self._begin(z, context), problem), problem.prior, foreseen
        )
        return state_of(multistart), {"step": 0.0}

    def check(self, problem: Problem) -> None:
        size, count = problem.prior.rank, problem.observations.size
        if size > MOST_PARAMETERS:
            raise InputError(
                f"least_squares takes up to {MOST_PARAMETERS} parameters, and there are {size:,}: "
                "each costs two evaluations an iteration. Use enkf or esmda",
                "solver.method",
            )
        require_smooth_prior(problem.prior)
        likelihood = problem.likelihood
        needs_level = self.regularize or not is_unscaled(likelihood)
        if needs_level and not likelihood.is_proper and count <= size:
            raise InputError(
                f"{count} observations and {size} parameters leave nothing to estimate the noise "
                "from, and the fit depends on it here. Give a number",
                "noise.std",
            )

    def _begin(self, z: Array, context: Context) -> Asking[Multistart]:
        problem, generator = context.problem, context.randomness.generator("start")
        first = yield from begin_at(z, problem, self.regularize)
        if first is None or not first.fit.rank:
            draw = yield from best_draw(problem, generator)
            first = yield from begin_at(draw.z, problem, self.regularize, draw)
        assert first is not None
        held = self._held_back(problem.prior)
        points: list[Point] = yield from screened(first, (self.starts or 1) - held - 1, generator)
        others = yield from together(
            [
                ModelBasedSearch.begin(point, first.deviance, first.relative_noise)
                for point in points
            ]
        )
        multistart = (
            Multistart((first, *others), np.zeros(1 + len(others)))
            if others
            else Multistart.alone(first)
        )
        if context.workers and not others:
            multistart = multistart.with_ordinary_reserve()
        return replace(multistart, will_search_on=self.starts is None or held > 0)

    def _advance(
        self, state: State, context: Context, ahead: Lookahead | None
    ) -> Asking[Multistart]:
        problem, tested = context.problem, TESTED_FREELY if self.is_free else TESTED
        if not can_go_on(state, problem.prior):
            return (yield from self._begin(problem.prior.whiten(state.members)[0], context))
        multistart = multistart_of(state, problem, self.regularize)
        if self.starts and self._held_back(problem.prior):
            generator = context.randomness.generator("held starts")
            multistart = yield from (
                multistart.advanced(tested, ahead)
                if multistart.running
                else with_held_starts(multistart, self.starts, generator)
            )
            is_over = not (multistart.running or multistart.will_search_on)
            return (yield from self._ended(multistart, context)) if is_over else multistart
        if multistart.running and not (self.searches_on and is_due_early(multistart, context)):
            multistart = yield from multistart.advanced(tested, ahead)
            # Decided only now, since a run may have been resumed with a larger budget.
            if multistart.running or (multistart.will_search_on and effort(context)):
                return multistart
            return (yield from self._ended(multistart, context))
        if self.searches_on:
            further = with_further_starts(multistart, self._first(problem.prior), context, ahead)
            multistart = replace((yield from further), will_search_on=False)
            return (
                multistart if multistart.running else (yield from self._ended(multistart, context))
            )
        if effort(context):
            multistart = yield from with_global_starts(multistart, context)
        # In one iteration, so that the first start alone decides how many there are.
        while multistart.running:
            multistart = yield from multistart.advanced(tested, ahead)
        return (yield from self._ended(multistart, context))

    def _ended(self, multistart: Multistart, context: Context) -> Asking[Multistart]:
        """Once no search is running: another round, or a last look at the model itself."""
        if self.searches_on and wants_a_round(multistart, context):
            return replace(multistart, will_search_on=True)
        leader, roughness = multistart.leader, None
        # A formula has no solver inside, that of `ode` controls its error, and jumps are meant.
        if not self.is_free and isinstance(leader, FiniteDifferenceSearch):
            is_affordable = (context.max_evaluations or math.inf) >= ROOMY * (
                len(leader.point.z) + 1
            )
            if is_affordable:
                roughness = yield from measure_roughness(leader, is_doubtful(leader))
        return replace(multistart, will_search_on=False, roughness=roughness)

    def step(self, state: State, context: Context) -> Steps:
        prior, ahead = context.problem.prior, _lookahead(context)
        work = weighted(self._advance(state, context, ahead), context.problem)
        after = state_of((yield from requested(work, prior, ahead.foreseen if ahead else None)))
        moved = np.linalg.norm(prior.whiten(after.members) - prior.whiten(state.members))
        return after, {"step": float(moved)}

    def shown_members(self, state: State, context: Context) -> Array:
        """Draws from the Gaussian at the point, centred on it; at the start, from the prior."""
        prior = context.problem.prior
        root = np.eye(prior.rank)
        if context.randomness.iteration and has_same_basis(state, prior):
            with np.errstate(all="ignore"):
                leader = multistart_of(state, context.problem, self.regularize).leader
                root = np.nan_to_num(covariance_root(leader))
        draws = context.randomness.generator("shown").standard_normal((self.J, len(root)))
        return prior.colour(prior.whiten(state.members) + (draws - draws.mean(axis=0)) @ root)

    def joint_root(self, state: State, context: Context) -> tuple[Array, Array] | None:
        if self.spread(state) is Spread.NONE or not has_same_basis(state, context.problem.prior):
            return None
        leader = multistart_of(state, context.problem, self.regularize).leader
        fit, root = leader.fit, covariance_root(leader)
        return Uncertainty.of(fit, root).root, output_root(fit, root, state)

    def findings(self, state: State, context: Context) -> Findings:
        if not has_same_basis(state, context.problem.prior):
            return Findings(std=np.full(context.problem.prior.size, math.nan))
        with np.errstate(all="ignore"):
            is_global = self.starts is None and effort(context) > 0
            multistart = multistart_of(state, context.problem, self.regularize)
            if self._held_back(context.problem.prior):
                return findings_of(multistart, state, self.starts, are_rounds_redrawn=True)
            further = len(multistart.searches) - multistart.rounds.min(initial=math.inf)
            starts = (self.starts or 1) + int(max(further, 0))
            return findings_of(multistart, state, None if is_global else starts)


def _lookahead(context: Context) -> Lookahead | None:
    return Lookahead(context.workers) if context.workers else None


METHOD = LeastSquares
