"""The keys of `kinetic`."""

from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Tag

from kenkf.config.base import AnyNumbers, AtLeastTwo, Section, as_array, by_form
from kenkf.config.methods.entry import ALL_RULES, Arguments, MethodEntry, ProblemOutline
from kenkf.errors import InputError, blaming
from kenkf.problem.covariance import square_root
from kenkf.problem.input_numbers import require
from kenkf.problem.prior import Prior
from kenkf.solver.kalman.interaction.diffusion import Diffusion
from kenkf.support.arrays import Array

_SubsetSize: TypeAlias = Annotated[
    Annotated[AtLeastTwo, Tag("<number>")] | Annotated[Literal["all"], Tag("<text>")],
    by_form("a whole number or `all`"),
]


class KineticKeys(Section):
    M: _SubsetSize = "all"
    """kinetic: how many members each member interacts with."""
    Lambda: AnyNumbers = 0.0
    """kinetic: the covariance of ξ, as a variance, a diagonal or a matrix."""
    diffusion: Literal["identity", "covariance"] = "identity"
    """kinetic: the matrix B that multiplies ξ."""
    xi: Literal["normal", "uniform", "sign"] = "normal"
    """kinetic: the distribution of ξ."""
    guard: bool = True
    """kinetic: shorten a member's step where it would overshoot. False is the printed algorithm."""


def diffusion_root(Lambda: Array, prior: Prior) -> Array:
    """Λ may have entries for fixed blocks too, which are dropped."""
    if Lambda.ndim and len(Lambda) not in (prior.size, prior.latent_size):
        raise InputError(f"has size {len(Lambda)}, but there are {prior.size} parameters")
    free = prior.free if Lambda.ndim and len(Lambda) == prior.size else slice(None)
    if Lambda.ndim == 2:
        return square_root(Lambda, len(Lambda))[0][:, free]
    require((Lambda >= 0) & np.isfinite(Lambda), Lambda, "a variance must be finite, and 0 or more")
    return np.asarray(np.sqrt(Lambda[free] if Lambda.ndim else Lambda))


def _convert(arguments: Arguments, outline: ProblemOutline) -> None:
    if arguments["M"] == "all":
        arguments["M"] = None
    with blaming("solver.Lambda"):
        root = diffusion_root(as_array(arguments.pop("Lambda")), outline.prior)
    diffusion = Diffusion(root, arguments["diffusion"] == "covariance", arguments.pop("xi"))
    arguments["diffusion"] = diffusion if root.any() else None


KINETIC = MethodEntry(
    keys=(*KineticKeys.model_fields, "perturb", "inflation"),
    convert=_convert,
    steps=("spectral", "fixed"),
    rules=("discrepancy", *ALL_RULES),
    defaults={"perturb": False},
    has_moment_equations=True,
)
