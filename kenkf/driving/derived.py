"""The summary's `derived`: the same figures as for the parameters."""

from typing import Any

import numpy as np

from kenkf.driving.estimates import (
    QUANTILES,
    Marginals,
    as_entry,
    critical_value,
    is_worth_listing,
    thinning,
)
from kenkf.driving.informed import beyond_chance, prior_spreads, spreads
from kenkf.problem.layout import Slot
from kenkf.problem.prior import Prior
from kenkf.solver.least_squares.facts import Linearisation
from kenkf.solver.protocol import LARGEST_LISTED_BLOCK, Spread
from kenkf.solver.record import Record
from kenkf.support.arrays import Array
from kenkf.support.threads import single_threaded_blas

# A central difference goes this share of a standard error, but at least this share of the value.
STEP, LEAST_STEP = 1e-3, 1e-7


def derived(record: Record, is_final: bool) -> dict[str, dict[str, Any]]:
    prior = record.context.problem.prior
    slots = [slot for slot in prior.derived.slots if slot.size <= LARGEST_LISTED_BLOCK]
    if not slots:
        return {}
    is_whole = is_final or is_worth_listing(record, prior.derived.whole.size)
    with single_threaded_blas(), np.errstate(all="ignore"):
        is_point = record.findings.std is not None
        found = (_of_a_point if is_point else _of_members)(record, slots, is_whole)
    formulas = prior.derived.expressions
    return {
        slot.name: as_entry(slot, found[slot.name]) | {"formula": formulas[slot.name].formula.text}
        for slot in slots
    }


def _of_members(record: Record, slots: list[Slot], is_whole: bool) -> dict[str, list[Array]]:
    prior = record.context.problem.prior
    values = prior.derived.values(record.ensemble[:: thinning(record, prior.derived.whole.size)])
    found = {
        s.name: [values[s.name].mean(axis=0), values[s.name].std(axis=0, ddof=1)] for s in slots
    }
    if not is_whole:
        return found
    is_uncertainty = record.method.spread(record.state) is not Spread.NONE
    before = prior_spreads(prior, list(found)) if is_uncertainty else dict.fromkeys(found, np.nan)
    for name, columns in found.items():
        informed = 1 - (spreads(values[name]) / before[name]) ** 2
        columns += [*np.quantile(values[name], QUANTILES, axis=0), beyond_chance(informed, record)]
    return found


def _of_a_point(record: Record, slots: list[Slot], is_whole: bool) -> dict[str, list[Array]]:
    """By the delta method. The interval's ends are the formula's values at the two points where the
    parameters' confidence ellipsoid reaches furthest in the direction of its gradient."""
    prior, best = record.context.problem.prior, record.statistics[0]
    values = prior.derived.values(best[None])
    if (linear := record.findings.fact(Linearisation)) is None:
        return {s.name: [values[s.name][0], np.full(s.size, np.nan)] for s in slots}
    gradients, found = _gradients(prior, best, np.nan_to_num(record.std)), {}
    before = prior_spreads(prior, [slot.name for slot in slots]) if is_whole else {}
    for slot in slots:
        value, gradient = values[slot.name][0], gradients[slot.name]
        std = linear.std_of(gradient)
        found[slot.name] = [value, std]
        if is_whole:
            moves = (linear.root.T @ (linear.root @ gradient) / np.where(std > 0, std, np.inf)).T
            ends = [_moved(prior, best, side * critical_value(record) * moves) for side in (-1, 1)]
            at_ends = [value, *(prior.derived.values(end)[slot.name].diagonal() for end in ends)]
            reached = np.where(np.isfinite(std), at_ends, np.nan)
            ratio = (std / before[slot.name]) ** 2
            informed = 1 - ratio if record.method.traits.std_counts_prior else 1 / (1 + ratio)
            is_uncertainty = record.method.spread(record.state) is not Spread.NONE
            informed = informed.clip(0, 1) if is_uncertainty else np.full(slot.size, np.nan)
            found[slot.name] += [value, reached.min(axis=0), reached.max(axis=0), informed]
    return found


def _gradients(prior: Prior, best: Array, std: Array) -> dict[str, Array]:
    """By name, (d, size)."""
    steps = np.maximum(
        STEP * np.minimum(std, np.where(best != 0, np.abs(best), np.inf)), LEAST_STEP * np.abs(best)
    )
    steps = np.where(steps > 0, steps, LEAST_STEP)
    up, down = (prior.derived.values(best + side * np.diag(steps)) for side in (1, -1))
    scale = prior.free[:, None], 2 * steps[:, None]
    return {
        name: np.where(scale[0], (up[name] - down[name]) / scale[1], 0)
        for name in prior.derived.expressions
    }


def _moved(prior: Prior, best: Array, moves: Array) -> Array:
    """As the parameters' own intervals go: on the scale of each prior, and within its bounds."""
    members = best + moves
    for slot in prior.layout.slots:
        block, own = prior.blocks[slot.name], slot.columns
        if block.latent_size and Marginals.of(block).is_logarithmic:
            members[:, own] = best[own] * np.exp(moves[:, own] / best[own])
        if block.bounds is not None:
            members[:, own] = members[:, own].clip(*block.bounds)
    return members
