"""The `noise` section."""

from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import Discriminator, Tag, model_validator

from kenkf.config.base import Column, Matrix, Numbers, Section, exactly_one, form


class DataColumn(Section):
    """Numbers in the data file."""

    column: Column
    """A column of `data.file`, by name or by number from 0."""


def _std_form(value: Any) -> str:
    if isinstance(value, DataColumn) or (isinstance(value, dict) and "file" not in value):
        return "<column>"
    return "<text>" if form(value) == "<text>" else "<numbers>"


_Std: TypeAlias = Annotated[
    Annotated[Numbers, Tag("<numbers>")]
    | Annotated[DataColumn, Tag("<column>")]
    | Annotated[Literal["estimate"], Tag("<text>")],
    Discriminator(_std_form),
]


class NoiseSection(Section):
    """The Gaussian noise on the observations."""

    std: _Std | None = None
    """Its standard deviation: a number, a list, {column: NAME}, or `estimate` (least_squares)."""
    relative: Numbers | None = None
    """Its standard deviation as a fraction of each observation's size."""
    covariance: Matrix | None = None
    """Its covariance matrix."""

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        exactly_one(self, ("std", "relative", "covariance"))
        return self
