"""Two labels that differ only in their Unicode form are one."""

from collections.abc import Sequence
from unicodedata import normalize


def canonical(label: str) -> str:
    """macOS writes ë as e and two dots, where others write one character."""
    return normalize("NFC", label)


def spelt_as(label: str, known: Sequence[str]) -> str:
    """As it stands among the `known` ones, if it does."""
    if label.isascii() or label in known:
        return label
    return next((name for name in known if canonical(name) == canonical(label)), label)
