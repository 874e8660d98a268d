"""The built-in models: a matrix, and the standard test problems."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from kenkf.config.base import (
    InputPath,
    Matrix,
    Number,
    PositiveCount,
    TableFormat,
    Vector,
    as_matrix,
    as_vector,
)
from kenkf.config.models.base import ModelKind
from kenkf.errors import blaming
from kenkf.models.base import Model
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Domain, Layout, interior_points
from kenkf.tables import read_sparse, read_table


class EllipticSection(ModelKind):
    """The linear problem -p'' + p = u on (0, π), with p observed at every grid point."""

    kind: Literal["elliptic"]
    """The kind of model."""
    points: Annotated[PositiveCount, Field(le=10**9)] = 256
    """The number of interior grid points, which is the size of u and of the output."""

    takes_names = False

    def domain(self) -> Domain:
        return Domain(self.points, interior_points(self.points)[:, None])

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.elliptic import Elliptic

        self._require_size(layout, self.points, "one for each of its `points`")
        return Elliptic(self.points)


class NonlinearEllipticSection(ModelKind):
    """p(x) = u₂ x + exp(-u₁) (x - x²) / 2, for two scalar parameters."""

    kind: Literal["nonlinear_elliptic"]
    """The kind of model."""
    at: Vector = Field(default=[0.25, 0.75])
    """The points of [0, 1] where p is observed."""

    takes_names = False

    def domain(self) -> Domain:
        return Domain(2)

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.nonlinear_elliptic import NonlinearElliptic

        self._require_size(layout, 2, "the log-permeability and the pressure at x = 1")
        with blaming("at"):
            return NonlinearElliptic(as_vector(self.at))


class MatrixSection(TableFormat, ModelKind):
    """G u, for a matrix with a row for each observation and a column for each parameter."""

    kind: Literal["matrix"]
    """The kind of model."""
    values: Matrix | None = None
    """The rows of the matrix."""
    file: InputPath | None = None
    """The matrix as a text table, .xlsx, .npy or HDF5 file, or as a SciPy sparse .npz."""

    mendable = frozenset({"file"})

    takes_names = False

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.values is None) == (self.file is None):
            raise ValueError("give the matrix as either `values` or `file`")
        return self

    @cached_property
    def _matrix(self) -> Any:
        with blaming("file" if self.file else "values"):
            paths = self.files()
            if paths and paths[0].suffix.lower() == ".npz":
                return read_sparse(paths[0])
            if self.values is not None:
                return as_matrix(self.values)
            return read_table(paths[0], self.table_options()).matrix()

    def domain(self) -> Domain:
        return Domain(self._matrix.shape[1])

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.matrix import DenseMatrix, SparseMatrix

        matrix = self._matrix
        self._require_size(layout, matrix.shape[1], "one for each column")
        return DenseMatrix(matrix) if isinstance(matrix, np.ndarray) else SparseMatrix(matrix)


class DarcySection(ModelKind):
    """-div(a grad p) = source on the unit square; u is a, with a positive value on each cell."""

    kind: Literal["darcy"]
    """The kind of model."""
    cells: PositiveCount = 8
    """The cells of a along each side. In u, x runs fastest."""
    mesh: Annotated[PositiveCount, Field(ge=2, le=1024)] = 32
    """The finite elements along each side: a multiple of `cells`."""
    sensors: Annotated[PositiveCount, Field(le=4096)] = 13
    """The evenly spaced sensors of p along each side. In the output, y runs fastest."""
    source: Number = 10
    """The right-hand side, the same everywhere."""

    takes_names = False

    @model_validator(mode="after")
    def _cells_are_whole_elements(self) -> Self:
        if self.mesh % self.cells:
            fitting = -(-self.mesh // self.cells) * self.cells
            raise ValueError(
                f"`mesh` ({self.mesh}) must be a multiple of `cells` ({self.cells}), "
                f"such as {fitting}"
            )
        return self

    def domain(self) -> Domain:
        centres = (np.arange(self.cells) + 0.5) / self.cells
        x, y = np.meshgrid(centres, centres)
        return Domain(self.cells**2, np.column_stack([x.ravel(), y.ravel()]))

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.darcy import Darcy

        self._require_size(layout, self.cells**2, f"{self.cells} by {self.cells} `cells`")
        return Darcy(self.cells, self.mesh, self.sensors, self.source)
