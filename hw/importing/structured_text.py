"""Structured Text and SCL. Initial values and assignments of literals are read; nothing is run."""

import re
from collections.abc import Iterator, Mapping

from diecam.errors import InputError
from diecam.hw.importing.points import MAX_ROWS, Label, Points, too_many_rows
from diecam.hw.importing.statements import Program
from diecam.hw.importing.structures import STRUCTURES, points_of

_TYPES = "|".join(STRUCTURES)
_DECLARATION = re.compile(
    r"\b(?P<name>\w++)\s*+:\s*+(?:ARRAY\s*+\[(?P<bounds>[^\]]{0,80})\]\s*+OF\s++)?"
    rf"(?:\w++\.)?(?P<type>{_TYPES})\b\s*+(?P<initial>:=)?",
    re.I,
)
_ELEMENT = re.compile(r"\s*+\(([^()]*+)\)\s*+([,\]])")

Element = tuple[int, dict[str, str]]  # its line and its members


def is_structured_text(text: str) -> bool:
    """Whether this looks like PLC source."""
    return ":=" in text and bool(re.search(r"\bEND_(VAR|STRUCT)\b", text, re.I))


def read_structured_text(text: str) -> list[Points]:
    """Every cam table in this PLC source."""
    if max(text.count(":="), text.count("\n")) > 10 * MAX_ROWS:
        raise too_many_rows()
    labels, program = Label.all_in(text), Program(text)
    code = program.code
    declared = list(_DECLARATION.finditer(code))
    if len({each["name"].casefold() for each in declared}) < len(declared):
        raise InputError("declares two cams of one name. Keep one of them in the file.")
    cams = [cam for each in declared if (cam := _cam(program, each, labels))]
    if not cams:
        raise InputError(
            "holds no cam that can be read: no values for an array of MC_MotionFunctionPoint, "
            "SMC_CAMXYVA or LCamHdl_typeBasicPoint, or for a TO_Cam."
        )
    # SCL gives each member a line, and the members of a last point could be lost unnoticed.
    if re.search(r"^\s?BEGIN\b", code, re.M) and not re.search("END_(DATA_BLOCK|FUNCTION)", code):
        raise InputError("stops before the end of its block. The file is cut short.")
    return cams


def _cam(program: Program, declared: re.Match[str], labels: Mapping[str, Label]) -> Points | None:
    name, structure = declared["name"], declared["type"].lower()
    bounds = re.fullmatch(r"\s*(-?\d{1,9})\s*\.\.\s*(-?\d{1,9})\s*", declared["bounds"] or "")
    first = int(bounds[1]) if bounds else 1
    initial = _initial_values(program, declared.end()) if declared["initial"] else ()
    elements = dict(enumerate(initial, first))
    assigned = program.assigned(name, "", "point")
    for each in assigned:
        if each.subscript and each.member:
            members = elements.setdefault(each.at, (each.line, {}))[1]
            _set(members, each.member, each.value, each.line)
    if not elements:
        return None
    if copied := next((each for each in assigned if not each.member), None):
        raise InputError(
            f"line {copied.line}: overwrites {name} or a whole point of it, and no code is run. "
            "Give each member its own value."
        )
    size = program.count(name) or (int(bounds[2]) - first + 1 if bounds else len(elements))
    used = range(first, first + max(1, size))
    indices = program.valid_points(name, elements) if structure == "to_cam" else used
    if (missing := next((at for at in indices if at not in elements), None)) is not None:
        raise InputError(
            f"line {program.line(declared.start())}: {name}[{missing}] has no value. The file "
            "may be cut short; otherwise correct the bounds of the array."
        )
    lines, values = zip(*(elements[at] for at in indices), strict=True)
    points = points_of(name, structure, values, labels, lines)
    program.require_range(points)
    return points


def _set(members: dict[str, str], member: str, value: str, line: int) -> None:
    if members.setdefault(member, value) != value:
        raise InputError(f"line {line}: sets {member} of a point again. Keep one value.")


def _initial_values(program: Program, at: int) -> Iterator[Element]:
    opening = re.compile(r"\s*\[").match(program.code, at)
    at = opening.end() if opening else at
    while opening and (element := _ELEMENT.match(program.code, at)):
        line = program.line(element.start(1))
        members: dict[str, str] = {}
        for member, sign, value in (part.partition(":=") for part in element[1].split(",")):
            if not sign:
                raise InputError(
                    f"line {line}: a point must be a list of member := value, with decimal points."
                )
            _set(members, member.strip().lower(), value.strip(), line)
        yield line, members
        if element[2] == "]":
            return
        at = element.end()
    raise InputError(
        f"line {program.line(at)}: the list of points breaks off. Write each as "
        "(member := value, ...)."
    )
