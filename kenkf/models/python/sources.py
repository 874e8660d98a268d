"""A user's Python files, read once, so that every worker runs the same code wherever it is."""

import ast
import importlib
import importlib.abc
import importlib.util
import sys
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from kenkf.errors import InputError

_NEVER_SHADOWED = sys.stdlib_module_names | {"kenkf"}


@dataclass(frozen=True)
class _Source(importlib.abc.SourceLoader):
    """Loads from memory. A cached .pyc would miss an edit made within the same second."""

    path: Path
    text: bytes

    def get_filename(self, fullname: str) -> str:
        return str(self.path)

    def get_data(self, path: str) -> bytes:
        return self.text if path == str(self.path) else Path(path).read_bytes()


def module_file(folder: Path, name: str) -> Path | None:
    """The source of the dotted module `name`, if it is under `folder`."""
    base = folder.joinpath(*name.split("."))
    candidates = (base / "__init__.py", base.with_name(f"{base.name}.py"))
    return next((path for path in candidates if path.is_file()), None)


def _module_name(stem: str) -> str:
    """The file's own name, by which its own process pools can import it, unless that is taken."""
    if stem.isidentifier() and stem not in _NEVER_SHADOWED:
        installed = [entry for entry in sys.path if entry.endswith("-packages")]
        if PathFinder.find_spec(stem, installed) is None:
            return stem
    return "_kenkf_model"


class Sources(importlib.abc.MetaPathFinder):
    """FOLDER/file.py or FOLDER/package.module, and what it imports from FOLDER.

    One instance at a time has its modules in `sys.modules`, so two models may each have a
    `helpers.py` of their own.
    """

    _active: ClassVar["Sources | None"] = None
    _lock = threading.RLock()

    def __init__(self, place: Path) -> None:
        self._folder = place.parent
        self._sources: dict[str, _Source] = {}
        self._modules: dict[str, ModuleType] = {}
        self._before: dict[str, ModuleType] = {}
        self._main = _module_name(place.stem) if place.suffix == ".py" else place.name
        self._read(self._main, module_file(self._folder, place.name) or place)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_modules": {}, "_before": {}}

    @property
    def files(self) -> list[Path]:
        return sorted({source.path for source in self._sources.values() if source.text})

    def load(self) -> ModuleType:
        with self._lock:
            self.activate()
            return importlib.import_module(self._main)

    def activate(self) -> None:
        """Make `import` find these files, also from inside a function."""
        if Sources._active is self:
            return
        with self._lock:
            if Sources._active is not None:
                Sources._active._withdraw()
            self._before = dict(sys.modules)
            for name, source in self._sources.items():
                imported_from = getattr(sys.modules.get(name), "__file__", None)
                if name == self._main or imported_from != str(source.path):
                    sys.modules.pop(name, None)
            sys.modules.update(self._modules)
            sys.meta_path.insert(0, self)
            # For compiled modules, and imports by a computed name.
            sys.path.append(str(self._folder))
            importlib.invalidate_caches()
            Sources._active = self

    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        source = self._sources.get(fullname)
        if source is None:
            return None
        return importlib.util.spec_from_file_location(fullname, source.path, loader=source)

    def _withdraw(self) -> None:
        for name, module in list(sys.modules.items()):
            if self._before.get(name) is not module and self._owns(name, module):
                self._modules[name] = sys.modules.pop(name)
        sys.modules.update({n: self._before[n] for n in self._sources if n in self._before})
        sys.meta_path[:] = [finder for finder in sys.meta_path if finder is not self]
        if sys.path[-1:] == [str(self._folder)]:
            sys.path.pop()

    def _owns(self, name: str, module: ModuleType) -> bool:
        file = getattr(module, "__dict__", {}).get("__file__")
        beside = str(self._folder.joinpath(*name.split(".")))
        return name in self._sources or file in (f"{beside}.py", f"{beside}/__init__.py")

    def _read(self, name: str, path: Path) -> None:
        try:
            self._sources[name] = source = _Source(path, path.read_bytes())
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        parent = name.rpartition(".")[0]
        while parent:
            self._follow(parent)
            # A folder without __init__.py is a package all the same.
            stand_in = self._folder.joinpath(*parent.split("."), "__init__.py")
            self._sources.setdefault(parent, _Source(stand_in, b""))
            parent = parent.rpartition(".")[0]
        package = name if path.name == "__init__.py" else name.rpartition(".")[0]
        for imported in _imports(source.text, package):
            self._follow(imported)

    def _follow(self, name: str) -> None:
        known = name in self._sources or name.partition(".")[0] in _NEVER_SHADOWED
        if not known and (path := module_file(self._folder, name)):
            self._read(name, path)


def _imports(text: bytes, package: str) -> Iterator[str]:
    """Every dotted name that an import statement in the text may mean as a module."""
    try:
        tree = ast.parse(text)
    except (SyntaxError, ValueError):
        return  # Reported, with its line, when the file is run.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            try:
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            except ImportError:
                continue
            names = [f"{base}.{alias.name}" for alias in node.names]
        else:
            continue
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[:end]) for end in range(1, len(parts) + 1))
