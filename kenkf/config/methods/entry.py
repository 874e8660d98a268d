"""What the config has to know of a method."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, TypeAlias

from kenkf.problem.layout import Domain
from kenkf.problem.prior import Prior
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

ALL_RULES = ("time", "discrepancy", "stall", "iterations")


Arguments: TypeAlias = dict[str, Any]


@bundle
class ProblemOutline:
    """What a key may need of the problem to become an object."""

    prior: Prior
    domain: Domain | None
    output_points: Array | None
    output_size: int | None
    observed: Indices | slice
    free_model: bool = False
    """Whether an evaluation costs next to nothing, as a formula's does."""


@bundle
class MethodEntry:
    keys: tuple[str, ...] = ()
    """Its `solver` keys besides `method`, `J` and `step`."""
    convert: Callable[[Arguments, ProblemOutline], None] | None = None
    """Turns its keys' values, in place, into what the method's fields take."""
    steps: tuple[str, ...] = ()
    """The step rules that suit it, the default first."""
    rules: tuple[str, ...] = ()
    """Its stopping rules, the default first; none if it ends by itself."""
    defaults: dict[str, Any] = field(default_factory=dict)
    safety: float = 1.0
    final_time: float = 1.0
    keeps_bounds: bool = False
    """Whether it overrides `keep_bounds: false`, since it needs a Gaussian prior."""
    estimates_noise: bool = False
    """Whether it takes any likelihood, and not only a fixed Gaussian."""
    overlaps: bool = False
    """Whether it has a use for `execution.overlap`."""
    keeps_constraints: bool = False
    """Whether it can do without the members that `require` rules out."""
    fits_shared_sizes: bool = False
    """Whether `noise.std.formula` may name parameters of the prior."""
    has_moment_equations: bool = False
    """Whether its report shows them, for which a linear problem's operator is stored."""
    evaluates_ensemble: bool = True
    """Whether the model was run at its stored members, so that `reuse` can take their outputs."""
