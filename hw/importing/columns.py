"""Which columns of a grid hold the master, the position and its derivatives."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.cells import SAMPLE_ROWS, Row, sample
from diecam.hw.importing.headers import Heading, heading
from diecam.hw.importing.points import shown


def asked_columns(asked: str, headings: Sequence[Heading]) -> list[int]:
    """The columns that the user names, by number or by heading."""
    columns = []
    for word in (part.strip() for part in asked.split(",")):
        named = [
            at for at, h in enumerate(headings) if word.casefold() in (h.text.casefold(), h.name)
        ]
        if re.fullmatch(r"[1-9]\d{0,2}", word):
            columns.append(int(word) - 1)
        elif len(named) == 1:
            columns += named
        else:
            raise InputError(
                f"has {'several columns' if named else 'no column'} named {shown(word)}. Give "
                "`columns` as numbers from 1, or as names: "
                f"{_listed(headings, range(len(headings)))}."
            )
    if len(columns) not in (2, 4) or len(set(columns)) < len(columns):
        raise InputError(
            "`columns` takes two different columns, MASTER,POSITION, or four, with the slope "
            "and the curvature."
        )
    return columns


def _listed(headings: Sequence[Heading], columns: Sequence[int]) -> str:
    named = (f"{at + 1} {shown(headings[at].text)}" for at in columns[:12] if at < len(headings))
    return ", ".join(named) or "it has no header"


@dataclass(frozen=True)
class _Candidates:
    """The columns of numbers, and the role that its heading gives each."""

    body: Sequence[Row]
    headings: Sequence[Heading]
    roles: dict[int, str | None]  # in the order of the columns
    place: str  # of the first point, for messages

    def having(self, *wanted: str | None) -> list[int]:
        return [at for at, role in self.roles.items() if role in wanted]

    def has_title(self, column: int) -> bool:
        return column < len(self.headings) and bool(self.headings[column].text)

    def in_doubt(self, what: str) -> InputError:
        first, second, *_ = numeric = list(self.roles)
        return InputError(
            f"{self.place}: it is not clear which column holds the {what} "
            f'({_listed(self.headings, numeric)}). Give `columns="MASTER,POSITION"`, such as '
            f'`columns="{first + 1},{second + 1}"`.'
        )


def choose_columns(
    body: Sequence[Row],
    headings: Sequence[Heading],
    numeric: Sequence[int],
    *,
    axis: str | None,
    place: str,
) -> tuple[list[int], list[str]]:
    """The columns by their headings and their numbers, and notes on the choice.

    Raises InputError where the choice would be a guess.
    """
    found = _Candidates(body, headings, _roles(headings, numeric), place)
    axis_name = heading(axis or "").name
    if len(found.roles) == 2:
        return _of_two(found, axis_name)
    master = _master(found)
    columns = [master, _position(found, master, axis_name)]
    if len(found.having("slope")) == len(found.having("curvature")) == 1:
        columns += found.having("slope") + found.having("curvature")
    if len(columns) == len(found.roles):
        return columns, []
    first, second = (
        f"{at + 1} ({shown(headings[at].text)})" if at < len(headings) else f"{at + 1}"
        for at in columns[:2]
    )
    return columns, [
        f"Column {first} is the master and column {second} the position. "
        "The others are not used; `columns` chooses."
    ]


def _roles(headings: Sequence[Heading], numeric: Sequence[int]) -> dict[int, str | None]:
    # A column of positions with gaps is not numeric, and another must not stand in for it.
    named = {at for at, each in enumerate(headings) if each.role in ("master", "slave", "position")}
    roles = {
        at: headings[at].role if at < len(headings) else None for at in sorted({*numeric, *named})
    }
    if {"position", "slave"} & set(roles.values()):
        return roles
    # A lone v, a or j is a derivative beside a named position, and otherwise just a name.
    return {
        at: None if role == "other" and headings[at].name in ("v", "a", "j") else role
        for at, role in roles.items()
    }


def _of_two(found: _Candidates, axis_name: str) -> tuple[list[int], list[str]]:
    (first, first_role), (second, second_role) = found.roles.items()
    angle_last = second_role == "angle" and first_role in ("slave", "position")
    if angle_last and first_role == "position" and _rises(found.body, first):
        raise found.in_doubt("master")
    if angle_last or (second_role == "master" and first_role != "master"):
        return [second, first], [
            "By their names, column 2 is the master and column 1 the position."
        ]
    if second_role in ("other", "slope", "curvature") and found.headings[second].name != axis_name:
        raise found.in_doubt("position")
    return [first, second], []


def _master(found: _Candidates) -> int:
    body, headings, numeric = found.body, found.headings, list(found.roles)
    # R writes a header that lacks a name for the numbers of the rows.
    if 0 < len(headings) == numeric[-1] and _counts_rows(body, 0) and _rises(body, 1):
        raise found.in_doubt("master: the first may number the rows")
    # Before the master, an unnamed column may hold the time as well as the number of the row.
    if not headings and _rises(body, numeric[1]) and not _counts_rows(body, numeric[0]):
        raise found.in_doubt("master: the first two both rise")
    named = found.having("master") or found.having("angle")[:1] or found.having("time")
    masters = named or _unnamed_master(found)
    if len(masters) != 1:
        raise found.in_doubt("master")
    return masters[0]


def _unnamed_master(found: _Candidates) -> list[int]:
    rest = found.having(None, "position", "slave")
    if len(rest) > 2 and _counts_rows(found.body, rest[0]) and _rises(found.body, rest[1]):
        if rest[0] >= len(found.headings) or found.has_title(rest[0]):
            raise found.in_doubt("master: the first may number the rows")
        return rest[1:2]  # pandas writes its index without a name
    return rest[:1]


def _position(found: _Candidates, master: int, axis_name: str) -> int:
    """The column with the axis's name comes first, then one that is named as a position."""
    own = [
        at
        for at in found.having(None, "position", "slave", "angle")
        if axis_name and found.has_title(at) and found.headings[at].name == axis_name
    ]
    for choice in (own, found.having("slave", "position"), found.having(None, "angle")):
        if positions := [at for at in choice if at != master]:
            break
    if len(positions) > 1 and found.headings:
        positions = [at for at in positions if found.has_title(at)]
    if not positions or (len(positions) > 1 and found.headings):
        raise found.in_doubt("position")
    return positions[0]


def _rough(body: Sequence[Row], column: int) -> list[float]:
    cells = (row.cell(column).replace(",", ".") for row in body[:SAMPLE_ROWS])
    return [
        float(cell) for cell in cells if re.fullmatch(r"[-+]?\d{1,15}(\.\d*)?([eE].?\d)?", cell)
    ]


def _rises(body: Sequence[Row], column: int) -> bool:
    return bool((np.diff(_rough(sample(body), column)) > 0).all())


def _counts_rows(body: Sequence[Row], column: int) -> bool:
    return bool((np.diff(_rough(body, column)) == 1).all())
