"""The rotary cutter: web speed through the cut, then a smooth way round to the next one."""

import math

import numpy as np

from diecam.profiles.motion.curve import Curve, merged_breaks
from diecam.profiles.motion.extremes import highest
from diecam.profiles.motion.jet import Array, Index, Jet, polynomial
from diecam.profiles.motion.program import program
from diecam.profiles.schema.base import SpecError
from diecam.profiles.schema.motion import RotaryCutter, Segment
from diecam.units import CYCLE_DEG

MIN_RETURN_DEG = 1.0


def sync_slope(cutter: RotaryCutter) -> float:
    """Knife degrees per master degree through the cut."""
    turns = cutter.sheet_mm / (2 * math.pi * cutter.knife_radius_mm)
    return turns * (1 + cutter.overspeed_percent / 100)


def rotary_cutter(cutter: RotaryCutter) -> Curve:
    """The knife angle, 0 at the cut, which is at master 0.

    After the cut, the speed ramps along a cubic S to a middle speed and back again. The middle
    speed is whatever brings the knife round in time. Where that would be negative it is zero,
    and the ramps shorten to leave a standstill: one formula, so no case is special.
    """
    slope = sync_slope(cutter)
    half_sync_deg = cutter.sync_deg / 2 / slope
    return_deg, return_knife_deg = CYCLE_DEG - 2 * half_sync_deg, 360 - cutter.sync_deg
    if return_deg < MIN_RETURN_DEG:
        least = cutter.sheet_mm * 2 * half_sync_deg / (CYCLE_DEG - MIN_RETURN_DEG)
        raise SpecError(
            "leaves the knife no time to come round. Use sheets well above "
            f"{least:.1f} mm, a smaller sync_deg or a smaller knife.",
            "sheet_mm",
        )
    if cutter.return_path is not None:
        return _along_path(cutter.return_path, half_sync_deg, cutter.sync_deg / 2)
    ramp = min(return_deg / 2, return_knife_deg / slope)
    middle = max(0.0, 2 * return_knife_deg / return_deg - slope)
    c3, c4 = (middle - slope) / ramp**2, (slope - middle) / ramp**3 / 2
    leave, rejoin = half_sync_deg, CYCLE_DEG - half_sync_deg
    # Each row: where the piece starts, the origin of its polynomial, and its coefficients.
    pieces = np.array(
        [
            [0, 0, 0, slope, 0, 0, 0],
            [leave, leave, cutter.sync_deg / 2, slope, 0, c3, c4],
            [leave + ramp, 180, 180, middle, 0, 0, 0],
            [rejoin - ramp, rejoin, 360 - cutter.sync_deg / 2, slope, 0, c3, -c4],
            [rejoin, CYCLE_DEG, 360, slope, 0, 0, 0],
        ]
    )
    breaks = merged_breaks(pieces[:, 0])
    starts = np.maximum.accumulate(pieces[:, 0])
    rows = pieces[np.searchsorted(starts, (breaks[:-1] + breaks[1:]) / 2) - 1].T

    def piece(index: Index, x: Array) -> Jet:
        jet = polynomial(rows[2:, index], x - rows[1, index])
        return jet._replace(d1=np.maximum(jet.d1, 0.0))  # rounding, at the foot of a ramp

    return Curve(breaks, piece, 360.0, breaks[:-1])


def _along_path(path: list[Segment], half_sync_deg: float, half_knife_deg: float) -> Curve:
    remedy = "Remove return_path, and optimize again if the sheet has changed."
    segments = [
        Segment(law="linear", end_deg=half_sync_deg, to=half_knife_deg),
        *path,
        Segment(law="poly5", end_deg=CYCLE_DEG - half_sync_deg, to=360 - half_knife_deg),
        Segment(law="linear", end_deg=CYCLE_DEG, to=360),
    ]
    try:
        curve = program(segments)
    except SpecError:
        raise SpecError(
            f"must run in order from master {half_sync_deg:.4f} to "
            f"{CYCLE_DEG - half_sync_deg:.4f}, between the cuts. {remedy}",
            "return_path",
        ) from None
    backwards = highest(curve, lambda jet: -jet.d1)
    if backwards.value > 1e-6 * curve.samples.d1.max():
        raise SpecError(
            f"turns the knife backwards at master {backwards.master_deg:.1f}. {remedy}",
            "return_path",
        )
    return curve
