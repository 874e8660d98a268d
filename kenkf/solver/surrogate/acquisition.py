"""Where to run the model next: a round of tests, replicates, explorations and refinements.

The last two are chosen one at a time from the sampler's members, as

    argmax_z  ½ log v(z | the runs planned before) + bonus(z)

where v is the surrogate's variance, which does not depend on what those runs will give. That is
greedy maximum-variance design, or a pivoted Cholesky factorisation, and is standard. The four
purposes, their shares and the bonuses are ours, and all numbers in this file are tuned.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from enum import IntEnum
from typing import Annotated

import numpy as np
from numpy.random import Generator

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.solver.surrogate.sampling import Sampling
from kenkf.solver.surrogate.unexplored_mass import NEGLIGIBLE, UnexploredMass
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle


class Purpose(IntEnum):
    """The numbers are stored."""

    TEST = 0
    """A random sample of the posterior, and so a fair test of the surrogate."""
    REPLICATE = 1
    """Close beside a test, which shows the model's own scatter."""
    EXPLORE = 2
    """Where mass may have been missed."""
    REFINE = 3
    """The least certain place in and about the posterior."""
    REPEAT = 4
    """A reused evaluation, to see that the model is still the same."""


# The shares of a round, by purpose. While the surrogate is poor its samples are all in one wrong
# place, and few are worth a run.
SEARCHING = np.array([0.11, 0.0, 0.24, 0.65])
TESTING = np.array([0.42, 0.06, 0.2, 0.32])
EXPLORING = np.array([0.25, 0.0, 0.65, 0.1])
CONFIRMING = np.array([0.72, 0.0, 0.2, 0.08])
# Tests begin to count once the variance at the samples is below this, beside the model's scatter.
WORTH_TESTING = 0.25
# Below this variance, the runs of `reuse` or of overlap, which are plenty, need only be confirmed.
SURE = 0.01
# Below this unexplored mass, a further round of exploring would hardly find any.
SEARCHED_OUT = NEGLIGIBLE / 10
# How far a replicate goes towards another sample. A smooth error changes little over that.
REPLICATE_STEP = 0.12
# The largest temperature in a refinement's bonus; below 1, the runs also cover the tails.
REFINING_TEMPERATURE = 0.35
# The members among which refinements are chosen; their covariance matrix is formed.
CANDIDATES = 800


@bundle
class Round(Stored):
    """The next runs: the tests first, then their replicates, with predictions for both."""

    z: Annotated[Array, Key("round_z")]
    purposes: Annotated[Array, Key("round_purposes")]
    noise: Annotated[Array, Key("round_noise")]
    residuals: Annotated[Array, Key("round_residuals")]
    unfitted: Annotated[Array, Key("round_unfitted")]
    unfitted_spread: Annotated[Array, Key("round_unfitted_spread")]
    """(rows − K,), over the posterior."""
    failure_is_error: Annotated[Array, Key("round_failure_counts")]
    """1 if the model fails in a region, so that a failed test is an error of the surrogate's."""

    @classmethod
    def untested(cls, z: Array) -> "Round":
        """Of draws from the prior."""
        none = np.zeros((0, 0))
        return cls(z, np.full(len(z), float(Purpose.EXPLORE)), none, none, none, none, np.zeros(()))

    def count(self, purpose: Purpose) -> int:
        return int(np.count_nonzero(self.purposes == purpose))

    def exploring(self, z: Array) -> "Round":
        """In place of the last runs, as far as those are no tests."""
        z = z[: np.count_nonzero(self.purposes >= Purpose.EXPLORE)]
        kept = len(self.z) - len(z)
        purposes = np.append(self.purposes[:kept], np.full(len(z), float(Purpose.EXPLORE)))
        return replace(self, z=np.vstack([self.z[:kept], z]), purposes=purposes)

    def repeating(self, z: Array) -> "Round":
        """In place of the last run; or after it, if that is a test."""
        kept = len(self.z) - int((self.purposes[-1:] >= Purpose.EXPLORE).any())
        purposes = np.append(self.purposes[:kept], Purpose.REPEAT)
        return replace(self, z=np.vstack([self.z[:kept], z]), purposes=purposes)


def _least_certain(
    surrogate: Surrogate, candidates: Array, bonus: Array, count: int, planned: Array
) -> Array:
    """One by one, by log sd + bonus, given the runs that are planned before."""
    covariance = surrogate.covariance(np.vstack([planned, candidates]))
    variances, first = np.diag(covariance).copy(), len(planned)
    columns = np.zeros((first + count, len(variances)))
    bonus, chosen = bonus.copy(), []
    for number in range(first + count):
        row = number
        if number >= first:
            chosen.append(int(np.argmax(np.log(np.maximum(variances[first:], 1e-300)) / 2 + bonus)))
            row, bonus[chosen[-1]] = first + chosen[-1], -np.inf
        if variances[row] > 1e-10 * covariance[row, row] > 0:
            columns[number] = (covariance[row] - columns[:, row] @ columns) / math.sqrt(
                variances[row]
            )
            variances -= columns[number] ** 2
    return candidates[chosen]


def _distinct(z: Array, rows: Indices) -> Indices:
    return rows[np.sort(np.unique(z[rows], axis=0, return_index=True)[1])]


def _explore(
    surrogate: Surrogate,
    mass: UnexploredMass,
    log_shares: Array,
    count: int,
    out: Array,
    generator: Generator,
) -> Array:
    """Drawn by their weights; of those, ones that do not repeat each other."""
    keys = log_shares + generator.gumbel(size=len(mass.z))
    rows = _distinct(mass.z, np.argsort(-keys)[: 40 * count])[: 4 * count]
    bonus = -np.log(np.maximum(mass.variances[rows], 1e-300)) / 2 - 0.02 * np.arange(len(rows))
    return _least_certain(surrogate, mass.z[rows], bonus, count, out)


def _refine(
    surrogate: Surrogate, mass: UnexploredMass, count: int, planned: Array, generator: Generator
) -> Array:
    """From as hot a posterior as the best runs so far would sample."""
    d, excess = mass.z.shape[1], surrogate.training.excess[::-1]
    temperature = min(REFINING_TEMPERATURE, d / max(excess[min(3 * d, len(excess) - 1)], 1e-300))
    lowest = min(temperature / 8, mass.temperatures.max())
    rows = generator.permutation(np.flatnonzero(mass.temperatures >= lowest))
    rows = rows[: max(CANDIDATES, 2 * count)]
    energies = mass.energies[rows]
    bonus = -temperature * np.maximum(energies - energies.min() - d / 2, 0)
    return _least_certain(surrogate, mass.z[rows], bonus, count, planned)


def is_worth_testing(surrogate: Surrogate, sampling: Sampling) -> bool:
    return sampling.mass.typical_variance < WORTH_TESTING + surrogate.nugget_variance


def may_close(surrogate: Surrogate, sampling: Sampling) -> bool:
    """Whether there is so little left to learn or to search that a round may go to tests alone."""
    variance = sampling.mass.typical_variance + surrogate.nugget_variance
    return variance < SURE and sampling.unexplored < SEARCHED_OUT


def next_round(
    surrogate: Surrogate,
    sampling: Sampling,
    size: int,
    is_accurate: bool,
    seeks_better: bool,
    has_plenty: bool,
    unfitted_spread: Array,
    generator: Generator,
    running: Sequence[Array] = (),
    least_tests: int = 0,
) -> Round:
    """The runs that are still `running` count as planned before."""
    mass = sampling.mass
    out = np.reshape(running, (-1, mass.z.shape[1]))
    is_close = is_worth_testing(surrogate, sampling)
    has_unexplored = sampling.unexplored > NEGLIGIBLE
    shares = TESTING if is_close else SEARCHING
    if (
        has_plenty
        and mass.typical_variance + surrogate.nugget_variance < SURE
        and not has_unexplored
    ):
        shares = CONFIRMING
    if is_accurate and (has_unexplored or seeks_better):
        shares = EXPLORING
    log_shares = mass.better if seeks_better or not is_close else mass.as_good
    # Rounded at random, so that the shares hold on average for a round of any size.
    ends = (
        (np.cumsum(shares) * size + generator.random())
        .clip(min(least_tests, size), size)
        .astype(int)
    )
    tests, replicates, explorations, refinements = np.diff([0, *ends[:-1], size]).tolist()
    refinements += max(replicates - tests, 0)
    replicates = min(replicates, tests)

    samples, noise = np.hsplit(sampling.pool, [surrogate.z.shape[1]])
    rows = np.resize(generator.permutation(len(samples)), tests + replicates)
    z, paired = samples[rows], np.concatenate([rows[:tests], rows[:replicates]])
    beside = (1 - REPLICATE_STEP) * z[:replicates] + REPLICATE_STEP * z[tests:]
    z[tests:] = np.where(surrogate.allows(beside)[:, None], beside, z[:replicates])
    planned = z
    if explorations:
        planned = np.vstack(
            [z, _explore(surrogate, mass, log_shares, explorations, out, generator)]
        )
    refined = _refine(surrogate, mass, refinements, np.vstack([out, planned]), generator)
    return Round(
        np.vstack([planned, refined]),
        np.repeat(np.arange(4.0), [tests, replicates, explorations, refinements]),
        noise[paired],
        surrogate.residuals(z) if len(z) else np.empty((0, len(surrogate.centre))),
        surrogate.unfitted(z),
        unfitted_spread,
        np.asarray(float(surrogate.classifier is not None)),
    )
