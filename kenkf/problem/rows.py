"""Every output of the model as the user knows it: its value, role, series and place."""

from collections.abc import Mapping
from dataclasses import field
from enum import IntEnum

import numpy as np

from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# The size of a side whose bound is not itself included.
STRICT = 2


class Role(IntEnum):
    FITTED = 0
    HELD_BACK = 1
    UNUSED = 2
    """Observed, but neither fitted nor held back: a warm-up."""
    UNOBSERVED = 3


@bundle
class Rows:
    """Each array has an entry for each output. Several data columns are flattened row by row."""

    values: Array
    """As measured, or the bound if that is all that is known; NaN where there is none."""
    roles: Indices
    series: Indices
    """Its place in `series_names`."""
    series_names: tuple[str, ...] = ("all",)
    x: Array | None = None
    """data.x; a date counts as the days since `epoch`."""
    x_name: str | None = None
    epoch: np.datetime64 | None = None
    lines: Indices | None = None
    """In `file`, from 1."""
    file: str | None = None
    columns: tuple[str, ...] = ()
    """The names of the table's observed columns."""
    grid: tuple[int, ...] | None = None
    """The shape of the data, where they are a grid."""
    units: Mapping[str, str] = field(default_factory=dict)
    """Of the table's columns that have one, by name."""

    sides: Indices | None = None
    """Negative where the true reading is below its value, positive where above, and else 0."""
    unprocessed: Array | None = None
    """The values before `data.scale` and censoring, if either has changed any. It is not stored."""

    @classmethod
    def plain(cls, values: Array) -> "Rows":
        """One series, in which every observation is fitted."""
        roles = np.where(np.isnan(values), Role.UNOBSERVED, Role.FITTED).astype(np.intp)
        return cls(values, roles, np.zeros(len(values), dtype=np.intp))

    @property
    def width(self) -> int:
        """How many outputs a row of the table has."""
        return len(self.columns) or 1

    @property
    def column_codes(self) -> Indices:
        """Each output's place in `columns`."""
        return np.arange(len(self.values)) % self.width

    @property
    def side_of_each(self) -> Indices:
        return np.zeros(len(self.values), np.intp) if self.sides is None else self.sides

    @property
    def as_written(self) -> Array:
        return self.values if self.unprocessed is None else self.unprocessed

    def within_bounds(self, outputs: Array) -> Array:
        """An output that is on the side of its row's bound agrees with it, and is set to it."""
        if self.sides is None:
            return outputs
        return np.where(self.sides * (outputs - self.values) > 0, self.values, outputs)

    def with_unit(self, name: str) -> str:
        """A column's name, as the title of an axis."""
        return f"{name} ({self.units[name]})" if name in self.units else name

    def serial_order(self, index: Indices) -> Indices:
        """What sorts these outputs by series, and within each by x or else as they stand."""
        return np.lexsort((index if self.x is None else self.x[index], self.series[index]))

    def having(self, role: Role) -> Indices:
        return np.flatnonzero(self.roles == role)
