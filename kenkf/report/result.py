"""The stored arrays of a run, or of the moment equations, in the one form that charts draw."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kenkf.problem.layout import Layout, Slot
from kenkf.problem.prediction import Prediction
from kenkf.problem.priors.base import Cells
from kenkf.problem.rows import Role
from kenkf.store.fields import stored_cells
from kenkf.store.files import damaged
from kenkf.store.moments import MomentsFile
from kenkf.store.names import RESULT, coordinates_name
from kenkf.store.run import Run
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle

_ALWAYS_STORED = ("mean", "std", "observations", "predictions_mean", "predictions_std")
_SPREAD_NAMES = {"standard_error": "standard error", "posterior": "posterior sd"}
# A larger ensemble would hold up the page.
MOST_NUMBERS = 30_000_000


def has_large_ensemble(run: Run) -> bool:
    return (run.summary.get("J") or 0) * run.layout.size > MOST_NUMBERS


@bundle
class Result:
    label: str
    summary: Mapping[str, Any]
    arrays: Mapping[str, Array]
    diagnostics: Mapping[str, Array]
    layout: Layout
    run: Run | None = None
    """None for the moment equations."""

    @classmethod
    def of_run(cls, run: Run, label: str = "estimate") -> "Result":
        if missing := [name for name in _ALWAYS_STORED if name not in run.arrays]:
            raise damaged(run.path / RESULT, f"it has no /{missing[0]}")
        return cls(label, run.summary, run.arrays, run.diagnostics, run.layout, run)

    @classmethod
    def of_moments(cls, stored: MomentsFile) -> "Result":
        group = "diagnostics/"
        columns = {k[len(group) :]: v for k, v in stored.arrays.items() if k.startswith(group)}
        layout = Layout.described_by(stored.blocks)
        return cls("mean", stored.summary, stored.arrays, columns, layout)

    @property
    def prediction(self) -> Prediction:
        assert self.run is not None
        return self.run.prediction

    def of_rows(self, fitted: Array) -> Array:
        """An array of length K, with NaN for the rows of `prediction` that are not fitted."""
        rows = self.prediction.rows
        found = np.full(len(rows.values), np.nan)
        found[rows.having(Role.FITTED)] = fitted
        return found

    def block(self, name: str, slot: Slot) -> Array | None:
        """A block's part of an array of length d, if that array was stored."""
        return self.arrays[name][slot.columns] if name in self.arrays else None

    def coordinates(self, slot: Slot) -> Array | None:
        return self.arrays.get(coordinates_name(self.layout.slots.index(slot)))

    def cells(self, slot: Slot) -> Cells | None:
        return stored_cells(self.arrays, self.layout.slots.index(slot), slot.shape)

    @property
    def spread_name(self) -> str:
        return _SPREAD_NAMES.get(self.summary.get("spread", ""), "ensemble sd")
