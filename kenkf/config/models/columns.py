"""The keys that say which columns of a model's output to take, and how to line them up."""

from collections.abc import Mapping
from typing import Annotated, TypeAlias

from pydantic import BeforeValidator, Field, Tag

from kenkf.config.base import Column, Count, as_list, by_form
from kenkf.models.alignment.columns import Pick

Columns: TypeAlias = Annotated[
    Annotated[str, Tag("<text>")]
    | Annotated[Count, Tag("<number>")]
    | Annotated[list[Column], Field(min_length=1), Tag("<list>")]
    | Annotated[dict[str, Column], Field(min_length=1), Tag("<mapping>")],
    by_form("a column's name or number, a list of them, or {data column: output column}"),
]
Match: TypeAlias = Annotated[
    Annotated[
        Annotated[list[str], Field(min_length=1), Tag("<list>")]
        | Annotated[dict[str, Column], Field(min_length=1), Tag("<mapping>")],
        by_form("a list of columns, or {data column: output column}"),
    ],
    BeforeValidator(as_list),
]


def pick(
    column: Columns | None, match: Match | None, labels: Mapping[str, str] | None = None
) -> Pick:
    pairs = match if isinstance(match, dict) else {name: name for name in match or ()}
    return Pick(column, pairs, labels or {})
