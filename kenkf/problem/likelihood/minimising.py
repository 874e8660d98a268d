"""Minimising many functions of one variable, or of a few, at once."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from kenkf.support.arrays import Array

# From points (n, variables, functions) to values (n, functions).
Costs: TypeAlias = Callable[[Array], Array]

GRID = np.linspace(-1, 1, 9)[:, None]
SCAN = np.linspace(-1, 1, 61)[:, None]
# Of differences: the fourth root of the machine's precision, which suits a second difference.
STEP = 1e-4
# The multiples of Newton's step that are tried, and the most that it moves along any axis.
LENGTHS, LONGEST = np.array([0, 1, 4, 2, 1 / 2, 1 / 4, 1 / 16, 1 / 64, 1 / 1024]), 2.0
# Gains in −2 log L that end a descent, and that make a further scan worth while; and their bounds.
SETTLED, WORTH_A_SCAN, MOST_STEPS, MOST_SCANS = 1e-9, 1e-6, 60, 5
# `compass_search` ends with a parabola over this step, which squares its error.
LAST_STEP, MOST_COMPASS_STEPS = 1e-4, 200


def grid_search(
    costs: Callable[[Array], Array], count: int, reach: float, precision: float
) -> Array:
    """Where each of `count` costs is least, within about `reach` of zero.

    `costs` maps points (m, count) to values (m, count). Ever finer grids need no derivatives and
    cannot overshoot. A last parabola makes the answer change smoothly with the costs.
    """
    centre, columns = np.zeros(count), np.arange(count)
    while True:
        points = centre + reach * GRID
        values = costs(points)
        place = np.argmin(np.nan_to_num(values, nan=np.inf), axis=0).clip(1, len(GRID) - 2)
        centre, reach = points[place, columns], reach * 2 / (len(GRID) - 1)
        if reach < precision:
            break
    left, middle, right = (values[place + shift, columns] for shift in (-1, 0, 1))
    with np.errstate(all="ignore"):
        step = (left - right) / (2 * (left - 2 * middle + right))
    return np.asarray(centre + reach * np.where(np.abs(step) <= 1, step, 0))


def derivatives(costs: Costs, point: Array) -> tuple[Array, Array, Array]:
    """Each function's value, gradient and Hessian, by central differences."""
    size = len(point)
    unit, (i, j) = np.eye(size), np.triu_indices(size, 1)
    steps = STEP * np.vstack([unit, unit[i] + unit[j]])[:, :, None]
    values = costs(np.concatenate([point[None], point + steps, point - steps]))
    up, down = np.split(values[1:] - values[0], 2)
    curvatures = (up + down) / STEP**2
    hessian = unit[:, :, None] * curvatures[:size]
    hessian[i, j] = hessian[j, i] = (curvatures[size:] - curvatures[i] - curvatures[j]) / 2
    return values[0], (up - down)[:size].T / (2 * STEP), hessian.transpose(2, 0, 1)


def _least_of(costs: Costs, points: Array) -> tuple[Array, Array]:
    """The best point for each function, and what it gains on the first."""
    values = np.nan_to_num(costs(points), nan=np.inf)
    best, columns = values.argmin(axis=0), np.arange(values.shape[1])
    return points[best, :, columns].T, values[0] - values[best, columns]


def _descend(costs: Costs, point: Array) -> Array:
    """Newton's method, with the Hessian's eigenvalues made positive, and a line search."""
    for _ in range(MOST_STEPS):
        gradient, hessian = map(np.nan_to_num, derivatives(costs, point)[1:])
        curvatures, axes = np.linalg.eigh(hessian)
        slopes = np.einsum("gij,gi->gj", axes, gradient)
        along = np.clip(-slopes / np.maximum(np.abs(curvatures), STEP), -LONGEST, LONGEST)
        step = np.einsum("gij,gj->ig", axes, along)
        point, gain = _least_of(costs, point + LENGTHS[:, None, None] * step)
        if not (gain > SETTLED).any():
            break
    return point


def scan_and_descend(costs: Costs, reach: Array) -> Array:
    """Where each function is least. `reach`, (variables, functions), is how far about 0 to look.

    A variable may have a plateau, as a term's factor has once the term is negligible. A descent
    cannot leave that, so each variable is scanned in turn, before and after it.
    """
    point = np.zeros_like(reach)
    for scan in range(MOST_SCANS):
        gains = np.zeros(reach.shape[1])
        for variable in range(len(point)):
            points = np.repeat(point[None], 1 + len(SCAN), axis=0)
            points[1:, variable] = SCAN * reach[variable]
            found, gain = _least_of(costs, points)
            point, gains = np.where(gain > WORTH_A_SCAN, found, point), gains + gain
        if scan and not (gains > WORTH_A_SCAN).any():
            break
        point = _descend(costs, point)
        if len(point) == 1:
            break
    return point


def compass_search(
    terms: Callable[[Array, Array], Array], scales: Callable[[Array], Array], R: Array
) -> tuple[Array, Array]:
    """From R to the nearest minimum of each row's term(R, s), and its value. s is `scales(R)`.

    A noise that grows with the output favours a smaller output than the reading. The steps are
    short beside the distance over which s changes, or they could pass a zero of it.
    """
    size, share, signs = scales(R), R + 0.5, np.array([-1.0, 1.0])
    least, step = terms(R, size), LAST_STEP * np.minimum(size, 1)
    for _ in range(MOST_COMPASS_STEPS):
        tries = R + np.multiply.outer(signs, step)
        sizes = scales(tries)
        left, right = found = terms(tries, sizes)
        stays = ~(found < least).any(axis=0)
        if (stays & (share <= LAST_STEP)).all():
            break
        side = (right < left)[None].astype(np.intp)
        R, size, least = (
            np.where(stays, old, np.take_along_axis(new, side, 0)[0])
            for old, new in ((R, tries), (size, sizes), (least, found))
        )
        share = np.where(stays, np.maximum(share / 4, LAST_STEP), share)
        step = share * size / np.hypot(1, (sizes[1] - sizes[0]) / (2 * step))
    shift = np.nan_to_num((left - right) / (2 * (left - 2 * least + right))).clip(-1, 1)
    R = R + shift * step
    return R, np.fmin(terms(R, scales(R)), least)
