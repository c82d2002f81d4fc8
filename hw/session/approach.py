"""The way from where the axes stand to their cams, worked out before anything moves."""

import math
from collections.abc import Mapping

import numpy as np

from diecam.ccore import Controller
from diecam.hw.session.jog import cam_range
from diecam.sim.control.program import Program

LONGEST_APPROACH_S = 600


def nearest_angle(program: Program, positions: Mapping[str, float]) -> float:
    """The master angle, from about -360 to 0, at which the cams are nearest to these positions."""
    best, reach = -180.0, 180.0
    ranges = {name: cam_range(program, name) for name in positions}
    for _ in range(2):
        angles = np.linspace(best - reach, best + reach, 7201)
        distance = np.zeros_like(angles)
        for name, position in positions.items():
            cam, (low, high) = program.cams[name], ranges[name]
            gap = position - cam.evaluate(angles).position
            if cam.advance:
                gap -= np.round(gap / cam.advance) * cam.advance
            distance += (gap / (high - low or 1)) ** 2
        best, reach = float(angles[distance.argmin()]), 0.1
    return best


def settle(controller: Controller) -> float | str:
    """Run until all commands are done. Returns the seconds that took, or what went wrong."""
    for tenths in range(1, 10 * LONGEST_APPROACH_S):
        controller.skip(math.ceil(controller.config.tick_hz / 10))
        if fault := controller.fault:
            return fault.message
        if controller.settled:
            return tenths / 10
    return f"The approach would take more than {LONGEST_APPROACH_S} s."
