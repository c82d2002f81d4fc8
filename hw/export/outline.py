"""A mechanical cam's outline as CSV or DXF."""

import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np

from diecam.errors import InputError, suggest
from diecam.files import csv_text, write_whole
from diecam.hw.export.model import FileFormat
from diecam.profiles import Machine
from diecam.profiles.cams import Outline, outlines

FORMATS = ("outline", "dxf")

_COLOURS = (7, 1, 5)  # black or white, red, blue


@dataclass(frozen=True)
class OutlineExport:
    content: bytes = field(repr=False)
    points: int
    position_error: float  # in mm
    notes: tuple[str, ...]

    @property
    def summary(self) -> str:
        size = f"{self.points:,} points, within {self.position_error:.3g} mm."
        return "\n".join([size, *self.notes])


def export_outline(
    machine: Machine,
    axis: str | None = None,
    format: str = "outline",
    tolerance: float | None = None,
) -> OutlineExport:
    """The content of the file. Nothing is written; an undercut cam raises DesignError."""
    if format not in FORMATS:
        raise InputError(f"'{format}' is no format of an outline. {suggest(format, FORMATS)}")
    lines = outlines(machine, axis, tolerance)
    cam = machine.axis(axis).spec.cam
    spatial = cam is not None and cam.type == "face"
    notes = ["The outline is the working surface at master 0, in mm, with the axis at (0, 0)."]
    if len(lines) > 1 and format == "dxf":
        notes.append(f"Its layers are {', '.join(line.name.upper() for line in lines)}.")
    elif len(lines) > 1:
        names = ", ".join(f"{number} is {line.name}" for number, line in enumerate(lines, 1))
        notes.append(f"In the column 'line', {names}.")
    return OutlineExport(
        (_dxf if format == "dxf" else _csv)(lines, spatial),
        sum(len(line.points_mm) for line in lines),
        max(line.error_mm for line in lines),
        tuple(notes),
    )


def _csv(lines: Sequence[Outline], spatial: bool) -> bytes:
    points = np.vstack([line.points_mm for line in lines])
    columns = {f"{name}_mm": points[:, at].tolist() for at, name in enumerate("xyz"[: 2 + spatial])}
    if len(lines) > 1:
        columns["line"] = [n for n, line in enumerate(lines, 1) for _ in line.points_mm]
    return csv_text(columns).encode()


def _dxf(lines: Sequence[Outline], spatial: bool) -> bytes:
    """Release 2000, which any CAD program reads: one closed polyline on a layer of each name."""
    from ezdxf.filemanagement import new
    from ezdxf.units import MM

    drawing = new("R2000", units=MM)
    space = drawing.modelspace()
    for line, colour in zip(lines, _COLOURS, strict=False):
        layer = {"layer": drawing.layers.add(line.name.upper(), color=colour).dxf.name}
        points = line.points_mm[:-1]
        if spatial:
            space.add_polyline3d(points.tolist(), close=True, dxfattribs=layer)
        else:
            # Adding points one by one takes quadratic time. A row is x, y, two widths and a bulge.
            polyline = space.add_lwpolyline([], close=True, dxfattribs=layer)
            polyline.lwpoints.set(np.pad(points[:, :2], ((0, 0), (0, 3))).tolist())
    space.add_point((0, 0), dxfattribs={"layer": drawing.layers.add("AXIS", color=8).dxf.name})
    reach = max(float(np.abs(line.points_mm).max()) for line in lines)
    drawing.set_modelspace_vport(height=2.2 * reach, center=(0, 0))
    text = io.StringIO()
    drawing.write(text)
    return drawing.encode(text.getvalue())


def _write(
    format: str, machine: Machine, path: Path, axis: str | None, tolerance: float | None = None
) -> OutlineExport:
    result = export_outline(machine, axis, format, tolerance)
    write_whole(path, result.content)
    return result


CSV = FileFormat("outline", ".csv", partial(_write, "outline"), ("tolerance",))
DXF = FileFormat("dxf", ".dxf", partial(_write, "dxf"), ("tolerance",))
