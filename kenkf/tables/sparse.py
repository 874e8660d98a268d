"""Sparse matrices, as SciPy saves them."""

from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from kenkf.errors import InputError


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
