"""Whether a cam can be made, and the sizes at which it could."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from pydantic import ValidationError

from diecam.profiles.cams.model import MechanicalCam
from diecam.profiles.cams.surface import DiscFlank
from diecam.profiles.motion.extremes import highest, peak
from diecam.profiles.motion.jet import Array, Jet
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.cam import FaceCam, check_stroke

_SOUND = 0.1  # the clearance of a size that is advised: no edge that is all but sharp
_LARGEST_MM = 1e6
_NECK_POINTS = 1440


@dataclass(frozen=True)
class Undercut:
    """The roller would cut away surface that it needs."""

    master_deg: float
    pitch_radius_mm: float | None  # None where it is another part of its path that does so


def undercut(cam: MechanicalCam, least_clearance: float = 0.0) -> Undercut | None:
    """Where the cam is undercut, if it is."""
    tightest = cam.worst(lambda touch: -touch.clearance)
    if -tightest.value <= least_clearance:
        return Undercut(tightest.master_deg, cam.spec.roller_radius_mm / (1 + tightest.value))
    necks = (_neck(cam, flank) for flank in cam.flanks if isinstance(flank, DiscFlank))
    return next(filter(None, necks), None)


def _neck(cam: MechanicalCam, flank: DiscFlank) -> Undercut | None:
    """A tall, narrow lobe can be cut through from its other side, though no bend is too tight."""
    from scipy.spatial import KDTree

    index, x = cam.follower.grid
    every = max(len(x) // _NECK_POINTS, 1)
    x = x[::every]
    motion = cam.follower.piece(index[::every], x)
    pitch = flank.pitch(motion, x)
    tree = KDTree(np.column_stack([pitch.real, pitch.imag]))
    inside = flank.roller_mm * (1 - 1e-7)
    distance = tree.query(flank.touch(motion, x).point[:, :2], distance_upper_bound=inside)[0]
    return Undercut(float(x[np.argmin(distance)]), None) if np.min(distance) < inside else None


def sizes_without_undercut(cam: MechanicalCam) -> list[dict[str, float]]:
    """Changes that each work alone: a larger cam, or a smaller roller. Each has been tried."""
    spec = cam.spec
    keys = [cam.size_key, *(["arm_mm", "pivot_mm"] if cam.swings else [])]

    def larger(factor: float) -> dict[str, float]:
        return {key: _rounded(getattr(spec, key) * factor, math.ceil) for key in keys}

    def smaller(factor: float) -> dict[str, float]:
        return {"roller_radius_mm": _rounded(spec.roller_radius_mm / factor, math.floor)}

    def first_that_works(
        change: Callable[[float], dict[str, float]], most: float
    ) -> dict[str, float] | None:
        def works(factor: float) -> bool:
            trial = cam.resized(**change(factor))
            return _assembles(trial) and undercut(trial, _SOUND) is None

        factor = _least(works, most)
        return change(factor) if factor else None

    options = (
        first_that_works(larger, _LARGEST_MM / max(getattr(spec, key) for key in keys)),
        first_that_works(smaller, spec.roller_radius_mm / 0.001),
    )
    return [option for option in options if option]


def least_radius(cam: MechanicalCam, pressure_angle_deg: float) -> float | None:
    """The least prime or track radius that keeps this pressure angle, all else unchanged.

    None if no radius does, as can be with a given arm and pivot.
    """
    found = _radii(cam, pressure_angle_deg)
    return found[0] if found else None


def nearest_radius(cam: MechanicalCam, pressure_angle_deg: float) -> float | None:
    """A round radius near the cam's own that keeps this pressure angle and can be assembled."""
    if (found := _radii(cam, pressure_angle_deg)) is None:
        return None
    (least, most), now = found, getattr(cam.spec, cam.size_key)
    for steps in (100, 100_000):  # the range of an arm can be narrow
        size = (math.floor(most * steps) if now > most else math.ceil(least * steps)) / steps
        if least <= size <= most and _assembles(cam.resized(**{cam.size_key: size})):
            return size
    return None


def _radii(cam: MechanicalCam, pressure_angle_deg: float) -> tuple[float, float] | None:
    """The least and the greatest radius that keep this pressure angle."""
    spec, limit = cam.spec, math.radians(pressure_angle_deg)
    if isinstance(spec, FaceCam):
        slope_mm_rad = math.degrees(peak(cam.follower, 1).value)
        return _least_track_radius(spec, slope_mm_rad, limit), math.inf
    flanks = [flank for flank in cam.flanks if isinstance(flank, DiscFlank)]

    def most(measure: Callable[[DiscFlank, Jet], Array]) -> float:
        def on(flank: DiscFlank) -> float:
            return highest(cam.follower, lambda jet: measure(flank, flank.lift(jet))).value

        return max(map(on, flanks))

    if spec.arm_mm is None or spec.pivot_mm is None:
        offset, slope = spec.offset_mm, math.tan(limit)
        height = most(lambda f, s: np.abs(s.d1 - f.spin * f.side * offset) / slope - s.pos)
        return math.hypot(max(height, 0), offset), math.inf

    # With K = arm (1 - spin s'), tan(pressure angle) = (pivot cos(a) - K) / (pivot sin(a)).
    arm, pivot = spec.arm_mm, spec.pivot_mm

    def cosine(flank: DiscFlank, lift: Jet) -> Array:
        return arm * (1 - flank.spin * flank.side * lift.d1) * math.cos(limit) / pivot

    def middle(flank: DiscFlank, lift: Jet) -> Array:
        return np.asarray(np.arccos(cosine(flank, lift).clip(-1, 1)))

    if most(lambda f, s: np.abs(cosine(f, s))) > 1:
        return None
    low = max(most(lambda f, s: np.abs(middle(f, s) - limit) - s.pos), 0)
    high = math.pi - most(lambda f, s: np.abs(math.pi - middle(f, s) - limit) + s.pos)

    def radius(angle: float) -> float:
        return math.hypot(pivot - arm * math.cos(angle), arm * math.sin(angle))

    return (radius(low), radius(high)) if low <= high else None


def _least_track_radius(spec: FaceCam, slope_mm_rad: float, limit: float) -> float:
    """The inner edge is the steepest: (radius - width / 2) (1 + taper²) = slope / tan(limit)."""
    reach, half = slope_mm_rad * spec.lobes / math.tan(limit), (spec.width_mm or 0) / 2
    square = spec.roller_radius_mm**2 * spec.conical
    found = np.roots([1, -half - reach, square, -half * square])
    return float(max(found[np.abs(found.imag) < 1e-9].real, default=0))


def _assembles(cam: MechanicalCam) -> bool:
    """Whether the machine file would take these sizes."""
    try:
        spec = type(cam.spec).model_validate(cam.spec.model_dump())
        if not isinstance(spec, FaceCam):
            check_stroke(spec, *cam.stroke)
    except (ValidationError, SpecError):
        return False
    return True


def _least(works: Callable[[float], bool], most: float) -> float | None:
    """A factor above 1 that works, within 1 % of one that does not."""
    low, high = 1.0, min(2.0, most)
    while not works(high):
        if high >= most:
            return None
        low, high = high, min(2 * high, most)
    while high > 1.01 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if works(middle) else (middle, high)
    return high


def _rounded(size: float, way: Callable[[float], int]) -> float:
    """Whole millimetres from 10 up, and two digits below."""
    digits = max(0, 1 - math.floor(math.log10(size)))
    return float(way(size * 10**digits) / 10**digits)
