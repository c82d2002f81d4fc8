"""Streaming setpoints: the controller runs here, and the device plays points from its queue."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from diecam.ccore import Controller, Refused, Status
from diecam.ccore.device import MAX_POINT_TICKS, MAX_POINTS, Queue, point_dtype
from diecam.ccore.units import PHASES
from diecam.errors import InputError, LinkError
from diecam.hw.link.results import QueueFigures
from diecam.hw.link.run import BoardRun
from diecam.hw.link.start import Start
from diecam.sim.control.program import Program
from diecam.sim.control.streaming import (
    LONGEST_POINT_S,
    SHORTEST_POINT_S,
    chunks,
    point_bytes,
    point_spacing_s,
    points_per_frame,
    rehearse,
)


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
    size, per_frame = point_bytes(len(config.axes)), points_per_frame(len(config.axes))
    point_s = point_spacing_s(len(config.axes), bytes_per_s)
    point_ticks = math.ceil(point_s * config.tick_hz)
    too_slow, remedy = _what_spaces_points(point_s, config.tick_hz, bytes_per_s)
    if point_s > LONGEST_POINT_S:
        raise InputError(
            f"{_line_carries(point_s, bytes_per_s)}, and {LONGEST_POINT_S * 1000:g} ms is the "
            'most. Raise the baud rate, or use `mode="tables"`.'
        )
    if point_ticks > MAX_POINT_TICKS:
        raise InputError(
            f"{too_slow}, which is {point_ticks:,} ticks, and {MAX_POINT_TICKS:,} is the most. "
            'Lower tick_hz, raise the baud rate, or use `mode="tables"`.'
        )
    try:
        rehearsal = rehearse(program, cycles, point_ticks)
    except Refused as error:
        if error.status == Status.BAD_NUMBER:
            raise InputError(
                f"{too_slow}, and '{error.axis}' moves more than 2,000,000 counts between two. "
                f'Lower its counts_per_unit, {remedy}or use `mode="tables"`.'
            ) from None
        raise InputError(
            f"{too_slow}. Curves through so few would take '{error.axis}' beyond its limits. "
            f'Lower the rate, {remedy}or use `mode="tables"`.'
        ) from None
    stop_s = rehearsal.stop_s
    ramp_ticks = math.ceil(stop_s * config.tick_hz)
    reserve = ramp_ticks // 2 // point_ticks + 4
    room = min(memory_bytes // size, MAX_POINTS // 2) - reserve
    if room < 2 * per_frame:
        raise LinkError(
            f"A stop within the limits takes {stop_s:.1f} s, and the device's queue is too short "
            'to keep the points for it. Lower the rate, or use `mode="tables"`.'
        )
    wanted = max(math.ceil(buffer_s * config.tick_hz / point_ticks), 2)
    return FeedPlan(point_ticks, ramp_ticks, min(wanted, room), rehearsal.deviation)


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
        count = min(points_per_frame(len(run.program.config.axes)), most)
        controller = _placed(run.program, run.start)
        move = run.program.commands.move(cycles, relative=False)
        controller.send(*run.start.coupling(run.program), move)
        for _, points, last in chunks(controller, self._plan.point_ticks):
            waiting = np.concatenate([waiting, points])
            while len(waiting) > (0 if last else count):
                frame, waiting = waiting[:count], waiting[count:]
                yield frame, last and not len(waiting)
