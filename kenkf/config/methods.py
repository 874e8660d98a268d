"""Which `solver` and `stop` keys each method uses, and its defaults for them."""

from dataclasses import dataclass, field
from typing import Any

ALL_RULES = ("time", "discrepancy", "stall", "iterations")


@dataclass(frozen=True)
class MethodEntry:
    keys: tuple[str, ...] = ()
    """Its `solver` keys besides `method`, `J` and `step`."""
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


METHODS = {
    "kinetic": MethodEntry(
        keys=("M", "Lambda", "diffusion", "xi", "guard", "perturb", "inflation"),
        steps=("spectral", "fixed"),
        rules=("discrepancy", *ALL_RULES),
        defaults={"perturb": False},
    ),
    "enkf": MethodEntry(
        keys=("perturb", "localization", "inflation"),
        steps=("misfit", "spectral", "fixed"),
        rules=ALL_RULES,
        defaults={"perturb": True},
    ),
    "esmda": MethodEntry(keys=("assimilations", "localization", "inflation")),
    "etki": MethodEntry(
        keys=("inflation",), steps=("misfit", "spectral", "fixed"), rules=ALL_RULES
    ),
    "aldi": MethodEntry(
        steps=("spectral", "fixed"),
        rules=("time", "iterations"),
        safety=0.25,
        final_time=10.0,
        keeps_bounds=True,
    ),
    "smc": MethodEntry(keeps_bounds=True),
    "least_squares": MethodEntry(keys=("regularize",), estimates_noise=True),
}
