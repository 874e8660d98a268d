"""A model that is a user's Python function."""

import importlib
import inspect
import pickle
import sysconfig
import traceback
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kenkf.errors import EvaluationError, InputError, blaming, suggestion
from kenkf.models.base import Model
from kenkf.models.facts import MissingInput, UnmatchedZone
from kenkf.models.python import tokens
from kenkf.models.python.closed_form import is_closed_form
from kenkf.models.python.labelled import Labelled
from kenkf.models.python.returned import Receiver
from kenkf.models.python.sources import Sources
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array


class PythonModel(Model):
    """`function` is /path/file.py:name, /path/package.module:name, package.module:name or a token.

    `gap` says where the first empty cell among the inputs is, and `infinite` the first infinite.
    """

    def __init__(
        self,
        function: str,
        layout: Layout,
        keywords: Mapping[str, Any],
        vectorized: bool,
        receiver: Receiver,
        gap: str | None = None,
        infinite: str | None = None,
    ) -> None:
        self._place, _, name = function.rpartition(":")
        self._name = tokens.name_in(function) or name
        self._layout, self._receiver, self._gap = layout, receiver, gap
        self._infinite_note = f". An input of it is infinite: {infinite}" if infinite else ""
        self._labelled = [slot for slot in layout.slots if slot.labels]
        self.vectorized, self.output_size = vectorized, receiver.size
        if gap is not None:
            self.facts = (MissingInput(gap, self._name),)
        # Each call gets its own copy of whatever it could change in place.
        self._arrays = {k: v for k, v in keywords.items() if isinstance(v, np.ndarray)}
        self._others = pickle.dumps({k: v for k, v in keywords.items() if k not in self._arrays})
        with blaming("function"):
            self._sources = Sources(Path(self._place)) if "/" in self._place else None
            self._function: Callable[..., Any] | None = (
                self._load() if self._place else tokens.function_for(function)
            )
            self.ignores = _not_asked_for(self._function, layout)
            given = [name for name in layout.names if name not in self.ignores]
            _check_signature(self._function, self._name, [*given, *keywords])
        self.is_closed_form = self.is_self_contained = is_closed_form(self._function)

    def __getstate__(self) -> dict[str, Any]:
        """A worker runs the sources itself, since what they define may not be picklable."""
        return self.__dict__ | ({"_function": None} if self._sources else {})

    def __call__(self, members: Array) -> Array:
        if self._function is None:
            self._function = self._load()
        if self._sources:
            self._sources.activate()
        keywords = pickle.loads(self._others)
        for name, array in self._arrays.items():
            keywords[name] = array.copy()
        if self.vectorized:
            keywords |= {k: v.copy() for k, v in self._layout.of_members(members).items()}
        else:
            keywords |= self._layout.of_member(members)
        for slot in self._labelled:
            keywords[slot.name] = Labelled.of(keywords[slot.name], slot.labels)
        for name in self.ignores:
            del keywords[name]
        try:
            result = self._function(**keywords)
        except (InputError, KeyboardInterrupt):
            raise
        except BaseException as error:
            raise EvaluationError(_describe(error) + self._infinite_note) from error
        outputs, fact = self._receiver(
            result, self._name, len(members) if self.vectorized else None
        )
        if self._gap is not None and self._receiver.all_lack_a_number(outputs):
            raise EvaluationError(
                f"{self._name}() returned NaN, and an input of it is empty: {self._gap}"
            )
        if self._infinite_note and self._receiver.all_lack_a_number(
            np.where(np.isinf(outputs), np.nan, outputs)
        ):
            raise EvaluationError(f"{self._name}() returned no finite number{self._infinite_note}")
        # A function that is handed times gets them in UTC, and so gives them in UTC.
        is_handed = any(array.dtype.kind == "M" for array in self._arrays.values())
        if fact and not self.noticed and not (is_handed and isinstance(fact, UnmatchedZone)):
            self.noticed = (fact,)
        return outputs

    def _load(self) -> Callable[..., Any]:
        try:
            found: Any = (
                self._sources.load() if self._sources else importlib.import_module(self._place)
            )
        except (Exception, SystemExit) as error:
            raise InputError(f"importing {self._place} failed: {_describe(error)}") from error
        for part in self._name.split("."):
            if not hasattr(found, part):
                functions = [n for n in dir(found) if n[0] != "_" and callable(getattr(found, n))]
                raise InputError(f"{self._place} has no '{part}'. {suggestion(part, functions)}")
            found = getattr(found, part)
        if not callable(found):
            raise InputError(f"'{self._name}' is a {type(found).__name__}, not a function")
        function: Callable[..., Any] = found
        return function


def _not_asked_for(function: Callable[..., Any], layout: Layout) -> frozenset[str]:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return layout.on_request  # Compiled functions may not tell.
    takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return (layout.on_request if takes_any else layout.optional).difference(parameters)


def _check_signature(function: Callable[..., Any], name: str, given: Collection[str]) -> None:
    try:
        parameters = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    except (TypeError, ValueError):
        return  # Compiled functions may not tell.
    named = [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    rule = "It is called with a keyword for each prior block, each of `inputs` and of `options`."
    unwanted = [key for key in given if key not in named]
    if unwanted and not any(p.kind is p.VAR_KEYWORD for p in parameters):
        hint = suggestion(unwanted[0], [key for key in named if key not in given])
        raise InputError(f"{name}() takes no keyword '{unwanted[0]}'. {rule} {hint}".rstrip())
    for p in parameters:
        needed = p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
        if needed and p.name not in given:
            raise InputError(f"{name}() needs '{p.name}', which the config does not give. {rule}")


def _describe(error: BaseException) -> str:
    """The error's type and message, and the innermost line that is not in a library."""
    kind = type(error).__name__
    if isinstance(error, SyntaxError) and error.filename:
        return f"{kind}: {error.msg} ({error.filename}, line {error.lineno})"
    text = f"{kind}: {error}" if str(error) else kind
    libraries = ("<", sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]))
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        file = frame.f_code.co_filename
        if not file.startswith(libraries) and "-packages/" not in file:
            return f"{text} ({file}, line {line})"
    return text
