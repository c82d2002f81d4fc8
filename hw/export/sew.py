"""SEW MOVI-C: a curve point table. It has a count line, and no place for a comment."""

from collections.abc import Sequence
from dataclasses import replace

from diecam.hw.export.delimited import read, rows
from diecam.hw.export.methods import LINES
from diecam.hw.export.model import POINT_OPTIONS, Format, PlacedCam
from diecam.hw.export.source import text_file


def _write(cams: Sequence[PlacedCam], separator: str) -> bytes:
    (cam,) = cams
    return text_file([str(len(cam.points)), *rows(cam, separator, exponents=False)], "\r\n")


SEMICOLON = Format(
    "sew",
    ".txt",
    LINES,
    lambda cams: _write(cams, ";"),
    read,
    variant="semicolon",
    several=False,
    max_points=1024,
    most_points=16_383,
    options=POINT_OPTIONS,
    notes=lambda cam: ["Choose linear interpolation: SEW's cubic and spline are not modelled."],
    otherwise="With gc_uMaxNumberOfInterpPoints raised, `max_points` allows up to 16,383.",
)
# A decimal comma is documented for the semicolon form alone.
TAB = replace(
    SEMICOLON,
    write=lambda cams: _write(cams, "\t"),
    variant="tab",
    options=tuple(option for option in POINT_OPTIONS if option != "decimal_comma"),
)
