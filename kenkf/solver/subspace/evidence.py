"""The evidence of the surrogate's posterior, by sequential Monte Carlo from the prior.

    ln Z = Σ over the stages of ln mean(exp(−(β′ − β) M/2))

Each β′ keeps a set share of the effective sample size (Del Moral, Doucet and Jasra 2006).
"""

import math

import numpy as np
from numpy.random import Generator

from kenkf.solver.sampling.tempering import effective_size, resample, reweight
from kenkf.solver.subspace.hamiltonian import Chains
from kenkf.solver.subspace.target import Target
from kenkf.support.arrays import Array

# With 250 chains a stage then adds a variance of 0.001 to ln Z, if its moves mix.
KEPT_SHARE, MOVES = 0.8, 2
MOST_STAGES = 300
# The factor on that variance, since two moves leave the chains correlated.
CORRELATED = 4.0


def _next_power(misfits: Array, power: float) -> float:
    from scipy.optimize import brentq

    def surplus(log_step: float) -> float:
        return effective_size(reweight(misfits, math.exp(log_step))[0]) / len(misfits) - KEPT_SHARE

    largest = math.log(1 - power)
    return 1.0 if surplus(largest) >= 0 else power + math.exp(brentq(surplus, -700, largest))


def log_evidence(chains: Chains, target: Target, generator: Generator) -> tuple[float, float]:
    """With its standard error. The chains start as draws from the prior."""
    chains.power, total, variance = 0.0, 0.0, 0.0
    chains.aim_at(target)
    for _ in range(MOST_STAGES):
        misfits = chains.misfits
        if not np.isfinite(misfits).any():
            break
        power = _next_power(misfits[np.isfinite(misfits)], chains.power)
        weights, log_mean = reweight(misfits, power - chains.power)
        total += log_mean
        variance += float(weights.var() / weights.mean() ** 2) / len(weights)
        if power == 1:
            return total, math.sqrt(CORRELATED * variance)
        # Shuffled, since the mass matrix is taken at the first few chains.
        chains.resample(generator.permutation(resample(weights, generator)))
        chains.power = power
        chains.aim_at(target)
        for _ in range(MOVES):
            chains.move(adapt=True)
    return math.nan, math.nan
