"""Arrays of the PLC vendors' point structures, whether they came as source text or as XML."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.points import MAX_ROWS, Label, Points, label_of, shown, too_many_rows
from diecam.profiles.motion.jet import Array

Members = Mapping[str, str]  # the text of each value, by its lower-case name

# The members that hold master, position, slope and curvature.
STRUCTURES = {
    "mc_motionfunctionpoint": ("masterpos", "slavepos", "slavevelo", "slaveacc"),
    "smc_camxyva": ("dx", "dy", "dv", "da"),
    "lcamhdl_typebasicpoint": (
        "leadingvalue",
        "followingvalue",
        "velocityratio",
        "accelerationratio",
    ),
    "to_cam": ("x", "y"),
}

_TWINCAT_MEMBERS = ("pointindex", "functiontype", "pointtype", "relindexnextpoint", "slavejerk")
_LITERAL = re.compile(r"(?:l?real#)?([-+]?\d[\d_]*+(?:\.\d[\d_]*+)?(?:e[-+]?\d++)?)", re.I | re.A)
_LINE, _QUINTIC = ("polynom1", "1"), ("polynom5_mm", "15")
# The rows of slope and curvature that each type of point sets to zero.
_POINT_TYPES = {"motion": [], "rest": [2, 3], "velocity": [3], "turn": [2]}
_POINT_TYPES |= {"8": [], "1": [2, 3], "2": [3], "4": [2]}


def points_of(
    name: str,
    structure: str,
    elements: Sequence[Members],
    labels: Mapping[str, Label],
    lines: Sequence[int] = (),
) -> Points:
    """A member that is left out is 0, as in a PLC."""
    if len(elements) > MAX_ROWS:
        raise too_many_rows()
    wanted = STRUCTURES[structure]
    twincat = structure == "mc_motionfunctionpoint"
    places = [f"line {line}" for line in lines] or [f"point {n + 1}" for n in range(len(elements))]
    places = [f"{name}, {place}" for place in places]
    known = {*wanted, *(_TWINCAT_MEMBERS if twincat else ())}
    rows = []
    for element, place in zip(elements, places, strict=True):
        if unknown := sorted(set(element) - known):
            raise InputError(f"{place}: a point has no member {shown(unknown[0])}. Correct it.")
        rows.append([_literal(element.get(member, "0"), place) for member in wanted])
    values = np.array(rows).reshape(-1, len(wanted)).T
    straight = _twincat_lines(elements, values, places) if twincat else None
    return Points(
        name,
        values[0],
        values[1],
        values[2] if len(wanted) > 2 else None,
        values[3] if len(wanted) > 2 else None,
        straight=None if straight is None else np.array(straight, dtype=bool),
        label=label_of(name, labels),
        closed=True,
        places=lines,
    )


def literal(text: str) -> float | None:
    """The value of a number in Structured Text, or None."""
    match = _LITERAL.fullmatch(text.strip())
    return float(match[1].replace("_", "")) if match else None


def _literal(text: str, place: str) -> float:
    if (value := literal(text)) is not None:
        return value
    raise InputError(
        f"{place}: {shown(text)} is not a number. Constants and expressions are not worked out: "
        "write the value."
    )


def _twincat_lines(elements: Sequence[Members], values: Array, places: Sequence[str]) -> list[bool]:
    """Which segments are lines. Anything but lines and general quintics, in order, is refused."""
    straight = []
    for at, (element, place) in enumerate(zip(elements, places, strict=True)):
        law, kind = (
            re.sub(r".*motion(func|point)type_", "", element.get(member, "0").strip().lower())
            for member in ("functiontype", "pointtype")
        )
        if kind not in _POINT_TYPES or values[_POINT_TYPES[kind], at].any():
            raise InputError(
                f"{place}: the PointType {shown(kind)} cannot be imported with these values. "
                "Use MOTIONPOINTTYPE_MOTION, or import a table of points from the cam editor."
            )
        if at == len(elements) - 1:
            break
        if law not in (*_LINE, *_QUINTIC) or element.get("relindexnextpoint", "1").strip() != "1":
            raise InputError(
                f"{place}: only POLYNOM1 and POLYNOM5_MM to the next point can be imported, not "
                f"{shown(law)}. Import a table of points from the cam editor instead."
            )
        straight.append(law in _LINE)
    return straight
