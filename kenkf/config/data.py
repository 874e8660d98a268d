"""The `data` section."""

import math
import warnings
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
    only_with,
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
    | Annotated[list[list[_Observation]], Tag("<rows>")]
    | Annotated[FromFile, Tag("<mapping>")],
    by_form("a list of numbers, a list of rows or {file: PATH}"),
]
_Columns: TypeAlias = Annotated[
    Annotated[str, Tag("<text>")]
    | Annotated[Count, Tag("<number>")]
    | Annotated[list[Column], Field(min_length=1), Tag("<list>")],
    by_form("a column's name or number, or a list of them"),
]
_Truth: TypeAlias = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[list[Number], Tag("<list>")]
    | Annotated[FromFile, Tag("<mapping>")]
    | Annotated[str, Tag("<text>")],
    by_form("a number, a list of numbers, {file: PATH} or a formula in x"),
]


# The method of that name in pydantic's models is deprecated, and not used here.
warnings.filterwarnings("ignore", 'Field name "validate" in "DataSection"')


class DataSection(TableFormat):
    """The observations: synthetic, inline or from a table."""

    truth: dict[str, _Truth] | None = None
    """Makes synthetic data, G(truth) plus noise. Per block: a number, a list or a formula in x."""
    values: _Values | None = None
    """The observations, as a list or a grid. A null or NA one is left out of the fit."""
    file: InputPath | None = None
    """A table of the observations and the model's inputs; beside `truth`, of the inputs alone."""
    column: _Columns | None = None
    """The column of `file` that holds the observations, by name or number from 0; or several."""
    x: Column | None = None
    """The column of numbers or dates that is the axis of plots, and orders the residuals."""
    by: Column | None = None
    """The column of labels that splits the rows into series."""
    fit: str | None = None
    """A condition on the columns: the rows to fit. By default all but those of `validate`."""
    validate: str | None = None  # type: ignore[assignment]
    """A condition on the columns: the rows to hold back, and to judge the prediction by."""
    scale: Number | None = None
    """A factor on the observations as they are read, such as 0.001 from mm to m."""
    seed: Count | None = None
    """The seed of the synthetic noise; the top-level seed if left out."""

    def row_keys(self) -> list[str]:
        """Those given of the keys that speak of the table's rows."""
        return [key for key in ("x", "by", "fit", "validate") if getattr(self, key) is not None]

    @property
    def columns(self) -> list[str | int]:
        if self.column is None:
            return []
        return self.column if isinstance(self.column, list) else [self.column]

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.truth is None or self.values is not None or self.column is not None:
            exactly_one(self, ("truth", "values", "file"))
        only_with(self, "file", ("column", *self.row_keys(), *TableFormat.model_fields))
        if self.scale == 0:
            raise InputError("must not be 0", "scale")
        if self.scale is not None and self.truth is not None:
            raise InputError("synthetic data are in the model's units already; remove it", "scale")
        return self
