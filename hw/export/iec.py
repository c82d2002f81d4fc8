"""A PLC program that holds cams: the part that TwinCAT, CODESYS and PLCopen XML share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from diecam.hw.export.model import PlacedCam
from diecam.hw.export.source import about, described, real, text_file
from diecam.hw.importing.points import Points
from diecam.hw.importing.structured_text import read_structured_text

PROGRAM = "DiecamCams"


@dataclass(frozen=True)
class Dialect:
    structure: str
    first_index: int
    elements: Callable[[PlacedCam], list[dict[str, str]]]  # each point's members, as literals
    reference: Callable[
        [PlacedCam, str], dict[str, str]
    ]  # the members of MC_CAM_REF, given the array


def array_name(cam: PlacedCam) -> str:
    """The PLC's name for the array of points."""
    return f"{cam.task.name}_points"


def reference_name(cam: PlacedCam) -> str:
    """The PLC's name for the cam reference."""
    return f"{cam.task.name}_cam"


def xyva(points: Points, members: Sequence[str]) -> list[dict[str, str]]:
    """Master, position, slope and curvature of each point, under these names."""
    assert points.slope is not None and points.curvature is not None
    rows = zip(points.master, points.position, points.slope, points.curvature, strict=True)
    return [dict(zip(members, map(real, row), strict=True)) for row in rows]


def body(cams: Sequence[PlacedCam], dialect: Dialect) -> list[str]:
    """The statements that fill in each cam reference."""
    return [
        f"{reference_name(cam)}.{member} := {value};"
        for cam in cams
        for member, value in dialect.reference(cam, array_name(cam)).items()
    ]


def write_program(cams: Sequence[PlacedCam], dialect: Dialect) -> bytes:
    """A Structured Text program that holds these cams."""
    # The references are inputs, because other programs pass them on as in-out variables.
    lines = [*(f"// {line}" for line in about(cams)), f"PROGRAM {PROGRAM}", "VAR_INPUT"]
    lines += [f"    {reference_name(cam)} : MC_CAM_REF;" for cam in cams]
    lines += ["END_VAR", "VAR"]
    for cam in cams:
        name, first = array_name(cam), dialect.first_index
        last = first + len(cam.points) - 1
        lines += [f"    // {line}" for line in described(cam, name)]
        lines.append(f"    {name} : ARRAY[{first}..{last}] OF {dialect.structure} := [")
        for index, element in enumerate(dialect.elements(cam), first):
            members = ", ".join(f"{member} := {value}" for member, value in element.items())
            lines.append(f"        ({members}){',' if index < last else '];'}")
    return text_file([*lines, "END_VAR", *body(cams, dialect), "END_PROGRAM"])


def read_program(content: bytes) -> list[Points]:
    """The points of such a program, read back for its proof."""
    return read_structured_text(content.decode())
