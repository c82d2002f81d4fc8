"""A cam's working surface as points, close enough for straight lines to hold a tolerance."""

from dataclasses import dataclass, field

import numpy as np

from diecam.errors import DesignError
from diecam.profiles.cams.model import MechanicalCam, mechanical_cam
from diecam.profiles.cams.surface import DiscFlank, FaceFlank
from diecam.profiles.cams.verdict import unmakeable
from diecam.profiles.machine.machine import Machine
from diecam.profiles.motion.curve import merged_breaks
from diecam.profiles.motion.jet import Array

MAX_POINTS = 250_000

_PROBES = np.linspace(0, 1, 17)
_AIM = 0.98  # of the tolerance: between the probes the error is up to 1 % greater
_CHUNK = 8192
_FIRST_STEP_DEG = 5.0


@dataclass(frozen=True, eq=False)
class Outline:
    """A closed line, drawn at master 0. Its last point repeats its first."""

    name: str  # "main" and "return" of a disc; "middle", "inner" and "outer" of a face cam
    error_mm: float  # the most that straight lines move the roller along its way
    points_mm: Array = field(repr=False)  # rows of x, y, z
    master_deg: Array = field(repr=False)  # at which the roller touches each point
    pressure_angle_deg: Array = field(repr=False)


def outlines(
    machine: Machine, axis: str | None = None, tolerance: float | None = None
) -> tuple[Outline, ...]:
    """One outline for each flank. The tolerance is in mm. An undercut raises DesignError."""
    chosen = machine.axis(axis)
    cam, within = mechanical_cam(chosen), machine.tolerance(axis, tolerance)
    if fault := unmakeable(chosen.name, cam):
        raise DesignError(f"{fault.message} {fault.remedy}")
    return tuple(trace(cam, flank, within) for flank in cam.flanks)


def trace(cam: MechanicalCam, flank: DiscFlank | FaceFlank, tolerance_mm: float) -> Outline:
    """The outline of one flank, as chords within this tolerance."""
    lobes = flank.lobes if isinstance(flank, FaceFlank) else 1
    master = merged_breaks(cam.follower.breaks, np.arange(0, 360, _FIRST_STEP_DEG))
    errors = _chord_errors(cam, flank, master[:-1], master[1:])
    while (errors > _AIM * tolerance_mm).any():
        # A chord's error falls with the square of its length.
        parts = np.ceil(np.sqrt(errors / (_AIM * tolerance_mm))).clip(1, MAX_POINTS).astype(np.intp)
        if parts.sum() * lobes > MAX_POINTS:
            raise DesignError(
                f"The outline needs more than {MAX_POINTS:,} points to hold {tolerance_mm:g} mm. "
                "Give a larger tolerance."
            )
        old = np.repeat(np.arange(len(parts)), parts)
        share = (np.arange(len(old)) - (np.cumsum(parts) - parts)[old]) / parts[old]
        master = np.append(master[old] + np.diff(master)[old] * share, 360.0)
        errors, new = errors[old], parts[old] > 1
        errors[new] = _chord_errors(cam, flank, master[:-1][new], master[1:][new])
    master = np.append(np.add.outer(360.0 * np.arange(lobes), master[:-1]), 360.0 * lobes)
    touch = flank.touch(cam.follower(master), master)
    points = np.vstack([touch.point[:-1], touch.point[:1]])
    return Outline(flank.name, float(errors.max()), points, master, touch.pressure_angle_deg)


def _chord_errors(
    cam: MechanicalCam, flank: DiscFlank | FaceFlank, start: Array, end: Array
) -> Array:
    """A chord's distance from the surface, over the cosine of the pressure angle."""
    found = []
    for at in range(0, len(start), _CHUNK):
        low, high = start[at : at + _CHUNK, None], end[at : at + _CHUNK, None]
        master = low + (high - low) * _PROBES
        index = np.broadcast_to(cam.follower.index_at((low + high) / 2), master.shape)
        touch = flank.touch(cam.follower.piece(index, master), master)
        away = touch.point - touch.point[:, :1]
        chord = away[:, -1:]
        along = np.vecdot(away, chord) / np.maximum(np.vecdot(chord, chord), 1e-300)
        gap = np.linalg.norm(away - along.clip(0, 1)[..., None] * chord, axis=-1)
        cosine = np.cos(np.radians(touch.pressure_angle_deg)).min(axis=1)
        found.append(gap.max(axis=1) / np.maximum(cosine, 0.01))
    return np.concatenate(found)
