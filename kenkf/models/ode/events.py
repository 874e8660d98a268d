"""Events, from the config or from a table."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from kenkf.errors import InputError, suggestion
from kenkf.models.ode.series import Series
from kenkf.support.bundles import bundle
from kenkf.tables import Table


@bundle
class Timed:
    """An event of the config, with nodes for its formulas."""

    adds: bool
    amounts: Mapping[str, int]
    at: list[int]
    every: int | None
    until: int | None
    lasting: int | None


class Dose(NamedTuple):
    """A row of a table of events."""

    at: float
    state: str
    adds: bool
    amount: float
    lasting: float


def require_state(name: str, states: Collection[str], where: str = "") -> None:
    if name not in states:
        raise InputError(f"{where}'{name}' is not in `states`. {suggestion(name, states)}")


def read_doses(table: Table, states: Collection[str], series: Series) -> list[list[Dose]]:
    """For each series."""
    if not (table.has("at") and table.has("state") and (table.has("add") or table.has("set"))):
        raise InputError(f"{table.path.name} needs the columns at, state, and add or set")
    _refuse_ignored_columns(table, series)
    times, blank = series.times_in(table, "at"), np.full(table.rows, np.nan)
    added, new, lasting = (
        table.finite_column(name, allow_missing=True) if table.has(name) else blank
        for name in ("add", "set", "lasting")
    )
    doses = []
    for row, state in enumerate(table.texts("state")):
        require_state(state, states, f"{table.cell(row, 'state')}: ")
        adds, duration = not np.isnan(added[row]), float(np.nan_to_num(lasting[row]))
        if adds != np.isnan(new[row]):
            raise InputError(f"{table.line_of(row)}: give a number for either add or set")
        if duration < 0 or (duration and not adds):
            problem = "must not be negative" if adds else "goes with add, and not with set"
            raise InputError(f"{table.cell(row, 'lasting')}: this {problem}")
        doses.append(Dose(times[row], state, adds, (added if adds else new)[row], duration))
    return [[doses[row] for row in rows] for rows in series.rows_in(table)]


def _refuse_ignored_columns(table: Table, series: Series) -> None:
    """A misspelt `lasting`, or a column of subjects that is not known as such, would go unseen."""
    known = ["at", "state", "add", "set", "lasting", *filter(None, [series.by])]
    used = {table.index(name) for name in filter(None, map(table.like, known))}
    for column in table.value_columns():
        if column not in used:
            name = table.name_of(column)
            raise InputError(
                f"{table.path.name}: the column '{name}' would have no effect. Remove it; if it "
                f"tells series apart, the data need it too, as `data.by`. {suggestion(name, known)}"
            )
