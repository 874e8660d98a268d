"""From `nominal` to the point at which `kenkf check` evaluates the model and the likelihood."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from kenkf.config.base import FromFile, as_vector
from kenkf.config.nominal import Nominal
from kenkf.errors import InputError, blaming, suggestion
from kenkf.problem.entries import Entries, read_names
from kenkf.problem.input_numbers import broadcast, require
from kenkf.problem.layout import Layout
from kenkf.problem.likelihood.base import Likelihood
from kenkf.problem.observations import Observations
from kenkf.support.arrays import Array

# In the prior's standard deviations; and enough halvings of that to reach the last digit.
REACH, BISECTIONS = 64.0, 64


def read_nominal(
    nominal: Nominal, layout: Layout, otherwise: Array, unknowns: Collection[str]
) -> tuple[Array, dict[str, float]]:
    """The member, and the values of the noise's parameters, which are entries of its `unknowns`.

    What it does not name has its value in `otherwise`.
    """
    member, entries, of_the_noise = otherwise.copy(), Entries(layout), {}
    slots = {slot.name: slot for slot in layout.slots}

    def is_of_the_noise(name: str) -> bool:
        return (block := name.partition("[")[0]) in unknowns and block not in slots

    if isinstance(nominal, FromFile):
        with blaming("nominal.file"):
            seen: set[int | str] = set()
            for line, name, value in _rows(nominal):
                try:
                    if (place := name if is_of_the_noise(name) else entries.place(name)) in seen:
                        raise InputError(f"'{name}' is listed twice")
                except InputError as error:
                    raise InputError(f"{line}: {error}") from None
                seen.add(place)
                if isinstance(place, str):
                    of_the_noise[name] = value
                else:
                    member[place] = value
        return member, of_the_noise
    for name, given in nominal.items():
        with blaming(f"nominal.{name}"):
            values = as_vector(given)
            require(np.isfinite(values), values, "must be finite")
            if is_of_the_noise(name):
                of_the_noise[name] = float(broadcast(values, 1, "entries")[0])
                continue
            columns = slots[name].columns if name in slots else [entries.place(name)]
            member[columns] = broadcast(values, len(member[columns]), "entries")
    return member, of_the_noise


def _rows(source: FromFile) -> Iterator[tuple[str, str, float]]:
    """For each entry: its line, its `name`, and its `value` or the stated column."""
    table = source.table()
    values = table.column("value" if source.column is None else source.column)
    require(np.isfinite(values), values, "must be finite")
    for row, name in enumerate(read_names(table, "name")):
        yield table.line_of(row), name, float(values[row])


def fit_at(
    observations: Observations, member: Array, outputs: Array, given: Mapping[str, float]
) -> tuple[float, float]:
    """The misfit and the log-likelihood. With values `given` for the noise, that misfit is χ²."""
    likelihood, units = observations.likelihood, observations.noise.std
    residual = observations.residuals(observations.select(outputs))
    missed = observations.missed(residual)
    if not given:
        return float(missed @ missed), observations.log_likelihood(residual)
    shared, factors = observations.shared, np.ones(likelihood.size)
    if shared is not None:
        factors = np.exp(shared.logs(member[None], units)[1][0])
    w = _coordinates(likelihood, given, factors)
    w = np.where(np.isnan(w), likelihood.best(residual), w)
    values = dict(zip(likelihood.names, likelihood.values(w) / factors, strict=True))
    values |= {name: member[place] for name, place in shared.places.items()} if shared else {}
    std = observations.scatter.std(outputs, {name: {"mean": own} for name, own in values.items()})
    missed = missed * units / observations.select(std)
    return float(missed @ missed), observations.log_likelihood(residual, w)


def _coordinates(likelihood: Likelihood, given: Mapping[str, float], factors: Array) -> Array:
    """The w at which the likelihood's values are these, times `factors`; NaN for the others."""
    for name in sorted(given.keys() - likelihood.names):
        hint = suggestion(name, likelihood.names)
        raise InputError(f"the noise has no estimate called '{name}'. {hint}", "nominal")
    wanted = factors * [given.get(name, np.nan) for name in likelihood.names]
    w = np.zeros(len(wanted))
    for step in REACH / 2 ** np.arange(1.0, BISECTIONS):
        w += np.where(likelihood.values(w) < wanted, step, -step)
    sizes = np.where(wanted == 0, likelihood.values(0 * w), wanted)
    for place in np.flatnonzero(np.abs(likelihood.values(w) - wanted) > 1e-9 * np.abs(sizes)):
        name = likelihood.names[place]
        raise InputError(f"{name} = {given[name]:g} is outside its range under `noise`", "nominal")
    return np.where(np.isnan(wanted), np.nan, w)
