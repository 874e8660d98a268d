"""From the residuals to their likeliest cause. Each cause also brings the others' symptoms."""

import math

import numpy as np

from kenkf.checks import patterns
from kenkf.checks.chance import CHANCE, ratio_limit, square_limit
from kenkf.checks.lack_of_fit import lack_of_fit
from kenkf.checks.lines import where
from kenkf.checks.patterns import Correlation
from kenkf.checks.residuals import Residuals
from kenkf.support.arrays import Indices, Mask
from kenkf.support.concern import Concern
from kenkf.support.text import count, number

# A fit is no better than a constant if it leaves this share of the data's scatter about one.
NO_BETTER, FEWEST_ROWS = 0.95, 8
# Where the residuals have another fault, outliers must be this many times the largest other.
APART = 2.0
# With fewer rows for each parameter, the fit itself shapes the residuals.
ROWS_FOR_EACH = 8


class Diagnosis:
    """`search` advises on a missed optimum; `excess` says so if the misfit is far too high.

    With `has_other_cause`, an earlier check has found what may have left a pattern.
    """

    def __init__(
        self, residuals: Residuals, search: str, excess: str | None, has_other_cause: bool = False
    ) -> None:
        self._residuals, self._search, self._excess = residuals, search, excess
        self._is_plentiful = len(residuals.white) >= ROWS_FOR_EACH * residuals.parameters
        self._may_drift = residuals.may_be_serial and not (
            residuals.allows_correlation or residuals.repeats_an_x or has_other_cause
        )
        self._outliers = np.empty(0, np.intp)
        if not residuals.distribution.is_robust:
            found = patterns.outliers(residuals.white, residuals.fitted, residuals.noise_is_known)
            self._outliers = patterns.spikes(found, residuals.values)
        self._look()
        if len(self._outliers) and (self._unequal or self._pattern):
            self._outliers = self._standing_apart()
            self._look()

    def _look(self) -> None:
        self._kept: Mask = np.ones(len(self._residuals.white), bool)
        self._kept[self._outliers] = False
        self._unequal = self._unequal_noise() if self._is_plentiful else None
        self._pattern = self._correlation()

    def _standing_apart(self) -> Indices:
        sizes = np.abs(self._residuals.white)
        ranked = np.append(sizes[self._outliers], sizes[self._kept].max())
        gaps = np.flatnonzero(ranked[:-1] >= APART * ranked[1:])
        return self._outliers[: gaps.max(initial=-1) + 1]

    def _correlation(self) -> Correlation | None:
        residuals, kept, unequal = self._residuals, self._kept, self._unequal is not None
        white, series = residuals.white[kept], residuals.series[kept]
        found = patterns.correlation(white, series, unequal)
        if found is None and self._is_plentiful:
            # The rows may be in no order, or in that of another variable.
            order = np.lexsort((residuals.levels[kept], series))
            if found := patterns.correlation(white[order], series[order], unequal):
                return found._replace(words=f"in order of the predictions, {found.words}")
        return found or (None if unequal else lack_of_fit(residuals, kept))

    def _unequal_noise(self) -> str | None:
        residuals, kept = self._residuals, self._kept
        if residuals.distribution.of_counts:
            return None
        white, names = residuals.white[kept], residuals.rows.series_names
        if found := patterns.unequal_series(white, residuals.series[kept]):
            most, least, ratio = found
            return (
                f"The residuals of {names[most]} are {number(ratio, 2)} times those of "
                f"{names[least]}, against their noise. Give each series its own: noise.std: "
                "estimate, with noise.by."
            )
        if (growth := patterns.growth_with(white, np.abs(residuals.levels[kept]))) is None:
            return None
        cure = (
            "Let it grow with the values: noise.transform: log or sqrt, or noise.relative."
            if growth > 1
            else "Let it grow less with the values: a noise.std, without a transform or `relative`."
        )
        return (
            f"The residuals are {number(growth, 2)} times as large where the predictions are high "
            f"as where they are low, against their noise. {cure}"
        )

    def concerns(self, judge_pattern: bool) -> list[Concern]:
        """Without `judge_pattern`, what is left may be the method's doing and not the noise's."""
        white, found = self._residuals.white, []
        if len(self._outliers):
            found.append(self._of_outliers())
            # They have then dragged the fit, and the rest says nothing until they are gone.
            if 2 * float(np.square(white[self._outliers]).sum()) > self._residuals.misfit:
                return found
        if constant := self._against_a_constant():
            return [*found, constant]
        if not judge_pattern:
            return found
        if self._pattern:
            return [*found, self._of_pattern(self._pattern)]
        if lasting := self._beyond_the_autocorrelation():
            return [*found, lasting]
        if self._unequal:
            message = f"{self._unequal} As it is, the rows are weighted wrongly."
            found.append(Concern("unequal_noise", message))
        return found

    def _of_outliers(self) -> Concern:
        residuals, rows = self._residuals, self._outliers
        others = math.sqrt(float(np.mean(residuals.white[self._kept] ** 2)))
        unit, what = (others, "the others' residuals")
        if residuals.noise_is_known:
            unit, what = 1.0, "the noise"
        times = abs(residuals.white[rows[0]]) / unit if unit else math.inf
        index = np.sort(residuals.index[rows])
        values = residuals.rows.values[index]
        cure = "Correct or blank such rows"
        # A zero in data.missing would blank the other columns' zeros too.
        if len(values) > 1 and not np.ptp(values) and values[0]:
            cure = f"All hold {values[0]:g}: if that stands for no data, list it in data.missing"
        if residuals.distribution.is_normal:
            cure += ". If glitches belong to these data, set noise.distribution: student_t"
        message = (
            f"The fit misses {where(residuals.rows, index)} by {'up to ' * (len(rows) > 1)}"
            f"{number(times) if unit else 'countless'} times {what}, and "
            f"{count(len(rows), 'outlier')} can drag it far. "
            f"{f'{self._excess} ' if self._excess else ''}{cure}."
        )
        return Concern("outliers", message)

    def _of_pattern(self, pattern: Correlation) -> Concern:
        found = f"The residuals are correlated: {pattern.words}."
        if self._excess:
            return Concern(
                "poor_fit",
                f"{self._excess} {found} So the model, its prior or the search misses something, "
                f"which a larger noise would only hide. {self._search}",
            )
        message = (
            f"{found} The error bars do not allow for that, and may be "
            f"{number(pattern.inflation**0.5, 2)} times too small. If the report shows a smooth "
            f"pattern, the model or the search misses something. {self._search}"
        )
        if self._may_drift and self._partial_correlation():
            message += (
                " They do not fade as drifting noise does, so noise.autocorrelation would only "
                "hide that."
            )
        elif self._may_drift:
            message += (
                " If the noise itself drifts, set noise.autocorrelation: estimate, with data.x and "
                "data.by to give the rows' order."
            )
        return Concern("correlated_residuals", message)

    def _partial_correlation(self) -> float | None:
        residuals, kept = self._residuals, self._kept
        x = None if residuals.rows.x is None else residuals.rows.x[residuals.index][kept]
        return patterns.partial_correlation(residuals.errors[kept], residuals.series[kept], x)

    def _beyond_the_autocorrelation(self) -> Concern | None:
        """An estimated autocorrelation takes up much of any smooth pattern, whatever its cause."""
        if "autocorrelation" not in self._residuals.noise:
            return None
        if (partial := self._partial_correlation()) is None or partial < 0:
            return None
        message = (
            "The residuals stay alike for longer than noise.autocorrelation describes: their "
            f"partial correlation at lag 2 is {partial:.2f}. A slow pattern lies under the noise, "
            "so the model or the search misses something, and the error bars are too small. "
            f"{self._search}"
        )
        return Concern("correlated_residuals", message)

    def _against_a_constant(self) -> Concern | None:
        residuals, kept = self._residuals, self._kept.copy()
        errors, rho = residuals.errors, residuals.allowed_correlation
        if residuals.distribution.is_robust:
            kept[patterns.outliers(errors, residuals.fitted, noise_is_known=False)] = False
        left, size = float(errors[kept] @ errors[kept]), int(np.count_nonzero(kept))
        whole = self._scatter(kept, np.zeros(size, np.intp))
        if size < FEWEST_ROWS or not whole:
            return None
        fitted, series = residuals.fitted, residuals.series[kept]
        within = self._scatter(kept, series)
        unit = whole / size * (1 + rho) / (1 - rho)
        is_worse = left > whole and left - whole > unit * square_limit(fitted + 1, CHANCE)
        present = np.count_nonzero(np.bincount(series))
        # Where each series is replicates at one x, no model can do better than their mean.
        x = residuals.rows.x
        varies = x is None or len({*zip(series, x[residuals.index][kept], strict=True)}) > present
        is_no_better = varies and left > NO_BETTER * within and size >= FEWEST_ROWS * present
        is_misfit = self._excess and left > NO_BETTER * whole
        if (
            (is_worse and not residuals.noise_is_known)
            or is_misfit
            or (is_no_better and self._pattern)
        ):
            found = f"The fit is {'worse' if is_worse else 'no better'} than a constant"
            if self._pattern:
                found += f", and its residuals are correlated: {self._pattern.words}"
            message = (
                f"{found}. {f'{self._excess} ' if self._excess else ''}It has missed the optimum, "
                f"or the model or its prior cannot follow these data. {self._search}"
            )
            if self._pattern and not is_worse and self._may_drift:
                message += " If the data only drift about a level, set noise.autocorrelation."
            return Concern("no_fit", message)
        is_constant = residuals.parameters == 1 and not np.ptp(residuals.levels)
        is_constant |= residuals.are_replicates
        gain = (whole - left) / max(fitted - 1, 1) / (left / (size - fitted)) if left else math.inf
        if residuals.noise_is_known or is_constant or left < whole / 2:
            return None
        if gain > ratio_limit(max(fitted - 1, 1), size - fitted, 0.05):
            return None
        message = (
            "The fit is no better than a constant, beyond chance, and its residuals look like "
            f"noise. Either the data show no effect, or the optimum was missed. {self._search}"
        )
        return Concern("no_signal", message)

    def _scatter(self, kept: Mask, series: Indices) -> float:
        """The misfit of the best constant for each series."""
        values, weights = self._residuals.values[kept], self._residuals.unit[kept] ** -2.0
        totals = np.bincount(series, weights)
        means = np.bincount(series, weights * values) / np.where(totals > 0, totals, 1)
        return float(weights @ (values - means[series]) ** 2)
