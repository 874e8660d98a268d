"""What the checks of a finished run are given: the solver's facts, and what several derive."""

from collections.abc import Mapping, Sequence
from dataclasses import field
from functools import cached_property
from typing import Any

import numpy as np

from kenkf.checks.linearising import LinearModel, Regression, linear_model, regress
from kenkf.checks.modes import describe_modes
from kenkf.models.base import Model
from kenkf.problem.observations import Problem
from kenkf.solver.protocol import Outcome, Traits
from kenkf.solver.record import Record
from kenkf.support.bundles import bundle
from kenkf.support.concern import Concern

_BOUNDS = ("max_iterations", "max_evaluations", "final_time")
# A run that was cut off has still done its fitting if its last step gained less than this.
LEVELLED = 0.05


@bundle
class Evidence:
    record: Record
    diagnostics: Mapping[str, Sequence[float]]
    outcome: Outcome
    found: list[Concern] = field(default_factory=list)
    """By the checks that come earlier in the list."""
    model: Model | None = None
    """None where the caller runs it."""

    @property
    def problem(self) -> Problem:
        return self.record.context.problem

    @property
    def traits(self) -> Traits:
        return self.record.method.traits

    def has(self, *codes: str) -> bool:
        """Whether an earlier check has found any of these."""
        return any(concern.code in codes for concern in self.found)

    @property
    def is_under_way(self) -> bool:
        """Then all that is amiss has one cause, which `not_converged` names."""
        misfits = self.diagnostics["misfit"]
        has_levelled = len(misfits) > 1 and abs(misfits[-1] - misfits[-2]) <= LEVELLED * misfits[-1]
        return self.outcome.reason in _BOUNDS and not has_levelled

    @cached_property
    def regression(self) -> Regression | None:
        """Of the members' residuals on the members, where they suffice for one."""
        living = self.record.state.living
        return regress(living, self.problem.prior) if len(living.members) > 1 else None

    @cached_property
    def white_model(self) -> LinearModel | None:
        """The regression, or else the method's own slopes, in units of the noise that fits best."""
        if (model := self.regression or linear_model(self.record)) is None:
            return None
        white = model.whitened(self.problem.likelihood)
        return white if np.isfinite(white.residual).all() and white.slopes.any() else None

    @cached_property
    def local_model(self) -> LinearModel | None:
        """As `white_model`, but with the slopes at the optimum where a search has found one."""
        if (slopes := self.record.findings.slopes) is None:
            return self.white_model
        rank, residual = slopes.shape[1], self.record.state.batch.residuals[0]
        plain = LinearModel(np.zeros(rank), np.eye(rank), residual, slopes.T)
        return plain.whitened(self.problem.likelihood)

    @cached_property
    def noise_size(self) -> float:
        """In the units of the regression's residuals."""
        assert self.regression is not None and self.white_model is not None
        slopes = self.regression.slopes, self.white_model.slopes
        return float(np.linalg.norm(slopes[0]) / np.linalg.norm(slopes[1]))

    @cached_property
    def modes(self) -> tuple[list[dict[str, Any]], list[Concern]]:
        """The summary's entry, and the concern that goes with it."""
        record, state = self.record, self.record.state
        if len(state.members) == 1:
            return [], []
        shown = record.method.shown_members(state, record.context)
        members = state.living.members if shown is None else shown
        return describe_modes(members, self.problem.prior, not self.traits.is_kalman)
