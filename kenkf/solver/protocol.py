"""What passes between the engine and a method.

A method is a pure step from state to state, written as a generator: it yields a `Request` for
each batch of evaluations that it needs, is sent the `Batch`, and returns the next `State`. All
that it remembers is in the state, and all its random numbers come from the context.
"""

from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from kenkf.problem.observations import Problem
from kenkf.problem.prior import Prior
from kenkf.problem.randomness import Randomness
from kenkf.solver.ensemble import Ensemble
from kenkf.solver.statistics import column_statistics
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern

# A summary leaves out blocks with more entries.
LARGEST_LISTED_BLOCK = 1000

Fact = TypeVar("Fact")


@bundle
class Request:
    members: Array
    """(n, d) in latent coordinates, for any n."""
    trial: bool = False
    """True for proposals and probes: they are not the next ensemble, and may fail freely."""
    may_all_fail: bool = False
    """True if the method itself finds out whether the model has broken."""
    known_statistics: tuple[Array, Array] | None = None
    is_partial: bool = False
    """Whether the batch comes as soon as any members are done, and holds only those. The others
    go on running, to be asked for again. Only if the context has `workers`, as for `ahead`."""
    ahead: Array | None = None
    """Members that a later request will probably hold, for idle workers to begin in turn."""

    @cached_property
    def statistics(self) -> tuple[Array, Array]:
        return self.known_statistics or column_statistics(self.members)


@bundle
class Batch:
    residuals: Array
    """W (y − G(u)), (n, K). The rows of failed members are zero."""
    misfits: Array
    """‖R_j‖², (n,). Infinite for failed members."""
    request: Request | None = None
    """What it answers. The engine has found its statistics already, in checking it."""
    unfitted: Array | None = None
    """The outputs of the rows that are not fitted, (n, rows − K), as the model gave them.

    None where every row is fitted, and in a state stored by the first release.
    """
    rows: Indices | None = None
    """Those of a partial request that it answers; None for all."""

    def take(self, rows: Indices) -> "Batch":
        """A copy of some of its rows."""
        unfitted = None if self.unfitted is None else self.unfitted[rows]
        return Batch(self.residuals[rows], self.misfits[rows], unfitted=unfitted)

    @property
    def other_outputs(self) -> Array:
        """`unfitted`, with no columns in place of None."""
        return np.empty((len(self.misfits), 0)) if self.unfitted is None else self.unfitted

    @property
    def alive(self) -> Mask:
        return np.isfinite(self.misfits)

    @property
    def failures(self) -> int:
        return int(np.count_nonzero(~self.alive))


@bundle
class State:
    """Its arrays are never changed once it is returned: the store may still have to write them."""

    members: Array
    """(n, d) in latent coordinates."""
    batch: Batch
    time: float = 0.0
    carry: Mapping[str, Array] = field(default_factory=dict)
    """Whatever else the method needs; saved and restored by name."""

    @cached_property
    def living(self) -> Ensemble:
        """The members that did not fail."""
        batch, alive = self.batch, self.batch.alive
        if not alive.all():
            return Ensemble(self.members[alive], batch.residuals[alive], batch.misfits[alive])
        asked = batch.request and batch.request.members is self.members
        statistics = batch.request.statistics if batch.request and asked else None
        return Ensemble(self.members, batch.residuals, batch.misfits, statistics)


@bundle
class Context:
    problem: Problem
    randomness: Randomness
    """Keyed to the iteration being made; the first ensemble is iteration 0."""
    final_time: float | None = None
    max_failures: float = 0.5
    max_evaluations: int | None = None
    time: float = 0.0
    """For the `update` of a Kalman method: that at which its step begins."""
    workers: int = 0
    """Under `execution.overlap`, how many model runs can be out at once; otherwise 0."""


@dataclass(frozen=True)
class Outcome:
    """Why a run ended."""

    reason: str
    converged: bool
    message: str
    """In words; with what to change, if it did not converge."""


@bundle
class Findings:
    """What a method has to say beyond its members' mean and spread."""

    std: Array | None = None
    """(d,) in the user's units, where the members' own spread is not the answer."""
    outputs: tuple[Array, Array] | None = None
    """The mean and sd of every row's output, where the members' own are not the answer."""
    slopes: Array | None = None
    """(K, rank): of the state's one residual by the standard coordinates."""
    noise_scale: float | None = None
    """The estimated multiple of the noise's unit."""
    details: Mapping[str, Any] = field(default_factory=dict)
    """JSON values, added to the summary."""
    concerns: tuple[Concern, ...] = ()
    """Worded already, by a method from outside this package. Those inside it give `facts`."""
    facts: tuple[object, ...] = ()
    """What only the method itself can see, as small records of numbers; the checks word them."""

    def fact(self, kind: type[Fact]) -> Fact | None:
        """The first of this class, if there is one."""
        return next((fact for fact in self.facts if isinstance(fact, kind)), None)


@dataclass(frozen=True)
class Traits:
    """What others may ask of a method, whatever its state."""

    is_kalman: bool = False
    """Whether it moves its members by a linear fit to their outputs."""
    inflation: float = 1.0
    is_localized: bool = False
    can_localize: bool = False
    starts: int | None = 0
    """Its local searches for an optimum; None if the search is global."""
    expects_failures: bool = False
    """Whether it goes far out on purpose, where a model is likely to fail."""
    std_counts_prior: bool = True
    """False for standard errors from the data alone."""

    @property
    def is_sampler(self) -> bool:
        """Whether its members are samples, even before they are the posterior's."""
        return not self.is_kalman and self.starts == 0


class Spread(StrEnum):
    """What the spread of a method's result means."""

    NONE = "none"
    APPROXIMATE = "approximate"
    POSTERIOR = "posterior"
    STANDARD_ERROR = "standard_error"


# A step returns the state and its own diagnostics: `step`, and any others under new names.
Steps: TypeAlias = Generator[Request, Batch, tuple[State, dict[str, float]]]


@dataclass(frozen=True, kw_only=True)
class Method(ABC):
    """A subclass's fields are the `solver` keys that it uses."""

    J: int

    needs_density: ClassVar[bool] = False
    """Whether the method uses the prior's density, not only draws from it."""

    remembers_every_evaluation: ClassVar[bool] = False
    """Whether each state holds all of them, so that the latest makes the others worthless."""
    shows_more_samples: ClassVar[bool] = False
    """Whether the state's members are only the first of `shown_members`, which are the answer."""

    @classmethod
    def default_size(cls, dimension: int) -> int:
        """J, where the config gives none."""
        return 100

    @classmethod
    def size_for(cls, prior: Prior) -> int:
        """The same, for a method whose J depends on more than the dimension."""
        return cls.default_size(prior.latent_size)

    @property
    def traits(self) -> Traits:
        return Traits()

    def check(self, problem: Problem) -> None:
        """Raises `InputError` for a problem beyond the method's limits, before any ensemble."""
        return

    def overlaps_on(self, prior: Prior) -> bool:
        """For a method whose entry takes `execution.overlap`: whether it does on this prior."""
        return True

    def default_budget(self, prior: Prior) -> int | None:
        """stop.max_evaluations, where the config gives none."""
        return None

    def rows_held(self, prior: Prior) -> int:
        """About how many members' outputs are in memory at once."""
        return self.J

    def first_cost(self, prior: Prior) -> int:
        """The evaluations that iteration 0 takes at least."""
        return self.J

    def next_cost(self, state: State) -> int:
        """Those that the next iteration takes at least; it is not begun if they are not there."""
        return 1

    @abstractmethod
    def spread(self, state: State) -> Spread: ...

    def start(self, context: Context) -> Steps:
        """Iteration 0."""
        members = context.problem.prior.sample(self.J, context.randomness)
        return State(members, (yield Request(members))), {"step": 0.0}

    @abstractmethod
    def step(self, state: State, context: Context) -> Steps: ...

    def outcome(self, state: State) -> Outcome | None:
        """For a method that knows by itself when it is done."""
        return None

    def shown_members(self, state: State, context: Context) -> Array | None:
        """The latent ensemble (J, d) to store and show, where that is not the state's members."""
        return None

    def joint_root(self, state: State, context: Context) -> tuple[Array, Array] | None:
        """Of a linearised fit: F, (n, d) and (n, rows), with FᵀF the covariance of u and G."""
        return None

    def findings(self, state: State, context: Context) -> Findings:
        """Asked of any stored state, not only the last."""
        return Findings()
