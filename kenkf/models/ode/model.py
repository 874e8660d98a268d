"""The model of `kind: ode`."""

from collections.abc import Callable

import numpy as np

from kenkf.errors import FailedMembers, InputError, RunError
from kenkf.models.base import Model
from kenkf.models.ode.equations import Equations
from kenkf.models.ode.graph import Depends, Evaluation
from kenkf.models.ode.memory import Outcome
from kenkf.models.ode.names import Names
from kenkf.models.ode.observing import Observing
from kenkf.models.ode.schedule import Actions
from kenkf.models.ode.series import Series
from kenkf.models.ode.system import System, require_rates
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array
from kenkf.support.tiles import map_tiles

# A tile is a few milliseconds of solving, unless its states would take more numbers than this.
_TILE_MEMBERS, _TILE_NUMBERS = 256, 1 << 21
_REASONS = {
    Outcome.NO_RATE: "a rate or a state is not a finite number",
    Outcome.STEP_TOO_SMALL: "the solution blows up, or a rate stops being a number,",
    Outcome.TOO_MANY_STEPS: "the solver ran out of steps, as it does if a state oscillates very "
    "fast or a condition on it keeps flipping,",
}


class OdeModel(Model):
    """A member's outputs do not depend on which others are solved with it."""

    vectorized = is_self_contained = True

    def __init__(self, equations: Equations, layout: Layout, frame: Frame) -> None:
        require_rates(equations)
        series = Series(frame)
        names = Names(equations, layout, frame, series)
        system, graph = System(equations, names, frame), names.graph
        self._observing = Observing(equations, names, system, frame)
        self._series = series.without_table()
        self._settings = system.program.memory, equations.tolerance, system.uses_time
        self._shape = int(series.ends[-1]), len(system.states)
        self._requirements, self._schedule = system.requirements, system.schedule
        inputs = [system.start, *system.initial, *system.program.inputs]
        self._inputs = Evaluation(graph, inputs, series.entries)
        self._timing = Evaluation(graph, system.schedule.nodes, series.entries)
        self._tests = Evaluation(graph, [r.condition for r in system.requirements], series.entries)

        trial = np.ones((1, layout.size))
        for requirement, holds in zip(system.requirements, self._tests(trial), strict=True):
            if not graph.depends[requirement.condition] & Depends.PARAMETERS and not holds.all():
                which = series.named(int(holds.argmin())) if holds.any() else ""
                message = f"{which.strip()}, " * bool(which) + requirement.message
                raise InputError(message, requirement.key)
        self._observing.refuse_gaps(self._observing(trial, np.ones((1, *self._shape))), frame)
        self._fixed_actions: list[Actions] | None = None
        if not any(graph.depends[node] & Depends.PARAMETERS for node in system.schedule.nodes):
            timing = self._by_series(self._timing, trial)
            self._fixed_actions = [self._actions(s, timing) for s in range(len(series))]

        self.reads, width = tuple(names.reads), self._observing.width
        self.output_size = series.table.rows * width
        self.output_coordinates = np.repeat(series.t, width)[:, None]
        self._needed = slice(None) if frame.needed is None else frame.needed
        # Now, so that it is neither timed as a model run nor done by all workers at once.
        _compiled()

    def __call__(self, members: Array) -> Array:
        solve = _compiled()
        numbers = self._shape[0] * self._shape[1]
        size = max(1, min(_TILE_MEMBERS, _TILE_NUMBERS // numbers))
        outputs, reasons = np.empty((len(members), self.output_size or 0)), dict[int, str]()

        def fill(rows: slice) -> dict[int, str]:
            states, failures = self._solve(solve, members[rows])
            outputs[rows] = self._observing(members[rows], states)
            # A formula may hide that a state is missing, as a comparison does.
            lost = np.repeat(np.isnan(states[:, self._series.places, 0]), self._observing.width, 1)
            outputs[rows][lost] = np.nan
            return {
                rows.start + m: why for m, why in failures.items() if lost[m, self._needed].any()
            }

        for found in map_tiles(fill, [slice(i, i + size) for i in range(0, len(members), size)]):
            reasons |= found
        if reasons:
            raise FailedMembers(outputs, reasons)
        return outputs

    def _by_series(self, evaluation: Evaluation, members: Array) -> Array:
        """(series, members, nodes)."""
        values = evaluation(members)
        stacked = np.empty((len(self._series), len(members), len(values)))
        for place, value in enumerate(values):
            stacked[:, :, place] = np.atleast_2d(value).T
        return stacked

    def _actions(self, series: int, timing: Array) -> Actions:
        values = dict(zip(self._schedule.nodes, timing[series].T[:, :, None], strict=True))
        return self._schedule.actions(series, self._series.times[series][-1], values)

    def _solve(self, solve: Callable[..., Array], members: Array) -> tuple[Array, dict[int, str]]:
        """The states (members, times, states), NaN where they were not reached; and why not."""
        series, reasons = self._series, dict[int, str]()
        inputs, timing = (self._by_series(e, members) for e in (self._inputs, self._timing))
        for number, member, test in np.argwhere(self._by_series(self._tests, members) == 0):
            _, key, message = self._requirements[test]
            reasons.setdefault(int(member), f"model.{key}{series.named(number)}: {message}")
            inputs[number, member], timing[number, member] = np.nan, np.nan
        states = np.full((len(members), *self._shape), np.nan)
        for number, (times, end) in enumerate(zip(series.times, series.ends, strict=True)):
            fixed, own = self._fixed_actions, states[:, end - len(times) : end]
            actions = fixed[number] if fixed else self._actions(number, timing)
            endings = solve(*self._settings, inputs[number], actions, times, own)
            for member in np.flatnonzero(endings[:, 0]):
                outcome, time = endings[member]
                where = f"at {series.shown(time)}{series.named(number)}"
                reasons.setdefault(int(member), f"{_REASONS[Outcome(int(outcome))]} {where}")
        return states, reasons


def _compiled() -> Callable[..., Array]:
    try:
        from kenkf.models.ode.native import load, solve
    except ImportError as error:  # CyRK refuses a processor without AVX2.
        raise RunError(f"An ode model needs CyRK, which cannot be loaded: {error}") from None
    load()
    return solve
