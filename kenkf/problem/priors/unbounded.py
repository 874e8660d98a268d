"""`keep_bounds: false`: drawn from a bounded prior, then moved freely in the user's units."""

from functools import cached_property

import numpy as np

from kenkf.problem.priors.base import Block
from kenkf.problem.priors.independent import Independent
from kenkf.support.arrays import Array

MATCHING_DRAWS = 4096


class Unbounded(Block):
    is_gaussian = False

    def __init__(self, bounded: Block) -> None:
        self.shape, self.coordinates, self._bounded = bounded.shape, bounded.coordinates, bounded
        self.cells = bounded.cells

    @property
    def centre(self) -> Array:
        return self._bounded.to_user(self._bounded.centre)

    def sample(self, rows: slice, generator: np.random.Generator) -> Array:
        return self._bounded.to_user(self._bounded.sample(rows, generator))

    @cached_property
    def _matched(self) -> Independent:
        """A normal block about the median, with the same spread, entry by entry."""
        draws = self.sample(slice(0, MATCHING_DRAWS), np.random.default_rng(0))
        return Independent(self.shape, self.centre[0], (draws - self.centre).std(axis=0))

    @property
    def rank(self) -> int:
        return self._matched.rank

    def colour(self, standard: Array) -> Array:
        return self._matched.colour(standard)

    def whiten(self, latent: Array) -> Array:
        return self._matched.whiten(latent)


def without_bounds(block: Block) -> Block:
    return block if block.is_identity or block.latent_size == 0 else Unbounded(block)
