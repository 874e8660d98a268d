"""Text with `{{ name }}` fields, filled with a member's parameters at full precision."""

import re
from dataclasses import dataclass
from pathlib import Path

from kenkf.arrays import Array
from kenkf.errors import InputError, suggestion
from kenkf.problem.layout import Layout

_FIELD = re.compile(r"\{\{[ \t]*([^{}\r\n]+?)[ \t]*\}\}")
_ENTRY = re.compile(r"(.+?)\s*\[\s*([0-9]{1,18})\s*\]")


class Template:
    """`{{ k }}` is a number, or a block's numbers between spaces; `{{ u[2] }}` is one entry.

    If `strict`, a field that starts like a name must be one. Other braces are left as they are.
    """

    def __init__(self, text: str, layout: Layout, strict: bool = True) -> None:
        self._parts: list[str | slice] = []
        end = 0
        for field in _FIELD.finditer(text):
            columns = _columns(field[1], layout)
            if columns is not None:
                self._parts += [text[end : field.start()], columns]
                end = field.end()
            elif strict and field[1][0].isidentifier():
                line = text.count("\n", 0, field.start()) + 1
                raise InputError(f"line {line}: {_why_unknown(field[1], layout)}")
        self._parts.append(text[end:])

    def fill(self, member: Array) -> str:
        return "".join(
            part if isinstance(part, str) else " ".join(map(repr, member[part].tolist()))
            for part in self._parts
        )


def _columns(field: str, layout: Layout) -> slice | None:
    entry = _ENTRY.fullmatch(field)
    for slot in layout.slots:
        if slot.name == field:
            return slot.columns
        if entry and slot.name == entry[1] and int(entry[2]) < slot.size:
            return slice(slot.start + int(entry[2]), slot.start + int(entry[2]) + 1)
    return None


def _why_unknown(field: str, layout: Layout) -> str:
    entry = _ENTRY.fullmatch(field)
    for slot in layout.slots:
        if entry and slot.name == entry[1]:
            return f"there is no {field}: the entries of '{slot.name}' are 0 to {slot.size - 1}"
    return f"'{field}' is not a parameter. {suggestion(field, layout.names)}"


@dataclass(frozen=True)
class TemplateFile:
    """A file whose bytes outside the fields, line ends included, are kept as they are."""

    template: Template
    encoding: str
    errors: str
    executable: bool

    @classmethod
    def read(cls, path: Path, layout: Layout) -> "TemplateFile":
        try:
            raw = path.read_bytes()
            wide = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}.get(raw[:2])
            encoding, errors = (wide, "surrogatepass") if wide else ("utf-8", "surrogateescape")
            template = Template(raw.decode(encoding, errors), layout)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from None
        except (InputError, UnicodeError) as error:
            raise InputError(f"{path}, {error}") from None
        return cls(template, encoding, errors, bool(path.stat().st_mode & 0o100))

    def write(self, path: Path, member: Array) -> None:
        path.write_bytes(self.template.fill(member).encode(self.encoding, self.errors))
        if self.executable:
            path.chmod(0o700)
