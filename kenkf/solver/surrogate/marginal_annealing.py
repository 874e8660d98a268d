"""Sampling a surrogate's posterior where many groups of rows each have a std to `estimate`.

Tempering all those along with z takes a number of stages that grows with the groups. But under a
prior that is flat in log σ they integrate out, as is standard. With S_g(z) the sum of squares of a
group's n_g residuals,

    −2 log p(y | z) = Σ_g n_g log S_g(z) + constant,        σ_g² | z ~ S_g(z) / χ²(n_g).

So z is sampled alone, and the stds are drawn at the end.
"""

from dataclasses import replace

import numpy as np

from kenkf.problem.likelihood.base import Density, Funnel, Parts
from kenkf.problem.likelihood.levels import FLAT_WIDTH
from kenkf.solver.sampling.stages import Ridges
from kenkf.solver.statistics import squared_norms
from kenkf.solver.surrogate.annealing import Annealer, Path, Penalised
from kenkf.solver.surrogate.fit import Surrogate
from kenkf.support.arrays import Array

# With fewer, tempering them costs little. Our choice.
MANY_LEVELS = 4


def integrable_rows(surrogate: Surrogate) -> Array | None:
    """The n_g, if the stds are to be integrated out.

    A group that z can fit exactly would make the integral infinite.
    """
    rows = surrogate.density.flat_level_rows
    if rows is None or len(rows) < MANY_LEVELS:
        return None
    return rows if rows.min() > surrogate.z.shape[1] else None


class _Marginal(Density):
    """Of the coefficients. The inner density's hints are the log S_g."""

    def __init__(self, surrogate: Surrogate, rows: Array) -> None:
        self._inner, self._best, self._rows = surrogate.density, surrogate.noise, rows
        self.funnel = Funnel(float(rows.sum()), np.inf)

    def given(self, R: Array) -> Parts:
        misfits = (self._inner.hints(R) @ self._rows)[:, None]
        return lambda _: misfits

    def deviances(self, R: Array, w: Array) -> Array:
        """Only a guide: at the best stds, shrunk where the fit is poor as the misfit's rise is."""
        found = self._inner.deviances(R, self._best)
        shares = np.maximum(squared_norms(found) / self._rows.sum(), 1e-300)
        return np.asarray(found * np.sqrt(np.log1p(shares) / shares / np.log(2))[:, None])


class MarginalAnnealer(Annealer):
    def __init__(self, surrogate: Surrogate, rows: Array) -> None:
        self._rows = rows
        super().__init__(surrogate, holds_noise=False)

    def _density(self) -> Density:
        return Penalised(_Marginal(self._surrogate, self._rows))

    def _with_levels(self, z: Array, generator: np.random.Generator) -> Array:
        sums = self._surrogate.density.hints(self._surrogate.predict(z)[0])
        logs = (sums - np.log(generator.chisquare(self._rows, sums.shape))) / 2
        return np.hstack([z, logs / FLAT_WIDTH])

    def anneal(
        self,
        count: int,
        patience: int,
        generator: np.random.Generator,
        ridges: Ridges = Ridges.IF_NEEDED,
    ) -> Path:
        path = super().anneal(count, patience, generator, ridges)
        return replace(path, samples=self._with_levels(path.samples, generator))

    def multiplied(self, samples: Array, count: int, generator: np.random.Generator) -> Array:
        z = super().multiplied(samples[:, : self._d], count, generator)
        return self._with_levels(z, generator)
