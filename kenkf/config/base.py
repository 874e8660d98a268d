"""What the schema's sections share: strictness, paths, and numbers inline or from a file."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias, cast

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from kenkf.config.paths import expanded
from kenkf.errors import InputError, suggestion
from kenkf.support.arrays import Array
from kenkf.tables import Table, TableOptions, formats, read_table
from kenkf.tables.zones import zone_named


class Section(BaseModel):
    """A mapping of the config. The docstring under each key is its description in the schema."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        """Here, unlike in pydantic's own error, the keys to suggest from are at hand."""
        for key in data if isinstance(data, dict) else ():
            if key not in cls.model_fields:
                raise InputError(f"unknown key. {cls.advice_on(str(key))}", str(key))
        return data

    @classmethod
    def advice_on(cls, unknown_key: str) -> str:
        return suggestion(unknown_key, cls.model_fields)


def config_folder(info: ValidationInfo) -> Path:
    """The folder that the config's relative paths start from."""
    return Path((info.context or {}).get("folder", ".")).absolute()


def paths_in(node: Any) -> Iterator[Path]:
    """Every `InputPath` in a section, or in a mapping of sections."""
    if isinstance(node, Path):
        yield node
    elif isinstance(node, BaseModel | dict):
        for value in dict(node).values():
            yield from paths_in(value)


def _absolute(path: Path, info: ValidationInfo) -> Path:
    return config_folder(info) / expanded(path)


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}")
    return value


def form(value: Any) -> str:
    """Tags a union's branch by the value's form, so that an error speaks of that branch alone.

    Error messages drop the parts of a location that are in angle brackets.
    """
    if isinstance(value, dict | BaseModel):
        return "<mapping>"
    if isinstance(value, list | tuple):
        return "<rows>" if value and isinstance(value[0], list | tuple) else "<list>"
    return "<text>" if isinstance(value, str) else "<number>"


def by_form(expected: str) -> Discriminator:
    return Discriminator(
        form, custom_error_type="form", custom_error_message=f"expected {expected}"
    )


# Made absolute, so that a run's config.yaml works from anywhere; hashed when a run starts.
InputPath: TypeAlias = Annotated[Path, AfterValidator(_absolute)]
Number: TypeAlias = Annotated[float, BeforeValidator(_not_a_flag)]
Positive: TypeAlias = Annotated[float, Field(gt=0), BeforeValidator(_not_a_flag)]
NonNegative: TypeAlias = Annotated[float, Field(ge=0), BeforeValidator(_not_a_flag)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_not_a_flag)]
PositiveCount: TypeAlias = Annotated[int, Field(ge=1, lt=2**63), BeforeValidator(_not_a_flag)]
AtLeastTwo: TypeAlias = Annotated[int, Field(ge=2, lt=2**63), BeforeValidator(_not_a_flag)]
Column: TypeAlias = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[Count, Tag("<number>")],
    by_form("a column's name or number"),
]


def as_list(value: object) -> object:
    return [value] if isinstance(value, int | float | str) else value


def _strptime_format(text: str) -> str:
    try:
        formats.parse(datetime(2001, 1, 2, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        text = ""
    if "%" not in text:
        raise ValueError('expected a format as for strptime, such as "%d/%m/%Y"')
    return text


def _zone(text: str) -> str:
    zone_named(text)
    return text


def _time_of_day(text: str) -> str:
    if not re.fullmatch(r"([01]?[0-9]|2[0-3]):[0-5][0-9]", text):
        raise ValueError('expected a time of day, such as "12:00"')
    return text


_Code: TypeAlias = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[str, Tag("<text>")],
    by_form("a number or a word"),
]
_Codes: TypeAlias = Annotated[list[_Code], BeforeValidator(as_list)]


class TableFormat(Section):
    """Keys that settle how a table is read, where the file leaves doubt."""

    delimiter: str | None = None
    """What separates columns: one character, `tab` or `space`. Detected if left out."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Detected if left out."""
    thousands: str | None = None
    """The mark that groups digits, as in 1,234.5."""
    header: bool | None = None
    """Whether the first row of the table names its columns. Detected if left out."""
    skip_rows: Count | None = None
    """How many lines stand above the table and its header. Detected if left out."""
    after: Annotated[str, Field(min_length=1)] | None = None
    """The table starts after the first line that holds this text."""
    rows: PositiveCount | None = None
    """How many rows of data the table has; the lines below them are not read."""
    missing: _Codes | None = None
    """Further numbers or words that stand for no data, such as [-9999]."""
    date_format: Annotated[str, AfterValidator(_strptime_format)] | None = None
    """How dates are written, as for strptime: "%d/%m/%Y". Detected if left out."""
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    """The zone of the dates that name none, such as Europe/Berlin or "+01:00". They become UTC."""
    day_starts: Annotated[str, AfterValidator(_time_of_day)] | None = None
    """For times without a date that pass midnight: those before this one are of the next day."""
    encoding: str | None = None
    """The text encoding, such as cp1250. UTF-8, UTF-16 and Windows-1252 are detected."""
    sheet: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """The name of a sheet of an .xlsx workbook."""
    dataset: str | None = None
    """The dataset or variable in an HDF5, netCDF or MATLAB file."""

    def table_options(self) -> TableOptions:
        return TableOptions(**{key: getattr(self, key) for key in TableFormat.model_fields})


class FromFile(TableFormat):
    """Numbers kept in a file."""

    file: InputPath
    """A text table, or an .xlsx, .npy, HDF5, netCDF or MATLAB file."""
    column: Column | None = None
    """The column to take, by name or by number from 0. A matrix takes them all."""

    def table(self) -> Table:
        columns = [] if self.column is None else [self.column]
        return read_table(self.file, self.table_options(), columns)


_Inline: TypeAlias = Annotated[list[Number], Field(min_length=1), Tag("<list>")]
_Rows: TypeAlias = Annotated[list[list[Number]], Tag("<rows>")]
_File: TypeAlias = Annotated[FromFile, Tag("<mapping>")]
_One: TypeAlias = Annotated[Number, Tag("<number>")]

Vector: TypeAlias = Annotated[_Inline | _File, by_form("a list of numbers or {file: PATH}")]
Matrix: TypeAlias = Annotated[_Rows | _File, by_form("a list of rows or {file: PATH}")]
Numbers: TypeAlias = Annotated[
    _One | _Inline | _File, by_form("a number, a list of numbers or {file: PATH}")
]
AnyNumbers: TypeAlias = Annotated[
    _One | _Inline | _Rows | _File, by_form("a number, a list, a list of rows or {file: PATH}")
]


def as_vector(value: float | list[float] | FromFile) -> Array:
    """A number as a 0-d array; a list or a file as a 1-d array."""
    if not isinstance(value, FromFile):
        return np.asarray(value, dtype=float)
    return value.table().column_or_vector(value.column)


def as_matrix(value: list[list[float]] | FromFile) -> Array:
    if isinstance(value, FromFile):
        return value.table().matrix()
    for index, row in enumerate(value):
        if len(row) != len(value[0]) or not row:
            raise InputError(f"row {index} has {len(row)} numbers, but row 0 has {len(value[0])}")
    return np.asarray(value, dtype=float)


def as_array(value: float | list[float] | list[list[float]] | FromFile) -> Array:
    """With as many dimensions as the value has; a file of one row or column is a vector."""
    if isinstance(value, FromFile) and value.column is None:
        return value.table().matrix().squeeze()
    if isinstance(value, list) and value and isinstance(value[0], list):
        return as_matrix(value)
    return as_vector(cast(float | list[float] | FromFile, value))


def only_with(section: Section, needed: str, keys: Iterable[str]) -> None:
    """Refuses these keys, unless the one that they need is given."""
    for key in keys if getattr(section, needed) is None else ():
        if getattr(section, key) is not None:
            raise InputError(f"this key goes with `{needed}`, which is not given", key)


def exactly_one(section: Section, keys: tuple[str, ...]) -> None:
    given = [key for key in keys if getattr(section, key) is not None]
    if len(given) != 1:
        found = f"{' and '.join(given)} are given" if given else "none is given"
        raise InputError(f"give exactly one of {', '.join(keys)}; {found}")
