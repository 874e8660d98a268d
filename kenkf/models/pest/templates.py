"""PEST's template files, in which a field such as `~ name ~` is a number of the same width."""

import codecs
import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from kenkf.errors import EvaluationError, InputError
from kenkf.models.pest.numbers import fit_number
from kenkf.problem.entries import Entries, read_names
from kenkf.problem.layout import Layout
from kenkf.support.arrays import Array
from kenkf.support.bundles import bundle
from kenkf.tables import read_bytes, read_table

_HEADER = re.compile(rb"\s*[pj]tf[ \t]+([^\sA-Za-z0-9])[ \t]*(?:\r*\n|\r|$)", re.IGNORECASE)
# An entry of u, its scale and its offset.
_Rule = tuple[int, float, float]


def read_raw(path: Path) -> bytes:
    """Columns and widths count bytes, as they do for PEST."""
    raw = read_bytes(path)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(f"{path} is saved as UTF-16; save it as UTF-8 or ASCII")
    return raw.removeprefix(codecs.BOM_UTF8)


def name_from(raw: bytes) -> str:
    try:
        return raw.decode()
    except UnicodeError:
        return raw.decode("cp1252", "replace")


@bundle
class TemplateFile:
    path: Path
    texts: list[bytes]
    """What stands before, between and after the fields."""
    names: list[str]
    widths: list[int]

    @classmethod
    def read(cls, path: Path) -> "TemplateFile":
        raw = read_raw(path)
        if not (header := _HEADER.match(raw)):
            raise InputError(
                f"{path}, line 1: a PEST template starts with `ptf` and its delimiter, as in ptf ~"
            )
        parts = raw[header.end() :].split(header[1])
        fields = parts[1::2]
        names = [name_from(field.strip()) for field in fields]
        file = cls(path, parts[::2], names, [len(field) + 2 for field in fields])
        for place, field in enumerate(fields):
            if b"\n" in field or place == len(file.texts) - 1:
                mark = name_from(header[1])
                raise InputError(f"{file.where(place)}: a {mark} opens a field, and none closes it")
            if not names[place]:
                raise InputError(f"{file.where(place)}: a field has no parameter's name")
        return file

    def where(self, field: int) -> str:
        line = 2 + sum(text.count(b"\n") for text in self.texts[: field + 1])
        return f"{self.path}, line {line}"


class PestTemplates:
    """All of a model's, by target. A name's narrowest field sets its digits in every one."""

    def __init__(
        self,
        files: Mapping[str, TemplateFile],
        layout: Layout,
        rules: Path | None = None,
        digits: int | None = None,
        exponents: bool = True,
    ) -> None:
        self._files, self._digits, self._exponents = files, digits, exponents
        self.targets = tuple(files)
        entries = Entries(layout)
        stated = _read_rules(rules, entries) if rules else {}
        slots: dict[tuple[str, _Rule], int] = {}
        self._slots: dict[str, list[int]] = {target: [] for target in files}
        self._narrowest: list[tuple[int, str, int]] = []
        """For each slot: the width, target and number of that field."""
        for target, file in files.items():
            for field, (name, width) in enumerate(zip(file.names, file.widths, strict=True)):
                try:
                    rule = stated.get(name.lower()) or (entries.place(name), 1.0, 0.0)
                except InputError as error:
                    raise InputError(f"{file.where(field)}: {error}") from None
                slot = slots.setdefault((name.lower(), rule), len(slots))
                if slot == len(self._narrowest):
                    self._narrowest.append((width, target, field))
                elif width < self._narrowest[slot][0]:
                    self._narrowest[slot] = width, target, field
                self._slots[target].append(slot)
        self._entries = np.array([rule[0] for _, rule in slots], dtype=np.intp)
        self._scales, self._offsets = (np.array([rule[i] for _, rule in slots]) for i in (1, 2))

    def fill(self, member: Array) -> dict[str, bytes]:
        values = member[self._entries] * self._scales + self._offsets
        numbers = [self._written(value, slot) for slot, value in enumerate(values.tolist())]
        filled = {}
        for target, file in self._files.items():
            parts = [b""] * (2 * len(file.texts) - 1)
            parts[::2] = file.texts
            fields = zip(self._slots[target], file.widths, strict=True)
            parts[1::2] = [numbers[slot].rjust(width) for slot, width in fields]
            filled[target] = b"".join(parts)
        return filled

    def _written(self, value: float, slot: int) -> bytes:
        width, target, field = self._narrowest[slot]
        if self._digits:
            value = float(f"{value:.{self._digits}g}")
        if math.isfinite(value) and (text := fit_number(value, width, self._exponents)):
            return text.encode()
        file = self._files[target]
        raise EvaluationError(
            f"{file.where(field)}: {file.names[field]} = {value:g} does not fit in {width} "
            "characters. Widen the field"
        )


def _read_rules(path: Path, entries: Entries) -> dict[str, _Rule]:
    """A field gets scale × parameter + offset."""
    table = read_table(path)
    names, parameters = read_names(table, "name"), read_names(table, "parameter")
    scales, offsets = table.column("scale").tolist(), table.column("offset").tolist()
    rules: dict[str, _Rule] = {}
    for row, (name, parameter) in enumerate(zip(names, parameters, strict=True)):
        try:
            if name.lower() in rules:
                raise InputError(f"'{name}' is listed twice")
            entry = entries.place(parameter)
        except InputError as error:
            raise InputError(f"{table.line_of(row)}: {error}") from None
        rules[name.lower()] = entry, scales[row], offsets[row]
    return rules
