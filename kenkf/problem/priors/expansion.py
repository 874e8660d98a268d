"""The Karhunen–Loève expansion of a block: latent = mean + Σ zᵢ ψᵢ + remainder, with z ~ N(0, I).

ψᵢ is the covariance's i-th eigenvector times the root of its eigenvalue, and the remainder is
independent of z. A stored z must mean the same on every machine, so neither the signs of the ψᵢ
nor their directions within a repeated eigenvalue are left to LAPACK.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from kenkf.support.arrays import Array
from kenkf.support.threads import single_threaded_blas

# Eigenvalues closer than this share of the largest count as one. Rounding turns the eigenvectors
# of any others by at most about EPS / SAME_EIGENVALUE.
SAME_EIGENVALUE = 1e-11


class Expansion(ABC):
    sizes: Array
    """The lengths of the m leading ψᵢ, which decrease."""

    is_complete: bool
    """Whether z says all there is to say of a member."""

    @abstractmethod
    def remainder_variance(self) -> Array:
        """The variance left out in each latent entry."""

    @abstractmethod
    def latent(self, z: Array, generator: np.random.Generator | None) -> Array:
        """(n, m) to (n, latent_size). Without a generator the remainder is zero, its mean."""

    @abstractmethod
    def coordinates(self, latent: Array) -> Array:
        """(n, latent_size) to (n, m). It is linear, and undoes `latent`."""


class Entrywise(Expansion):
    """A block's own standard coordinates, all of them, each of size 1 in units of its own sd."""

    is_complete = True

    def __init__(
        self, rank: int, colour: Callable[[Array], Array], whiten: Callable[[Array], Array]
    ) -> None:
        self.sizes, self._colour, self._whiten = np.ones(rank), colour, whiten

    def remainder_variance(self) -> Array:
        return np.zeros(self._colour(np.zeros((1, len(self.sizes)))).shape[1])

    def latent(self, z: Array, generator: np.random.Generator | None) -> Array:
        return self._colour(z)

    def coordinates(self, latent: Array) -> Array:
        return self._whiten(latent)


class Principal(Expansion):
    """Of N(mean, FᵀF), where the rows of F are the ψᵢ and `inverse` is its right inverse."""

    @single_threaded_blas()
    def __init__(self, mean: Array, sizes: Array, factor: Array, inverse: Array, most: int) -> None:
        factor, inverse = factor.copy(), inverse.copy()
        std = np.linalg.norm(factor, axis=0)
        scaled = factor / np.where(std > 0, std, 1.0)
        for rows, turn in orientations(sizes**2, scaled):
            factor[rows], inverse[:, rows] = turn @ factor[rows], inverse[:, rows] @ turn.T
        self.sizes, self.is_complete = sizes[:most], len(sizes) <= most
        self._mean, self._leading, self._rest = mean, factor[:most], factor[most:]
        self._inverse = inverse[:, :most].copy()

    @classmethod
    @single_threaded_blas()
    def of_factor(cls, mean: Array, factor: Array, inverse: Array, most: int) -> "Principal":
        """From any factor. It is only rotated, so entries in very unequal units stay exact."""
        turn, sizes, _ = np.linalg.svd(factor, full_matrices=False)
        return cls(mean, sizes, turn.T @ factor, inverse @ turn, most)

    def remainder_variance(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self._rest, self._rest))

    @single_threaded_blas()
    def latent(self, z: Array, generator: np.random.Generator | None) -> Array:
        members: Array = self._mean + z @ self._leading
        if generator is not None and not self.is_complete:
            members += generator.standard_normal((len(z), len(self._rest))) @ self._rest
        return members

    @single_threaded_blas()
    def coordinates(self, latent: Array) -> Array:
        return (latent - self._mean) @ self._inverse


def orientations(values: Array, vectors: Array) -> list[tuple[slice, Array]]:
    """For each run of equal eigenvalues, the rotation of its rows of `vectors` to a fixed basis.

    That basis is the one whose products with fixed random vectors form a triangle with a positive
    diagonal. It depends on the rows' span alone. Ours.
    """
    if not len(values):
        return []
    starts = np.flatnonzero(-np.diff(values) > SAME_EIGENVALUE * values[0]) + 1
    runs = [slice(*ends) for ends in pairwise([0, *starts.tolist(), len(values)])]
    longest = max(run.stop - run.start for run in runs)
    # NumPy promises never to change the numbers of RandomState.
    probes = np.random.RandomState(0).standard_normal((longest, vectors.shape[1]))
    found = []
    for run in runs:
        turn, triangle = np.linalg.qr(vectors[run] @ probes[: run.stop - run.start].T)
        found.append((run, (turn * np.where(np.diag(triangle) < 0, -1.0, 1.0)).T))
    return found


@single_threaded_blas()
def eigenpairs(matrix: Array, smallest: float) -> tuple[Array, Array]:
    """The decreasing eigenvalues above `smallest` times the first, and their vectors in rows."""
    values, vectors = np.linalg.eigh(matrix)
    kept = np.flatnonzero(values > smallest * values[-1])[::-1]
    return values[kept], vectors.T[kept]
