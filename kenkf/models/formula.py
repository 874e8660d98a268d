"""A model written as formulas in the parameters, the data's columns and constants."""

from collections.abc import Iterator, Mapping

import numpy as np

from kenkf.errors import InputError, blaming
from kenkf.formula import Formula
from kenkf.formula.lookups import Choice, Equals
from kenkf.models.base import Model
from kenkf.problem.binding import known_values
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array
from kenkf.support.text import listing
from kenkf.support.tiles import for_tiles, split


class FormulaModel(Model):
    """`text` is one formula, or one for each observed column."""

    vectorized = is_self_contained = True

    def __init__(
        self,
        text: str | Mapping[str, str],
        layout: Layout,
        constants: Mapping[str, Array],
        frame: Frame,
    ) -> None:
        self._parts: list[_Part] = []
        if isinstance(text, str):
            frame.refuse_one_formula()
            self._parts.append(_Part(text, layout, constants, frame))
        else:
            for key in frame.by_column(list(text)):
                with blaming(key):
                    self._parts.append(part := _Part(text[key], layout, constants, frame))
                    if frame.shape and part.size != frame.shape[0]:
                        raise InputError(
                            f"it must give a value for each of the {frame.shape[0]} rows, "
                            f"but gives {part.size}"
                        )
        self.reads = tuple(name for part in self._parts for name in part.reads)
        self.output_size = self._size = sum(part.size for part in self._parts)
        if self._size == (frame.size or self._size):
            for place, part in enumerate(self._parts):
                part.refuse_gaps(frame, slice(place, None, len(self._parts)))
        varying = [v for k, v in self._parts[0].known.items() if isinstance(k, str) and v.size > 1]
        if len(varying) == 1 and varying[0].size == self._size:
            self.output_coordinates = varying[0][:, None]

    def __call__(self, members: Array) -> Array:
        outputs = np.empty((len(members), self._size))

        def fill(rows: slice) -> None:
            for place, part in enumerate(self._parts):
                outputs[rows, place :: len(self._parts)] = part(members[rows])

        for_tiles(fill, split(*outputs.shape))
        return outputs


class _Part:
    """One formula, with the values of all but the parameters."""

    def __init__(
        self, text: str, layout: Layout, constants: Mapping[str, Array], frame: Frame
    ) -> None:
        self._formula, self._layout = Formula(text), layout
        self.known = known_values(self._formula, frame, layout, constants)
        self._columns = sorted(self._formula.names.difference(constants, layout.names))
        self.reads = (
            list(filter(frame.table.has, self._may_be_columns(constants))) if frame.table else []
        )
        for slot in layout.slots:
            if slot.labels and slot.name in self._formula.whole_names:
                raise InputError(
                    f"{slot.name} has an entry for each of {listing(slot.labels, 5)}. Take the "
                    f"row's own as {slot.name}[COLUMN], or one as {slot.name}['{slot.labels[0]}']"
                )
        # A trial finds the length, and any clash of lengths before the run starts.
        self.size = self(np.ones((1, layout.size))).size

    def __call__(self, members: Array) -> Array:
        return self._formula(self.known | self._layout.of_members(members))

    def _may_be_columns(self, constants: Mapping[str, Array]) -> Iterator[str]:
        yield from (key for key in self.known if isinstance(key, str) and key not in constants)
        for lookup in self._formula.lookups:
            if isinstance(lookup, Equals):
                yield lookup.column
            elif isinstance(lookup, Choice) and not lookup.quoted:
                yield lookup.key

    def refuse_gaps(self, frame: Frame, outputs: slice) -> None:
        """An empty cell does no harm on a row that is not needed, or that the formula guards."""
        if frame.table is None or frame.needed is None or frame.table.rows != self.size:
            return
        # With all parameters equal, their difference times infinity would be NaN by chance.
        rising = np.linspace(1, 2, self._layout.size + 1)[1:]
        trials = self(np.array([np.ones_like(rising), rising, rising[::-1]])).reshape(-1, self.size)
        lost = np.isnan(trials[0]) & frame.needed[outputs]
        spoilt = ~np.isfinite(trials).any(axis=0) & frame.needed[outputs]
        for name in self._columns:
            if (infinite := spoilt & np.isinf(self.known[name])).any():
                raise InputError(
                    f"{frame.table.cell(int(infinite.argmax()), name)}: the value is infinite, and "
                    "the formula gives no finite number with it. Correct it, or leave that row out"
                )
            if (gaps := lost & np.isnan(self.known[name])).any():
                raise InputError(
                    f"{frame.table.cell(int(gaps.argmax()), name)}: a value is missing, and the "
                    "formula needs it. Fill it in, or leave that row out"
                )
