"""From the tables that a model gives to a number for each observation."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import permutations
from typing import NamedTuple, TypeAlias

import numpy as np

from kenkf.errors import InputError, blaming, suggestion
from kenkf.models.alignment.interpolation_error import fitted_values, worst_row
from kenkf.models.alignment.matching import Matcher, Weights
from kenkf.models.alignment.shaping import flattened
from kenkf.models.alignment.shared_columns import SharedColumns
from kenkf.models.facts import CoarseOutput, Fact
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array
from kenkf.support.text import count, listing
from kenkf.tables import Table
from kenkf.tables.columns import spanned
from kenkf.tables.names import matching

Column: TypeAlias = str | int
Columns: TypeAlias = Column | list[Column] | dict[str, Column] | None


@dataclass(frozen=True)
class Pick:
    """What to take from one table. The keys of each mapping are columns of the data."""

    column: Columns = None
    match: Mapping[str, Column] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)
    """For a key that the table has no column of: the label of all its rows."""


class _Part(NamedTuple):
    table: Table
    pick: Pick
    column: Column | None
    """None for all that the table holds."""


class Alignment:
    """Tables that give the same data column are joined, one below the other."""

    def __init__(self, frame: Frame, picks: Sequence[Pick]) -> None:
        picks = [_with_stamps(pick, frame.table) for pick in picks]
        self._frame, self._picks = replace(frame, table=None), picks
        self.keys = list(dict.fromkeys(k for pick in picks for k in (*pick.match, *pick.labels)))
        with blaming("match"):
            self._matcher = Matcher(frame, self.keys) if self.keys else None
            self._check_keys()
        with blaming("column"):
            self._stated = [self._by_place(pick.column, at) for at, pick in enumerate(picks)]
        matched = [key.name for key in self._matcher.keys] if self._matcher else []
        self._data = fitted_values(frame) if matched else []
        self._shared = SharedColumns(frame, matched)
        self.size = frame.table.rows * frame.width if matched and frame.table else None
        """The number of outputs, where `match` fixes it."""

    def __call__(self, tables: Sequence[Table]) -> tuple[Array, Fact | None]:
        """The outputs, row by row along the last axis. Raises `InputError`."""
        parts: list[list[_Part]] = [[] for _ in self._frame.columns or ("",)]
        for at, (table, pick) in enumerate(zip(tables, self._picks, strict=True)):
            for place, column in (self._stated[at] or self._found(table, pick, at)).items():
                parts[place].append(_Part(table, pick, column))
        taken = [p.table.name_of(p.column) for ps in parts for p in ps if p.column is not None]
        columns = []
        fact: Fact | None = None
        coarse: Fact | None = None
        for place, chosen in enumerate(parts):
            if not chosen:
                raise InputError(f"nothing gives '{self._frame.columns[place]}'; give `column`")
            values, rows = np.concatenate(list(map(self._values, chosen)), axis=-1), None
            if self._matcher:
                weights = self._matcher.weights(self._key_columns(chosen), values)
                given, values, rows = values, weights.apply(values), weights.lower
                coarse = coarse or self._coarse(weights, given, values, place)
            self._check_length(values.shape[-1], chosen[0].table)
            fact = fact or self._shared.unmatched([p.table for p in chosen], taken, rows)
            columns.append(values)
        fact = fact or next(filter(None, self._doubts(tables)), coarse)
        if len({column.shape for column in columns}) > 1:
            raise InputError(f"its columns have the shapes {listing(c.shape for c in columns)}")
        return np.stack(columns, axis=-1).reshape(*columns[0].shape[:-1], -1), fact

    def _coarse(self, weights: Weights, given: Array, values: Array, place: int) -> Fact | None:
        if not self._data or weights.stencil is None:
            return None
        assert self._matcher is not None
        row = worst_row(weights.stencil.errors(given, weights.share), values, self._data[place])
        return None if row is None else CoarseOutput(*self._matcher.axis_and_place(row))

    def _doubts(self, tables: Sequence[Table]) -> Iterator[Fact | None]:
        for table, pick in zip(tables, self._picks, strict=True) if self._matcher else ():
            assert self._matcher is not None
            for name, key in zip(self.keys, self._matcher.keys, strict=True):
                if name not in pick.labels:
                    yield key.doubt(table, table.counterpart(pick.match[name]))

    def _check_keys(self) -> None:
        for pick in self._picks if self._matcher else ():
            assert self._matcher is not None
            for name, key in zip(self.keys, self._matcher.keys, strict=True):
                if name not in pick.match and name not in pick.labels:
                    raise InputError(f"every output must be matched by '{name}', or none")
                if key.name in self._frame.columns:
                    raise InputError(f"'{name}' holds the observations; name what tells rows apart")

    def _by_place(self, given: Columns, position: int) -> dict[int, Column | None]:
        """The output's column for each data column that the config speaks of, by its place."""
        names = self._frame.columns
        if isinstance(given, dict):
            places = {matching(name, list(given)): place for place, name in enumerate(names)}
            for key in given:
                if key not in places:
                    raise InputError(f"'{key}' is not in `data.column`. {suggestion(key, names)}")
            return {places[key]: column for key, column in given.items()}
        if isinstance(given, list):
            if len(given) != (len(names) or 1):
                observed = count(len(names) or 1, "observed column")
                raise InputError(f"there are {count(len(given), 'column')} here for {observed}")
            return dict(enumerate(given))
        if given is None or len(names) < 2:
            return {} if given is None else {0: given}
        if len(self._picks) > 1:
            alike = [at for at, name in enumerate(names) if matching(name, [str(given)])]
            if alike or len(self._picks) == len(names):
                return {alike[0] if alike else position: given}
        raise InputError(f"give a list, with a column for each of {listing(names)}")

    def _found(self, table: Table, pick: Pick, position: int) -> dict[int, Column | None]:
        """Where `column` is left out: by the data's names, or else all that is no key."""
        names = self._frame.columns
        # For one observation, a single row is that of a table and no list of outputs.
        is_list = table.is_vector() and self._frame.size != 1
        if len(names) < 2 and not self.keys and (is_list or not names):
            return {0: None}
        alike = {place: table.like(name) for place, name in enumerate(names)}
        if found := {place: column for place, column in alike.items() if column is not None}:
            return dict(found)
        matched = (column for key, column in pick.match.items() if key not in pick.labels)
        keys = [at for column in matched for at in spanned(table.index(table.counterpart(column)))]
        rest = [index for index in table.value_columns() if index not in keys]
        # Other names may stand in another order.
        if len(rest) == (len(names) or 1) and (len(rest) == 1 or not any(table.names)):
            return dict(enumerate(rest))
        if len(rest) == 1 and len(self._picks) == len(names):
            return {position: rest[0]}
        choices = listing(filter(None, table.names)) or f"0 to {table.width - 1}"
        wanted = f"one for each of {listing(names)}" if len(names) > 1 else "one"
        raise InputError(
            f"{table.path.name} has {count(table.width, 'column')}; choose {wanted} with "
            f"`column` ({choices})"
        )

    def _values(self, part: _Part) -> Array:
        table, is_grid = part.table, len(self._frame.shape or ()) > 1
        if part.column is not None:
            return table.column(part.column, allow_missing=True)
        if is_grid and not table.is_vector():
            matrix = table.matrix(allow_missing=True)
            return flattened(matrix, self._frame) if len(self._picks) == 1 else matrix.ravel()
        return table.vector(allow_missing=True)

    def _key_columns(self, parts: list[_Part]) -> list[Array]:
        assert self._matcher is not None
        columns = []
        for name, key in zip(self.keys, self._matcher.keys, strict=True):
            pieces = [
                np.repeat(key.constant(pick.labels[name]), table.rows)
                if name in pick.labels
                else key.read(table, table.counterpart(pick.match[name]))
                for table, pick, _ in parts
            ]
            columns.append(np.concatenate(pieces))
        return columns

    def _check_length(self, length: int, table: Table) -> None:
        size = self._frame.size
        if size is None or length == (wanted := size // self._frame.width):
            return
        advice = self._frame.grid_advice
        if shared := self._shared.names_in(table):
            advice = f". To line its rows up with theirs, add `match: [{listing(shared, 3)}]`"
        each = " in each column" if wanted != size else ""
        raise InputError(
            f"the model returned {count(length, 'value')}, but the data have "
            f"{count(wanted, 'observation')}{each}{advice}"
        )


def _with_stamps(pick: Pick, data: Table | None) -> Pick:
    """A day and its time of day are one axis. Apart, 06:00 would be interpolated across days."""
    match = dict(pick.match)
    for day, clock in permutations(pick.match, 2) if data else ():
        assert data is not None
        if data.has(stamp := f"{day} {clock}") and data.index(stamp) < 0:
            match[stamp] = f"{match.pop(day)} {match.pop(clock)}"
    return replace(pick, match=match)
