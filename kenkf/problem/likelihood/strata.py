"""Rows sorted into strata: those of one group, and at one gap from the row before them."""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from kenkf.problem.likelihood.base import shortened
from kenkf.problem.serial import Links
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle


@bundle
class Strata:
    """A term is a residual, with its predecessor if the autocorrelation is estimated."""

    of_term: Indices
    previous: Indices | None
    """For each term, a column of R. The terms' own are the first columns."""
    counts: Array
    """For each stratum, how many rows it stands for."""
    groups: Indices
    """For each stratum; ascending."""
    gaps: Array

    @classmethod
    def of(cls, groups: Indices, links: Links | None) -> Self:
        gaps, kinds = np.unique(links.gaps if links else np.zeros(len(groups)), return_inverse=True)
        keys, strata = np.unique(groups * len(gaps) + kinds, return_inverse=True)
        counts, previous = np.bincount(strata).astype(float), links.previous if links else None
        return cls(strata, previous, counts, keys // len(gaps), gaps[keys % len(gaps)])

    @cached_property
    def _order(self) -> Indices | slice:
        is_sorted = (np.diff(self.of_term) >= 0).all()
        return slice(None) if is_sorted else np.argsort(self.of_term, kind="stable")

    @cached_property
    def _starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.of_term[self._order], prepend=-1))

    @cached_property
    def _group_starts(self) -> Indices:
        return np.flatnonzero(np.diff(self.groups, prepend=-1))

    def sums(self, terms: Array) -> Array:
        """From terms to strata, along the last axis."""
        return np.add.reduceat(terms[..., self._order], self._starts, axis=-1)

    def by_group(self, strata: Array) -> Array:
        """From strata to groups, along the last axis."""
        return np.add.reduceat(strata, self._group_starts, axis=-1)

    def own(self, R: Array) -> Array:
        return R[..., : len(self.of_term)]

    def shortened(self, span: Array) -> tuple[Self, Array] | None:
        """Fewer terms, in which any combination of the span's rows has the same sums of products.

        None if they would not be fewer, as where every gap is different.
        """
        copies = 1 if self.previous is None else 2
        if copies * np.minimum(self.counts, copies * len(span)).sum() >= span.shape[1]:
            return None
        stacked = span if self.previous is None else np.vstack([span, span[:, self.previous]])
        strata = np.split(stacked[:, self._order], self._starts[1:], axis=1)
        short = [shortened(stratum) for stratum in strata]
        of_term = np.repeat(np.arange(len(short)), [stratum.shape[1] for stratum in short])
        previous = None if self.previous is None else len(of_term) + np.arange(len(of_term))
        columns = np.hstack(np.split(np.hstack(short), copies))
        return replace(self, of_term=of_term, previous=previous), columns
