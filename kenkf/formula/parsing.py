"""From the text of a formula to its syntax tree."""

import ast
import re

from kenkf.errors import InputError

MAX_CHARACTERS = 10_000
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_WORD = re.compile(rf"{NUMBER}|\w+")
_SPELLINGS = {"^": "**", "×": "*", "·": "*", "÷": "/", "−": "-", "–": "-", "~": "not"}
_SPELLINGS |= dict.fromkeys("‘’“”`", "'")


def on_one_line(text: str) -> str:
    """With single spaces, but for those in quotes."""
    return re.sub(rf"({QUOTED.pattern})|\s+", lambda found: found[1] or " ", text.strip())


def parse(text: str) -> ast.expr:
    """The tree, with each name, number and quoted text masked as a name of the same length.

    Their spelling is taken from the text, so `lambda` is a name, and µ is not turned into μ.
    """
    if not text:
        raise InputError("the formula is empty")
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"the formula has over {MAX_CHARACTERS} characters; use a python model")
    bare = QUOTED.sub(lambda quoted: "v" * len(quoted[0]), text)
    if "'" in bare or '"' in bare:
        raise InputError("cannot read the formula: its quotes do not match")
    if stray := re.search(r"[^\w +\-*/%()\[\]<>=!&|,.:]", bare):
        fix = f"; write {_SPELLINGS[stray[0]]} instead" if stray[0] in _SPELLINGS else ""
        raise InputError(f"a formula cannot hold {stray[0]!r}{fix}")
    logic = ("and", "or", "not", "if", "else")
    masked = _WORD.sub(lambda word: word[0] if word[0] in logic else "v" * len(word[0]), bare)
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
    if re.search(r" in [(\[]", text):
        return "there is no `in`; write as in site == 'A' or site == 'B'"
    place = (error.offset or len(text)) - 1
    near = text[max(place - 15, 0) : place + 15]
    return f"an operator such as * or a value is missing near '{near}'"
