"""A round's samples: quick ones to guide the next runs, or careful ones for the answer."""

import math

import numpy as np
from numpy.random import Generator

from kenkf.problem.observations import Problem
from kenkf.solver.sampling.ridges import may_follow_ridges
from kenkf.solver.sampling.stages import Ridges
from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.annealing import CAREFUL, QUICK, Path
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.solver.surrogate.grouped_annealing import annealer_for
from kenkf.solver.surrogate.unexplored_mass import (
    FURTHEST,
    NEGLIGIBLE,
    UnexploredMass,
    total,
    unexplored_mass,
    unsupported,
)
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# So many independent draws give a mean to 0.05 and 0.02 sd.
QUICK_MEMBERS, CAREFUL_MEMBERS = 400, 2000
# Each level of effort doubles the members. Three bound them at 16,000.
MOST_EFFORT = 3
# Two careful runs agree if no mean differs by more than this many sd, nor a sd by this share.
# That is four standard errors of the difference, √(2/2000).
AGREEMENT = 0.13
# Our choice: the best of so many is closer than 97% of random subsets, on average.
SUBSETS_TRIED = 30
# A run that has not mixed still counts if it followed ridges in this share of its stages, since
# it has then kept their ends. Our choice.
ENOUGH_ON_RIDGES = 1 / 3


def moment_change(before: Array, after: Array) -> float:
    """Between two sets of samples: the largest shift of a mean in sd, or of the log of a sd."""
    one, other = (np.maximum(samples.std(axis=0), 1e-300) for samples in (before, after))
    shifts = np.abs(after.mean(axis=0) - before.mean(axis=0)) / other
    return float(max(shifts.max(), np.abs(np.log(one) - np.log(other)).max()))


def _typical_subset(samples: Array, count: int, generator: Generator) -> Array:
    """The closest of some random subsets, so that thinning adds little error of its own."""
    subsets = (samples[generator.permutation(len(samples))[:count]] for _ in range(SUBSETS_TRIED))
    return min(subsets, key=lambda subset: moment_change(subset, samples))


def _pooled_evidence(paths: list[Path]) -> tuple[float, float]:
    """ln Z; and its standard error by the runs' own account or their scatter, whichever is more."""
    sizes = np.array([len(path.samples) for path in paths])
    shares, values = sizes / sizes.sum(), np.array([path.log_evidence for path in paths])
    mean, variance = shares @ values, shares**2 @ [path.evidence_variance for path in paths]
    return float(mean), math.sqrt(max(variance, shares @ (values - mean) ** 2 / (len(paths) - 1)))


@bundle
class Sampling:
    mass: UnexploredMass
    samples: Array
    """In random order: z, then the noise's own parameters."""
    pool: Array
    """All that were drawn."""
    log_evidence: float
    unexplored: float
    effort: int
    is_reproduced: bool = False
    """Whether a second, independent run gave the same."""
    evidence_error: float = math.nan


class Sampler:
    def __init__(
        self, surrogate: Surrogate, problem: Problem, J: int, effort: int, generator: Generator
    ) -> None:
        self.surrogate, self._J, self._effort, self._generator = surrogate, J, effort, generator
        self._is_plain = problem.likelihood.is_fixed_gaussian
        self._annealer = annealer_for(surrogate, holds_noise=self._is_plain)
        self._quick_ridges = Ridges.IF_NEEDED if effort else Ridges.NEVER
        self._careful_ridges = Ridges.IF_NEEDED
        self._may_follow = may_follow_ridges(problem.prior)

    def _masses(self, paths: list[Path], patience: int) -> list[UnexploredMass]:
        """Reweighting needs the density of each stage in z alone, so the noise has to be held."""
        if not self._is_plain:
            annealer = annealer_for(self.surrogate, holds_noise=True)
            count = len(paths[-1].samples)
            paths = [annealer.anneal(count, patience, self._generator, self._quick_ridges)]
        return [unexplored_mass(self.surrogate, path) for path in paths]

    def quickly(self) -> Sampling:
        effort = self._effort
        count = max(QUICK_MEMBERS, 30 * self.surrogate.dimension) << effort
        path = self._annealer.anneal(count, QUICK, self._generator, self._quick_ridges)
        pool, (mass,) = path.samples, self._masses([path], QUICK)
        if count < self._J:
            pool = self._annealer.multiplied(pool, self._J, self._generator)
        samples = self._generator.permutation(pool)[: self._J]
        return Sampling(mass, samples, pool, path.log_evidence, total(mass.as_good), effort)

    def carefully(self, allowed: float = NEGLIGIBLE) -> Sampling:
        """Each further run is as large as all before it, until it agrees with them or more model
        runs are needed anyway, since the unexplored mass is more than is `allowed`."""
        effort = self._effort
        count = max(CAREFUL_MEMBERS << effort, (self._J + 1) // 2)
        paths = [self._careful_path(count)]
        while True:
            earlier = sum(len(path.samples) for path in paths)
            paths.append(self._careful_path(earlier))
            pool = np.vstack([path.samples for path in paths])
            is_guess = unsupported(self.surrogate, pool[:, : self.surrogate.z.shape[1]])
            masses = self._masses(paths[-2:], CAREFUL)
            expected = float(np.mean([total(mass.as_good) for mass in masses]))
            share = max(expected, FURTHEST * float(is_guess.mean()))
            halves = np.split(pool[~is_guess], [np.count_nonzero(~is_guess[:earlier])])
            agree = moment_change(*halves) <= AGREEMENT and self._reaches_the_best_run(paths[-1])
            agree &= all(path.temperatures[-1] == 1 for path in paths)
            if agree or effort == MOST_EFFORT or share > allowed:
                break
            effort += 1
        if is_guess.any() and share <= allowed:
            # Too little mass to spend runs on, so it must not weigh on the answer either.
            pool[is_guess] = self._generator.choice(pool[~is_guess], int(is_guess.sum()))
        samples = _typical_subset(pool, self._J, self._generator)
        widest = max(masses, key=lambda mass: total(mass.as_good))
        evidence, error = _pooled_evidence(paths)
        return Sampling(widest, samples, pool, evidence, share, effort, agree, error)

    def _careful_path(self, count: int) -> Path:
        """Members that do not mix at the end have often lost a ridge's end on the way, and every
        run would lose it alike. So from then on, ridges are followed from the start."""
        path = self._annealer.anneal(count, CAREFUL, self._generator, self._careful_ridges)
        if path.has_mixed or self._careful_ridges is Ridges.IN_EVERY_STAGE or not self._may_follow:
            return path
        self._careful_ridges = Ridges.IN_EVERY_STAGE
        return path if path.share_on_ridges >= ENOUGH_ON_RIDGES else self._careful_path(count)

    def best_so_far(self) -> Array:
        """J samples for a run that ends unconverged: of one careful run, less the guesses."""
        count = max(2 * CAREFUL_MEMBERS, self._J)
        pool = self._careful_path(count).samples
        pool = pool[~unsupported(self.surrogate, pool[:, : self.surrogate.z.shape[1]])]
        rows = np.resize(self._generator.permutation(len(pool)), self._J)
        return np.asarray(pool[rows])

    def _reaches_the_best_run(self, path: Path) -> bool:
        """Both runs may miss a narrow mode that the model's runs have found."""
        z = np.vstack([self.surrogate.z[-1], path.z[-1]])
        misfits = self.surrogate.residuals_and_misfits(self.surrogate.predict(z)[0])[1]
        energies = (misfits + squared_norms(z)) / 2
        return bool(energies[1:].min() < energies[0] + 5 + z.shape[1] / 2)
