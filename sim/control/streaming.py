"""How setpoints are streamed to a board: the spacing of the points, and a rehearsal of the run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from diecam.ccore import Controller, Trace
from diecam.ccore.device import Queue, point_dtype, points_of
from diecam.errors import DesignError
from diecam.profiles.verify.ramps import RAMP_ALLOWANCE
from diecam.sim.control.program import Program

# The serial protocol's sizes, in bytes. A test holds them to the link's own.
POINTS_BODY = 243
REQUEST_OVERHEAD = 12
REPLY = 44

# Requests and replies take turns, so these shares of the line leave time for latency and retries.
POINT_SHARE = 0.3
SAMPLE_SHARE = 0.1
SHORTEST_POINT_S = 0.002
LONGEST_POINT_S = 0.025

_ROUND_TRIP_S = 0.004
_CHUNK_POINTS = 32
_HELD_POINTS = 8  # left in the queue, which stops when it runs dry
_FULL_CYCLES = 2  # at speed, between the ramps


@dataclass(frozen=True)
class Rehearsal:
    """What the device's queue makes of a run's points."""

    stop_s: float  # the shortest stop of the queue that keeps the limits
    deviation: dict[str, float]  # of the cubics between the points from the cam, in units


def point_bytes(axes: int) -> int:
    """The size of one point on the line."""
    return point_dtype(axes).itemsize


def points_per_frame(axes: int) -> int:
    """The most points that one request carries."""
    return POINTS_BODY // point_bytes(axes)


def point_spacing_s(axes: int, bytes_per_s: float) -> float:
    """The shortest time between two points that the line carries with room to spare."""
    line_s = point_bytes(axes) / bytes_per_s + _ROUND_TRIP_S / points_per_frame(axes)
    return max(line_s / POINT_SHARE, SHORTEST_POINT_S)


def representative_cycles(program: Program) -> int:
    """Both ramps and two cycles at speed, which show all that a longer run would."""
    return math.ceil(program.config.ramp_s * program.rate_per_hour / 3600) + _FULL_CYCLES


def chunks(
    controller: Controller, point_ticks: int
) -> Iterator[tuple[Trace, NDArray[np.void], bool]]:
    """The ticks until the controller rests, the points among them, and whether they end there."""
    last = False
    while not last:
        trace = controller.step(_CHUNK_POINTS * point_ticks)
        if controller.fault:
            raise DesignError(f"The run cannot go on. {controller.fault.message}")
        last = controller.at_rest
        yield trace, points_of(trace, point_ticks), last


def rehearse(program: Program, cycles: int, point_ticks: int) -> Rehearsal:
    """Play a run from master 0 through the device's own queue. Raises Refused if that does."""
    config, controller, resting = program.config, program.controller(), program.controller()
    for each in (controller, resting):
        each.send(program.commands.on_cam(program.cams))
        each.skip(1)
    controller.send(program.commands.move(min(cycles, representative_cycles(program))))
    queue = Queue(resting, point_ticks, 1)
    ceilings = np.full(len(config.axes), np.inf)
    for name, cam in program.cams.items():
        if limit := config.axes[config.index(name)].limits.acc:
            own = cam.peaks[1] * (config.rate_per_hour / 3600) ** 2
            # The controller's own ramps may already use the allowance once.
            ceilings[config.index(name)] = max(limit, RAMP_ALLOWANCE**2 * own)
    stop_s = config.quick_stop_s or config.ramp_s / 2
    deviation = np.zeros(len(config.axes))
    waiting = np.empty((0, len(config.axes)), np.int64)
    for number, (trace, points, last) in enumerate(chunks(controller, point_ticks)):
        queue.push(points, last)
        if number == 0:
            queue.play()
        waiting = np.concatenate([waiting, trace.counts])
        ticks = len(waiting) - (0 if last else _HELD_POINTS * point_ticks)
        played = queue.step(ticks)[1]
        deviation = np.maximum(deviation, np.abs(played["position"] - waiting[:ticks]).max(axis=0))
        waiting = waiting[ticks:]
        stop_s = max(stop_s, _shortest_stop_s(trace, ceilings))
    scales = {name: cam.counts_per_unit for name, cam in program.cams.items()}
    return Rehearsal(
        stop_s, {name: float(deviation[config.index(name)] / scales[name]) for name in scales}
    )


def _shortest_stop_s(trace: Trace, ceilings: NDArray[np.float64]) -> float:
    """For a stop that may pass any of these ticks at any stage.

    With the share u of a stop of T seconds left, the queue plays at r = 3 u^2 - 2 u^3 of full
    speed, so an axis accelerates at a r^2 - 6 u (1 - u) v / T.
    """
    u = np.linspace(0, 1, 26)[1:-1, None, None]
    velocity = trace.velocity
    along = np.sign(velocity) * trace.acceleration * (u * u * (3 - 2 * u)) ** 2
    room = np.maximum(ceilings + along, 0.005 * ceilings)
    return 1.05 * float((6 * u * (1 - u) * np.abs(velocity) / room).max())
