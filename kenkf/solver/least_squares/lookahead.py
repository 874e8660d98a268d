"""A search under `execution.overlap`: idle workers run what it will probably need next.

Each round holds steps of several lengths, and beside them the differences about the likeliest. If
that one is taken, the next step can follow at once. The first stage takes `quadratic_step`s where
the workers allow; whatever those cannot do is left to the ordinary stages, which also give the
verdict. What is asked depends on the number of workers, but not on the order in which runs end.
"""

from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from kenkf.problem.observations import Problem
from kenkf.solver.least_squares.asking import Asking, Point, evaluate, together
from kenkf.solver.least_squares.deviance_residuals import DevianceResiduals
from kenkf.solver.least_squares.differences import differentiate
from kenkf.solver.least_squares.finite_difference_search import FiniteDifferenceSearch
from kenkf.solver.least_squares.interpolation_set import row_of
from kenkf.solver.least_squares.model_based_search import (
    GROWTH,
    POOR,
    PROBE,
    PRODUCTIVE,
    ModelBasedSearch,
)
from kenkf.solver.least_squares.optimality import COARSE
from kenkf.solver.least_squares.profile_check import check_profiles
from kenkf.solver.least_squares.quadratic_step import QuadraticModel, Stencil, stencil_size
from kenkf.solver.least_squares.trust_region import FAIR, GOOD, StepPlan, initial_radius
from kenkf.support.arrays import Array

T = TypeVar("T")
Search: TypeAlias = ModelBasedSearch | FiniteDifferenceSearch

# These were set on the problems of validation/overlap.py.
# A stencil may have this many runs for each worker: the quick ones make room for the rest.
CROWDING = 1.5
# The spacing as a share of the last step, and at most. The second derivatives need ε^¼ or more.
SPACING, WIDEST = 0.01, 0.01
# The radii of a round, as multiples of Δ, the likeliest first; and those after a round in vain.
RADII, SHORTER = (1.0, 2.0, 0.4), (0.15, 0.05, 0.015)
# The likeliest step is taken if it brings this share of the best one's reduction.
ALMOST = 0.7
# Central differences take over once a step is to remove less than this share of the residual.
NEAR = 3e-3
# Within this many standard errors of the optimum, the profiles are as they will be there.
PROFILES_HOLD = 1e-3


class Lookahead:
    """`foreseen` collects the points that go with the next request."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self.foreseen: list[Array] = []

    def _fits(self, size: int, is_mixed: bool, searches: int) -> bool:
        return searches * (1 + stencil_size(size, is_mixed)) <= CROWDING * self._workers

    def _stencil(
        self, deviance: DevianceResiduals, z: Array, last_step: float, noise: float, searches: int
    ) -> Stencil:
        spacing = max(min(SPACING * last_step, WIDEST), max(noise, COARSE * 1e-6) ** 0.25)
        chart = deviance.chart(Point(z, z[:0], z[:0]))
        return Stencil(chart, spacing, self._fits(len(z), True, searches))

    def foresee_start(self, z: Array, problem: Problem, regularize: bool) -> None:
        """The first probes and stencil, as they are unless the model proves noisy."""
        deviance = DevianceResiduals(problem, regularize, np.zeros(0))
        stencil = self._stencil(deviance, z, 1.0, 0.0, 1)
        self.foreseen.append(stencil.chart.moved(np.diag(np.full(len(z), PROBE))))
        if self._fits(len(z), False, 1):
            self.foreseen.append(stencil.points)

    def foresee_searches(
        self, points: list[Point], deviance: DevianceResiduals, noise: float
    ) -> None:
        """The first stencils of searches that are to begin side by side."""
        searches = len(points)
        if self._fits(deviance.problem.prior.rank, False, searches):
            self.foreseen += [
                self._stencil(deviance, p.z, 1.0, noise, searches).points for p in points
            ]

    def advanced(self, search: ModelBasedSearch, searches: int) -> Asking[Search]:
        """An iteration of the first stage, for one of so many `searches`."""
        distribution = search.deviance.problem.observations.distribution
        # A search that has had to go on in the ordinary way does so until it is productive again.
        is_suited = not (distribution.has_kink or search.unproductive or search.is_ordinary)
        if not (is_suited and self._fits(len(search.point.z), False, searches)):
            return (yield from search.advanced())
        point, noise = search.point, search.relative_noise
        stencil = self._stencil(search.deviance, point.z, search.last_step, noise, searches)
        batch = yield (z := stencil.points)
        if batch.alive.all():
            model = QuadraticModel.through(point, stencil, batch, search.deviance, search.noise)
            rows = np.hstack([z, batch.residuals, batch.other_outputs])[: 2 * len(point.z)]
            probed = replace(search, remembered=rows, has_effect=(~model.fit.idle).astype(float))
            if after := (yield from self._stepped(probed, model, searches)):
                return after
        return (yield from replace(search, unproductive=1, age=np.inf).advanced())

    def _stepped(
        self, search: ModelBasedSearch, model: QuadraticModel, searches: int
    ) -> Asking[Search | None]:
        fit, is_noisy = model.fit, search.relative_noise > COARSE
        for shares in (RADII,) if is_noisy else (RADII, SHORTER):
            plans = _distinct([model.plan(share * search.radius) for share in shares])
            z, reduction = (
                fit.chart.moved(np.array([p.step for p in plans])),
                plans[0].predicted_reduction,
            )
            if not plans[0].is_cut and reduction <= max(
                NEAR**2 * fit.objective, fit.objective_noise
            ):
                return (yield from self._handed_over(search, model, z[0]))
            ahead = self._stencil(
                search.deviance, z[0], plans[0].length, search.relative_noise, searches
            )
            self.foreseen.append(ahead.points)
            batch = yield z
            trials = [Point.answered(z[row], batch, row) for row in range(len(z))]
            reductions = np.where(batch.alive, list(map(fit.actual_reduction, trials)), -np.inf)
            ratios = reductions / [plan.predicted_reduction for plan in plans]
            best = int(np.argmax(np.where(ratios > POOR, reductions, -np.inf)))
            if ratios[best] > POOR:
                taken = 0 if reductions[0] >= ALMOST * reductions[best] else best
                is_productive = (
                    reductions[taken] > PRODUCTIVE * fit.objective or ratios[taken] > GOOD
                )
                return replace(
                    search,
                    deviance=search.deviance.refitted(trials[taken]),
                    point=trials[taken],
                    remembered=search.remembering(row_of(search.point)),
                    radius=_next_radius(search.radius, plans[best], float(ratios[best])),
                    last_step=plans[taken].length,
                    age=np.inf,
                    unproductive=0 if is_productive else 1,
                )
            search = replace(search, radius=min(search.radius, plans[0].length))
        return None

    def _handed_over(
        self, search: ModelBasedSearch, model: QuadraticModel, z: Array
    ) -> Asking[Search]:
        """The last step, with central differences about it. A model's noise is measured first."""
        fit, over = model.fit, replace(search, unproductive=np.inf)
        if search.relative_noise > COARSE or fit.idle.any():
            return over
        last = FiniteDifferenceSearch.of_fit(fit, search.first_rank, search.restarts)
        point: Point | None = fit.point
        if (z != fit.point.z).any():
            self._foresee_differences(last, z)
            point = yield from evaluate(z)
        if point is None or fit.actual_reduction(point) < -fit.objective_noise:
            return over
        after = yield from last.at(point, fit.differences.better_steps(z))
        return replace(
            after,
            best=point,
            radius=initial_radius(after.fit),
            secant_term=model.second_order,
            last_decrement=fit.newton_decrement,
        )

    def _foresee_differences(self, search: FiniteDifferenceSearch, z: Array) -> None:
        steps, point = search.fit.differences.better_steps(z), replace(search.point, z=z)
        self.foreseen.append(next(differentiate(point, steps, search.noise, search.deviance)))

    def stepped(
        self, search: FiniteDifferenceSearch, tested: int
    ) -> Asking[FiniteDifferenceSearch]:
        """An iteration of the last stage; near the optimum, with the profile check beside it."""
        fit = search.fit
        is_close = fit.newton_decrement**2 < PROFILES_HOLD**2 * fit.variance
        work = self._with_differences(search, search.stepped())
        if not is_close or search.profile_ratios.size:
            after = yield from work
            return after if is_close else after.unchecked
        both: list[Asking[Any]] = [work, check_profiles(fit, tested)]
        after, ratios = yield from together(both)
        assert isinstance(after, FiniteDifferenceSearch)
        return replace(after, profile_ratios=ratios)

    def _with_differences(self, search: FiniteDifferenceSearch, asking: Asking[T]) -> Asking[T]:
        """A single point that it asks for is a trial step."""
        try:
            z = next(asking)
            while True:
                if len(z) == 1 and not search.is_on_last_step:
                    self._foresee_differences(search, z[0])
                z = asking.send((yield z))
        except StopIteration as finished:
            result: T = finished.value
            return result


def _distinct(plans: list[StepPlan]) -> list[StepPlan]:
    """Radii beyond the model's own minimum all give that."""
    kept = plans[:1]
    for plan in plans[1:]:
        if plan.predicted_reduction > 0 and abs(plan.length - kept[0].length) > 0.1 * plan.length:
            kept.append(plan)
    return kept


def _next_radius(radius: float, best: StepPlan, ratio: float) -> float:
    if ratio > GOOD:
        return max(GROWTH * best.length, 0 if best.is_cut else radius)
    return best.length if ratio > FAIR else best.length / 2
