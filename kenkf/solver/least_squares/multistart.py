"""Multistart with pruning: searches run side by side, and the hopeless ones are dropped.

A search's objective gap is g = f − f(leader). An iteration that closes too little of g is a stall.
A search is dropped after several stalls in a row, once it is all but at its own optimum, or once it
is within the errors of a better search's. Multistart is standard; these rules are ours.
"""

from dataclasses import field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from kenkf.solver.least_squares.asking import Asking, Incumbent, Point, together
from kenkf.solver.least_squares.finite_difference_search import FiniteDifferenceSearch
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.solver.least_squares.lookahead import Lookahead
from kenkf.solver.least_squares.model_based_search import ModelBasedSearch
from kenkf.solver.least_squares.optimality import Status, is_coarse, is_near, is_perfect
from kenkf.solver.least_squares.roughness import Roughness
from kenkf.solver.least_squares.termination import concluded, restart
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

Search: TypeAlias = ModelBasedSearch | FiniteDifferenceSearch

# A search is dropped after so many iterations in a row that close less than this share of its
# objective gap. Heuristic.
MOST_STALLS, HOPEFUL = 5, 3e-3
# Or once a full step would reduce f by less than this share of the mean square, which is a
# hundredth of a standard error from its optimum.
SETTLED = 1e-4


def objective_gap(fit: GaussNewtonModel, other: GaussNewtonModel) -> float:
    """How much worse it is than the other, in the other's objective."""
    if fit.deviance.w.size:
        return fit.objective + fit.deviance.constant - other.objective - other.deviance.constant
    return -other.actual_reduction(fit.point)


def unit_rise(fit: GaussNewtonModel) -> float:
    """The rise of the objective at one standard error."""
    return float(np.nan_to_num(fit.variance)) + 4 * fit.objective_noise


def is_at(point: Point, optimum: GaussNewtonModel) -> bool:
    """Whether it is at that optimum, within the errors; any point of a ridge will do."""
    apart = optimum.deviance.residuals(point.residual) - optimum.residual
    if apart @ apart > unit_rise(optimum):
        return False
    moved = optimum.jacobian @ optimum.chart.steps_to(point.z)
    return optimum.rank < len(point.z) or bool(moved @ moved <= 9 * unit_rise(optimum))


def status_of(search: Search) -> Status:
    return (
        Status(int(search.status))
        if isinstance(search, FiniteDifferenceSearch)
        else Status.SEARCHING
    )


def is_settled(search: Search) -> bool:
    """Whether it is at an optimum, if not to the last digit."""
    if status_of(search) != Status.SEARCHING:
        return status_of(search) == Status.OPTIMUM
    fit = search.fit
    if not isinstance(search, FiniteDifferenceSearch) or (fit.idle & ~fit.chart.at_bound).any():
        return False
    return is_perfect(fit) or is_near(fit, fit.newton_decrement)


def _has_strayed(search: Search) -> bool:
    """Whether it ended where a bold step on an old Jacobian may have taken it."""
    assert isinstance(search, FiniteDifferenceSearch)
    if status_of(search) in (Status.STALLED, Status.IMPRECISE):
        return not is_coarse(search.fit)
    is_short = search.lost_directions > 0 and not (
        is_perfect(search.fit) or search.fit.prior_weight
    )
    return is_short or status_of(search) == Status.PLATEAU


def _advanced(
    search: Search, tested: int, ahead: Lookahead | None, searches: int
) -> Asking[Search]:
    """One iteration. At an optimum, the errors of so many entries are tested."""
    if isinstance(search, ModelBasedSearch):
        if ahead and not search.is_over:
            return (yield from ahead.advanced(search, searches))
        return (
            yield from FiniteDifferenceSearch.after(search) if search.is_over else search.advanced()
        )
    incumbent = Incumbent(search.best, search.fit.objectives)
    work: Asking[Search] = (
        concluded(search, incumbent, tested) if search.is_ending else search.stepped()
    )
    if ahead and not search.is_ending:
        work = ahead.stepped(search, tested)
    after = yield from incumbent.over(work)
    return (
        replace(after, best=incumbent.best) if isinstance(after, FiniteDifferenceSearch) else after
    )


@bundle
class Multistart:
    searches: tuple[Search, ...]
    stalls: Array
    """For each, the iterations in a row in which it gave no hope of taking the lead.

    Infinite for a search that is held in reserve.
    """
    will_search_on: bool = False
    """Whether a global search, or a round of further or held starts, is still to come."""
    rounds: Array = field(default_factory=lambda: np.zeros(0))
    """For each round of further starts, the place of its first search."""
    roughness: Roughness | None = None
    """Of the model at the leader's point, once all have ended."""

    @classmethod
    def alone(cls, first: ModelBasedSearch) -> "Multistart":
        """In reserve is a search from the same start that takes only careful steps."""
        return cls((first, replace(first, unproductive=np.inf)), np.array([0, np.inf]))

    def with_ordinary_reserve(self) -> "Multistart":
        """Under overlap, for a lone search: quadratic steps may stray where others do not."""
        first = self.searches[0]
        assert isinstance(first, ModelBasedSearch)
        searches = (*self.searches, replace(first, is_ordinary=True))
        return replace(self, searches=searches, stalls=np.append(self.stalls, np.inf))

    @cached_property
    def lead(self) -> int:
        """An earlier start keeps it unless a later one is clearly better, or as good and sound."""
        lead = 0
        for index, search in enumerate(self.searches[1:], 1):
            if np.isinf(self.stalls[index]):
                continue
            leader = self.searches[lead]
            behind, margin = objective_gap(search.fit, leader.fit), leader.fit.margin
            has_failed = status_of(leader) not in (Status.SEARCHING, Status.OPTIMUM)
            if behind < -margin or (has_failed and behind <= margin and is_settled(search)):
                lead = index
        return lead

    @property
    def leader(self) -> Search:
        return self.searches[self.lead]

    @cached_property
    def running(self) -> list[int]:
        return [
            index
            for index, search in enumerate(self.searches)
            if status_of(search) == Status.SEARCHING
            and (index == self.lead or self.stalls[index] < MOST_STALLS)
        ]

    @property
    def point(self) -> Point:
        """The best so far."""
        leader = self.leader
        if isinstance(leader, FiniteDifferenceSearch) and not leader.replicate_root.size:
            is_better = leader.fit.actual_reduction(leader.best) > 4 * leader.fit.objective_noise
            return leader.best if is_better else leader.point
        return leader.point

    @property
    def status(self) -> Status:
        return Status.SEARCHING if self.running or self.will_search_on else status_of(self.leader)

    @property
    def cost(self) -> int:
        return sum(self.searches[index].cost for index in self.running)

    def in_a_new_round(self) -> "Multistart":
        return replace(self, rounds=np.append(self.rounds, len(self.searches)))

    def joined_by(self, searches: list[ModelBasedSearch]) -> "Multistart":
        stalls = np.append(self.stalls, np.zeros(len(searches)))
        return replace(self, searches=(*self.searches, *searches), stalls=stalls)

    def advanced(self, tested: int, ahead: Lookahead | None = None) -> Asking["Multistart"]:
        """An iteration of each search that is running."""
        searches, stalls = list(self.searches), self.stalls.copy()
        # Those in the last stage end soon, so they do not count against the others' stencils.
        early = sum(isinstance(searches[i], ModelBasedSearch) for i in self.running)
        results = yield from together(
            [_advanced(searches[i], tested, ahead, early) for i in self.running]
        )
        for index, search in zip(self.running, results, strict=True):
            searches[index] = search
        after = replace(self, searches=tuple(searches))
        gaps = {
            i: objective_gap(searches[i].fit, after.leader.fit)
            for i in self.running
            if i != after.lead
        }
        to_drop = []
        for index, behind in gaps.items():
            search = searches[index]
            achieved = objective_gap(self.searches[index].fit, after.leader.fit) - behind
            stalls[index] = 0 if achieved > HOPEFUL * behind else stalls[index] + 1
            if (
                isinstance(search, FiniteDifferenceSearch)
                and search.fit.newton_decrement**2 < SETTLED * search.fit.mean_square
            ):
                stalls[index] = MOST_STALLS
            if any(is_at(search.point, other.fit) for other in after._ahead_of(index)):
                stalls[index] = MOST_STALLS
            elif stalls[index] >= MOST_STALLS:
                to_drop.append(index)
        restarts = yield from together([restart(searches[i], HOPEFUL * gaps[i]) for i in to_drop])
        for index, restarted in zip(to_drop, restarts, strict=True):
            if restarted is not None:
                searches[index], stalls[index] = restarted, 0
        after = replace(self, searches=tuple(searches), stalls=stalls)
        if not after.running and _has_strayed(after.leader):
            return replace(after, stalls=np.where(np.isinf(stalls), 0, stalls))
        return after

    def _ahead_of(self, index: int) -> list[Search]:
        """The optima that make this search needless if it comes to them."""
        fit = self.searches[index].fit
        return [
            other
            for place, other in enumerate(self.searches)
            if place != index and is_settled(other) and objective_gap(fit, other.fit) > 0
        ]

    def optima(self, are_rounds_redrawn: bool = False) -> tuple[list[GaussNewtonModel], list[int]]:
        """The distinct ones, from the leader's down, and how many searches found each.

        A start that is redrawn from an optimum confirms nothing by returning to it.
        """
        best, searches = self.leader.fit, self.searches
        independent = self.rounds.min(initial=np.inf) if are_rounds_redrawn else np.inf
        others = [i for i in np.flatnonzero(self.stalls < np.inf).tolist() if i != self.lead]
        others.sort(
            key=lambda i: (not is_settled(searches[i]), objective_gap(searches[i].fit, best))
        )
        fits, counts = [best], [int(self.lead < independent)]
        for index in others:
            search = searches[index]
            place = next((at for at, fit in enumerate(fits) if is_at(search.point, fit)), None)
            if place is not None:
                counts[place] += int(index < independent)
            elif is_settled(search):
                fits.append(search.fit)
                counts.append(int(index < independent))
        return fits, [max(count, 1) for count in counts]
