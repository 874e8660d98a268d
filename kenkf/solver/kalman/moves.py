"""The two orders in which an ensemble Kalman update multiplies out, each in tiles."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kenkf.solver.ensemble import ALL, Ensemble
from kenkf.solver.statistics import column_sums, is_near_zero, statistics_by_panels
from kenkf.support.arrays import Array
from kenkf.support.memory import empty
from kenkf.support.tiles import (
    PRODUCT_PANEL,
    column_panels,
    for_tiles,
    long_split,
    product_effort,
    split,
    sum_tiles,
)


class Moved(NamedTuple):
    members: Array
    statistics: tuple[Array, Array] | None = None
    """Exactly their `column_statistics`, where the move has found those on its way."""
    shift: Array | None = None
    """What the same update adds to the ensemble's `controls`, if it has any."""


def product(left: Array, right: Array) -> Array:
    """left @ right, with its rows shared among the threads."""
    result = np.empty((len(left), right.shape[1]))
    tiles = split(len(left), right.shape[1], PRODUCT_PANEL)
    for_tiles(lambda rows: np.matmul(left[rows], right, out=result[rows]), tiles)
    return result


def recombine(ensemble: Ensemble, left: Array, right: Array | None = None) -> Moved:
    """U + left · right · Uc, for `left` (J, r) and `right` (r, J), which defaults to I."""
    J, d, _ = ensemble.shape
    if right is not None and J * (len(right) + d) < 2 * len(right) * d:
        left, right = product(left, right), None
    U, Uc, moved = ensemble.members, ensemble.member_deviations(), np.empty((J, d))
    mean, variance = ensemble.member_statistics
    whole = None
    if right is None:
        # The same move as one product with U itself, since centred weights ignore the mean.
        whole = left - left.mean(axis=1, keepdims=True)
        whole[np.diag_indices(J)] += 1

    def move(columns: slice) -> Array:
        panel = moved[:, columns]
        if whole is not None and is_near_zero(mean[columns], variance[columns]):
            np.matmul(whole, U[:, columns], out=panel)
        else:
            basis = Uc(ALL, columns) if right is None else right @ Uc(ALL, columns)
            np.add(U[:, columns], left @ basis, out=panel)
        return panel

    shift = None
    if (controls := ensemble.controls) is not None:
        shift = left @ (controls if right is None else right @ controls)
    if d > J:
        return Moved(moved, statistics_by_panels(move, J, d), shift)
    for_tiles(move, column_panels(J, d))
    return Moved(moved, shift=shift)


def _cross_product(ensemble: Ensemble) -> Array:
    """YcᵀUc. A factor whose mean takes up few digits is centred after the product."""
    J, d, K = ensemble.shape
    U, Uc, Yc = ensemble.members, ensemble.member_deviations(), ensemble.output_deviations()
    tiles, effort = long_split(J, max(d, K), PRODUCT_PANEL), product_effort(K, J, d)
    mean, variance = ensemble.member_statistics
    if len(tiles) == 1 or not is_near_zero(mean, variance):
        return sum_tiles(lambda rows: Yc(rows, ALL).T @ Uc(rows, ALL), tiles, effort)
    if is_near_zero(*ensemble.residual_statistics):
        plain = sum_tiles(lambda rows: ensemble.residuals[rows].T @ U[rows], tiles, effort)
        return J * np.outer(ensemble.mean_residual, mean) - plain

    def part(rows: slice) -> Array:
        outputs = Yc(rows, ALL)
        # Yc sums to zero only up to the rounding of its mean, so the last column has its sums.
        both = np.empty((K, d + 1))
        np.matmul(outputs.T, U[rows], out=both[:, :d])
        both[:, d] = column_sums(outputs)
        return both

    both = sum_tiles(part, tiles, effort)
    return both[:, :d] - np.outer(both[:, d], mean)


def _controls_product(ensemble: Ensemble, controls: Array) -> Array:
    """Ycᵀ times the controls. As those are centred, −R serves for Yc unless its mean is large."""
    J, _, K = ensemble.shape
    R, Yc = ensemble.residuals, ensemble.output_deviations()
    tiles, effort = long_split(J, K, PRODUCT_PANEL), product_effort(K, J, controls.shape[1])
    if is_near_zero(*ensemble.residual_statistics):
        return -sum_tiles(lambda rows: R[rows].T @ controls[rows], tiles, effort)
    return sum_tiles(lambda rows: Yc(rows, ALL).T @ controls[rows], tiles, effort)


def follow_outputs(
    ensemble: Ensemble, innovations: Callable[[slice], Array], operator: Callable[[Array], Array]
) -> Moved:
    """U + D · S · YcᵀUc.

    `innovations` gives rows of D, (J, K). `operator` multiplies by the symmetric S, (K, K).
    """
    J, d, K = ensemble.shape
    if d > J:
        Yc = ensemble.output_deviations()
        return recombine(ensemble, innovations(slice(0, J)), operator(Yc(ALL, ALL).T))
    tiles, controls = split(J, max(d, K), PRODUCT_PANEL), ensemble.controls
    cross = _cross_product(ensemble)
    if controls is not None:
        cross = np.hstack([cross, _controls_product(ensemble, controls)])
    gain, their_gain = map(np.ascontiguousarray, np.hsplit(operator(cross), [d]))
    # Only here: any other update has working copies, beside which a spare would raise the peak.
    moved, shift = empty(J, d), None if controls is None else np.empty(controls.shape)

    def move(rows: slice) -> None:
        # Once for both, since its random numbers cost about as much as a product.
        D = innovations(rows)
        np.matmul(D, gain, out=moved[rows])
        moved[rows] += ensemble.members[rows]
        if shift is not None:
            np.matmul(D, their_gain, out=shift[rows])

    for_tiles(move, tiles)
    return Moved(moved, shift=shift)


def inflate(members: Array, mean: Array, factor: float) -> None:
    """Widen the ensemble about its mean, in place."""

    def widen(rows: slice) -> None:
        members[rows] += (factor - 1) * (members[rows] - mean)

    for_tiles(widen, split(*members.shape))
