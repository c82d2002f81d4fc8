"""Commands for a controller, here or at the far end of a link."""

import math
import struct
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Self

from diecam.ccore._core import lib
from diecam.ccore.config import AxisConfig, Config
from diecam.ccore.status import Fault
from diecam.ccore.units import (
    LAST_CYCLE,
    PHASES,
    counts_of,
    in_range,
    master_of,
    phase_of,
    speed_of,
)
from diecam.errors import InputError
from diecam.units import CYCLE_DEG

Axes = str | Iterable[str] | None  # None means all

_LAYOUT = struct.Struct("<BBHIqq")


@dataclass(frozen=True)
class Command:
    """A `diecam_command`, field for field. `Commands` makes them from users' units."""

    op: int
    flags: int = 0
    axes: int = 0
    angle: int = 0
    value: int = 0
    speed: int = 0

    def to_bytes(self) -> bytes:
        try:
            return _LAYOUT.pack(*astuple(self))
        except struct.error as error:
            raise InputError(f"{self} does not fit a diecam_command: {error}.") from None

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        if len(data) != _LAYOUT.size:
            raise InputError(f"A command has {_LAYOUT.size} bytes, not {len(data)}.")
        return cls(*_LAYOUT.unpack(data))


def _flags(
    relative: bool = False, at_deg: float | None = None, quick: bool = False, forward: bool = False
) -> int:
    return int(
        lib.DIECAM_FLAG_RELATIVE * bool(relative)
        | lib.DIECAM_FLAG_AT_ANGLE * (at_deg is not None)
        | lib.DIECAM_FLAG_QUICK * bool(quick)
        | lib.DIECAM_FLAG_FORWARD * bool(forward)
    )


@dataclass(frozen=True)
class Commands:
    """Makes commands for one configuration. docs/controller.md says what each one does."""

    config: Config

    def run(self, rate_per_hour: float | None = None) -> Command:
        """Ramp to this rate, by default the machine's. A negative rate runs backwards."""
        return Command(lib.DIECAM_OP_RUN, speed=self._speed(rate_per_hour))

    def jog(self, rate_per_hour: float, timeout_s: float = 0.25) -> Command:
        """Run, but stop unless the command is repeated in time."""
        ticks = math.ceil(in_range("jog timeout", timeout_s, 1e-6, 600) * self.config.tick_hz)
        return Command(lib.DIECAM_OP_JOG, value=ticks, speed=self._speed(rate_per_hour))

    def stop(self, quick: bool = False) -> Command:
        """Ramp the master to rest. The axes stay on their cams."""
        return Command(lib.DIECAM_OP_STOP, _flags(quick=quick))

    def stop_at(self, angle_deg: float, cycle: int | None = None) -> Command:
        """Stop at exactly this angle: of this cycle, or else the next time that it is in reach."""
        if cycle is None:
            return Command(lib.DIECAM_OP_STOP_AT, _flags(at_deg=angle_deg), 0, phase_of(angle_deg))
        return Command(lib.DIECAM_OP_STOP_AT, value=master_of(angle_deg, cycle))

    def move(
        self, cycles: float, rate_per_hour: float | None = None, relative: bool = True
    ) -> Command:
        """From rest, run exactly this many cycles, or to this master position, and stop."""
        distance = round(in_range("number of cycles", cycles, -LAST_CYCLE, LAST_CYCLE) * PHASES)
        if (speed := self._speed(rate_per_hour)) <= 0:
            raise InputError("A move needs a rate above 0. To go backwards, negate the cycles.")
        return Command(lib.DIECAM_OP_MOVE, _flags(relative), value=distance, speed=speed)

    def follow(self) -> Command:
        """Go back to the master encoder after a stop."""
        return Command(lib.DIECAM_OP_FOLLOW)

    def set_master(self, angle_deg: float, cycle: int = 0) -> Command:
        """Say where the master is. No axis may be on its cam."""
        return Command(lib.DIECAM_OP_SET_MASTER, value=master_of(angle_deg, cycle))

    def set_position(self, axis: str, position: float) -> Command:
        """Say where a free axis is. Nothing moves."""
        return self._to_position(lib.DIECAM_OP_SET_POSITION, axis, position)

    def on_cam(self, axes: Axes = None) -> Command:
        """Say that the axes stand on their cams, and couple them. Nothing moves."""
        return Command(lib.DIECAM_OP_ON_CAM, axes=self._mask(axes))

    def cam_in(
        self,
        axes: Axes = None,
        *,
        velocity: float | None = None,
        offset: float = 0.0,
        relative: bool = False,
        at_deg: float | None = None,
        forward: bool = False,
    ) -> Command:
        """Bring the axes to their cams, and couple them."""
        mask = self._mask(axes)
        chosen = [axis for i, axis in enumerate(self.config.axes) if mask >> i & 1]
        if (velocity or offset) and len({axis.counts_per_unit for axis in chosen}) > 1:
            raise InputError("These axes differ in counts_per_unit. Cam them in one by one.")
        return Command(
            lib.DIECAM_OP_CAM_IN,
            _flags(relative, at_deg, forward=forward),
            mask,
            phase_of(at_deg or 0),
            counts_of("offset", offset, chosen[0].counts_per_unit),
            self._axis_speed(chosen[0], velocity),
        )

    def cam_out(
        self, axes: Axes = None, *, at_deg: float | None = None, quick: bool = False
    ) -> Command:
        """Uncouple the axes. Each comes to rest on its cam: in its dwell, or at this angle."""
        flags = _flags(at_deg=at_deg, quick=quick)
        return Command(lib.DIECAM_OP_CAM_OUT, flags, self._mask(axes), phase_of(at_deg or 0))

    def move_axis(
        self, axis: str, position: float, *, velocity: float | None = None, relative: bool = False
    ) -> Command:
        """Move a free axis."""
        return self._to_position(lib.DIECAM_OP_MOVE_AXIS, axis, position, velocity, relative)

    def phase(self, axes: Axes, shift_deg: float, relative: bool = True) -> Command:
        """Let the axes see the master plus this shift: a positive one makes them early."""
        shift = master_of(in_range("phase shift", shift_deg, -256 * CYCLE_DEG, 256 * CYCLE_DEG))
        return Command(lib.DIECAM_OP_PHASE, _flags(relative), self._mask(axes), value=shift)

    def offset(
        self, axis: str, distance: float, *, velocity: float | None = None, relative: bool = True
    ) -> Command:
        """Add a distance to a coupled axis's cam."""
        return self._to_position(lib.DIECAM_OP_OFFSET, axis, distance, velocity, relative)

    def scale(self, axes: Axes, factor: float) -> Command:
        """Stage a factor on the cam's positions. `change` takes it over."""
        value = round(in_range("scale", factor, -3.999, 3.999) * lib.DIECAM_SCALE_ONE)
        if not value:
            raise InputError("The scale cannot be 0. To hold an axis still, cam it out.")
        return Command(lib.DIECAM_OP_SCALE, axes=self._mask(axes), value=value)

    def change(
        self, axes: Axes = None, at_deg: float | None = None, *, relative: bool = False
    ) -> Command:
        """Take over staged tables and scales: at this master angle, or now and at rest."""
        flags = _flags(relative, at_deg)
        return Command(lib.DIECAM_OP_CHANGE, flags, self._mask(axes), phase_of(at_deg or 0))

    def cancel(self) -> Command:
        """Forget what is staged, and a change that waits for its angle."""
        return Command(lib.DIECAM_OP_CANCEL)

    def fault(self, reason: Fault = Fault.EXTERNAL, axes: Axes = ()) -> Command:
        """Latch a fault and stop on the cam. The axes that are named have failed, and brake."""
        return Command(lib.DIECAM_OP_FAULT, 0, self._mask(axes, required=False), value=int(reason))

    def reset(self) -> Command:
        """Clear the fault, once everything is at rest."""
        return Command(lib.DIECAM_OP_RESET)

    def _speed(self, rate_per_hour: float | None) -> int:
        rate = self.config.rate_per_hour if rate_per_hour is None else rate_per_hour
        return speed_of(rate, self.config.tick_hz)

    def _axis_speed(self, axis: AxisConfig, velocity: float | None) -> int:
        if velocity is None:
            return 0
        per_tick = axis.counts_per_unit / self.config.tick_hz
        return round(
            in_range("velocity", velocity, 1e-6 / per_tick, 1e9 / per_tick) * per_tick * 2**32
        )

    def _mask(self, axes: Axes, required: bool = True) -> int:
        names = self.config.names if axes is None else [axes] if isinstance(axes, str) else axes
        mask = sum(1 << index for index in set(map(self.config.index, names)))
        if required and not mask:
            raise InputError(f"Name one axis or more: {', '.join(self.config.names)}.")
        return mask

    def _to_position(
        self,
        op: int,
        name: str,
        position: float,
        velocity: float | None = None,
        relative: bool = False,
    ) -> Command:
        index = self.config.index(name)
        axis = self.config.axes[index]
        counts = counts_of("position", position, axis.counts_per_unit)
        return Command(
            op, _flags(relative), 1 << index, 0, counts, self._axis_speed(axis, velocity)
        )
