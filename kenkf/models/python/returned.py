"""What a user's function returns: an array in the shape of the data, or columns by name."""

import reprlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kenkf.errors import EvaluationError, InputError
from kenkf.models.alignment.columns import Alignment, Pick
from kenkf.models.alignment.shaping import flattened
from kenkf.models.facts import Fact
from kenkf.problem.frame import Frame
from kenkf.support.arrays import Array
from kenkf.tables.arrays import ColumnTable


class Receiver:
    def __init__(self, frame: Frame, pick: Pick) -> None:
        self._frame, self._alignment = replace(frame, table=None), Alignment(frame, [pick])
        self._by_name = pick != Pick()
        self._has_table = frame.table is not None
        self.size, self.keys = self._alignment.size, self._alignment.keys

    def __call__(self, result: Any, name: str, members: int | None) -> tuple[Array, Fact | None]:
        """`members` is their number, if the function is vectorized."""
        columns = self._columns_of(result, members is not None)
        if columns is None:
            if self._by_name:
                raise EvaluationError(
                    f"for `match` or `column`, {name}() must return a mapping or a data frame of "
                    f"columns, not {reprlib.repr(result)}"
                )
            return flattened(_as_numbers(result, name), self._frame, members), None
        try:
            outputs, fact = self._alignment([ColumnTable(f"the result of {name}()", columns)])
        except InputError as error:
            raise EvaluationError(str(error)) from None
        if members is not None and outputs.ndim == 1 and (members == 1 or outputs.size == members):
            if members > 1 and self._frame.size != 1:
                raise EvaluationError(
                    f"{name}() is vectorized, so it must give a row for each member"
                )
            outputs = outputs.reshape(members, -1)
        return outputs, fact

    def all_lack_a_number(self, outputs: Array) -> bool:
        """Whether every member has NaN among the outputs that are needed."""
        needed = self._frame.needed
        if needed is None or outputs.shape[-1:] != needed.shape:
            return False
        return bool((np.isnan(outputs) & needed).any(axis=-1).all())

    def _columns_of(self, result: Any, vectorized: bool) -> Mapping[Any, Any] | None:
        if type(result) is np.ndarray and result.dtype.names is None:
            return None
        if not (self._by_name or self._has_table):
            return None
        if isinstance(result, Mapping):
            return {**result, **getattr(result, "coords", {})}
        if isinstance(result, np.ndarray) and result.dtype.names:
            return {field: result[field] for field in result.dtype.names}
        # A vectorized function's data frame has a member to a row.
        if vectorized or not hasattr(result, "columns"):
            return None
        if not self._by_name and not any(isinstance(column, str) for column in result.columns):
            return None
        columns = {column: result[column] for column in result.columns}
        levels = [level for level in getattr(getattr(result, "index", None), "names", ()) if level]
        if self._by_name or len(columns) > 1:
            return {level: result.index.get_level_values(level) for level in levels} | columns
        return columns


def _as_numbers(result: Any, name: str) -> NDArray[Any]:
    """A copy, because the function may fill the same array on its next call."""
    try:
        array = np.array(result)
        if array.dtype == object and not any(v is None or isinstance(v, str) for v in array.flat):
            array = array.astype(float)
    except (ValueError, TypeError, OverflowError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind in "fiubc":
        array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
        if type(result) is not np.ndarray and hasattr(result, "filled"):
            array[np.ma.getmaskarray(result)] = np.nan
        return array
    if result is None:
        raise EvaluationError(f"{name}() returned None. Is its `return` missing?")
    advice = "; of a mapping, name the `column`" if isinstance(result, Mapping) else ""
    raise EvaluationError(
        f"{name}() must return one list or array of numbers, not {reprlib.repr(result)}{advice}"
    )
