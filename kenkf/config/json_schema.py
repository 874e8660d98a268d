"""The config's JSON Schema."""

import ast
import inspect
from collections import ChainMap
from functools import cache
from itertools import pairwise
from textwrap import dedent
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import GenerateJsonSchema

from kenkf.config.schema import Config

# pydantic leaves the bounds of a wrapped number under its own names.
_BOUNDS = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}


@cache
def _own_descriptions(section: type) -> dict[str, str | None]:
    """The docstring, if any, under each key that this very class declares."""
    (definition,) = ast.parse(dedent(inspect.getsource(section))).body
    assert isinstance(definition, ast.ClassDef)
    found: dict[str, str | None] = dict.fromkeys(inspect.get_annotations(section))
    for pair in pairwise(definition.body):
        match pair:
            case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(ast.Constant(str(text))):
                found[key] = inspect.cleandoc(text)
    return found


class _Described(GenerateJsonSchema):
    """pydantic's `use_attribute_docstrings` would read the source at the start of every command."""

    def model_schema(self, schema: Any) -> dict[str, Any]:
        result = super().model_schema(schema)
        ancestors = schema["cls"].__mro__
        texts = ChainMap(*map(_own_descriptions, ancestors[: ancestors.index(BaseModel)]))
        for key, node in result["properties"].items():
            if text := texts[key]:
                node.setdefault("description", text)
        return result


def _standard(node: Any) -> Any:
    if isinstance(node, list):
        return [_standard(item) for item in node]
    if not isinstance(node, dict):
        return node
    # The branches of our unions can overlap, as whole numbers and numbers do.
    names = _BOUNDS if "discriminator" in node else {**_BOUNDS, "oneOf": "anyOf"}
    return {names.get(key, key): _standard(value) for key, value in node.items()}


def json_schema() -> dict[str, Any]:
    schema = _standard(Config.model_json_schema(schema_generator=_Described))
    for section in schema["$defs"].values():
        if kind := section.get("properties", {}).get("kind"):
            kind.setdefault("description", section["description"])
    for name in ("StepSection", "LocalizationSection"):
        # These may be written as their kind alone.
        schema["$defs"][name]["type"] = ["object", "string", "number", "boolean"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": "kenkf"}
