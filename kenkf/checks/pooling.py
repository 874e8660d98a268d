"""One parameter for subjects, sites or batches that in truth each have their own.

With white residuals r and their slopes s by one parameter, label g alone would move it by
−a_g/b_g, where a_g = Σ s r and b_g = Σ s² over its rows. If all labels share the parameter,

    Q = Σ a_g²/b_g − (Σ a_g)²/Σ b_g

is χ² with one degree of freedom fewer than there are labels: the standard test of homogeneity.
"""

import math
from collections.abc import Iterator

import numpy as np

from kenkf.checks.chance import CHANCE, ratio_limit
from kenkf.checks.evidence import Evidence
from kenkf.problem.prior import Prior
from kenkf.support.arrays import Array, Indices
from kenkf.support.concern import Concern
from kenkf.support.text import number

# Two labels are more often a treatment and its control than a sample. Our choice.
FEWEST_LABELS = 4
# Q must be this many times its mean, so that the error is at least √2 times too small.
NOTABLE = 2.0


def pooled_labels(run: Evidence) -> Iterator[Concern]:
    problem = run.problem
    if run.traits.is_kalman or not (columns := problem.labels()):
        return
    if (model := run.local_model) is None:
        return
    slopes = np.linalg.solve(model.axes, model.slopes)
    pairs = [(name, at, column) for name, at in _scalars(problem.prior) for column in columns]
    found = []
    for name, place, column in pairs:
        codes = columns[column][problem.observations.index]
        ratio, above, below = _heterogeneity(model.residual, slopes[place], codes, len(slopes))
        if ratio > NOTABLE and ratio > ratio_limit(above, below, CHANCE / len(pairs)):
            found.append((ratio * above, ratio, name, column))
    if found:
        _, ratio, name, column = max(found)
        how = (run.model and run.model.instead_of_per) or f"`per: {column}`"
        message = (
            f"The labels of '{column}' disagree about {name}, {number(math.sqrt(ratio), 2)} times "
            "as widely as the noise allows, so the error bars are too small. If they are a sample "
            f"from a population, give {name} a hierarchical prior: {how}, with a mean and a "
            "spread that are estimated, and method: smc or emulator."
        )
        yield Concern("pooled_labels", message)


def _scalars(prior: Prior) -> Iterator[tuple[str, int]]:
    """Each with its standard coordinate."""
    hierarchy = prior.hierarchy
    for name, block in prior.blocks.items():
        if block.size == block.rank == 1 and name not in hierarchy.hyperparameters:
            yield name, hierarchy.columns[name].start


def _heterogeneity(
    residual: Array, slopes: Array, codes: Indices, parameters: int
) -> tuple[float, int, int]:
    """Q's mean square over that of the residuals without it, and the two degrees of freedom."""
    a, b = np.bincount(codes, slopes * residual), np.bincount(codes, slopes * slopes)
    a, b = a[b > 1e-6 * b.max()], b[b > 1e-6 * b.max()]
    above, below = len(b) - 1, len(residual) - len(b) + 1 - parameters
    if len(b) < FEWEST_LABELS or below < above:
        return 0.0, above, below
    between = float((a * a / b).sum() - a.sum() ** 2 / b.sum())
    within = (float(residual @ residual) - between) / below
    return between / above / within if within > 0 else 0.0, above, below
