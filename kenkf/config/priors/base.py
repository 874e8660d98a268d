"""What every kind of prior block offers."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from pydantic import model_validator

from kenkf.config.base import (
    Column,
    PositiveCount,
    Section,
    as_vector,
)
from kenkf.errors import InputError, blaming, correction
from kenkf.problem.expression import Expression
from kenkf.problem.input_numbers import broadcast, require
from kenkf.problem.priors.base import Block
from kenkf.support.arrays import Array


class PriorKind(Section):
    kind: str
    """Which distribution this block has."""
    keep_bounds: bool = True
    """If false, members are drawn from this prior and then move freely, out of its bounds too."""

    # Whether the block takes what the other blocks leave of the model's size, if it has none.
    takes_model_size: ClassVar[bool] = False

    @classmethod
    def advice_on(cls, unknown_key: str) -> str:
        if not (advice := correction(unknown_key, cls.model_fields)):
            return super().advice_on(unknown_key)
        own = [key for key in cls.model_fields if key not in PriorKind.model_fields]
        return f"{advice} This kind takes {', '.join(own)}."

    @property
    def stated_size(self) -> int:
        """The size that the config states, or 0; known without building."""
        return getattr(self, "size", None) or 0

    @property
    def label_column(self) -> str | int | None:
        return getattr(self, "per", None)

    @property
    def formulas(self) -> dict[str, str]:
        """Its numbers that are given as formulas, by key."""
        return {}

    def dependent(self, formulas: Mapping[str, Expression]) -> Block:
        """The block, with these formulas for some of its numbers."""
        raise NotImplementedError

    @abstractmethod
    def build(self, size_left: int | None) -> Block: ...

    def _numbers(self, key: str) -> Array:
        with blaming(key):
            if isinstance(given := getattr(self, key), str):
                raise InputError(f"expected a number here, not {given!r:.60}")
            values = as_vector(given)
            require(np.isfinite(values), values, "must be finite")
        return values


class ScalarKind(PriorKind):
    size: PositiveCount | None = None
    """How many independent entries the block has. A list in another key also sets it."""
    per: Column | None = None
    """A column of `data.file`: an entry for each of its labels, in order of first appearance."""

    # The keys that take a formula in earlier blocks.
    may_be_formulas: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _no_other_formulas(cls, data: Any) -> Any:
        own = cls.model_fields.keys() - ScalarKind.model_fields.keys() - {*cls.may_be_formulas}
        for key, value in data.items() if isinstance(data, dict) else ():
            if key in own and isinstance(value, str) and value[:1].isidentifier():
                message = (
                    f"expected a number, not {value!r:.60}; only normal and lognormal take formulas"
                )
                raise InputError(message, key)
        return data

    def _entries(self, *keys: str) -> tuple[tuple[int, ...], list[Array]]:
        """The block's shape, and these keys' values for each entry."""
        given = {key: self._numbers(key) for key in keys}
        size = self.size or next((len(values) for values in given.values() if values.ndim), None)
        spread = [broadcast(values, size or 1, "entries", key) for key, values in given.items()]
        return ((size,) if size else ()), spread
