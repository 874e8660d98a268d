"""From a file to text, however it was saved."""

import codecs
import re
from pathlib import Path

from kenkf.errors import InputError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, at_most: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(at_most)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None


def decode(raw: bytes, source: str, encoding: str | None = None) -> str:
    """The text, with \\n for every line ending. `source` names the file in errors."""
    try:
        text = raw.decode(encoding) if encoding else _decode_detected(raw)
    except LookupError:
        raise InputError(f"unknown encoding '{encoding}'; try one like utf-8 or cp1250") from None
    except ValueError:
        kind = encoding or "UTF-8, UTF-16 or Windows-1252"
        raise InputError(
            f"{source} is not text in {kind}; save it as UTF-8 (or, for a table, give `encoding`)"
        ) from None
    if "\0" in text:
        raise InputError(f"{source} is not a text file, or is damaged: it holds zero bytes")
    if "\r" in text:
        # CR CR LF is what Python's csv module leaves on Windows.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def _decode_detected(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = raw[0:400:2], raw[1:400:2]
    if 2 * odd.count(0) > len(odd):
        return raw.decode("utf-16-le")
    if 2 * even.count(0) > len(even):
        return raw.decode("utf-16-be")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Only the bytes that are not UTF-8, since a file may be pasted together from both.
        return re.sub("[\udc80-\udcff]+", _as_windows, raw.decode("utf-8", "surrogateescape"))


def _as_windows(escaped: re.Match[str]) -> str:
    return escaped[0].encode("utf-8", "surrogateescape").decode("cp1252")
