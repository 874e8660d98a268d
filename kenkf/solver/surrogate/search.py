"""How long the search beyond the samples goes on, and which images of good runs it tries.

The rules are ours. Their numbers are our choice, unless they are called tuned.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtr

from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.archive import Archive
from kenkf.solver.surrogate.fit import POOR_SEARCH, Surrogate
from kenkf.solver.surrogate.initial_design import usual_batch
from kenkf.solver.surrogate.progress import History
from kenkf.solver.surrogate.sampling import Sampling
from kenkf.solver.surrogate.symmetry import PROOFS, Exchange, exchanges
from kenkf.solver.surrogate.unexplored_mass import NEGLIGIBLE, total
from kenkf.support.arrays import Array, Indices

# As a share of the prior's mass: samples are at its edge if they are this narrow, and their mean
# is within so many of their sd from it.
NARROW, AT_EDGE = 0.1, 2.0
# Exploring ends after as many fruitless runs as the first answer took, but at least so many rounds.
FRUITLESS_ROUNDS = 8
# A run was a find if the good runs before it spanned less than this share of what they do now.
SPANNED = 0.7
# The images, for each parameter, that may be run to teach the surrogate a mode.
MOST_IMAGES = 8
# A run is among the samples if one of them is within so many of their sd, as a root mean square.
AMONG = 2.0


def _plausible_excess(d: int) -> float:
    """Of −log posterior over its least. For a Gaussian, that is the mean plus 3 sd, plus 2."""
    return d / 2 + 3 * math.sqrt(d / 2) + 2


def _is_at_edge(z: Array) -> bool:
    shares = ndtr(z)
    mean, std = shares.mean(axis=0), shares.std(axis=0)
    return bool(((std < NARROW) & (np.minimum(mean, 1 - mean) < AT_EDGE * std)).any())


def _first_answer(history: History) -> float:
    """The runs that it took; infinite before there is one."""
    return float(history.evaluations[history.passed > 0].min(initial=math.inf))


def may_search(surrogate: Surrogate, samples: Array, history: History) -> bool:
    """A fit that leaves a pattern, and presses against the prior's edge, is as suspect as one that
    χ² rules out. Either alone is usual with real data."""
    factor = surrogate.search_factor
    if surrogate.leaves_pattern and _is_at_edge(samples[:, : surrogate.z.shape[1]]):
        factor = POOR_SEARCH
    return factor > 0 and history.evaluations.max(initial=0) < factor * _first_answer(history)


def seeks_better(surrogate: Surrogate, sampling: Sampling, history: History) -> bool:
    """Whether the next round should look for a better fit than the best so far."""
    if not may_search(surrogate, sampling.pool, history):
        return False
    return total(sampling.mass.better) > NEGLIGIBLE


def is_fruitless(surrogate: Surrogate, archive: Archive, history: History) -> bool:
    """Whether exploring has long found no good run beyond those that were known."""
    training, d, first = surrogate.training, surrogate.inputs.size, _first_answer(history)
    good = np.flatnonzero(training.excess < _plausible_excess(d))
    good = good[np.argsort(training.rows[good])]
    x = surrogate.inputs(surrogate.z[good])
    spans = np.maximum.accumulate(x) - np.minimum.accumulate(x)
    last_find = training.rows[good[np.argmax((spans >= SPANNED * spans[-1]).all(axis=1))]]
    since = min(len(archive.z) - last_find, history.evaluations.max(initial=0) - first)
    return bool(since >= max(first, FRUITLESS_ROUNDS * usual_batch(d)))


class Images:
    """The exchanges of like parts that are still worth a run."""

    def __init__(self, surrogate: Surrogate, archive: Archive, samples: Array) -> None:
        self._surrogate, self._archive = surrogate, archive
        self._samples = samples[:, : archive.z.shape[1]]
        self.has_unsampled_mode = False
        """Whether an image fits as well as the samples, and yet none of them is near it."""
        self.wanted = np.reshape(list(self._all_wanted()), (-1, archive.z.shape[1]))

    def but(self, running: Sequence[Array]) -> Array:
        """Those that are `wanted`, and not under way."""
        out = {z.tobytes() for z in running}
        return np.asarray(self.wanted[[z.tobytes() not in out for z in self.wanted]])

    def _all_wanted(self) -> Iterator[Array]:
        for _, found in exchanges(self._archive, self._surrogate.inputs.prior):
            yield from self._wanted(found[0], PROOFS if found[0].pairs else 1)
            if found[0].pairs and found[0].agrees:
                for exchange in found[1:]:
                    yield from self._wanted(exchange, PROOFS)

    def _wanted(self, exchange: Exchange, proofs: int) -> Iterator[Array]:
        training, count = self._surrogate.training, 0
        rows = training.near[::-1]
        if exchange.agrees:
            # The best run, which finds a mode that is only nearly a mirror image; then a far one.
            rows, count = np.concatenate([rows[:1], training.rows]), proofs
            # A proof at poor runs says nothing of the posterior: neither part may matter there.
            if exchange.is_proven and not self._is_good(np.ravel(exchange.pairs)):
                count = len(exchange.pairs) + 1
        elif self._is_unsampled(exchange.pairs[0][1]):
            self.has_unsampled_mode, count = True, MOST_IMAGES * self._samples.shape[1]
        tried = {row for pair in exchange.pairs for row in pair}
        rows = np.array([row for row in dict.fromkeys(rows) if row not in tried], dtype=np.intp)
        z = self._archive.z[rows]
        images = exchange(z)
        yield from images[(images != z).any(axis=1)][: max(count - len(exchange.pairs), 0)]

    def _is_good(self, rows: Indices | int) -> bool:
        """Whether any of these runs fits as well as a sample may."""
        training, limit = self._surrogate.training, _plausible_excess(self._samples.shape[1])
        return bool((training.excess[np.isin(training.rows, rows)] < limit).any())

    def _is_unsampled(self, row: int) -> bool:
        samples = self._samples
        if not self._is_good(row):
            return False
        z = self._surrogate.symmetry.folded(self._archive.z[[row]])
        distances = squared_norms((samples - z) / samples.std(axis=0))
        return bool(distances.min() > AMONG**2 * samples.shape[1])
