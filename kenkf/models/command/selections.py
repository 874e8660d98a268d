"""Cells and slices of a block in a template: `k[3, 4]`, `k[0:20]`, `k[2, :, :]`."""

import re

import numpy as np

from kenkf.errors import InputError
from kenkf.problem.layout import Layout, Slot
from kenkf.support.arrays import Indices

_SELECTION = re.compile(r"(?<![\w.'\"])([^\W\d]\w*)\s*\[([-\d\s]*[,:][-\d\s,:]*)\]")
_WHOLE = re.compile(r"-?[0-9]{1,18}")


def with_names(formula: str, layout: Layout) -> tuple[str, dict[str, Indices]]:
    """The formula with a name for each selection; and its entries of u, in the shape selected."""
    slots, found = {slot.name: slot for slot in layout.slots}, dict[str, Indices]()

    def name_of(selection: re.Match[str]) -> str:
        if selection[1] not in slots:
            return selection[0]
        name = f"{selection[1]}_{len(found)}"
        while name in formula or name in slots:
            name += "_"
        found[name] = _entries(slots[selection[1]], selection[2].split(","), selection[0])
        return name

    return _SELECTION.sub(name_of, formula), found


def _entries(slot: Slot, parts: list[str], text: str) -> Indices:
    """A single slice runs through the cells in the order of u, as a single index does."""
    shape = slot.shape if len(parts) > 1 else (slot.size,)
    if len(parts) != len(shape):
        raise InputError(
            f"{text} has {len(parts)} indices, but '{slot.name}' has the shape {list(slot.shape)}"
        )
    try:
        along = [_along(part, length) for part, length in zip(parts, shape, strict=True)]
    except ValueError:
        spans = ", ".join(f"0 to {length - 1}" for length in shape)
        raise InputError(
            f"there is no {text}: the entries of '{slot.name}' are {spans}, and a slice such as "
            "0:2 leaves out its end"
        ) from None
    entries = slot.start + np.ravel_multi_index(np.ix_(*along), shape)
    return np.reshape(entries, [len(at) for at, p in zip(along, parts, strict=True) if ":" in p])


def _along(part: str, length: int) -> Indices:
    """As in Python, but a slice that is empty or runs past the end is a mistake."""
    words = [word.strip() for word in part.split(":")]
    if len(words) > 3 or words == [""] or not all(map(_WHOLE.fullmatch, filter(None, words))):
        raise ValueError
    numbers = [int(word) if word else None for word in words]
    if any(abs(number or 0) > length for number in numbers[:2]) or numbers == [length]:
        raise ValueError
    chosen = range(length)[slice(*numbers)] if len(words) > 1 else [int(words[0]) % length]
    if not chosen:
        raise ValueError
    return np.array(chosen)
