"""The kernel that a Gaussian process leaves to the next round's, and the errors that judge it."""

from typing import Annotated

import numpy as np

from kenkf.solver.checkpoint import Key, Stored
from kenkf.solver.regression.error_model import robust_weights
from kenkf.solver.regression.metric_process import MetricProcess, first_parameters
from kenkf.solver.subspace.active_subspace import METRICS, ActiveSubspace
from kenkf.solver.subspace.coordinates import Coordinates
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

# Of the loss, in the search for the kernel's parameters; each round goes on from the last.
EVALUATIONS = 15


@bundle
class Kernel(Stored):
    parameters: Annotated[Array, Key("kernel")]
    subspace: Annotated[ActiveSubspace, Key("")]

    @classmethod
    def first(cls, size: int) -> "Kernel":
        return cls(first_parameters(METRICS), ActiveSubspace.unknown(size))

    @classmethod
    def learnt(
        cls, process: MetricProcess, outputs: Array, jacobians: Array, others: Array | None = None
    ) -> "Kernel":
        """The outputs and the Jacobians are in units of an error that would matter."""
        subspace = ActiveSubspace.learnt(jacobians, process.relevances(outputs), others)
        return cls(process.parameters, subspace)

    def _completed(self) -> Array:
        """Release a320da1 had five metrics. Without relevances the sixth is as the second."""
        if len(found := self.parameters) == len(first_parameters(METRICS)):
            return found
        return np.insert(found, [5, 10], found[[1, 6]])

    def process(self, x: Array, remoteness: Array, coordinates: Coordinates) -> MetricProcess:
        process = MetricProcess(x, self.subspace.metrics(coordinates), remoteness)
        process.factorise(self._completed())
        return process

    def starts(self, is_lost: bool) -> list[Array]:
        """Of the search for the next parameters."""
        return [self._completed(), *[first_parameters(METRICS)] * is_lost]


@bundle
class LeftOut:
    """The runs whose leave-one-out errors count."""

    components: Array
    """Of all the runs."""
    tested: Indices
    recent: Indices
    """The last of the `tested`, which the kernel's metrics have not seen."""
    heaviest: float

    def errors(self, process: MetricProcess) -> tuple[Array, Array]:
        """The components' errors at the tested runs times their robust weights, and those."""
        errors = process.left_out_errors(self.components, self.tested)
        weights = robust_weights(errors, len(self.recent), self.heaviest)
        return weights * errors, weights
