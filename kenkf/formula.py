"""Formulas from configs. A formula becomes a list of NumPy operations, so it can run no code."""

import ast
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from kenkf.arrays import Array
from kenkf.errors import InputError, suggestion

MAX_CHARACTERS = 10_000
MAX_DEPTH = 500

_DEFAULTS = {"pi": np.pi, "e": np.e}
# Names by their number of arguments.
_NUMPY = {
    1: "abs sign sqrt cbrt square exp exp2 expm1 log log2 log10 log1p sin cos tan arcsin arccos "
    "arctan asin acos atan sinh cosh tanh arcsinh arccosh arctanh asinh acosh atanh sinc floor "
    "ceil round trunc deg2rad rad2deg radians degrees",
    2: "arctan2 atan2 hypot power pow mod minimum maximum heaviside logaddexp",
    3: "where clip",
}
_SPECIAL = {
    1: "erf erfc erfcx erfinv erfcinv gamma gammaln digamma exp1 expi exprel expit logit ndtr "
    "ndtri j0 j1 y0 y1 i0 i1 i0e i1e k0 k1 k0e k1e dawsn ellipk ellipe",
    2: "beta betaln binom expn gammainc gammaincc jv yv iv kv ive kve xlogy",
    3: "betainc hyp1f1 voigt_profile",
    4: "hyp2f1",
}
_EXTREMES = {"min": np.minimum, "max": np.maximum}
# Each function's module and number of arguments.
_FUNCTIONS = {
    name: (module, count)
    for module, table in (("numpy", _NUMPY), ("special", _SPECIAL))
    for count, names in table.items()
    for name in names.split()
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
}
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = re.compile(rf"{_NUMBER}|\w+")
_SPELLINGS = {"^": "**", "×": "*", "·": "*", "÷": "/", "−": "-", "–": "-", "~": "not"}


class _Operation(NamedTuple):
    function: Callable[..., Any]
    operands: int


# A constant, a name to look up, or an operation on the values before it.
_Step: TypeAlias = float | str | _Operation


class Formula:
    """An elementwise expression in named values.

    `names` must be supplied; `optional_names` are those of `pi` and `e` that it uses.
    """

    def __init__(self, text: str) -> None:
        self.text = text
        with np.errstate(all="ignore"):
            self._steps = _compile(" ".join(text.split()))
        used = frozenset(step for step in self._steps if isinstance(step, str))
        self.names = used.difference(_DEFAULTS)
        self.optional_names = used.intersection(_DEFAULTS)

    def __call__(self, values: Mapping[str, float | Array]) -> Array:
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self._steps:
                if isinstance(step, _Operation):
                    stack[-step.operands :] = [_apply(step, stack[-step.operands :])]
                else:
                    stack.append(_look_up(step, values) if isinstance(step, str) else step)
        return np.array(stack[0], dtype=np.float64)

    def __reduce__(self) -> tuple[type["Formula"], tuple[str]]:
        return Formula, (self.text,)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def _look_up(name: str, values: Mapping[str, float | Array]) -> Array:
    if name not in values and name not in _DEFAULTS:
        raise InputError(f"the formula uses the unknown name '{name}'. {suggestion(name, values)}")
    return np.asarray(values[name] if name in values else _DEFAULTS[name], dtype=np.float64)


def _apply(operation: _Operation, operands: list[Any]) -> Array:
    try:
        # Truth values become numbers too, so that (x > 0) + (x > 1) can be 2.
        return np.asarray(operation.function(*operands), dtype=np.float64)
    except InputError:
        raise
    except ValueError:
        sizes = sorted({np.shape(value)[-1] for value in operands if np.ndim(value)} - {1})
        listed = " and ".join(map(str, sizes))
        raise InputError(f"the formula combines arrays of different sizes: {listed}") from None


def _parse(text: str) -> ast.expr:
    """The tree, with each name and number masked as a name of the same length.

    Their spelling is taken from the text, so `lambda` is a name, and µ is not turned into μ.
    """
    if not text:
        raise InputError("the formula is empty")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the formula has over {MAX_CHARACTERS} characters; use a python model")
    if stray := re.search(r"[^\w +\-*/%()\[\]<>=!&|,.:]", text):
        fix = f"; write {_SPELLINGS[stray[0]]} instead" if stray[0] in _SPELLINGS else ""
        raise InputError(f"a formula cannot hold {stray[0]!r}{fix}")
    logic = ("and", "or", "not", "if", "else")
    masked = _WORD.sub(lambda word: word[0] if word[0] in logic else "v" * len(word[0]), text)
    try:
        return ast.parse(masked, mode="eval").body
    except (RecursionError, MemoryError):
        raise _too_deep() from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise _too_deep() from None
        raise InputError(f"cannot read the formula: {_syntax_advice(text, error)}") from None


def _too_deep() -> InputError:
    return InputError("the formula is nested too deeply; use a python model")


def _syntax_advice(text: str, error: SyntaxError) -> str:
    if text.count("(") != text.count(")") or text.count("[") != text.count("]"):
        return "its brackets do not match"
    if re.search(r"(?<![<>=!])=(?!=)", text):
        return "give only the right-hand side, without '='; write == to compare"
    place = (error.offset or len(text)) - 1
    near = text[max(place - 15, 0) : place + 15]
    return f"an operator such as * or a value is missing near '{near}'"


def _compile(text: str) -> list[_Step]:
    """The steps in postfix order, with constant parts worked out."""
    steps: list[_Step] = []
    for step, source in _walk(text):
        if isinstance(step, _Operation):
            operands = steps[-step.operands :]
            if all(isinstance(operand, float) for operand in operands):
                del steps[-step.operands :]
                step = float(_apply(step, operands))
        if isinstance(step, float) and not np.isfinite(step):
            raise InputError(f"in the formula, {source[:60]} is too large or not a number")
        steps.append(step)
    return steps


def _walk(text: str) -> Iterator[tuple[_Step, str]]:
    """Each step with its text. A loop, since a long sum is deeper than Python recurses."""
    pending: list[tuple[ast.expr | tuple[_Step, str], int]] = [(_parse(text), 0)]
    while pending:
        node, depth = pending.pop()
        if depth > MAX_DEPTH:
            raise _too_deep()
        if isinstance(node, tuple):
            yield node
        elif isinstance(node, ast.Name):
            yield _leaf(_source(node, text)), _source(node, text)
        else:
            function, operands = _operation(node, text)
            pending.append(((_Operation(function, len(operands)), _source(node, text)), depth))
            pending.extend((operand, depth + 1) for operand in reversed(operands))


def _source(node: ast.expr, text: str) -> str:
    return text[node.col_offset : node.end_col_offset]


def _leaf(word: str) -> float | str:
    if re.fullmatch(_NUMBER, word):
        return float(word)
    if not word.isidentifier():
        raise InputError(f"'{word[:60]}' is neither a number nor a name; write as in 2*x**2")
    return word


def _operation(node: ast.expr, text: str) -> tuple[Callable[..., Any], list[ast.expr]]:
    match node:
        case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) if not _joins_conditions(node):
            raise InputError("put the comparisons beside & and | in brackets: (x > 0) & (x < 1)")
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)], [left, right]
        case ast.UnaryOp(unary, operand):
            return _OPERATORS[type(unary)], [operand]
        case ast.BoolOp(logic, operands):
            return partial(_fold, _OPERATORS[type(logic)]), operands
        case ast.Compare(left, tests, others):
            return partial(_compare, [_OPERATORS[type(test)] for test in tests]), [left, *others]
        case ast.Call(ast.Name() as name, arguments, []):
            return _function(_source(name, text), len(arguments)), arguments
        case ast.Subscript(ast.Name() as name, index) if _source(name, text).isidentifier():
            if re.fullmatch("-?[0-9]{1,18}", position := _source(index, text)):
                return partial(_entry, _source(name, text), int(position)), [name]
    raise InputError(f"a formula cannot hold {_source(node, text)[:60]}{_advice(node, text)}")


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
            name = _source(getattr(node, "func", node), text).rpartition(".")[2].strip()
            known = name in _FUNCTIONS or name in _DEFAULTS or name in _EXTREMES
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


def _function(name: str, given: int) -> Callable[..., Any]:
    if name in _EXTREMES:
        if given < 2:
            raise InputError(f"{name} takes 2 or more arguments, not {given}")
        return partial(_fold, _EXTREMES[name])
    if name not in _FUNCTIONS:
        fix = "Write log." if name == "ln" else suggestion(name, [*_FUNCTIONS, *_EXTREMES])
        raise InputError(f"'{name[:60]}' is not a function; a product needs a *. {fix}")
    module, count = _FUNCTIONS[name]
    if given != count:
        raise InputError(f"{name} takes {count} argument{'s' * (count > 1)}, not {given}")
    function: Callable[..., Any] = getattr(np if module == "numpy" else _special(), name)
    return function


def _special() -> Any:
    import scipy.special

    return scipy.special


def _fold(function: Callable[..., Any], *operands: Array) -> Any:
    return reduce(function, operands)


def _compare(tests: list[Callable[..., Any]], *operands: Array) -> Any:
    return reduce(np.logical_and, (test(*operands[i : i + 2]) for i, test in enumerate(tests)))


def _entry(name: str, index: int, block: Array) -> Array:
    block = np.atleast_1d(block)
    if not -block.shape[-1] <= index < block.shape[-1]:
        last = block.shape[-1] - 1
        raise InputError(f"the formula uses {name}[{index}], but its indices run from 0 to {last}")
    return block[..., index, np.newaxis]
