"""Moves of the noise's own parameters w. They need the residuals alone, and so no model run."""

import numpy as np
from numpy.random import Generator

from kenkf.arrays import Array
from kenkf.problem.likelihood.base import Density
from kenkf.solver.sampling.tempering import Target

STEPS = 2
# A random walk's best step in one dimension, in standard deviations, and how far steps scatter.
STEP, STEP_SCATTER = 2.4, 0.7


def _slopes(causes: Array, effects: Array) -> Array:
    centred = causes - causes.mean(axis=0)
    return np.asarray(np.linalg.lstsq(centred, effects - effects.mean(axis=0), rcond=1e-10)[0])


class NoiseMoves:
    """Fitted to members that stay put meanwhile, with their w and the likelihood's hints."""

    def __init__(self, density: Density, w: Array, hints: Array) -> None:
        self._density, levels = density, density.levels
        self._pull = np.zeros((density.size, density.size))
        for entry in range(density.size):
            causes = sorted({entry, *range(levels, density.size)})
            self._pull[causes, entry] = _slopes(hints[:, causes], w[:, entry])
        rest = w - hints @ self._pull
        # Near 1, the autocorrelation can only move if the levels move with it.
        self._ridge = _slopes(rest[:, levels:], rest)
        self._ridge[:, levels:] = 1
        spread = (rest - rest[:, levels:] @ self._ridge).std(axis=0)
        spread[levels:] = rest[:, levels:].std(axis=0)
        self._spread = np.where(spread > 1e-9, spread, 0.1)

    def carried(self, w: Array, hints: Array, new_hints: Array) -> Array:
        """The w to propose along with a new member, so that a worse fit gets a larger noise.

        It is a shift that the way back undoes, and so leaves the acceptance ratio alone.
        """
        return np.asarray(w + (new_hints - hints) @ self._pull)

    def update(
        self, R: Array, w: Array, target: Target, generator: Generator
    ) -> tuple[Array, Array]:
        """New w for the same residuals, and the misfits there."""
        levels, parts_at = self._density.levels, self._density.given(R)
        w, parts = w.copy(), parts_at(w)
        for _ in range(STEPS):
            sizes = STEP * self._spread * generator.lognormal(0, STEP_SCATTER, w.shape)
            steps = sizes * generator.standard_normal(w.shape)
            limits = 2 * generator.standard_exponential(w.shape)
            total = parts.sum(axis=1)
            if levels:
                # Each level has its own part of the misfit, so one pass tries them all.
                moved = np.hstack([(w + steps)[:, :levels], w[:, levels:]])
                found, room = parts_at(moved), limits - (moved**2 - w**2)
            for level in range(levels):
                new = total - parts[:, level] + found[:, level]
                taken = target.rise(new, total) < room[:, level]
                w[taken, level], parts[taken, level] = moved[taken, level], found[taken, level]
                total = np.where(taken, new, total)
            if self._density.estimates_autocorrelation:
                moved = w + steps[:, levels:] @ self._ridge
                found = parts_at(moved)
                rise = target.rise(found.sum(axis=1), total) + (moved**2 - w**2).sum(axis=1)
                taken = rise < limits[:, -1]
                w[taken], parts[taken] = moved[taken], found[taken]
        return w, parts.sum(axis=1)
