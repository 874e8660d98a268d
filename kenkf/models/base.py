"""What every forward model offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path

import numpy as np

from kenkf.models.facts import Fact, RoundedField
from kenkf.models.view import View
from kenkf.support.arrays import Array, Indices
from kenkf.support.concern import Concern


class Model(ABC):
    """G, in the user's units. A model is pickled to reach workers, and leaves its input alone."""

    vectorized: bool = False
    """Whether a call takes members (n, d) and gives (n, K), rather than (d,) and (K,)."""

    linear: bool = False
    """Whether G(u) = G u, so that the moment equations apply."""

    remote: bool = False
    """Whether a call only waits for a server, so that threads can make many at once."""

    output_size: int | None = None
    """K, where it is known without a run."""

    output_coordinates: Array | None = None
    """Where the outputs are taken, (K, dimensions), for plots and localization."""

    reads: tuple[str, ...] = ()
    """The columns of the data's table that its outputs depend on."""

    view: View | None = None
    """From u to what a call takes, where that is not u. Executors apply it."""

    ignores: frozenset[str] = frozenset()
    """The optional names of its layout that it has no use for."""

    is_closed_form: bool = False
    """Whether it is known to be only a formula, so that a run costs next to nothing."""

    is_self_contained: bool = False
    """Whether it needs nothing of a worker's machine and cannot crash, so that it may run here."""

    instead_of_per: str | None = None
    """How each label gets a parameter of its own, where a block with `per` cannot be used."""

    facts: tuple[Fact, ...] = ()
    """What was found when it was built."""

    concerns: tuple[Concern, ...] = ()
    """Those facts in words, with what else its builder has found."""

    noticed: tuple[Fact, ...] = ()
    """What its calls have found. It travels back from a worker with the outputs."""

    has_folder: bool = False
    """Whether an evaluation has files. The three below are set before the first call, if so."""

    unusable: Callable[[Array], Indices] | None = None
    """Which of one member's outputs make it fail; asked while its files still exist."""

    keep_folder: Path | None = None
    """Where to copy the files of an evaluation that succeeds."""

    failure_folder: Path | None = None
    """Where to keep the evidence of a failed evaluation."""

    @abstractmethod
    def __call__(self, members: Array) -> Array:
        """The outputs. `InputError` and `RunError` stop the run; others fail these members."""

    def rounded_fields(self, members: Array) -> list[RoundedField]:
        """Where it writes the parameters with fewer digits than they have. `members` are of u."""
        return []


class FillingModel(Model):
    """One that can write its outputs where they are wanted, which saves a copy of them all."""

    vectorized = True
    output_size: int

    @abstractmethod
    def fill(self, members: Array, outputs: Array) -> None:
        """`outputs` is (n, K), and contiguous."""

    def __call__(self, members: Array) -> Array:
        outputs = np.empty((len(members), self.output_size))
        self.fill(members, outputs)
        return outputs
