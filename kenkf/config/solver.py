"""The `solver` and `stop` sections."""

import math
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Field, Tag, field_validator, model_validator

from kenkf.config.base import (
    AnyNumbers,
    AtLeastTwo,
    Count,
    FromFile,
    Positive,
    PositiveCount,
    Section,
    by_form,
)
from kenkf.config.methods import METHODS
from kenkf.errors import InputError, suggestion

_SubsetSize: TypeAlias = Annotated[
    Annotated[AtLeastTwo, Tag("<number>")] | Annotated[Literal["all"], Tag("<text>")],
    by_form("a whole number or `all`"),
]
_Assimilations: TypeAlias = Annotated[
    Annotated[PositiveCount, Field(le=100_000), Tag("<number>")]
    | Annotated[list[Positive], Field(min_length=1), Tag("<list>")]
    | Annotated[FromFile, Tag("<mapping>")],
    by_form("a whole number or a list of numbers"),
]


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


class SolverSection(Section):
    """The method and its settings. A key that the method does not use is ignored with a warning."""

    method: Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})] = "kinetic"
    """The method."""
    J: AtLeastTwo | None = None
    """The number of members. By default 100; for smc 1000; more where d calls for it."""
    step: StepSection | None = None
    """The step rule: by default `spectral` for kinetic and aldi, and `misfit` for enkf and etki."""
    perturb: bool | None = None
    """Whether the data are perturbed: by default true for enkf and false for kinetic."""
    M: _SubsetSize = "all"
    """kinetic: how many members each member interacts with."""
    Lambda: AnyNumbers = 0.0
    """kinetic: the covariance of ξ, as a variance, a diagonal or a matrix."""
    diffusion: Literal["identity", "covariance"] = "identity"
    """kinetic: the matrix B that multiplies ξ."""
    xi: Literal["normal", "uniform", "sign"] = "normal"
    """kinetic: the distribution of ξ."""
    guard: bool = True
    """kinetic: shorten a member's step where it would overshoot. False is the printed algorithm."""
    assimilations: _Assimilations = 4
    """esmda: their number, or the list of α, whose reciprocals sum to 1."""
    regularize: bool = False
    """least_squares: count the prior in the misfit, which gives the MAP point."""
    localization: LocalizationSection | None = None
    """enkf and esmda: `correlation`, or {kind: distance, radius: R}."""
    inflation: Annotated[Positive, Field(ge=1)] = 1.0
    """kinetic, enkf, esmda and etki: a factor on the members' deviations after each update."""

    @field_validator("method")
    @classmethod
    def _known_method(cls, name: str) -> str:
        if name not in METHODS:
            raise InputError(f"there is no method '{name}'. {suggestion(name, METHODS)}")
        return name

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


class StopSection(Section):
    """When to stop. esmda, smc and least_squares end by themselves, within `max_iterations`."""

    rule: Literal["discrepancy", "time", "stall", "iterations"] | None = None
    """By default `discrepancy` for kinetic, and `time` for enkf, etki and aldi."""
    tau: Positive = 1.0
    """discrepancy: a factor on the noise level, which gives the threshold."""
    threshold: Positive | None = None
    """discrepancy: the misfit to reach, in place of tau times the noise level."""
    final_time: Positive | None = None
    """A bound on every rule. For the rule `time` it is 1 by default, and 10 for aldi."""
    max_iterations: Count | None = None
    """A bound on every rule: by default 1000, or 100000 with a final time."""
    tolerance: Annotated[Positive, Field(lt=1)] = 1e-3
    """stall: the fraction by which the best misfit must fall within `patience` iterations."""
    patience: PositiveCount = 5
    """stall: how many iterations the misfit is given to fall."""
