"""Metropolis–Hastings sweeps over an ensemble, with several proposals.

A move from z to z′, drawn from q, is accepted with the probability

    min(1, π(z′) q(z | z′) / (π(z) q(z′ | z)))

for the stage's target π. That is standard, as is fitting one half's proposals to the other half.
The rules by which the proposals' sizes and shares adapt, between iterations, are ours.
"""

from collections.abc import Generator
from dataclasses import field
from itertools import product
from typing import Annotated, NamedTuple

import numpy as np

from kenkf.problem.likelihood.base import Density
from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.protocol import Batch, Context, Request
from kenkf.solver.sampling.noise_moves import NoiseMoves
from kenkf.solver.sampling.proposals import KINDS, LINEARISED, Proposal, fit_proposals
from kenkf.solver.sampling.strata import Strata
from kenkf.solver.sampling.tempering import Target, Tempered
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle
from kenkf.support.tiles import map_tiles, split

# Of an iteration; they share one fit of the proposals. Our choice.
SWEEPS = 4
# Near 0.234, the standard optimum for a random walk in many dimensions.
WANTED_ACCEPTANCE = 0.25
# Each member's step is lognormal about its kind's size, and is cut at 1. At the size 4, 3.5 of
# these sd above the cut, nearly all of them are 1. The sd and the least size are our choice.
STEP_LOG_SD, SMALLEST_SIZE, LARGEST_SIZE = 0.4, 1e-12, 4.0
# A kind that does badly now is still tried, since it may do well at the next temperature.
# Our choice.
LEAST_SHARE = 0.05


@bundle
class Tuning(Stored):
    """An entry for each kind of proposal."""

    sizes: Annotated[Array, Key("sizes")]
    shares: Annotated[Array, Key("shares")]

    @classmethod
    def first(cls) -> "Tuning":
        return cls(np.full(KINDS, 0.7), np.full(KINDS, 1 / KINDS))

    def adapted(self, tried: Array, accepted: Array, squared_jumps: Array) -> "Tuning":
        """Sizes follow the acceptance, and shares the squared distance moved per evaluation."""
        surplus = (accepted - WANTED_ACCEPTANCE * tried) / (tried + 1)
        sizes = np.clip(self.sizes * np.exp(3 * surplus), SMALLEST_SIZE, LARGEST_SIZE)
        merit = (squared_jumps / (tried + 1)) ** 3
        if not 0 < merit.sum() < np.inf:
            return Tuning(sizes, self.shares)
        shares = LEAST_SHARE + (1 - KINDS * LEAST_SHARE) * merit / merit.sum()
        return Tuning(sizes, (self.shares + shares) / 2)


@bundle
class _Moves:
    proposals: list[Proposal]
    noise: NoiseMoves | None
    strata: Strata | None
    """In place of the linearised proposal."""


class Trial(NamedTuple):
    """Proposed points that have been run."""

    z: Array
    members: Array
    batch: Batch
    log_ratio: Array
    """Of the prior and the proposal."""
    allowances: Array
    """Standard exponential draws. A move is taken if it lowers the log density by less."""


@bundle
class Bounded(Request):
    """Proposals whose misfits need not be exact above these, since they are then refused."""

    ceilings: Array = field(kw_only=True)


def misfits_of(batch: Batch, w: Array, density: Density) -> Array:
    """−2 log L up to a constant; infinite for members that failed."""
    if density.is_fixed_gaussian:
        return batch.misfits
    R = batch.residuals
    parts = map_tiles(lambda rows: density.misfits(R[rows], w[rows]), split(*R.shape), R.size)
    found = np.concatenate(parts)
    return np.where(batch.alive & np.isfinite(found), found, np.inf)


def proposed(
    z: Array,
    proposals: list[Proposal],
    tuning: Tuning,
    generator: np.random.Generator,
    strata: tuple[Strata, Array] | None = None,
) -> tuple[Array, Array, Indices]:
    """The new points, the log ratio of the proposal, and its kinds. `strata` comes with w."""
    kinds = generator.choice(KINDS, len(z), p=tuning.shares)
    steps = np.minimum(1, tuning.sizes[kinds] * generator.lognormal(0, STEP_LOG_SD, len(z)))
    moved, log_ratio = np.empty_like(z), np.empty(len(z))
    for tile, (kind, propose) in product(split(*z.shape), enumerate(proposals)):
        own = tile.start + np.flatnonzero(kinds[tile] == kind)
        if strata is not None and kind == LINEARISED:
            moved[own], log_ratio[own] = strata[0](
                z[own], strata[1][own], steps[own, None], generator
            )
        else:
            moved[own], log_ratio[own] = propose(z[own], steps[own, None], generator)
    return moved, log_ratio, kinds


class Chains:
    """A working copy of some members, each a chain on one target."""

    def __init__(
        self,
        members: Array,
        batch: Batch,
        rows: Indices,
        target: Target | float,
        context: Context,
        w: Array | None = None,
    ) -> None:
        """`target` may be a temperature. `w` holds the noise's parameters, where it has any."""
        self.members = members[rows]
        self.batch = batch.take(rows)
        self.z = context.problem.prior.whiten(self.members)
        self._density = density = context.problem.likelihood
        self.w = np.zeros((len(rows), 0)) if w is None else w[rows]
        self.hints = density.hints(self.batch.residuals) if density.size else self.w
        self.misfits = misfits_of(self.batch, self.w, density)
        self._target = Tempered(target) if isinstance(target, int | float) else target
        self._context = context
        self._tried, self._accepted, self._squared_jumps = np.zeros((3, KINDS))
        spread = self.z.std(axis=0)
        self._unit = spread if np.ptp(self.z, axis=0).all() else np.ones_like(spread)

    @property
    def acceptance(self) -> float:
        return float(self._accepted.sum() / self._tried.sum())

    def sweep(self, tuning: Tuning) -> Generator[Request, Batch, Tuning]:
        """Each half moves by proposals fitted to the other, which keeps the target invariant."""
        halves = slice(0, len(self.z) // 2), slice(len(self.z) // 2, None)
        for number, (moving, resting) in enumerate((halves, halves[::-1])):
            moves = self._moves_from(resting)
            for sweep in range(SWEEPS):
                generator = self._context.randomness.generator("metropolis", number, sweep)
                yield from self._move(moving, moves, tuning, generator)
                if moves.noise is not None:
                    self.w[moving], self.misfits[moving] = moves.noise.update(
                        self.batch.residuals[moving], self.w[moving], self._target, generator
                    )
        return tuning.adapted(self._tried, self._accepted, self._squared_jumps)

    def _deviances(self, rows: slice) -> Array:
        """At the members' usual noise."""
        R, w, density = self.batch.residuals[rows], self.w[rows], self._density
        return density.guides(R, np.median(w, axis=0) if density.size else w[0])

    def _moves_from(self, rows: slice) -> _Moves:
        z, R, w, density = self.z[rows], self.batch.residuals[rows], self.w[rows], self._density
        temperatures = self._target.temperatures(self.misfits[rows])
        return _Moves(
            fit_proposals(z, self._deviances(rows), float(np.median(temperatures))),
            NoiseMoves(density, w, self.hints[rows]) if density.size else None,
            Strata(density, z, R, w, temperatures) if density.estimates_autocorrelation else None,
        )

    def _move(
        self, rows: slice, moves: _Moves, tuning: Tuning, generator: np.random.Generator
    ) -> Generator[Request, Batch, None]:
        z, w, strata = self.z[rows], self.w[rows], moves.strata
        moved, log_ratio, kinds = proposed(
            z, moves.proposals, tuning, generator, None if strata is None else (strata, w)
        )
        log_ratio -= (squared_norms(moved) - squared_norms(z)) / 2
        jumps = squared_norms((moved - z) / self._unit)
        keeps_w = None if strata is None else kinds == LINEARISED
        taken = yield from self._judged(
            rows, moved, log_ratio, jumps > 0, moves.noise, keeps_w, generator
        )
        tried, accepted, squared_jumps = self._tallied(kinds, taken, jumps)
        self._tried += tried
        self._accepted += accepted
        self._squared_jumps += squared_jumps

    @staticmethod
    def _tallied(kinds: Indices, taken: Mask, squared_jumps: Array) -> Array:
        """By kind: the moves that were tried, those taken, and their squared jumps."""
        return np.array(
            [
                np.bincount(kinds, minlength=KINDS),
                np.bincount(kinds[taken], minlength=KINDS),
                np.bincount(kinds[taken], squared_jumps[taken], minlength=KINDS),
            ]
        )

    def _judged(
        self,
        rows: slice,
        moved: Array,
        log_ratio: Array,
        is_move: Mask,
        noise: NoiseMoves | None,
        keeps_w: Mask | None,
        generator: np.random.Generator,
    ) -> Generator[Request, Batch, Mask]:
        """Runs the model at `moved`, and takes those that pass. `log_ratio` holds the prior's."""
        members = self._context.problem.prior.colour(moved)
        log_ratio = np.where(is_move, log_ratio, -np.inf)
        allowances, request = generator.standard_exponential(len(moved)), Request(members, True)
        if self._density.is_fixed_gaussian:
            misfits = self.misfits[rows]
            with np.errstate(all="ignore"):
                room = 2 * (log_ratio + allowances) / self._target.temperatures(misfits)
                request = Bounded(members, trial=True, ceilings=misfits + room)
        trial = Trial(moved, members, (yield request), log_ratio, allowances)
        return self._taken(rows, trial, noise, keeps_w)

    def _taken(
        self,
        rows: slice,
        trial: Trial,
        noise: NoiseMoves | None,
        keeps_w: Mask | None,
    ) -> Mask:
        z, w, hints = self.z[rows], self.w[rows], self.hints[rows]
        moved, members, batch, log_ratio, allowances = trial
        new_w, new_hints = w, hints
        if noise is not None:
            new_hints = self._density.hints(batch.residuals)
            new_w = noise.carried(w, hints, new_hints)
            if keeps_w is not None:
                new_w[keeps_w] = w[keeps_w]
            log_ratio -= (squared_norms(new_w) - squared_norms(w)) / 2
        misfits = misfits_of(batch, new_w, self._density)
        log_ratio -= self._target.rise(misfits, self.misfits[rows]) / 2
        taken: Mask = log_ratio > -allowances
        z[taken], w[taken], hints[taken] = moved[taken], new_w[taken], new_hints[taken]
        self.misfits[rows][taken] = misfits[taken]
        self.batch.misfits[rows][taken] = batch.misfits[taken]
        self.members[rows][taken] = members[taken]
        self.batch.residuals[rows][taken] = batch.residuals[taken]
        if self.batch.unfitted is not None and batch.unfitted is not None:
            self.batch.unfitted[rows][taken] = batch.unfitted[taken]
        return taken
