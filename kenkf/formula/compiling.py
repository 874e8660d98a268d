"""From a syntax tree to a list of steps. Whatever is not arithmetic is refused."""

import ast
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kenkf.errors import InputError
from kenkf.formula.functions import (
    DEFAULTS,
    EXTREMES,
    FUNCTIONS,
    OPERATORS,
    Operation,
    apply,
    choose,
    compare,
    entry,
    fold,
    named_function,
    shifted,
)
from kenkf.formula.lookups import Choice, Equals, Gap, Lookup, Quoted
from kenkf.formula.parsing import NUMBER, QUOTED, parse, too_deep

MAX_DEPTH = 500

# A constant, something to look up, or an operation on the values before it.
Step: TypeAlias = float | str | Lookup | Operation


class _Call(NamedTuple):
    function: Callable[..., Any]
    operands: Sequence["_Node"]


_Node: TypeAlias = ast.expr | _Call | Lookup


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


def is_index(step: Step) -> bool:
    """Whether it picks from the name just before it."""
    if isinstance(step, Operation):
        return isinstance(step.function, partial) and step.function.func is entry
    return isinstance(step, Choice)


def _walk(text: str) -> Iterator[tuple[Step, str]]:
    """Each step with its text. A loop, since a long sum is deeper than Python recurses."""
    pending: list[tuple[_Node | Operation, str, int]] = [(parse(text), text, 0)]
    while pending:
        node, source, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise too_deep()
        if isinstance(node, ast.expr):
            source = spelled(node, text)
        step = _meaning(node, text) if isinstance(node, ast.expr) else node
        if isinstance(step, _Call):
            pending.append((Operation(step.function, len(step.operands)), source, depth))
            pending.extend((operand, source, depth + 1) for operand in reversed(step.operands))
        else:
            yield step, source


def spelled(node: ast.expr, text: str) -> str:
    return text[node.col_offset : node.end_col_offset]


def _leaf(word: str) -> float | str | Quoted:
    if re.fullmatch(NUMBER, word):
        return float(word)
    if QUOTED.fullmatch(word):
        return Quoted(word[1:-1])
    if not word.isidentifier():
        raise InputError(f"'{word[:60]}' is neither a number nor a name; write as in 2*x**2")
    return word


def _meaning(node: ast.expr, text: str) -> Step | _Call:
    match node:
        case ast.Name():
            return _leaf(spelled(node, text))
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _joins_conditions(node):
            raise InputError("put the comparisons beside & and | in brackets: (x > 0) & (x < 1)")
        case ast.BinOp(left, ast.Sub() as op, right):
            return _pair(left, op, right, text)
        case ast.BinOp(left, op, right) if type(op) in OPERATORS:
            return _Call(OPERATORS[type(op)], [left, right])
        case ast.UnaryOp(unary, operand):
            return _Call(OPERATORS[type(unary)], [operand])
        case ast.BoolOp(logic, operands):
            return _Call(partial(fold, OPERATORS[type(logic)]), operands)
        case ast.Compare(left, tests, others):
            return _comparison(tests, [left, *others], text)
        case ast.Call(ast.Name() as name, arguments, []):
            return _Call(named_function(spelled(name, text), len(arguments)), arguments)
        case ast.Subscript(ast.Name() as name, index) if spelled(name, text).isidentifier():
            block, key = spelled(name, text), spelled(index, text)
            if re.fullmatch("-?[0-9]{1,18}", key):
                return _Call(partial(entry, block, int(key)), [name])
            if (quoted := bool(QUOTED.fullmatch(key))) or key.isidentifier():
                return _Call(choose, [name, Choice(block, key[1:-1] if quoted else key, quoted)])
    raise InputError(f"a formula cannot hold {spelled(node, text)[:60]}{_advice(node, text)}")


def _comparison(tests: list[ast.cmpop], sides: list[ast.expr], text: str) -> _Call:
    # A side between two tests is worked out twice, which must not multiply with nesting.
    if any(len(getattr(inner, "ops", ())) > 1 for side in sides[1:-1] for inner in ast.walk(side)):
        return _Call(partial(compare, [OPERATORS[type(test)] for test in tests]), sides)
    pairs = [_pair(a, test, b, text) for test, (a, b) in zip(tests, pairwise(sides), strict=True)]
    return pairs[0] if len(pairs) == 1 else _Call(partial(fold, np.logical_and), pairs)


def _pair(left: ast.expr, operator: ast.AST, right: ast.expr, text: str) -> _Call:
    """A difference or a comparison: here a date or a label takes its meaning from a column."""
    function = OPERATORS[type(operator)]
    leaves = [_leaf(spelled(n, text)) if isinstance(n, ast.Name) else None for n in (left, right)]
    match leaves:
        case [str(name), Quoted(quoted)] | [Quoted(quoted), str(name)]:
            if isinstance(operator, ast.Eq | ast.NotEq):
                wanted = np.positive if isinstance(operator, ast.Eq) else np.logical_not
                return _Call(wanted, [Equals(name, quoted)])
            date = Quoted(quoted, name)
            return _Call(function, [left, date] if leaves[0] == name else [date, right])
        case [str(first), str(second)]:
            return _Call(partial(shifted, function), [left, right, Gap(first, second)])
    return _Call(function, [left, right])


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
            return "; only a name takes an index: a whole number, as in b[0], or a column of labels"
        case ast.IfExp():
            return "; write where(condition, a, b)"
        case ast.Tuple() | ast.List():
            return "; it is one expression, with round brackets and decimal points"
    return ""
