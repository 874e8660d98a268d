"""The best fit, by damped Gauss–Newton steps on slopes from central differences.

The state is one point, with the differences taken there. An iteration steps to a better point and
differentiates again. J is only the size of the ensemble that is shown.
"""

import math
from dataclasses import dataclass, fields, replace

import numpy as np

from kenkf.arrays import EPS, Array
from kenkf.concern import Concern
from kenkf.errors import InputError
from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.solver.fitting.differences import (
    Asking,
    Differences,
    Point,
    differentiate,
    evaluate,
    measure_noise,
    output_size,
)
from kenkf.solver.fitting.linear_fit import LinearFit
from kenkf.solver.fitting.optimality import OUTCOMES, Status, has_arrived, verdict
from kenkf.solver.fitting.restarts import best_draw, off_the_plateau
from kenkf.solver.fitting.standard_errors import Uncertainty
from kenkf.solver.fitting.trust_region import FIRST_RADIUS, descend
from kenkf.solver.protocol import Batch, Context, Findings, Method, Outcome, Spread, State, Steps
from kenkf.text import listing

MOST_PARAMETERS = 5000
# In the prior's standard deviations.
FIRST_STEP, FAR = 1e-3, 5.0
# The search goes on, this many times at most, if the model's noise proves off by this factor.
NOISE_REVISIONS, NOISE_SURPRISE = 4, 4.0


@dataclass(frozen=True)
class _Search:
    """The numbers that the state carries, besides the point and its differences."""

    relative_noise: float
    rounding: float = 0
    radius: float = FIRST_RADIUS
    highest_rank: float = 0
    revisions: float = 0
    status: float = Status.SEARCHING

    def noise(self, point: Point, problem: Problem) -> float:
        return max(self.rounding, max(self.relative_noise, EPS) * output_size(point, problem))


@dataclass(frozen=True, kw_only=True)
class LeastSquares(Method):
    regularize: bool = False

    needs_density = True

    @classmethod
    def default_size(cls, dimension: int) -> int:
        return 100 + 2 * dimension

    def first_cost(self, prior: Prior) -> int:
        return 2 * prior.rank + 1

    def spread(self, state: State) -> Spread:
        return Spread.STANDARD_ERROR if state.carry["status"] == Status.OPTIMUM else Spread.NONE

    def outcome(self, state: State) -> Outcome | None:
        return OUTCOMES.get(Status(int(state.carry["status"])))

    def start(self, context: Context) -> Steps:
        problem = context.problem
        self._require_suitable(problem)
        centre = np.zeros(problem.prior.rank)
        batch = yield from evaluate(centre, problem)
        if batch.alive[0]:
            fit, search = yield from self._begin(Point.of(centre, batch), problem)
        if not (batch.alive[0] and fit.rank):
            fit, search = yield from self._begin((yield from best_draw(context)), problem)
        return _state(fit, search, problem), {"step": 0.0}

    def _require_suitable(self, problem: Problem) -> None:
        size, count = problem.prior.rank, problem.observations.size
        if size > MOST_PARAMETERS:
            raise InputError(
                f"least_squares takes up to {MOST_PARAMETERS} parameters, and there are {size:,}: "
                "each costs two evaluations an iteration. Use enkf or esmda",
                "solver.method",
            )
        if self.regularize and problem.observations.noise.estimated and count <= size:
            raise InputError(
                f"{count} observations and {size} parameters leave nothing to estimate the noise "
                "from, and solver.regularize needs it to weigh the prior. Give a number",
                "noise.std",
            )

    def _begin(self, point: Point, problem: Problem) -> Asking[tuple[LinearFit, _Search]]:
        steps = np.full(len(point.z), FIRST_STEP)
        noise = yield from measure_noise(point, 3 * steps, problem)
        search = _Search(noise / output_size(point, problem))
        return (yield from self._linearise(point, steps, search, problem)), search

    def _linearise(
        self, point: Point, steps: Array, search: _Search, problem: Problem
    ) -> Asking[LinearFit]:
        differences = yield from differentiate(point, steps, search.noise(point, problem), problem)
        return LinearFit(point, differences, problem, self.regularize)

    def _fit_of(self, state: State, problem: Problem) -> LinearFit:
        carry = state.carry
        steps, first, second, alive = (
            carry[name] for name in ("steps", "first", "second", "alive")
        )
        point = Point.of(carry["z"], state.batch)
        unfitted = carry.get("unfitted", np.empty((len(steps), 0)))
        return LinearFit(
            point,
            Differences(steps, first, second, alive, float(carry["noise"]), unfitted),
            problem,
            self.regularize,
        )

    def step(self, state: State, context: Context) -> Steps:
        problem = context.problem
        fit = before = self._fit_of(state, problem)
        search = _Search(*(float(state.carry[field.name]) for field in fields(_Search)))
        point = None
        if fit.gap > 0:
            point, radius = yield from descend(fit, search.radius)
            search = replace(search, radius=radius)
        if point is not None:
            search = replace(search, rounding=fit.differences.rounding(point.z, problem))
            steps = fit.differences.better_steps(point.z)
            fit = yield from self._linearise(point, steps, search, problem)
        search = replace(search, highest_rank=max(search.highest_rank, before.rank))
        if point is None or has_arrived(fit, before):
            fit, search = yield from self._conclude(fit, search, problem)
        moved = float(np.linalg.norm(fit.point.z - before.point.z))
        return _state(fit, search, problem), {"step": moved}

    def _conclude(
        self, fit: LinearFit, search: _Search, problem: Problem
    ) -> Asking[tuple[LinearFit, _Search]]:
        """End the search, unless a plateau or a wrong idea of the noise is what stopped it."""
        point, steps = fit.point, fit.differences.better_steps(fit.point.z)
        better, matters = yield from off_the_plateau(fit)
        if better:
            point, steps = better, np.where(fit.idle, FIRST_STEP, steps)
        else:
            spacing = np.where(fit.idle & (steps > FIRST_STEP), FIRST_STEP, steps)
            noise = yield from measure_noise(point, spacing, problem)
            revised = replace(search, relative_noise=noise / output_size(point, problem))
            low, high = sorted([revised.noise(point, problem), fit.differences.noise])
            if high <= NOISE_SURPRISE * low or search.revisions == NOISE_REVISIONS:
                return fit, replace(search, status=verdict(fit, search.highest_rank, matters))
            search = replace(revised, revisions=search.revisions + 1)
        search = replace(search, radius=FIRST_RADIUS)
        return (yield from self._linearise(point, steps, search, problem)), search

    def shown_members(self, state: State, context: Context) -> Array:
        """Draws from the Gaussian at the point, centred on it; at the start, from the prior."""
        with np.errstate(all="ignore"):
            fit = self._fit_of(state, context.problem)
            root = fit.covariance[0] * np.nan_to_num(math.sqrt(fit.variance))
        draws = context.randomness.generator("shown").standard_normal((self.J, len(root)))
        draws -= draws.mean(axis=0)
        spread = draws @ root if context.randomness.iteration else draws
        return context.problem.prior.colour(fit.point.z + spread)

    def findings(self, state: State, context: Context) -> Findings:
        prior = context.problem.prior
        with np.errstate(all="ignore"):
            fit = self._fit_of(state, context.problem)
            uncertainty, scale = Uncertainty.of(fit, prior), math.sqrt(fit.variance)
            return Findings(
                std=np.where(uncertainty.std == 0, 0, scale * uncertainty.std),
                outputs=_outputs(fit, scale),
                noise_scale=scale if fit.estimates_noise and math.isfinite(scale) else None,
                details={"correlation": uncertainty.correlation(prior.layout)},
                concerns=tuple(_concerns(fit, prior.layout.entry_names(uncertainty.open))),
            )


def _state(fit: LinearFit, search: _Search, problem: Problem) -> State:
    point = fit.point
    differences = {f.name: getattr(fit.differences, f.name) for f in fields(Differences)}
    carry = {"z": point.z, **differences, **vars(search)}
    return State(
        problem.prior.colour(point.z[None]),
        Batch(
            point.residual[None],
            np.array([point.residual @ point.residual]),
            unfitted=point.unfitted[None] if len(point.unfitted) else None,
        ),
        math.nan,
        {name: np.asarray(values, dtype=float) for name, values in carry.items()},
    )


def _outputs(fit: LinearFit, scale: float) -> tuple[Array, Array]:
    """Every row's output, and its standard error by the slopes."""
    observations, found = fit.problem.observations, fit.differences
    root = scale * fit.covariance[0] / found.steps
    mean, std = np.full((2, observations.output_size), np.nan)
    mean[observations.index] = observations.predictions(fit.point.residual)
    std[observations.index] = np.linalg.norm(observations.noise.colour(root @ found.first), axis=0)
    if len(fit.point.unfitted):
        mean[observations.unfitted_index] = fit.point.unfitted
        std[observations.unfitted_index] = np.linalg.norm(root @ found.unfitted, axis=0)
    return mean, std


def _concerns(fit: LinearFit, undetermined: list[str]) -> list[Concern]:
    found = []
    if undetermined:
        names = listing(undetermined, 10)
        message = (
            f"There is no standard error for {names}: at a bound, or not determined by the data, "
            f"which fix {fit.rank} of {len(fit.point.z)} directions here. Fix some "
            "parameters, add data, or set solver.regularize so that the prior decides."
        )
        found.append(Concern("undetermined", message))
    errors = np.linalg.norm(fit.covariance[0], axis=0) * math.sqrt(fit.variance)
    if min(np.median(errors), np.median(np.abs(fit.point.z))) > FAR and not fit.regularize:
        message = (
            "Most estimates lie far outside the prior, and the data fix them less well than it "
            "does: they may only fit the noise. Set solver.regularize so that the prior counts."
        )
        found.append(Concern("fits_noise", message))
    if math.isnan(fit.variance):
        message = (
            f"The fit uses up all {len(fit.slopes)} observations, so the noise cannot be estimated "
            "and there are no standard errors. Give noise.std a number, or add data."
        )
        found.append(Concern("noise_unknown", message))
    return found


METHOD = LeastSquares
