"""What a YAML scalar means, by the core schema of YAML 1.2."""

import math
import re
from typing import Any

_INTEGER = re.compile(r"[-+]?[0-9]+")
_FLOAT = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_OTHER_BASE = re.compile(r"0o[0-7]{1,300}|0x[0-9a-fA-F]{1,200}")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
    **dict.fromkeys((".nan", ".NaN", ".NAN"), math.nan),
    **dict.fromkeys((".inf", ".Inf", ".INF", "+.inf", "+.Inf", "+.INF"), math.inf),
    **dict.fromkeys(("-.inf", "-.Inf", "-.INF"), -math.inf),
}
# Python refuses to convert integers of thousands of digits.
_LONGEST_INTEGER = 400
_TAG_PREFIX = "tag:yaml.org,2002:"
_TYPES = {"int": int, "float": float, "bool": bool, "null": type(None)}


def plain_value(text: str) -> Any:
    """The value of a scalar without quotes."""
    if _FLOAT.fullmatch(text):
        whole = _INTEGER.fullmatch(text) and len(text) <= _LONGEST_INTEGER
        return int(text) if whole else float(text)
    return int(text, 0) if _OTHER_BASE.fullmatch(text) else _WORDS.get(text, text)


def tagged_value(text: str, tag: str) -> Any:
    """The value of a scalar with a tag such as !!str; a ValueError for any but the core tags."""
    name = tag.removeprefix(_TAG_PREFIX)
    if name in ("str", "!"):
        return text
    value = plain_value(text)
    if name == "float" and type(value) is int:
        return float(str(value))
    if type(value) is not _TYPES.get(name):
        raise ValueError(tag)
    return value


def spelling(value: float | None) -> str:
    """A number, flag or null, written so that YAML 1.1 readers take it alike."""
    if isinstance(value, float):
        if not math.isfinite(value):
            return ".nan" if math.isnan(value) else ".inf" if value > 0 else "-.inf"
        text = repr(float(value))
        return text if "." in text else text.replace("e", ".0e")
    return "null" if value is None else str(value).lower()
