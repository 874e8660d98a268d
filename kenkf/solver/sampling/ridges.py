"""Metropolis sweeps that also follow ridges, for members whose tails the usual ones leave."""

import math
from collections.abc import Generator

import numpy as np

from kenkf.problem.prior import Prior
from kenkf.solver.protocol import Batch, Request
from kenkf.solver.sampling.clusters import fit_clusters, one_cluster
from kenkf.solver.sampling.metropolis import Chains, Trial
from kenkf.solver.sampling.noise_moves import NoiseMoves
from kenkf.solver.sampling.ridge_moves import RidgeProposal
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array

# All of these are our choice. With more coordinates, a move would cost as much as a whole stage.
MOST_COORDINATES = 30
# The moves of an iteration; each takes over the last one's slopes.
MOVES = 2
# The first step, in the ensemble's sd, and the range in which it adapts to this acceptance.
FIRST_STEP, STEPS, ACCEPTANCE = 0.3, (1e-3, 2.0), 0.45
# A ridge's ends bend otherwise than its middle, so the members' steps differ widely.
STEP_LOG_SD = 0.7
# About so many members lie on a thin, bent ridge if it takes this many clusters to cover them, and
# those raise their mean log density by this much over one Gaussian's. Separate modes take fewer.
JUDGED, BENT_CLUSTERS, BENT_GAIN = 1000, 5, 1.0


def may_follow_ridges(prior: Prior) -> bool:
    return not prior.is_hierarchical and prior.rank <= MOST_COORDINATES


class RidgeChains(Chains):
    @property
    def are_bent(self) -> bool:
        """A ridge's ends can wear away stage by stage, while those that are left still mix."""
        z = self.z[:: max(1, len(self.z) // JUDGED)]
        if len(clusters := fit_clusters(z)) < BENT_CLUSTERS or (whole := one_cluster(z)) is None:
            return False
        return sum(c.count * c.log_height for c in clusters) / len(z) > whole.log_height + BENT_GAIN

    def follow_ridges(self, step: float) -> Generator[Request, Batch, float]:
        """Returns the step for the next time."""
        halves, accepted = (slice(0, len(self.z) // 2), slice(len(self.z) // 2, None)), 0
        for number, (moving, resting) in enumerate((halves, halves[::-1])):
            generator = self._context.randomness.generator("ridges", number)
            accepted += yield from self._half(moving, resting, step, generator)
        surplus = accepted / (MOVES * len(self.z)) - ACCEPTANCE
        return float(np.clip(step * math.exp(2.5 * surplus), *STEPS))

    def _half(
        self, rows: slice, resting: slice, step: float, generator: np.random.Generator
    ) -> Generator[Request, Batch, int]:
        density, colour, w = self._density, self._context.problem.prior.colour, self.w[resting]
        usual = np.median(w, axis=0) if density.size else w[0]
        weight = math.sqrt(np.median(self._target.temperatures(self.misfits[resting])))

        def guides(R: Array) -> Array:
            return weight * density.guides(R, usual)

        proposal = RidgeProposal(self.z[resting], self.batch.residuals[resting], guides, colour)
        noise = NoiseMoves(density, w, self.hints[resting]) if density.size else None
        z, accepted = self.z[rows], 0
        slopes = yield from proposal.slopes(z, self.batch.take(np.arange(len(self.z))[rows]))
        for _ in range(MOVES):
            steps = step * generator.lognormal(0, STEP_LOG_SD, (len(z), 1))
            moved, there = yield from proposal.forward(z, slopes, steps, generator)
            members = colour(moved)
            batch = yield Request(members, trial=True)
            new_slopes = yield from proposal.slopes(moved, batch)
            back = yield from proposal.log_density(moved, new_slopes, steps, z)
            log_ratio = back - there - (squared_norms(moved) - squared_norms(z)) / 2
            trial = Trial(moved, members, batch, log_ratio, generator.standard_exponential(len(z)))
            taken = self._taken(rows, trial, noise, None)
            slopes.update(taken, new_slopes)
            accepted += int(taken.sum())
        return accepted
