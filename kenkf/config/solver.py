"""The `solver` section."""

from typing import Annotated

from pydantic import Field, field_validator

from kenkf.config.base import (
    AtLeastTwo,
    Section,
)
from kenkf.config.methods import METHODS, MethodKeys
from kenkf.errors import InputError, suggestion


class _CommonKeys(Section):
    method: Annotated[str, Field(json_schema_extra={"enum": [*METHODS]})] = "kinetic"
    """The method."""
    J: AtLeastTwo | None = None
    """The number of members. By default 100 (smc 1000, emulator 2000), or more as d needs."""

    @field_validator("method")
    @classmethod
    def _known_method(cls, name: str) -> str:
        if name not in METHODS:
            raise InputError(f"there is no method '{name}'. {suggestion(name, METHODS)}")
        return name


class SolverSection(MethodKeys, _CommonKeys):
    """The method and its settings. A key that the method does not use is ignored with a warning."""
