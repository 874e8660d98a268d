"""What a function's bytecode shows: the code within it, and the names that it changes."""

import dis
from collections.abc import Iterator
from itertools import pairwise
from types import CodeType
from typing import Any

_FILLING = frozenset({"add", "append", "extend", "put", "setdefault", "write"})


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """This code, and that of the functions and comprehensions in it, at any depth."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


def instructions(code: CodeType) -> list[dis.Instruction]:
    return [step for inner in nested_code(code) for step in dis.get_instructions(inner)]


def written_names(steps: list[dis.Instruction]) -> set[str]:
    """The names that the function assigns or appends to, as it does a count or log of its calls."""
    names = {step.argval for step in steps if step.opname in ("STORE_GLOBAL", "STORE_DEREF")}
    for step, after in pairwise(steps):
        is_method = after.opname in ("LOAD_METHOD", "LOAD_ATTR") and after.argval in _FILLING
        if is_method and step.opname in ("LOAD_GLOBAL", "LOAD_DEREF"):
            names.add(step.argval)
    return names


def counted_entries(steps: list[dis.Instruction], name: str) -> set[Any]:
    """The entries of it that the function adds to in place, as in calls["n"] += 1."""
    return {
        key.argval
        for step, key, after in zip(steps, steps[1:], steps[2:], strict=False)
        if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
        and step.argval == name
        and key.opname in ("LOAD_CONST", "LOAD_SMALL_INT")
        and (after.opname, after.arg) == ("COPY", 2)
    }
