"""Gives a formula the columns, labels and dates of the data's table."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kenkf.errors import InputError, suggestion
from kenkf.formula import Formula
from kenkf.formula.lookups import Choice, Equals, Gap, Lookup, Quoted
from kenkf.formula.parsing import QUOTED
from kenkf.problem.expression import refuse_unclear_indices
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.unicode import canonical, spelt_as
from kenkf.tables import Table, identifier
from kenkf.tables.cells import BadCell, is_number
from kenkf.tables.dates import days_since

_BARE_DATE = re.compile(r"\b(\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{4})\b")
_NO_PARAMETERS = Layout(())


def known_values(
    formula: Formula,
    frame: Frame,
    layout: Layout = _NO_PARAMETERS,
    constants: Mapping[str, Array] | None = None,
    own: Mapping[str, Array] | None = None,
    clock: str | None = None,
) -> dict[Any, Array]:
    """All that the formula needs, but for the parameters. An empty cell is NaN.

    The caller's `own` names hide any column. If `clock` names a column of dates, then they and all
    dates count days from its epoch.
    """
    binder = _Binder(frame, layout, constants or {}, own or {}, clock)
    known: dict[Any, Array] = {}
    for name in sorted(formula.all_names):
        if (value := binder.named(name, optional=name in formula.optional_names)) is not None:
            known[name] = value
    if binder.epochs and (bare := _BARE_DATE.search(QUOTED.sub("", formula.text))):
        raise InputError(f"{bare[0]} would be arithmetic; write a date in quotes, as '{bare[0]}'")
    for name, epoch in binder.epochs.items():
        year = re.search(rf"(?<!\w){re.escape(name)}\s*[<>=]=?\s*(\d{{4}})(?![\d.])", formula.text)
        if (
            year
            and 0 <= int(year[1]) - epoch.astype(object).year <= 1 + np.nanmax(known[name]) / 365
        ):
            raise InputError(
                f"{year[1]} would count days from the first {name}. For the year write "
                f"'{year[1]}', in quotes; for the days, {year[1]}.0"
            )
    refuse_unclear_indices(formula, layout)
    return known | {lookup: binder.looked_up(lookup) for lookup in formula.lookups}


def rows_where(condition: str, frame: Frame) -> Mask:
    formula = Formula(condition)
    result = formula(known_values(formula, frame))
    if not np.isin(result, (0, 1)).all():
        raise InputError("expected a condition, such as year < 2015 or site == 'A'")
    return np.broadcast_to(result == 1, frame.required_table("what it names").rows)


def entry_of_each_row(
    table: Table, column: str | int, block: str, labels: tuple[str, ...]
) -> Indices:
    """The place of each row's label among the `labels` of a block with `per`."""
    written, codes = table.labels(column)
    places = {canonical(label): place for place, label in enumerate(labels)}
    for code, name in enumerate(written):
        if canonical(name) not in places:
            where = table.cell(int(np.argmax(codes == code)), column)
            raise InputError(
                f"{where}: {block} has no entry for '{name}'. {suggestion(name, labels)}"
            )
    return np.array([places[canonical(name)] for name in written], dtype=np.intp)[codes]


@dataclass
class _Binder:
    frame: Frame
    layout: Layout
    constants: Mapping[str, Array]
    own: Mapping[str, Array]
    clock: str | None
    epochs: dict[str, np.datetime64] = field(default_factory=dict)
    """Of the columns of dates that the formula names."""

    def named(self, name: str, optional: bool) -> Array | None:
        if name in self.own:
            self.epochs |= {name: self.frame.epoch(self.clock)} if self.clock else {}
            return self.own[name]
        headers = self.frame.table.names if self.frame.table else ()
        sources: dict[str, Collection[str]] = {
            "a parameter": self.layout.names,
            "a constant": self.constants,
            "a data column": headers,
        }
        meanings = [meaning for meaning, names in sources.items() if name in names]
        if len(meanings) > 1:
            raise InputError(f"'{name}' is both {' and '.join(meanings)}. Rename one of them.")
        if name in self.constants:
            return self.constants[name]
        if name in self.layout.names or (optional and not meanings):
            return None
        table = self._table_with(name)
        match table.kind(name):
            case "dates":
                self.epochs[name] = self.frame.epoch(self.clock or name)
                return days_since(table.dates(name, allow_missing=True), self.epochs[name])
            case "labels":
                label = next(filter(None, table.texts(name)))[:60]
                raise InputError(
                    f"the column '{name}' of {table.path.name} holds text, such as {label!r}, "
                    f"where a number is needed. A label can be compared, as in {name} == "
                    f"{label!r}, or pick from a block with `per: {name}`, as in b[{name}]. "
                    "For dates of an unusual form, give `date_format`"
                )
        return table.column(name, allow_missing=True)

    def looked_up(self, lookup: Lookup) -> Array:
        match lookup:
            case Gap(first, second) if first in self.epochs and second in self.epochs:
                return days_since(np.asarray(self.epochs[first]), self.epochs[second])
            case Quoted(text) if self.clock:
                date = self._date(text, self.clock)
                return days_since(np.asarray(date), self.frame.epoch(self.clock))
            case Quoted(text, beside):
                column = self._column_for(text, beside)
                return days_since(np.asarray(self._date(text, column)), self.epochs[column])
            case Equals(column, text):
                return self._equals(column, text)
            case Choice():
                return self._choice(lookup)
        return np.zeros(())

    def _table_with(self, name: str) -> Table:
        table = self.frame.table
        if table and table.has(name):
            return table
        columns = map(identifier, table.names if table else ())
        hint = suggestion(name, [*self.own, *self.layout.names, *self.constants, *columns])
        what = "a parameter, a constant or a data column" if self.layout.slots else "a data column"
        raise InputError(f"'{name}' is not {what}. {hint}")

    def _date(self, text: str, column: str) -> np.datetime64:
        assert self.frame.table is not None
        try:
            cell = f"{text}-01-01" if re.fullmatch(r"\d{4}", text) else text or "''"
            return self.frame.table.moment(cell, column)
        except BadCell:
            raise InputError(f"cannot read '{text}' as one date; write it as 2024-12-31") from None

    def _column_for(self, text: str, beside: str | None) -> str:
        if beside in self.epochs:
            return beside
        if not self.epochs or (beside and beside not in (*self.layout.names, *self.constants)):
            raise InputError(
                f"'{text}' is in quotes, so it must be a date beside a column of dates, or a label "
                "after == or !=. Write a number without quotes"
            )
        if len(set(self.epochs.values())) > 1:
            raise InputError(
                f"cannot tell from which column's start '{text}' counts. Put it straight beside "
                f"one, as in {next(iter(self.epochs))} - '{text}'"
            )
        return next(iter(self.epochs))

    def _equals(self, column: str, text: str) -> Array:
        table = self._table_with(column)
        names, codes = table.labels(column, allow_missing=True)
        text = spelt_as(text, names)
        if text not in names and table.kind(column) == "dates":
            dates = table.dates(column, allow_missing=True)
            return np.asarray(dates == self._date(text, column), float)
        # A new table may well lack a label, but in the one that is fitted it is a slip.
        if text and text not in names and self.frame.fitted_epochs is None:
            hint = "Write a number without quotes." if is_number(text) else suggestion(text, names)
            raise InputError(f"no row has '{text}' in the column '{column}'. {hint}")
        return np.asarray(codes == (names.index(text) if text in names else -1), float)

    def _choice(self, choice: Choice) -> Array:
        block, key, table = choice.block, choice.key, self.frame.table
        labels = next((slot.labels for slot in self.layout.slots if slot.name == block), ())
        if not labels:
            raise InputError(
                f"the index of {block} must be a whole number, as in {block}[0], unless it is a "
                "prior block with `per`, and so has an entry for each label"
            )
        places = {label: place for place, label in enumerate(labels)}
        is_column = table is not None and table.has(key)
        if choice.quoted or (key in places and not is_column):
            key = spelt_as(key, labels)
            if key not in places:
                raise InputError(f"{block} has no entry for '{key}'. {suggestion(key, labels)}")
            return np.array([places[key]], dtype=float)
        if not is_column:
            hint = suggestion(key, [*labels, *(table.names if table else ())])
            raise InputError(f"'{key}' is neither a data column nor a label of {block}. {hint}")
        return entry_of_each_row(self._table_with(key), key, block, labels).astype(float)
