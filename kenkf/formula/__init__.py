"""Formulas from configs. A formula becomes a list of NumPy operations, so it can run no code."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from kenkf.arrays import Array
from kenkf.errors import InputError, suggestion
from kenkf.formula.compiling import compile_steps
from kenkf.formula.functions import DEFAULTS, Operation, apply

__all__ = ["Formula"]


class Formula:
    """An elementwise expression in named values.

    `names` must be supplied; `optional_names` are those of `pi` and `e` that it uses.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        with np.errstate(all="ignore"):
            self._steps = compile_steps(" ".join(text.split()))
        used = frozenset(step for step in self._steps if isinstance(step, str))
        self.names = used.difference(DEFAULTS)
        self.optional_names = used.intersection(DEFAULTS)

    def __call__(self, values: Mapping[str, float | Array]) -> Array:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, Operation):
                    stack[-step.operands :] = [apply(step, stack[-step.operands :])]
                else:
                    stack.append(_look_up(step, values) if isinstance(step, str) else step)
        return np.array(stack[0], dtype=np.float64)

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def _look_up(name: str, values: Mapping[str, float | Array]) -> Array:
    if name not in values and name not in DEFAULTS:
        raise InputError(f"the formula uses the unknown name '{name}'. {suggestion(name, values)}")
    return np.asarray(values[name] if name in values else DEFAULTS[name], dtype=np.float64)
