"""The noise's own parameters: their groups of rows, their priors and their typical sizes."""

from collections.abc import Mapping

import numpy as np

from kenkf.building.row_numbers import place_of
from kenkf.config.noise import NoiseSection
from kenkf.config.priors import TruncatedNormalPrior
from kenkf.errors import InputError, blaming
from kenkf.problem.input_numbers import require
from kenkf.problem.likelihood.levels import Levels
from kenkf.problem.likelihood.unknowns import Unknowns
from kenkf.problem.priors.base import Block
from kenkf.problem.rows import Role, Rows
from kenkf.problem.scatter import Estimates, Scatter
from kenkf.problem.std_formula import StdFormula
from kenkf.support.arrays import Array, Indices
from kenkf.support.text import count

# With fewer rows and no prior, a label's std has no mean.
FEWEST_ROWS = 3
# A typical size need only be right to a factor of ten or so, which this many rows ensure.
JUDGED_ROWS = 200
# A parameter starts to matter where it makes the std this many times what it is without it.
MATTERS = 1.5


def read_unknowns(noise: NoiseSection, rows: Rows, scatter: Scatter) -> Unknowns:
    """For each label that has a fitted row."""
    index = rows.having(Role.FITTED)
    if scatter.groups is None:
        return Unknowns({}, np.zeros(len(index), dtype=np.intp))
    present, groups = np.unique(scatter.groups[index], return_inverse=True)
    table = np.array(scatter.names, dtype=object).reshape(len(scatter.unknowns), -1)
    names = {name: tuple(own[present]) for name, own in zip(scatter.unknowns, table, strict=True)}
    priors = {name: _prior(noise, name, len(present)) for name in names}
    for name in (name for name, prior in priors.items() if prior is None):
        _require_rows(noise, name, names[name], rows, groups, table.shape[1] > 1)
    data = (rows.values if scatter.transform is None else scatter.transform(rows.values))[index]
    found = {}
    for name, prior in priors.items():
        if scatter.formula is None and not scatter.distribution.of_counts:
            weights = np.broadcast_to(scatter.absolute, rows.values.shape)[index]
            found[name] = Levels.of(names[name], data / np.median(weights), groups, prior)
            continue
        units = np.ones(len(present))
        for group in range(len(present)) if scatter.formula and prior is None else ():
            own = np.flatnonzero(groups == group)
            own = own[:: -(-len(own) // JUDGED_ROWS)]
            others = {
                k: np.array(0.0 if p is None else _median(p)[group]) for k, p in priors.items()
            }
            assert scatter.formula is not None
            formula, values = scatter.formula.of_rows(index[own]), rows.values[index[own]]
            units[group] = _typical_size(name, formula, others, values, data[own])
        found[name] = Levels.about(names[name], units, prior)
    return Unknowns(found, groups)


def prior_medians(noise: NoiseSection, scatter: Scatter) -> Estimates:
    """What synthetic data are drawn with."""
    medians: list[float] = []
    for name in scatter.unknowns:
        prior = _prior(noise, name, len(scatter.names) // len(scatter.unknowns))
        assert prior is not None
        medians += _median(prior).tolist()
    return {name: {"mean": value} for name, value in zip(scatter.names, medians, strict=True)}


def _median(prior: Block) -> Array:
    return np.asarray(prior.to_user(prior.centre)[0])


def _prior(noise: NoiseSection, name: str, size: int) -> Block | None:
    """None for `estimate`. Only a formula's parameters may be negative."""
    if isinstance(given := noise.unknowns[name], str):
        return None
    changes: dict[str, float] = {"size": size}
    if isinstance(given, TruncatedNormalPrior) and given.low is None and not noise.parameters:
        changes["low"] = 0.0
    with blaming(key := f"noise.{noise.key_of(name)}"):
        if given.size not in (None, size):
            raise InputError(f"is {given.size}, but {name} has {count(size, 'estimate')}", "size")
        prior = given.model_copy(update=changes).build(None)
        if prior.bounds is not None and not noise.parameters:
            require(prior.bounds[0] >= 0, prior.bounds[0], "must not be negative", "low")
        if prior.rank < size:
            spread = "sigma" if hasattr(given, "sigma") else "std"
            raise InputError(f"must be above 0; for known noise give {key} as a number", spread)
    return prior


def _require_rows(
    noise: NoiseSection,
    name: str,
    names: tuple[str, ...],
    rows: Rows,
    groups: Indices,
    several: bool,
) -> None:
    index, key = rows.having(Role.FITTED), f"noise.{noise.key_of(name)}"
    counts = np.bincount(groups, rows.side_of_each[index] == 0).astype(np.intp)
    least, needed = int(np.argmin(counts)), FEWEST_ROWS if several else 1
    if counts[least] < needed:
        which = "fitted row" if rows.sides is None else "uncensored row"
        advice = "Check the label's spelling, join it with another, or give" if several else "Give"
        raise InputError(
            f"{names[least]} has {count(counts[least], which)} "
            f"({place_of(rows, index[np.argmax(groups == least)])}), and an estimate needs "
            f"{needed}. {advice} {key} a prior",
            key if noise.by is None else "noise.by",
        )


def _typical_size(
    name: str, formula: StdFormula, others: Mapping[str, Array], values: Array, data: Array
) -> float:
    """The value at which this parameter alone gives a std such as `std: estimate` starts from.

    So the stand-in for its flat prior follows the data's units. It is 1 if it does nothing alone.
    """

    def std(logs: Array) -> Array:
        return formula(values, {**others, name: np.exp(logs)[:, None]})

    without, low, high = std(np.array([-np.inf, -1.0, 1.0]))
    acts = (low != high) & (low > 0) & (high > 0) & np.isfinite(low + high)
    if not acts.any():
        return 1.0
    unit = Levels.of((name,), data[acts], np.zeros(acts.sum(), np.intp), None).units
    wanted = np.log(np.maximum(unit, MATTERS * np.nan_to_num(without[acts], posinf=0))).mean()
    best = 0.0
    for reach in (70.0, 1.0):
        logs = best + np.linspace(-reach, reach, 141)
        with np.errstate(all="ignore"):
            misses = np.abs(np.log(std(logs)[:, acts]).mean(axis=1) - wanted)
        best = float(logs[np.argmin(np.nan_to_num(misses, nan=np.inf))])
    return float(np.exp(best)) if abs(best) < 69 else 1.0
