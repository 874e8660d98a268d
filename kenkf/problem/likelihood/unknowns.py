"""The noise's own parameters, where each group of rows has one of each."""

from functools import cached_property

import numpy as np

from kenkf.problem.likelihood.levels import Levels
from kenkf.problem.likelihood.strata import Strata
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle


@bundle
class Unknowns:
    """w holds the first parameter of every group, then the second, and so on."""

    parameters: dict[str, Levels]
    groups: Indices
    """For each row."""

    @cached_property
    def shape(self) -> tuple[int, int]:
        """The numbers of parameters and of groups."""
        return len(self.parameters), int(self.groups.max()) + 1

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for levels in self.parameters.values() for name in levels.names)

    @cached_property
    def has_prior(self) -> Mask:
        given = [levels.prior is not None for levels in self.parameters.values()]
        return np.repeat(np.array(given, bool), self.shape[1])

    def by_group(self, w: Array) -> dict[str, Array]:
        """Each parameter's values, (..., groups)."""
        width = self.shape[1]
        return {
            name: levels.values(w[..., place * width : (place + 1) * width])
            for place, (name, levels) in enumerate(self.parameters.items())
        }

    def values(self, w: Array) -> Array:
        return np.concatenate([w[..., :0], *self.by_group(w).values()], axis=-1)

    def by_row(self, w: Array) -> dict[str, Array]:
        """Each parameter's values, in a shape that goes with the rows."""
        found = self.by_group(w)
        if self.shape[1] == 1:
            return found
        return {name: values[..., self.groups] for name, values in found.items()}

    @cached_property
    def _strata(self) -> Strata:
        return Strata.of(self.groups, None)

    def sums(self, terms: Array) -> Array:
        """From rows to groups, along the last axis."""
        return terms.sum(axis=-1, keepdims=True) if self.shape[1] == 1 else self._strata.sums(terms)
