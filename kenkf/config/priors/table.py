"""The `table` prior: named parameters, a row for each."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from kenkf.config.base import InputPath
from kenkf.config.priors.base import PriorKind
from kenkf.errors import InputError, blaming, suggestion
from kenkf.problem.entries import read_names
from kenkf.problem.priors.base import Block
from kenkf.problem.priors.cut_normal import CorrelatedCutNormal, CutNormal, Scales
from kenkf.problem.priors.fixed import Fixed
from kenkf.problem.priors.independent import Independent
from kenkf.problem.priors.samples import Samples
from kenkf.support.arrays import Array, Mask
from kenkf.support.bundles import bundle
from kenkf.tables import Table, read_bytes, read_table

# What stands for a column that is left out, or for an empty cell of it.
_OPTIONAL = {"low": -np.inf, "high": np.inf, "log": 0.0}


class TablePrior(PriorKind):
    """Named entries, each normal or log-normal and cut at its bounds, as `kenkf import` writes."""

    kind: Literal["table"]
    file: InputPath
    """The columns `name`, `centre` and `std`, and any of `group`, `low`, `high` and `log`."""
    group: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """Take only the rows of this group."""
    correlation: InputPath | None = None
    """A matrix of the entries' correlations, in the order of their rows."""
    members: InputPath | None = None
    """An ensemble, with a column for each of those rows, in place of `centre` and `std`."""

    @model_validator(mode="after")
    def _one_dependence(self) -> Self:
        if self.correlation and self.members:
            raise InputError("the members have their own correlation; give one or the other")
        return self

    def build(self, size_left: int | None) -> Block:
        with blaming("file"):
            rows = _whole(self.file, read_bytes(self.file)).of(self.group)
            rows.check(needs_spread=self.members is None)
        # A group of one, named after its parameter, is that parameter.
        shape = () if rows.names == [self.group] else (len(rows.names),)
        block = self._block(rows, shape)
        block.shape, block.labels = shape, tuple(rows.names) if shape else ()
        return block

    def _block(self, rows: "_Rows", shape: tuple[int, ...]) -> Block:
        centre, std, scales = rows.columns["centre"], rows.columns["std"], rows.scales
        if self.members:
            with blaming("members"):
                members = _members(self.members, rows)
            return Samples(members, log=scales.is_log, bounds=(scales.low, scales.high))
        if not std.any():
            return Fixed(shape, centre)
        marginals = CutNormal(centre, std, scales)
        if self.correlation is None:
            return Independent(shape, transform=marginals, bounds=(scales.low, scales.high))
        with blaming("correlation"):
            correlation = read_table(self.correlation).matrix()
            if not np.allclose(np.diag(correlation), 1):
                raise InputError("a matrix of correlations has ones on its diagonal")
            return CorrelatedCutNormal(correlation, marginals)


@bundle
class _Rows:
    table: Table
    places: list[int]
    names: list[str]
    columns: dict[str, Array]

    @property
    def scales(self) -> Scales:
        is_log, low = self.columns["log"] != 0, self.columns["low"]
        return Scales(is_log, np.where(is_log, np.maximum(low, 0), low), self.columns["high"])

    def check(self, needs_spread: bool) -> None:
        centre, std, scales = self.columns["centre"], self.columns["std"], self.scales
        firsts = {name: place for place, name in reversed(list(enumerate(self.names)))}
        is_repeat = np.array([firsts[name] != place for place, name in enumerate(self.names)])
        self.refuse(is_repeat, "is listed twice")
        self.refuse(
            np.array([not name.isprintable() or not name for name in self.names]), "is no name"
        )
        self.refuse(scales.high <= scales.low, "must have `high` above `low`")
        if not needs_spread:
            return
        self.refuse(
            ~np.isfinite(centre + std) | (std < 0), "needs a centre, and a std of 0 or more"
        )
        self.refuse(scales.is_log & (centre <= 0), "is logarithmic, so its centre must be above 0")
        fault = "is fixed by its std of 0, so it needs a group and a block apart from the others"
        self.refuse((std == 0) & std.any(), fault)

    def refuse(self, is_wrong: Mask, fault: str) -> None:
        if is_wrong.any():
            place = int(is_wrong.argmax())
            raise InputError(
                f"{self.table.line_of(self.places[place])}: {self.names[place]!r} {fault}"
            )


@bundle
class _Whole:
    table: Table
    names: list[str]
    columns: dict[str, Array]
    groups: dict[str, list[int]]

    def of(self, group: str | None) -> _Rows:
        if group is not None and group not in self.groups:
            raise InputError(f"no row has the group '{group}'. {suggestion(group, self.groups)}")
        places = list(range(self.table.rows)) if group is None else self.groups[group]
        columns = {key: values[places] for key, values in self.columns.items()}
        return _Rows(self.table, places, [self.names[place] for place in places], columns)


@lru_cache(maxsize=1)
def _whole(path: Path, content: bytes) -> _Whole:
    """One table serves many blocks, and is parsed once while its `content` stays the same."""
    table = read_table(path)
    columns = {key: table.column(key, allow_missing=True) for key in ("centre", "std")}
    for key, default in _OPTIONAL.items():
        values = table.column(key, True) if table.has(key) else np.full(table.rows, np.nan)
        columns[key] = np.where(np.isnan(values), default, values)
    groups: dict[str, list[int]] = {}
    for row, group in enumerate(read_names(table, "group") if table.has("group") else ()):
        groups.setdefault(group, []).append(row)
    return _Whole(table, read_names(table, "name"), columns, groups)


def _members(path: Path, rows: _Rows) -> Array:
    members, scales = read_table(path).matrix(), rows.scales
    if len(members) < 2 or members.shape[1] != len(rows.names):
        raise InputError(
            f"expected two or more members of {len(rows.names):,} entries, but the table has "
            f"{len(members):,} rows and {members.shape[1]:,} columns"
        )
    is_inside = (scales.low <= members) & (members <= scales.high)
    is_inside &= np.isfinite(scales.stated(members))
    rows.refuse(~np.asarray(is_inside.all(axis=0)), "has a member outside its bounds")
    return members
