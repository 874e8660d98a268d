"""Formulas from configs. A formula becomes a list of NumPy operations, so it can run no code."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from kenkf.errors import InputError, suggestion
from kenkf.formula.compiling import compile_steps, is_index
from kenkf.formula.functions import DEFAULTS, Operation, apply
from kenkf.formula.lookups import Gap, Lookup
from kenkf.formula.parsing import on_one_line
from kenkf.support.arrays import Array

__all__ = ["Formula"]


class Formula:
    """An elementwise expression in named values.

    `names` must be supplied; `optional_names` are those of `pi` and `e` that it uses. `lookups`
    are its labels and dates, for which a table must supply values. `whole_names` are used
    without an index. `steps` are in postfix order.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        with np.errstate(all="ignore"):
            self.steps = compile_steps(on_one_line(text))
        used = frozenset(step for step in self.steps if isinstance(step, str))
        self.names = used.difference(DEFAULTS)
        self.optional_names = used.intersection(DEFAULTS)
        self.lookups = [step for step in self.steps if isinstance(step, Lookup)]
        self.whole_names = frozenset(
            step
            for step, following in pairwise([*self.steps, 0.0])
            if isinstance(step, str) and not is_index(following)
        )

    @property
    def all_names(self) -> frozenset[str]:
        return self.names | self.optional_names

    def __call__(self, values: Mapping[Any, float | Array]) -> Array:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if isinstance(step, Operation):
                    stack[-step.operands :] = [apply(step, stack[-step.operands :])]
                else:
                    stack.append(step if isinstance(step, float) else _look_up(step, values))
        return np.array(stack[0], dtype=np.float64)

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def _look_up(key: str | Lookup, values: Mapping[Any, float | Array]) -> Array:
    if key in values:
        return np.asarray(values[key], dtype=np.float64)
    if isinstance(key, Gap):
        return np.zeros(())
    if not isinstance(key, str):
        raise InputError(
            "there are no labels or dates here: use no quotes, and a whole number as an index"
        )
    if key not in DEFAULTS:
        known = [name for name in values if isinstance(name, str)]
        raise InputError(f"the formula uses the unknown name '{key}'. {suggestion(key, known)}")
    return np.asarray(DEFAULTS[key])
