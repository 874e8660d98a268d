"""The model that is a Python function."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import (
    Field,
    JsonValue,
    ValidationInfo,
    field_validator,
)

from kenkf.config.base import config_folder
from kenkf.config.models.base import ModelKind
from kenkf.config.models.columns import Columns, Match, pick
from kenkf.config.paths import expanded
from kenkf.errors import InputError, blaming
from kenkf.models.base import Model
from kenkf.models.facts import LabelOrder
from kenkf.models.python import tokens
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.support.unicode import canonical
from kenkf.tables import Table


class PythonSection(ModelKind):
    """A Python function, called with keywords. This runs the code that it names."""

    kind: Literal["python"]
    """The kind of model."""
    function: str
    """The function, as `model.py:name` or `package.module:name`; from Python, also itself."""
    inputs: list[str] = Field(default=[])
    """Columns of the data file to pass, each as an array."""
    options: dict[str, JsonValue] = Field(default={})
    """Further keywords to pass as they are."""
    vectorized: bool = False
    """Whether it takes many members at once, as rows, and returns a row for each."""
    column: Columns | None = None
    """Of a mapping or data frame that it returns, what to take. By default, as in the data."""
    match: Match | None = None
    """The columns by which the rows that it returns are lined up with the data's."""

    mendable = frozenset({"function", "options", "vectorized", "column", "match"})

    @field_validator("function")
    @classmethod
    def _located(cls, text: str, info: ValidationInfo) -> str:
        """Whatever is in the config's folder gets that folder in front."""
        from kenkf.models.python.sources import module_file

        if tokens.name_in(text):
            return str(text)
        place, _, name = (part.strip() for part in text.rpartition(":"))
        if not place or not all(part.isidentifier() for part in name.split(".")):
            raise ValueError("expected a file or module and a function's name, as in model.py:run")
        folder = config_folder(info)
        if place.endswith(".py") or "/" in place:
            return f"{folder / expanded(place)}:{name}"
        if not all(place.split(".")):
            raise ValueError(f"'{place}' is neither a .py file nor a module's name")
        return f"{folder / place if module_file(folder, place) else place}:{name}"

    def files(self) -> list[Path]:
        from kenkf.models.python.sources import Sources

        place = self.function.rpartition(":")[0]
        with blaming("function"):
            return Sources(Path(place)).files if "/" in place else []

    def code(self) -> dict[str, str]:
        from kenkf.models.python.digest import named_digest

        if "/" in self.function:
            return {}
        digest = (tokens.digest_now if tokens.name_in(self.function) else named_digest)(
            self.function
        )
        return {self.function: digest} if digest else {}

    def may_use(self, names: Collection[str]) -> set[str]:
        """Its signature decides, once it is loaded."""
        return set(names)

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.python.model import PythonModel
        from kenkf.models.python.returned import Receiver

        keywords: dict[str, Any] = {}
        with blaming("inputs"):
            for name in self.inputs:
                if name in layout.names:
                    raise InputError(f"'{name}' is both a parameter and an input. Rename one.")
                keywords[name] = frame.entries(name)
        for name in self.options:
            if name in layout.names or name in keywords:
                other = "an input" if name in keywords else "a parameter"
                raise InputError(f"'{name}' is both {other} and an option", f"options.{name}")
        gap, infinite = (_first(test, frame.table, keywords) for test in (np.isnan, np.isinf))
        receiver = Receiver(frame, pick(self.column, self.match))
        keywords |= self.options
        model = PythonModel(
            self.function, layout, keywords, self.vectorized, receiver, gap, infinite
        )
        model.reads = (*self.inputs, *receiver.keys)
        model.facts += tuple(self._reordered(layout, frame))
        return model

    def _reordered(self, layout: Layout, frame: Frame) -> Iterator[LabelOrder]:
        """A function that numbers labels as it meets them would mistake those of a new table."""
        if (table := frame.table) is None or frame.fitted_epochs is None:
            return
        for name in (name for name in self.inputs if table.index(name) in frame.labelled):
            met = [*map(canonical, table.labels(name, allow_missing=True).names)]
            for slot in layout.slots:
                fitted = [*map(canonical, slot.labels)]
                if set(met) & set(fitted) and met != fitted[: len(met)]:
                    yield LabelOrder(slot.name, slot.labels, name)


def _first(test: np.ufunc, table: Table | None, columns: dict[str, Any]) -> str | None:
    """Where the first cell stands that meets the test."""
    for name, values in columns.items():
        if table and values.dtype.kind in "fM" and (found := test(values)).any():
            return table.cell(int(found.argmax()), name)
    return None
