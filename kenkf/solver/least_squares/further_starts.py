"""Searching on from a doubtful fit, for a model whose runs are too costly for a global search.

A round adds a few starts: screened draws from the prior, the best point with like parts exchanged
and, where the fit has failed outright, the first point at smaller scales. The rules are ours.
"""

import math
from itertools import islice

import numpy as np

from kenkf.problem.observations import plausible_misfit
from kenkf.problem.prior import Prior
from kenkf.solver.exchanges import exchanges
from kenkf.solver.least_squares.asking import Asking, Point, together
from kenkf.solver.least_squares.finite_difference_search import FiniteDifferenceSearch
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.solver.least_squares.lookahead import NEAR, Lookahead
from kenkf.solver.least_squares.model_based_search import ModelBasedSearch
from kenkf.solver.least_squares.multistart import Multistart, Search, is_at, status_of
from kenkf.solver.least_squares.optimality import Status, is_coarse, is_perfect
from kenkf.solver.least_squares.starts import screened
from kenkf.solver.protocol import Context
from kenkf.support.arrays import EPS, Array

# All of these are heuristic. The first three bound the cost.
MOST_ROUNDS, DRAWN_STARTS, MOST_PARAMETERS = 3, 2, 30
# A round is made only if stop.max_evaluations has this many times d + 1 for each.
ROUND_COST = 150
# Residuals have a pattern from this lag-1 correlation, if it is so many of its standard errors.
PATTERN, PATTERN_SCORE = 0.3, 3.0
# A fit explains little if it leaves this share of the data's scatter about their mean.
UNEXPLAINED = 0.5
# It is poor at this multiple of the misfit that the noise explains.
POOR = 1.5
# A rate with the prior 1 ± 10 may well be 0.01 or −0.1, where hardly a draw falls.
SCALES = np.array([0.1, 0.01, -0.1])


def _explains_little(search: Search) -> bool:
    observations = search.deviance.problem.observations
    values, std = observations.transformed(observations.values), observations.noise.std
    errors = observations.noise.colour(observations.missed(search.point.residual)) / std
    scatter = (values - np.average(values, weights=std**-2.0)) / std
    # One parameter may be a mean, which has nothing to explain.
    return len(search.point.z) > 1 and bool(errors @ errors > UNEXPLAINED * (scatter @ scatter) > 0)


def _has_failed(search: Search) -> bool:
    is_short = search.fit.rank < int(np.count_nonzero(~search.fit.at_wall))
    is_stuck = status_of(search) in (Status.STALLED, Status.PLATEAU)
    return is_stuck or (is_short and _explains_little(search))


def _has_pattern(fit: GaussNewtonModel) -> bool:
    observations = fit.deviance.problem.observations
    rows, index = observations.rows, observations.index
    series = rows.series[index]
    order = rows.serial_order(index)
    residual, follows = fit.residual[order], np.diff(series[order]) == 0
    correlation = (residual[1:] * follows) @ residual[:-1] / (residual @ residual)
    return bool(correlation > max(PATTERN, PATTERN_SCORE / math.sqrt(len(residual))))


def is_doubtful(search: Search) -> bool:
    """Whether it ended at no optimum, at a bound, or with residuals that are not the noise."""
    fit = search.fit
    if not isinstance(search, FiniteDifferenceSearch) or search.replicate_root.size:
        return False
    if is_perfect(fit) or status_of(search) == Status.IMPRECISE:
        return False
    is_poor = fit.deviance.likelihood.is_fixed_gaussian and (
        fit.residual @ fit.residual > POOR * plausible_misfit(len(fit.residual))
    )
    is_amiss = _has_failed(search) or _explains_little(search) or _has_pattern(fit)
    return is_amiss or bool(is_poor or fit.at_wall.any())


def wants_a_round(multistart: Multistart, context: Context) -> bool:
    """After the first, only a failed fit gets one, or one that the last round has improved."""
    size, rounds = context.problem.prior.rank, multistart.rounds
    affordable = (context.max_evaluations or math.inf) / (ROUND_COST * (size + 1))
    if size > MOST_PARAMETERS or len(rounds) + 1 > min(MOST_ROUNDS, affordable):
        return False
    has_improved = not len(rounds) or multistart.lead >= rounds[-1]
    return is_doubtful(multistart.leader) and (has_improved or _has_failed(multistart.leader))


def is_due_early(multistart: Multistart, context: Context) -> bool:
    """Under overlap, the first round need not wait for the last digits of a doubtful fit."""
    if not context.workers or len(multistart.rounds) or multistart.running != [multistart.lead]:
        return False
    if not wants_a_round(multistart, context):
        return False
    # What follows a failed fit, or a noisy model's, depends on how its search ends.
    leader, fit = multistart.leader, multistart.leader.fit
    is_near = fit.newton_decrement**2 <= NEAR**2 * fit.objective
    return is_near and not (_has_failed(leader) or is_coarse(fit))


def _rescaled(z: Array, prior: Prior) -> Array:
    """(n, r): with the entries whose normal prior spans 0 multiplied by each of `SCALES`."""
    blocks = prior.blocks.values()
    is_plain = np.repeat(
        [b.is_identity and b.cells is None for b in blocks], [b.rank for b in blocks]
    )
    zero = prior.whiten(np.zeros((1, prior.latent_size)))[0]
    way = np.where(is_plain & (np.abs(zero) < 3), z - zero, 0)
    return z + np.outer(SCALES - 1, way) if way.any() else np.empty((0, len(z)))


def _evaluated(z: Array, known: Point) -> Asking[list[Point]]:
    if not len(z):
        return []
    # With a point that is known to work, so that failing here never ends the run.
    batch = yield np.vstack([z, known.z])
    return [Point.answered(z[row], batch, row) for row in np.flatnonzero(batch.alive[:-1]).tolist()]


def _exchanged(fit: GaussNewtonModel) -> Asking[list[Point]]:
    """The best of up to 2d exchanges, but for those that only rename the terms."""
    z = fit.point.z
    orders = islice(exchanges(fit.chart.prior), 2 * len(z))
    points = yield from _evaluated(np.array([z[order] for order in orders]), fit.point)
    others = [p for p in points if abs(fit.actual_reduction(p)) > fit.margin and not is_at(p, fit)]
    return sorted(others, key=fit.actual_reduction)[-1:]


def with_further_starts(
    multistart: Multistart, first: Array, context: Context, ahead: Lookahead | None = None
) -> Asking[Multistart]:
    """`first` is where the first search began."""
    leader, rounds = multistart.leader, multistart.rounds
    fit, generator = leader.fit, context.randomness.generator("further starts")
    has_failed = _has_failed(leader)
    scaled = _rescaled(first, fit.chart.prior) if has_failed and not len(rounds) else first[:0]
    found = yield from together(
        [
            screened(leader, DRAWN_STARTS * (1 + has_failed), generator),
            _exchanged(fit),
            _evaluated(scaled, fit.point),
        ]
    )
    noise, points = max(leader.relative_noise, EPS), [point for part in found for point in part]
    if ahead:
        ahead.foresee_searches(points, leader.deviance, noise)
    begun = [ModelBasedSearch.begin(point, leader.deviance, noise) for point in points]
    return multistart.in_a_new_round().joined_by((yield from together(begun)))
