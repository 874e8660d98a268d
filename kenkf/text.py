"""Numbers and users' text, made fit to show."""

import json
import math
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any

NOTHING = "–"


def printable(text: object, longest: int | None = None) -> str:
    """One line, with control characters spelt out; if too long, it loses its middle."""
    line = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))
    if longest is None or len(line) <= longest:
        return line
    return f"{line[: longest // 2]}…{line[-(longest // 2) + 1 :]}"


def paragraph(text: object) -> str:
    """As `printable`, but it keeps its lines."""
    return "\n".join(printable(line.expandtabs(4)) for line in str(text).split("\n"))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def number(value: Any, digits: int = 3) -> str:
    if not is_number(value):
        return NOTHING
    if isinstance(value, int) or 10**digits <= abs(value) < 1e7:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def listing(items: Iterable[object], most: int = 30) -> str:
    """Between commas, with a mark if some are left out."""
    first = list(map(str, islice(items, most + 1)))
    return ", ".join(first[:most] + ["…"] * (len(first) > most))


def setting(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def short_key(key: str) -> str:
    return key.removeprefix("solver.")


def spell(overrides: Mapping[str, Any]) -> str:
    return ", ".join(f"{short_key(key)}={setting(value)}" for key, value in overrides.items())
