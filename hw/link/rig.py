"""The virtual rig: the firmware's C without a board, and the world around it."""

import random
import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from diecam.ccore import MasterState
from diecam.ccore._core import lib
from diecam.ccore.device import MAX_AXES, Device
from diecam.hw.link.messages import BoardFlags
from diecam.hw.link.rig_inputs import home_switches, last_index
from diecam.profiles import Machine
from diecam.sim import Plants

MEMORY_BYTES = 8 * 2**20
LINE_SHARE = 0.9  # of the master's highest speed

_BATCH_TICKS = 4096
_NEAR_SWITCH_TICKS = 32
_LONGEST_CATCH_UP_S = 0.05


class Rig:
    """If `machine` has servos, their models give the feedback.

    With `real`, the rig poses as a physical board, so that a host must arm it.
    """

    def __init__(
        self,
        machine: Machine | None = None,
        *,
        memory_bytes: int = MEMORY_BYTES,
        real: bool = False,
    ) -> None:
        modelled = machine and any(axis.spec.servo for axis in machine.axes.values())
        self.plants = Plants(machine) if machine and modelled else None
        self._machine = machine
        self.device = Device(
            "diecam virtual rig",
            memory_bytes,
            flags=BoardFlags.ENCODER
            | BoardFlags.VIRTUAL * (not real)
            | BoardFlags.FEEDBACK * bool(modelled),
            max_axes=MAX_AXES,
            max_switches=16,
            max_brakes=MAX_AXES,
            min_tick_hz=1,
            max_tick_hz=1_000_000,
        )
        # Hears of the counts that each axis moved in each tick, as a step output would.
        self.watch: Callable[[NDArray[np.int32]], None] | None = None
        self.position = np.zeros(MAX_AXES, np.int64)  # the true one, in counts from the start
        self._switches = home_switches(machine)
        self._speeds = np.zeros(MAX_AXES, np.int32)
        self._index: int | None = None
        self._owed_ticks = 0.0
        self._line_counts = 0.0
        self._line_s = 0.0

    @property
    def tick_s(self) -> float:
        return 1 / int(self.device.core.tick_hz)

    def exchange(self, data: bytes = b"") -> bytes:
        return self.device.exchange(data)

    def advance(self, seconds: float) -> None:
        self._owed_ticks += seconds / self.tick_s
        while self._owed_ticks >= 1:
            ticks = min(int(self._owed_ticks), self._set_inputs())
            self._owed_ticks -= ticks
            motion = self.device.run(ticks, self._turn_line(ticks), self._plant())
            self.device.inputs.signals &= ~lib.DIECAM_SIGNAL_INDEX
            self.position += motion.sum(axis=0)
            self._speeds = np.abs(motion[-1])
            if self.watch:
                self.watch(motion)

    def _set_inputs(self) -> int:
        """Returns for how many ticks they will stay as they are."""
        inputs, ticks = self.device.inputs, _BATCH_TICKS
        busy = self.device.core.axis_inputs.seeking
        if self._switches:
            inputs.home = 0
        for number, switch in self._switches.items():
            position = int(self.position[number])
            inputs.home |= switch.is_on(position) << number
            clear = switch.to_edge(position) / (2 * int(self._speeds[number]) + 2)
            ticks = min(ticks, _NEAR_SWITCH_TICKS, int(clear) + 1 if busy else ticks)
        if (index := last_index(self._machine, self._line_counts)) != self._index:
            self._index, inputs.index_encoder = index, (index or 0) % 2**32
            inputs.signals |= lib.DIECAM_SIGNAL_INDEX
            return 1
        return ticks if index is None else min(ticks, _NEAR_SWITCH_TICKS)

    def _plant(self) -> tuple[int, int]:
        """The models, unless the host has configured what is plainly another machine."""
        config, machine = self.device.core.controller.config, self._machine
        if not self.plants or not machine:
            return 0, 0
        if config.tick_hz == machine.tick_hz and config.axis_count <= len(machine.axes):
            return self.plants.callback
        self.device.inputs.feedback = 0
        return 0, 0

    def _turn_line(self, ticks: int) -> NDArray[np.uint32] | None:
        """The encoder of a line that starts up gently once the axes are coupled to it."""
        controller = self.device.core.controller
        encoder, limits, now = (
            controller.config.encoder,
            controller.config.master,
            controller.outputs,
        )
        if not encoder.bits or not now.coupled or now.busy:
            self._line_s = 0.0
            return None
        if not self._line_s and now.master_state != MasterState.FOLLOWING:
            return None
        times = self._line_s + self.tick_s * np.arange(1, ticks + 1)
        ramp = np.minimum(times * limits.acceleration / (4 * limits.velocity), 1)
        speed = LINE_SHARE * limits.velocity * ramp**2 * (3 - 2 * ramp)
        steps = speed * self.tick_s * encoder.counts / encoder.cycles
        counts = self._line_counts + np.cumsum(-steps if encoder.reversed else steps)
        self._line_s, self._line_counts = float(times[-1]), float(counts[-1])
        return np.asarray(np.floor(counts).astype(np.int64) % 2**32).astype(np.uint32)


class RealTime:
    """Runs a rig against the wall clock, as long as `exchange` is called often."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._last = time.monotonic()

    def exchange(self, data: bytes) -> bytes:
        # Time that this process was not given is dropped: the host was not silent during it.
        now = time.monotonic()
        reply = self._rig.exchange(data)
        self._rig.advance(min(now - self._last, _LONGEST_CATCH_UP_S))
        self._last = now
        return reply + self._rig.exchange()


class Noise:
    """Flips a bit of, drops, or inserts a byte before, this share of the bytes that pass."""

    def __init__(self, share: float, seed: int = 0) -> None:
        self.faults = 0
        self._share = share
        self._random = random.Random(seed)

    def __call__(self, data: bytes) -> bytes:
        if not self._share:
            return data
        passed = bytearray()
        for byte in data:
            if self._random.random() >= self._share:
                passed.append(byte)
                continue
            self.faults += 1
            flipped, extra = byte ^ 1 << self._random.randrange(8), self._random.randrange(256)
            passed += bytes(self._random.choice([[flipped], [], [extra, byte]]))
        return bytes(passed)
