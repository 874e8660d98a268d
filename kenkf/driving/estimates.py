"""The summary's `parameters`: each block's mean, interval, and what the data have taught of it."""

from statistics import NormalDist
from typing import Any

import numpy as np

from kenkf.driving.informed import beyond_chance, prior_spreads, spreads
from kenkf.problem.layout import Slot
from kenkf.problem.prior import Prior
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.dependent import Dependent
from kenkf.problem.priors.independent import Independent
from kenkf.problem.priors.integer import Integer
from kenkf.solver.least_squares.facts import Undetermined
from kenkf.solver.protocol import LARGEST_LISTED_BLOCK, Spread
from kenkf.solver.record import Record
from kenkf.solver.statistics import column_quantiles
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle
from kenkf.support.threads import single_threaded_blas

QUANTILES = (0.5, 0.025, 0.975)
# Quantiles are taken from an even sample of this many numbers, but of at least so many members.
MOST_NUMBERS, FEWEST_MEMBERS = 4_000_000, 4000
# While a run goes on, intervals are given only where they cost next to nothing.
QUICK_ENTRIES, QUICK_NUMBERS = 100, 200_000
# Of the Gauss–Hermite rule that gives a prior's variance.
NODES = 41
# The values of a whole number that are listed.
MOST_SHARES = 100
# In standard deviations of the prior.
AT_BOUND = 0.01


@bundle
class Marginals:
    """A block's prior, entry by entry, on the scale on which it was stated."""

    is_logarithmic: bool
    variance: Array
    """NaN for an entry without spread."""

    @classmethod
    def of(cls, block: Block) -> "Marginals":
        spread = np.linalg.norm(block.colour(np.eye(block.rank)) - block.centre, axis=0)
        if block.is_identity:
            return cls(False, np.where(spread > 0, spread**2, np.nan))
        nodes, weights = np.polynomial.hermite_e.hermegauss(NODES)
        values = block.to_user(block.centre + nodes[:, None] * spread)
        # Only a lognormal or a log-uniform prior is symmetric in the logarithm.
        down, up = np.diff(np.log(values[NODES // 2 - 1 : NODES // 2 + 2]), axis=0)
        is_logarithmic = np.allclose(down, up, rtol=1e-8, atol=0)
        values = np.log(values) if is_logarithmic else values
        deviations = values - np.average(values, 0, weights)
        variance = np.average(deviations**2, 0, weights)
        return cls(bool(is_logarithmic), np.where(spread > 0, variance, np.nan))


def _informed(members: Array, prior: Marginals) -> Array:
    variance = np.var(np.log(members) if prior.is_logarithmic else members, axis=0, ddof=1)
    return np.asarray(1 - variance / prior.variance)


def critical_value(record: Record) -> float:
    """Half a 95% interval in standard errors: normal, or Student's if the noise is estimated."""
    problem = record.context.problem
    if not problem.likelihood.levels:
        return NormalDist().inv_cdf(QUANTILES[2])
    from scipy.special import stdtrit

    return float(stdtrit(max(problem.observations.size - problem.prior.rank, 1), QUANTILES[2]))


def _of_a_point(record: Record, slot: Slot, block: Block, before: Array | None) -> list[Array]:
    """From its standard error, but keeping to the values that the prior allows."""
    best, std = record.statistics[0][slot.columns], record.std[slot.columns]
    prior, steps = Marginals.of(block), critical_value(record) * np.array([[-1.0], [1.0]])
    if before is not None and not prior.is_logarithmic:
        prior = Marginals(False, before**2)
    if prior.is_logarithmic:
        std = std / best
    ends = best * np.exp(steps * std) if prior.is_logarithmic else best + steps * std
    is_open = np.isnan(std) & (record.findings.fact(Undetermined) is not None)
    if block.bounds is not None:
        ends = np.clip(ends, *block.bounds)
        # One that the data press against its bound has no standard error either.
        room = np.minimum(best - block.bounds[0], block.bounds[1] - best)
        room /= best if prior.is_logarithmic else 1
        is_open &= room > AT_BOUND * np.sqrt(prior.variance)
    ratio = std**2 / prior.variance
    # Unless the fit is regularized, its error leaves the prior out.
    informed = 1 - ratio if record.method.traits.std_counts_prior else 1 / (1 + ratio)
    return [best, *ends, np.where(is_open, 0, informed)]


def _of_whole_numbers(members: Array, block: Integer) -> list[Array]:
    ends = np.quantile(members, QUANTILES, axis=0, method="inverted_cdf")
    return [*ends, 1 - members.var(axis=0) / ((block.counts**2 - 1) / 12)]


def _shares(members: Array) -> list[dict[str, float]]:
    """For each entry, the share of the members at each of its commonest values."""
    found = []
    for column in members.T:
        values, counts = np.unique(column, return_counts=True)
        kept = np.sort(np.argsort(-counts, kind="stable")[:MOST_SHARES])
        found.append({str(int(values[i])): int(counts[i]) / len(column) for i in kept})
    return found


def _needs_draws(prior: Prior, name: str) -> bool:
    """Whether the block alone cannot give its variance."""
    block = prior.blocks[name]
    is_cut = any(name in prior.derived.sources(c.uses) for c in prior.constraints.conditions)
    is_heavy = isinstance(block, Independent) and not block.has_variance
    return is_cut or is_heavy or isinstance(block, Dependent)


def _intervals(record: Record, slot: Slot, every: int, before: Array | None) -> list[Array]:
    """The median, low, high and informed of each entry. `before` is the spread of prior draws."""
    block = record.context.problem.prior.blocks[slot.name]
    unknown = np.full(slot.size, np.nan)
    if block.latent_size == 0:
        return [record.statistics[0][slot.columns]] * 3 + [unknown]
    is_uncertainty = record.method.spread(record.state) is not Spread.NONE
    if record.findings.std is not None:
        *ends, informed = _of_a_point(record, slot, block, before)
    elif isinstance(block, Integer):
        *ends, informed = _of_whole_numbers(record.ensemble[:, slot.columns], block)
    else:
        members = record.ensemble[::every, slot.columns]
        ends, informed = list(column_quantiles(members, QUANTILES)), unknown
        if before is not None:
            informed = 1 - (spreads(members) / before) ** 2
        elif is_uncertainty:
            informed = _informed(members, Marginals.of(block))
    own = None if isinstance(block, Dependent) else slot.columns
    return [*ends, beyond_chance(informed, record, own) if is_uncertainty else unknown]


def is_worth_listing(record: Record, entries: int) -> bool:
    """While a run goes on."""
    return entries <= QUICK_ENTRIES and record.method.J * entries <= QUICK_NUMBERS


def thinning(record: Record, entries: int) -> int:
    count = record.method.J
    return max(1, min(count * entries // MOST_NUMBERS, count // FEWEST_MEMBERS))


def as_entry(slot: Slot, columns: list[Array]) -> dict[str, Any]:
    """From the mean, the std and, if they were found, the median, low, high and informed."""
    keys = ("mean", "std", "median", "low", "high", "informed")
    listed = (values.tolist() if slot.shape else float(values[0]) for values in columns)
    entry: dict[str, Any] = dict.fromkeys(keys) | dict(zip(keys, listed, strict=False))
    return entry | ({"labels": list(slot.labels)} if slot.labels else {})


def parameters(record: Record, is_final: bool) -> dict[str, dict[str, Any]]:
    prior, found = record.context.problem.prior, {}
    slots = [slot for slot in prior.layout.slots if slot.size <= LARGEST_LISTED_BLOCK]
    entries = sum(slot.size for slot in slots)
    is_whole, every = is_final or is_worth_listing(record, entries), thinning(record, entries)
    drawn = [slot.name for slot in slots if _needs_draws(prior, slot.name)]
    is_judged = is_whole and drawn and record.method.spread(record.state) is not Spread.NONE
    before = prior_spreads(prior, drawn) if is_judged else {}
    for slot in slots:
        columns = [record.statistics[0][slot.columns], record.std[slot.columns]]
        if is_whole:
            with single_threaded_blas(), np.errstate(all="ignore"):
                columns += _intervals(record, slot, every, before.get(slot.name))
        found[slot.name] = as_entry(slot, columns)
        if isinstance(prior.blocks[slot.name], Integer) and is_whole:
            shares = _shares(record.ensemble[:, slot.columns])
            found[slot.name]["shares"] = shares if slot.shape else shares[0]
    return found
