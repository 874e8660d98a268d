"""Ask and tell, for callers who run the model themselves."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from kenkf.building.columns import table_columns
from kenkf.building.engine import build_engine
from kenkf.building.plan import make_plan
from kenkf.building.probing import clean_outputs
from kenkf.config.source import ConfigLike, Source
from kenkf.driving.first_round import FirstRound
from kenkf.driving.observer import WarningObserver
from kenkf.driving.summary import ending_of, opening_summary, summarize
from kenkf.errors import EvaluationError, InputError, RunError
from kenkf.models.alignment.shaping import flattened
from kenkf.problem.frame import Frame
from kenkf.problem.prediction import Prediction
from kenkf.solver.engine import Engine
from kenkf.solver.statistics import column_statistics
from kenkf.store.summary import as_entries, concerns_in
from kenkf.support.arrays import Array
from kenkf.support.strict_json import finite

_Outputs: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


class Inversion:
    """A run in memory. It takes a config without `model`, and writes nothing.

        while not inversion.done:
            inversion.tell(my_model(inversion.ask()))

    The numbers are those that `kenkf run` gives for the same config.
    """

    def __init__(self, config: ConfigLike) -> None:
        plan = make_plan(Source.of(config))
        if plan.model is None and plan.truth is not None:
            message = "synthetic data need a model; give the observations as data.values"
            raise InputError(plan.source.describe("data.truth", message))
        for warning in plan.warnings:
            WarningObserver().warn(warning)
        self._opening = opening_summary(plan)
        self._running = build_engine(plan, clean_outputs(plan))
        self._frame, self._first_round = plan.data.frame, FirstRound()
        self._failure: RunError | InputError | None = None
        self._final: dict[str, Any] | None = None
        if plan.config.solver.reuse:
            # With earlier evaluations, the budget or the bound may leave nothing to ask.
            with plan.source.locating():
                self._running.is_done()

    @property
    def _engine(self) -> Engine:
        """After a failure that cannot be told again, nothing of the ensemble is a result."""
        if self._failure is not None:
            raise self._failure
        return self._running

    @property
    def done(self) -> bool:
        """Whether the inversion has ended, and asks for no more members."""
        return self._running.outcome is not None or self._failure is not None

    def ask(self) -> Array:
        """The members to evaluate, (n, d); the same until `tell`.

        n is J for the Kalman methods; the others ask for batches of any size.
        """
        return self._engine.ask().copy()

    def tell(self, outputs: _Outputs) -> None:
        """Give the outputs of what was asked, (n, K), with NaN for a member that failed.

        With several data columns, or a grid, each member's may have the data's shape; or give a
        mapping from each data column to its (n, rows).
        Raises `RunError` if too many failed; the same members may then be told again.
        """
        count = len(self._engine.request().members)
        size = self._engine.setup.problem.observations.output_size
        checked = _checked(outputs, count, size, self._frame)
        self._first_round.see(self._engine, checked, {})
        try:
            self._engine.tell(checked)
            self._engine.is_done()
        except InputError as error:  # The method's own refusal, which has ended its iteration.
            self._failure = error
            raise
        except RunError as error:
            if error.reason != "too_many_failures":
                self._failure = error
            raise
        if self._engine.iteration >= 0:
            for concern in self._first_round.close(self._engine)[1]:
                self._opening |= as_entries([*concerns_in(self._opening), concern])
                WarningObserver().warn(concern.message)

    @property
    def ensemble(self) -> Array:
        """The newest ensemble, (J, d), in the user's units."""
        record = self._engine.record
        return self.ask() if record is None else record.ensemble.copy()

    @property
    def mean(self) -> Array:
        """The estimate, (d,)."""
        record = self._engine.record
        statistics = record.statistics if record else column_statistics(self._engine.ask())
        return statistics[0].copy()

    @property
    def prediction(self) -> Prediction:
        """Of every row of the data, once the inversion is done."""
        engine = self._engine
        if engine.record is None or engine.outcome is None:
            raise InputError("there is no prediction until the inversion is done")
        found = engine.record.prediction
        return replace(found, read_table=partial(table_columns, self._frame, found.rows))

    @property
    def diagnostics(self) -> dict[str, Array]:
        """Columns by name, with a row for each iteration told so far."""
        return {name: np.array(column) for name, column in self._running.diagnostics.items()}

    @property
    def summary(self) -> dict[str, Any]:
        """As a run's summary. It has the estimates once the inversion is done."""
        engine = self._running
        so_far = self._opening | {"iterations": max(engine.iteration, 0), **vars(engine.tally)}
        if self._failure is not None:
            return so_far | ending_of(self._failure)._asdict()
        if engine.record is None or engine.outcome is None:
            return so_far
        if self._final is None:
            parts = (engine.setup, engine.record, engine.diagnostics, engine.outcome)
            ending = {"status": "finished", "seconds": None, **vars(engine.tally)}
            self._final = summarize(self._opening, *parts) | ending
        return dict(finite(self._final))


def _unmasked(outputs: ArrayLike) -> NDArray[Any]:
    if isinstance(outputs, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(outputs), np.nan, outputs.data)
    return np.asarray(outputs)


def _checked(outputs: _Outputs, count: int, size: int, frame: Frame) -> Array:
    try:
        if isinstance(outputs, Mapping):
            columns = [_unmasked(outputs[key]) for key in frame.by_column(list(outputs))]
            outputs = np.stack(columns, axis=-1) if len(columns) > 1 else columns[0]
        array = _unmasked(outputs)
        if array.dtype.kind == "c" and len(frame.columns) != 2:
            raise TypeError("they are complex")
        if array.dtype.kind == "c" or array.ndim > 2:
            array = flattened(array, frame, members=count)
        array = np.asarray(array, dtype=float)
    except (TypeError, ValueError, EvaluationError) as error:
        raise InputError(
            f"the outputs are not a ({count}, {size}) array of numbers: {error}"
        ) from None
    if size == 1 and array.shape == (count,):
        return array[:, None]
    if array.shape != (count, size):
        raise InputError(
            f"the outputs have shape {array.shape}, but {count} members and {size} observations "
            f"need ({count}, {size})"
        )
    return array
