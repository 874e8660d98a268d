"""What every kind of `model` section offers."""

import re
from abc import abstractmethod
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from kenkf.config.base import Section, paths_in
from kenkf.errors import InputError
from kenkf.models.base import Model
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Domain, Layout


class ModelKind(Section):
    kind: str

    # The keys that may change when a run is resumed.
    mendable: ClassVar[frozenset[str]] = frozenset()
    # Whether it picks its inputs by name, and so can use derived quantities; or takes u whole.
    takes_names: ClassVar[bool] = True
    # Whether an evaluation is known to cost next to nothing.
    is_cheap: ClassVar[bool] = False

    def domain(self) -> Domain | None:
        """What the model fixes about u; known before the prior is built."""
        return None

    def files(self) -> list[Path]:
        """The input files, to be hashed."""
        return list(paths_in(self))

    def programs(self) -> list[Path]:
        """The programs and scripts that each evaluation starts anew."""
        return []

    def named_files(self) -> list[Path]:
        """Those that each evaluation may read, or else write."""
        return []

    def code(self) -> dict[str, str]:
        """Digests of the code that lies in none of `files`, by its reference."""
        return {}

    def may_use(self, names: Collection[str]) -> set[str]:
        """Those of these names that stand anywhere in its keys or its files, in whatever case."""
        texts = [str(self.model_dump(mode="json", exclude_none=True)).replace("\\n", " ").encode()]
        for path in self.files():
            with suppress(OSError):
                # The zeros are those of UTF-16.
                texts.append(path.read_bytes().replace(b"\0", b""))
        words = {n: re.compile(rb"(?<!\w)%s(?!\w)" % re.escape(n.encode()), re.I) for n in names}
        return {name for name, word in words.items() if any(map(word.search, texts))}

    @abstractmethod
    def build(self, layout: Layout, frame: Frame) -> Model:
        """The model, for these parameters and the columns of the data file."""

    def _require_size(self, layout: Layout, size: int, reason: str) -> None:
        if layout.size != size:
            blocks = ", ".join(f"{slot.name}: {slot.size}" for slot in layout.slots)
            raise InputError(
                f"the {self.kind} model takes {size} parameters ({reason}), "
                f"but the prior has {layout.size} ({blocks})"
            )
