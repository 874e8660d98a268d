"""A sheet of an .xlsx workbook, read by the same rules as text."""

import io
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from kenkf.errors import InputError, suggestion
from kenkf.tables.decoding import read_bytes
from kenkf.tables.options import TableOptions
from kenkf.tables.table import Table
from kenkf.tables.text import TextTable


def read_workbook(path: Path, options: TableOptions) -> Table:
    raw = read_bytes(path)
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which do not touch the values.
            warnings.simplefilter("ignore")
            rows = _values(raw, path.name, options.sheet)
    except InputError:
        raise
    except Exception as error:  # A damaged archive can fail in any layer of the library.
        raise InputError(f"{path.name} is not a readable .xlsx workbook: {error}") from None
    comma = options.decimal == "," or options.thousands == "."
    width = max(map(len, rows), default=0)
    text = "\n".join(
        "\t".join([_text(value, comma) for value in row] + [""] * (width - len(row)))
        for row in rows
    )
    return TextTable(path, text, replace(options, delimiter="tab"), unit="row")


def _open(raw: bytes, results: bool) -> Any:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=results)
    for sheet in book.worksheets:
        # Some programs store a wrong size, which would cut the table short.
        sheet.reset_dimensions()
    return book


def _values(raw: bytes, file: str, name: str | None) -> list[list[Any]]:
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet = _choose(_open(raw, results=True).worksheets, file, name)
    rows: list[list[Any]] = []
    unfilled = []
    for cells in sheet.iter_rows():
        for index, cell in enumerate(cells):
            if cell.value is None and cell is not EMPTY_CELL and cell.data_type == "n":
                unfilled.append((len(rows), index))
        rows.append([cell.value for cell in cells])
    # A formula that was never calculated must not pass for an empty cell.
    if unfilled:
        formulas = list(_open(raw, results=False)[sheet.title].values)
        for row, index in unfilled:
            rows[row][index] = formulas[row][index]
    return rows


def _choose(sheets: list[Any], file: str, name: str | None) -> Any:
    if name is not None:
        for sheet in sheets:
            if sheet.title.strip().casefold() == name.strip().casefold():
                return sheet
        fix = suggestion(name, (sheet.title for sheet in sheets))
        raise InputError(f"{file} has no sheet '{name}'. {fix}")
    filled = [s for s in sheets if any(v is not None for row in s.values for v in row)]
    if len(filled) > 1:
        titles = ", ".join(sheet.title for sheet in filled)
        raise InputError(f"{file} has several sheets; choose one with `sheet` ({titles})")
    return (filled or sheets)[0]


def _text(value: Any, comma: bool) -> str:
    if isinstance(value, float):
        # A fourth decimal keeps 1.234 from looking like a grouped 1234.
        text = re.sub(r"(\.[0-9]{3})$", r"\g<1>0", repr(value))
        return text.replace(".", ",") if comma else text
    text = "" if value is None else " ".join(str(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
