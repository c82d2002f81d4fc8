"""Drawings of an axis in motion, from the joint positions of its stages."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.curve import Curve
from diecam.profiles.motion.extremes import span
from diecam.profiles.motion.jet import Array
from diecam.profiles.schema.base import Unit
from diecam.profiles.schema.motion import RotaryCutter
from diecam.profiles.stages.linear import Drum, Screw
from diecam.profiles.stages.parts import Part, Places, block, part, platen, toward, wheel
from diecam.units import CYCLE_DEG

_PITCHES = 2  # of chain between the sprockets, at least
_MOST_BARS = 24


@dataclass(frozen=True, eq=False)
class Sketch:
    """One drawing, with a frame for each master angle. Later parts lie over earlier ones."""

    title: str
    parts: list[Part]
    to_scale: bool  # whether the links that set the motion have their true sizes
    output: Array
    unit: Unit

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The least x and y, then the greatest, over all frames."""
        low = np.min([p.points.min(axis=(0, 1)) - p.radius_mm for p in self.parts], axis=0)
        high = np.max([p.points.max(axis=(0, 1)) + p.radius_mm for p in self.parts], axis=0)
        return float(low[0]), float(low[1]), float(high[0]), float(high[1])


def sketches(axis: Axis, master_deg: ArrayLike) -> list[Sketch]:
    """A drawing of each stage that is worth seeing, from the input to the tool."""
    master = np.atleast_1d(np.asarray(master_deg, dtype=float))
    positions = [curve(master).pos for curve in axis.curves]
    found = []
    for number, stage in enumerate(axis.spec.stages):
        x, moved, curve = positions[number], positions[number + 1], axis.curves[number + 1]
        title, parts = stage.type.replace("_", " "), stage.parts(x)
        if isinstance(stage, Drum) and curve.advance:
            title, parts = "gripper chain", _chain(stage.radius_mm, curve.advance, moved)
        elif isinstance(stage, Drum):
            parts = _slide(curve, moved, -stage.radius_mm) + parts
        elif isinstance(stage, Screw):
            parts = _screw(stage.lead_mm, curve, moved)
        if parts:
            found.append(Sketch(title, parts, stage.to_scale, moved, axis.units[number + 1]))
    if found:
        return found
    moved, motion = positions[-1], axis.spec.motion
    if isinstance(motion, RotaryCutter):
        # The knife's own curve is the one that the motion describes.
        knife = moved if axis.spec.motion_at == "output" else positions[0]
        parts = _cutter(motion, knife, master - axis.spec.phase_deg)
        return [Sketch("rotary cutter", parts, True, knife, "deg")]
    if axis.output_unit == "mm":
        return [Sketch("slide", _slide(axis.output, moved), True, moved, "mm")]
    return [Sketch("shaft", _dial(moved), False, moved, "deg")]


def _range(curve: Curve, moved: Array) -> tuple[float, float, float]:
    """The least and greatest position, and a size in proportion to them that is never 0."""
    low, high = span(curve)
    low, high = min(low, float(moved.min())), max(high, float(moved.max()))
    return low, high, (high - low) or 100.0


def _slide(curve: Curve, moved: Array, y: float = 0.0) -> list[Part]:
    low, high, size = _range(curve, moved)
    way = 1j * (y - 0.12 * size)
    return [
        part("way", "frame", way + low - 0.15 * size, way + high + 0.15 * size),
        *(part("end of travel", "guide", way + at, way + at + 0.2j * size) for at in (low, high)),
        block("slide", way + moved + 0.06j * size, 0.22 * size, 0.12 * size),
        part("tool", "joint", way + moved + 0.06j * size),
    ]


def _dial(angle: Array) -> list[Part]:
    return [
        part("shaft", "wheel", 0, radius_mm=100),
        part("zero", "guide", 0, 120),
        part("pointer", "plate", 0, 100 * toward(angle)),
        part("centre", "pivot", 0),
    ]


def _screw(lead: float, curve: Curve, lift: Array) -> list[Part]:
    """A plate on two screws, seen from the side. Only the lift and the lead are to scale."""
    low, high, size = _range(curve, lift)
    half, radius, foot, head = 2.2 * size, 0.16 * size, low - 1.2 * size, high + 0.3 * size
    heights = np.linspace(foot, head, min(max(math.ceil(12 * (head - foot) / lead), 24), 160))
    turns = (lift[:, None] - heights) / lead  # the nut stays on the same point of the thread
    thread = radius * np.sin(math.tau * turns) + 1j * heights
    drawn = [part("bed", "frame", 1j * foot - half, 1j * foot + half)]
    for x in (-0.75 * half, 0.75 * half):
        drawn.append(part("screw", "guide", x + 1j * foot, x + 1j * head))
        if head - foot < 20 * lead:  # a finer thread would be a blur
            drawn.append(part("thread", "link", *(x + thread).T))
        drawn.append(block("nut", x + 1j * (lift - 0.15 * size), 3.2 * radius, 0.3 * size))
    return drawn + platen(lift, half, high)


def _chain(radius: float, advance: float, moved: Array) -> list[Part]:
    """Gripper bars one advance apart. The lower run carries sheets, to the right if it advances."""
    pitch, half_turn = abs(advance), math.pi * radius
    bars = math.ceil(2 * (_PITCHES * pitch + half_turn) / pitch - 1e-9)
    run = bars * pitch / 2 - half_turn

    def on_chain(length: Array) -> Places:
        length = length % (bars * pitch)
        back = length >= run + half_turn
        length = length - back * (run + half_turn)
        ahead = np.minimum(length, run) - run / 2
        place = ahead + radius * toward(np.degrees(np.maximum(length - run, 0) / radius) - 90)
        return np.where(back, -place, place)

    arc = radius * toward(np.linspace(-90, 90, 19))
    turned = np.degrees(moved / radius) - 90
    drawn = [
        part("chain", "guide", *(run / 2 + arc), *(-run / 2 - arc), run / 2 + arc[0]),
        *wheel("sprocket", run / 2, radius, turned),
        *wheel("idler", -run / 2, radius, turned),
        part("shafts", "pivot", -run / 2, run / 2),
    ]
    if bars > _MOST_BARS:
        return drawn
    # Bars are alike, so each is counted from the start of the run: the drawing repeats each cycle.
    lengths = [moved % pitch + pitch * number for number in range(bars)]
    for number in range(math.ceil(run / pitch) + 1) if advance > 0 else ():
        ends = np.clip([lengths[number] - 0.75 * pitch, lengths[number]], 0, run)
        drawn.append(part("sheet", "sheet", *(ends - run / 2 - 1j * radius)))
    return [*drawn, part("gripper bars", "bar", *map(on_chain, lengths))]


def _cutter(cutter: RotaryCutter, knife: Array, since_cut_deg: Array) -> list[Part]:
    """The knife's drum above the web, which runs to the right, and the sheet that it last cut."""
    radius, sheet = cutter.knife_radius_mm, cutter.sheet_mm
    web, anvil, along = -1j * radius, 0.6 * radius, toward(knife - 90)
    fed = sheet * since_cut_deg / CYCLE_DEG
    edge, far = fed % sheet, max(sheet, 2 * radius)
    gap = np.minimum(0.15 * edge, 0.25 * radius)  # tapes draw a cut sheet away from the web
    return [
        part("knife drum", "wheel", 0, radius_mm=0.8 * radius),
        *wheel("anvil", web - 1j * anvil, anvil, 90 - np.degrees(fed / anvil)),
        part("web", "sheet", web - 0.6 * far, web + edge),
        part("sheet", "sheet", *(web + np.minimum([edge + gap, edge + gap + sheet], far))),
        part("knife holder", "link", 0, 0.6 * radius * along),
        part("knife", "plate", 0.6 * radius * along, radius * along),
        part("shafts", "pivot", 0, web - 1j * anvil),
    ]
