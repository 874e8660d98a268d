"""When a problem that is small enough for the full regime is better left to it."""

import numpy as np

from kenkf.problem.observations import Problem
from kenkf.solver.protocol import State
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.solver.subspace.progress import Answer, Ledger, Status, scatter_variance
from kenkf.solver.subspace.runs import Runs
from kenkf.solver.subspace.sampling import Samples
from kenkf.solver.surrogate.initial_design import Earlier
from kenkf.solver.surrogate.method import MOST_PARAMETERS
from kenkf.solver.surrogate.scatter import VISIBLE_SCATTER

# For each parameter. The full regime takes 40 to 50 on the diffusion problem of 20.
MOST_RUNS = 35


def should_hand_over(status: Status, ledger: Ledger, samples: Samples, problem: Problem) -> bool:
    """The full regime averages out a model's scatter, samples separate modes, and searches on
    where the fit is poor."""
    if (size := problem.prior.largest_rank) > MOST_PARAMETERS:
        return False
    surrogate, count = samples.target.surrogate, problem.observations.size
    scatters = scatter_variance(ledger, surrogate.noise, problem) > VISIBLE_SCATTER**2 * count
    if status == Status.LEARNING:
        return scatters or ledger.spent >= MOST_RUNS * size
    return status != Status.POSTERIOR


def is_handed_over(state: State) -> bool:
    return Answer.of(state.carry).status == Status.HANDED_OVER


def as_earlier(state: State, coordinates: Coordinates, problem: Problem) -> Earlier:
    runs, observations = Runs.of(state.carry), problem.observations
    outputs = np.empty((len(runs), observations.output_size))
    outputs[:, observations.index] = observations.predictions(runs.residuals)
    outputs[:, observations.unfitted_index] = runs.unfitted
    outputs[~runs.alive] = np.nan
    return Earlier(coordinates.latent(runs.z), outputs, reused=int(Ledger.of(state.carry).reused))
