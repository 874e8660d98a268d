"""The Jacobian by central differences, with steps that suit the model's curvature and its noise.

For each coordinate, with the outputs Y₊ and Y₋ at a step h to either side,

    D₁ = (Y₊ − Y₋)/2,    D₂ = Y₊ + Y₋ − 2Y,    column of A = D₁/h,
    relative error ≈ ε/‖D₁‖ + (‖D₂‖/‖D₁‖)²/6.

The two terms are the model's noise (see `model_noise`) and the truncation error, for which the
third derivative is taken to be Y″²/Y′, as for an exponential. The first falls as 1/h and the second
grows as h², so their sum is least at h (3ε‖D₁‖/‖D₂‖²)^⅓. That balance is standard.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from kenkf.problem.prior import Prior
from kenkf.solver.least_squares.asking import Asking, Point
from kenkf.solver.least_squares.bounds import Chart
from kenkf.solver.least_squares.deviance_residuals import DevianceResiduals
from kenkf.support.arrays import EPS, Array, Mask
from kenkf.support.bundles import bundle

# A change in the outputs counts once it is this many times ε, which bounds a column's relative
# error by a tenth; or at least the second, where the step is long. Heuristic.
VISIBLE, FAINT = 10.0, 4.0
# ‖D₂‖/‖D₁‖ tends to 0 for a smooth model and is 2 across a jump; above this it counts as one.
# Then the length in z from which a step is long. Both heuristic.
JUMP, LONG_STEP = 1.5, 0.25
# A column with a larger relative error is taken again, if another step promises better: so many
# times at most, and each time with a step that differs by at most this factor. Heuristic.
GOOD_ENOUGH, MOST_ROUNDS, LARGEST_CHANGE = 1e-3, 5, 30.0
# A probe that failed may have done so by chance, which would cost its column half its digits.
RETRIES = 2


@bundle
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
    weigh: Callable[[Array], Array]
    """To the scale of the objective, on which `noise` is."""
    refinement: float = 1.0
    """How many times better than `errors` the weakest combinations of A's columns are known."""

    @cached_property
    def weighted(self) -> tuple[Array, Array]:
        return self.weigh(self.first), self.weigh(self.second)

    @property
    def sides(self) -> Array:
        return np.asarray(self.alive.sum(axis=0))

    @property
    def walls(self) -> Array:
        """+1 or −1 for the side on which alone the model fails, and 0 elsewhere."""
        return np.asarray(self.alive[1] - self.alive[0])

    @cached_property
    def _norms(self) -> tuple[Array, Array]:
        first, second = self.weighted
        return np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1)

    @property
    def visible(self) -> Mask:
        """Whether there is a slope to see. Across a jump, `second` is twice `first`."""
        first, second = self._norms
        # Where the step cannot grow any more, a fainter slope is still better than none.
        least = np.where(self.steps > LONG_STEP, FAINT, VISIBLE) * self.noise
        return (first > least) & (second < JUMP * first)

    @property
    def errors(self) -> Array:
        """Relative, from noise and from curvature."""
        first, second = self._norms
        errors = self.noise / first + (second / first) ** 2 / 6
        errors = np.where(self.sides == 2, errors, errors + self.steps)
        return np.where(self.visible, np.minimum(errors, 1 / VISIBLE), np.inf)

    def rounding(self, z: Array, prior: Prior) -> float:
        """What rounding the parameters does to the outputs. It remains where those cancel to 0."""
        origin = prior.whiten(np.zeros((1, prior.latent_size)))[0]
        slopes = self._norms[0] * self.visible / self.steps
        return EPS * float(np.linalg.norm(slopes * (abs(z) + abs(origin))))

    def better_steps(self, z: Array) -> Array:
        """They balance the two errors. No coordinate is taken as straight beyond its `reach`."""
        reach, (first, second) = np.maximum(1, np.abs(z)), self._norms
        change = np.maximum(first, second)
        # The noise alone gives `second` about √6 times its size.
        second = np.sqrt(np.maximum(second**2 - 9 * self.noise**2, 0))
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
    point: Point, steps: Array, noise: float, deviance: DevianceResiduals
) -> Asking[Differences]:
    """Two evaluations a coordinate, and more for those whose step was far off."""
    size = len(steps)
    first, second = np.zeros((2, size, len(point.residual)))
    unfitted = np.zeros((size, len(point.unfitted)))
    alive, again = np.zeros((2, size)), np.ones(size, dtype=bool)
    # Even in the user's units near a bound, or the transform would pass for the model's curvature.
    chart, weigh = Chart(deviance.problem.prior, point.z), partial(deviance.changes, point)
    widest = 0.5 * chart.room.min(axis=0)
    steps = np.minimum(steps, widest)
    for round_ in range(MOST_ROUNDS + 1):
        offsets = np.diag(steps)[again]
        batch = yield chart.moved(np.vstack([offsets, -offsets]))
        worked = batch.alive[:, None]
        alive[:, again] = worked.reshape(2, -1)
        sides = alive[:, again].sum(axis=0)[:, None]
        up, down = np.split((point.residual - batch.residuals) * worked, 2)
        first[again], second[again] = (up - down) / sides.clip(1), (up + down) * (sides == 2)
        up, down = np.split(np.where(worked, batch.other_outputs - point.unfitted, 0), 2)
        unfitted[again] = (up - down) / sides.clip(1)
        found = Differences(steps, first, second, alive, noise, unfitted, weigh)
        better = np.minimum(found.better_steps(point.z), widest)
        again = (found.errors > GOOD_ENOUGH) & (np.abs(np.log(better / steps)) > 1)
        again |= ~found.visible & (better > 1.5 * steps)
        again |= (found.sides < 2) & (round_ < RETRIES)
        if round_ == MOST_ROUNDS or not again.any():
            break
        steps = np.where(again, better, steps)
    return found
