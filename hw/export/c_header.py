"""A C header with each table as the core takes it, for users' own firmware."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from diecam import ccore
from diecam.ccore.segments import FLOAT_ERROR_COUNTS, HEADER, SEGMENT
from diecam.ccore.splines import shifted
from diecam.ccore.units import PHASE_PER_DEG, PHASES
from diecam.hw.export.model import Format, Method, PlacedCam, Task
from diecam.hw.export.source import about, inert, real, text_file
from diecam.hw.importing.points import Points
from diecam.profiles import Curve
from diecam.profiles.tables.quintics import quintic_curve
from diecam.units import CYCLE_DEG

_X_PER_DEG = 65536 / CYCLE_DEG


@dataclass(frozen=True, eq=False)
class _Packed(Points):
    """The points are where segments meet. The table itself is `data`."""

    data: bytes = b""


def _packed(name: str, data: bytes) -> _Packed:
    starts = np.frombuffer(data, SEGMENT, offset=HEADER.itemsize)["start"]
    master = np.append(starts / PHASE_PER_DEG, CYCLE_DEG)
    return _Packed(name, master, ccore.Cam.from_bytes(data, 1).evaluate(master).position, data=data)


def _parts(points: Points) -> tuple[np.void, np.ndarray]:
    assert isinstance(points, _Packed)
    header = np.frombuffer(points.data, HEADER, 1)[0]
    return header, np.frombuffer(points.data, SEGMENT, offset=HEADER.itemsize)


def _counts_per_unit(task: Task) -> float:
    return task.options.slave_scale or task.axis.counts_per_unit


def _place(task: Task, tolerance: float) -> Points:
    table, scale = task.machine.table(task.axis.name, tolerance), _counts_per_unit(task)
    spline, sign = table.to_ppoly(), math.copysign(1, scale)
    spline.c *= sign
    cam = ccore.Cam.from_ppoly(spline, abs(scale), advance=sign * table.advance)
    return _packed(task.name, cam.to_bytes())


def _curves(task: Task, points: Points) -> list[Curve]:
    """The stored polynomials in double precision. `_rounding` bounds what the core adds."""
    header, segments = _parts(points)
    widths = np.diff(np.append(segments["start"].astype(np.int64), PHASES))
    terms = segments["c"].T.astype(float) * _X_PER_DEG ** np.arange(6)[:, None]
    terms[0] += segments["base"]
    terms = shifted(terms, -(widths // 2) / PHASE_PER_DEG) / _counts_per_unit(task)
    advance = float(header["advance"]) / 2**32 / _counts_per_unit(task)
    return [quintic_curve(points.master, terms, advance)]


def _rounding(task: Task) -> float:
    """float32 arithmetic, rounding to a count, and the step of the phase."""
    steepest = float(np.abs(task.design.samples.d1).max())
    return (FLOAT_ERROR_COUNTS + 0.5) / abs(_counts_per_unit(task)) + steepest / PHASE_PER_DEG


def _floats(values: np.ndarray) -> str:
    return "{" + ", ".join(f"{value:.8e}f" for value in values.tolist()) + "}"


def _tables(cam: PlacedCam) -> Iterator[str]:
    task, (header, segments) = cam.task, _parts(cam.points)
    name, unit = f"{task.name}_cam", task.axis.input_unit
    yield f"/* Axis '{inert(task.axis.name)}'. {cam.coupling} */"
    yield f"#define {name.upper()}_COUNTS_PER_{unit.upper()} ({real(_counts_per_unit(task))})"
    yield f"static const diecam_table_header {name}_header = {{"
    yield f"    INT64_C({header['advance']}), {header['count']}u, {header['rest_phase']}u,"
    yield f"    {_floats(header['peak'])}, 0u}};"
    yield f"static const diecam_segment {name}_segments[{len(segments)}] = {{"
    for start, base, terms in segments:
        yield f"    {{{start}u, {base}, {_floats(terms)}}},"
    yield from ("};", "")


def _write(cams: Sequence[PlacedCam]) -> bytes:
    first = f"{cams[0].task.name}_cam"
    guard = f"DIECAM_TABLES_{'_'.join(cam.task.name for cam in cams).upper()}_H"
    return text_file(
        [
            *(f"/* {line} */" for line in about(cams)),
            f"/* Open each: diecam_table_open(&table, &{first}_header, {first}_segments, 0). */",
            f"#ifndef {guard}",
            f"#define {guard}",
            "",
            "#include <diecam/cam.h>",
            "",
            *(line for cam in cams for line in _tables(cam)),
            "#endif",
        ]
    )


def _read(content: bytes) -> list[Points]:
    """The core itself validates what is read."""
    tables = re.findall(r"(\w+)_header = \{(.*?)\};.*? = \{(.*?)\};", content.decode(), re.S)
    found: list[Points] = []
    for name, head, rest in tables:
        number = r"(?<![\w.])-?\d[\d.]*(?:e[-+]\d+)?"
        advance, count, rest_phase, *peaks, reserved = re.findall(number, head)
        fields = int(advance), int(count), int(rest_phase), [*map(float, peaks)], int(reserved)
        rows = np.array(re.findall(number, rest), dtype=float).reshape(-1, 8)
        segments = np.zeros(len(rows), SEGMENT)
        segments["start"], segments["base"], segments["c"] = rows[:, 0], rows[:, 1], rows[:, 2:]
        found.append(_packed(name, np.array(fields, HEADER).tobytes() + segments.tobytes()))
    return found


FORMAT = Format(
    "c",
    ".h",
    Method("the core's polynomials, rounded to counts", _place, _curves, rounding=_rounding),
    _write,
    _read,
    max_points=65_536,
    options=("slave_scale",),
    slave_offset="",
    cyclic="The core repeats it.",
    advancing="The core adds that itself, fractions of a count too.",
    otherwise="More counts_per_unit, or `slave_scale`, makes the rounding finer.",
)
