"""A cam and its follower, as parts of a drawing."""

import numpy as np

from diecam.profiles.cams.model import MechanicalCam, mechanical_cam
from diecam.profiles.cams.surface import DiscFlank, FaceFlank
from diecam.profiles.machine.axis import Axis
from diecam.profiles.motion.jet import Array
from diecam.profiles.stages.parts import Part, Places, part, toward

_POINTS = 180


def cam_parts(axis: Axis, master_deg: Array) -> list[Part]:
    """A frame for each master angle, with the cam's axis at the origin.

    An indexer's parts lie over its stage's own. A face cam is seen from the side, unrolled. An
    undercut cam is drawn with the loops that no cutter could make.
    """
    cam = mechanical_cam(axis)
    drawn: list[Part] = []
    for flank in cam.flanks:
        if isinstance(flank, FaceFlank):
            return _face(cam, flank, master_deg)
        drawn += _disc(cam, flank, master_deg)
    return [*drawn, part("camshaft", "pivot", 0)]


def _disc(cam: MechanicalCam, flank: DiscFlank, master_deg: Array) -> list[Part]:
    around = np.linspace(0, 360, _POINTS, endpoint=False)
    point = flank.touch(cam.follower(around), around).point
    surface = point[:, 0] + 1j * point[:, 1]
    centre, frame = flank.centre(cam.follower(master_deg)), np.ones(1, dtype=complex)
    if cam.fixed:
        frame = flank.frame_in_cam(master_deg)
        drawn = [_outline(f"{flank.name} cam", surface[None])]
    else:
        turned = toward(flank.spin * master_deg)
        drawn = [_outline(f"{flank.name} cam", np.multiply.outer(turned, surface))]
        if flank.side > 0:
            drawn.append(part("keyway", "link", 0, 0.5j * np.abs(surface).min() * turned))
    end = -flank.pivot_mm if flank.arm_mm else centre + 0.8j * flank.side * flank.prime_mm
    return [
        *drawn,
        part(f"{flank.name} roller", "wheel", centre * frame, radius_mm=flank.roller_mm),
        part(f"{flank.name} follower", "link", centre * frame, end * frame),
        part(f"{flank.name} axle", "joint", centre * frame),
        *([part("arm's pivot", "pivot", end)] if flank.arm_mm and not cam.fixed else []),
    ]


def _face(cam: MechanicalCam, flank: FaceFlank, master_deg: Array) -> list[Part]:
    """One lobe of the track slides under the roller."""
    ahead = np.linspace(-180, 180, _POINTS + 1)
    master = np.add.outer(master_deg, ahead)
    touch = flank.touch(cam.follower(master), master)
    along = flank.radius_mm * np.radians(ahead) / flank.lobes
    shift = flank.roller_mm * np.sin(np.radians(touch.pressure_angle_deg))
    track = flank.spin * (along + shift) + 1j * touch.point[..., 2]
    base = flank.spin * along[[-1, 0]] + 1j * (cam.stroke[0] - 2 * flank.roller_mm)
    centre, half = 1j * cam.follower(master_deg).pos, 3 * flank.roller_mm
    top = centre + 2j * flank.roller_mm
    return [
        _outline("track", np.hstack([track, np.broadcast_to(base, (len(track), 2))])),
        part("roller", "wheel", centre, radius_mm=flank.roller_mm),
        part("follower", "link", centre, top),
        part("plate", "plate", top - half, top + half),
        part("axle", "joint", centre),
    ]


def _outline(name: str, frames: Places) -> Part:
    return Part(name, "body", np.stack([frames.real, frames.imag], axis=-1))
