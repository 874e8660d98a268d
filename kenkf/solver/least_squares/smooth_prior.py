"""The priors that a search by slopes must refuse."""

from kenkf.errors import InputError
from kenkf.problem.prior import Prior
from kenkf.problem.priors.dependent import Dependent
from kenkf.problem.priors.integer import Integer
from kenkf.support.text import listing


def require_smooth_prior(prior: Prior) -> None:
    for name, block in prior.blocks.items():
        if isinstance(block, Dependent):
            raise InputError(
                f"least_squares cannot fit a hierarchy: {name} depends on "
                f"{listing(sorted(block.parents))}, and the joint best fit says little of those. "
                "Use method: smc, or emulator for a slow model",
                f"prior.{name}",
            )
        if isinstance(block, Integer):
            raise InputError(
                f"least_squares needs slopes, and the integer {name} has none. Use method: smc, or "
                f"emulator for a slow model; or make it `fixed`, and sweep prior.{name}.value",
                f"prior.{name}",
            )
