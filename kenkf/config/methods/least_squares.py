"""The keys of `least_squares`."""

from kenkf.config.base import Section
from kenkf.config.methods.entry import MethodEntry


class LeastSquaresKeys(Section):
    regularize: bool = False
    """least_squares: count the prior in the misfit, which gives the MAP point."""


LEAST_SQUARES = MethodEntry(keys=(*LeastSquaresKeys.model_fields,), estimates_noise=True)
