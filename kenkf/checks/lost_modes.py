"""A valley of the misfit that the first ensemble saw, and that the members have left."""

import numpy as np

from kenkf.checks.evidence import Evidence
from kenkf.checks.kalman import applies
from kenkf.solver.kalman.first_ensemble import FirstEnsemble
from kenkf.solver.statistics import squared_distances, squared_norms
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern
from kenkf.support.text import listing, number

# The share of the first members, the best, from which a valley is sought.
PROMISING = 0.1
# A mode counts if its objective, ‖R‖² + ‖z‖², is within this of the estimate's: a twentieth of
# its density. A ridge is this many times as high as the member beyond it.
AS_DEEP, RIDGE = 6.0, 3.0
# It is another one if it lies this many of the members' standard deviations away.
APART = 10.0
# A local fit is believed if it leaves less than this share of the variance, and only as far as
# this many times the distance of its furthest member.
RESOLVED, REACH = 0.05, 1.5


@bundle
class _PriorDraws:
    z: Array
    products: Array
    """R Rᵀ"""

    @property
    def objectives(self) -> Array:
        return np.asarray(np.diag(self.products) + squared_norms(self.z))

    def minimum_near(self, point: Array) -> tuple[Array, float] | None:
        """The least objective of a linear fit to the nearest members, less that fit's error."""
        size, distances = len(point), squared_distances(self.z, point)
        near = np.argsort(distances)[: 2 * (size + 1)]
        design = np.column_stack([np.ones(len(near)), self.z[near] - point])
        products, weights = self.products[np.ix_(near, near)], np.linalg.pinv(design)
        form = weights @ products @ weights.T
        step = -np.linalg.lstsq(form[1:, 1:] + np.eye(size), form[0, 1:] + point)[0]
        error = (np.trace(products) - np.trace(design @ weights @ products)) / (size + 1)
        variance = (np.trace(products) - products.sum() / len(near)) / (len(near) - 1)
        if step @ step > REACH**2 * distances[near[-1]] or error > RESOLVED * variance:
            return None
        place, row = point + step, np.append(1, step)
        return place, float(row @ form @ row + place @ place - error)

    def height_between(self, one: Array, other: Array) -> float:
        """The least objective among the members nearest to the middle."""
        near = np.argsort(squared_distances(self.z, (one + other) / 2))[: len(one) + 1]
        return float(self.objectives[near].min())


def lost_mode(run: Evidence) -> list[Concern]:
    first, prior = FirstEnsemble.among(run.record.state.carry), run.problem.prior
    if not applies(run) or first is None or (fit := run.regression) is None:
        return []
    draws = _PriorDraws(prior.whiten(first.members), first.products)
    if len(draws.z) < 10 * (prior.rank + 1) or not np.isfinite(draws.products).all():
        return []
    x, root = fit.posterior()
    here, residual, objectives = fit.z_at(x), fit.residual_at(x), draws.objectives
    depth = residual @ residual + here @ here
    for row in np.argsort(objectives)[: round(PROMISING * len(objectives))]:
        found = draws.minimum_near(draws.z[row])
        if found is None or found[1] > depth + AS_DEEP:
            continue
        apart = np.max(np.abs(found[0] - here) / np.linalg.norm(root @ fit.axes, axis=0))
        ridge = draws.height_between(found[0], here) - depth
        if apart > APART and ridge > RIDGE * max(objectives[row] - depth, AS_DEEP):
            values = prior.to_user(prior.colour(found[0][None]))[0, prior.free]
            names = prior.layout.entry_names(prior.free)
            place = listing(f"{n} = {number(float(v))}" for n, v in zip(names, values, strict=True))
            message = (
                f"The first members showed another mode, near {place}, which may fit as well; the "
                "members have since left it. Use method: emulator, with this run's directory in "
                "solver.reuse, or smc: they weigh each mode. Or narrow the prior to the one meant."
            )
            return [Concern("lost_mode", message)]
    return []
