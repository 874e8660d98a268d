"""The ask/tell engine. It drives any method, and the caller evaluates the model."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import NoReturn

import numpy as np

from kenkf.errors import RunError
from kenkf.solver.constraints import within_constraints
from kenkf.solver.diagnostics import diagnose, has_collapsed, no_spread
from kenkf.solver.divergence import DIVERGED_WINDOW, divergence, has_blown_up, has_spread_out
from kenkf.solver.failures import Screening, allowed_failures, screen, too_many_failures
from kenkf.solver.protocol import Batch, Outcome, Request, State, Steps
from kenkf.solver.record import Record, Tally
from kenkf.solver.setup import Setup
from kenkf.solver.stopping import budget_too_small
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.flags import flag_limit, without_flags
from kenkf.support.threads import single_threaded_blas


@contextmanager
def _numerics() -> Iterator[None]:
    """Overflow is found by the checks on divergence, which can say more than a warning."""
    with single_threaded_blas(), np.errstate(all="ignore"):
        yield


class Engine:
    """Call `ask` and `tell` in turn until there is an `outcome`.

    `tell` only completes an iteration; the next update is made by the next `ask`, so that the
    caller can store the iteration first.
    """

    def __init__(self, setup: Setup) -> None:
        budget = setup.stopping.max_evaluations or setup.method.default_budget(setup.problem.prior)
        self.setup = replace(setup, stopping=replace(setup.stopping, max_evaluations=budget))
        self.tally = Tally()
        self.outcome: Outcome | None = None
        self.diagnostics: dict[str, list[float]] = {}
        self.record: Record | None = None
        """The last iteration; dropped once a new ensemble replaces it, to save its memory."""
        self.runs_beside: Callable[[Request], int] = lambda request: 0
        """Under overlap: how many runs are out, and will count, that the request does not name."""
        self._steps: Steps | None = None
        self._request: Request | None = None

    @property
    def iteration(self) -> int:
        """The last one finished; −1 before the first."""
        return len(self.diagnostics.get("misfit", ())) - 1

    def restore(
        self, state: State, tally: Tally, diagnostics: Mapping[str, Sequence[float]]
    ) -> None:
        """Go on from a stored iteration, given the diagnostics up to it."""
        self.tally = tally
        self.diagnostics = {name: list(column) for name, column in diagnostics.items()}
        self.record = self._record(self.iteration, state)
        with _numerics():
            self._judge(state)

    def overlap_on(self, workers: int) -> None:
        """From the next iteration on. The caller must then keep runs from request to request."""
        if workers:
            self.setup = replace(self.setup, workers=workers)
            self.tally = replace(self.tally, rounds=None)

    def count_unused(self, runs: int) -> None:
        self.tally = replace(self.tally, evaluations=self.tally.evaluations + runs)

    def prepare(self) -> Record | None:
        """Begin the next iteration, unless one is under way; returns it if it needs no evaluation.

        The run may end here, if the iteration's first batch would exceed the budget.
        """
        if self._request is not None or self.outcome is not None:
            return None
        before, record = self.iteration, self.record
        method, context = self.setup.method, self.setup.context(before + 1)
        self._steps = method.step(record.state, context) if record else method.start(context)
        del record
        if context.problem.prior.constraints:
            self._steps = within_constraints(self._steps, context.problem)
        with _numerics():
            self._advance(None)
        return self.record if self.iteration > before else None

    def is_done(self) -> bool:
        """If not, a request is ready."""
        while self._request is None and self.outcome is None:
            self.prepare()
        return self.outcome is not None

    def request(self) -> Request:
        """What is to be evaluated next, in latent coordinates."""
        if self.is_done():
            raise RuntimeError("the inversion is done, and has nothing more to ask")
        assert self._request is not None
        return self._request

    def ask(self) -> Array:
        """The members to evaluate, in the user's units. Not a copy: leave them unchanged."""
        return self.setup.problem.prior.to_user(self.request().members)

    @property
    def allowed_failures(self) -> int:
        return allowed_failures(self.request(), self.setup.max_failures)

    def tell(
        self,
        outputs: Array,
        errors: Mapping[int, str] | None = None,
        *,
        overwrite: bool = False,
        rows: Indices | None = None,
    ) -> Record | None:
        """Take the outputs of what was asked; returns the iteration, if this completes one.

        `errors` gives the cause of failed rows. With `overwrite` the engine keeps `outputs`.
        `rows` are those of a partial request that the outputs are for.
        """
        allowed, before = self.allowed_failures, self.iteration
        observations, unfitted = self.setup.problem.observations, None
        if len(index := observations.unfitted_index):
            unfitted = without_flags(outputs[:, index], flag_limit(observations.values))
        with _numerics():
            screening = self._screen(outputs, errors or {}, overwrite)
            if screening.batch.failures > allowed:
                self._give_up(screening)
            batch = replace(screening.batch, request=self._request, unfitted=unfitted)
            self._advance(replace(batch, rows=rows) if self.request().is_partial else batch)
        return self.record if self.iteration > before else None

    def abandon(self, outputs: Array, errors: Mapping[int, str], done: Mask) -> NoReturn:
        """End the run on the rows that are `done`, of which too many have failed already."""
        place = np.cumsum(done) - 1
        errors = {int(place[row]): message for row, message in errors.items()}
        self._give_up(self._screen(outputs[done], errors, overwrite=True))

    def _screen(self, outputs: Array, errors: Mapping[int, str], overwrite: bool) -> Screening:
        observations = self.setup.problem.observations
        screening = screen(observations.select(outputs), errors, observations, overwrite)
        self.tally = Tally(
            self.tally.evaluations + len(outputs),
            self.tally.failed_evaluations + screening.batch.failures,
            self.tally.first_error or screening.first_error,
            None if self.tally.rounds is None else self.tally.rounds + 1,
        )
        return screening

    def _give_up(self, screening: Screening) -> NoReturn:
        error = too_many_failures(screening, len(self.request().members), self.allowed_failures)
        if self.iteration >= 0 and (self._has_blown_up(window=1) or self._has_spread_out()):
            raise divergence(f"it grew until the model failed ({screening.first_error})")
        raise error

    def _has_spread_out(self) -> bool:
        return not self.request().trial and has_spread_out(self.ask(), self.diagnostics["v"][0])

    def _advance(self, batch: Batch | None) -> None:
        assert self._steps is not None
        try:
            request = next(self._steps) if batch is None else self._steps.send(batch)
        except StopIteration as finished:
            self._request = self._steps = None
            self._complete(*finished.value)
            return
        except RunError as error:
            if error.reason != "too_many_failures":
                raise
            # The method's own verdict. Its iteration starts afresh if it is asked again.
            self._request = self._steps = None
            message = f"{error} The first error: {self.tally.first_error}"
            raise RunError(message, error.reason) from None
        except np.linalg.LinAlgError as error:
            raise divergence(f"the update broke down ({error})") from error
        spent, wanted = self.tally.evaluations + self.runs_beside(request), len(request.members)
        if cut_off := self.setup.stopping.out_of_budget(spent, wanted):
            if self.iteration < 0:
                raise budget_too_small(self.setup.stopping.max_evaluations or 0, spent + wanted)
            self._request, self._steps, self.outcome = None, None, cut_off
            return
        if not request.trial:
            if not np.isfinite(request.statistics[0]).all():
                raise divergence("the update overflowed")
            self.record = None
        self._request = request

    def _record(self, iteration: int, state: State) -> Record:
        context = self.setup.context(iteration)
        return Record(iteration, state, self.tally, self.setup.method, context)

    def _complete(self, state: State, extras: dict[str, float]) -> None:
        iteration = self.iteration + 1
        record = self._record(iteration, state)
        row = {"time": state.time, **diagnose(state.living, *record.statistics, self.setup.problem)}
        row |= {"failed": float(state.batch.failures), **extras}
        row["evaluations"] = float(self.tally.evaluations)
        if iteration == 0 and self._has_collapsed(state):
            raise no_spread()
        for name in row:
            if name not in self.diagnostics:
                self.diagnostics[name] = [math.nan] * iteration
        for name, column in self.diagnostics.items():
            column.append(row.get(name, math.nan))
        self.record = record
        self._judge(state)

    def _has_collapsed(self, state: State) -> bool:
        return len(state.members) > 1 and has_collapsed(
            state.living, self.setup.problem.observations
        )

    def _has_blown_up(self, window: int) -> bool:
        return has_blown_up(self.diagnostics["misfit"], self.setup.problem.noise_level, window)

    def _judge(self, state: State) -> None:
        misfits = self.diagnostics["misfit"]
        method, stopping = self.setup.method, self.setup.stopping
        outcome = (
            method.outcome(state)
            or stopping.outcome(misfits, state.time, self._has_collapsed(state))
            or stopping.out_of_budget(self.tally.evaluations, method.next_cost(state))
        )
        overflowed = not math.isfinite(self.diagnostics["v"][-1])
        if overflowed or self._has_blown_up(DIVERGED_WINDOW if outcome is None else 1):
            growth = f"the misfit went from {misfits[0]:.3g} to {misfits[-1]:.3g}"
            raise divergence(f"{growth} in {self.iteration} iterations")
        self.outcome = outcome
