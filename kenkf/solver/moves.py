"""The two orders in which an ensemble Kalman update multiplies out, each in blocks."""

from collections.abc import Callable

import numpy as np

from kenkf.arrays import Array
from kenkf.blocks import PRODUCT_PANEL, for_blocks, split, sum_blocks
from kenkf.solver.ensemble import ALL, Ensemble


def product(left: Array, right: Array) -> Array:
    """left @ right, with its rows shared among the threads."""
    result = np.empty((len(left), right.shape[1]))
    blocks = split(len(left), right.shape[1], PRODUCT_PANEL)
    for_blocks(lambda rows: np.matmul(left[rows], right, out=result[rows]), blocks)
    return result


def recombine(ensemble: Ensemble, left: Array, right: Array | None = None) -> Array:
    """U + left · right · Uc, for `left` (J, r) and `right` (r, J), which defaults to I."""
    J, d, _ = ensemble.shape
    if right is not None and J * (len(right) + d) < 2 * len(right) * d:
        left, right = product(left, right), None
    Uc, moved = ensemble.member_deviations(), np.empty((J, d))

    def move(columns: slice) -> None:
        basis = Uc(ALL, columns) if right is None else right @ Uc(ALL, columns)
        np.add(ensemble.members[:, columns], left @ basis, out=moved[:, columns])

    for_blocks(move, split(d, J, PRODUCT_PANEL))
    return moved


def follow_outputs(
    ensemble: Ensemble, innovations: Callable[[slice], Array], operator: Callable[[Array], Array]
) -> Array:
    """U + D · S · YcᵀUc.

    `innovations` gives rows of D, (J, K). `operator` multiplies by the symmetric S, (K, K).
    """
    J, d, K = ensemble.shape
    Uc, Yc = ensemble.member_deviations(), ensemble.output_deviations()
    if d > J:
        return recombine(ensemble, innovations(slice(0, J)), operator(Yc(ALL, ALL).T))
    blocks = split(J, max(d, K), PRODUCT_PANEL)
    gain = operator(sum_blocks(lambda rows: Yc(rows, ALL).T @ Uc(rows, ALL), blocks))
    moved = np.empty((J, d))

    def move(rows: slice) -> None:
        np.matmul(innovations(rows), gain, out=moved[rows])
        moved[rows] += ensemble.members[rows]

    for_blocks(move, blocks)
    return moved


def inflate(members: Array, mean: Array, factor: float) -> None:
    """Widen the ensemble about its mean, in place."""

    def widen(rows: slice) -> None:
        members[rows] += (factor - 1) * (members[rows] - mean)

    for_blocks(widen, split(*members.shape))
