"""The `data` section."""

import math
from typing import Annotated, Any, Self, TypeAlias

from pydantic import BeforeValidator, Field, Tag, model_validator

from kenkf.config.base import (
    Column,
    Count,
    FromFile,
    InputPath,
    Number,
    TableFormat,
    by_form,
    exactly_one,
)
from kenkf.errors import InputError


def _missing_as_none(value: Any) -> Any:
    """Fewer words than in a table: in a typed list a lone - or . is more likely a slip."""
    if isinstance(value, str) and value.strip().upper() in ("", "NA", "N/A", "NAN"):
        return None
    return None if isinstance(value, float) and math.isnan(value) else value


_Observation: TypeAlias = Annotated[Number | None, BeforeValidator(_missing_as_none)]
_Values: TypeAlias = Annotated[
    Annotated[list[_Observation], Field(min_length=1), Tag("<list>")]
    | Annotated[FromFile, Tag("<mapping>")],
    by_form("a list of numbers or {file: PATH}"),
]
_Truth: TypeAlias = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[FromFile, Tag("<mapping>")]
    | Annotated[str, Tag("<text>")],
    by_form("a number, a list of numbers, {file: PATH} or a formula in x"),
]


class DataSection(TableFormat):
    """The observations: synthetic, inline or from a table."""

    truth: dict[str, _Truth] | None = None
    """Makes synthetic data, G(truth) plus noise. Per block: a number, a list or a formula in x."""
    values: _Values | None = None
    """The observations. A null or NA one is left out of the fit."""
    file: InputPath | None = None
    """A table of the observations and the model's inputs; beside `truth`, of the inputs alone."""
    column: Column | None = None
    """The column of `file` that holds the observations, by name or by number from 0."""
    seed: Count | None = None
    """The seed of the synthetic noise; the top-level seed if left out."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.truth is None or self.values is not None or self.column is not None:
            exactly_one(self, ("truth", "values", "file"))
        for key in ("column", *TableFormat.model_fields):
            if self.file is None and getattr(self, key) is not None:
                raise InputError("this key goes with `file`, which is not given", key)
        return self
