"""Whether a Python function is only a formula, and so costs next to nothing to run.

A stopwatch would decide otherwise on another machine, and the result with it. So the function's
code decides: it has no loop, and all that it names is a number, a small array, an elementwise
function, or another function of this kind.
"""

import dis
import math
import sys
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from kenkf.models.python.bytecode import nested_code

# More numbers than this in one constant may be a mesh or a matrix. Heuristic.
MOST_NUMBERS = 100_000
_MODULES = ("numpy", "math", "cmath", "scipy", "scipy.special")
# Beside NumPy's and SciPy's ufuncs and all of `math`: their cost follows their arguments' size.
_CHEAP_NAMES = """
abs array asarray astype atleast_1d clip column_stack concatenate copy cumsum dict diff e empty_like
errstate float float64 full_like hstack imag inf int interp len max mean min nan nan_to_num newaxis
ones_like pi polyval pow prod ravel real reshape round select shape sinc size special stack sum T
vstack where zeros_like
"""
_CHEAP = frozenset(_CHEAP_NAMES.split())
_NOT_STRAIGHT = ("BACKWARD", "FOR_ITER", "STORE_GLOBAL", "STORE_ATTR", "YIELD")


def is_closed_form(function: Any) -> bool:
    return isinstance(function, FunctionType) and _is_cheap(function, ())


def _is_cheap(value: Any, callers: tuple[FunctionType, ...]) -> bool:
    if isinstance(value, FunctionType) and not _is_known(value):
        return value not in callers and _is_straight(value, (*callers, value))
    if isinstance(value, ModuleType):
        return value.__name__ in _MODULES
    if isinstance(value, np.ndarray):
        return value.size <= MOST_NUMBERS and value.dtype != object
    if isinstance(value, dict | list | tuple):
        parts = value.values() if isinstance(value, dict) else value
        return len(parts) <= MOST_NUMBERS and all(
            not isinstance(part, dict | list) and _is_cheap(part, callers) for part in parts
        )
    is_constant = value is None or isinstance(value, int | float | complex | str | np.generic)
    return is_constant or _is_known(value)


def _is_known(value: Any) -> bool:
    name = getattr(value, "__name__", None)
    if isinstance(value, np.ufunc):
        return value.signature is None and value.types != ["O" * value.nin + "->O"]
    if not isinstance(name, str):
        return False
    return value is getattr(math, name, None) or (
        name in _CHEAP and value is getattr(np, name, None)
    )


def _is_cheap_attribute(name: str) -> bool:
    modules = [sys.modules[module] for module in _MODULES if module in sys.modules]
    return name in _CHEAP or any(_is_known(vars(module).get(name)) for module in modules)


def _is_straight(function: FunctionType, callers: tuple[FunctionType, ...]) -> bool:
    try:
        named = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # A name that is not assigned yet.
        return False
    named += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    for code in nested_code(function.__code__):
        # A function within it that calls itself is a loop too.
        if code.co_name in code.co_freevars:
            return False
        for step in dis.get_instructions(code):
            if any(word in step.opname for word in _NOT_STRAIGHT) or step.argrepr in ("@", "@="):
                return False
            if step.opname == "LOAD_GLOBAL" and step.argval in function.__globals__:
                named.append(function.__globals__[step.argval])
            elif step.opname == "IMPORT_NAME":
                if step.argval not in ("numpy", "math"):
                    return False
            elif step.opcode in dis.hasname and not _is_cheap_attribute(step.argval):
                return False
    return all(_is_cheap(value, callers) for value in named)
