"""The `matern` prior, and the keys that lay a block out on a grid."""

from contextlib import suppress
from math import prod
from typing import TYPE_CHECKING, Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, Field, Tag, model_validator

from kenkf.config.base import (
    AnyNumbers,
    FromFile,
    Number,
    Positive,
    PositiveCount,
    as_array,
    as_list,
    by_form,
    exactly_one,
    only_with,
)
from kenkf.config.priors.base import PriorKind
from kenkf.errors import InputError, blaming
from kenkf.problem.input_numbers import broadcast, require
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.fields.grid import Grid
from kenkf.support.arrays import Array, Mask
from kenkf.tables import Table, decode, read_bytes

if TYPE_CHECKING:
    from kenkf.problem.priors.fields.kernel import Kernel

_Shape: TypeAlias = Annotated[
    list[PositiveCount], Field(min_length=1, max_length=3), BeforeValidator(as_list)
]
_Sizes: TypeAlias = Annotated[
    Annotated[Positive, Tag("<number>")]
    | Annotated[list[Positive], Field(min_length=1, max_length=3), Tag("<list>")],
    by_form("a number, or a list of up to three"),
]


class OnAGrid(PriorKind):
    shape: _Shape | None = None
    """The number of cells along each axis, such as [64, 64]; the last is x and runs fastest."""
    cell: _Sizes | None = None
    """A cell's size, or one for each axis of `shape`, in units such as metres."""
    origin: Literal["top", "bottom"] | None = None
    """`top` if the first row is the northmost, as in MODFLOW. By default it is the southmost."""

    @property
    def stated_size(self) -> int:
        return prod(self.shape or [0])

    @model_validator(mode="after")
    def _fits_the_shape(self) -> Self:
        only_with(self, "shape", ("cell", "origin"))
        axes = len(self.shape or ())
        if isinstance(self.cell, list) and len(self.cell) not in (1, axes):
            raise InputError(f"give one size, or one for each of `shape`'s {axes} axes", "cell")
        if self.origin == "top" and axes < 2:
            raise InputError("a single row of cells has no top", "origin")
        return self

    def _grid(self) -> Grid | None:
        if self.shape is None:
            return None
        sizes = None if self.cell is None else np.broadcast_to(self.cell, len(self.shape))
        cell = None if sizes is None else tuple(sizes.tolist())
        return Grid(tuple(self.shape), cell, self.origin == "top")


class MaternPrior(OnAGrid):
    """A Matérn random field, on a grid or at given points."""

    kind: Literal["matern"]
    coordinates: AnyNumbers | None = None
    """In place of `shape`: a row (x, y[, z]) for each cell of a mesh, or each pilot point."""
    length: _Sizes
    """The correlation length, or [along `bearing`, across it, vertical]. It is in the units of
    `cell` or `coordinates`; without those, a fraction of the grid's side."""
    bearing: Number | None = None
    """The direction of the first length, in degrees clockwise from north, which is y. Default 0."""
    std: Positive = 1.0
    """The standard deviation at each cell; of the logarithm if `log` is true."""
    smoothness: Annotated[Positive, Field(le=50)] = 1.5
    """Matérn's ν: 0.5 is the exponential covariance, and larger is smoother."""
    mean: AnyNumbers = 0.0
    """The mean, of all cells or of each; of the logarithm if `log` is true."""
    log: bool = False
    """If true, the parameter is the exponential of the field."""
    active: AnyNumbers | None = None
    """A number for each cell. Where it is 0, the cell keeps the prior's median."""

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        exactly_one(self, ("shape", "coordinates"))
        return self

    def build(self, size_left: int | None) -> Block:
        from kenkf.problem.priors.matern import Matern

        where = self._grid() or self._points()
        size, dimensions = (
            (where.size, len(where.shape)) if isinstance(where, Grid) else where.shape
        )
        kernel, mean = self._kernel(dimensions), self._of_each_cell("mean", size)
        return Matern(where, kernel, mean, self.log, self._active(size))

    def _kernel(self, dimensions: int) -> "Kernel":
        from kenkf.problem.priors.fields.kernel import Kernel

        lengths = tuple(self.length) if isinstance(self.length, list) else (self.length,)
        if len(lengths) not in (1, dimensions):
            each = ("", " or two: [along, across]", " or three: [along, across, vertical]")
            message = f"a field in {dimensions}-D takes one length{each[dimensions - 1]}"
            raise InputError(message, "length")
        return Kernel(self.std, self.smoothness, lengths, self.bearing or 0.0)

    def _points(self) -> Array:
        assert self.coordinates is not None
        with blaming("coordinates"):
            source = self.coordinates
            if isinstance(source, FromFile) and source.column is None:
                given = _places(source.table())
            else:
                given = np.atleast_1d(as_array(source))
            points = given.reshape(len(given), -1)
            if points.shape[1] > 3:
                raise InputError(
                    f"a row is x, y and perhaps z, but here it has {points.shape[1]} numbers; "
                    "leave out the other columns, or give a file in which these have those names"
                )
            largest = np.abs(points).max(axis=1)
            require(np.isfinite(largest), largest, "a point must be finite")
        return points

    def _of_each_cell(self, key: str, size: int) -> Array:
        """A file may be laid out as the grid, or have any other number of cells to a line."""
        with blaming(key):
            values = _read(getattr(self, key))
            plane = tuple(self.shape or ())[-2:]
            if values.ndim == 2 and values.shape != plane and values.shape == plane[::-1]:
                raise InputError(
                    f"this has {plane[1]} rows of {plane[0]}, but `shape` has {plane[0]} rows of "
                    f"{plane[1]}. Swap the numbers of `shape`, or transpose this"
                )
            values = values.ravel() if values.ndim else values
            require(np.isfinite(values), values, "must be finite")
            return broadcast(values, size, "cells")

    def _active(self, size: int) -> Mask | None:
        if self.active is None:
            return None
        layer = prod(self.shape[-2:]) if self.shape else size
        with blaming("active"):
            is_one_layer = layer < size and _read(self.active).size == layer
        given = self._of_each_cell("active", layer if is_one_layer else size)
        if not given.any():
            raise InputError("every cell is 0, and so inactive", "active")
        return np.tile(given != 0, size // len(given))


def _places(table: Table) -> Array:
    """By name where the table has these, so that a column of ids is not taken for an axis."""
    for axes in (("x", "y"), ("easting", "northing")):
        if all(map(table.has, axes)):
            return np.column_stack([table.column(axis) for axis in (*axes, "z") if table.has(axis)])
    return table.matrix()


def _read(given: float | list[float] | list[list[float]] | FromFile) -> Array:
    """Fortran wraps a row of the grid over lines of unequal length, which no table has."""
    if isinstance(given, FromFile) and set(given.model_dump(exclude_none=True)) == {"file"}:
        with suppress(InputError, ValueError):
            text = decode(read_bytes(given.file), given.file.name, None)
            lines = [line.split() for line in text.splitlines() if line.strip()]
            if len(set(map(len, lines))) > 1:
                return np.array([word for line in lines for word in line], dtype=float)
    return as_array(given)
