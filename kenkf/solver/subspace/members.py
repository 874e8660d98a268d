"""The ensemble: first the members that were run with the real model, then the surrogate's."""

import numpy as np

from kenkf.problem.observations import Observations
from kenkf.solver.protocol import Batch, State
from kenkf.solver.statistics import column_statistics, squared_norms
from kenkf.solver.subspace.sampling import Samples
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle

# A converged run tops its members up to the first; no run keeps more than the second.
WANTED, MOST_KEPT = 50, 100
# The share of today's runs that a member's surrogate must have known; and in a converged run, which
# can replace it. On the aquifers, members from 200 runs had misfits of up to 2.7 K.
OLDEST, FINAL_OLDEST = 0.45, 0.65
# Even with a single observation, chance gives this multiple of the mean misfit once in 600 times.
IMPLAUSIBLE = 10.0
# The residuals of so many samples as make this many numbers give the outputs' statistics.
OUTPUT_NUMBERS, FEWEST_FOR_OUTPUTS = 1 << 23, 200


@bundle
class RunMembers:
    """The latest come first."""

    latent: Array
    residuals: Array
    unfitted: Array
    ages: Array
    """The runs that each one's surrogate had learnt from."""

    @classmethod
    def of(cls, latent: Array, batch: Batch, rows: Indices, ages: Array | int) -> "RunMembers":
        unfitted = batch.other_outputs[rows]
        return cls(latent[rows], batch.residuals[rows], unfitted, np.zeros(len(rows)) + ages)

    @classmethod
    def in_state(cls, state: State, ages: Array) -> "RunMembers":
        return cls.of(state.members, state.batch, np.arange(len(ages)), ages)

    def __len__(self) -> int:
        return len(self.ages)

    def since(self, runs: float) -> "RunMembers":
        """Those whose surrogate knew at least so many runs."""
        count = np.count_nonzero(self.ages >= runs)
        return RunMembers(*(part[:count] for part in vars(self).values()))

    def before(self, older: "RunMembers", most: int) -> "RunMembers":
        pairs = zip(vars(self).values(), vars(older).values(), strict=True)
        room = max(0, most - len(self))
        return RunMembers(*(np.concatenate([new[:most], old[:room]]) for new, old in pairs))


def plausible(batch: Batch, aims: Array) -> Mask:
    """A run that fits so much worse than the samples were meant to has no posterior mass."""
    return np.asarray(batch.misfits <= IMPLAUSIBLE * squared_norms(aims).mean())


def with_samples(run: RunMembers | None, samples: Samples, rows: Indices) -> Batch:
    """The outputs of the members that were run, above the surrogate's for these samples."""
    surrogate = samples.target.surrogate
    residuals = surrogate.residuals(samples.components[rows])
    unfitted = surrogate.forecasts.predict(
        samples.z[rows] - surrogate.origin, samples.components[rows]
    )
    if run is not None:
        residuals = np.vstack([run.residuals, residuals])
        unfitted = np.vstack([run.unfitted, unfitted])
    return Batch(residuals, squared_norms(residuals), None, unfitted if unfitted.size else None)


def output_statistics(samples: Samples, observations: Observations) -> Array:
    """(2, rows): the mean and the sd of every row's output."""
    surrogate, found = samples.target.surrogate, np.empty((2, observations.output_size))
    count = max(FEWEST_FOR_OUTPUTS, OUTPUT_NUMBERS // observations.size)
    residuals = surrogate.residuals(samples.components[-count:])
    mean, variance = column_statistics(observations.predictions(residuals))
    found[:, observations.index] = mean, np.sqrt(variance)
    found[:, observations.unfitted_index] = surrogate.forecasts.statistics(
        samples.z - surrogate.origin, samples.components
    )
    return found
