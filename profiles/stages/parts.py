"""The pieces that a drawing of a mechanism is made of."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from diecam.profiles.motion.jet import Array

Kind = Literal["link", "plate", "frame", "guide", "body", "wheel", "joint", "pivot", "bar", "sheet"]
Places = NDArray[np.complexfloating[Any, Any]]


@dataclass(frozen=True, eq=False)
class Part:
    """Points in mm, with y up, of shape (frames, k, 2). A fixed part has one frame.

    Polylines: "link", "plate" (the tool), "frame", "guide" (dashed) and "sheet" (board). A "body"
    is a closed polygon, and a "wheel" a circle of `radius_mm` at each point. "joint", "pivot"
    and "bar" (a gripper bar) are small marks at the points.
    """

    name: str
    kind: Kind
    points: Array
    radius_mm: float = 0.0


def part(name: str, kind: Kind, *places: ArrayLike, radius_mm: float = 0.0) -> Part:
    """A part through these places. Each is x + iy: one number, or one for every frame."""
    z = np.stack(np.broadcast_arrays(*map(np.atleast_1d, places)), axis=-1).astype(complex)
    return Part(name, kind, np.stack([z.real, z.imag], axis=-1), radius_mm)


def toward(angle_deg: ArrayLike) -> Places:
    """The unit vector at an angle, as x + iy."""
    return np.asarray(np.exp(1j * np.radians(angle_deg)))


def block(name: str, centre: ArrayLike, width: float, height: float, along: ArrayLike = 1) -> Part:
    """A rectangle whose width lies along the unit vector `along`."""
    corners = [complex(x * width, y * height) / 2 for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    return part(name, "body", *(np.add(centre, np.multiply(along, z)) for z in corners))


def wheel(name: str, centre: ArrayLike, radius: float, angle_deg: ArrayLike) -> list[Part]:
    """A circle, with a spoke that shows it turning."""
    return [
        part(name, "wheel", centre, radius_mm=radius),
        part(f"{name} spoke", "link", centre, np.add(centre, radius * toward(angle_deg))),
    ]


def platen(height: ArrayLike, half_width: float, top: float) -> list[Part]:
    """A press plate on x = 0, and the fixed plate just above its highest position."""
    y, gap = 1j * np.asarray(height), 0.03j * half_width
    return [
        part("fixed plate", "frame", 1j * top + gap - half_width, 1j * top + gap + half_width),
        part("plate", "plate", y - half_width, y + half_width),
    ]
