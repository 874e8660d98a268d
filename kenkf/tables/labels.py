"""A column of labels. Two that differ only in their Unicode form are one."""

from collections.abc import Sequence
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from kenkf.support.arrays import Indices
from kenkf.support.unicode import canonical


class Labels(NamedTuple):
    names: tuple[str, ...]
    """In order of first appearance, and spelt as there."""
    codes: Indices
    """Each row's place in `names`."""

    @classmethod
    def of(cls, texts: Sequence[str]) -> "Labels":
        first: dict[str, tuple[int, str]] = {}
        places = {
            text: first.setdefault(canonical(text), (len(first), text))[0]
            for text in dict.fromkeys(texts)
        }
        codes = np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))
        return cls(tuple(name for _, name in first.values()), codes)

    def lookalikes(self) -> tuple[int, int] | None:
        """The places of two names that differ only in case, in spacing or in a final dot."""
        seen: dict[str, int] = {}
        for place, name in enumerate(self.names):
            folded = "".join(normalize("NFKC", name).casefold().split()).rstrip(".")
            if folded and seen.setdefault(folded, place) != place:
                return seen[folded], place
        return None
