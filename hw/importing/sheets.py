"""The cells of an xlsx workbook, as text. A stored number stays apart from one typed as text."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from functools import cache
from typing import Any

from diecam.hw.importing.cells import Row
from diecam.hw.importing.headers import unit_named
from diecam.hw.importing.numbers import Stored
from diecam.hw.importing.points import MAX_ROWS, too_many_rows

_MOST_COLUMNS = 64
_LAST_ROW = 2**20  # of any sheet
_LONGEST_TEXT = 2000  # one shared string can fill any number of cells
_DATE = "#date"
_NO_VALUE = "#formula without a stored value"
# Built-in formats for dates in East Asia, which openpyxl does not know.
_REGIONAL_DATES = {*range(27, 37), *range(50, 59)}
# Excel's "Strict Open XML" has other namespaces than the usual form, which openpyxl reads.
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_USUAL = rb"http://schemas.openxmlformats.org/\1/2006/"


def visible_sheets(data: bytes, *, has_formulas: bool) -> dict[str, list[Row]]:
    """The rows that are not blank. A damaged part raises whatever it leads to."""
    data = _transitional(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which change no number
        # openpyxl gives either a cell's formula or its stored value, so this takes two passes.
        formulas = {
            (sheet.title, cell.row, cell.column)
            for sheet in (_sheets(data, values=False) if has_formulas else ())
            for _, cells in _rows(sheet)
            for cell in cells
            if cell.data_type == "f"
        }
        return {sheet.title: _read(sheet, formulas) for sheet in _sheets(data, values=True)}


def _transitional(data: bytes) -> bytes:
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(result, "w") as target:
        for name in dict.fromkeys(source.namelist()):
            with source.open(name) as stream:  # a read without a size would trust the header
                content = stream.read(source.getinfo(name).file_size + 1)
            target.writestr(name, _STRICT.sub(_USUAL, content))
    return result.getvalue()


def _sheets(data: bytes, *, values: bool) -> list[Any]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    sheets: list[Any] = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if len({sheet._worksheet_path for sheet in sheets}) < len(sheets):
        raise ValueError("a part that is used many times would evade the limit on size")
    return sheets


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise ValueError("a row beyond the end of the sheet")
        if cells:
            yield number, cells[:_MOST_COLUMNS]


def _read(sheet: Any, formulas: set[tuple[str, int, int]]) -> list[Row]:
    rows = []
    for number, cells in _rows(sheet):
        texts = [
            _text(cell, (sheet.title, number, column) in formulas)
            for column, cell in enumerate(cells, 1)
        ]
        while texts and not texts[-1]:
            texts.pop()
        if texts:
            rows.append(Row(number, texts))
        if len(rows) > MAX_ROWS + 1000:
            raise too_many_rows()
    return rows


def _text(cell: Any, is_formula: bool) -> str:
    value = cell.value
    if value is None:
        return _NO_VALUE if is_formula and cell.data_type == "n" else ""
    if isinstance(value, str):
        return value.strip()[:_LONGEST_TEXT]
    if isinstance(value, bool):
        return str(value).upper()
    # Where the decimal mark is a comma, Excel turns 1.5 into the 1st of May.
    if not isinstance(value, int | float) or cell.style_array.numFmtId in _REGIONAL_DATES:
        return _DATE
    shown = _shown_as(cell.number_format[:255])
    if shown == _DATE:
        return _DATE
    return Stored(f"{Decimal(repr(value)).scaleb(2)}%" if shown == "%" else f"{value!r}{shown}")


@cache
def _shown_as(code: str) -> str:
    """What a number format shows its numbers as: a date, a unit, or "" for a bare number."""
    literal = r'"[^"]*"|\\.|[_*].|\[[^\]]*\]'
    bare = re.sub(literal, "", code).partition(";")[0]
    if re.search("[dmyhs]", bare, re.I):
        return _DATE
    if "%" in bare:
        return "%"
    after = re.split(r"[0#?]|General", re.sub(r"[_*].", "", code.partition(";")[0]))[-1]
    word = after.replace('\\"', "in").replace("\\", "").strip('" ')
    return f" {word}" if unit_named(word) else ""
