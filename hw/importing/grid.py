"""A grid of cells, from a text file or a sheet, as points."""

import re
from collections.abc import Sequence

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.cells import Grid, Row, numeric_columns, sample
from diecam.hw.importing.columns import asked_columns, choose_columns
from diecam.hw.importing.headers import heading, other_unit, unit_named
from diecam.hw.importing.numbers import is_number, read_columns
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import MAX_ROWS, Points, shown, too_many_rows
from diecam.profiles.motion.jet import Array

_WORD = re.compile(r"[^\W\d_]{2}")
_NO_VALUE = re.compile(r"(?i)[-+]?(nan|inf\w*|n/?a|null|none)$|#")


def read_grid(grid: Grid, name: str, options: ImportOptions, axis: str | None = None) -> Points:
    """Find the table in the grid, and read its points."""
    numeric = numeric_columns(grid.rows)
    start = next(
        (
            at
            for at, row in enumerate(grid.rows)
            if sum(is_number(row.cell(column)) for column in numeric) > 1
            and not (_WORD.search(row.cell(numeric[0])) and not is_number(row.cell(numeric[0])))
        ),
        None,
    )
    if start is None:
        raise InputError(
            "holds no table with two columns of numbers, the master and the position. "
            "Check that it is the right file, or give `separator`."
        )
    above, body = grid.rows[:start], grid.rows[start:]
    if len(body) <= 3 and len(numeric) > 4 and not options.columns:
        raise InputError(
            f"{grid.place(body[0])}: the points seem to run across. Put one point in each row."
        )
    titles = _titles(grid, above, body[0], numeric)
    headings = [heading(text) for text in titles]
    notes: list[str] = []
    if options.columns:
        columns = asked_columns(options.columns, headings)
    else:
        _require_even_rows(grid, body, titles, numeric)
        columns, notes = choose_columns(
            body, headings, numeric, axis=axis, place=grid.place(body[0])
        )
    body, passed = _data_rows(grid, body, columns, titles, notes)
    _check_above(grid, above, columns, len(body))
    if len(body) > MAX_ROWS:
        raise too_many_rows()
    read = read_columns(
        [[row.cell(column) for row in body] for column in columns],
        lambda at: grid.place(body[at]),
        options.decimal,
        grid.separator == ",",
    )
    stated = [headings[at].unit if at < len(headings) else None for at in columns]
    values = [column for column, _ in read]
    if len(values) > 2:
        _require_derivatives(grid, body[0], values)
    prose = [*above[-20:], *grid.remarks[:20], *passed[-20:]]
    return Points(
        name,
        values[0],
        values[1],
        values[2] if len(values) > 2 else None,
        values[3] if len(values) > 2 else None,
        master_unit=read[0][1] or stated[0],
        position_unit=read[1][1] or stated[1] or _unit_in_prose(grid, prose, numeric, columns[1]),
        places=[row.number for row in body],
        place_word=grid.word,
        notes=tuple(notes),
    )


def _unit_in_prose(
    grid: Grid, rows: Sequence[Row], numeric: Sequence[int], position: int
) -> str | None:
    """A title that speaks of a unit or a factor settles nothing, but it forbids assuming mm."""
    for row in rows:
        text = " ".join(row.cells)
        if grid.separator != " " and all(map(row.cell, numeric)):  # it heads each column
            text = (
                text if re.match(r"(?i)\W*(y ?)?(scal|skal|fa[ck]t)", text) else row.cell(position)
            )
        if words := other_unit(text):
            return f"?{words}, says {grid.place(row)}"
    return None


def _require_derivatives(grid: Grid, first: Row, values: Sequence[Array]) -> None:
    """Slopes per second or per radian would give a curve that swings between its points."""
    x = values[0]
    for name, below, stated in zip(("slopes", "curvatures"), values[1:], values[2:], strict=False):
        with np.errstate(all="ignore"):
            ratios = (stated[1:] + stated[:-1]) / 2 * np.diff(x) / np.diff(below)
            ratios = ratios[(stated[1:] * stated[:-1] > 0) & np.isfinite(ratios)]
        if len(ratios) >= 4 and np.mean((ratios > 0.4) & (ratios < 2.5)) < 0.2:
            raise InputError(
                f"{grid.place(first)}: the {name} are about {np.median(ratios):.3g} times those "
                "that the points show. State them per unit of the master column, or take the "
                'positions alone with `columns="MASTER,POSITION"`.'
            )


def _titles(grid: Grid, above: Sequence[Row], first: Row, numeric: Sequence[int]) -> list[str]:
    """The heading of each column. A row of units under the names joins them."""

    def names_columns(row: Row) -> bool:
        cells = [row.cell(at).strip("-=_: ") for at in numeric]
        if grid.separator == " " and len(row.cells) != len(first.cells):
            return False  # the words of a title, or names with spaces in them
        return sum(map(bool, cells)) > 1 and not any(map(is_number, cells))

    def only_units(row: Row) -> bool:
        cells = [cell for cell in row.cells if cell.strip("-[]() ")]
        units = [heading(f"({cell.strip('[]()')})").unit for cell in cells]
        known = any(unit_named(cell.strip("[]()").removeprefix("in ")) for cell in cells)
        return known and all(unit or "/" in c for unit, c in zip(units, cells, strict=True))

    remarks = [row for row in grid.remarks if row.number < first.number][-2:]
    for rows in (above[-20:], remarks):
        found = [row for row in rows if names_columns(row) or only_units(row)]
        if len(found) > 1 and only_units(found[-1]):
            names, units = found[-2:]
            return [
                name + (f" [{unit}]" if (unit := units.cell(at).strip("-[]() ")) else "")
                for at, name in enumerate(names.cells)
            ]
        if found:
            return found[-1].cells
    return []


def _require_even_rows(
    grid: Grid, body: Sequence[Row], titles: Sequence[str], numeric: Sequence[int]
) -> None:
    """Where the separator can also stand inside a number, a number too many shifts the rest."""
    if grid.separator not in (",", " "):
        return
    width = len(titles) or min(len(r.cells) for r in sample(body) if _has_point(r, numeric))
    inside = "a decimal comma" if grid.separator == "," else "a space between thousands"
    for row in body:
        if len(row.cells) > width and is_number(row.cells[width]) and _has_point(row, numeric):
            raise InputError(
                f"{grid.place(row)}: has more numbers than the table has columns ({width}), "
                f"perhaps from {inside}. Save it with semicolons between the columns or, if "
                'these are extra columns, give `columns="1,2"`.'
            )
    for row in body if grid.separator == " " else ():
        if "-" in row.cells[:-1] and row.cells.index("-") + 1 in numeric[:2]:
            raise InputError(
                f"{grid.place(row)}: a '-' stands apart from the number after it. Join the two "
                "if it is a minus sign; otherwise give `columns`."
            )
    if grid.separator == "," and not titles and len(numeric) > 2:
        cells = (row.cell(at) for row in body for at in numeric)
        if not any("." in cell or "," in cell for cell in cells):
            raise InputError(
                f"{grid.place(body[-1])}: {shown(','.join(body[-1].cells))} may be "
                f'{len(numeric)} whole numbers, or have decimal commas. Give `columns="1,2"`, or '
                "save it with semicolons between the columns."
            )


def _has_point(row: Row, numeric: Sequence[int]) -> bool:
    return sum(is_number(row.cell(at)) for at in numeric) > 1


def _data_rows(
    grid: Grid, body: Sequence[Row], columns: Sequence[int], titles: list[str], notes: list[str]
) -> tuple[list[Row], list[Row]]:
    """The rows that must be points, and the rest. Only words are passed over, with a notice."""
    kept: list[Row] = []
    passed: list[Row] = []
    for row in body:
        master, position = row.cell(columns[0]), row.cell(columns[1])
        if master[:1].isdigit() or is_number(master):
            kept.append(row)
        elif row.cells == titles or not (master or position):
            continue
        else:
            damaged = _NO_VALUE.match(master) or re.match(r"\W*\d", master)
            total = re.fullmatch(r"\D{2,}", master) and row.number > _last(body, columns)
            (kept if damaged or (is_number(position) and not total) else passed).append(row)
    if passed:
        more = f" and {len(passed) - 1} more" if len(passed) > 1 else ""
        text = " ".join(filter(None, passed[0].cells))
        notes.append(f"Passed over {grid.place(passed[0])} ({shown(text)}){more}: not a point.")
    if not kept:
        raise InputError(f"has no numbers in column {columns[0] + 1}. Check `columns`.")
    return kept, passed


def _last(body: Sequence[Row], columns: Sequence[int]) -> float:
    """The last point's row. Only a few rows of sums may follow it."""
    found = (row.number for row in body[:-20:-1] if is_number(row.cell(columns[0])))
    return next(found, np.inf)


def _check_above(grid: Grid, above: Sequence[Row], columns: Sequence[int], count: int) -> None:
    """A damaged first point must not pass for a title, and a count line must be right."""
    for row in above:
        filled = [cell for cell in row.cells if cell]
        master, position = row.cell(columns[0]), row.cell(columns[1])
        if len(filled) == 1 and re.fullmatch(r"[1-9][0-9]{0,8}", filled[0]):
            if int(filled[0]) != count:
                raise InputError(
                    f"{grid.place(row)}: announces {filled[0]} points, and {count} follow. The "
                    f"file may be cut short. If that is no count, give `skip_lines={row.number}`."
                )
        elif _like_a_point(master, position, row is above[-1]):
            raise InputError(
                f"{grid.place(row)}: {shown(' '.join(filled))} is not a point of two numbers. "
                f"Correct it or, if it is a title, give `skip_lines={row.number}`."
            )


def _like_a_point(master: str, position: str, next_to_points: bool) -> bool:
    def no_title(cell: str) -> bool:
        return not _WORD.search(cell) or bool(_NO_VALUE.match(cell))

    if is_number(master):
        return next_to_points or no_title(position)
    spoilt = no_title(master) or any(map(str.isdigit, master))
    return next_to_points and is_number(position) and spoilt
