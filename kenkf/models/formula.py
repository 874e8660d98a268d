"""A model written as one formula in the parameters, the data's columns and constants."""

from collections.abc import Mapping

import numpy as np

from kenkf.arrays import Array
from kenkf.errors import InputError, suggestion
from kenkf.formula import Formula
from kenkf.models.base import Model
from kenkf.problem.layout import Layout
from kenkf.tables import Table, identifier
from kenkf.tiles import for_tiles, split


class FormulaModel(Model):
    vectorized = True

    def __init__(
        self, text: str, layout: Layout, constants: Mapping[str, Array], table: Table | None
    ) -> None:
        self._formula = Formula(text)
        self._layout = layout
        self._known = _known_values(self._formula, layout, constants, table)
        # A trial finds the length, and any clash of lengths before the run starts.
        self.output_size = self._size = self._evaluate(np.ones((1, layout.size))).size
        varying = [value for value in self._known.values() if value.size > 1]
        if len(varying) == 1 and varying[0].size == self._size:
            self.output_coordinates = varying[0][:, None]

    def __call__(self, members: Array) -> Array:
        outputs = np.empty((len(members), self._size))

        def fill(rows: slice) -> None:
            outputs[rows] = self._evaluate(members[rows])

        for_tiles(fill, split(*outputs.shape))
        return outputs

    def _evaluate(self, members: Array) -> Array:
        return self._formula(self._known | self._layout.of_members(members))


def _known_values(
    formula: Formula, layout: Layout, constants: Mapping[str, Array], table: Table | None
) -> dict[str, Array]:
    """The constants and columns that the formula names."""
    columns = list(table.names) if table else []
    sources = {"a parameter": layout.names, "a constant": constants, "a data column": columns}
    known = {}
    for name in sorted({*formula.names, *formula.optional_names}):
        meanings = [meaning for meaning, names in sources.items() if name in names]
        if len(meanings) > 1:
            raise InputError(f"'{name}' is both {' and '.join(meanings)}. Rename one of them.")
        if name in constants:
            known[name] = constants[name]
        elif name in layout.names or (not meanings and name in formula.optional_names):
            continue
        elif table and table.has(name):
            known[name] = table.column(name, allow_missing=True)
        else:
            hint = suggestion(name, [*layout.names, *constants, *map(identifier, columns)])
            raise InputError(f"'{name}' is not a parameter, a constant or a data column. {hint}")
    return known
