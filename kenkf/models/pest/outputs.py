"""A number for each row of the data, by its name: from instructions, or from a prior equation."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from kenkf.errors import InputError, blaming, correction
from kenkf.models.pest.instructions import InstructionFile
from kenkf.models.pest.reading import read_output
from kenkf.problem.entries import Entries, read_names
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array
from kenkf.tables import read_table


def observation_places(files: Iterable[InstructionFile]) -> dict[str, int]:
    """By name in lower case, in the order in which they are read."""
    places: dict[str, int] = {}
    for file in files:
        for name, line in file.observations():
            if name.lower() in places:
                raise InputError(f"{file.path}, line {line}: '{name}' is read a second time")
            places[name.lower()] = len(places)
    return places


class PriorEquations:
    """Sums of terms factor × parameter, or factor × log10(parameter), from a term to a row."""

    def __init__(self, path: Path, layout: Layout) -> None:
        table, entries = read_table(path), Entries(layout)
        names = [name.lower() for name in read_names(table, "name")]
        self.places = {name: place for place, name in enumerate(dict.fromkeys(names))}
        self._sums = np.array([self.places[name] for name in names], dtype=np.intp)
        self._factors, self._is_log = table.column("factor"), table.column("log10") != 0
        self._entries = np.empty(table.rows, dtype=np.intp)
        for row, parameter in enumerate(read_names(table, "parameter")):
            try:
                self._entries[row] = entries.place(parameter)
            except InputError as error:
                raise InputError(f"{table.line_of(row)}: {error}") from None

    def __call__(self, member: Array) -> Array:
        values = member[self._entries]
        with np.errstate(all="ignore"):
            np.log10(values, out=values, where=self._is_log)
        return np.asarray(np.bincount(self._sums, self._factors * values), dtype=float)


class InstructedOutputs:
    """`sources` pairs each instruction file with the output that it reads."""

    keys = ("name",)

    def __init__(
        self,
        sources: Sequence[tuple[InstructionFile, str]],
        frame: Frame,
        equations: PriorEquations | None = None,
        delimiters: str = "",
    ) -> None:
        self._sources, self._equations, self._delimiters = sources, equations, delimiters
        self.files = list(dict.fromkeys(output for _, output in sources))
        with blaming("instructions"):
            places = observation_places(file for file, _ in sources)
            for name in equations.places if equations else ():
                if name in places:
                    raise InputError(f"'{name}' is both an observation and a prior equation")
                places[name] = len(places)
            self._order = np.array(_of_rows(frame, places), dtype=np.intp)
        self.size: int | None = len(self._order)

    def __call__(self, folder: Path, member: Array) -> tuple[Array, None]:
        parts = [
            np.array(read_output(file, folder / output, self._delimiters))
            for file, output in self._sources
        ]
        parts += [self._equations(member)] if self._equations else []
        return np.concatenate(parts)[self._order], None


def _of_rows(frame: Frame, places: dict[str, int]) -> list[int]:
    table = frame.table
    if table is None or not table.has("name") or len(frame.columns) > 1:
        raise InputError(
            "what they read is matched by name, so `data.file` needs a column `name`, and one "
            "column of observations"
        )
    names = read_names(table, "name")
    for row, name in enumerate(names):
        if name.lower() not in places:
            hint = correction(name, places)
            raise InputError(f"{table.line_of(row)}: no instruction reads '{name}'. {hint}".strip())
    return [places[name.lower()] for name in names]
