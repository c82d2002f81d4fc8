"""Rockwell Logix: a program with a CAM array and the operands of MCCP for each axis, as L5X."""

import codecs
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from diecam.hw.export.methods import REAL_LINES, REAL_SPLINE
from diecam.hw.export.model import Format, PlacedCam
from diecam.hw.export.source import described, text_file
from diecam.hw.importing.xml_files import read_xml

# The date is fixed, so that the bytes do not depend on the day.
_ROOT = (
    '<RSLogix5000Content SchemaRevision="1.0" SoftwareRevision="32.02" TargetName="DiecamCams" '
    'TargetType="Program" ContainsContext="true" Owner="diecam" '
    'ExportDate="Sat Jan 01 00:00:00 2000" ExportOptions="References NoRawData L5KData '
    'DecoratedData Context Dependencies ForceProtectedEncoding AllProjDocTrans">'
)
_ACCESS = 'Constant="false" ExternalAccess="Read/Write"'


def _packed(value: float) -> str:
    """Nine digits, which settle a REAL, and an exponent of three."""
    digits, power = f"{value + 0.0:.8e}".split("e")
    return f"{digits}e{int(power):+04d}"


def _attributes(value: float) -> str:
    if isinstance(value, int):
        return f'DataType="DINT" Radix="Decimal" Value="{value}"'
    text = np.format_float_positional(np.float32(value + 0.0), trim="0")
    return f'DataType="REAL" Radix="Float" Value="{text if len(text) < 16 else _packed(value)}"'


def _data(packed: str, decorated: Sequence[str]) -> list[str]:
    blocks = ['<Data Format="L5K">', f"<![CDATA[{packed}]]>", "</Data>"]
    return [*blocks, '<Data Format="Decorated">', *decorated, "</Data>", "</Tag>"]


def _tag_name(cam: PlacedCam) -> str:
    return f"{cam.task.name}_Cam"


def _operands(cam: PlacedCam) -> dict[str, float]:
    assert cam.points.end_slopes is not None
    start, end = cam.points.end_slopes
    return {"Length": len(cam.points), "StartSlope": start, "EndSlope": end}


def _tags(cam: PlacedCam) -> Iterator[str]:
    name, points = _tag_name(cam), cam.points
    assert points.straight is not None
    kinds = [0 if straight else 1 for straight in (*points.straight, points.straight[-1])]
    rows = list(zip(points.master.tolist(), points.position.tolist(), kinds, strict=True))
    array = [f'<Array DataType="CAM" Dimensions="{len(rows)}">']
    for index, row in enumerate(rows):
        array += [f'<Element Index="[{index}]">', '<Structure DataType="CAM">']
        for member, value in zip(("Master", "Slave", "SegmentType"), row, strict=True):
            array.append(f'<DataValueMember Name="{member}" {_attributes(value)}/>')
        array += ["</Structure>", "</Element>"]
    yield f'<Tag Name="{name}" TagType="Base" DataType="CAM" Dimensions="{len(rows)}" {_ACCESS}>'
    yield from ("<Description>", f"<![CDATA[{' '.join(described(cam, name))}]]>", "</Description>")
    packed = ",".join(f"[{_packed(x)},{_packed(y)},{kind}]" for x, y, kind in rows)
    yield from _data(f"[{packed}]", [*array, "</Array>"])
    for suffix, value in _operands(cam).items():
        kind = _attributes(value).partition(" Value")[0]
        yield f'<Tag Name="{name}_{suffix}" TagType="Base" {kind} {_ACCESS}>'
        text = str(value) if isinstance(value, int) else _packed(value)
        yield from _data(text, [f"<DataValue {_attributes(value)}/>"])


def _write(cams: Sequence[PlacedCam]) -> bytes:
    lines = [
        '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>',
        _ROOT,
        '<Controller Use="Context" Name="Diecam">',
        '<Programs Use="Context">',
        '<Program Use="Target" Name="DiecamCams" TestEdits="false" Disabled="false" '
        'UseAsFolder="false">',
        "<Tags>",
        *(line for cam in cams for line in _tags(cam)),
        "</Tags>",
        "<Routines/>",
        "</Program>",
        "</Programs>",
        "</Controller>",
        "</RSLogix5000Content>",
    ]
    return codecs.BOM_UTF8 + text_file(lines, "\r\n")


def _notes(cam: PlacedCam) -> list[str]:
    operands = ", ".join(f"{name} {value + 0:.9g}" for name, value in _operands(cam).items())
    return [f"MCCP takes {operands}. Tags named {_tag_name(cam)}_... hold them."]


CUBIC = Format(
    "rockwell",
    ".L5X",
    REAL_SPLINE,
    _write,
    lambda content: read_xml(content.decode("utf-8-sig")),
    variant="cubic",
    max_points=10_000,
    slave_offset="",
    cyclic="Use MAPC with Execution Mode Continuous.",
    advancing="Use MAPC with Execution Mode Continuous, which adds each cycle's travel.",
    notes=_notes,
)
LINEAR = replace(CUBIC, method=REAL_LINES, variant="linear")
