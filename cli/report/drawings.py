"""The mechanisms as data for the page's animation, within a bounded size."""

from dataclasses import replace

import numpy as np

from diecam.cli.report.plot import Json
from diecam.profiles import Machine
from diecam.profiles.analysis.sketch import Sketch, sketches
from diecam.profiles.cams import cam_parts
from diecam.profiles.stages.parts import Part

_MOST_NUMBERS = 160_000
_STEPS_DEG = (1, 2, 3, 5, 10, 20, 45, 90, 360)


def drawings(machine: Machine) -> tuple[int, list[Json]]:
    """The master degrees between frames, and the sketches of all axes."""
    master = np.arange(361.0)
    found = []
    for name, axis in machine.axes.items():
        own = sketches(axis, master)
        if axis.spec.cam:
            follower = axis.input(master).pos
            title = f"{axis.spec.cam.type} cam"
            cam = Sketch(title, cam_parts(axis, master), True, follower, axis.input_unit)
            own = [cam, *own] if axis.spec.stages else [cam]
        found += [replace(sketch, title=f"{name}: {sketch.title}") for sketch in own]
    moving = [[_motion(part) for part in sketch.parts] for sketch in found]
    numbers = sum(array.size for parts in moving for part in parts for array in part.values())
    step = next((step for step in _STEPS_DEG if numbers / step <= _MOST_NUMBERS), 360)
    return step, [_data(sketch, parts, step) for sketch, parts in zip(found, moving, strict=True)]


def _motion(part: Part) -> Json:
    """A part's points in every frame or, for a rigid outline, its shape and each frame's pose."""
    if len(part.points) == 1 or part.points.shape[1] < 6:
        return {"frames": part.points}
    places = part.points @ np.array([1, 1j])
    centres = places.mean(axis=1, keepdims=True)
    shape = places[0] - centres[0]
    size = np.vdot(shape, shape).real
    turns = (places - centres) @ shape.conj()[:, None] / (size or 1)
    if np.abs(centres + turns * shape - places).max() > 1e-6:
        return {"frames": part.points}
    poses = np.hstack([centres.real, centres.imag, turns.real, turns.imag])
    return {"frames": np.stack([shape.real, shape.imag], axis=-1)[None], "poses": poses}


def _data(sketch: Sketch, motions: list[Json], step: int) -> Json:
    left, bottom, right, top = sketch.bounds
    size = max(right - left, top - bottom, 1e-6)
    digits = 4 - int(np.floor(np.log10(size)))
    parts = [
        {"name": part.name, "kind": part.kind, "radius": part.radius_mm}
        | {
            key: a[::step].round(max(digits, 5 * (key == "poses"))).tolist()
            for key, a in motion.items()
        }
        for part, motion in zip(sketch.parts, motions, strict=True)
    ]
    return {
        "title": sketch.title,
        "box": [left, bottom, max(right, left + size / 100), max(top, bottom + size / 100)],
        "parts": parts,
        "to_scale": sketch.to_scale,
        "output": (sketch.output[::step].round(2) + 0).tolist(),
        "unit": sketch.unit,
    }
