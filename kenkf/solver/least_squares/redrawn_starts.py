"""Later starts for many parameters: the best point, with what the data leave open drawn anew.

Independent starts seldom have ten parameters right at once. They end where some have lost their
effect, and no slope leads back. So half of the starts are held back, and made in rounds, each from
the best point so far. Let x be coordinates of unit prior variance, even in u where the prior is
uniform, and B the Jacobian by x. A draw x′ from the prior then becomes

    argmin ‖B(y − x)‖²/σ² + ‖y − x′‖²  =  x + (BᵀB/σ² + I)⁻¹ (x′ − x).

That keeps the combinations that the data fix, such as a product of two rates, and takes the others
from the draw. Searching again from a perturbed optimum is standard; this perturbation is ours.
"""

import math
from dataclasses import replace

import numpy as np

from kenkf.solver.hypercube import spread_draws
from kenkf.solver.least_squares.asking import Asking, Point, together
from kenkf.solver.least_squares.bounds import DEEPEST
from kenkf.solver.least_squares.gauss_newton import GaussNewtonModel
from kenkf.solver.least_squares.model_based_search import ModelBasedSearch
from kenkf.solver.least_squares.multistart import Multistart
from kenkf.solver.least_squares.optimality import is_perfect
from kenkf.solver.least_squares.starts import MOST_DRAWS, screened
from kenkf.solver.svd import thin_svd
from kenkf.support.arrays import EPS, Array, Mask

# Starts are held back from so many of them, and from so many parameters. Heuristic.
LEAST_STARTS, LEAST_PARAMETERS = 8, 10
# On Fiedler's model in validation/petab.py, the way to the best optimum took two to four rounds.
MOST_ROUNDS = 5
# The share of a uniform prior's range that a start keeps from its bounds, which are slow to leave.
MARGIN = 0.02
_WIDTH = math.sqrt(12)


def held_back(starts: int, size: int) -> int:
    return starts // 2 if starts >= LEAST_STARTS and size >= LEAST_PARAMETERS else 0


def _even(z: Array, is_uniform: Mask) -> Array:
    from scipy.special import ndtr

    return np.where(is_uniform, _WIDTH * ndtr(z), z)


def _fixed_part(fit: GaussNewtonModel) -> Array:
    """I − (BᵀB/σ² + I)⁻¹, (r, r). Its trace counts the directions that the data fix."""
    density = np.exp(-(np.minimum(np.abs(fit.point.z), DEEPEST) ** 2) / 2) / math.sqrt(2 * math.pi)
    slopes = np.where(fit.chart.uniform, _WIDTH * density, 1)
    _, values, right = thin_svd(fit.jacobian / slopes)
    shares = np.square(values / np.hypot(values, math.sqrt(fit.mean_square)))
    return np.asarray(right.T * np.nan_to_num(shares) @ right)


def redrawn(fit: GaussNewtonModel, draws: Array) -> Array:
    """The points (n, r) that these draws from the prior become; both in z."""
    from scipy.special import ndtri

    is_uniform = fit.chart.uniform
    x = _even(draws, is_uniform)
    x -= (x - _even(fit.point.z, is_uniform)) @ _fixed_part(fit)
    return np.where(is_uniform, ndtri(np.clip(x / _WIDTH, MARGIN, 1 - MARGIN)), x)


def _best_redrawn(
    fit: GaussNewtonModel, count: int, generator: np.random.Generator
) -> Asking[list[Point]]:
    """Each is the best of several, since B does not show where a parameter regains its effect."""
    z = redrawn(fit, spread_draws(count * MOST_DRAWS, len(fit.point.z), generator))
    # With a point that is known to work, so that failing here never ends the run.
    batch = yield np.vstack([z, fit.point.z])
    values = np.where(batch.alive[:-1], fit.objectives(z, batch.residuals[:-1]), np.inf)
    rows = values.reshape(count, -1).argmin(axis=1) + MOST_DRAWS * np.arange(count)
    return [Point.answered(z[row], batch, row) for row in rows.tolist() if batch.alive[row]]


def with_held_starts(
    multistart: Multistart, starts: int, generator: np.random.Generator
) -> Asking[Multistart]:
    """The next round. If the data leave nothing open, all the rest come from the prior at once."""
    leader, left = multistart.leader, starts - len(multistart.searches)
    fit, size = leader.fit, len(leader.point.z)
    if is_perfect(fit) or not np.trace(_fixed_part(fit)) < size - 0.5:
        points = yield from screened(leader, left, generator)
        is_last = True
    else:
        rounds_left = MOST_ROUNDS - len(multistart.rounds)
        points = yield from _best_redrawn(fit, math.ceil(left / rounds_left), generator)
        multistart, is_last = multistart.in_a_new_round(), rounds_left == 1 or len(points) == left
    noise = max(leader.relative_noise, EPS)
    begun = yield from together([ModelBasedSearch.begin(p, leader.deviance, noise) for p in points])
    return replace(multistart.joined_by(begun), will_search_on=not is_last)
