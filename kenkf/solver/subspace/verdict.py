"""How far the answer can be trusted, from runs that the surrogate predicted before they were made.

Their errors have the covariance Ω. Linearised, an entry a·z of the posterior has the variance

    v(Ω) = ‖a‖² − (Aa)ᵀ (AAᵀ + I + Ω)⁻¹ Aa

If the errors were known, it would be v(0). By the law of total variance, v(Ω) − v(0) is both what
they add to the entry's variance, and the expected square of what they move its mean by. That holds
while the data need no larger errors than Ω allows; where they do, it is scaled up. This is ours.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.regression.error_model import error_covariance, robust_weights
from kenkf.solver.statistics import squared_norms
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.solver.subspace.hamiltonian import jacobian_count
from kenkf.solver.subspace.runs import Planned, Runs
from kenkf.solver.subspace.sampling import DOUBTFUL, Samples
from kenkf.solver.surrogate.method import MOST_PARAMETERS
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

# In posterior sd. They were set on the problems of validation/fields.py that are not marked as
# unseen, to keep the errors of a converged run below half of 0.25 sd, and of 0.5 sd in a forecast.
ALLOWED_SHIFT, ALLOWED_FORECAST_SHIFT = 0.17, 0.3
# Where the full regime could take the problem, the shift must be as small as it would leave. Set on
# the diffusion problem, to keep every mean within 0.1 sd.
ALLOWED_IF_FEW = 0.075
ALLOWED_CHANGE, ALLOWED_FORECAST_CHANGE = 0.2, 0.35
# A block is judged by its root mean square, and a single entry may be this many times as far off.
SINGLE_ENTRY = 2.0
# Of the directions that the data inform, the share that the surrogate's errors may hide.
ALLOWED_HIDDEN = 0.1
# What samples far from every run may change in the answer. Our choice.
ALLOWED_DOUBT = 0.05
# Over 250 chains, chance gives the largest of a thousand correlations about 0.25.
ALLOWED_MEMORY = 0.5
FEWEST_TESTS = 20


@bundle
class Verdict(Stored):
    tests: Annotated[float, Key("verdict_tests")] = 0.0
    shift: Annotated[float, Key("verdict_shift")] = np.nan
    """What the surrogate's errors may move the worst block's means by, in sd."""
    allowed_shift: Annotated[float, Key("verdict_allowed_shift")] = ALLOWED_SHIFT
    forecast_shift: Annotated[float, Key("verdict_forecast_shift")] = np.nan
    hidden: Annotated[float, Key("verdict_hidden")] = np.nan
    forecast_error: Annotated[float, Key("verdict_forecast_error")] = np.nan
    """The largest share of a forecast's sd that the surrogate cannot predict."""
    change: Annotated[float, Key("verdict_change")] = np.nan
    """Of the means and spreads since an earlier round, in sd."""
    forecast_change: Annotated[float, Key("verdict_forecast_change")] = np.nan
    unexplored: Annotated[float, Key("verdict_unexplored")] = np.nan
    """The share of the samples that are doubtful."""
    doubt: Annotated[float, Key("verdict_doubt")] = np.nan
    """How much the means and spreads would change without those, in sd."""
    memory: Annotated[float, Key("verdict_memory")] = np.nan

    @property
    def is_accurate(self) -> bool:
        return (
            self.tests >= FEWEST_TESTS
            and self.shift <= self.allowed_shift
            and self.forecast_shift <= ALLOWED_FORECAST_SHIFT
            and self.hidden <= ALLOWED_HIDDEN
            and self.doubt <= ALLOWED_DOUBT
        )

    @property
    def is_lost(self) -> bool:
        """Whether the errors hide more of the data than the surrogate explains."""
        return not self.hidden <= 0.5

    @property
    def has_settled(self) -> bool:
        return self.change <= ALLOWED_CHANGE and self.forecast_change <= ALLOWED_FORECAST_CHANGE

    @property
    def is_mixed(self) -> bool:
        return self.memory <= ALLOWED_MEMORY

    @property
    def passed(self) -> bool:
        return self.is_accurate and self.has_settled and self.is_mixed


def widening(shift: float) -> float:
    """The share by which an sd is too large, where errors may move its mean by `shift`."""
    return float(np.hypot(1, shift) - 1)


def _worst_block(values: Array, coordinates: Coordinates) -> float:
    """Scalars, and blocks of a few entries, are judged as single entries."""
    blocks = [values[at] for at in coordinates.probe_blocks if at.stop - at.start >= 10]
    means = [np.mean(np.square(block)) for block in (values, *blocks)]
    return float(max(np.sqrt(max(means)), np.abs(values).max() / SINGLE_ENTRY))


def _largest(values: Array) -> float:
    """Of those that are numbers: a forecast without spread has none."""
    return float(np.abs(values[np.isfinite(values)]).max(initial=0))


def changes(before: Array, now: Array) -> Array:
    """Of each mean, in sd, or of each sd as a share, whichever is larger. Both are (2, n)."""
    return np.asarray(np.abs(now - before).max(axis=0) / now[1])


def judge(
    planned: Planned,
    runs: Runs,
    samples: Samples,
    coordinates: Coordinates,
    statistics: tuple[Array, Array],
    earlier: Sequence[tuple[Array, Array]],
) -> Verdict:
    """`runs` are the planned samples. The statistics are those of the probes and the forecasts.

    The `earlier` ones are from a third fewer runs, and from the last round. The latter serve where
    the errors are so small that an older answer's own would be all that the change shows.
    """
    if (tests := np.count_nonzero(runs.alive)) < 2:
        return Verdict(memory=samples.memory)
    target, (entries, rows), alive = samples.target, statistics, runs.alive
    surrogate, forecasts = target.surrogate, target.surrogate.forecasts
    misses = (runs.residuals - planned.predicted)[alive]
    errors = surrogate.components(misses)
    weights = robust_weights(errors, len(errors))
    covariance = error_covariance(weights * errors)
    added, forecast_added, hidden, informed = _added_variances(covariance, samples, coordinates)
    whole = squared_norms(surrogate.likelihood.whiten(misses, surrogate.noise))
    outside = float(np.median(whole - squared_norms(errors)))
    strain = max(1.0, _strain(samples) / max(hidden, 1e-300))

    shifts = np.sqrt(strain * added + _failure_shifts(runs, coordinates) ** 2) / entries[1]
    spreads = rows[1, forecasts.modelled]
    rests = (runs.unfitted - planned.predicted_unfitted)[alive][:, forecasts.modelled]
    rests -= errors @ forecasts.gains
    forecast_shifts = np.sqrt(strain * forecast_added) / spreads[forecasts.probed]
    shift = _worst_block(shifts, coordinates)
    forecast_shift = max(_largest(forecast_shifts), _largest(_beyond_chance(rests) / spreads))
    before = earlier[shift < ALLOWED_SHIFT / 2 and forecast_shift < ALLOWED_FORECAST_SHIFT / 2]
    sure = samples.doubts <= DOUBTFUL
    return Verdict(
        float(tests),
        shift,
        ALLOWED_IF_FEW if coordinates.size <= MOST_PARAMETERS else ALLOWED_SHIFT,
        forecast_shift,
        (strain * hidden + outside) / max(informed + outside, 1.0),
        _largest(np.sqrt(forecasts.rest) / spreads),
        _worst_block(changes(before[0], entries), coordinates),
        _largest(changes(before[1], rows)[forecasts.modelled]),
        float(np.mean(~sure)),
        _worst_block(changes(coordinates.probe_statistics(samples.z[sure]), entries), coordinates),
        samples.memory,
    )


def _added_variances(
    covariance: Array, samples: Samples, coordinates: Coordinates
) -> tuple[Array, Array, float, float]:
    """v(Ω) − v(0) of the probes and of the probed forecasts; then the number of directions that
    the errors hide, and that the data inform. Each is a mean over some samples' Jacobians."""
    target, forecasts = samples.target, samples.target.surrogate.forecasts
    z = samples.z[: jacobian_count(len(covariance), coordinates.size)]
    omega, unit = target.scale.T @ covariance @ target.scale, np.eye(len(covariance))
    gains = np.linalg.solve(target.scale, forecasts.gains[:, forecasts.probed])
    found = []
    slopes = forecasts.jacobians(z - target.surrogate.origin)
    for A, a in zip(target.jacobians(z), slopes, strict=True):
        signal, entries, rows = A @ A.T, coordinates.probe(A), A @ (a.T + A.T @ gains)
        exact, widened = np.linalg.inv(signal + unit), np.linalg.inv(signal + unit + omega)
        linked = rows + omega @ gains
        of_rows = gains * (omega @ gains) + rows * (exact @ rows) - linked * (widened @ linked)
        of_entries = entries * ((exact - widened) @ entries)
        counts = np.vdot(widened, omega), np.vdot(widened, signal + omega)
        found.append((of_entries.sum(axis=0), of_rows.sum(axis=0), *counts))
    added, forecast_added, hidden, informed = (np.mean(x, axis=0) for x in zip(*found, strict=True))
    return np.abs(added), np.abs(forecast_added), float(hidden), float(informed)


def _strain(samples: Samples) -> float:
    """The squared size, under Ω, of the mean error that the data need.

    It is expected to be the number of hidden directions.
    """
    target = samples.target
    omega, r = target.omega, target.scaled(samples.predicted.mean(axis=0))
    return float(np.sum(omega * (r / (1 + omega)) ** 2))


def _beyond_chance(values: Array) -> Array:
    """How far each column's mean lies beyond what chance gives the largest of so many."""
    chance = np.sqrt(2 * np.log(values.shape[1] + 1) + 2) * values.std(axis=0) / len(values) ** 0.5
    return np.asarray(np.maximum(np.abs(values.mean(axis=0)) - chance, 0))


def _failure_shifts(runs: Runs, coordinates: Coordinates) -> Array:
    """What the probes' means would move by without the samples at which the model fails."""
    probes = coordinates.probe(runs.z)
    deviations = (probes - probes.mean(axis=0)) * ~runs.alive[:, None]
    return np.asarray(_beyond_chance(deviations) / runs.alive.mean())
