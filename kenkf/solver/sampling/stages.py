"""Sequential Monte Carlo: from the prior to the posterior, by tempering the likelihood.

For standard coordinates z and the misfit M = −2 log L, J members pass through the targets

    π_t(z) ∝ N(z; 0, I) · exp(−t M(z)/2),     0 = t₀ < t₁ < … = 1

A stage weights member j by exp(−(t′ − t) M_j/2), resamples, and moves the members by Metropolis
sweeps on π_t′. The product of the stages' mean weights estimates the evidence (Del Moral, Doucet
and Jasra 2006). When a stage ends is our own rule: once the members have forgotten where they were,
those in the tails too. Where those lag, or the members lie on a bend, moves that follow ridges
are added.

With many groups, most of the spread of M is the groups' own noise, which a sweep renews anyway. So
M is shrunk towards its median for the weights, and the sweeps make up the rest of each longer step.
The last stage still samples π₁, but the weights no longer give the evidence. That rule is ours too.

An iteration is a few sweeps; the first iteration of a stage also does the resampling.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from enum import Enum, auto

import numpy as np

from kenkf.problem.likelihood.base import Density
from kenkf.solver.checkpoint import require_known
from kenkf.solver.groups import MANY_GROUPS, Groups
from kenkf.solver.protocol import Batch, Context, Request, State, Steps
from kenkf.solver.sampling.hierarchical import HierarchicalChains, HierarchyTuning
from kenkf.solver.sampling.logistic_tempering import LogisticTempered
from kenkf.solver.sampling.metropolis import SWEEPS, Chains, Tuning, misfits_of
from kenkf.solver.sampling.mixing import (
    has_drifted,
    has_edge_advanced,
    slowest_correlation,
    tail_correlation,
)
from kenkf.solver.sampling.progress import (
    MOST_CORRELATED_SWEEPS,
    MOST_SWEEPS,
    WATCH_FACTOR,
    Checkpoint,
    Progress,
)
from kenkf.solver.sampling.ridges import FIRST_STEP, RidgeChains, may_follow_ridges
from kenkf.solver.sampling.tempering import Target, Tempered, resample
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array


class Ridges(Enum):
    """When they are followed."""

    NEVER = auto()
    """And the tails are left to themselves on the way."""
    IF_NEEDED = auto()
    IN_EVERY_STAGE = auto()


def noise_parameters(state: State) -> Array:
    w = Checkpoint.of(state.carry).w
    return np.zeros((len(state.members), 0)) if w is None else w


def has_ended(state: State) -> bool:
    """Whether the last stage is over, mixed or not."""
    return state.time >= 1 and Progress.of(state.carry).ends_stage(1)


def draw_from_prior(J: int, context: Context) -> Steps:
    prior = context.problem.prior
    generator = context.randomness.generator("standard prior")
    members = prior.colour(prior.standard_draws(J, generator))
    w = generator.standard_normal((J, context.problem.likelihood.size))
    batch = yield Request(members)
    first = Checkpoint(Progress(), Tuning.first(), w if w.size else None)
    state = State(members, batch, carry=first.carry())
    return state, {"step": 0.0, "ess": float(np.count_nonzero(batch.alive))}


def advance(
    state: State, context: Context, groups: Sequence[Groups] = (), ridges: Ridges = Ridges.IF_NEEDED
) -> Steps:
    """One iteration. The state's `time` is the temperature. `groups` are those of a hierarchy."""
    require_known(state.carry, Checkpoint)
    before = Checkpoint.of(state.carry)
    progress, temperature, rows = before.progress, state.time, np.arange(len(state.members))
    density, w = context.problem.likelihood, noise_parameters(state)
    target = _target(state, before.midpoint, density)
    most = MOST_CORRELATED_SWEEPS if density.estimates_autocorrelation else MOST_SWEEPS
    shrinkage = weight_shrinkage(groups, before.hierarchy)
    if progress.ends_stage(temperature, most):
        misfits = misfits_of(state.batch, w, density)
        if shrinkage < 1:
            misfits = shrinkage * misfits + (1 - shrinkage) * np.median(misfits[misfits < np.inf])
        target, reached, weights, log_mean = target.next(misfits)
        log_mean = log_mean if shrinkage == 1 else math.nan
        # A mean temperature can dip by chance, and time only goes on.
        temperature = max(math.nextafter(temperature, 1), reached)
        progress = progress.next_stage(state.time, weights, log_mean)
        rows = resample(weights, context.randomness.generator("resampling"))
    kind = HierarchicalChains if context.problem.prior.is_hierarchical else RidgeChains
    chains = kind(state.members, state.batch, rows, target, context, w)
    anchor = before.anchor if progress.sweeps else _watched(chains, density)
    assert anchor is not None
    after = replace(
        before, anchor=anchor, progress=replace(progress, sweeps=progress.sweeps + SWEEPS)
    )
    if isinstance(chains, HierarchicalChains):
        after = yield from _alternated(chains, after, groups, density)
    else:
        ridges = ridges if may_follow_ridges(context.problem.prior) else Ridges.NEVER
        after = yield from _swept(chains, after, temperature, density, ridges)

    now = _watched(chains, density)
    progress = replace(after.progress, acceptance=chains.acceptance)
    if shrinkage < 1 and temperature < 1:
        # Here the members lag behind the target on purpose, and only the shared coordinates count.
        own = np.concatenate([grouping.places.ravel() for grouping in groups])
        shared = (np.delete(values, own, axis=1) for values in (anchor, now))
        progress = replace(progress, correlation=slowest_correlation(*shared))
    elif progress.has_mixed(temperature):
        if has_advanced := temperature == 1 and has_edge_advanced(anchor, now):
            progress = replace(progress, fewest_sweeps=WATCH_FACTOR * progress.sweeps)
        if has_advanced or has_drifted(anchor, now):
            anchor = now
            progress = replace(progress, correlation=1, anchor_inflation=progress.inflation)
    after = replace(
        after,
        progress=progress,
        w=chains.w if w.size else None,
        anchor=anchor,
        midpoint=target.midpoint if isinstance(target, LogisticTempered) else None,
    )
    return State(chains.members, chains.batch, temperature, after.carry()), {
        "step": temperature - state.time,
        "acceptance": progress.acceptance,
        "ess": len(rows) / progress.inflation,
        "autocorrelation": progress.correlation,
    }


def _alternated(
    chains: HierarchicalChains, before: Checkpoint, groups: Sequence[Groups], density: Density
) -> Generator[Request, Batch, Checkpoint]:
    """With the tunings and the correlation brought up to date."""
    assert before.anchor is not None
    hierarchy = before.hierarchy or HierarchyTuning.first(len(groups))
    tuning, hierarchy = yield from chains.alternate(groups, before.tuning, hierarchy)
    correlation = slowest_correlation(before.anchor, _watched(chains, density))
    progress = replace(before.progress, correlation=correlation)
    return replace(before, progress=progress, tuning=tuning, hierarchy=hierarchy)


def _swept(
    chains: RidgeChains, before: Checkpoint, temperature: float, density: Density, ridges: Ridges
) -> Generator[Request, Batch, Checkpoint]:
    """The same without a hierarchy. The tails count if a move can mend them, and at the end."""
    anchor, step = before.anchor, before.ridge_step
    may_follow = ridges is not Ridges.NEVER
    assert anchor is not None

    def judged(progress: Progress) -> Progress:
        now = _watched(chains, density)
        tails = tail_correlation(anchor, now) if may_follow or temperature == 1 else 0
        return replace(
            progress, correlation=slowest_correlation(anchor, now), tail_correlation=tails
        )

    tuning = yield from chains.sweep(before.tuning)
    progress = judged(before.progress)
    lags = progress.needs_ridges(temperature, has_needed=step is not None)
    is_first, always = progress.sweeps == SWEEPS, ridges is Ridges.IN_EVERY_STAGE
    if may_follow and (lags or (is_first and (always or chains.are_bent))):
        step = yield from chains.follow_ridges(step or FIRST_STEP)
        progress = judged(replace(progress, ridge_moves=progress.ridge_moves + 1))
    return replace(before, progress=progress, tuning=tuning, ridge_step=step)


def weight_shrinkage(groups: Sequence[Groups], tuning: HierarchyTuning | None) -> float:
    """1, unless there are many groups that have been seen to move one by one."""
    sizes = np.zeros((0, 2)) if tuning is None else tuning.group_sizes
    counts = [g.count for g, own in zip(groups, sizes, strict=False) if not np.isnan(own).any()]
    return math.sqrt(MANY_GROUPS / max(MANY_GROUPS, *counts, 0))


def _target(state: State, midpoint: float | None, density: Density) -> Target:
    if density.funnel is None:
        return Tempered(state.time)
    return LogisticTempered(density.funnel, math.inf if midpoint is None else midpoint)


def _watched(chains: Chains, density: Density) -> Array:
    """The coordinates, and the residuals' size for the narrow directions that they hide."""
    if density.levels:
        return np.column_stack([chains.z, chains.w, chains.hints])
    sizes = chains.misfits
    if density.size:
        sizes = squared_norms(density.deviances(chains.batch.residuals, chains.w))
    return np.column_stack([chains.z, chains.w, np.log1p(sizes)])
