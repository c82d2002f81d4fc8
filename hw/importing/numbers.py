"""Cells as numbers: decimal marks, thousands separators and units, without guessing."""

import re
import unicodedata
from collections.abc import Callable, Sequence

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.headers import unit_named
from diecam.hw.importing.points import shown
from diecam.profiles.motion.jet import Array

_LONGEST_CELL = 400
_MARKS = {"point": ".", "comma": ","}
_SIGNS = str.maketrans("\u2212\u2013\u2010\u2011\u2019\u00ba", "----'\u00b0")
_SHAPE = re.compile(
    r"(?P<sign>[-+]?) ?(?P<digits>(?:\d++(?:[.,' ]\d++)*+[.]?|[.,]\d++))"
    r"(?P<power>[eE][-+]?\d++)? ?(?P<unit>[^\W\d_]++|[%\u00b0])?"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_SURE_MARK = re.compile(r"^[-+]?(?:0?|\d{4,})[.,]|[.,](?!\d{3}$)", re.M)
_PLAIN = {mark: re.compile(rf"[-+0-9eE\n{mark}]*") for mark in ".,"}


class Stored(str):
    """A number that a workbook holds as one, so that no decimal mark is in doubt."""

    __slots__ = ()


def _shape(cell: str) -> re.Match[str] | None:
    if len(cell) > _LONGEST_CELL:
        return None
    if not cell.isascii():
        if any(unicodedata.category(letter) == "No" for letter in cell):
            return None  # a footnote mark or a fraction would turn into digits
        cell = unicodedata.normalize("NFKC", cell.translate(_SIGNS))
        cell = "".join(letter for letter in cell if unicodedata.category(letter) != "Cf")
    match = _SHAPE.fullmatch(cell.strip().removeprefix("=").strip("\"'"))
    return match if match and (not match["unit"] or unit_named(match["unit"])) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return _shape(cell) is not None


def _read(digits: str, mark: str) -> str | None:
    """The digits with a point, if they make sense with this decimal mark."""
    whole, _, fraction = digits.partition(mark)
    grouped = re.fullmatch(r"\d*|[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*", whole)
    if not grouped or not re.fullmatch(r"\d*", fraction):
        return None
    return re.sub(r"\D", "", whole) + "." + fraction


def read_columns(
    columns: Sequence[Sequence[str]],
    place: Callable[[int], str],
    decimal: str | None,
    point_is_usual: bool,
) -> list[tuple[Array, str | None]]:
    """Each column's numbers, and the unit that its cells carry.

    A cell such as 1,250 can be read two ways. The other cells decide, or else `decimal` must.
    """
    typed = "\n".join(cell for each in columns for cell in each if not isinstance(cell, Stored))
    for mark in _MARKS[decimal] if decimal else ".,":
        if _PLAIN[mark].fullmatch(typed) and (
            decimal
            or mark not in typed
            or (mark == "." and point_is_usual)
            or _SURE_MARK.search(typed)
        ):
            try:
                return [
                    (np.array([float(cell.replace(",", ".")) for cell in column]), None)
                    for column in columns
                ]
            except ValueError:
                break
    shapes = [[_required(cell, place, row) for row, cell in enumerate(each)] for each in columns]
    mark_in_doubt = _MARKS[decimal] if decimal else _usual_mark(shapes, place, point_is_usual)
    marks = mark_in_doubt if decimal else mark_in_doubt + ".,"
    return [(_values(each, marks, place), _unit(each, place)) for each in shapes]


def _required(cell: str, place: Callable[[int], str], row: int) -> re.Match[str]:
    # Matched as it is, a stored number stays one as the match's `string`.
    if match := (isinstance(cell, Stored) and _SHAPE.fullmatch(cell)) or _shape(cell):
        return match
    fault = f"{shown(cell)} is not a number" if cell else "a value is missing"
    raise InputError(
        f"{place(row)}: {fault}. Correct or delete that row, or choose other `columns`."
    )


def _usual_mark(
    shapes: Sequence[Sequence[re.Match[str]]], place: Callable[[int], str], point_is_usual: bool
) -> str:
    """The decimal mark for the cells that could have either."""
    sure, grouping = set(), set()
    doubtful: dict[str, list[tuple[int, str]]] = {}
    for column in shapes:
        for row, shape in enumerate(column):
            digits = "" if isinstance(shape.string, Stored) else shape["digits"]
            if _EITHER.fullmatch(digits) and not shape["power"]:
                doubtful.setdefault(digits[-4], []).append((row, digits))
            elif found := {mark for mark in ".," if mark in digits}:
                last = max(found, key=digits.rindex)
                if digits.count(last) == 1:
                    sure.add(last)
                    found.remove(last)
                grouping |= found
    if point_is_usual and not sure and "," not in doubtful:
        sure.add(".")
    for mark, cells in doubtful.items():
        row, digits = cells[0]
        # Beside the other decimal mark, one such cell may be a slip. Several are thousands.
        if len(cells) > 2 and sure and mark not in sure:
            grouping.add(mark)
        if not (sure == {mark} and mark not in grouping) and not (
            grouping == {mark} and mark not in sure
        ):
            raise InputError(
                f"{place(row)}: {digits} may be {float(digits.replace(',', '.')):g} or "
                f'{digits.replace(mark, "")}. Give `decimal="point"` or `decimal="comma"`.'
            )
    return "," if sure == {","} or grouping == {"."} else "."


def _values(shapes: Sequence[re.Match[str]], marks: str, place: Callable[[int], str]) -> Array:
    values = []
    for row, shape in enumerate(shapes):
        digits = shape["digits"]
        # An exponent never follows a thousands separator.
        tried = [m for m in marks if m in digits] or marks if shape["power"] else marks
        tried = "." if isinstance(shape.string, Stored) else tried
        read = next(filter(None, (_read(digits, mark) for mark in tried)), None)
        if read is None:
            raise InputError(
                f"{place(row)}: {shown(shape.string)} is not a number"
                + (" with that decimal mark. Check `decimal`." if len(marks) == 1 else ".")
                + " Correct that row, or give `separator`."
            )
        values.append(float(shape["sign"] + read + (shape["power"] or "")))
    return np.array(values)


def _unit(shapes: Sequence[re.Match[str]], place: Callable[[int], str]) -> str | None:
    units = [unit_named(shape["unit"] or "") for shape in shapes]
    # A number format is often given to some cells only. That of per cent changes the number.
    rows = [
        row
        for row, shape in enumerate(shapes)
        if units[row] or not isinstance(shape.string, Stored)
    ]
    if "%" in units or not rows:
        rows = list(range(len(shapes)))
    for row in rows:
        if units[row] != units[rows[0]]:
            raise InputError(
                f"{place(row)}: {shown(shapes[row].string)} has another unit than "
                f"{shown(shapes[rows[0]].string)} above it. Use one unit in a column."
            )
    return units[rows[0]]
