"""What each name in the formulas stands for, and from a formula's text to its node."""

from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from kenkf.errors import InputError, blaming
from kenkf.formula import Formula
from kenkf.formula.compiling import Step, is_index
from kenkf.formula.functions import DEFAULTS, Operation, apply
from kenkf.formula.lookups import Choice, Equals, Gap, Lookup
from kenkf.models.ode.equations import Equations
from kenkf.models.ode.graph import TIME, Graph, Input, Variable
from kenkf.models.ode.series import Series
from kenkf.problem.binding import entry_of_each_row, known_values
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout, Slot
from kenkf.support.arrays import Array
from kenkf.tables.dates import is_date


class Names:
    """States, `let` and `forcing` hide any column of their name, such as the one they predict."""

    def __init__(self, equations: Equations, layout: Layout, frame: Frame, series: Series) -> None:
        _require_distinct(equations, layout)
        self.graph, self.series = Graph(), series
        self.reads = dict.fromkeys(filter(None, (series.x, series.by)))
        self._layout, self._frame, self._constants = layout, frame, equations.constants
        self._slots = {slot.name: slot for slot in layout.slots}
        self._own = {
            name: self.graph.add(Variable(name))
            for name in (TIME.name, *equations.states, *equations.forcing)
        }
        self._inputs: dict[tuple[str, bytes], Input] = {}
        self._lets = list(equations.let)
        for name in _in_order(equations):
            self._own[name] = self.node(equations.let[name], f"let.{name}")

    def node(self, text: str, key: str) -> int:
        with blaming(key):
            formula = Formula(text)
            times = filter(self._is_time, formula.names)
            own = dict.fromkeys((*self._own, *self._lets), np.array(-np.inf))
            own |= dict.fromkeys(times, self.series.t)
            clock = None if self.series.origin is None else self.series.x
            known = known_values(formula, self._frame, self._layout, self._constants, own, clock)
            return self.graph.add_steps(self._steps(formula.steps, known))

    def constant(self, text: str, key: str) -> int:
        """A formula that must not change in time. If it is a time, it may be a bare date."""
        if self.series.origin is not None and is_date(text, self.series.table.options.date_format):
            text = f"'{text}'"
        if self.graph.varies(number := self.node(text, key)):
            raise InputError(
                "this must be known before the equations are solved, so it cannot use t, a state "
                "or `forcing`. Write it in the parameters, constants and the series' columns",
                key,
            )
        return number

    def _is_time(self, name: str) -> bool:
        """The column of `data.x` also goes by its own name."""
        if name in (*self._own, *self._lets, *self._slots, *self._constants):
            return name == TIME.name
        return self.series.table.has(name) and self.series.table.name_of(name) == self.series.x

    def _steps(self, steps: list[Step], known: dict[Any, Array]) -> Iterator[Step | int]:
        pending = steps[::-1]
        while pending:
            step = pending.pop()
            if isinstance(step, str):
                index: list[Step] = []
                if pending and is_index(pending[-1]):
                    index = [pending.pop() for _ in range(1 + isinstance(pending[-1], Choice))]
                yield self._named(step, index, known)
            elif isinstance(step, Lookup):
                yield 0.0 if isinstance(step, Gap) else self._looked_up(step, known[step])
            else:
                yield step

    def _looked_up(self, lookup: Lookup, values: Array) -> int:
        if not isinstance(lookup, Equals):
            return self.graph.add(float(values))
        self.reads[lookup.column] = None
        return self._input(lookup.column, values)

    def _named(self, name: str, index: list[Step], known: dict[Any, Array]) -> int:
        if name in self._own or self._is_time(name):
            if index:
                raise InputError(f"{name} is a single number, and takes no index")
            return self._own.get(name, self._own[TIME.name])
        if slot := self._slots.get(name):
            values = np.arange(slot.size, dtype=float) + slot.start
        elif name in known:
            values = known[name]
            self.reads |= {} if name in self._constants else {name: None}
        else:
            values = np.array(DEFAULTS[name])
        if index:
            values = self._indexed(values, index, known)
        elif slot and slot.labels:
            values = self._own_entries(slot, values)
        if values.size not in (1, self.series.table.rows):
            raise InputError(f"{name} has {values.size} entries; take one, as in {name}[0]")
        return self._input(name, values, slot is not None)

    def _indexed(self, values: Array, index: list[Step], known: dict[Any, Array]) -> Array:
        *choices, operation = index
        assert isinstance(operation, Operation)
        for choice in choices:
            if isinstance(choice, Choice) and self.series.table.has(choice.key):
                self.reads |= {} if choice.quoted else {choice.key: None}
        return apply(operation, [values, *(known[choice] for choice in choices)])

    def _own_entries(self, slot: Slot, places: Array) -> Array:
        """Of a block with `per`: the entry of each row's label."""
        table, column = self.series.table, self._frame.per.get(slot.name)
        if column is None:
            example = f"{slot.name}[COLUMN] or {slot.name}['{slot.labels[0]}']"
            raise InputError(f"{slot.name} has an entry for each label; take one, as {example}")
        entries = entry_of_each_row(table, column, slot.name, slot.labels)
        self.reads[table.name_of(column)] = None
        return places[entries]

    def _input(self, name: str, values: Array, is_parameter: bool = False) -> int:
        source = Input(name, values.ravel(), is_parameter)
        return self.graph.add(self._inputs.setdefault((name, values.tobytes()), source))


def _require_distinct(equations: Equations, layout: Layout) -> None:
    meanings = dict.fromkeys(layout.names, "a parameter")
    if TIME.name in meanings:
        raise InputError("'t' is the time in an ode model, so the parameter needs another name")
    meanings[TIME.name] = "the time"
    for key in ("constants", "states", "let", "forcing"):
        for name in getattr(equations, key):
            if not name.isidentifier():
                raise InputError("a name here has only letters, digits and _", f"{key}.{name}")
            if name in meanings:
                raise InputError(f"'{name}' is also {meanings[name]}. Rename one.", f"{key}.{name}")
            meanings[name] = f"in `{key}`"


def _in_order(equations: Equations) -> list[str]:
    """The names of `let`, each after those that it uses."""
    uses = {}
    for name, text in equations.let.items():
        with blaming(f"let.{name}"):
            formula = Formula(text)
        uses[name] = sorted(formula.all_names.intersection(equations.let))
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        raise InputError(
            f"this goes in a circle: {' uses '.join(circle)}", f"let.{circle[0]}"
        ) from None
