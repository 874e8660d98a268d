"""Text with `{{ name }}` fields, filled with a member's parameters."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from kenkf.errors import EvaluationError, InputError, correction, suggestion
from kenkf.formula import Formula
from kenkf.models.command.selections import with_names
from kenkf.problem.binding import known_values
from kenkf.problem.frame import Frame
from kenkf.problem.layout import Layout, Slot
from kenkf.support.arrays import Array, Indices
from kenkf.support.bundles import bundle

_FIELD = re.compile(r"\{\{[ \t]*([^{}\r\n]+?)[ \t]*\}\}")
_ENTRY = re.compile(r"(.+?)\s*\[\s*(.+?)\s*\]")
_LINES = re.compile(r"lines\s*\(\s*(.+?)\s*(?:,\s*([-+.\d]+)\s*)?\)")
_NAME = re.compile(r"(?<![\d.])[^\W\d]\w*")
# As in awk's {{ print x }} or {{ sum += x }}.
_STATEMENT = re.compile(r"[$;]|\w\s+\w|(?<![<>=!])=(?!=)")
_FORMAT = re.compile(r"(?:.?[<>=^])?[-+ ]?z?#?\d{0,3}(?:\.\d{1,3})?[eEfFgGd]?")
# So many fields of a template, and numbers of a field, are looked at for their digits.
_MOST_FIELDS, _MOST_NUMBERS = 200, 100


@bundle
class _Field:
    text: str
    source: slice | Formula
    known: Mapping[Any, Array]
    selections: Mapping[str, Indices]
    """The entries of u that further names in the formula stand for."""
    spec: str | None = None
    width: int | None = None
    """How many numbers go on a line."""

    def values(self, member: Array, layout: Layout) -> Array:
        if isinstance(self.source, slice):
            return member[self.source]
        selected = {
            name: member[entries.ravel()][None] for name, entries in self.selections.items()
        }
        return self.source({**self.known, **layout.of_members(member[None]), **selected}).ravel()

    def written(self, value: float, digits: int | None) -> str:
        if self.spec is not None:
            return format(round(value) if self.spec.endswith("d") else value, self.spec)
        # repr keeps the point of 5.0, without which Fortran may shift the digits.
        return repr(value if digits is None else float(f"{value:.{digits}g}"))

    def step(self, value: float, digits: int | None) -> float:
        """The unit of the last digit that is written for a number of this size.

        0 where all are written, and for a whole number, which is taken to be meant as one.
        """
        spec = self.spec or f".{digits}g"
        kind, stated = spec[-1].lower(), re.search(r"\.(\d+)", spec)
        precision = int(stated[1]) if stated else 6
        if kind == "f":
            return 10.0**-precision
        if not value or not (stated or kind in "eg"):
            return 0.0
        return 10.0 ** (Decimal(value).adjusted() - precision + (kind != "e"))


class Template:
    """A field is a block, a part of one or a formula, with a format after a colon if it needs one.

    Several numbers have spaces between them, and inside `lines(…)` line breaks too. A field that
    cannot be filled is refused if it is near a parameter's name or, if `strict`, starts like any
    name. Otherwise it stays as it is.
    """

    def __init__(
        self, text: str, layout: Layout, digits: int | None = None, strict: bool = True
    ) -> None:
        self._layout, self._digits = layout, digits
        self._line_end = "\r\n" if "\r\n" in text else "\n"
        self._parts: list[str | _Field] = []
        self.unfilled: list[str] = []
        """The fields that stay, though they look as if they were meant to be filled."""
        end = 0
        for found in _FIELD.finditer(text):
            try:
                field = _field(found[1], layout)
            except InputError as error:
                if self._is_fault(found[1], strict):
                    line = text.count("\n", 0, found.start()) + 1
                    raise InputError(f"line {line}: {error}") from None
                continue
            self._parts += [text[end : found.start()], field]
            end = found.end()
        self._parts.append(text[end:])

    def fill(self, member: Array) -> str:
        return "".join(
            part if isinstance(part, str) else self._filled(part, member) for part in self._parts
        )

    def rounded(self, members: Array) -> Iterator[tuple[str, Array, Array]]:
        """For each field that drops digits: its text, its values (n, m), and their steps (m,)."""
        fields = {part.text: part for part in self._parts if isinstance(part, _Field)}
        short = [f for f in fields.values() if f.spec or self._digits]
        for field in short[:_MOST_FIELDS]:
            values = np.array([field.values(m, self._layout)[:_MOST_NUMBERS] for m in members])
            sizes = np.nan_to_num(np.median(np.abs(values), axis=0)).tolist()
            yield field.text, values, np.array([field.step(size, self._digits) for size in sizes])

    def _filled(self, field: _Field, member: Array) -> str:
        values = field.values(member, self._layout)
        if not (finite := np.isfinite(values)).all():
            raise EvaluationError(f"the field {{{{ {field.text} }}}} is {values[~finite][0]}")
        words = [field.written(value, self._digits) for value in values.tolist()]
        width = field.width or len(words)
        lines = (" ".join(words[start : start + width]) for start in range(0, len(words), width))
        return self._line_end.join(lines)

    def _is_fault(self, text: str, strict: bool) -> bool:
        """Many languages have double braces of their own: {{1, 2}}, {{.Name}}."""
        named = text[0].isidentifier()
        if named and strict:
            return True
        words, names = _NAME.findall(text), self._layout.names
        if named or _is_formula(text.rpartition(":")[0] or text):
            parts = () if _STATEMENT.search(text) else words
            if any(correction(word, names) for word in (text, *parts)):
                return True
            self.unfilled.append(text)
        elif "," not in text and any(word in names for word in words):
            self.unfilled.append(text)
        return False


def _is_formula(text: str) -> bool:
    with suppress(InputError):
        return bool(Formula(text).names)
    return False


def _field(text: str, layout: Layout) -> _Field:
    # A parameter's name or a label may itself hold a colon, or look like a formula.
    if (columns := _columns(text, layout)) is not None:
        return _Field(text, columns, {}, {})
    expression, spec = text, None
    if colon := re.fullmatch(r"(.+?)\s*:\s?([^:'\"\]]*)", text):
        expression, spec = colon[1], colon[2]
    lines = _LINES.fullmatch(expression) if _columns(expression, layout) is None else None
    field = replace(_numbers(lines[1] if lines else expression, layout), text=text, spec=spec)
    count = len(field.values(np.broadcast_to(1.0, layout.size), layout))
    if lines:
        field = replace(field, width=_width(lines[2], field, count, layout))
    if spec is not None and not _is_format(field, spec):
        raise InputError(f"'{spec}' is not a format for a number; write as in {{{{ k:.8e }}}}")
    return field


def _numbers(expression: str, layout: Layout) -> _Field:
    if (columns := _columns(expression, layout)) is not None:
        return _Field(expression, columns, {}, {})
    text, selections = with_names(expression, layout)
    named = Layout((*layout.slots, *(Slot(name, 0, at.shape) for name, at in selections.items())))
    try:
        formula = _formula(text, named)
    except InputError as error:
        raise InputError(str(error).replace(text, expression)) from None
    return _Field(expression, formula, known_values(formula, Frame(), named), selections)


def _width(given: str | None, field: _Field, count: int, layout: Layout) -> int:
    """By default a row of the grid; what is no grid has a number to a line."""
    if given is not None:
        if not (given.isdecimal() and len(given) < 19 and int(given)):
            raise InputError(f"a line holds a whole number of values, from 1, and not {given}")
        return int(given)
    source = field.source
    shapes = [entries.shape for entries in field.selections.values()] + [
        slot.shape
        for slot in layout.slots
        if (source == slot.columns if isinstance(source, slice) else slot.name in source.names)
    ]
    return next((shape[-1] for shape in shapes if len(shape) > 1 and np.prod(shape) == count), 1)


def _is_format(field: _Field, spec: str) -> bool:
    with suppress(ValueError):
        return bool(spec and _FORMAT.fullmatch(spec) and field.written(1.0, None))
    return False


def _columns(text: str, layout: Layout) -> slice | None:
    entry = _ENTRY.fullmatch(text)
    for slot in layout.slots:
        if slot.name == text:
            return slot.columns
    for slot in layout.slots:
        if entry and slot.name == entry[1]:
            # As the results name it: with labels, k[1] is the entry of the label 1.
            if entry[2] in slot.labels:
                index = slot.labels.index(entry[2])
            elif re.fullmatch("[0-9]{1,18}", entry[2]) and not slot.has_numbers_for_labels:
                index = int(entry[2])
            else:
                continue
            if index >= slot.size:
                last = slot.size - 1
                raise InputError(
                    f"there is no {text}: the entries of '{slot.name}' are 0 to {last}"
                )
            return slice(slot.start + index, slot.start + index + 1)
    return None


def _formula(text: str, layout: Layout) -> Formula:
    try:
        formula = Formula(text)
    except InputError as error:
        if not set(_NAME.findall(text)) & set(layout.names):
            raise _unknown(text, layout) from None
        raise InputError(f"in '{text}', {error}") from None
    for name in sorted(formula.names.difference(layout.names)):
        raise _unknown(name, layout)
    if not formula.all_names & set(layout.names):
        raise _unknown(text, layout)
    return formula


def _unknown(name: str, layout: Layout) -> InputError:
    return InputError(f"'{name}' is not a parameter. {suggestion(name, layout.names)}")
