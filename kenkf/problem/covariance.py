"""Checks and factors of covariance matrices, the same in any units.

BLAS has one thread here: with more, rounding differs, and so do the signs of eigenvectors.
"""

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.input_numbers import require
from kenkf.support.arrays import EPS, Array
from kenkf.support.threads import single_threaded_blas


def _correlation(covariance: Array, size: int) -> tuple[Array, Array]:
    """The standard deviations, and the matrix scaled by them."""
    if covariance.shape != (size, size):
        found = " by ".join(map(str, covariance.shape))
        raise InputError(f"the matrix must be {size} by {size}, but is {found}")
    if not np.isfinite(covariance).all():
        row, column = np.argwhere(~np.isfinite(covariance))[0]
        raise InputError(f"the entry at index ({row}, {column}) is not finite")
    variances = np.diag(covariance)
    require(variances >= 0, variances, "not positive definite: a variance must not be negative")
    std = np.sqrt(variances)
    scale = np.where(std > 0, std, 1.0)
    correlation = covariance / scale / scale[:, None]
    # Loose enough for a symmetric matrix that was printed to seven digits.
    uneven = np.abs(correlation - correlation.T) > 1e-6
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise InputError(
            f"the matrix is not symmetric: index ({row}, {column}) differs from ({column}, {row})"
        )
    return std, (correlation + correlation.T) / 2


def _not_definite(correlation: Array) -> InputError:
    from scipy.linalg.lapack import dpotrf

    factor, failed_order = dpotrf(correlation, lower=True)
    index = failed_order - 1 if failed_order else int(np.argmin(np.diag(factor)))
    return InputError(
        f"the matrix is not positive definite: the row at index {index} has too little variance "
        "for its covariances with the rows above it"
    )


@single_threaded_blas()
def cholesky(covariance: Array, size: int) -> Array:
    """The lower factor L of a positive definite matrix, L Lᵀ."""
    std, correlation = _correlation(covariance, size)
    try:
        factor = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        raise _not_definite(correlation) from None
    if np.diag(factor).min() ** 2 <= 4 * size * EPS:
        raise _not_definite(correlation)
    return std[:, None] * factor


@single_threaded_blas()
def square_root(covariance: Array, size: int) -> tuple[Array, Array]:
    """For a positive semi-definite matrix FᵀF: F, of shape (rank, size), and its right inverse."""
    std, correlation = _correlation(covariance, size)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-8 * values[-1] or correlation[std == 0].any():
        raise _not_definite(correlation)
    kept = values > size * EPS * values[-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    factor, inverse = (vectors * roots).T, vectors / roots
    if kept.all():
        # The symmetric root is unique, so draws do not hang on the signs of eigenvectors.
        factor, inverse = vectors @ factor, inverse @ vectors.T
    return factor * std, inverse / np.where(std > 0, std, np.inf)[:, None]
