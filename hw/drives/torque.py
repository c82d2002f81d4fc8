"""Torque feed-forward, tabled beforehand so that a point costs microseconds."""

import math
from typing import Any

import numpy as np

from diecam.hw.drives.base import DriveAxis, Setpoint
from diecam.profiles.dynamics import Dynamics

_ROWS = 2049


class TorqueFeedForward:
    """The motor's torque in N m: inertia, viscous drag, and the change in weight and springs.

    What holds the load at master 0 is kept apart as `held`, because a drive that is on already
    carries it. The cut is left out, because there may be no sheet to push against.
    """

    def __init__(self, axis: DriveAxis[Any], units_per_turn: float) -> None:
        dynamics, servo = Dynamics(axis.axis), axis.axis.spec.servo
        self._period = abs(axis.advance)
        self._grid = np.linspace(axis.low, axis.low + (self._period or axis.stroke), _ROWS)
        loads = dynamics.at(self._grid).whole
        scale = dynamics.input_scale
        lever = scale * units_per_turn / math.tau  # metres or radians of the input per radian
        rotor = servo.inertia_kg_m2 / lever**2 if servo else 0.0
        held = dynamics.at(np.array([axis.home])).whole.force
        self.held = float(np.ravel(held)[0] * lever)
        columns = (
            (loads.inertia + rotor) * scale,
            loads.inertia_slope * scale**2 / 2,
            loads.viscous * scale,
            loads.force - held,
        )
        self._columns = [np.broadcast_to(column * lever, _ROWS).copy() for column in columns]

    def __call__(self, setpoint: Setpoint) -> float:
        position, velocity, acceleration = setpoint
        if self._period:
            position = (position - self._grid[0]) % self._period + self._grid[0]
        factors = (acceleration, velocity**2, velocity, 1.0)
        return sum(
            factor * float(np.interp(position, self._grid, column))
            for factor, column in zip(factors, self._columns, strict=True)
        )
