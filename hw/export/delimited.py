"""`csv` and `xyva`, and the rows and reader that the vendors' point files share with them."""

from collections.abc import Iterator, Sequence

import numpy as np

from diecam.hw.export.methods import LINES, QUINTICS
from diecam.hw.export.model import POINT_OPTIONS, Format, PlacedCam, Task
from diecam.hw.export.source import text_file
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import Points
from diecam.hw.importing.text import read_text_table
from diecam.profiles.motion.jet import Array
from diecam.units import CYCLE_DEG


def headings(task: Task, position: str = "position") -> list[str]:
    """A column that is not in degrees, or not in the axis's unit, says so in its name."""
    scaled = "counts" if task.options.counts else "scaled"
    return [
        "master_deg" if task.master_per_cycle == CYCLE_DEG else f"master_{scaled}",
        position if task.slave_scale == 1 else f"position_{scaled}",
    ]


def rows(cam: PlacedCam, separator: str, exponents: bool = True) -> Iterator[str]:
    """Numbers that give the same doubles back."""
    task, points = cam.task, cam.points

    def cells(values: Array, whole: bool) -> list[str]:
        if whole:
            return [str(int(value)) for value in values.tolist()]
        texts = [repr(value + 0.0) for value in values.tolist()]
        if not exponents:
            texts = [
                np.format_float_positional(float(t), trim="0") if "e" in t else t for t in texts
            ]
        return [t.replace(".", ",") for t in texts] if task.options.decimal_comma else texts

    columns = [cells(points.master, task.whole_master), cells(points.position, task.options.counts)]
    columns += [cells(each, False) for each in (points.slope, points.curvature) if each is not None]
    return map(separator.join, zip(*columns, strict=True))


def read(content: bytes) -> list[Points]:
    """The points of an exported table, read back for its proof."""
    text = content.decode().replace("\r\n", "\n")
    last = text[text.rindex("\n", 0, -1) :]
    comma = "," in last and any(separator in last for separator in ";\t")
    return [read_text_table(text, "", ImportOptions(decimal="comma" if comma else "point"))]


def _write(cams: Sequence[PlacedCam]) -> bytes:
    (cam,) = cams
    separator = ";" if cam.task.options.decimal_comma else ","
    names = headings(cam.task) + ([] if cam.points.slope is None else ["slope", "curvature"])
    return text_file([separator.join(names), *rows(cam, separator)])


CSV = Format("csv", ".csv", LINES, _write, read, several=False, options=POINT_OPTIONS)
XYVA = Format(
    "xyva",
    ".csv",
    QUINTICS,
    _write,
    read,
    several=False,
    options=("master_per_cycle", "slave_scale", "decimal_comma"),
)
