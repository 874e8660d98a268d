"""From the states at the data's times to the outputs."""

from collections.abc import Mapping

import numpy as np

from kenkf.errors import InputError, blaming
from kenkf.models.ode.equations import Equations
from kenkf.models.ode.graph import TIME, Evaluation, Variable
from kenkf.models.ode.names import Names
from kenkf.models.ode.system import System
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array
from kenkf.tables.names import matching


class Observing:
    """The formulas are worked out for each row, so they may use columns that differ by row."""

    def __init__(self, equations: Equations, names: Names, system: System, frame: Frame) -> None:
        texts = _formulas(equations, frame)
        roots = [names.node(text, key) for key, text in texts.items()]
        self._evaluation = Evaluation(names.graph, roots, lambda source: source.values)
        self._places, self.width = names.series.places, len(roots)
        self._known = {Variable(measured.name): measured.at_rows for measured in system.inputs}
        self._known[TIME] = names.series.t
        used = set(self._evaluation.variables)
        self._states = {Variable(s): i for i, s in enumerate(system.states) if Variable(s) in used}

    def __call__(self, members: Array, states: Array) -> Array:
        """`states` is (members, times, states), with the times of all series in a line."""
        variables = {state: states[:, self._places, i] for state, i in self._states.items()}
        outputs = np.empty((len(members), len(self._places), self.width))
        for column, values in enumerate(self._evaluation(members, self._known | variables)):
            outputs[:, :, column] = values
        return outputs.reshape(len(members), -1)

    def refuse_gaps(self, trial: Array, frame: Frame) -> None:
        """An empty cell does no harm on a row that is not needed, or that the formula guards."""
        if frame.table is None or frame.needed is None or frame.needed.size != trial.size:
            return
        lost = (np.isnan(trial.ravel()) & frame.needed).reshape(-1, self.width).any(axis=1)
        for source in self._evaluation.inputs:
            if (gaps := lost & np.isnan(source.values)).any():
                raise InputError(
                    f"{frame.table.cell(int(gaps.argmax()), source.name)}: a value is missing, and "
                    "the formula needs it. Fill it in, or leave that row out",
                    "formula",
                )


def _formulas(equations: Equations, frame: Frame) -> dict[str, str]:
    """By config key, in the order of the data's columns."""
    with blaming("formula"):
        if isinstance(given := equations.formula, Mapping):
            return {f"formula.{key}": given[key] for key in frame.by_column(list(given))}
        if given is not None:
            frame.refuse_one_formula()
            return {"formula": given}
    found = [matching(column, [*equations.states, *equations.let]) for column in frame.columns]
    if not found or None in found:
        raise InputError(
            "say what is observed. This may be left out only if each of `data.column` has the "
            "name of a state, or one in `let`",
            "formula",
        )
    return {f"formula.{name}": name for name in filter(None, found)}
