"""A model's slopes by central differences, with steps that suit its curvature and its noise.

Noise here is the model's own: rounding, printing few digits, or a solver's tolerance.
"""

import math
import sys
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias, TypeVar

import numpy as np

from kenkf.arrays import EPS, Array, Mask
from kenkf.problem.observations import Problem
from kenkf.solver.fitting.bounds import flattening, straightened
from kenkf.solver.protocol import Batch, Request

T = TypeVar("T")
Asking: TypeAlias = Generator[Request, Batch, T]

# A change in the outputs counts once it is this many times the noise.
VISIBLE = 10.0
# Slopes with a larger relative error are taken again, if another step promises better.
GOOD_ENOUGH, MOST_ROUNDS, LARGEST_CHANGE = 1e-3, 5, 30.0
# A probe that failed may have done so by chance.
RETRIES = 2
# Roughness above this share of the outputs is more likely the model's shape than its noise.
WILD = 1e-3
NOISE_ORDER, NOISE_OFFSETS = 6, np.array([-4.0, -3, -2, -1, 1, 2, 3, 4])


@dataclass(frozen=True)
class Point:
    z: Array
    """In standard coordinates, (r,)"""
    residual: Array
    """(K,)"""
    unfitted: Array
    """The outputs of the other rows, as the model gave them."""

    @classmethod
    def of(cls, z: Array, batch: Batch, row: int = 0) -> "Point":
        return cls(z, batch.residuals[row], unfitted_of(batch)[row])


def unfitted_of(batch: Batch) -> Array:
    return np.empty((len(batch.misfits), 0)) if batch.unfitted is None else batch.unfitted


def evaluate(z: Array, problem: Problem) -> Asking[Batch]:
    return (yield Request(problem.prior.colour(np.atleast_2d(z)), trial=True))


def output_size(point: Point, problem: Problem) -> float:
    """What the noise is relative to; never zero."""
    size = np.linalg.norm(problem.observations.magnitude + np.abs(point.residual))
    return max(float(size), sys.float_info.min)


def _roughness(point: Point, spacing: Array, problem: Problem) -> Asking[tuple[float, int]]:
    """High differences along a line, and how many outputs changed from point to point."""
    batch = yield from evaluate(point.z + NOISE_OFFSETS[:, None] * spacing, problem)
    if not batch.alive.all():
        return math.inf, 0
    line = np.insert(batch.residuals, len(NOISE_OFFSETS) // 2, point.residual, axis=0)
    squares = np.square(np.diff(line, NOISE_ORDER, axis=0)).sum(axis=1).mean()
    roughness = math.sqrt(squares / math.comb(2 * NOISE_ORDER, NOISE_ORDER))
    return roughness, int(np.count_nonzero(np.diff(line, axis=0)))


def measure_noise(point: Point, steps: Array, problem: Problem) -> Asking[float]:
    """Curvature fades from high differences as the spacing shrinks, and noise does not."""
    size = output_size(point, problem)
    # Uneven, so that the line runs along no symmetry of the model.
    spacing = steps * (1.5 + np.sin(np.arange(len(steps))))
    noise, changes = yield from _roughness(point, spacing, problem)
    for _ in range(MOST_ROUNDS):
        if noise <= VISIBLE * EPS * size:
            break
        spacing = spacing / VISIBLE
        finer, finer_changes = yield from _roughness(point, spacing, problem)
        # Rounded outputs look smooth once they stop changing.
        if finer_changes < 0.9 * changes:
            break
        # Far beyond the model's own scale any spacing looks rough.
        if noise / 3 < finer < size * WILD:
            noise = max(noise, finer) if noise < size * WILD else finer
            break
        noise, changes = finer, finer_changes
    return noise if noise < math.inf else 0.0


@dataclass(frozen=True)
class Differences:
    """Of the whitened outputs, a row for each coordinate."""

    steps: Array
    first: Array
    """(Y₊ − Y₋)/2, (r, K); one-sided where the other side failed, and zero where both did."""
    second: Array
    """Y₊ + Y₋ − 2Y, (r, K); zero where a side failed."""
    alive: Array
    """1 for the probes that did not fail, (2, r): up, then down."""
    noise: float
    unfitted: Array
    """As `first`, for the outputs that are not fitted."""

    @property
    def sides(self) -> Array:
        return np.asarray(self.alive.sum(axis=0))

    @property
    def walls(self) -> Array:
        """+1 or −1 for the side on which alone the model fails, and 0 elsewhere."""
        return np.asarray(self.alive[1] - self.alive[0])

    @cached_property
    def _norms(self) -> tuple[Array, Array]:
        return np.linalg.norm(self.first, axis=1), np.linalg.norm(self.second, axis=1)

    @property
    def visible(self) -> Mask:
        return self._norms[0] > VISIBLE * self.noise

    @property
    def errors(self) -> Array:
        """Relative, from noise and from curvature."""
        first, second = self._norms
        errors = self.noise / first + (second / first) ** 2 / 6
        errors = np.where(self.sides == 2, errors, errors + self.steps)
        return np.where(self.visible, np.minimum(errors, 1 / VISIBLE), np.inf)

    def rounding(self, z: Array, problem: Problem) -> float:
        """What rounding the parameters does to the outputs. It remains where those cancel to 0."""
        origin = problem.prior.whiten(np.zeros((1, problem.prior.latent_size)))[0]
        return EPS * float(np.linalg.norm(self._norms[0] / self.steps * (abs(z) + abs(origin))))

    def better_steps(self, z: Array) -> Array:
        """They balance the two errors. No coordinate is taken as straight beyond its `reach`."""
        reach, (first, second) = np.maximum(1, np.abs(z)), self._norms
        change = np.maximum(first, second)
        factor = np.cbrt(
            3 * self.noise * change / np.maximum(second, first * self.steps / reach) ** 2
        )
        factor = np.where(change > VISIBLE * self.noise, factor, LARGEST_CHANGE)
        # A one-sided difference is best at a change of about noise/√ε.
        is_long = change * math.sqrt(EPS) > self.noise
        factor = np.where(self.sides == 2, factor, np.where(is_long, 0.1, 0.9))
        factor = np.where(self.sides == 0, 0, factor).clip(1 / LARGEST_CHANGE, LARGEST_CHANGE)
        return np.asarray(np.clip(self.steps * factor, 1e3 * EPS * np.abs(z), reach / 2))


def differentiate(
    point: Point, steps: Array, noise: float, problem: Problem
) -> Asking[Differences]:
    """Two evaluations a coordinate, and more for those whose step was far off."""
    size = len(steps)
    first, second = np.zeros((2, size, len(point.residual)))
    unfitted = np.zeros((size, len(point.unfitted)))
    alive, again = np.zeros((2, size)), np.ones(size, dtype=bool)
    # Even in the user's units near a bound, or the transform would pass for the model's curvature.
    kappa = flattening(problem.prior, point.z)
    widest = 0.5 / np.abs(kappa)
    steps = np.minimum(steps, widest)
    for round_ in range(MOST_ROUNDS + 1):
        offsets = [np.diag(straightened(side, kappa))[again] for side in (steps, -steps)]
        batch = yield from evaluate(point.z + np.vstack(offsets), problem)
        up, down = np.split((point.residual - batch.residuals) * batch.alive[:, None], 2)
        alive[:, again] = batch.alive.reshape(2, -1)
        sides = alive[:, again].sum(axis=0)
        first[again] = (up - down) / np.maximum(sides, 1)[:, None]
        second[again] = (up + down) * (sides == 2)[:, None]
        up, down = np.split(
            np.where(
                batch.alive[:, None], unfitted_of(batch)[:, : unfitted.shape[1]] - point.unfitted, 0
            ),
            2,
        )
        unfitted[again] = (up - down) / np.maximum(sides, 1)[:, None]
        found = Differences(steps, first, second, alive, noise, unfitted)
        better = np.minimum(found.better_steps(point.z), widest)
        again = (found.errors > GOOD_ENOUGH) & (np.abs(np.log(better / steps)) > 1)
        again |= (found.sides < 2) & (round_ < RETRIES)
        if round_ == MOST_ROUNDS or not again.any():
            break
        steps = np.where(again, better, steps)
    return found
