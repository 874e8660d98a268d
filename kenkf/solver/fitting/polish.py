"""The last stage of a search: steps on central differences, and the checks that end it."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kenkf.arrays import EPS, Array
from kenkf.solver.fitting.approach import Approach
from kenkf.solver.fitting.asking import Asking, Point, Watch
from kenkf.solver.fitting.differences import Differences, differentiate, measure_noise
from kenkf.solver.fitting.error_checks import against_misfit, averaged
from kenkf.solver.fitting.linear_fit import LinearFit
from kenkf.solver.fitting.optimality import (
    COARSE,
    TOLERANCE,
    Status,
    has_arrived,
    is_coarse,
    is_perfect,
    verdict,
)
from kenkf.solver.fitting.surroundings import Idle, along_idle, along_open, true_gap
from kenkf.solver.fitting.trust_region import descend, learn_second_order, telling_radius
from kenkf.solver.fitting.weighing import Weighing

# In the prior's standard deviations.
FIRST_STEP = 1e-3
# The search goes on, this many times at most, if the model's noise proves off by this factor.
NOISE_REVISIONS, NOISE_SURPRISE = 4, 4.0
# An iteration is slow if it gains less than these shares of the scatter and of the objective, and
# neither halves the gap nor gathers pace. So many in a row end the search.
NEGLIGIBLE, CREEPING, PATIENCE = 1e-2, 1e-4, 3
# How often a search may begin again from a point that is only a little better.
SMALL_LEAPS = 2
# A step that removes less than this share of the residual leaves the slopes as they are.
TINY = 1e-6

_none = partial(np.zeros, (0, 0))


@dataclass(frozen=True)
class Polish:
    weighing: Weighing
    point: Point
    best: Point
    """Of all that it has evaluated; a probe may be better than the point."""
    steps: Array
    first: Array
    second: Array
    alive: Array
    noise: float
    """These five, and the next, are the `Differences` at the point."""
    unfitted: Array
    relative_noise: float
    radius: float
    highest_rank: float = 0
    revisions: float = 0
    status: float = Status.SEARCHING
    noise_measured_at: float = math.inf
    """The objective where that was done."""
    slow: float = 0
    last_gap: float = 0
    last_gain: float = math.inf
    leaps: float = 0
    second_order: Array = field(default_factory=_none)
    idle: Array = field(default_factory=_none)
    """Why each coordinate is `Idle`. This and the rest are filled in at the end."""
    wobble: Array = field(default_factory=_none)
    steepness: Array = field(default_factory=_none)

    @classmethod
    def after(cls, approach: Approach) -> Asking["Polish"]:
        rough, point, weighing = approach.fit, approach.point, approach.weighing
        size, reach = weighing.output_size(point), np.maximum(1, np.abs(point.z))
        # The first two runs give only a bound on a precise model's noise.
        is_precise = approach.relative_noise < COARSE
        relative_noise, measured_at = EPS if is_precise else approach.relative_noise, math.inf
        scales = max(size, rough.rounding / EPS) / np.linalg.norm(rough.slopes, axis=0)
        steps = np.cbrt(relative_noise) * np.minimum(scales, reach)
        steps = np.where(approach.live, np.maximum(steps, 1e3 * EPS * reach), FIRST_STEP)
        watch = Watch(point, rough.objectives)
        if not is_precise:
            noise = yield from watch.over(measure_noise(point, steps, relative_noise, weighing))
            relative_noise, measured_at = noise / size, rough.objective
        noise = max(rough.rounding, max(relative_noise, EPS) * size)
        found = yield from watch.over(differentiate(point, steps, noise, weighing))
        begun = cls(
            weighing,
            point,
            watch.best,
            **_fields(found),
            relative_noise=relative_noise,
            radius=0,
            highest_rank=approach.first_rank,
            noise_measured_at=measured_at,
            leaps=approach.leaps,
        )
        return replace(begun, radius=telling_radius(begun.fit))

    @cached_property
    def fit(self) -> LinearFit:
        weigh = partial(self.weighing.changes, self.point)
        found = Differences(
            self.steps, self.first, self.second, self.alive, self.noise, self.unfitted, weigh
        )
        return LinearFit(self.point, found, self.weighing, self.weighing.chart(self.point))

    @property
    def cost(self) -> int:
        return 1 if self._is_ending else 2 * len(self.point.z) + 1

    @property
    def lost_directions(self) -> float:
        """At the end: those that the slopes once fixed, and that no bound, trough or jump does."""
        fit = self.fit
        held = fit.idle & (fit.chart.at_bound | (self.idle >= Idle.TROUGH))
        return max(self.highest_rank, 1) - fit.rank - int(np.count_nonzero(held))

    @property
    def _is_ending(self) -> bool:
        return self.slow >= PATIENCE or has_arrived(self.fit)

    def _at(self, point: Point, steps: Array) -> Asking["Polish"]:
        weighing = self.weighing.refitted(point)
        rounding = self.fit.differences.rounding(point.z, self.fit.chart.prior)
        noise = max(rounding, max(self.relative_noise, EPS) * weighing.output_size(point))
        found = yield from differentiate(point, steps, noise, weighing)
        highest_rank = max(self.highest_rank, self.fit.rank)
        return replace(
            self, weighing=weighing, point=point, highest_rank=highest_rank, **_fields(found)
        )

    def _stepped(self) -> Asking["Polish"]:
        fit, size = self.fit, len(self.point.z)
        known = self.second_order if self.second_order.size else np.zeros((size, size))
        point, radius = yield from descend(fit, self.radius, known)
        if point is None:
            return replace(self, slow=PATIENCE)
        # If this step shrinks the gap as the last one did, new slopes would only confirm the end.
        length = math.sqrt(fit.objective)
        if fit.gap < TINY * length and fit.gap**2 < TOLERANCE * length * self.last_gap:
            return replace(self, weighing=self.weighing.refitted(point), point=point, slow=PATIENCE)
        after = yield from self._at(point, fit.differences.better_steps(point.z))
        gain, slow = fit.gain(point), 0.0
        if (gain <= fit.blur and after.fit.gap > 0.9 * fit.gap) or (
            is_coarse(fit) and after.fit.gap**2 < NEGLIGIBLE**2 * fit.scatter
        ):
            slow = PATIENCE
        elif gain < max(NEGLIGIBLE * fit.scatter, CREEPING * fit.objective, fit.blur):
            is_quick = after.fit.gap < fit.gap / 2 or gain > 1.5 * self.last_gain + fit.blur
            slow = 0 if is_quick else self.slow + (2 if is_coarse(fit) else 1)
        if not known.any() and radius < self.radius:
            known = np.diag(after.fit.curvature)
        learnt = learn_second_order(known, after.fit, fit)
        return replace(
            after,
            radius=radius,
            slow=slow,
            last_gap=fit.gap,
            last_gain=max(gain, self.last_gain if slow and self.slow else 0),
            second_order=learnt if learnt.any() else _none(),
        )

    def _with_true_noise(self) -> Asking["Polish | None"]:
        """To go on with, if a wrong idea of the model's noise may be what stopped the search."""
        fit, point = self.fit, self.point
        is_clean = (
            fit.gap <= TINY * math.sqrt(fit.objective) or is_perfect(fit)
        ) and not is_coarse(fit)
        if (
            is_clean
            or self.revisions == NOISE_REVISIONS
            or self.noise_measured_at < 2 * fit.objective
        ):
            return None
        steps = fit.differences.better_steps(point.z)
        spacing = np.where(fit.idle & (steps > FIRST_STEP), FIRST_STEP, steps)
        noise = yield from measure_noise(point, spacing, self.relative_noise, self.weighing)
        size = self.weighing.output_size(point)
        low, high = sorted([max(noise, fit.rounding, EPS * size), self.noise])
        if high <= NOISE_SURPRISE * low:
            return None
        revised = replace(self, relative_noise=noise / size, revisions=self.revisions + 1, slow=0)
        after = yield from revised._at(point, steps)
        return replace(after, radius=telling_radius(after.fit))

    def _concluded(self, watch: Watch, tested: int) -> Asking["Polish | Approach"]:
        """End the search, unless a look around finds a better point."""
        fit = self.fit

        def is_beaten() -> bool:
            gain = fit.gain(watch.best)
            # The way off a saddle begins with a small gain.
            if self.leaps < SMALL_LEAPS and watch.best is not self.best:
                return gain > 4 * fit.blur + 1e-9 * fit.objective
            return gain > max(fit.margin, CREEPING * fit.objective)

        idle = yield from along_idle(fit)
        troughs = 0 if is_perfect(fit) else (yield from along_open(fit))
        if not is_beaten():
            if revised := (yield from self._with_true_noise()):
                return revised
            mean, wobble = yield from averaged(fit)
            gap = mean.gap if is_perfect(fit) or len(wobble) else (yield from true_gap(fit))
            lost = replace(self, idle=idle).lost_directions - troughs
            status = verdict(mean, gap, lost, idle == Idle.FADED)
            steepness = _none()
            if status == Status.OPTIMUM and not len(wobble):
                steepness = yield from against_misfit(fit, tested)
        if is_beaten() and fit.gain(watch.best) < fit.scatter:
            steps = np.where(fit.idle, FIRST_STEP, self.steps)
            after = yield from replace(self, slow=0, leaps=self.leaps + 1)._at(watch.best, steps)
            return replace(after, radius=telling_radius(after.fit))
        if is_beaten():
            relative_noise = max(self.relative_noise, EPS)
            leap = Approach.begin(watch.best, self.weighing, relative_noise, self.leaps + 1)
            return (yield from leap)
        return replace(
            self,
            point=mean.point,
            status=status,
            idle=idle,
            wobble=wobble,
            steepness=steepness,
        )

    def advanced(self, tested: int) -> Asking["Polish | Approach"]:
        """One iteration. At an optimum, the errors of so many entries are tested."""
        watch = Watch(self.best, self.fit.objectives)
        work = self._concluded(watch, tested) if self._is_ending else self._stepped()
        after = yield from watch.over(work)
        return replace(after, best=watch.best) if isinstance(after, Polish) else after


def _fields(found: Differences) -> dict[str, Any]:
    names = ("steps", "first", "second", "alive", "noise", "unfitted")
    return {name: getattr(found, name) for name in names}
