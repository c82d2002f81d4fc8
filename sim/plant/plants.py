"""The plants without the loop, for whatever else gives setpoints, such as the virtual rig."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from diecam.errors import InputError, suggest
from diecam.profiles import Machine
from diecam.sim._plant import ffi, lib
from diecam.sim.plant.servo import jam, model_axis
from diecam.sim.results import Samples
from diecam.sim.runs.loop import new_loop


class Plants:
    """The servo models of some axes, by default all. An axis without one reads back its setpoint.

    Each starts on the first setpoint that it is given. One thread at a time may use them.
    """

    def __init__(self, machine: Machine, axes: Sequence[str] | None = None) -> None:
        self._models = {name: model_axis(machine, name) for name in axes or machine.axes}
        self._loop, self._axes, self._memory = new_loop(self._models, machine.tick_hz)
        self._machine = machine
        self._started: set[str] = set()

    @property
    def callback(self) -> tuple[int, int]:
        """The addresses of a `diecam_plant` function and of its model, valid while this lives."""
        function = ffi.addressof(lib, "sim_rig_step")
        return int(ffi.cast("uintptr_t", function)), int(ffi.cast("uintptr_t", self._loop))

    def play(
        self, axis: str, position: ArrayLike, velocity: ArrayLike, acceleration: ArrayLike
    ) -> Samples:
        """Give an axis one setpoint per tick, in its unit and seconds. Returns what its encoder
        reads at the end of each of those ticks."""
        plant = self._plant(axis)
        rows = np.column_stack(np.broadcast_arrays(position, velocity, acceleration)).astype(float)
        if rows.shape[1] != 3 or not np.isfinite(rows).all():
            raise InputError("Setpoints must be finite, with one of each kind for every tick.")
        setpoints = ffi.from_buffer("sim_motion[]", np.ascontiguousarray(rows))
        readings = np.empty(len(rows))
        if len(rows) and axis not in self._started:
            lib.sim_plant_place(plant, setpoints[0], 1 / self._machine.tick_hz)
            self._started.add(axis)
        lib.sim_plant_play(plant, setpoints, len(rows), ffi.from_buffer("double[]", readings))
        return readings

    def jam(self, axis: str, jammed: bool = True) -> None:
        """Stop an axis's tool dead, or free it again."""
        jam(self._plant(axis)[0], jammed)

    def _plant(self, axis: str) -> Any:
        if axis not in self._axes:
            raise InputError(f"There is no plant '{axis}'. {suggest(axis, self._axes)}")
        return ffi.addressof(self._axes[axis], "plant")
