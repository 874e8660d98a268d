"""Sampling the surrogate's posterior by sequential Monte Carlo, which costs no model runs."""

import math
from collections.abc import Generator
from typing import TypeVar, cast

import numpy as np

from kenkf.problem.likelihood.base import Density, FixedGaussian, Parts
from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.problem.randomness import Randomness
from kenkf.solver.groups import Groups
from kenkf.solver.protocol import Batch, Context, Request, State
from kenkf.solver.sampling.closing import with_evidence_bridged
from kenkf.solver.sampling.hierarchical import HierarchicalChains, HierarchyTuning
from kenkf.solver.sampling.metropolis import Bounded, Chains, Tuning
from kenkf.solver.sampling.progress import Progress
from kenkf.solver.sampling.ridge_moves import Probe
from kenkf.solver.sampling.stages import (
    Ridges,
    advance,
    draw_from_prior,
    has_ended,
    noise_parameters,
)
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.solver.surrogate.symmetry import Symmetry
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle

T = TypeVar("T")

# Of each stage, the members that are kept for the unexplored mass, to bound its cost.
MOST_KEPT = 2000
# The most iterations at temperature 1, for a round's guidance and for the answer. Tuned.
QUICK, CAREFUL = 2, 30
# An iteration that follows ridges counts as so many of those. Our choice.
RIDGE_ITERATIONS = 5
# In all. The hardest problems of validation/posteriors take about 100.
MOST_ITERATIONS = 500


@bundle
class Path:
    """The stages from the prior to the posterior."""

    temperatures: Array
    log_evidences: Array
    z: Array
    """(stages, n, d)"""
    samples: Array
    """All of the last stage: z, then the noise's own parameters."""
    log_evidence: float
    evidence_variance: float
    has_mixed: bool
    share_on_ridges: float
    """Of the stages."""


class Penalised(Density):
    """Of the coefficients, with the surrogate's penalty in a last column."""

    def __init__(self, inner: Density) -> None:
        self._inner, self.funnel = inner, inner.funnel
        self.levels, self.estimates_autocorrelation = inner.levels, inner.estimates_autocorrelation
        self._rows = slice(-1)

    def _penalty(self, R: Array) -> Array:
        return R[..., -1:]

    def given(self, R: Array) -> Parts:
        parts = self._inner.given(R[..., self._rows])

        def with_penalty(w: Array) -> Array:
            found = parts(w)
            return np.asarray(found + self._penalty(R) / found.shape[-1])

        return with_penalty

    def deviances(self, R: Array, w: Array) -> Array:
        return self._inner.deviances(R[..., self._rows], w)

    def hints(self, R: Array) -> Array:
        return self._inner.hints(R[..., self._rows])


class _Standard:
    """All that the sampler needs of a problem, and of its prior, in standard coordinates."""

    def __init__(self, prior: Prior, likelihood: Density, symmetry: Symmetry) -> None:
        self.prior, self.rank, self.likelihood = self, prior.rank, likelihood
        self._prior, self._symmetry = prior, symmetry
        self.is_hierarchical, self.hierarchy = prior.is_hierarchical, prior.hierarchy
        self.unseen, self.constraints = prior.unseen, prior.constraints

    def standard_draws(self, count: int, generator: np.random.Generator) -> Array:
        return self._symmetry.folded(self._prior.standard_draws(count, generator))

    def allows(self, z: Array) -> Mask:
        return self._prior.allows(self._prior.colour(z))

    def colour(self, z: Array) -> Array:
        return z

    def whiten(self, z: Array) -> Array:
        return z.copy()


class Annealer:
    def __init__(self, surrogate: Surrogate, holds_noise: bool) -> None:
        """With `holds_noise` the noise stays at its best estimate, and the tempering is plain."""
        self._surrogate, self._holds_noise = surrogate, holds_noise
        self._d = surrogate.z.shape[1]
        standard = _Standard(surrogate.inputs.prior, self._density(), surrogate.symmetry)
        self._problem = cast(Problem, standard)
        self._groups: list[Groups] = []

    def _density(self) -> Density:
        """The sampler takes a fixed Gaussian's misfits as they come."""
        return FixedGaussian(0) if self._holds_noise else Penalised(self._surrogate.density)

    def _evaluate(self, z: Array) -> Batch:
        return self._batch(z, *self._surrogate.predict(z))

    def _batch(self, z: Array, coefficients: Array, variances: Array) -> Batch:
        penalty = self._surrogate.penalty(z, variances)
        if not self._holds_noise:
            return Batch(np.column_stack([coefficients, np.minimum(penalty, 1e100)]), penalty)
        deviances, misfits = self._surrogate.residuals_and_misfits(coefficients)
        return Batch(deviances, misfits + penalty)

    def _bounded(self, z: Array, ceilings: Array) -> Batch:
        """Most proposals are refused by the mean alone, and their penalty is not needed."""
        return self._batch(z, *self._surrogate.predict_below(z, ceilings))

    def _answer(self, request: Request) -> Batch:
        if isinstance(request, Probe):
            return self._probe(request.members)
        if isinstance(request, Bounded) and not self._groups:
            return self._bounded(request.members, request.ceilings)
        return self._evaluate(request.members)

    def _probe(self, z: Array) -> Batch:
        """The same residuals, without the penalty and the misfits, which cost the most."""
        coefficients, zeros = self._surrogate.mean(z), np.zeros(len(z))
        if not self._holds_noise:
            return Batch(np.column_stack([coefficients, zeros]), zeros)
        return Batch(self._surrogate.residuals_and_misfits(coefficients)[0], zeros)

    def _answered(self, steps: Generator[Request, Batch, T]) -> T:
        try:
            request = next(steps)
            while True:
                request = steps.send(self._answer(request))
        except StopIteration as finished:
            value: T = finished.value
            return value

    def anneal(
        self,
        count: int,
        patience: int,
        generator: np.random.Generator,
        ridges: Ridges = Ridges.IF_NEEDED,
    ) -> Path:
        """Its last temperature is below 1 if the iterations ran out."""
        seed = int(generator.integers(1 << 62))
        state = self._answered(draw_from_prior(count, Context(self._problem, Randomness(seed))))[0]
        kept = slice(None, None, -(-count // MOST_KEPT))
        stages = {0.0: (0.0, state.members[kept])}
        on_ridges: dict[float, bool] = {}
        for number in range(1, MOST_ITERATIONS + 1):
            context = Context(self._problem, Randomness(seed, number))
            state = self._answered(advance(state, context, self._groups, ridges))[0]
            progress = Progress.of(state.carry)
            stages[state.time] = progress.log_evidence, state.members[kept]
            on_ridges[state.time] = progress.ridge_moves > 0
            patience -= state.time == 1
            waited = (RIDGE_ITERATIONS - 1) * progress.ridge_moves if state.time == 1 else 0
            if patience <= waited or has_ended(state):
                break
        evidences, z = map(np.array, zip(*stages.values(), strict=True))
        evidence = progress.log_evidence, progress.evidence_variance
        if state.time == 1 and ridges is not Ridges.NEVER:
            evidence = self._bridged(state, context) or evidence
        course = progress.has_mixed(state.time), sum(on_ridges.values()) / len(on_ridges)
        return Path(np.array(list(stages)), evidences, z, _samples(state), *evidence, *course)

    def _bridged(self, state: State, context: Context) -> tuple[float, float] | None:
        if (closed := self._answered(with_evidence_bridged(state, context))) is state:
            return None
        progress, images = Progress.of(closed.carry), self._surrogate.symmetry.images
        return progress.log_evidence + math.log(images), progress.evidence_variance

    def multiplied(self, samples: Array, count: int, generator: np.random.Generator) -> Array:
        """More samples than there are: copies, moved apart by a few sweeps."""
        rows, (z, noise) = np.arange(count) * len(samples) // count, np.hsplit(samples, [self._d])
        context = Context(self._problem, Randomness(int(generator.integers(1 << 62))))
        start = z, self._evaluate(z), rows, 1.0, context, noise
        if self._problem.prior.is_hierarchical:
            chains: Chains = (both := HierarchicalChains(*start))
            first = Tuning.first(), HierarchyTuning.first(len(self._groups))
            self._answered(both.alternate(self._groups, *first))
        else:
            chains = Chains(*start)
            self._answered(chains.sweep(Tuning.first()))
        return np.hstack([chains.members, chains.w])


def _samples(state: State) -> Array:
    return np.hstack([state.members, noise_parameters(state)])
