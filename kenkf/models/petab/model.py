"""The outputs of a PEtab problem: an observable of an experiment, for each row of the data."""

import numpy as np

from kenkf.formula import Formula
from kenkf.models.base import Model
from kenkf.models.petab.simulator import Experiment, Simulator
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle


@bundle
class Observable:
    formula: Formula
    rows: Indices
    """Of the data."""
    samples: Indices
    """For each of those, its row of what the simulator gives."""
    simulated: dict[str, int]
    """The formula's names that the simulator gives, and their columns."""
    given: dict[str, Indices]
    """The others, and for each row their place among the values."""


class PetabModel(Model):
    output_size: int
    instead_of_per = (
        "name a parameter for each label in PEtab's table of conditions or of measurements, and "
        "give all of those one normal prior"
    )

    def __init__(
        self,
        simulator: Simulator,
        experiments: tuple[Experiment, ...],
        observables: list[Observable],
        numbers: Array,
    ) -> None:
        """The values that these refer to are the member's, and then the `numbers`."""
        self._simulator, self._experiments = simulator, experiments
        self._observables, self._numbers = observables, numbers
        self.output_size = sum(len(observable.rows) for observable in observables)

    def __call__(self, members: Array) -> Array:
        values, outputs = np.append(members, self._numbers), np.empty(self.output_size)
        simulated = self._simulator.run(self._experiments, values.tolist())
        for own in self._observables:
            inputs = {name: simulated[own.samples, at] for name, at in own.simulated.items()}
            outputs[own.rows] = own.formula(inputs | {k: values[at] for k, at in own.given.items()})
        return outputs
