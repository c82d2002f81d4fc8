"""The C device and its setpoint queue, driven from Python."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from diecam.ccore._core import ffi, lib
from diecam.ccore.controller import Controller
from diecam.ccore.status import refusal
from diecam.ccore.trace import SETPOINT, Trace

MAX_AXES: int = lib.DIECAM_MAX_AXES
MAX_POINTS = 65535
MAX_POINT_TICKS = 1000
SEGMENT_BYTES = ffi.sizeof("diecam_segment")


class Device:
    """The firmware without a board. The keywords are the fields of `diecam_board`."""

    def __init__(self, name: str, memory_bytes: int, **board: int) -> None:
        segments = memory_bytes // SEGMENT_BYTES
        self._name = ffi.new("char[]", name.encode("ascii"))
        self._memory = ffi.new("diecam_segment[]", segments)
        fields = {"name": self._name, "memory": self._memory, "memory_segments": segments}
        self._board = ffi.new("diecam_board *", fields | board)
        self._reply = ffi.new("uint8_t[]", 1 << 16)
        self.core: Any = ffi.new("diecam_device *")
        self.inputs: Any = ffi.new("diecam_inputs *")
        self.reset()

    def reset(self, power_on: bool = False) -> None:
        """Start afresh. As on a board, the axes that were in use have then lost their references,
        unless the power was off too."""
        in_use = 0 if power_on else lib.diecam_device_in_use(self.core)
        lib.diecam_device_init(self.core, self._board)
        lib.diecam_device_restarted(self.core, in_use)

    def exchange(self, data: bytes = b"") -> bytes:
        """Hand over bytes from the host, and take those that are ready for it."""
        size = lib.diecam_device_exchange(self.core, data, len(data), self._reply, len(self._reply))
        return bytes(ffi.buffer(self._reply, size))

    def run(
        self,
        ticks: int,
        encoder: NDArray[np.uint32] | None = None,
        plant: tuple[int, int] = (0, 0),
    ) -> NDArray[np.int32]:
        """Tick, and return each tick's motion. `plant` holds a `diecam_plant` and its model."""
        if encoder is not None and len(encoder) != ticks:
            raise ValueError("the encoder needs one reading for each tick")
        motion = np.empty((ticks, MAX_AXES), np.int32)
        lib.diecam_device_run(
            self.core,
            self.inputs,
            ticks,
            ffi.NULL if encoder is None else ffi.from_buffer("uint32_t[]", encoder),
            ffi.cast("diecam_plant", plant[0]),
            ffi.cast("void *", plant[1]),
            ffi.from_buffer("int32_t[]", motion),
        )
        return motion


def running_checksum(checksum: int, words: NDArray[np.uint32]) -> int:
    """The core's checksum, carried on over these words."""
    flat = ffi.from_buffer("uint32_t[]", np.ascontiguousarray(words, np.uint32))
    return int(lib.diecam_checksum(checksum, flat, len(flat)))


def point_dtype(axes: int) -> np.dtype[np.void]:
    """One point of the queue. Master and positions are the low 32 bits; velocity is counts/s."""
    axis = [("position", "<u4"), ("velocity", "<f4")]
    return np.dtype([("master", "<u4"), ("axes", axis, (axes,))])


def points_of(trace: Trace, point_ticks: int) -> NDArray[np.void]:
    """The last of every `point_ticks` ticks, as points for the queue."""
    picked = trace[point_ticks - 1 :: point_ticks]
    points = np.empty(len(picked), point_dtype(len(trace.config.axes)))
    points["master"] = picked.master.astype(np.uint32)
    points["axes"]["position"] = picked.counts.astype(np.uint32)
    points["axes"]["velocity"] = picked.setpoints["velocity"]
    return points


class Queue:
    """A setpoint queue that starts where a controller rests."""

    def __init__(self, controller: Controller, point_ticks: int, ramp_ticks: int) -> None:
        self._controller = controller  # the queue points into its configuration
        self._axes = len(controller.config.axes)
        self._memory = ffi.new("uint8_t[]", MAX_POINTS * point_dtype(self._axes).itemsize)
        self._core: Any = ffi.new("diecam_queue *")
        config, rest = (ffi.addressof(controller.pointer, key) for key in ("config", "outputs"))
        self._require(
            lib.diecam_queue_init(
                self._core, config, rest, point_ticks, ramp_ticks, self._memory, len(self._memory)
            )
        )

    def push(self, points: NDArray[np.void], last: bool) -> None:
        axis = ffi.new("uint32_t *", lib.DIECAM_MASTER)
        data = np.asarray(points, point_dtype(self._axes)).tobytes()
        status = lib.diecam_queue_push(self._core, data, len(points), last, axis)
        self._require(status, axis[0])

    def play(self) -> None:
        self._require(lib.diecam_queue_play(self._core))

    def stop(self) -> None:
        lib.diecam_queue_stop(self._core)

    def step(self, ticks: int) -> tuple[NDArray[np.int64], NDArray[np.void]]:
        """Each tick's master position and setpoints."""
        master, setpoints = np.empty(ticks, np.int64), np.empty((ticks, self._axes), SETPOINT)
        lib.diecam_queue_run(
            self._core,
            ticks,
            ffi.from_buffer("int64_t[]", master),
            ffi.from_buffer("diecam_setpoint[]", setpoints),
        )
        return master, setpoints

    def _require(self, status: int, axis: int = lib.DIECAM_MASTER) -> None:
        if status:
            raise refusal(self._controller.config, status, axis)
