"""CSV and other delimited text."""

import csv
import re
from collections.abc import Sequence
from dataclasses import replace

from diecam.errors import InputError
from diecam.hw.importing.cells import MAX_COLUMNS, Grid, Row
from diecam.hw.importing.grid import read_grid
from diecam.hw.importing.numbers import is_number
from diecam.hw.importing.options import SEPARATORS, ImportOptions
from diecam.hw.importing.points import MAX_ROWS, Label, Points, too_many_rows

_LONGEST_LINE = 20_000
_MOST_LINES = 3 * MAX_ROWS  # some programs leave blank lines between the rows
_CANDIDATES = ("\t", ";", "|", ", ", " ", ",")
# A spreadsheet's error, such as #N/A or #REF!, is a bad value and not a comment.
_REMARK = re.compile(r"\"?(#(?![A-Z/0]+[!?]|N/A|NV\b|##+[,;\t] *[-\d])+|//+|%(?![,;\t]))")
_TRAILING_REMARK = re.compile(r"//|(?<=[\d ])#")
_BLOCK_REMARK = re.compile(r"[-+\d.,;|eE \t]*+(\(\*|/\*)")
_NEXT_BLOCK_REMARK = re.compile("\n" + _BLOCK_REMARK.pattern)
_MORE = re.compile(r"[ \t]*+\S")
_SPACED = re.compile(r'"[^"]*"|\S+(?: +[\[(][^\s\])]*[\])])?')

Line = tuple[int, str]


def read_text_table(
    text: str, name: str, options: ImportOptions, axis: str | None = None
) -> Points:
    """The points in delimited text, such as CSV."""
    if text.count("\n") > _MOST_LINES:
        raise too_many_rows()
    separator = SEPARATORS.get(options.separator or "")
    lines: list[Line] = []
    remarks: list[Line] = []
    for number, line in _lines(_without_blocks(text))[options.skip_lines :]:
        bare = line.strip()
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"line {number}: is far too long for a row. Put one point in each row."
            )
        if not lines and (stated := re.match(r'"?sep=([^\w".+-])', line, re.I)):
            separator = separator or stated[1]
        elif remark := _REMARK.match(bare):
            if len(lines) < 100:
                remarks.append((number, bare[remark.end() :].strip(" ")))
        elif bare:
            cut = _TRAILING_REMARK.search(line) if '"' not in line else None
            lines.append(
                (number, line[: cut.start()] if cut and bare[0] in "+-.0123456789" else line)
            )
    if len(lines) > MAX_ROWS + 1000:
        raise too_many_rows()
    if separator is None:
        separator = _separator(lines)
    if separator != ";":
        lines = [line for line in lines if not line[1].startswith(";")]  # a comment, as in INI
    grid = Grid(_rows(lines, separator), "line", separator, _rows(remarks, separator))
    if separator == " ":
        _name_spaced_columns(grid, lines)
    label = next(iter(Label.all_in(text[:4096]).values()), None)
    return replace(read_grid(grid, name, options, axis), label=label)


def _without_blocks(text: str) -> str:
    """The lines of (* *) and /* */ become // comments, so that none of them passes for a point."""
    if "(*" not in text and "/*" not in text:
        return text
    parts, at = [], 0
    while opening := _BLOCK_REMARK.match(text, at) or _NEXT_BLOCK_REMARK.search(text, at):
        start, mark = opening.start(1), "*)" if opening[1] == "(*" else "*/"
        if (end := text.find(mark, start + 2)) < 0:
            line = text.count("\n", 0, start) + 1
            raise InputError(f"line {line}: this comment does not end. Close it with {mark}.")
        *lines, last = (f"//{line}" for line in text[start + 2 : end].split("\n"))
        goes_on = _MORE.match(text, end + 2)
        parts += [text[at:start], "\n".join([*lines, " " if goes_on else last])]
        at = end + 2
    return "".join([*parts, text[at:]])


def _lines(text: str) -> list[Line]:
    """Numbered lines. A quoted cell that holds line breaks stays in its row."""
    lines = text.split("\n")
    if '"' in text:
        for at, line in enumerate(lines):
            if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
                rest = lines[at + 1 : at + 6]
                end = next((n for n, each in enumerate(rest, 1) if '"' in each), 0)
                # A stray quote must not swallow the points that follow it.
                if end and not any(re.match(r"[-+\d., ]+[,;\t] *[-+\d]", r) for r in rest[:end]):
                    lines[at : at + end + 1] = [" ".join([line, *rest[:end]]), *[""] * end]
    return list(enumerate(lines, 1))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        plain = line.isascii() and not re.search(r'["\[(]', line)
        return line.split() if plain else [cell.strip('"') for cell in _SPACED.findall(line)]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator[0], skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip() for cell in cells]


def _rows(lines: Sequence[Line], separator: str) -> list[Row]:
    if separator == "\t" and any("\t\t" in line.strip() for _, line in lines):
        # Tabs that only line columns up give rows of different lengths; empty cells do not.
        widths = {line.count("\t") for _, line in lines if line.strip()[:1].isdigit()}
        filled = {len(line.split()) for _, line in lines if line.strip()[:1].isdigit()}
        if len(widths) > 1 and len(filled) == 1:
            lines = [(number, re.sub(r"\t+", "\t", line.strip())) for number, line in lines]
    rows = []
    for number, line in lines:
        cells = _cells(line, separator)
        if len(cells) > MAX_COLUMNS:
            raise InputError(
                f"line {number}: has more than {MAX_COLUMNS} columns. Put one point in each row."
            )
        if any(cells):
            rows.append(Row(number, cells))
    return rows


def _separator(lines: Sequence[Line]) -> str:
    """The separator that gives two numbers in the most lines, and leaves the least behind."""
    some = [line for _, line in lines[:: max(1, len(lines) // 100)]]

    def merit(separator: str) -> tuple[int, int]:
        rows = [_cells(line, separator)[:MAX_COLUMNS] for line in some]
        rows = [cells for cells in rows if sum(map(is_number, cells)) > 1]
        broken = (c for cells in rows for c in cells if c[:1].isdigit() and not is_number(c))
        return len(rows), -sum(1 for _ in broken)

    # A comma and a space are a separator of their own only beside bare decimal commas.
    text = "\n".join(some)
    spaced = '"' not in text and re.search(r"\d,\d", text)
    return max((each for each in _CANDIDATES if spaced or each != ", "), key=merit)


def _name_spaced_columns(grid: Grid, lines: Sequence[Line]) -> None:
    """Names with a space in them are set apart by two spaces or more."""
    width = len(grid.rows[len(grid.rows) // 2].cells) if grid.rows else 0
    text = dict(lines[:100])
    for row in grid.rows[:20]:
        names = re.split(r"\s{2,}|\t", text.get(row.number, "").strip())
        if len(row.cells) > width == len(names) and not any(map(is_number, names)):
            row.cells[:] = names
