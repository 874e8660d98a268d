"""The frame of the methods that move every member once and evaluate it once per iteration."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from kenkf.solver.diagnostics import has_collapsed
from kenkf.solver.ensemble import Ensemble
from kenkf.solver.failures import replace_failed
from kenkf.solver.kalman.controls import PREDICTED_FROM, Controls, are_worth_carrying
from kenkf.solver.kalman.first_ensemble import with_first_ensemble
from kenkf.solver.kalman.moves import Moved, inflate
from kenkf.solver.kalman.steps import StepRule, cut_to_final_time
from kenkf.solver.protocol import Context, Findings, Method, Request, State, Steps, Traits
from kenkf.solver.statistics import column_statistics
from kenkf.support.arrays import Array


@dataclass(frozen=True, kw_only=True)
class EnsembleUpdate(Method):
    inflation: float = 1.0

    @property
    def traits(self) -> Traits:
        return Traits(is_kalman=True, inflation=self.inflation)

    @property
    def samples_at_time_one(self) -> bool:
        """Whether its members then stand for the posterior, so that `Controls` should test them."""
        return False

    def next_cost(self, state: State) -> int:
        return self.J

    @abstractmethod
    def schedule(self, state: State, context: Context) -> tuple[float, float]:
        """The size of the next step, and the time after it."""

    @abstractmethod
    def update(self, ensemble: Ensemble, step: float, context: Context) -> Array | Moved:
        """The moved members, in a new array."""

    def step(self, state: State, context: Context) -> Steps:
        size, time = self.schedule(state, context)
        context = replace(context, time=state.time)
        living, alive = state.living, state.batch.alive
        controls, columns = self._controls(state, time, context), None
        if controls:
            columns = controls.columns(
                state, time > PREDICTED_FROM and not self.traits.is_localized
            )
            living = living.with_controls(columns)
        moved = self.update(living, size, context) if size > 0 else living.members.copy()
        members, statistics, shift = moved if isinstance(moved, Moved) else Moved(moved)
        earlier = with_first_ensemble(state)
        carry = {key: earlier[key] for key in earlier if key not in Controls.stored_keys()}
        if controls and columns is not None and shift is not None:
            shift += columns
            inflate(shift, shift.mean(axis=0), self.inflation)
            carry |= controls.after(shift, alive, context.randomness).carry()
        # The old ensemble and its outputs must not stay in memory while the model runs.
        del state, living, moved, shift, earlier, controls, columns
        if self.inflation != 1:
            inflate(members, (statistics or column_statistics(members))[0], self.inflation)
        members = replace_failed(members, alive, context.randomness)
        is_as_moved = self.inflation == 1 and alive.all()
        batch = yield Request(members, known_statistics=statistics if is_as_moved else None)
        return State(members, batch, time, carry), {"step": size}

    def _controls(self, state: State, time: float, context: Context) -> Controls | None:
        """Those that a step which ends at this time is to move."""
        if time > 1 or not self.samples_at_time_one:
            return None
        if state.time == 0 and are_worth_carrying(*state.living.shape):
            return Controls.first(state, context.randomness)
        return Controls.among(state.carry)

    def findings(self, state: State, context: Context) -> Findings:
        controls = Controls.among(state.carry) if state.time == 1 else None
        return Findings(facts=controls.facts(state) if controls else ())


@dataclass(frozen=True, kw_only=True)
class SteppedUpdate(EnsembleUpdate):
    """An update whose steps come from a step rule."""

    step_rule: StepRule

    def schedule(self, state: State, context: Context) -> tuple[float, float]:
        collapsed = has_collapsed(state.living, context.problem.observations)
        return cut_to_final_time(
            self.step_rule(state.living, collapsed), state.time, context.final_time
        )
