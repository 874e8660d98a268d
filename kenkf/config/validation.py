"""From a source to a valid config, with pydantic's errors put in the user's terms."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from kenkf.config.schema import Config
from kenkf.config.source import Source
from kenkf.errors import InputError, correction, suggestion

MOST_ERRORS = 8


def validate(source: Source) -> Config:
    try:
        config = Config.model_validate(source.data, context={"folder": source.folder})
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False)
        lines = [source.describe(*_explain(error, source.data)) for error in errors[:MOST_ERRORS]]
        if len(errors) > MOST_ERRORS:
            lines.append(f"and {len(errors) - MOST_ERRORS} more")
        raise InputError("\n".join(lines)) from None
    if config.name is None:
        config.name = source.path.stem if source.path else "run"
    return config


def _key_path(location: tuple[int | str, ...], data: Any) -> list[str]:
    """The location without the tags that pydantic adds for the branches of unions."""
    path, node, untagged = [], data, True
    for part in location:
        if isinstance(node, dict) and untagged and part == node.get("kind"):
            untagged = False
        elif isinstance(node, dict) and part in node:
            path.append(str(part))
            node, untagged = node[part], True
        elif not re.fullmatch(r"<\w+>|\[key\]", str(part)):
            path.append(str(part))
            node = None
    return path


def _explain(error: Mapping[str, Any], data: Any) -> tuple[str, str]:
    path, context = _key_path(error["loc"], data), error.get("ctx", {})
    if isinstance(cause := context.get("error"), Exception):
        path += [key] if (key := getattr(cause, "key", None)) else []
        message = str(cause)
    elif error["type"] == "union_tag_invalid":
        path.append("kind")
        kinds = re.findall(r"'(\w+)'", context["expected_tags"])
        message = f"there is no kind '{context['tag']}'. {suggestion(context['tag'], kinds)}"
    else:
        message = _plain_words(error["type"], error["msg"], error["input"], context)
    if isinstance(error["loc"][-1] if error["loc"] else None, int):
        message += f" (at index {error['loc'][-1]})"
    return ".".join(path), message


def _plain_words(kind: str, message: str, given: Any, context: Mapping[str, Any]) -> str:
    shown = "nothing" if given is None else f"{given!r:.60}"
    if kind == "missing":
        return "this key is missing; add it"
    if kind == "union_tag_not_found":
        near = [key for key in given if key.casefold() in ("kind", "kinds", "knd", "type", "dist")]
        return "say what this is with `kind`" + (f", in place of `{near[0]}`" if near else "")
    if kind == "literal_error":
        choices = re.findall(r"'([^']+)'", context["expected"])
        advice = f" {correction(str(given), choices)}".rstrip()
        return f"expected {context['expected']}, not {shown}.{advice}{_on_numbers(given)}"
    if kind in ("model_type", "model_attributes_type", "dict_type"):
        return f"expected keys with values, like {{key: value}}, not {shown}"
    message = re.sub(
        r"^Input should be (a valid )?", lambda m: f"expected {'a ' * bool(m[1])}", message
    )
    return f"{message.replace('a integer', 'a whole number')}, not {shown}{_on_numbers(given)}"


def _on_numbers(given: Any) -> str:
    if isinstance(given, str) and re.fullmatch(r"[-+]?\d[\d.,eE+-]*\s*\S*", given):
        return " (write a number bare: no quotes or units, and a point for decimals)"
    return ""
