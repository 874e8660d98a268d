"""The model that is a formula, and the keys that it shares with `ode`."""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Annotated, Literal, TypeAlias

from pydantic import Field, Tag

from kenkf.config.base import Numbers, as_vector, by_form
from kenkf.config.models.base import ModelKind
from kenkf.errors import InputError, blaming
from kenkf.models.base import Model
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array

Formulas: TypeAlias = Annotated[
    Annotated[str, Tag("<text>")] | Annotated[dict[str, str], Tag("<mapping>")],
    by_form("a formula, or one for each data column"),
]


class FormulaSection(ModelKind):
    """One formula, taken for each row of the data. It is parsed, and can run no code."""

    kind: Literal["formula"]
    """The kind of model."""
    formula: Formulas
    """In the prior's blocks, the data's columns and `constants`; or one for each data column."""
    constants: dict[str, Numbers] = Field(default={})
    """Further names for the formula: each a number, or a list with a number for each output."""

    is_cheap = True

    def may_use(self, names: Collection[str]) -> set[str]:
        texts = [self.formula] if isinstance(self.formula, str) else self.formula.values()
        return words_in(texts).intersection(names)

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.formula import FormulaModel

        for name in self.constants:
            if name in layout.names:
                message = f"'{name}' is both a parameter and a constant. Remove one."
                raise InputError(message, f"constants.{name}")
        constants = read_constants(self.constants)
        with blaming("formula"):
            return FormulaModel(self.formula, layout, constants, frame)


def words_in(texts: Iterable[str]) -> set[str]:
    return set(re.findall(r"\w+", " ".join(texts)))


def read_constants(given: Mapping[str, Numbers]) -> dict[str, Array]:
    constants = {}
    for name, value in given.items():
        with blaming(f"constants.{name}"):
            constants[name] = as_vector(value)
    return constants
