"""Rockwell's L5X and PLCopen XML."""

import re
from collections.abc import Iterator, Mapping
from xml.etree.ElementTree import Element, ParseError

import numpy as np

from diecam.errors import InputError
from diecam.hw.importing.points import MAX_ROWS, Label, Points, label_of, shown, too_many_rows
from diecam.hw.importing.statements import Program
from diecam.hw.importing.structures import STRUCTURES, points_of
from diecam.profiles.motion.jet import Array

_MOST_ELEMENTS = 2_000_000
_LOGIX_TYPES = ("CAM", "CAM_EXTENDED")


def read_xml(text: str) -> list[Points]:
    """Every cam table in a vendor's XML file."""
    from defusedxml import DefusedXmlException
    from defusedxml.ElementTree import fromstring

    if text.count("<") > _MOST_ELEMENTS:
        raise InputError("is too large. Export the cam's tag or program alone.")
    try:
        root = fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(
            "has a DOCTYPE or XML entities, which are refused. No PLC tool writes them: "
            "export the file again."
        ) from None
    except ParseError as error:
        raise InputError(f"is not valid XML ({error}). Export the file again.") from None
    labels = Label.all_in(text)
    if root.tag == "RSLogix5000Content":
        cams, wanted = list(_logix(root, labels)), "tag with an array of CAM"
    elif root.tag.startswith("{http://www.plcopen.org/xml/tc6"):
        cams, wanted = list(_plcopen(root, labels)), "initial values for an array of cam points"
    else:
        raise InputError("is XML, but neither L5X nor PLCopen XML. Save the points as CSV.")
    if not cams:
        raise InputError(f"holds no {wanted}. Export the part of the project that has the cam.")
    return cams


def _plcopen(root: Element, labels: Mapping[str, Label]) -> Iterator[Points]:
    program = Program("\n".join("".join(body.itertext()) for body in root.iterfind(".//{*}ST")))
    for variable in root.iterfind(".//{*}variable"):
        name = variable.get("name", "")
        base = variable.find("{*}type/{*}array/{*}baseType/{*}derived")
        values = variable.findall("{*}initialValue/{*}arrayValue/{*}value")
        structure = "" if base is None else base.get("name", "").lower().rpartition(".")[2]
        if structure not in STRUCTURES or not values:
            continue
        if program.assigned(name, "") or any(v.get("repetitionValue", "1") != "1" for v in values):
            raise InputError(
                f"{name}: the program changes or repeats its points. Give each point its own "
                "initial value, or import the Structured Text."
            )
        count = program.count(name) or len(values)
        if not 0 < count <= len(values):
            raise InputError(
                f"{name}: its MC_CAM_REF counts {count} points, and {len(values)} have values. "
                "Make them agree."
            )
        elements = [
            {
                member.get("member", "").lower(): next((v.get("value", "") for v in member), "")
                for member in value.iterfind("{*}structValue/{*}value")
            }
            for value in values[:count]
        ]
        points = points_of(name, structure, elements, labels)
        program.require_range(points)
        yield points


def _logix(root: Element, labels: Mapping[str, Label]) -> Iterator[Points]:
    for scope in root.iter("Tags"):
        tags = {tag.get("Name", ""): tag for tag in scope.iterfind("Tag")}
        for name, tag in tags.items():
            if tag.get("DataType") in _LOGIX_TYPES and tag.get("Dimensions"):
                arrays = [(name, _tag_rows(name, tag), tag.get("DataType"))]
            else:  # a member of a user's data type
                arrays = [
                    (f"{name}.{array.get('Name')}", _decorated(name, array), array.get("DataType"))
                    for array in tag.iter("ArrayMember")
                    if array.get("DataType") in _LOGIX_TYPES
                ]
            for path, rows, kind in arrays:
                if rows[:, :2].any():
                    yield _logix_cam(path, _real(rows) if kind == "CAM" else rows, tags, labels)


def _real(values: Array) -> Array:
    """What a 32-bit REAL holds."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32).astype(float)


def _numbers(name: str, words: list[str]) -> Array:
    if len(words) > 3 * MAX_ROWS:
        raise too_many_rows()
    for word in words:
        if not re.fullmatch(r"[-+]?[0-9]++(\.[0-9]*+)?([eE][-+]?[0-9]++)?", word):
            raise InputError(f"tag {name}: {shown(word)} is not a number. Correct the tag.")
    return np.array([float(word) for word in words])


def _decorated(name: str, array: Element) -> Array:
    words = []
    for element in array.iterfind("Element"):
        members = {m.get("Name"): m.get("Value", "") for m in element.iter("DataValueMember")}
        words += [members.get(member, "") for member in ("Master", "Slave", "SegmentType")]
    return _numbers(name, words).reshape(-1, 3)


def _tag_rows(name: str, tag: Element) -> Array:
    """A tag carries its value twice. Which one Logix takes is not known, so they must agree."""
    found = []
    if (packed := tag.find("Data[@Format='L5K']")) is not None:
        words = re.findall(r"[^\[\],]+", re.sub(r"\s", "", packed.text or ""))
        found.append(_numbers(name, words))
    if (array := tag.find("Data[@Format='Decorated']/Array")) is not None:
        found.append(_decorated(name, array).ravel())
    size = tag.get("Dimensions", "")
    if not re.fullmatch("[0-9]{1,9}", size) or any(len(v) != 3 * int(size) for v in found):
        raise InputError(
            f"tag {name}: does not hold one list of {size} points. Export it again, as an array "
            "of one dimension."
        )
    if len(found) == 2 and not (agree := np.isclose(found[0], found[1], 1e-6, 1e-12)).all():
        raise InputError(
            f"tag {name}: its L5K and Decorated values differ in element [{agree.argmin() // 3}]. "
            "Export it again, or delete the block that is out of date."
        )
    return found[0].reshape(-1, 3) if found else np.zeros((0, 3))


def _logix_cam(
    name: str, rows: Array, tags: Mapping[str, Element], labels: Mapping[str, Label]
) -> Points:
    def operand(suffix: str) -> float | None:
        value = tags.get(f"{name}_{suffix}", Element("Tag")).find("Data/DataValue")
        return None if value is None else float(_real(_numbers(name, [value.get("Value", "")]))[0])

    # The length is an operand of MCCP, so unused rows of zeros may follow the cam.
    used = int(np.flatnonzero(rows[:, :2].any(axis=1))[-1]) + 1
    if used < len(rows) and rows[used - 1, 0] < 0:
        used += 1  # a cam that ends at (0, 0)
    notes = []
    if (length := operand("Length")) is not None and 2 <= length <= len(rows):
        if length < used:
            notes.append(f"The tag {name}_Length is taken as MCCP's: {length:g} of {used} points.")
        used = int(length)
    if not np.isin(rows[: used - 1, 2], (0, 1)).all():
        raise InputError(f"tag {name}: a SegmentType is neither 0 nor 1. Correct the tag.")
    start, end = operand("StartSlope"), operand("EndSlope")
    return Points(
        name,
        rows[:used, 0],
        rows[:used, 1],
        straight=rows[: used - 1, 2] == 0,
        end_slopes=None if start is None or end is None else (start, end),
        label=label_of(name, labels),
        closed=True,
        places=range(used),
        place_word=f"tag {name}, element",
        notes=tuple(notes),
    )
