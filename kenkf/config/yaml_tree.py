"""Builds a document from the parser's events.

PyYAML's own composer recurses in C, follows YAML 1.1 and lets a repeated key win. This one keeps
aliases shared until their full size is known, so an explosive file is refused before it expands.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import yaml

from kenkf.config.yaml_scalars import plain_value, tagged_value

MAX_DEPTH = 100
TOO_DEEP = f"lists and mappings are nested more than {MAX_DEPTH} deep"
MAX_ALIASED_VALUES = 1_000_000
# Later numbers of a long list have no line of their own; the list's line stands for them.
_ITEMS_WITH_LINES = 100
_CHARACTERS_PER_VALUE = 32
_PLAIN_TAGS = (None, "!", "tag:yaml.org,2002:map", "tag:yaml.org,2002:seq")

Lines: TypeAlias = dict[tuple[str | int, ...], int]


class Refusal(Exception):
    """Well-formed YAML that cannot be a config."""

    def __init__(self, event: Any, message: str) -> None:
        super().__init__(message)
        self.line = _line(event)


@dataclass
class _Collection:
    """A list or mapping. Its `size` and `height` are those with aliases expanded."""

    items: Any
    lines: dict[str | int, int] = field(default_factory=dict)
    size: int = 1
    height: int = 1


def build(events: Iterator[Any]) -> tuple[Any, Lines]:
    """The data of the only document, and the line of each key."""
    root = None
    for event in events:
        if isinstance(event, yaml.DocumentStartEvent):
            node = _Builder(events).node(next(events), depth=0)
            if root is not None and node is not None:
                raise Refusal(event, "a second document starts here; remove the '---'")
            root = node if root is None else root
    lines: Lines = {}
    return _expand(root, (), lines), lines


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, Any] = {}
        self._aliased = 0

    def node(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            node = _scalar(event)
        elif isinstance(event, yaml.AliasEvent):
            return self._alias(event, depth)
        else:
            node = self._collection(event, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _alias(self, event: Any, depth: int) -> Any:
        if event.anchor not in self._anchors:
            raise Refusal(event, f"*{event.anchor} needs a complete &{event.anchor} above it")
        node = self._anchors[event.anchor]
        self._aliased += _size(node)
        if self._aliased > MAX_ALIASED_VALUES:
            raise Refusal(event, f"aliases expand to more than {MAX_ALIASED_VALUES:,} values")
        _check_depth(event, depth + getattr(node, "height", 0))
        return node

    def _collection(self, start: Any, depth: int) -> _Collection:
        _check_depth(start, depth)
        if start.tag not in _PLAIN_TAGS:
            raise _bad_tag(start)
        if isinstance(start, yaml.SequenceStartEvent):
            node = self._list(depth)
            children = node.items
        else:
            node = self._mapping(depth, start.flow_style)
            children = [*node.items, *node.items.values()]
        node.size += sum(map(_size, children))
        node.height += max((c.height for c in children if isinstance(c, _Collection)), default=0)
        return node

    def _list(self, depth: int) -> _Collection:
        node = _Collection([])
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            item = self.node(event, depth)
            if len(node.items) < _ITEMS_WITH_LINES or not isinstance(item, float | int):
                node.lines[len(node.items)] = _line(event)
            node.items.append(item)
        return node

    def _mapping(self, depth: int, in_braces: bool) -> _Collection:
        node = _Collection({})
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            key, value = _key(event), next(self._events)
            if event.anchor:
                self._anchors[event.anchor] = key
            if in_braces and isinstance(value, yaml.ScalarEvent) and _is_blank(value):
                raise Refusal(event, f"'{key}' has no value; {_fix_in_braces(key)}")
            if key == "<<" and not event.style:
                _merge(node, self.node(value, depth), event)
            elif key in node.lines and node.lines[key] > 0:
                first = node.lines[key]
                raise Refusal(event, f"duplicate key '{key}', first on line {first}; keep one")
            else:
                node.items[key], node.lines[key] = self.node(value, depth), _line(event)
        node.lines = {key: abs(line) for key, line in node.lines.items()}
        return node


def _merge(node: _Collection, sources: Any, event: Any) -> None:
    """Merged keys get negative lines, which marks them as free to be overridden."""
    listed = isinstance(sources, _Collection) and isinstance(sources.items, list)
    for source in sources.items if listed else [sources]:
        if not isinstance(source, _Collection) or not isinstance(source.items, dict):
            raise Refusal(event, "<< takes a mapping or a list of mappings, as in <<: *name")
        for key, value in source.items.items():
            if key not in node.items:
                node.items[key], node.lines[key] = value, -source.lines[key]


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


def _size(node: Any) -> int:
    if isinstance(node, _Collection):
        return node.size
    return 1 + len(node) // _CHARACTERS_PER_VALUE if isinstance(node, str) else 1


def _check_depth(event: Any, depth: int) -> None:
    if depth > MAX_DEPTH:
        raise Refusal(event, TOO_DEEP)


def _is_blank(event: Any) -> bool:
    return not event.value and not event.style


def _fix_in_braces(key: str) -> str:
    if ":" in key:
        return "put a space after the colon"
    if key[:1].isdigit():
        return "write decimals with a point, and lists in [ ]"
    return "write `key: value`, and inside { } put quotes around text that holds commas"


def _key(event: Any) -> str:
    if not isinstance(event, yaml.ScalarEvent):
        raise Refusal(event, "a key must be a name; put quotes around text such as {{ name }}")
    if not event.style and event.value.startswith("\xa0"):
        raise Refusal(event, "the line is indented with no-break spaces; use ordinary spaces")
    return str(event.value)


def _scalar(event: Any) -> Any:
    if event.tag is None:
        return event.value if event.style else plain_value(event.value)
    try:
        return tagged_value(event.value, event.tag)
    except ValueError:
        raise _bad_tag(event) from None


def _bad_tag(event: Any) -> Refusal:
    tag = event.tag.replace("tag:yaml.org,2002:", "!!")
    return Refusal(event, f"the tag {tag} cannot be used here; remove it, or quote the text")


def _expand(node: Any, path: tuple[str | int, ...], lines: Lines) -> Any:
    """Plain data in which nothing is shared, so that overriding one key changes no other."""
    if not isinstance(node, _Collection):
        return node
    data = node.items.copy()
    for key, line in node.lines.items():
        lines[(*path, key)] = line
        data[key] = _expand(data[key], (*path, key), lines)
    return data
