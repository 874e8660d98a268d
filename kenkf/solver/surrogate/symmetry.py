"""Like parts of a model that can change places, as shown by runs of a point and of its image.

Where the outputs stay the same, the posterior has equal mirror images. The surrogate then learns
only the one in which the parts are in a fixed order: all runs are *folded* into it, and its samples
are shuffled at the end. Where an image only fits about as well, further images of good runs teach
the surrogate that mode. All of this is read from the archive, and needs no state. It is ours.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from kenkf.problem.prior import Prior
from kenkf.solver.sampling.like_parts import exchanged, like_parts
from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.archive import Archive
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle

# Two runs are the same if they differ by this much of the noise, in norm, or by this share of their
# size: an ODE solver takes other steps when its terms come in another order. Our choice.
SAME, RELATIVELY_SAME = 0.02, 1e-4
# The pairs that must agree. One could do so because the two parts happen to be equal there.
PROOFS = 2


@bundle
class Order:
    parts: Indices
    """(quantities, parts), in the order in which their keys rise."""
    weights: Array
    """A part's key is its quantities times these."""

    @classmethod
    def about(cls, z: Array, parts: Indices) -> "Order":
        """The one that this point is in, by the key that sets its parts furthest apart."""
        weights = np.linalg.svd(z[parts] - z[parts].mean(axis=1, keepdims=True))[0][:, 0]
        return cls(parts[:, np.argsort(weights @ z[parts])], weights)

    def keys(self, z: Array) -> Array:
        return np.asarray(self.weights @ z[:, self.parts])

    def sorted_by(self, z: Array, keys: Array) -> Array:
        moved = z.copy()
        moved[:, self.parts] = np.take_along_axis(z[:, self.parts], keys.argsort()[:, None], 2)
        return moved


@bundle
class Symmetry:
    orders: Sequence[Order] = ()

    @property
    def images(self) -> int:
        return math.prod(math.factorial(order.parts.shape[1]) for order in self.orders)

    def holds_order(self, z: Array) -> Mask:
        rises = [(np.diff(order.keys(z)) >= 0).all(axis=1) for order in self.orders]
        return np.asarray(np.logical_and.reduce([np.ones(len(z), dtype=bool), *rises]))

    def folded(self, z: Array) -> Array:
        for order in self.orders:
            z = order.sorted_by(z, order.keys(z))
        return z

    def shuffled(self, z: Array, generator: np.random.Generator) -> Array:
        """Further columns, such as the noise's, stay as they are."""
        for order in self.orders:
            z = order.sorted_by(z, generator.random((len(z), order.parts.shape[1])))
        return z

    def fold(self, archive: Archive) -> Archive:
        """A run that comes to lie on an earlier one is redundant."""
        if not self.orders:
            return archive
        z, redundant = self.folded(archive.z), np.ones(len(archive.z))
        first = np.unique(z, axis=0, return_index=True)[1]
        redundant[first] = archive.redundant[first]
        return replace(archive, z=z, redundant=redundant)


class Exchange:
    """Of part `last` with the one before it; and the pairs of runs that have tried it."""

    def __init__(self, parts: Indices, last: int, archive: Archive) -> None:
        self._parts, self._last = parts, last
        rows = {z.tobytes(): row for row, z in enumerate(archive.z)}
        images = (rows.get(z.tobytes(), -1) for z in self(archive.z))
        pairs = [(row, image) for row, image in enumerate(images) if image > row]
        self.pairs = sorted(pairs, key=lambda pair: pair[1])
        if all(_are_same(archive, *pair) for pair in self.pairs[:PROOFS]):
            # Those may lie on a plateau, where neither part matters. A pair that differs decides.
            self.pairs.sort(key=lambda pair: _are_same(archive, *pair))
        self.agrees = all(_are_same(archive, *pair) for pair in self.pairs[:PROOFS])

    def __call__(self, z: Array) -> Array:
        return exchanged(z, self._parts, self._last - 1, self._last)

    @property
    def is_proven(self) -> bool:
        return self.agrees and len(self.pairs) >= PROOFS


def exchanges(archive: Archive, prior: Prior) -> Iterator[tuple[Indices, list[Exchange]]]:
    """For each guess, but for those that overlap a proven one: its parts' exchanges in turn."""
    taken = np.zeros(prior.rank, dtype=bool)
    for parts in like_parts(prior):
        if not taken[parts].any():
            found = [Exchange(parts, last, archive) for last in range(1, parts.shape[1])]
            taken[parts] = found[0].is_proven
            yield parts, found


def symmetry_of(archive: Archive, prior: Prior) -> Symmetry:
    orders = []
    for parts, found in exchanges(archive, prior):
        if count := next((n for n, each in enumerate(found) if not each.is_proven), len(found)):
            orders.append(Order.about(archive.z[found[0].pairs[0][0]], parts[:, : count + 1]))
    return Symmetry(orders)


def _are_same(archive: Archive, one: int, other: int) -> bool:
    rows = [one, other]
    if not archive.alive[rows].all():
        return False
    R, unfitted = archive.residuals[rows], archive.unfitted[rows]
    # Without a given noise, the residuals' own size stands in for it.
    sizes = squared_norms(R)
    limit = SAME**2 * min(1, sizes.min() / R.shape[1]) + RELATIVELY_SAME**2 * sizes.min()
    scale = float(np.abs(np.nan_to_num(unfitted)).max(initial=0))
    is_same = np.allclose(unfitted[0], unfitted[1], 0, RELATIVELY_SAME * scale, equal_nan=True)
    return bool(is_same and squared_norms(R[:1] - R[1:])[0] <= limit)
