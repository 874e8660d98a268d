"""A surrogate for a hierarchy whose rows fall into groups: one small surrogate for each group.

A group's rows depend on the shared parameters and on its own entries, and every run of the model is
a training point for every group. So the runs that it takes hardly grow with the number of groups.
"""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import cast

import numpy as np

from kenkf.problem.likelihood.base import FixedGaussian
from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.solver.groups import grouped_blocks, groups_of
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.evaluating import evaluate
from kenkf.solver.surrogate.fit import Surrogate, WarmStart
from kenkf.solver.surrogate.inputs import Inputs, input_size
from kenkf.solver.surrogate.symmetry import symmetry_of
from kenkf.solver.surrogate.training import most_points
from kenkf.support.arrays import Array

# In the test of the groups: how far entries move, in sd of their prior; the share of the change in
# their own rows that another group's may show; and the points at which it is tried. Our choice.
NUDGE, NO_CHANGE, TRIES = 0.3, 1e-4, 3


def own_input_size(prior: Prior) -> int:
    """What one group's rows depend on, if they fall into groups; else what any row does."""
    for names, _ in grouped_blocks(prior, None)[:1]:
        return input_size(prior) - sum(prior.blocks[name].rank - 1 for name in names)
    return input_size(prior)


def probing_cost(prior: Prior) -> int:
    """The runs that `probe_groups` takes if the model does not fail."""
    for names, _ in grouped_blocks(prior, None)[:1]:
        return 1 + 2 * (prior.blocks[names[0]].size - 1).bit_length()
    return 0


def probe_groups(context: Context) -> Generator[Request, Batch, tuple[bool, list[Archive]]]:
    """Whether each row depends on no group but its own; and the runs that it took to tell.

    Each bit of the groups' numbers gives two runs, so every group rests while any other moves.
    """
    problem, generator = context.problem, context.randomness.generator("groups")
    sets, runs = groups_of(problem), list[Archive]()
    if not sets or problem.likelihood.estimates_autocorrelation:
        return False, runs
    groups = sets[0]
    bits = np.arange(groups.count) >> np.arange((groups.count - 1).bit_length())[:, None] & 1
    moves = np.vstack([bits, 1 - bits]).astype(bool)
    for base in problem.prior.standard_draws(TRIES, generator):
        z = np.tile(base, (1 + len(moves), 1))
        steps = NUDGE * generator.choice([-1, 1], (len(moves), *groups.places.shape))
        z[1:, groups.places] += steps * moves[:, None]
        inside = problem.prior.allows(problem.prior.colour(z))
        found = yield from evaluate(z[inside], context)
        runs.append(replace(found, redundant=np.ones(len(found.z))))
        if found.alive[0] and np.count_nonzero(found.alive) > len(z) / 2:
            moved, alive = moves[inside[1:]][found.alive[1:]], found.alive
            parts = (found.residuals, groups.of_residual), (found.unfitted, groups.of_unfitted)
            return all(_stay(outputs[alive], moved[:, of]) for outputs, of in parts), runs
    return False, runs


def _stay(outputs: Array, has_moved: Array) -> bool:
    """Whether the rows of the groups that rested are as in the first run."""
    changes = np.nan_to_num(np.abs(outputs[1:] - outputs[0]))
    return bool(changes[has_moved == 0].sum() <= NO_CHANGE * changes.sum())


class _OwnInputs:
    """Of a group's surrogate, whose points are inputs already."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(self, z: Array) -> Array:
        return z


class GroupedSurrogate(Surrogate):
    """The coefficients are those of the groups, side by side. Their errors are independent."""

    def __init__(
        self, archive: Archive, before: WarmStart, problem: Problem, inputs: Inputs
    ) -> None:
        self.likelihood, self.groups = problem.likelihood, groups_of(problem)[0]
        super().__init__(archive, before, problem.likelihood, inputs)

    def _learn(self, archive: Archive, before: WarmStart) -> None:
        groups, useful, inputs = self.groups, archive.useful, self.inputs
        own = np.searchsorted(inputs.places, groups.places).T
        shared = np.setdiff1d(np.arange(inputs.size), own)
        self._places = [np.concatenate([shared, entries]) for entries in own]
        self._rows = [np.flatnonzero(groups.of_residual == g) for g in range(groups.count)]
        self._others = [np.flatnonzero(groups.of_unfitted == g) for g in range(groups.count)]
        self._scale = self.whiten(np.ones(len(self.centre)))
        x, R = inputs(archive.z[useful]), archive.residuals[useful]
        misfits = groups.sums(self.likelihood.terms(R, self.noise))
        self._parts = []
        for g, (places, rows) in enumerate(zip(self._places, self._rows, strict=True)):
            # A group with no fitted row gets one that never changes.
            white = R[:, rows] * self._scale[rows] if len(rows) else np.zeros((len(R), 1))
            others = archive.unfitted[np.ix_(useful, self._others[g])]
            part = Archive(x[:, places], white, others, misfits[:, g], np.zeros(len(R)))
            start = replace(before, kernel=before.kernel[g], noise=np.zeros(0))
            own_inputs = cast(Inputs, _OwnInputs(len(places)))
            self._parts.append(_Part(part, start, FixedGaussian(0), own_inputs))
        self.offset = np.concatenate([part.offset for part in self._parts])
        self._ends = np.cumsum([len(part.offset) for part in self._parts])[:-1]

    def _each(self, z: Array) -> list[tuple[Surrogate, Array]]:
        x = self.inputs(z)
        return [(part, x[:, at]) for part, at in zip(self._parts, self._places, strict=True)]

    @property
    def dimension(self) -> int:
        return super().dimension - self.groups.places[:, 1:].size

    @property
    def kernel_parameters(self) -> Array:
        return np.array([part.kernel_parameters for part in self._parts])

    @property
    def nugget_variance(self) -> float:
        return sum(part.nugget_variance for part in self._parts)

    @property
    def is_full(self) -> bool:
        return all(part.is_full for part in self._parts)

    def by_group(self, z: Array) -> tuple[Array, Array]:
        """The coefficients, and each group's variance, (n, groups)."""
        coefficients, variances = zip(*(part.predict(x) for part, x in self._each(z)), strict=True)
        return np.hstack(coefficients), np.column_stack(variances)

    def predict(self, z: Array) -> tuple[Array, Array]:
        coefficients, variances = self.by_group(z)
        return coefficients, variances.sum(axis=1)

    def rebuilt(self, coefficients: Array) -> Array:
        R = np.empty((len(coefficients), len(self.centre)))
        owns = np.hsplit(coefficients, self._ends)
        for part, rows, own in zip(self._parts, self._rows, owns, strict=True):
            R[:, rows] = part.rebuilt(own)[:, : len(rows)] / self._scale[rows]
        return R

    def unfitted(self, z: Array) -> Array:
        found = np.empty((len(z), len(self.groups.of_unfitted)))
        for (part, x), columns in zip(self._each(z), self._others, strict=True):
            found[:, columns] = part.unfitted(x)
        return found

    def residuals_and_misfits(self, coefficients: Array) -> tuple[Array, Array]:
        deviances = self.likelihood.deviances(self.rebuilt(coefficients), self.noise)
        return deviances, squared_norms(deviances)

    def group_penalties(self, variances: Array) -> Array:
        return self._raised(variances * self.groups.count) / self.groups.count

    def penalty(self, z: Array, variance: Array) -> Array:
        penalties = self.group_penalties(self.by_group(z)[1])
        return np.where(self.is_possible(z), penalties.sum(axis=1), np.inf)

    def covariance(self, z: Array) -> Array:
        return np.asarray(sum(part.covariance(x) for part, x in self._each(z)))

    def along_error_axes(
        self, z: Array, coefficients: Array, variances: Array
    ) -> tuple[Array, Array, Array]:
        found = [part.along_error_axes(x, *part.predict(x)) for part, x in self._each(z)]
        white = np.hstack([own for own, _, _ in found])
        return white, np.hstack([variance * shares for _, variance, shares in found]), np.ones(1)

    def scatter_shift(self, z: Array) -> float:
        """As if all the groups moved the same coordinate, as they do a shared one."""
        return math.hypot(*(part.scatter_shift(x) for part, x in self._each(z)))


class _Part(Surrogate):
    """One group's. It learns from half the usual points, since a prediction asks every group."""

    @property
    def capacity(self) -> int:
        return most_points(self.inputs.size) // 2


def fit_surrogate(archive: Archive, before: WarmStart, problem: Problem) -> Surrogate:
    """Grouped, if `before` has a kernel for each group."""
    if before.kernel.ndim == 2:
        return GroupedSurrogate(archive, before, problem, Inputs(problem.prior))
    symmetry = symmetry_of(archive, problem.prior)
    surrogate = Surrogate(symmetry.fold(archive), before, problem.likelihood, Inputs(problem.prior))
    surrogate.symmetry = symmetry
    return surrogate


def first_start(problem: Problem, is_grouped: bool) -> WarmStart:
    if not is_grouped:
        return WarmStart.none(input_size(problem.prior), problem.likelihood)
    groups = groups_of(problem)[0]
    start = WarmStart.none(
        input_size(problem.prior) - groups.places[:, 1:].size, problem.likelihood
    )
    return replace(start, kernel=np.tile(start.kernel, (groups.count, 1)))
