"""From the text of a formula to its syntax tree."""

import ast
import re

from kenkf.errors import InputError

MAX_CHARACTERS = 10_000
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WORD = re.compile(rf"{NUMBER}|\w+")
_SPELLINGS = {"^": "**", "×": "*", "·": "*", "÷": "/", "−": "-", "–": "-", "~": "not"}


def parse(text: str) -> ast.expr:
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
        raise too_deep() from None
    except SyntaxError as error:
        if "nested" in error.msg:
            raise too_deep() from None
        raise InputError(f"cannot read the formula: {_syntax_advice(text, error)}") from None


def too_deep() -> InputError:
    return InputError("the formula is nested too deeply; use a python model")


def _syntax_advice(text: str, error: SyntaxError) -> str:
    if text.count("(") != text.count(")") or text.count("[") != text.count("]"):
        return "its brackets do not match"
    if re.search(r"(?<![<>=!])=(?!=)", text):
        return "give only the right-hand side, without '='; write == to compare"
    place = (error.offset or len(text)) - 1
    near = text[max(place - 15, 0) : place + 15]
    return f"an operator such as * or a value is missing near '{near}'"
