"""The config's JSON Schema."""

from typing import Any

from kenkf.config.schema import Config

# pydantic leaves the bounds of a wrapped number under its own names.
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


def _standard(node: Any) -> Any:
    if isinstance(node, list):
        return [_standard(item) for item in node]
    if not isinstance(node, dict):
        return node
    # The branches of our unions can overlap, as whole numbers and numbers do.
    names = _BOUNDS if "discriminator" in node else {**_BOUNDS, "oneOf": "anyOf"}
    return {names.get(key, key): _standard(value) for key, value in node.items()}


def json_schema() -> dict[str, Any]:
    schema = _standard(Config.model_json_schema())
    for section in schema["$defs"].values():
        if kind := section.get("properties", {}).get("kind"):
            kind.setdefault("description", section["description"])
    for name in ("StepSection", "LocalizationSection"):
        # These may be written as their kind alone.
        schema["$defs"][name]["type"] = ["object", "string", "number", "boolean"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "kenkf"}
