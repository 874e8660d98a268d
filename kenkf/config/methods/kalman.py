"""The keys that the Kalman methods share, and the methods that have no others."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from kenkf.config.base import (
    AnyNumbers,
    Positive,
    Section,
    as_array,
)
from kenkf.config.methods.entry import ALL_RULES, Arguments, MethodEntry, ProblemOutline
from kenkf.errors import InputError, blaming
from kenkf.problem.layout import Domain
from kenkf.problem.prior import Prior, coordinates_of
from kenkf.solver.kalman.steps import FixedStep, MisfitStep, SpectralStep, StepRule
from kenkf.solver.kalman.tapers import CorrelationTaper, DistanceTaper, Taper
from kenkf.support.arrays import Array


class _Kinded(Section):
    """A section that may be written as its `kind` alone."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"kind": data} if isinstance(data, str) else data


class StepSection(_Kinded):
    """The rule for the size of a step."""

    kind: Literal["spectral", "misfit", "fixed"] | None = None
    """`spectral` is safety/λ_max; `misfit` adapts to the misfits; `fixed` is `size`."""
    safety: Positive | None = None
    """The spectral step's factor: 1, or 0.25 for aldi. Lower it for a nonlinear model."""
    size: Positive | None = None
    """The fixed step."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind is None and (self.size or self.safety):
            self.kind = "fixed" if self.size else "spectral"
        if self.kind == "fixed" and self.size is None:
            raise InputError("a fixed step needs its size, as in {kind: fixed, size: 0.25}")
        return self


class LocalizationSection(_Kinded):
    """Damps the updates that a small ensemble owes to chance."""

    kind: Literal["correlation", "distance"] = "correlation"
    """By the sample correlation, with nothing to tune, or by distance."""
    radius: Positive | None = None
    """For `distance`: how far an observation reaches, in the units of the coordinates."""
    parameter_coordinates: AnyNumbers | None = None
    """For `distance`: a number or row for each parameter, if the model and prior give none."""
    output_coordinates: AnyNumbers | None = None
    """For `distance`: a number or row for each output, if the model gives none."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.radius is not None and "kind" not in self.model_fields_set:
            self.kind = "distance"
        if self.kind == "distance" and self.radius is None:
            raise InputError("give the reach, as in {kind: distance, radius: 0.3}")
        return self


class KalmanKeys(Section):
    step: StepSection | None = None
    """The step rule: by default `spectral` for kinetic and aldi, and `misfit` for enkf and etki."""
    perturb: bool | None = None
    """Whether the data are perturbed: by default true for enkf and false for kinetic."""
    localization: LocalizationSection | None = None
    """enkf and esmda: `correlation`, or {kind: distance, radius: R}."""
    inflation: Annotated[Positive, Field(ge=1)] = 1.0
    """kinetic, enkf, esmda and etki: a factor on the members' deviations after each update."""

    @field_validator("localization", mode="before")
    @classmethod
    def _as_a_switch(cls, value: Any) -> Any:
        if value is False or value == "none":
            return None
        return {} if value is True else value

    @field_validator("step", mode="before")
    @classmethod
    def _as_a_size(cls, value: Any) -> Any:
        return {"size": value} if isinstance(value, int | float) and math.isfinite(value) else value


def step_rule(step: StepSection) -> StepRule:
    """Of a settled section, in which only the key of its kind is set."""
    if step.size is not None:
        return FixedStep(step.size)
    return MisfitStep() if step.safety is None else SpectralStep(step.safety)


def localize(arguments: Arguments, outline: ProblemOutline) -> None:
    if arguments["localization"] is not None:
        with blaming("solver.localization"):
            arguments["localization"] = _taper(arguments["localization"], outline)


def _taper(section: LocalizationSection, outline: ProblemOutline) -> Taper:
    prior = outline.prior
    if section.kind == "correlation" or section.radius is None:
        return CorrelationTaper()
    parameters = _points(section, "parameter_coordinates", prior.size)
    if parameters is None:
        parameters = _parameter_points(prior, outline.domain)
    outputs = _points(section, "output_coordinates", outline.output_size)
    if outputs is None:
        outputs = outline.output_points
    if parameters is None or outputs is None:
        what = "parameter" if parameters is None else "output"
        raise InputError(
            f"nothing says where the {what}s lie; give {what}_coordinates, "
            "or use `localization: correlation`"
        )
    if parameters.shape[1] != outputs.shape[1]:
        raise InputError(
            f"the parameters have {parameters.shape[1]} coordinates each, "
            f"but the outputs have {outputs.shape[1]}"
        )
    return DistanceTaper(parameters[prior.free], outputs[outline.observed], section.radius)


def _points(section: LocalizationSection, key: str, count: int | None) -> Array | None:
    if (given := getattr(section, key)) is None:
        return None
    with blaming(key):
        points = np.atleast_1d(as_array(given))
        points = points.reshape(1 if count == 1 else len(points), -1)
        if count not in (None, len(points)):
            raise InputError(f"there are {len(points)} points here, but {count} are needed")
    return points


def _parameter_points(prior: Prior, domain: Domain | None) -> Array | None:
    placed = {slot: coordinates_of(slot, prior, domain) for slot in prior.layout.slots}
    dimensions = {points.shape[1] for points in placed.values() if points is not None}
    if len(dimensions) != 1:
        return None
    points = np.full((prior.size, dimensions.pop()), np.nan)
    for slot, block_points in placed.items():
        if block_points is not None:
            points[slot.columns] = block_points
    return points


ENKF = MethodEntry(
    keys=("perturb", "localization", "inflation"),
    convert=localize,
    steps=("misfit", "spectral", "fixed"),
    rules=ALL_RULES,
    defaults={"perturb": True},
)
ETKI = MethodEntry(keys=("inflation",), steps=("misfit", "spectral", "fixed"), rules=ALL_RULES)
ALDI = MethodEntry(
    steps=("spectral", "fixed"),
    rules=("time", "iterations"),
    safety=0.25,
    final_time=10.0,
    keeps_bounds=True,
)
