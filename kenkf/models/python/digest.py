"""Telling whether a function that has no file beside the config is still the same function.

A digest covers the code as it is in memory, the values that this code names, and the files of the
packages that it calls. It is the same in another session, and wherever a cell or script lies.
"""

import hashlib
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import partial, reduce
from pathlib import Path, PurePath
from re import Pattern
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from kenkf.models.python.bytecode import counted_entries, instructions, written_names
from kenkf.models.python.state import array_parts, has_compiled_state, pickled_state

# An upgrade of one of these does not count as a change of the model.
_LIBRARIES = sys.stdlib_module_names | {"kenkf", "matplotlib", "numba", "numpy", "pandas", "scipy"}
_CODE_SUFFIXES = (".py", ".so")
# Beyond this, a package's files count by their sizes.
_MOST_BYTES = 50_000_000
_DEEPEST = 40
_SCALAR = str | bytes | int | float | complex | range | PurePath | np.generic | None


def code_digest(function: Callable[..., Any]) -> str:
    walk = _Walk()
    walk.value(function, 0)
    return walk.hash.hexdigest()


def named_digest(reference: str) -> str | None:
    """Of `package.module:name`. None if it cannot be imported; building the model says why."""
    module, _, name = reference.rpartition(":")
    try:
        function: Any = reduce(getattr, name.split("."), importlib.import_module(module))
    except (Exception, SystemExit):
        return None
    walk = _Walk()
    walk.package(module)
    walk.value(function, 0)
    return walk.hash.hexdigest()


class _Walk:
    """Hashes a value and, depth first, all that it refers to."""

    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        # The objects are kept, since the id of one that is freed may be given to another.
        self._seen: dict[int, object] = {}
        self._packages: set[str] = set()

    def value(self, value: Any, depth: int) -> None:
        if isinstance(value, _SCALAR):
            self._add(hex(value) if isinstance(value, int) else repr(value))
        elif id(value) not in self._seen and depth < _DEEPEST:
            self._seen[id(value)] = value
            self._add(type(value).__name__)
            # An object of the user's may fail in any way when it is looked at.
            with suppress(Exception):
                for part in self._parts(value):
                    self.value(part, depth + 1)
            # Whether two equal constants are one object differs between sessions.
            if isinstance(value, tuple | frozenset | CodeType):
                del self._seen[id(value)]

    def package(self, module: str | None) -> None:
        top = (module or "").partition(".")[0]
        if top in self._packages or top in _LIBRARIES or top in ("", "__main__"):
            return
        self._packages.add(top)
        with suppress(ImportError, OSError, ValueError):
            files = _code_files(top)
            whole = sum(file.stat().st_size for file in files) <= _MOST_BYTES
            for file in files:
                self._add(file.name)
                self.hash.update(file.read_bytes() if whole else b"%d" % file.stat().st_size)

    def _add(self, text: str) -> None:
        self.hash.update(text.encode(errors="backslashreplace") + b"\0")

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, Mapping):
            yield from (part for item in value.items() for part in item)
        elif isinstance(value, list | tuple):
            yield from value
        elif isinstance(value, bytearray | memoryview):
            yield bytes(value)
        elif isinstance(value, set | frozenset):
            yield from sorted(map(_text_of, value))
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, ModuleType):
            yield value.__name__
            self.package(value.__name__)
        elif isinstance(value, partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, Pattern):
            yield from (value.pattern, value.flags)
        elif isinstance(value, property):
            yield value.fget
        elif isinstance(value, FunctionType):
            yield from self._function(value)
        elif isinstance(value, type):
            yield from self._class(value)
        elif hasattr(value, "__array__"):
            yield from array_parts(value)
        else:
            yield from self._instance(value)

    def _function(self, function: FunctionType) -> Iterator[Any]:
        module = function.__globals__.get("__name__")
        self.package(module)
        if not _is_editable(module):
            yield from (function.__qualname__, getattr(function, "__wrapped__", None))
            if (module or "").partition(".")[0] in _LIBRARIES:
                return
        code = function.__code__
        yield from (code, function.__defaults__, function.__kwdefaults__)
        steps = instructions(code)
        for step in steps:
            if step.opname == "IMPORT_NAME":
                self.package(step.argval)
        scope = dict(function.__globals__) if _is_editable(module) else {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):
                scope[name] = cell.cell_contents
        read = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")]
        written = written_names(steps)
        for name in dict.fromkeys(read):
            if name in scope and (name not in written or isinstance(scope[name], ModuleType)):
                yield _without(scope[name], counted_entries(steps, name))
            if isinstance(scope.get(name), ModuleType) and _is_editable(scope[name].__name__):
                members = vars(scope[name])
                yield [members[used] for used in code.co_names if used in members]

    def _class(self, kind: type) -> Iterator[Any]:
        yield kind.__qualname__
        self.package(kind.__module__)
        if _is_editable(kind.__module__):
            yield kind.__bases__
            for name, member in vars(kind).items():
                if callable(member) or not name.startswith(("__", "_abc_")):
                    yield from (name, member)

    def _instance(self, value: Any) -> Iterator[Any]:
        yield type(value)
        if isinstance(name := getattr(value, "__name__", None), str):
            yield name
        # Numba, functools and np.vectorize keep the function that they wrap.
        wrapped = (getattr(value, key, None) for key in ("py_func", "pyfunc", "__wrapped__"))
        if inner := next(filter(callable, wrapped), None):
            yield inner
        elif inspect.isbuiltin(value):
            self.package(value.__module__)
            if not isinstance(value.__self__, ModuleType | None):
                yield value.__self__
        elif type(value).__module__.partition(".")[0] in sys.stdlib_module_names - {"types"}:
            yield from pickled_state(value)
        else:
            yield (attributes := getattr(value, "__dict__", None))
            yield [getattr(value, slot, None) for slot in getattr(value, "__slots__", ())]
            if not attributes or has_compiled_state(value):
                yield from pickled_state(value)


def _text_of(item: Any) -> str:
    """Of a set's item, whose place in the set differs between sessions."""
    if isinstance(item, _SCALAR | tuple):
        return repr(item)
    walk = _Walk()
    walk.value(item, _DEEPEST // 2)
    return walk.hash.hexdigest()


def _is_editable(module: str | None) -> bool:
    """A notebook, script or working copy. What is installed is known by its files."""
    if (module or "").partition(".")[0] in _LIBRARIES:
        return False
    return "-packages/" not in (getattr(sys.modules.get(module or ""), "__file__", None) or "")


def _code_files(package: str) -> list[Path]:
    spec = importlib.util.find_spec(package)
    if spec is None:
        return []
    if spec.submodule_search_locations is None:
        return [Path(spec.origin)] if spec.has_location and spec.origin else []
    found = (file for root in spec.submodule_search_locations for file in Path(root).rglob("*"))
    return sorted(file for file in found if file.suffix in _CODE_SUFFIXES and file.is_file())


def _without(value: Any, keys: set[Any]) -> Any:
    if not keys or not isinstance(value, dict | list):
        return value
    entries = value.items() if isinstance(value, dict) else enumerate(value)
    return [entry for entry in entries if entry[0] not in keys]
