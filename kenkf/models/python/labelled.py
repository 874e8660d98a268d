"""A block with `per`, as a user's function gets it."""

from typing import Any

import numpy as np

from kenkf.models.alignment.keys import Key
from kenkf.support.arrays import Array
from kenkf.tables import Labels
from kenkf.tables.arrays import as_text


class Labelled(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that also takes a label, or a column of them, as its index: top[strain]."""

    labels: tuple[str, ...] = ()

    @classmethod
    def of(cls, values: Array, labels: tuple[str, ...]) -> "Labelled":
        block = values.view(cls)
        block.labels = labels
        return block

    def __getitem__(self, index: Any) -> Any:
        plain = self.view(np.ndarray)
        # A column of numbered wells comes as floats, which NumPy takes for no index.
        if isinstance(index, str | float | list | np.ndarray):
            given = np.asarray(index)
            if given.size and given.dtype.kind in "UOf":
                return plain[..., self._places(given)][()]
        return plain[index]

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)

    def _places(self, given: np.ndarray[Any, Any]) -> Any:
        found = Labels.of(list(map(as_text, given.ravel().tolist())))
        places = Key("", "labels", self.labels).places(found).astype(np.intp)
        if places.min() < 0:
            unknown = found.names[found.codes[places.argmin()]]
            raise KeyError(f"{unknown} is not among the labels {list(self.labels)}")
        return places.reshape(given.shape)
