"""Finds each row of the data among the rows of a model's output."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kenkf.errors import InputError
from kenkf.models.alignment.interpolation_error import Stencil
from kenkf.models.alignment.keys import Key
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array, Indices, Mask
from kenkf.support.flags import FLAG_VALUE, flag_limit
from kenkf.tables import Table

# A simulator's clock gathers rounding error: it may stop this share of its last step short.
_SHORTFALL = 1e-4
_ROUNDING = 1e-13
# Six digits are printed by many programs.
_PRINTED = 5e-6


class Weights(NamedTuple):
    """Each row of the data lies `share` of the way from one row of the output to another."""

    lower: Indices
    upper: Indices
    share: Array
    """NaN for a row that the output does not reach; its `lower` is -1."""
    flag_limit: float
    stencil: Stencil | None
    """None where no row is interpolated."""

    def apply(self, values: Array) -> Array:
        lower, upper = values[..., self.lower], values[..., self.upper]
        with np.errstate(all="ignore"):
            between = lower + self.share * (upper - lower)
            # A share of a failure's flag would pass for a result.
            for one, other in ((lower, upper), (upper, lower)):
                is_flag = (np.abs(one) >= self.flag_limit) & (np.abs(one) > 1e6 * np.abs(other))
                between = np.where(is_flag & (self.share > 0), one, between)
        return np.where(self.share == 0, lower, between)


class Matcher:
    """One key, the axis, is interpolated along. The others must agree, and make groups of rows."""

    def __init__(self, frame: Frame, columns: Sequence[str]) -> None:
        table = frame.required_table(f"'{columns[0]}'")
        self.keys = [Key.of(frame, column) for column in columns]
        self._places, self._flag_limit = table.places, _flag_limit(frame, table)
        self._needed: Mask = np.ones(table.rows, bool)
        if frame.needed is not None and frame.needed.size % table.rows == 0:
            self._needed = np.asarray(frame.needed.reshape(table.rows, -1).any(axis=1))
        self._data = [_of_data(key, table, c) for key, c in zip(self.keys, columns, strict=True)]
        self._distinct = [np.unique(values) for values in self._data]
        self._axis = self._chosen_axis([table.index(column) == frame.x for column in columns])
        self._exact = [place for place in range(len(columns)) if place != self._axis]
        self._groups = np.zeros(table.rows, dtype=np.intp)
        self._combinations: list[Indices] = []
        for place in self._exact:
            codes = np.searchsorted(self._distinct[place], self._data[place])
            combined = self._groups * len(self._distinct[place]) + codes
            combinations, self._groups = np.unique(combined, return_inverse=True)
            self._combinations.append(combinations)

    def _chosen_axis(self, is_x: list[bool]) -> int | None:
        """From the data alone: going by an output would let a lost well be interpolated."""

        def priority(place: int) -> tuple[bool, bool, int, int]:
            return is_x[place], self.keys[place].kind == "dates", len(self._distinct[place]), place

        ordered = (place for place, key in enumerate(self.keys) if key.kind != "labels")
        return max(ordered, key=priority, default=None)

    def weights(self, output: Sequence[Array], values: Array) -> Weights:
        """`output` has a column for each key. `values` tell a mere repeat from a conflict."""
        groups = self._groups_in(output)
        x, wanted = np.zeros(len(groups)), np.zeros(len(self._groups))
        if self._axis is not None:
            x, wanted = output[self._axis], self._data[self._axis]
        order = np.flatnonzero(groups >= 0)
        order = order[np.lexsort((x[order], groups[order]))]
        groups, x = groups[order], x[order]
        bounds = np.searchsorted(groups, np.arange(self._groups.max() + 2))
        first, last = bounds[self._groups], bounds[self._groups + 1] - 1
        absent = last < first
        self._refuse(absent, "the model's output has no row with", self._exact)
        self._refuse_conflicts(groups, x, order, output, values)
        first[absent] = last[absent] = 0
        unreached = absent | self._outside(wanted, x, first, last)
        wanted = np.clip(wanted, x[first], x[last])
        # Complex numbers sort by their real part first: one search serves all the groups.
        lower = np.searchsorted(groups + 1j * x, self._groups + 1j * wanted, side="right") - 1
        lower[unreached] = first[unreached]
        upper = np.minimum(lower + 1, last)
        span = x[upper] - x[lower]
        share = np.divide(wanted - x[lower], span, out=np.zeros(len(span)), where=span > 0)
        share[unreached] = np.nan
        around = np.array([np.maximum(lower - 1, first), lower, upper, np.minimum(upper + 1, last)])
        stencil = Stencil(order[around], x[around]) if (share > 0).any() else None
        rows = np.where(unreached, -1, order[lower]), order[upper]
        return Weights(*rows, share, self._flag_limit, stencil)

    def axis_and_place(self, row: int) -> tuple[str, str]:
        """The axis's name, and where the user finds this row of the data."""
        assert self._axis is not None
        return self.keys[self._axis].name, self._places(row)

    def _groups_in(self, output: Sequence[Array]) -> Indices:
        """Of each row of the output; -1 where the data have no such group."""
        groups = np.zeros(len(output[0]), dtype=np.intp)
        for place, combinations in zip(self._exact, self._combinations, strict=True):
            codes = _places_in(self._distinct[place], output[place])
            combined = groups * len(self._distinct[place]) + codes
            found = np.minimum(np.searchsorted(combinations, combined), len(combinations) - 1)
            known = (groups >= 0) & (codes >= 0) & (combinations[found] == combined)
            groups = np.where(known, found, -1)
        if self._axis is not None:
            groups[~np.isfinite(output[self._axis])] = -1
        return groups

    def _outside(self, wanted: Array, x: Array, first: Indices, last: Indices) -> Mask:
        if self._axis is None:
            return np.zeros(len(wanted), bool)
        key, start, end = self.keys[self._axis], x[first], x[last]
        early = _SHORTFALL * (x[np.minimum(first + 1, last)] - start) + _ROUNDING * np.abs(start)
        late = _SHORTFALL * (end - x[np.maximum(last - 1, first)]) + _ROUNDING * np.abs(end)
        outside: Mask = (wanted < start - early) | (wanted > end + late)
        if (outside & self._needed).any():
            row = int((outside & self._needed).argmax())
            span = f"{key.shown(start[row])} to {key.shown(end[row])}"
            problem = f"the model's output covers {key.name} from {span}, and so not"
            self._refuse(outside, problem, [*self._exact, self._axis])
        return outside

    def _refuse(self, rows: Mask, problem: str, places: list[int]) -> None:
        """A row that is neither fitted nor held back may go without a prediction."""
        if (rows := rows & self._needed).any():
            row, more = int(rows.argmax()), int(rows.sum()) - 1
            which = self._spelt(self._data, row, places or range(len(self.keys)))
            others = f" (and {more:,} more)" if more else ""
            raise InputError(f"{self._places(row)}{others}: {problem} {which}")

    def _refuse_conflicts(
        self, groups: Indices, x: Array, order: Indices, output: Sequence[Array], values: Array
    ) -> None:
        """Two rows in turn at one time are a jump. More than that is a label left out."""
        repeats = np.flatnonzero((groups[1:] == groups[:-1]) & (x[1:] == x[:-1]))
        one, other = values[..., order[repeats]], values[..., order[repeats + 1]]
        differ = (one != other) & ~(np.isnan(one) & np.isnan(other))
        repeats = repeats[differ.reshape(-1, len(repeats)).any(axis=0)] if len(repeats) else repeats
        points = len(x) - len(one.T)
        if (
            self._axis is not None
            and 2 * len(np.unique(groups[repeats] + 1j * x[repeats])) <= points
        ):
            repeats = repeats[~_in_turn(groups, order)[repeats]]
        if len(repeats):
            which = self._spelt(output, int(order[repeats[0]]), range(len(self.keys)))
            raise InputError(
                f"the model's output has several rows with {which}, and their values differ. "
                "Add the column that tells them apart to `match`, or give each file its `labels`"
            )

    def _spelt(self, columns: Sequence[Array], row: int, places: Sequence[int]) -> str:
        return ", ".join(
            f"{self.keys[place].name} = {self.keys[place].shown(columns[place][row])}"
            for place in places
        )


def _flag_limit(frame: Frame, table: Table) -> float:
    limits = [FLAG_VALUE]
    for column in filter(table.has, frame.columns):
        with suppress(InputError):
            limits.append(flag_limit(np.nan_to_num(table.bounded(column)[0])))
    return max(limits)


def _of_data(key: Key, table: Table, column: str) -> Array:
    try:
        values = key.read(table, column)
    except InputError as error:
        advice = ". If the column holds labels, name it in `data.by`"
        raise InputError(f"{error}{advice * str(error).endswith('not a number')}") from None
    return table.require_finite(values, column)


def _in_turn(groups: Indices, order: Indices) -> Mask:
    """Whether no other row of its group was written between each sorted row and the next."""
    rank = np.empty(len(order), dtype=np.intp)
    rank[np.lexsort((order, groups))] = np.arange(len(order))
    return np.asarray(np.diff(rank) == 1)


def _places_in(known: Array, values: Array) -> Indices:
    """Of each value among the sorted `known`, or -1. A fraction may have been printed shorter."""
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, values)
    found = known[nearest]
    slack = np.where(found == np.round(found), _ROUNDING, _PRINTED) * np.abs(found)
    return np.where(np.abs(values - found) <= slack, nearest, -1)
