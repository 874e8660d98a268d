"""The model that is a system of ordinary differential equations."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

from pydantic import BeforeValidator, Field, Tag, model_validator

from kenkf.config.base import (
    Column,
    InputPath,
    Number,
    Numbers,
    TableFormat,
    by_form,
    exactly_one,
    only_with,
    paths_in,
)
from kenkf.config.models.base import ModelKind
from kenkf.config.models.formula import Formulas, read_constants, words_in
from kenkf.errors import InputError, blaming
from kenkf.models.base import Model
from kenkf.models.ode.equations import Equations, Event, EventTable, Forcing
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.tables import read_table

_Value: TypeAlias = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[str, Tag("<text>")],
    by_form("a number or a formula"),
]
_ByState: TypeAlias = Annotated[dict[str, _Value], Field(min_length=1)]
_Times: TypeAlias = Annotated[
    Annotated[Number, Tag("<number>")]
    | Annotated[str, Tag("<text>")]
    | Annotated[list[_Value], Field(min_length=1), Tag("<list>")],
    by_form("a number, a formula or a list of them"),
]
_EVENT_KEYS = ("at", "add", "set", "every", "until", "lasting")


def _texts(values: Mapping[str, float | str]) -> dict[str, str]:
    return {name: str(value) for name, value in values.items()}


def _text(value: float | str | None) -> str | None:
    return None if value is None else str(value)


def _formulas_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _formulas_in(item)


class EventSection(TableFormat):
    """A change of some states at given times; or a table of such changes."""

    at: _Times | None = None
    """Its time, or a list of times. A row of the data at that time sees the states after it."""
    add: _ByState | None = None
    """What is added to each of these states."""
    set: _ByState | None = None
    """The new value of each of these states."""
    every: _Value | None = None
    """The time from one repeat to the next."""
    until: _Value | None = None
    """The latest time of a repeat. By default they go on."""
    lasting: _Value | None = None
    """What is added comes evenly over this time."""
    file: InputPath | None = None
    """A table with the columns at, state, add or set, and perhaps lasting and that of `data.by`."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.file is not None:
            for key in _EVENT_KEYS:
                if getattr(self, key) is not None:
                    raise InputError("beside `file`, give this in an event of its own", key)
            return self
        only_with(self, "file", TableFormat.model_fields)
        exactly_one(self, ("add", "set"))
        if self.at is None:
            raise InputError("this key is missing; add it", "at")
        only_with(self, "every", ("until",))
        only_with(self, "add", ("lasting",))
        return self

    def read(self, key: str) -> Event | EventTable:
        if self.file is not None:
            with blaming(f"{key}.file"):
                return EventTable(key, read_table(self.file, self.table_options()))
        amounts = _texts(self.add or self.set or {})
        times = [str(at) for at in (self.at if isinstance(self.at, list) else [self.at])]
        every, until, lasting = map(_text, (self.every, self.until, self.lasting))
        return Event(key, self.add is not None, amounts, times, every, until, lasting)


class ForcingSection(TableFormat):
    """A measured input, by time. A row with an empty cell is skipped."""

    file: InputPath | None = None
    """A table with a column named as `data.x`, and perhaps as `data.by`. By default the data."""
    column: Column | None = None
    """The column of its values. By default the one with the input's name."""
    hold: bool = False
    """Whether a value holds until the next row, rather than changing linearly."""

    @model_validator(mode="after")
    def _format_needs_a_file(self) -> Self:
        only_with(self, "file", TableFormat.model_fields)
        return self

    def read(self, name: str) -> Forcing:
        column = name if self.column is None else self.column
        if self.file is None:
            return Forcing(None, column, self.hold)
        with blaming(f"forcing.{name}.file"):
            return Forcing(read_table(self.file, self.table_options(), [column]), column, self.hold)


def _one_or_several(value: Any) -> Any:
    return [value] if isinstance(value, dict) else value


_Events: TypeAlias = Annotated[
    Annotated[
        Annotated[list[EventSection], Tag("<list>")] | Annotated[EventSection, Tag("<mapping>")],
        by_form("a list of events, or {file: PATH}"),
    ],
    BeforeValidator(_one_or_several),
]


class OdeSection(ModelKind):
    """Differential equations in the time `t`, which is `data.x`. They can run no code."""

    kind: Literal["ode"]
    """The kind of model."""
    states: _ByState
    """Each state's initial value: a number, or a formula in parameters and the series' columns."""
    rates: _ByState
    """Each state's derivative in time."""
    formula: Formulas | None = None
    """What is observed; or one for each data column. By default the state of the column's name."""
    let: dict[str, _Value] = Field(default={})
    """Names for formulas, which all the other formulas may use."""
    start: _Value | None = None
    """The time of the initial values. By default each series' first time."""
    events: _Events = Field(default=[])
    """Doses and other jumps of the states. Those at one time happen in the order of this list."""
    forcing: dict[str, ForcingSection] = Field(default={})
    """Measured inputs, by the names that the formulas use."""
    constants: dict[str, Numbers] = Field(default={})
    """Further names for the formulas: each a number, or a list."""
    tolerance: Annotated[Number, Field(ge=1e-12, le=1e-2)] = 1e-8
    """The relative accuracy of the solution. The absolute one follows each state's own size."""

    is_cheap = True

    @property
    def _events(self) -> list[EventSection]:
        return self.events if isinstance(self.events, list) else [self.events]

    def files(self) -> list[Path]:
        return [path for part in (self, *self._events) for path in paths_in(part)]

    def may_use(self, names: Collection[str]) -> set[str]:
        keys = {"states", "rates", "formula", "let", "start"}
        events = [event.model_dump(include={*_EVENT_KEYS}) for event in self._events]
        return words_in(_formulas_in([self.model_dump(include=keys), events])).intersection(names)

    def build(self, layout: Layout, frame: Frame) -> Model:
        from kenkf.models.ode.model import OdeModel

        equations = Equations(
            states=_texts(self.states),
            rates=_texts(self.rates),
            let=_texts(self.let),
            formula=self.formula,
            start=_text(self.start),
            events=[event.read(f"events.{place}") for place, event in enumerate(self._events)],
            forcing={name: section.read(name) for name, section in self.forcing.items()},
            constants=read_constants(self.constants),
            tolerance=self.tolerance,
        )
        return OdeModel(equations, layout, frame)
