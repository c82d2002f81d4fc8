"""Streaming setpoints: the controller runs here, and the device plays points from its queue."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from diecam.ccore import Controller, Refused, Status, Trace
from diecam.ccore.device import MAX_POINT_TICKS, MAX_POINTS, Queue, point_dtype, points_of
from diecam.ccore.units import PHASES
from diecam.errors import DesignError, InputError, LinkError
from diecam.hw.link.line import MAX_BODY
from diecam.hw.link.results import QueueFigures
from diecam.hw.link.run import BoardRun
from diecam.hw.link.start import Start, start_from
from diecam.profiles.verify.ramps import RAMP_ALLOWANCE
from diecam.sim.control.program import Program

# Requests and replies take turns, so these shares of the line leave time for latency and retries.
POINT_SHARE = 0.3
SAMPLE_SHARE = 0.1
SHORTEST_POINT_S = 0.002
LONGEST_POINT_S = 0.025

_CHUNK_POINTS = 32
_ROUND_TRIP_S = 0.004


@dataclass(frozen=True)
class FeedPlan:
    point_ticks: int
    ramp_ticks: int
    buffer_points: int
    deviation: dict[str, float]


def plan_feed(
    program: Program, cycles: int, bytes_per_s: float, buffer_s: float, memory_bytes: int
) -> FeedPlan:
    """Choose the spacing of the points, and rehearse the run to find a stop within the limits."""
    config = program.config
    size = point_dtype(len(config.axes)).itemsize
    per_frame = (MAX_BODY - 1) // size
    point_s = max((size / bytes_per_s + _ROUND_TRIP_S / per_frame) / POINT_SHARE, SHORTEST_POINT_S)
    point_ticks = math.ceil(point_s * config.tick_hz)
    too_slow, remedy = _what_spaces_points(point_s, config.tick_hz, bytes_per_s)
    if point_s > LONGEST_POINT_S:
        raise InputError(
            f"{_line_carries(point_s, bytes_per_s)}, and {LONGEST_POINT_S * 1000:g} ms is the "
            "most. Raise the baud rate, or use --mode tables."
        )
    if point_ticks > MAX_POINT_TICKS:
        raise InputError(
            f"{too_slow}, which is {point_ticks:,} ticks, and {MAX_POINT_TICKS:,} is the most. "
            "Lower tick_hz, raise the baud rate, or use --mode tables."
        )
    # Both ramps and a whole cycle at speed show all that a longer run would.
    rehearsed = min(cycles, math.ceil(config.ramp_s * config.rate_per_hour / 3600) + 2)
    try:
        stop_s, deviation = _rehearse(program, rehearsed, point_ticks)
    except Refused as error:
        if error.status == Status.BAD_NUMBER:
            raise InputError(
                f"{too_slow}, and '{error.axis}' moves more than 2,000,000 counts between two. "
                f"Lower its counts_per_unit, {remedy}or use --mode tables."
            ) from None
        raise InputError(
            f"{too_slow}. Curves through so few would take '{error.axis}' beyond its limits. "
            f"Lower the rate, {remedy}or use --mode tables."
        ) from None
    ramp_ticks = math.ceil(stop_s * config.tick_hz)
    reserve = ramp_ticks // 2 // point_ticks + 4
    room = min(memory_bytes // size, MAX_POINTS // 2) - reserve
    if room < 2 * per_frame:
        raise LinkError(
            f"A stop within the limits takes {stop_s:.1f} s, and the device's queue is too short "
            "to keep the points for it. Lower the rate, or use --mode tables."
        )
    wanted = max(math.ceil(buffer_s * config.tick_hz / point_ticks), 2)
    return FeedPlan(point_ticks, ramp_ticks, min(wanted, room), deviation)


def _line_carries(point_s: float, bytes_per_s: float) -> str:
    return f"At {bytes_per_s * 10:.0f} baud the line carries a point every {point_s * 1000:.1f} ms"


def _what_spaces_points(point_s: float, tick_hz: float, bytes_per_s: float) -> tuple[str, str]:
    """Why the points are no closer, and what would bring them closer, if anything."""
    if point_s * tick_hz <= 1:
        return (
            f"At tick_hz = {tick_hz:g} points are {1000 / tick_hz:.1f} ms apart",
            "raise tick_hz, ",
        )
    if point_s <= SHORTEST_POINT_S:
        return f"Points are at least {SHORTEST_POINT_S * 1000:g} ms apart", ""
    return _line_carries(point_s, bytes_per_s), "raise the baud rate, "


def _placed(program: Program, start: Start) -> Controller:
    controller = program.controller()
    controller.send(*start.placing(program.config))
    controller.skip(1)
    return controller


def _chunks(
    program: Program, start: Start, cycles: int, point_ticks: int
) -> Iterator[tuple[Trace, NDArray[np.void], bool]]:
    """The run's ticks, the points among them, and whether they are the last."""
    controller = _placed(program, start)
    controller.send(*start.coupling(program), program.commands.move(cycles, relative=False))
    last = False
    while not last:
        trace = controller.step(_CHUNK_POINTS * point_ticks)
        if controller.fault:
            raise DesignError(f"The run cannot go on. {controller.fault.message}")
        last = controller.at_rest
        points = points_of(trace, point_ticks)
        yield trace, points, last


def _rehearse(program: Program, cycles: int, point_ticks: int) -> tuple[float, dict[str, float]]:
    config, start = program.config, start_from(program, None)
    queue = Queue(_placed(program, start), point_ticks, 1)
    ceilings = np.full(len(config.axes), np.inf)
    for name, cam in program.cams.items():
        if limit := config.axes[config.index(name)].limits.acc:
            own = cam.peaks[1] * (config.rate_per_hour / 3600) ** 2
            # The controller's own ramps may already use the allowance once.
            ceilings[config.index(name)] = max(limit, RAMP_ALLOWANCE**2 * own)
    stop_s = config.quick_stop_s or config.ramp_s / 2
    deviation = np.zeros(len(config.axes))
    waiting = np.empty((0, len(config.axes)), np.int64)
    for number, (trace, points, last) in enumerate(_chunks(program, start, cycles, point_ticks)):
        queue.push(points, last)
        if number == 0:
            queue.play()
        waiting = np.concatenate([waiting, trace.counts])
        ticks = len(waiting) - (0 if last else 8 * point_ticks)
        played = queue.step(ticks)[1]
        deviation = np.maximum(deviation, np.abs(played["position"] - waiting[:ticks]).max(axis=0))
        waiting = waiting[ticks:]
        stop_s = max(stop_s, _shortest_stop_s(trace, ceilings))
    return stop_s, {
        name: float(deviation[config.index(name)] / cam.counts_per_unit)
        for name, cam in program.cams.items()
    }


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


class Feeder:
    """Keeps the device's queue topped up. The level that it reports sets the pace."""

    def __init__(self, plan: FeedPlan, tick_hz: float) -> None:
        self._run: BoardRun
        self._tick_hz = tick_hz
        self._plan = plan
        self._least_spare: int | None = None

    @property
    def figures(self) -> QueueFigures:
        plan, hz = self._plan, self._tick_hz
        point_ms = 1000 * plan.point_ticks / hz
        least_ms = None if self._least_spare is None else self._least_spare * point_ms
        return QueueFigures(point_ms, plan.ramp_ticks / hz, least_ms, plan.deviation)

    def play(self, run: BoardRun, cycles: int) -> None:
        self._run, plan, client = run, self._plan, run.client
        run.place()
        run.goal, run.activity = cycles * PHASES, "filling the queue"
        with run.unless_faulted():
            tick, capacity, reserve = client.start_queue(plan.point_ticks, plan.ramp_ticks)
        twin = Queue(_placed(run.program, run.start), plan.point_ticks, plan.ramp_ticks)
        run.after(tick, lambda: setattr(run.twin, "queue", twin))
        full = min(reserve + plan.buffer_points, capacity)
        playing = False
        for points, last in self._frames(cycles, max(plan.buffer_points // 3, 1)):
            while run.state.queued + len(points) > full:
                playing = playing or self._start(twin)
                excess = run.state.queued + len(points) - full
                if not run.state.more:
                    client.line.sleep(min(excess * self.figures.point_ms / 1000, 0.02))
                run.poll()
            twin.push(points, last)
            run.watch(client.push(points, last))
            if playing:
                spare = max(run.state.queued - len(points) - reserve, 0)
                self._least_spare = min(
                    spare, full if self._least_spare is None else self._least_spare
                )
        if not playing:
            self._start(twin)
        run.wait(lambda state: not state.moving)

    def _start(self, twin: Queue) -> bool:
        self._run.activity = "streaming"
        self._run.require_no_pause()
        with self._run.unless_faulted():
            self._run.after(self._run.client.play(), twin.play)
        return True

    def _frames(self, cycles: int, most: int) -> Iterator[tuple[NDArray[np.void], bool]]:
        run = self._run
        waiting = np.empty(0, point_dtype(len(run.program.config.axes)))
        count = min((MAX_BODY - 1) // waiting.itemsize, most)
        for _, points, last in _chunks(run.program, run.start, cycles, self._plan.point_ticks):
            waiting = np.concatenate([waiting, points])
            while len(waiting) > (0 if last else count):
                frame, waiting = waiting[:count], waiting[count:]
                yield frame, last and not len(waiting)
