"""Siemens S7-1500T: an external source for TIA Portal."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from diecam.errors import InputError
from diecam.hw.export.iec import array_name, read_program, reference_name, xyva
from diecam.hw.export.methods import LINES, QUINTICS
from diecam.hw.export.model import Format, PlacedCam
from diecam.hw.export.source import about, described, real, text_file

_MEMBERS = ("leadingValue", "followingValue", "velocityRatio", "accelerationRatio")
_ATTRIBUTES = ("{ S7_Optimized_Access := 'TRUE' }", "VERSION : 0.1")
_CAM_POINTS, _CAM_SEGMENTS = 1000, 50
_LARGEST = 1e12  # of any number in a TO_Cam


def _write(
    lines: Callable[[Sequence[PlacedCam]], Iterator[str]], cams: Sequence[PlacedCam]
) -> bytes:
    for cam in cams:
        points = cam.points
        columns = points.master, points.position, points.slope, points.curvature
        if (largest := max(abs(each).max() for each in columns if each is not None)) > _LARGEST:
            raise InputError(
                f"{cam.task.axis.name}: at this scale the table holds {largest:.3g}, and a TO_Cam "
                f"takes numbers up to {_LARGEST:g}. Change `slave_scale` or `master_per_cycle`."
            )
    return text_file(lines(cams), "\r\n")


def _data_block(cams: Sequence[PlacedCam]) -> Iterator[str]:
    """Start values for LCamHdl_CreateCamBasic."""
    yield from ('DATA_BLOCK "DiecamCams"', *_ATTRIBUTES, "NON_RETAIN")
    yield from (f"// {line}" for line in about(cams))
    yield "   VAR"
    for cam in cams:
        name = array_name(cam)
        yield from (f"      // {line}" for line in described(cam, name))
        yield f'      {name} : Array[1..{len(cam.points)}] of "LCamHdl_typeBasicPoint";'
    yield from ("   END_VAR", "BEGIN")
    for cam in cams:
        for index, point in enumerate(xyva(cam.points, _MEMBERS), 1):
            for member, value in point.items():
                yield f"   {array_name(cam)}[{index}].{member} := {value};"
    yield "END_DATA_BLOCK"


def _function(cams: Sequence[PlacedCam]) -> Iterator[str]:
    """Fills each TO_Cam, and marks whatever it held before as invalid."""
    yield from ('FUNCTION "DiecamLoadCams" : Void', *_ATTRIBUTES)
    yield from (f"// {line}" for line in about(cams))
    yield "   VAR_IN_OUT"
    for cam in cams:
        yield from (f"      // {line}" for line in described(cam, reference_name(cam)))
        yield f"      {reference_name(cam)} : TO_Cam;"
    yield from ("   END_VAR", "   VAR_TEMP", "      i : DInt;", "   END_VAR", "BEGIN")
    for cam in cams:
        to, points = f"#{reference_name(cam)}", cam.points
        yield f"   FOR #i := 1 TO {_CAM_POINTS} DO"
        yield f"      {to}.ValidPoint[#i] := #i <= {len(points)};"
        yield "   END_FOR;"
        yield f"   FOR #i := 1 TO {_CAM_SEGMENTS} DO"
        yield f"      {to}.ValidSegment[#i] := FALSE;"
        yield "   END_FOR;"
        yield f"   {to}.InterpolationSettings.InterpolationMode := 0;"
        yield f"   {to}.InterpolationSettings.BoundaryConditions := 0;"
        for index, (x, y) in enumerate(zip(points.master, points.position, strict=True), 1):
            yield f"   {to}.Point[{index}].x := {real(x)};"
            yield f"   {to}.Point[{index}].y := {real(y)};"
    yield "END_FUNCTION"


BASIC = Format(
    "siemens",
    ".scl",
    QUINTICS,
    partial(_write, _data_block),
    read_program,
    variant="basic",
    max_points=51,
    slave_offset="",
    cyclic="Use MC_CamIn with ApplicationMode := 1 (cyclic).",
    advancing="Use MC_CamIn with ApplicationMode := 2 (cyclic appending).",
    otherwise='`variant="points"` takes 1,000 points, joined by straight lines.',
)
POINTS = replace(
    BASIC,
    method=LINES,
    write=partial(_write, _function),
    variant="points",
    max_points=_CAM_POINTS,
    options=(*BASIC.options, "points"),
    otherwise='`variant="basic"` needs far fewer points.',
)
