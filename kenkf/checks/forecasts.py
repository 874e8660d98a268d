"""Whether the rows that were held back lie in their 95% band."""

import numpy as np

from kenkf.checks.chance import CHANCE, normal_limit, ratio_limit
from kenkf.checks.lines import where
from kenkf.checks.residuals import Residuals
from kenkf.problem.rows import Role
from kenkf.solver.record import Record
from kenkf.support.arrays import Array, Indices
from kenkf.support.concern import Concern

# A band that holds more than this serves its purpose.
LEAST_COVERAGE = 0.85
KNOWN = 1e6
# An exact fit has a band of no width. A forecast is as exact if it misses by this share or less.
EXACT = 1e-6


def held_back(record: Record, residuals: Residuals) -> list[Concern]:
    rows = record.context.problem.observations.rows
    chosen = rows.having(Role.HELD_BACK)
    if not len(chosen):
        return []
    errors = np.abs(rows.values - rows.within_bounds(record.outputs[0]))[chosen]
    is_exact = residuals.is_exact and not (errors > EXACT * np.nanmax(np.abs(rows.values))).any()
    found = [] if is_exact else _outside_their_band(record, residuals, chosen)
    if len(lacking := chosen[np.isnan(errors)]):
        message = (
            f"{len(lacking):,} of the {len(chosen):,} held-back observations test nothing: near "
            f"the estimate, the model fails to give a number for {where(rows, lacking)}. Mend "
            "the model there, or leave those rows out of data.validate."
        )
        found.append(Concern("not_validated", message))
    return found


def _outside_their_band(record: Record, residuals: Residuals, chosen: Indices) -> list[Concern]:
    observations = record.context.problem.observations
    rows, scatter = observations.rows, observations.scatter
    mean, sd = record.outputs
    noise = record.findings.details.get("noise") or residuals.noise
    low, high = scatter.band(mean, sd, noise)
    chosen = chosen[np.isfinite((high - low)[chosen])]
    errors = rows.values - rows.within_bounds(mean)
    reach = np.where(errors > 0, high - mean, mean - low)
    if scatter.distribution.of_counts:
        reach = np.maximum(reach, 0) + 0.5
    scores = normal_limit(0.025) * errors / reach
    of_noise = np.subtract(*scatter.band(mean, 0 * sd, noise)) / (low - high)
    shared = np.nan_to_num(1 - of_noise**2).clip(0, 1)
    low, high = rows.within_bounds(low), rows.within_bounds(high)
    labels, failed = np.unique(rows.series[chosen]), []
    for label in labels:
        own = chosen[rows.series[chosen] == label]
        coverage = float(np.mean((low[own] <= rows.values[own]) & (rows.values[own] <= high[own])))
        limit = _limit(shared[own], residuals, CHANCE / len(labels))
        if coverage < LEAST_COVERAGE and np.mean(scores[own] ** 2) > limit:
            failed.append((coverage, len(own), rows.series_names[label]))
    if not failed:
        return []
    coverage, count, name = min(failed)
    of_series = f" of {name}" if len(rows.series_names) > 1 else ""
    others = f", and {len(failed) - 1} more series fail likewise" if failed[1:] else ""
    message = (
        f"The 95% band holds {coverage:.0%} of the {count:,} held-back observations{of_series}"
        f"{others}. The model does not carry over to those rows as surely as its band says: mend "
        "it, or fit rows like those that it must predict."
    )
    return [Concern("poor_forecast", message)]


def _limit(shared: Array, residuals: Residuals, chance: float) -> float:
    """Of the scores' mean square. The share of their variance that the parameters give is common
    to all rows at worst, so that they miss together; as they do where the noise is correlated."""
    count, rho = len(shared), residuals.allowed_correlation
    # More than the (1 + ρ²)/(1 − ρ²) of a known ρ, since a fit's residuals understate it.
    alike = (1 + rho) / (1 - rho)
    overlap = alike + (count - 1) * float(shared.mean()) ** 2
    spare = KNOWN if residuals.noise_is_known else (len(residuals.white) - residuals.fitted) / alike
    return float(ratio_limit(max(count / overlap, 1), max(spare, 1), chance))
