"""How an observation scatters about its output, for every row: bands, and synthetic data."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np

from kenkf.problem.distributions.base import Counts, Distribution, Errors
from kenkf.problem.distributions.normal import Normal
from kenkf.problem.rescaling import Rescaling
from kenkf.problem.std_formula import OUTPUT, StdFormula
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle
from kenkf.support.unicode import canonical

# The summary's `noise`: a mean and a std by name, and a median too where they are of samples.
Estimates: TypeAlias = Mapping[str, Mapping[str, float | None]]
# With so many degrees of freedom, Student's distribution is the normal one.
MANY_DOF = 1e9
# With ν of them, the posterior of σ has a relative variance of about 1 / (2 (ν − this)).
SAMPLED_DOF = 2.25
# Of a difference, in standard errors.
SMALL = 1e-3
NORMAL = Normal()


@bundle
class Scatter:
    """Each array has an entry for each row, or one for all. NaN stands for what is not known."""

    absolute: Array
    """The given std; 1 where it is estimated."""
    relative: Array | None = None
    groups: Indices | None = None
    """Where the noise has unknowns: each row's group."""
    names: tuple[str, ...] = ()
    """Of the estimates, such as `std[north]`: the first unknown of every group, then the second."""
    transform: Rescaling | None = None
    distribution: Distribution = NORMAL
    formula: StdFormula | None = None
    """In place of `absolute`."""
    column: str | None = None
    """The one that `absolute` was read from, for advice. It is not stored."""

    @property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name.partition("[")[0] for name in self.names))

    def std(self, values: Array, estimates: Estimates | None = None) -> Array:
        """On the transform's scale, for rows of this size; `estimates` replace the units."""
        if self.formula is not None:
            return self.formula(values, self.typical(estimates or {}))
        std = np.broadcast_to(self.absolute, values.shape)
        if self.relative is not None:
            part = self.relative * np.abs(values)
            if self.transform is not None:
                part = part * np.where(part == 0, 0, self.transform.slope(values))
            std = np.hypot(std, part)
        if self.groups is None or estimates is None or self.distribution.of_counts:
            return std
        return std * self._of_rows(estimates, "mean")

    def _of_rows(self, estimates: Estimates, key: str, unknown: int = 0) -> Array:
        known = {canonical(name): estimate for name, estimate in estimates.items()}
        found = [known.get(canonical(name), {}).get(key) for name in self.names]
        table: Array = np.array(found, dtype=float).reshape(len(self.unknowns), -1)
        return np.asarray(table[unknown][self.groups])

    def typical(self, estimates: Estimates) -> dict[str, Array]:
        """Of samples the median, since a dispersion, for one, may have no mean."""
        found = {}
        for place, name in enumerate(self.unknowns):
            median, mean = (self._of_rows(estimates, key, place) for key in ("median", "mean"))
            found[name] = np.where(np.isnan(median), mean, median)
        if self.formula is not None:  # It may name parameters of the model.
            for name in self.formula.formula.names - {*self.formula.inputs, *found, OUTPUT}:
                found[name] = np.array(estimates.get(name, {}).get("mean"), dtype=float)
        return found

    def _relative_error(self, mean: Array, estimates: Estimates) -> Array:
        """Of the estimated std. A formula's parameters are taken as independent."""
        if self.formula is None:
            return self._of_rows(estimates, "std") / self._of_rows(estimates, "mean")
        typical, squares = self.typical(estimates), np.zeros(len(mean))
        for place, name in enumerate(self.unknowns):
            step = SMALL * np.nan_to_num(self._of_rows(estimates, "std", place))
            moved = self.formula(mean, typical | {name: typical[name] + step})
            squares += np.square(np.log(moved / self.formula(mean, typical)) / SMALL)
        return np.sqrt(squares)

    def _widenings(
        self, mean: Array, estimates: Estimates, tail: float
    ) -> tuple[Array | float, Array | float]:
        """For an estimated std: factors on the whole band, and on the noise within it.

        The first is Student's, with the degrees of freedom that the estimate's own error implies.
        """
        if self.groups is None:
            return 1.0, 1.0
        sampled = np.isfinite(self._of_rows(estimates, "median"))
        with np.errstate(all="ignore"):
            error = np.nan_to_num(self._relative_error(mean, estimates))
            dof = np.clip(1 / (2 * error**2) + SAMPLED_DOF * sampled, 1, MANY_DOF)
        known, places = np.unique(dof, return_inverse=True)
        student = (_student(known, tail) / NORMAL.quantile(1 - tail))[places]
        # Samples give the variance of Student's distribution, and a fit gives its scale.
        shrink = np.sqrt(np.where(sampled, 1 - 2 / dof, 1))
        return student * shrink, np.where(sampled, np.hypot(1, error), 1)

    def band(
        self, mean: Array, sd: Array, estimates: Estimates | None, share: float = 0.95
    ) -> tuple[Array, Array]:
        """Where this share of observations should lie, for outputs of this mean and sd."""
        tail, distribution = (1 - share) / 2, self.distribution
        if isinstance(distribution, Counts):
            counts = distribution.given(self.typical(estimates or {}))
            return counts.quantile(tail, mean, sd), counts.quantile(1 - tail, mean, sd)
        assert isinstance(distribution, Errors)
        normal, own = NORMAL.quantile(1 - tail), distribution.quantile(1 - tail)
        widening, of_noise = self._widenings(mean, estimates or {}, tail)
        noise = own * of_noise * self.std(mean, estimates or {})
        if (T := self.transform) is None:
            half = widening * np.hypot(normal * sd, noise)
            return mean - half, mean + half
        # Over a finite step, since the slope has no bound at the end of the transform's range.
        half = widening * np.hypot(normal * (T(mean + sd) - T(mean)), noise)
        return T.inverse(T(mean) - half), T.inverse(T(mean) + half)


def _student(dof: Array | float, tail: float) -> Array:
    from scipy.special import stdtrit

    return np.asarray(stdtrit(dof, 1 - tail))
