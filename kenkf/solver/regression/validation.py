"""An out-of-sample test: runs at a surrogate's own samples, predicted before they were made.

If the surrogate errs by e(z) in −log L, the true posterior is its own times exp(−e). To first order
that moves the mean of any f(z) by −cov(e, f). For each standardised coordinate x, the test takes

    f = x              whose mean is the shift of the posterior's mean, in sd
    f = (x² − 1)/2     whose mean is the relative change of its sd

By Cauchy–Schwarz the first is at most sd(e), which only a linear e reaches. A fitted surrogate's
error is mostly of higher order, so the shift is taken as sd(e)/2, which settles the easy cases.
With many parameters it moves far less, and then the covariances are measured. The test is ours.

*Scatter* is the model's own variation, from run to run or between close points, which no surrogate
can learn. A *replicate* is a run close beside a test, and measures it.
"""

import math
from collections.abc import Callable
from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.regression.gaussian_process import GaussianProcess
from kenkf.solver.statistics import squared_norms
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle

# In the posterior's sd: how far the errors may move a mean or a spread. It is the accuracy that
# docs/validation.md calls right.
TOLERANCE = 0.1
# The same for the model's scatter, once no more runs can be learnt from. Tuned.
LAST_TOLERANCE = 0.25
# Beyond this sd of the errors, their effect is no longer linear. Tuned.
LARGEST_ERROR = 0.75
# The most tests in a window. So many measure the shift of LARGEST_ERROR to 0.04.
MOST_TESTS = 400
# The tests in each third of all, before errors that do not fall count as scatter. Tuned.
STALLED_TESTS = 15
# The replicates that can prove a scatter, and those from which it is estimated. Tuned.
FEWEST_REPLICATES, LATEST_REPLICATES = 3, 12
# The share of the tests' squared error that scatter must account for, to be its cause. Tuned.
SCATTER_SHARE = 0.4
# Unless replicates prove the scatter, the tests must measure a shift to this standard error. Tuned.
ROUGH_PRECISION = 0.15
# Of a forecast's own spread. An independent error of this size widens it by 2%.
FORECAST_TOLERANCE = 0.2


@bundle
class ValidationSet(Stored):
    """A row for each test, and for each replicate."""

    rounds: Annotated[Array, Key("exam_rounds")]
    z: Annotated[Array, Key("exam_z")]
    predicted: Annotated[Array, Key("exam_predicted")]
    actual: Annotated[Array, Key("exam_actual")]
    """−log L, up to a constant."""
    squared_errors: Annotated[Array, Key("exam_gaps")]
    """Of the whitened outputs. For a replicate, half that of its difference from its test."""
    forecast_errors: Annotated[Array, Key("exam_forecast_errors")]
    """As from `relative_errors`."""
    is_replicate: Annotated[Array, Key("exam_is_twin")]

    @classmethod
    def empty(cls, d: int) -> "ValidationSet":
        return cls(np.zeros(0), np.zeros((0, d)), *np.zeros((5, 0)))

    @property
    def errors(self) -> Array:
        return self.actual - self.predicted

    @property
    def is_test(self) -> Mask:
        return np.asarray(self.is_replicate == 0)

    @property
    def fewest(self) -> int:
        """The tests that make a window."""
        return max(8, 2 * int(self.z.shape[1]))

    def windows(self) -> list[Mask]:
        """The tests since each round, latest first, where they are neither too few nor too many."""
        since = (self.is_test & (self.rounds >= first) for first in np.unique(self.rounds)[::-1])
        found = [window for window in since if np.count_nonzero(window) >= self.fewest]
        return found[:1] + [w for w in found[1:] if np.count_nonzero(w) <= MOST_TESTS]

    def replicated_scatter(self, nugget: float) -> float | None:
        """Its variance, summed over the outputs, if the latest replicates show it to be much of
        the tests' error, and the fit, whose estimate is `nugget`, agrees."""
        replicates, windows = np.flatnonzero(self.is_replicate), self.windows()
        if len(replicates) < FEWEST_REPLICATES or not windows:
            return None
        latest = replicates[-FEWEST_REPLICATES:]
        since = self.is_test & (self.rounds >= self.rounds[latest[0]])
        variance, of_tests = self._mean_square(latest), self._mean_square(since | windows[0])
        if not SCATTER_SHARE * of_tests <= variance <= 2 * nugget / SCATTER_SHARE:
            return None
        # More of them give a closer figure; but early ones also hold a poor surrogate's error.
        squares = self.squared_errors[replicates[-LATEST_REPLICATES:]]
        return float(squares[squares <= 5 * variance].mean())

    def stalled_scatter(self, nugget: float) -> float | None:
        """The same for jumps, which replicates seldom straddle: the errors have stopped falling,
        and the fit takes them for scatter."""
        tests = np.flatnonzero(self.is_test)
        if (third := len(tests) // 3) < STALLED_TESTS:
            return None
        earlier, later = map(self._mean_square, (tests[third : 2 * third], tests[2 * third :]))
        return later if later >= earlier / 2 and nugget >= SCATTER_SHARE * later else None

    def is_explained_by(self, nugget: float) -> bool:
        """Whether a scatter of this variance is much of the latest tests' error."""
        return any(nugget >= SCATTER_SHARE * self._mean_square(w) for w in self.windows()[:1])

    def _mean_square(self, rows: Mask | Indices) -> float:
        return float(np.nan_to_num(self.squared_errors[rows]).mean())


@bundle
class ValidationScore(Stored):
    shift: Annotated[Array, Key("mark_shift")]
    """How far the surrogate's errors may move a mean or a spread, in sd; NaN if untested."""
    error: Annotated[Array, Key("mark_error")]
    """The sd of the errors in the log-likelihood."""
    tests: Annotated[Array, Key("mark_tests")]
    forecast_error: Annotated[Array, Key("mark_forecast_error")]
    passed: Annotated[Array, Key("mark_passed")]
    scatter: Annotated[Array, Key("mark_scatter")]
    """Its variance, summed over the whitened outputs; NaN if none shows."""

    @property
    def has_rough_forecast(self) -> bool:
        return bool(self.forecast_error > FORECAST_TOLERANCE and np.isnan(self.scatter))


def relative_errors(errors: Array, spread: Array) -> Array:
    """For each run: the error that nine in ten of its outputs stay below, in their `spread`."""
    if not (varying := spread > 0).any():
        return np.zeros(len(errors))
    relative = np.nan_to_num(np.abs(errors[:, varying]) / spread[varying], nan=1e6, posinf=1e6)
    return np.asarray(np.quantile(relative, 0.9, axis=1))


def moment_features(z: Array, samples: Array) -> Array:
    """(n, 2d): both f for each coordinate."""
    x = (z - samples.mean(axis=0)) / samples.std(axis=0)
    return np.hstack([x, (x * x - 1) / 2])


def measured_shift(errors: Array, features: Array) -> tuple[float, float]:
    """The largest |cov(e, f)|, less what chance would add; and the standard error of one.

    The largest square of m standard normals is about 2 log 2m.
    """
    terms = (errors - errors.mean())[:, None] * features
    usual = float(errors.var(ddof=1)) / len(errors)
    # Errors are larger in the tails, so one test there can make a shift by itself.
    variances = np.maximum(terms.var(axis=0, ddof=1) / len(errors), usual)
    beyond = terms.mean(axis=0) ** 2 - 2 * math.log(2 * len(variances)) * variances
    return math.sqrt(max(float(beyond.max()), 0)), math.sqrt(usual)


def sandwich_shift(process: GaussianProcess, z: Array, white: Array) -> float:
    """How far the scatter of the training runs moves the posterior, as a standard error in sd.

    `white` holds the whitened residuals at the samples `z`. Run i, which is off by ε_i, adds
    (k(z, Z) C⁻¹)_i · white(z)·ε_i to e(z); the runs' shifts add in squares.
    """
    products = white @ process.corrected_residuals().T
    errors = process.solve(process.cross_covariance(z).T).T * products
    shifts = moment_features(z, z).T @ errors / len(z)
    return float(np.sqrt(squared_norms(shifts).max()))


def score_of(
    validation: ValidationSet,
    samples: Array,
    *,
    nugget: float,
    whole_nugget: float,
    scatter_shift: Callable[[], float],
    is_full: bool,
) -> ValidationScore:
    """By the best window. Earlier tests met a poorer surrogate, so they only understate it.

    `nugget` is the scatter that the fit sees in its components, and `whole_nugget` what that makes
    over all outputs. `scatter_shift` is asked for a `sandwich_shift` only if a scatter shows.
    `is_full` says that more runs would not improve the surrogate.
    """
    proven = validation.replicated_scatter(whole_nugget)
    scatter = proven or validation.stalled_scatter(nugget) or math.nan
    sandwich = math.inf if math.isnan(scatter) else scatter_shift()
    scores = []
    for number, window in enumerate(validation.windows()):
        errors = validation.errors[window]
        size = float(errors.std(ddof=1))
        measured, chance = measured_shift(errors, moment_features(validation.z[window], samples))
        shift, allowed = size / 2, TOLERANCE
        if size <= LARGEST_ERROR:
            shift = min(shift, math.hypot(measured, 2 * chance))
        # A common offset changes no sample, but a large one shows that something else is wrong.
        shift = max(shift, TOLERANCE * abs(float(errors.mean())))
        telling = number == 1 if proven else chance <= ROUGH_PRECISION
        if telling and shift > max(TOLERANCE, by_scatter := math.hypot(measured, sandwich)):
            shift, allowed = by_scatter, LAST_TOLERANCE if is_full else TOLERANCE
        forecast = math.sqrt(np.mean(validation.forecast_errors[window] ** 2))
        figures = shift, size, len(errors), forecast, shift <= allowed, scatter
        scores.append(ValidationScore.from_numbers(*figures))
    untested = ValidationScore.from_numbers(math.nan, math.nan, 0, math.nan, False, scatter)
    passes = [score for score in scores if score.passed]
    best = [score for score in passes if not score.has_rough_forecast] or passes or scores
    return min(best, key=lambda score: float(score.shift), default=untested)
