"""A linear model given by its matrix, dense or sparse."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from kenkf.arrays import Array
from kenkf.blocks import PRODUCT_PANEL, for_blocks, single_threaded_blas, split
from kenkf.errors import InputError
from kenkf.models.base import Model


class DenseMatrix(Model):
    vectorized = True
    linear = True

    def __init__(self, matrix: Array) -> None:
        self._matrix = np.ascontiguousarray(matrix)
        self.output_size = len(matrix)

    def __call__(self, members: Array) -> Array:
        matrix, width = self._matrix, members.shape[1]
        outputs = np.empty((len(members), len(matrix)))

        def some_members(rows: slice) -> None:
            np.matmul(members[rows], matrix.T, out=outputs[rows])

        def some_outputs(columns: slice) -> None:
            np.matmul(members, matrix[columns].T, out=outputs[:, columns])

        work = some_members if len(members) >= len(matrix) else some_outputs
        with single_threaded_blas(), np.errstate(all="ignore"):
            for_blocks(work, split(max(outputs.shape), width, PRODUCT_PANEL))
        return outputs


class SparseMatrix(Model):
    vectorized = True
    linear = True

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        self.output_size = matrix.shape[0]

    def __call__(self, members: Array) -> Array:
        outputs = np.empty((len(members), self._matrix.shape[0]))

        def multiply(rows: slice) -> None:
            outputs[rows] = (self._matrix @ members[rows].T).T

        for_blocks(multiply, split(len(members), max(self._matrix.shape), at_least=8))
        return outputs


def read_sparse(path: Path) -> Any:
    """The CSR array in a file from `scipy.sparse.save_npz`."""
    from scipy import sparse

    try:
        stored = sparse.load_npz(path)
        # Indices out of range would crash SciPy's loops rather than raise.
        if hasattr(stored, "check_format"):
            stored.check_format()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    except (ValueError, KeyError, TypeError, EOFError, BadZipFile, NotImplementedError):
        raise InputError(
            f"{path} is not a sparse matrix from scipy.sparse.save_npz. "
            "Save a dense matrix with numpy.save, as .npy."
        ) from None
    if stored.ndim != 2 or 0 in stored.shape or stored.dtype.kind not in "fiub":
        raise InputError(f"{path} must hold a real matrix, not {stored.dtype} of {stored.shape}")
    matrix = sparse.csr_array(stored, dtype=float)
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{path} holds entries that are NaN or infinite")
    return matrix
