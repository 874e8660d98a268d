"""The leading principal components of a field too large for its covariance matrix C. Ours.

The coordinates are sums over the field, z = Bᵀf, scaled so that BᵀCB = I. Then E[f | z] = CBz, and
f + CB(z − Bᵀf) is a draw given z, where f is a fresh draw. Both hold for any B. For the components
CB to be the eigenvectors, B must be too: the cells are gathered into boxes, and B is constant on
each, from the eigenvectors of the boxes' covariance and a Rayleigh–Ritz step with C itself.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from kenkf.problem.priors.expansion import Expansion, eigenpairs, orientations
from kenkf.problem.priors.fields.base import Field
from kenkf.problem.priors.fields.kernel import Kernel, correlations
from kenkf.problem.priors.fields.synthesis import Lattice, lattice_for
from kenkf.support.arrays import Array, Mask
from kenkf.support.threads import single_threaded_blas
from kenkf.support.tiles import for_tiles, split, sum_tiles

BOXES_FOR_EACH_COMPONENT, FEWEST_BOXES = 4, 1024
# A component with less than this share of the first one's variance is left to the remainder.
SMALLEST_COMPONENT = 1e-10


class RitzExpansion(Expansion):
    is_complete = False

    @single_threaded_blas()
    def __init__(
        self,
        field: Field,
        kernel: Kernel,
        points: Array,
        shape: tuple[int, ...] | None,
        active: Mask,
        mean: Array,
        most: int,
    ) -> None:
        """`shape` is that of the grid, if the points are one."""
        self._field, self._active, self._mean, self._std = field, active, mean, kernel.std
        self._cells = slice(None) if active.all() else np.flatnonzero(active)
        places = kernel.stretched(points[active])
        self._box, side = _boxes(places, max(BOXES_FOR_EACH_COMPONENT * most, FEWEST_BOXES))
        trial = _trial_vectors(places, self._box, side, kernel.smoothness, most)
        self._lattice = self._choose_lattice(shape, trial)
        sums, nodes = self._images(trial)
        ritz = trial @ sums.T
        values, turn = eigenpairs((ritz + ritz.T) / 2, SMALLEST_COMPONENT)
        for rows, within in orientations(values, turn @ trial):
            turn[rows] = within @ turn[rows]
        # Rows that were turned within a run of nearly equal eigenvalues are not quite orthogonal.
        turn = np.linalg.solve(np.linalg.cholesky(turn @ ritz @ turn.T), turn)
        self.sizes, self._weights = np.sqrt(values), turn @ trial
        self._nodes = None if nodes is None else turn @ nodes
        if self._nodes is not None:
            # So that `coordinates` undoes the interpolated components to rounding, too.
            seen = self._each(np.eye(len(values)), self._analyse, len(values))
            self._nodes = np.asarray(np.linalg.solve(seen, self._nodes), dtype=float)

    def _choose_lattice(self, shape: tuple[int, ...] | None, trial: Array) -> Lattice | None:
        """Tried on a typical sum of the components, whose sizes are guessed from those of a few."""
        mix = np.random.RandomState(0).standard_normal(len(trial))
        some = np.unique(np.geomspace(1, len(trial), 8).astype(int) - 1)
        variances = [trial[i] @ self._sums(self._image(trial[i])) for i in some]
        floor = SMALLEST_COMPONENT * variances[0]
        logs = np.interp(np.arange(len(trial)), some, np.log(np.maximum(variances, floor)))
        typical = self._image((mix * np.exp(-logs / 2)) @ trial)
        return lattice_for(shape, typical / self._std, self._active, len(trial))

    def _image(self, weights: Array) -> Array:
        """C times a vector that is constant on each box."""
        vector = np.zeros(len(self._active))
        vector[self._cells] = weights[self._box]
        return self._field.covariance_times(vector)

    def _sums(self, field: Array) -> Array:
        return np.bincount(self._box, field[self._cells]).astype(float)

    def _analyse(self, field: Array) -> Array:
        return self._weights @ self._sums(field)

    def _images(self, trial: Array) -> tuple[Array, Array | None]:
        """Of C times each trial vector: its sums over the boxes, and its values on the lattice."""
        lattice, sums = self._lattice, np.empty_like(trial)
        nodes = None if lattice is None else np.empty((len(trial), lattice.size))

        def multiply(rows: slice) -> None:
            for row in range(rows.start, rows.stop):
                image = self._image(trial[row])
                sums[row] = self._sums(image)
                if lattice is not None and nodes is not None:
                    nodes[row] = lattice.restrict(image)

        for_tiles(multiply, split(len(trial), len(self._active)))
        return sums, nodes

    def _synthesise(self, z: Array) -> Array:
        if self._lattice is None or self._nodes is None:
            fields = np.array([self._image(weights) for weights in z @ self._weights])
        else:
            fields = self._lattice.interpolate(z @ self._nodes)
        return fields if isinstance(self._cells, slice) else fields * self._active

    def _tiles(self, count: int) -> list[slice]:
        """Of several members, which share one pass over the stored components."""
        return split(count, len(self._active), at_least=16 if len(self._active) < 1 << 18 else 4)

    def _each(self, z: Array, function: Callable[[Array], Array], width: int) -> Array:
        result = np.empty((len(z), width))

        def fill(rows: slice) -> None:
            result[rows] = [function(field) for field in self._synthesise(z[rows])]

        for_tiles(fill, self._tiles(len(z)))
        return result

    @cached_property
    @single_threaded_blas()
    def _left_out(self) -> Array:
        units = np.eye(len(self.sizes))
        explained = sum_tiles(
            lambda rows: np.square(self._synthesise(units[rows])).sum(axis=0),
            self._tiles(len(units)),
        )
        return np.asarray(np.maximum(self._std**2 - explained, 0) * self._active)

    def remainder_variance(self) -> Array:
        return self._left_out

    @single_threaded_blas()
    def latent(self, z: Array, generator: np.random.Generator | None) -> Array:
        members = np.empty((len(z), len(self._active)))
        # A stream for each member, so that threads can draw them.
        seeds = None if generator is None else generator.integers(1 << 63, size=(len(z), 2))

        def fill(rows: slice) -> None:
            if seeds is None:
                np.add(self._synthesise(z[rows]), self._mean, out=members[rows])
                return
            for member, seed in zip(members[rows], seeds[rows], strict=True):
                stream = np.random.Generator(np.random.SFC64(seed))
                np.multiply(self._field.draw(stream), self._active, out=member)
            drawn = np.array([self._analyse(member) for member in members[rows]])
            members[rows] += self._synthesise(z[rows] - drawn) + self._mean

        for_tiles(fill, self._tiles(len(z)))
        return members

    @single_threaded_blas()
    def coordinates(self, latent: Array) -> Array:
        found = [self._analyse(member - self._mean) for member in latent]
        return np.reshape(found, (len(latent), len(self.sizes)))


def _boxes(places: Array, most: int) -> tuple[np.ndarray, float]:
    """Each place's box, of up to `most` equal cubes that hold any; and their side."""
    places = places - places.min(axis=0)
    # Irrational, so that no cell of a regular grid lies on a face, where rounding would decide.
    offset, extent = np.sqrt(2) - 1, float(places.max()) or 1.0

    def keys(side: float) -> np.ndarray:
        index = (places / side + offset).astype(np.int64)
        return np.asarray(np.ravel_multi_index(index.T, index.max(axis=0) + 1))

    small, large = extent / (1 << 20), extent
    for _ in range(9):
        side = np.sqrt(small * large)
        small, large = (side, large) if len(np.unique(keys(side))) > most else (small, side)
    return np.unique(keys(large), return_inverse=True)[1], large


def _trial_vectors(
    places: Array, box: np.ndarray, side: float, smoothness: float, most: int
) -> Array:
    """Orthonormal over the cells, and given by their value on each box."""
    counts = np.bincount(box)
    centres = np.stack([np.bincount(box, axis) / counts for axis in places.T], axis=1)
    # Boxes longer than the correlation are independent, and any `most` of them would do. A longer
    # correlation picks the waves that cover the whole domain instead.
    roots = np.sqrt(counts)
    matrix = correlations(centres, max(1.0, 2 * side), smoothness) * roots * roots[:, None]
    values, vectors = eigenpairs(matrix, SMALLEST_COMPONENT)
    for rows, turn in orientations(values, vectors):
        vectors[rows] = turn @ vectors[rows]
    return np.asarray(vectors[:most] / roots)
