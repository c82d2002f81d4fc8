"""An import: read the table, close its cycle, find its curve and write the machine file."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from diecam.errors import InputError
from diecam.files import StrPath, read_bytes
from diecam.hw.importing.cycle import MOST_POINTS_KEPT, Cycle, one_cycle
from diecam.hw.importing.options import ImportOptions
from diecam.hw.importing.points import Points
from diecam.hw.importing.sources import read_cams
from diecam.profiles import Curve, Machine, loads
from diecam.profiles.machine.reader import MAX_FILE_BYTES
from diecam.profiles.motion.curve import difference
from diecam.profiles.motion.extremes import peak
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.machine import FORMAT, MAX_AXES
from diecam.profiles.tables.noise import band, scatter
from diecam.profiles.tables.quintics import through_points
from diecam.profiles.tables.resampling import cubic_spline, polyline
from diecam.profiles.tables.shape import rows_of, smooth_through, stated_rows
from diecam.profiles.tables.smoothing import smooth_within

MAX_TABLE_BYTES = 32 * 2**20
DEFAULT_UNIT, DEFAULT_RATE_PER_HOUR = "mm", 3600.0

_FINEST_BAND = 5e-7
_HARMLESS_BAND = 0.001  # the default tolerance of a cam table

log = logging.getLogger("diecam")


@dataclass(frozen=True)
class ImportedAxis:
    axis: str
    unit: str
    points_read: int
    points: int  # in the machine file
    distance: float  # from the curve to the furthest point of the table
    advance: float
    dwells: int


@dataclass(frozen=True)
class Import:
    rate_per_hour: float
    axes: tuple[ImportedAxis, ...]
    notes: tuple[str, ...]  # everything that was assumed; each is also logged
    text: str = field(repr=False)  # the machine file
    machine: Machine = field(repr=False)


def import_table(
    path: StrPath, axis: str | None = None, options: ImportOptions | None = None
) -> Import:
    """A machine whose `axis` follows the table. Without `axis`, each cam of the file becomes one.

    Nothing is written. What the file leaves in doubt raises InputError, which names the option.
    """
    options, source = options or ImportOptions(), str(path)
    data = read_bytes(path, MAX_TABLE_BYTES)
    notes: list[str] = []
    axes: list[ImportedAxis] = []
    rates, tables = [], []
    try:
        cams = read_cams(data, source, axis, options)
        if len(cams) > MAX_AXES:
            raise InputError(f"holds {len(cams)} cams. Name one with `cam`.")
        for cam in cams:
            name = axis if axis is not None else _axis_name(cam, [each.axis for each in axes])
            own = list(cam.notes)
            cycle = one_cycle(cam, options, own)
            rows = _rows(cycle, options, own)
            if cycle.unit is None:
                own.append(f"No unit was found, so it is taken as {DEFAULT_UNIT}; see `unit`.")
            axes.append(_summary(name, len(cam), cycle, rows))
            tables.append(_axis_lines(axes[-1], cycle.phase_deg, rows))
            rates.append(cycle.rate_per_hour)
            notes += [f"{name}: {note}" for note in own] if len(cams) > 1 else own
    except InputError as error:
        named = str(error).startswith(f"{source}: ")
        raise InputError(str(error) if named else f"{source}: {error}") from None
    rate = options.rate or next(filter(None, rates), None)
    if rate is None:
        rate = DEFAULT_RATE_PER_HOUR
        notes.append(f"No rate was found, so it is taken as {rate:,g} per hour; see `rate`.")
    text = _machine_text(PurePath(source).name, rate, tables)
    if len(text.encode()) > MAX_FILE_BYTES:
        raise InputError(f"{source}: has too many points for a machine file. Give `smooth`.")
    machine = loads(text, f"the machine file from {source}")
    for note in notes:
        log.warning("%s", note)
    return Import(rate, tuple(axes), tuple(notes), text, machine)


def _axis_name(cam: Points, taken: Sequence[str]) -> str:
    name = cam.label.axis if cam.label else re.sub(r"[^\w-]+", "_", cam.name)[:56].strip("_")
    name = name or "axis"
    return f"{name}_{len(taken) + 1}" if name.casefold() in map(str.casefold, taken) else name


def _rows(cycle: Cycle, options: ImportOptions, notes: list[str]) -> Array:
    points = cycle.points
    x, y = points.master, points.position
    if points.slope is not None:
        if options.smooth or options.interpolate != "smooth":
            raise InputError(
                "states slopes and curvatures, which settle the curve. Leave out `smooth` and "
                "`interpolate`, or take the positions alone with `columns`."
            )
        return stated_rows(np.array([x, y, points.slope, points.curvature]).T, points.straight)
    if options.interpolate == "linear":
        return rows_of(polyline(x, y), y)
    if options.interpolate == "cubic":
        if points.end_slopes is None:
            notes.append("The file has no start and end slopes, so both are 0, as in MCCP.")
        return rows_of(_controller_spline(points), y)
    needed = band(x, y, cycle.digit)
    if options.smooth:
        if options.advance is None and float(f"{y[-1] - y[0]:.4g}") != round(y[-1] - y[0], 9):
            notes.append(
                f"The advance of {y[-1] - y[0]:.12g} rests on the first and the last point alone, "
                "and any error in it adds up in every cycle. `advance` sets it."
            )
        if len(x) > MOST_POINTS_KEPT:
            return _smoothed(x, y, options.smooth, needed)
        if (rows := smooth_within(x, y, options.smooth)) is not None:
            return rows
        notes.append(f"No smoother curve was found within {options.smooth:g}: every point is kept.")
    if options.smooth is None and len(x) > MOST_POINTS_KEPT:
        return _thinned(cycle, needed, notes)
    _, noisy = scatter(x, y)
    exact = not noisy or needed < 1e-6 * float(np.ptp(y))
    rows = smooth_through(x, y, straight=points.straight, end_slopes=points.end_slopes, exact=exact)
    curve = through_points(rows)
    # An error e in points that lie h apart adds up to about 5 e / h^2 to the curvature.
    ripple = 5 * needed / np.median(np.diff(x)) ** 2
    if noisy and ripple > 0.02 * np.abs(curve.samples.d2).max():
        notes.append(
            "The points look rounded or noisy, and the curve through each of them has a ripple "
            f"that inflates its acceleration and jerk. `smooth={needed:g}` removes that."
        )
    if points.straight is not None:
        apart = peak(difference(curve, _controller_spline(points)), 0).value
        if apart > _HARMLESS_BAND:
            notes.append(
                f"Between the points this curve lies up to {apart:.3g} from the controller's lines "
                'and splines. `interpolate="cubic"` keeps those.'
            )
    return rows


def _controller_spline(points: Points) -> Curve:
    straight = np.zeros(len(points) - 1, bool) if points.straight is None else points.straight
    return cubic_spline(points.master, points.position, straight, points.end_slopes or (0.0, 0.0))


def _smoothed(x: Array, y: Array, tolerance: float, needed: float) -> Array:
    rows = smooth_within(x, y, tolerance)
    if rows is None:
        raise InputError(
            f"no smooth curve passes within {tolerance:g} of every point. Give `smooth` "
            f"{max(needed, 4 * tolerance):g} or more, or `smooth=0` to keep every point."
        )
    return rows


def _thinned(cycle: Cycle, needed: float, notes: list[str]) -> Array:
    x, y = cycle.points.master, cycle.points.position
    if needed > max(cycle.digit, _HARMLESS_BAND):
        raise InputError(
            f"its {len(x):,} points scatter by about {needed:g}, so a curve through all of them "
            f"could not be run. Give `smooth={needed:g}` or more, or `smooth=0` to keep them."
        )
    tolerance = max(needed, _FINEST_BAND, 1e-10 * float(np.abs(y).max()))
    notes.append(
        f"The table is dense, so the curve passes within {tolerance:.2g} of its points, which is "
        "as exact as they are. `smooth=0` keeps every point."
    )
    return _smoothed(x, y, tolerance, needed)


def _summary(name: str, read: int, cycle: Cycle, rows: Array) -> ImportedAxis:
    curve, points = through_points(rows), cycle.points
    distance = float(np.abs(curve(points.master[:-1]).pos - points.position[:-1]).max())
    dwells = int(np.sum(curve.resting & ~np.roll(curve.resting, 1)) or curve.resting.all())
    unit = cycle.unit or DEFAULT_UNIT
    return ImportedAxis(
        axis=name,
        unit=unit,
        points_read=read,
        points=len(rows),
        distance=distance,
        advance=curve.advance,
        dwells=dwells,
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _axis_lines(axis: ImportedAxis, phase_deg: float, rows: Array) -> Iterator[str]:
    key = axis.axis if re.fullmatch(r"[A-Za-z0-9_-]+", axis.axis) else _quoted(axis.axis)
    yield from ("", f"[axes.{key}]", f'unit = "{axis.unit}"')
    if phase_deg:
        yield f"phase_deg = {phase_deg!r} # the master angle of the first point"
    yield "# limits = { vel = ..., acc = ... } # add the drive's, for check and optimize"
    yield "# Each point is the master angle, the position, the slope and the curvature."
    yield 'motion = { type = "points", points = ['
    yield from (f"  {row}," for row in (rows + 0.0).tolist())
    yield "] }"


def _machine_text(file_name: str, rate: float, tables: Sequence[Iterator[str]]) -> str:
    title = "".join(letter if letter.isprintable() else "?" for letter in file_name)[:150]
    lines = [f"format = {FORMAT}", f"name = {_quoted(f'Imported from {title}')}"]
    lines.append(f"rate_per_hour = {float(rate)!r}".removesuffix(".0"))
    text = "\n".join([*lines, *(line for table in tables for line in table), ""])
    return text.encode(errors="replace").decode()
