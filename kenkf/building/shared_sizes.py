"""From a `noise.std.formula` that names parameters of the prior to its observations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kenkf.building.data import Data
from kenkf.building.std_formula import read_formula
from kenkf.config.methods import METHODS
from kenkf.config.noise import NoiseSection
from kenkf.config.schema import Config
from kenkf.errors import InputError
from kenkf.problem.observations import Observations
from kenkf.problem.prior import Prior
from kenkf.problem.shared_sizes import SharedSizes
from kenkf.support.text import listing


class Shared(NamedTuple):
    """The prior's parameters that the formula names."""

    places: dict[str, int]
    medians: dict[str, float]

    def held(self, noise: NoiseSection) -> NoiseSection:
        """With their medians for them, which give the residuals their unit."""
        return noise.model_copy(update={"parameters": (noise.parameters or {}) | self.medians})


def shared_parameters(config: Config, prior: Prior, data: Data) -> Shared | None:
    noise, table = config.noise, data.table
    names = {*(noise.formula.names if noise.formula else ())} - {*(noise.parameters or ())}
    slots = [s for s in prior.layout.slots if s.name in names and not (table and table.has(s.name))]
    if not slots:
        return None
    named = f"it names {listing((slot.name for slot in slots), 3)} of the prior"
    if any(slot.shape for slot in slots):
        raise InputError(f"{named}, and each of those must be one number", "noise.std.formula")
    if not METHODS[config.solver.method].fits_shared_sizes:
        able = listing(name for name, entry in METHODS.items() if entry.fits_shared_sizes)
        raise InputError(f"{named}, which only {able} can take", "noise.std.formula")
    central = prior.to_user(prior.centre)[0]
    places = {slot.name: slot.start for slot in slots}
    return Shared(places, {name: float(central[place]) for name, place in places.items()})


def with_shared_sizes(
    observations: Observations, shared: Shared, noise: NoiseSection, data: Data
) -> Observations:
    """`observations` and `noise` are those with the medians."""
    scatter, rows, index = observations.scatter, observations.rows, observations.index
    named = f"with {listing(shared.places, 3)} of the prior in it"
    if scatter.formula is not None or list(noise.unknowns.values()) != ["estimate"]:
        raise InputError(
            f"{named}, it must have no `output`, and be proportional to one parameter of the noise "
            "that is `estimate`",
            "noise.std.formula",
        )
    if noise.autocorrelation or rows.side_of_each[index].any():
        message = f"{named}, there can be no autocorrelation and no censored reading"
        raise InputError(message, "noise.std.formula")
    formula = read_formula(noise, data, rows)
    inputs = {key: own for key, own in formula.inputs.items() if key not in shared.places}
    for_one = replace(formula, inputs=inputs | dict.fromkeys(noise.unknowns, np.ones(())))
    assert scatter.groups is not None
    groups = np.unique(scatter.groups[index], return_inverse=True)[1]
    return replace(
        observations,
        scatter=replace(scatter, formula=replace(formula, inputs=inputs)),
        shared=SharedSizes(for_one.of_rows(index), shared.places, groups),
    )
