"""A function that Python hands over in place of its name. A config holds a token for it.

The function is not stored: what it needs of a notebook's state could not be. Within the process,
the token finds it again for `resume` and `predict`.
"""

import re
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

from kenkf.errors import InputError

# A serial number follows the digest where it cannot tell two functions of one process apart.
_TOKEN = re.compile(r"<function (\S+) ([0-9a-f]+)(?:\.\d+)?>")
_issued: Counter[str] = Counter()
_known: "WeakValueDictionary[str, Token]" = WeakValueDictionary()
# Older ones are let go, since a function may hold on to a great deal.
_recent: "deque[Token]" = deque(maxlen=32)


class Token(str):
    """It changes with the function's code and the values that this names."""

    function: Callable[..., Any]

    def __reduce__(self) -> tuple[Any, ...]:
        """The runs of a sweep may start in other processes."""
        return _registered, (str(self), self.function)


def token_for(function: Callable[..., Any]) -> Token:
    from kenkf.models.python.digest import code_digest

    name = re.sub(r"\W", "", getattr(function, "__name__", "")) or type(function).__name__
    stem = f"<function {name} {code_digest(function)[:16]}"
    texts = [f"{stem}>", *(f"{stem}.{serial}>" for serial in range(2, _issued[stem] + 2))]
    for text in texts[:-1]:
        if (token := _known.get(text)) is not None and _is_same(token.function, function):
            return _registered(text, function)
    _issued[stem] += 1
    return _registered(texts[-1], function)


def _is_same(one: Callable[..., Any], other: Callable[..., Any]) -> bool:
    """A digest leaves out what changes from call to call, such as a generator's state."""
    import cloudpickle

    # An object of the user's may fail in any way when it is compared or pickled.
    with suppress(Exception):
        return one is other or bool(
            one == other or len({*map(cloudpickle.dumps, (one, other))}) < 2
        )
    return False


def without_serial(text: str) -> str:
    """For comparing with a token of another process, or of a cell that was run again."""
    return _TOKEN.sub(r"<function \1 \2>", text)


def name_in(text: str) -> str | None:
    """The function's name, if the text is a token."""
    found = _TOKEN.fullmatch(text)
    return found[1] if found else None


def digest_now(text: str) -> str | None:
    """The values that a function names may have changed since its token was made."""
    from kenkf.models.python.digest import code_digest

    return code_digest(_known[text].function) if text in _known else None


def function_for(text: str) -> Callable[..., Any]:
    if text not in _known:
        name = name_in(text)
        raise InputError(
            f"the function {name} was handed over from Python, and is not stored with the run. "
            f'From Python, give it again with overrides={{"model.function": {name}}}; or put it '
            f"in a file, and add --set model.function=model.py:{name}"
        )
    return _known[text].function


def _registered(text: str, function: Callable[..., Any]) -> Token:
    token = _known.setdefault(text, Token(text))
    token.function = function
    _recent.append(token)
    return token
