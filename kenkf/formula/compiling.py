"""From a syntax tree to a list of steps. Whatever is not arithmetic is refused."""

import ast
import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from kenkf.errors import InputError
from kenkf.formula.functions import (
    DEFAULTS,
    EXTREMES,
    FUNCTIONS,
    OPERATORS,
    Operation,
    apply,
    compare,
    entry,
    fold,
    named_function,
)
from kenkf.formula.parsing import NUMBER, parse, too_deep

MAX_DEPTH = 500

# A constant, a name to look up, or an operation on the values before it.
Step: TypeAlias = float | str | Operation


def compile_steps(text: str) -> list[Step]:
    """The steps in postfix order, with constant parts worked out."""
    steps: list[Step] = []
    for step, source in _walk(text):
        if isinstance(step, Operation):
            operands = steps[-step.operands :]
            if all(isinstance(operand, float) for operand in operands):
                del steps[-step.operands :]
                step = float(apply(step, operands))
        if isinstance(step, float) and not np.isfinite(step):
            raise InputError(f"in the formula, {source[:60]} is too large or not a number")
        steps.append(step)
    return steps


def _walk(text: str) -> Iterator[tuple[Step, str]]:
    """Each step with its text. A loop, since a long sum is deeper than Python recurses."""
    pending: list[tuple[ast.expr | tuple[Step, str], int]] = [(parse(text), 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise too_deep()
        if isinstance(node, tuple):
            yield node
        elif isinstance(node, ast.Name):
            yield _leaf(spelled(node, text)), spelled(node, text)
        else:
            function, operands = _operation(node, text)
            pending.append(((Operation(function, len(operands)), spelled(node, text)), depth))
            pending.extend((operand, depth + 1) for operand in reversed(operands))


def spelled(node: ast.expr, text: str) -> str:
    return text[node.col_offset : node.end_col_offset]


def _leaf(word: str) -> float | str:
    if re.fullmatch(NUMBER, word):
        return float(word)
    if not word.isidentifier():
        raise InputError(f"'{word[:60]}' is neither a number nor a name; write as in 2*x**2")
    return word


def _operation(node: ast.expr, text: str) -> tuple[Callable[..., Any], list[ast.expr]]:
    match node:
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _joins_conditions(node):
            raise InputError("put the comparisons beside & and | in brackets: (x > 0) & (x < 1)")
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(unary, operand):
            return OPERATORS[type(unary)], [operand]
        case ast.BoolOp(logic, operands):
            return partial(fold, OPERATORS[type(logic)]), operands
        case ast.Compare(left, tests, others):
            return partial(compare, [OPERATORS[type(test)] for test in tests]), [left, *others]
        case ast.Call(ast.Name() as name, arguments, []):
            return named_function(spelled(name, text), len(arguments)), arguments
        case ast.Subscript(ast.Name() as name, index) if spelled(name, text).isidentifier():
            if re.fullmatch("-?[0-9]{1,18}", position := spelled(index, text)):
                return partial(entry, spelled(name, text), int(position)), [name]
    raise InputError(f"a formula cannot hold {spelled(node, text)[:60]}{_advice(node, text)}")


def _joins_conditions(node: ast.BinOp) -> bool:
    """False for x > 0 & x < 1, which would silently mean x > (0 & x) < 1."""
    conditions = ast.Compare | ast.BoolOp | ast.Not | ast.BitAnd | ast.BitOr
    return all(
        isinstance(side, conditions) or isinstance(getattr(side, "op", None), conditions)
        for side in (node.left, node.right)
    )


def _advice(node: ast.expr, text: str) -> str:
    match node:
        case ast.Attribute() | ast.Call(func=ast.Attribute()):
            name = spelled(getattr(node, "func", node), text).rpartition(".")[2].strip()
            known = name in FUNCTIONS or name in DEFAULTS or name in EXTREMES
            return f"; write {name} without a prefix" if known else "; it has no attributes"
        case ast.Call(func=ast.Name()):
            return "; give the arguments in order, without names"
        case ast.Call():
            return "; is a * missing?"
        case ast.Subscript():
            return "; only a name takes an index, and that is a whole number, as in b[0]"
        case ast.IfExp():
            return "; write where(condition, a, b)"
        case ast.Tuple() | ast.List():
            return "; it is one expression, with round brackets and decimal points"
    return ""
